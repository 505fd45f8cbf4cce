//! Programs in C, Go and assembly for the tests to trace, built from `programs/`.

use crate::bench::{Report, Running, Spawned, shell};
use serde_json::Value;

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/attach/programs");
/// Go's standard library is compiled once for all tests.
const GO_CACHE: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/go");

/// Runs a line of shell in which `$SRC` is the folder of sources.
pub(crate) fn compile(line: &str) {
    shell(&format!("set -e; SRC='{SOURCES}'; export GOCACHE='{GO_CACHE}'; {line}"));
}

/// Writes `caller`, which takes `work` from `./libwork.so`, by way of its own folder.
pub(crate) fn build_caller(flags: &str) {
    compile(&format!(
        "gcc -w -pthread {flags} \"$SRC/caller.c\" -o caller -L. -lwork -Wl,-rpath,'$ORIGIN'"
    ));
}

/// Writes `libwork.so`.
pub(crate) fn build_library(source: &str, flags: &str) {
    compile(&format!("gcc -shared -fPIC {flags} \"$SRC/{source}\" -o libwork.so"));
}

/// Sends the first argument of each call.
pub(crate) fn argument_probe(target: &str) -> String {
    format!(
        r#"var seen : Ring u64 = Map.create 4096
           @uprobe("{target}") def f (c : Probe) : unit = Ring.send seen (Probe.arg0 c)"#
    )
}

/// Attaches `a.o` to a subject that is waiting, and lets it finish.
pub(crate) fn trace(mut subject: Spawned, flags: &str) -> Report {
    let running = Running::start(&format!("attach a.o --pid {} {flags}", subject.0.id()));
    let first = running.first.to_string();
    subject.go();
    let (status, Report(rest)) = running.finish();
    assert!(status.success(), "{rest}");
    Report(format!("{first}\n{rest}"))
}

impl Report {
    /// Each with its hint, from the start and from the end.
    fn warnings(&self) -> Vec<String> {
        let lists = ["ready", "summary"].map(|line| self.only(line)["warnings"].take());
        lists.iter().flat_map(|list| list.as_array().unwrap()).map(Value::to_string).collect()
    }

    #[track_caller]
    pub(crate) fn without_warnings(self) -> Self {
        assert_eq!(self.warnings(), [""; 0]);
        self
    }

    /// There is just one warning, and it has these phrases.
    #[track_caller]
    pub(crate) fn warns(self, phrases: &[&str]) -> Self {
        let [warning] = self.warnings().try_into().expect("one warning");
        for phrase in phrases {
            assert!(warning.contains(phrase), "no `{phrase}` in {warning}");
        }
        self
    }
}
