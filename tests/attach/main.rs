//! Operates `sysr-load attach` and the pin commands.
//!
//! Each test runs in mount and network namespaces of its own, and traces only its own children.

mod bench;
mod ending;
mod errors;
mod events;
mod pins;
mod process;
#[path = "../support/mod.rs"]
mod support;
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
    let all = [ending::TESTS, errors::TESTS, events::TESTS, pins::TESTS, process::TESTS].concat();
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
            let has_two_cpus = workload::allowed_cpus().len() > 1;
            let trials = all.into_iter().map(|(name, _)| {
                let run = move || {
                    finish(isolated().args([&bench::this_binary(), "--inside", name])).exits(0);
                };
                only_if(can_run && (has_two_cpus || !name.contains("two_cpus")), trial(name, run))
            });
            let arguments = libtest_mimic::Arguments::from_args();
            return libtest_mimic::run(&arguments, trials.collect()).exit_code();
        }
    }
    ExitCode::SUCCESS
}

fn isolated() -> Command {
    let mut command = Command::new("unshare");
    command.args(["-m", "-n"]);
    command
}
