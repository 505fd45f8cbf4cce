//! Generated probes, on every hook that the kernel has.

use crate::machine::{is_guest, trials};
use crate::support::{SYSR, finish};
use libtest_mimic::Trial;
use serde_json::Value;
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    trials! { Root: generated_probes_are_fired; }
}

fn generated_probes_are_fired() {
    let (folder, mut fuzz) = (tempfile::tempdir().unwrap(), Command::new(SYSR));
    fuzz.args("fuzz --json --generator probes --seed 2 --count 100 --on kernel --out".split(' '));
    let report: Value =
        serde_json::from_str(&finish(fuzz.arg(folder.path())).exits(0).stdout).unwrap();
    let fired = |hook: &str| report["summary"]["probes_fired"][hook].as_u64().unwrap_or(0);
    for hook in ["raw_tracepoint", "tracepoint", "uprobe", "uretprobe"] {
        assert!(fired(hook) > 0, "{hook} in {report:#}");
    }
    if is_guest() {
        assert!(fired("kprobe") + fired("kretprobe") > 0, "{report:#}");
        assert!(fired("fentry") + fired("fexit") > 0, "{report:#}");
    }
}
