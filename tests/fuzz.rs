//! A seeded slice of differential testing, the programs that it has found, and `sysr fuzz` itself.

mod support;

use libtest_mimic::{Arguments, Trial};
use serde_json::Value;
use std::path::PathBuf;
use std::process::Command;
use support::{Finished, SYSR, finish, kernel_is_allowed, only_if, trial};

fn main() {
    let mut trials = vec![
        trial("threads_and_starts_change_no_program", threads_and_starts_change_no_program),
        trial(
            "a_file_gets_inputs_that_reach_its_branches",
            a_file_gets_inputs_that_reach_its_branches,
        ),
        trial(
            "a_file_may_import_and_take_fuel_from_flags",
            a_file_may_import_and_take_fuel_from_flags,
        ),
        trial("size_refusals_are_counted", size_refusals_are_counted),
        trial("mistakes_are_errors_and_no_findings", mistakes_are_errors_and_no_findings),
    ];
    for (on, can_run) in [("vm", true), ("kernel", kernel_is_allowed())] {
        let mut add = |trial: Trial| trials.push(only_if(can_run, trial));
        add(trial(format!("full::{on}"), move || full_slice_agrees(on)));
        add(trial(format!("large::{on}"), move || large_slice_agrees(on)));
        add(trial(format!("paper::{on}"), move || paper_slice_agrees(on)));
        add(trial(format!("probes::{on}"), move || probes_slice_agrees(on)));
        for path in regressions() {
            add(trial(format!("{}::{on}", path.display()), move || stays_mended(path, on)));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

/// `file` is the text of `given.sr`. It and any findings are in a folder that is then removed.
fn fuzz(file: Option<&str>, arguments: &str) -> Finished {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), Command::new(SYSR));
    command.arg("fuzz").args(arguments.split_whitespace()).arg("--out").arg(folder.path());
    if let Some(text) = file {
        std::fs::write(folder.path().join("given.sr"), text).unwrap();
        command.arg(folder.path().join("given.sr"));
    }
    finish(&mut command)
}

fn summary(file: Option<&str>, arguments: &str) -> Value {
    let done = fuzz(file, &format!("--json --seed 1 {arguments}")).exits(0);
    let mut report: Value = serde_json::from_str(&done.stdout).unwrap();
    assert_eq!(report["passed"], true);
    report["summary"].take()
}

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

#[track_caller]
fn assert_all_compared(summary: &Value, on: &str) {
    let engine = if on == "vm" { "the VM" } else { "the kernel" };
    for evaluator in ["System R", "the printed core", "literal System L", "shared System L", engine]
    {
        let compared = count(&summary["comparisons"][evaluator]);
        assert!(compared >= count(&summary["runs"]) / 3, "{evaluator} in {summary:#}");
    }
    assert_eq!(summary["refused_for_size"], 0);
}

fn full_slice_agrees(on: &str) {
    let summary = summary(None, &format!("--count 1000 --large 0 --on {on}"));
    assert_all_compared(&summary, on);
    let runs = count(&summary["runs"]);
    assert!(count(&summary["runs_with_two_recursive_calls"]) >= runs / 2, "{summary:#}");
    assert!(count(&summary["outcomes"]["value"]) >= runs / 2, "{summary:#}");
    assert!(count(&summary["programs_that_vary"]) >= 850, "{summary:#}");
    assert!(count(&summary["programs_with_vectors_or_buffers"]) > 333, "{summary:#}");
    for kind in sysr_frontend::core::FaultKind::ALL {
        assert!(count(&summary["outcomes"][kind.name()]) > 0, "no run ended in `{}`", kind.name());
    }
    for construct in [
        "closure chosen at run time",
        "tail recursion",
        "non-tail recursion",
        "nested recursion",
        "tree recursion",
        "mutual recursion",
        "recursion on a list or a tree",
        "recursion that may not end",
        "many live values",
        "assignment",
        "packet read",
        "packet write",
        "checksum",
        "Packet.str",
        "Str.append",
        "Packet.bytes",
        "Packet.of_buf",
        "Vec.fold",
        "constant table",
        "old value kept",
        "change at each level of a recursion",
        "Map.get",
        "Map.set",
        "Map.add",
        "counter",
        "library call",
        "tc",
        "socket",
    ] {
        assert!(count(&summary["constructs"][construct]) >= 20, "{construct} in {summary:#}");
    }
    let kinds = sysr_frontend::core::MapKind::ALL.map(|kind| kind.name());
    for rare in kinds.into_iter().chain([
        "Ring.send",
        "Map.remove",
        "Map.insert",
        "Map.take",
        "Map.update",
        "task",
        "memory read",
    ]) {
        assert!(count(&summary["constructs"][rare]) > 0, "{rare} in {summary:#}");
    }
    assert!(count(&summary["runs_with_losses"]) >= 50, "{summary:#}");
    for held in ["with function calls", "with scratch space"] {
        assert!(count(&summary["objects"][held]) >= 100, "{held} in {summary:#}");
    }
}

fn large_slice_agrees(on: &str) {
    let summary = summary(None, &format!("--count 20 --large 100 --on {on}"));
    assert!(count(&summary["greatest_depth"]) > 1_000, "{summary:#}");
    let far = &summary["objects"]["with a function past the 16-bit jump range"];
    assert!(count(far) > 0, "{summary:#}");
}

fn paper_slice_agrees(on: &str) {
    assert_all_compared(&summary(None, &format!("--generator paper --count 500 --on {on}")), on);
}

fn probes_slice_agrees(on: &str) {
    let summary = summary(None, &format!("--generator probes --count 150 --on {on}"));
    assert_all_compared(&summary, on);
    assert!(count(&summary["programs_that_vary"]) >= 120, "{summary:#}");
    for construct in ["memory read", "kernel structure", "task", "tracepoint", "uretprobe"] {
        assert!(count(&summary["constructs"][construct]) >= 10, "{construct} in {summary:#}");
    }
    if on == "kernel" {
        assert!(count(&summary["probes_fired"]["raw_tracepoint"]) >= 15, "{summary:#}");
    }
}

fn regressions() -> Vec<PathBuf> {
    let entries = std::fs::read_dir("tests/regressions").unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn stays_mended(path: PathBuf, on: &str) {
    finish(Command::new(SYSR).args(["test", "--on", on]).arg(&path)).exits(0);
    for mode in ["", "--cramped"] {
        let summary = summary(None, &format!("{} --count 100 --on {on} {mode}", path.display()));
        assert_eq!(summary["refused_for_size"], 0);
    }
}

fn threads_and_starts_change_no_program() {
    let [one, three] = [1, 3]
        .map(|threads| summary(None, &format!("--count 60 --large 0 --on vm --threads {threads}")));
    assert_eq!(one, three);
    let print = |arguments: &str| fuzz(None, &format!("--print {arguments}")).exits(0).stdout;
    assert!(print("--seed 5 --count 8").ends_with(&print("--seed 5 --start 7 --count 1")));
    let body =
        |seed| print(&format!("--seed {seed} --count 1")).split_once('\n').unwrap().1.to_owned();
    assert_ne!(body(5), body(6));
}

fn a_file_gets_inputs_that_reach_its_branches() {
    let main = "def main (a : u32) (b : int) : int = if a == 0xcafef00d then error else 100 / b";
    let hook = "@xdp(on_fault = Drop) def hook (p : packet) : Verdict =
        assert (Packet.be16 p 12 != 0x86dd);
        if Packet.matches p 20 \"GET /\" then error else (Packet.u8 p 40; Pass)";
    for (file, outcomes) in [
        (main, &["value", "error", "division by zero"][..]),
        (hook, &["value", "error", "assertion failed", "out of bounds"]),
    ] {
        let summary = summary(Some(file), "--count 2500 --on vm");
        assert_eq!(summary["runs"], 2500);
        for outcome in outcomes {
            assert!(count(&summary["outcomes"][outcome]) > 0, "{outcome} in {summary:#}");
        }
    }
}

fn a_file_may_import_and_take_fuel_from_flags() {
    let net = std::path::absolute("tests/language/lib/net.sr").unwrap();
    let file = format!(
        "import {net:?}
        type Kind = Plain | Other
        var last : (Net.Kind, Kind) = (Net.Plain, Plain)
        def main (n : u16) : nat = last := (Net.tag n, Other); @fuel(1) Net.count (n as nat % 8)"
    );
    let imports = summary(Some(&file), "--count 200 --on vm --fuel Net.count=5");
    assert_all_compared(&imports, "vm");
    assert_eq!(imports["greatest_depth"], 5);
    assert_eq!(summary(None, "examples/sum.rl --fuel 3 --count 4 --on vm")["outcomes"]["value"], 4);
}

fn size_refusals_are_counted() {
    let summary = summary(None, "--generator paper --count 20 --on vm --run-limit 1");
    assert!(count(&summary["refused_for_size"]) >= 20, "{summary:#}");
    assert_eq!(count(&summary["comparisons"]["the VM"]), 0);
}

fn mistakes_are_errors_and_no_findings() {
    for (file, arguments, status, complaint) in [
        (Some("def main : nat = true"), "", 1, "given.sr:1"),
        (Some("def main (n : nat) : nat = main n"), "", 1, "has no fuel"),
        (Some("def other : nat = 1"), "", 1, "nothing to compile"),
        (Some("def main : nat = 1\n-- expect: 2 => 1"), "", 1, "takes 0 arguments"),
        (Some("def main : nat = 1"), "--generator paper", 2, "cannot be used with"),
        (None, "--fuel 3", 1, "`--fuel` needs a file"),
        (None, "--large 101", 2, "from 0 to 100"),
        (None, "--threads 0", 2, "--threads"),
    ] {
        let done = fuzz(file, arguments).exits(status);
        assert!(done.stderr.contains(complaint), "no `{complaint}` in:\n{}", done.stderr);
    }
}
