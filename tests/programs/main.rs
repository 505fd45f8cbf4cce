//! Every program with known answers, on every evaluator.

mod subject;
#[path = "../support/mod.rs"]
mod support;
mod unrolling;

use libtest_mimic::{Arguments, Trial};
use std::path::{Path, PathBuf};
use std::process::Command;
use subject::Subject;
use support::{SYSR, finish, kernel_is_allowed, only_if, trial};

const FOLDERS: [&str; 5] =
    ["examples", "tests/cases", "tests/language", "tests/shapes", "benches/race"];

type Check = fn(&Subject);

fn main() {
    let trials = FOLDERS.into_iter().flat_map(sources_in).flat_map(trials_of).collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

fn sources_in(folder: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut sources: Vec<_> =
        paths.filter(|path| path.extension() == Some("sr".as_ref())).collect();
    assert!(!sources.is_empty(), "{folder} has no programs");
    sources.sort();
    sources
}

fn trials_of(path: PathBuf) -> Vec<Trial> {
    let make = |name: &str, check: Check| {
        let path = path.clone();
        trial(format!("{}::{name}", path.display()), move || {
            // The compiler's crates leave the size of the stack to their caller.
            let worker = std::thread::Builder::new().stack_size(1 << 30);
            let outcome = worker.spawn(move || check(&Subject::read(&path))).unwrap().join();
            outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        })
    };
    vec![
        make("interpreter", Subject::check_on_interpreter),
        make("printed", unrolling::printed_core_agrees),
        make("shared", unrolling::shared_form_agrees),
        make("literal", unrolling::both_forms_agree_at_small_fuels),
        make("vm", |subject| compiled_agrees(subject, "vm")),
        only_if(kernel_is_allowed(), make("kernel", |subject| compiled_agrees(subject, "kernel"))),
    ]
}

fn compiled_agrees(subject: &Subject, on: &str) {
    let test = |path: &Path| {
        let done =
            finish(Command::new(SYSR).args(["test", "--check-passes", "--on", on]).arg(path));
        let count = subject.expectations.len();
        let summary = format!("ok, {count} of {count} lines hold (interpreter, {on})");
        assert!(done.exits(0).stdout.contains(&summary));
    };
    if !subject.is_race() {
        return test(&subject.path);
    }
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join(subject.path.file_name().unwrap());
    let lines: String = subject.expectations.iter().map(|line| format!("{line}\n")).collect();
    std::fs::write(&copy, std::fs::read_to_string(&subject.path).unwrap() + &lines).unwrap();
    test(&copy);
}
