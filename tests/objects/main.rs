//! Compiled objects through `sysr inspect`, `sysr-load run` and `replay`, and other loaders.

mod captures;
mod damage;
mod events;
mod foreign_loaders;
mod mutation;
mod mutator;
mod replay;
mod settings;
#[path = "../support/mod.rs"]
mod support;

use libtest_mimic::{Arguments, Trial};
use serde_json::Value;
use std::process::Command;
use support::{Finished, SYSR, finish, kernel_is_allowed, only_if, trial};

const FILTER: &str = include_str!("filter.sr");
const HOOKS: &str = include_str!("hooks.sr");

/// Lists functions with their names.
macro_rules! named {
    ($($test:ident),+ $(,)?) => { &[$((stringify!($test), $test)),+] };
}
use named;

type Test = (&'static str, fn());
/// It is given what follows `--on`.
type EngineTest = (&'static str, fn(&str));

fn main() {
    let anywhere = [damage::TESTS, mutation::TESTS, replay::TESTS, settings::TESTS].concat();
    let mut trials: Vec<Trial> =
        anywhere.into_iter().map(|(name, test)| trial(name, test)).collect();
    for (name, test) in [replay::ENGINE_TESTS, settings::ENGINE_TESTS].concat() {
        trials.push(trial(format!("vm::{name}"), move || test("vm")));
        let in_kernel = trial(format!("kernel::{name}"), move || test("kernel"));
        trials.push(only_if(kernel_is_allowed(), in_kernel));
    }
    for (tests, can_run) in [
        (replay::KERNEL_TESTS, kernel_is_allowed()),
        (events::KERNEL_TESTS, kernel_is_allowed()),
        (foreign_loaders::TESTS, foreign_loaders::can_run()),
    ] {
        trials.extend(tests.iter().map(|&(name, test)| only_if(can_run, trial(name, test))));
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

/// A temporary folder that holds a source as `a.sr`, and its object as `a.o`.
struct Built(tempfile::TempDir);

impl Built {
    fn from(source: &str) -> Self {
        let built = Self(tempfile::tempdir().unwrap());
        built.write("a.sr", source);
        built.run(SYSR, &["build", "a.sr", "-o", "a.o"]).exits(0);
        built
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        std::fs::read(self.0.path().join(name)).ok()
    }

    fn object(&self) -> sysr_loader::Object {
        sysr_loader::Object::parse(&self.read("a.o").unwrap()).unwrap()
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Finished {
        finish(Command::new(program).args(arguments).current_dir(self.0.path()))
    }

    fn load(&self, arguments: &str) -> Finished {
        self.run(env!("CARGO_BIN_EXE_sysr-load"), &Vec::from_iter(arguments.split_whitespace()))
    }
}

fn json_lines(done: &Finished) -> Vec<Value> {
    done.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}
