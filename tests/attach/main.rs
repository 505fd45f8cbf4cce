//! Operates `sysr-load attach` and the pin commands.
//!
//! Each test runs in mount and network namespaces of its own, and traces only its own children.

mod bench;
mod binaries;
mod blind_spots;
mod ending;
mod errors;
mod events;
mod go;
mod modules;
mod pins;
mod process;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
mod task_ids;
mod workload;

use std::process::{Command, ExitCode};
use support::{finish, kernel_is_allowed, only_if, trial};

type Test = (&'static str, fn(&bench::Bench));

/// Lists test functions with their names.
macro_rules! tests {
    ($($test:ident),* $(,)?) => {
        pub(crate) const TESTS: &[$crate::Test] = &[$((stringify!($test), $test)),*];
    };
}
use tests;

fn main() -> ExitCode {
    let all = [
        binaries::TESTS,
        blind_spots::TESTS,
        ending::TESTS,
        errors::TESTS,
        events::TESTS,
        go::TESTS,
        modules::TESTS,
        pins::TESTS,
        process::TESTS,
        task_ids::TESTS,
    ]
    .concat();
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--workload", ref work @ ..] => workload::run(work),
        ["--inside", wanted] => {
            let (_, test) = all.iter().find(|(name, _)| *name == wanted).unwrap();
            test(&bench::Bench::new());
        }
        _ => {
            let can_isolate =
                || isolated().arg("true").output().is_ok_and(|it| it.status.success());
            let can_run = kernel_is_allowed() && can_isolate();
            let lacking = lacking();
            let trials = all.into_iter().map(|(name, _)| {
                let run = move || {
                    finish(isolated().args([&bench::this_binary(), "--inside", name])).exits(0);
                };
                only_if(
                    can_run && !lacking.iter().any(|need| name.contains(need)),
                    trial(name, run),
                )
            });
            let arguments = libtest_mimic::Arguments::from_args();
            return libtest_mimic::run(&arguments, trials.collect()).exit_code();
        }
    }
    ExitCode::SUCCESS
}

/// What this machine lacks, by the words in the names of the tests that need it.
fn lacking() -> Vec<&'static str> {
    let has = |tool| Command::new(tool).arg("--help").output().is_ok();
    let needs = [
        ("two_cpus", workload::allowed_cpus().len() > 1),
        ("gcc_", has("gcc")),
        ("go_", has("gcc") && has("go")),
        ("x86_", has("gcc") && cfg!(target_arch = "x86_64")),
    ];
    needs.into_iter().filter(|(_, is_met)| !is_met).map(|(words, _)| words).collect()
}

fn isolated() -> Command {
    let mut command = Command::new("unshare");
    command.args(["-m", "-n"]);
    command
}
