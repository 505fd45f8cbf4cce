//! Every program with known answers, on every evaluator.

mod packets;
mod subject;
#[path = "../support/mod.rs"]
mod support;
mod unrolling;

use libtest_mimic::{Arguments, Trial};
use std::path::{Path, PathBuf};
use std::process::Command;
use subject::Subject;
use support::{SYSR, finish, kernel_is_allowed, only_if, trial};
use sysr_interp::expectation::{self, Expectation, Input};
use sysr_loader::{Architecture, Engine, Object};

const FOLDERS: [&str; 6] =
    ["examples", "tests/cases", "tests/language", "tests/library", "tests/shapes", "benches/race"];

type Check = fn(&Subject);

fn main() {
    let trials = FOLDERS.into_iter().flat_map(sources_in).flat_map(trials_of);
    let everyday = sources_in("benches/everyday").into_iter().flat_map(everyday_trials);
    libtest_mimic::run(&Arguments::from_args(), trials.chain(everyday).collect()).exit()
}

fn everyday_trials(path: PathBuf) -> [Trial; 2] {
    let make = |name: &str, engine| {
        let path = path.clone();
        trial(format!("{}::{name}", path.display()), move || {
            packets::answers_in_turn(&path, engine)
        })
    };
    [make("vm", Engine::Vm), only_if(kernel_is_allowed(), make("kernel", Engine::Kernel))]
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
    let mut trials = vec![
        make("printed", unrolling::printed_core_agrees),
        make("shared", unrolling::shared_form_agrees),
        make("literal", unrolling::both_forms_agree_at_small_fuels),
    ];
    let text = std::fs::read_to_string(&path).unwrap();
    let lines: Vec<_> = expectation::find(&text).map(|(_, line)| line).collect();
    let fires = |line: &Result<Expectation, _>| {
        line.as_ref().is_ok_and(|line| matches!(line.input, Input::Firing { .. }))
    };
    // `Subject::read` sees to it that only a file of tracing hooks has no lines.
    let only_traces = !path.starts_with("benches/race") && lines.iter().all(fires);
    if !only_traces || !lines.is_empty() {
        trials.push(make("interpreter", Subject::check_on_interpreter));
        trials.push(make("vm", |subject| compiled_agrees(subject, "vm")));
    }
    trials.push(match only_traces {
        true => make("builds", builds_for_each_target),
        false => only_if(kernel_is_allowed(), make("kernel", |it| compiled_agrees(it, "kernel"))),
    });
    trials
}

fn builds_for_each_target(subject: &Subject) {
    let folder = tempfile::tempdir().unwrap();
    for (target, architecture) in
        [("x86_64", Architecture::X86_64), ("aarch64", Architecture::Arm64)]
    {
        let (mut build, object) = (Command::new(SYSR), folder.path().join(target));
        build.args(["build", "--check-passes", "--target", target, "-o"]);
        finish(build.arg(&object).arg(&subject.path)).exits(0);
        let object = Object::parse(&std::fs::read(object).unwrap()).unwrap();
        assert_eq!(object.architecture(), Some(architecture));
    }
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
