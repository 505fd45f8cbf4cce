//! What the manual promises of maps and variables: on two CPUs, at the kernel's limits, and to
//! `sysr verify`.

mod limits;
mod races;
#[path = "../support/mod.rs"]
mod support;
mod verify;

use libtest_mimic::Arguments;
use std::process::Command;
use support::{Finished, SYSR, finish};
use sysr_loader::Object;

fn main() {
    let mut arguments = Arguments::from_args();
    // A race needs two CPUs to itself.
    arguments.test_threads.get_or_insert(1);
    let trials = [races::trials(), limits::trials(), verify::trials()];
    libtest_mimic::run(&arguments, trials.into_iter().flatten().collect()).exit()
}

/// A trial for each function, under its own name.
macro_rules! trials {
    ($($test:ident),+ $(,)?) => { vec![$(crate::support::trial(stringify!($test), $test)),+] };
}
use trials;

/// Runs `sysr` in a folder where the text is `t.sr`, and gives any `t.o` that it writes.
fn sysr(words: &str, text: &str) -> (Finished, Option<Object>) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.sr"), text).unwrap();
    let done = finish(Command::new(SYSR).args(words.split(' ')).current_dir(&folder));
    let object = std::fs::read(folder.path().join("t.o")).ok();
    (done, object.map(|bytes| Object::parse(&bytes).unwrap()))
}

const BUILD: &str = "build --check-passes t.sr -o t.o";

#[track_caller]
fn build(text: &str) -> Object {
    let (done, object) = sysr(BUILD, text);
    done.exits(0);
    object.unwrap()
}

#[track_caller]
fn assert_refused(text: &str, phrases: &[&str]) {
    let message = sysr(BUILD, text).0.exits(1).stderr;
    phrases.iter().for_each(|phrase| assert!(message.contains(phrase), "{phrase} in {message}"));
}
