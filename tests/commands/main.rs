//! The binaries and the library, used as a user would.

mod analyze;
mod bpftool;
mod bulk;
mod errors;
mod formatting;
mod grammar;
mod help;
mod manual;
mod packaging;
mod reports;
mod search;
#[path = "../support/mod.rs"]
mod support;
mod termination;
mod verify;
mod worlds;

use libtest_mimic::Arguments;
use std::path::PathBuf;
use std::process::Command;
use support::{Finished, SYSR, finish};

/// A trial for each function, under the function's name.
macro_rules! trials {
    ($($test:ident),* $(,)?) => { vec![$(crate::support::trial(stringify!($test), $test)),*] };
}
use trials;

fn main() {
    let trials = [
        analyze::trials(),
        bulk::trials(),
        errors::trials(),
        reports::trials(),
        bpftool::trials(),
        termination::trials(),
        formatting::trials(),
        grammar::trials(),
        help::trials(),
        manual::trials(),
        packaging::trials(),
        search::trials(),
        verify::trials(),
        worlds::trials(),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials.into_iter().flatten().collect()).exit()
}

/// A temporary folder that starts with the examples in it.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let examples = std::fs::read_dir("examples").unwrap().map(Result::unwrap);
        for example in examples.filter(|example| example.path().is_file()) {
            std::fs::copy(example.path(), folder.0.path().join(example.file_name())).unwrap();
        }
        folder
    }

    fn with(name: &str, text: &str) -> Self {
        let folder = Self::new();
        folder.write(name, text);
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn sysr(&self, arguments: &str) -> Finished {
        finish(&mut self.command(SYSR, arguments))
    }
}

impl Finished {
    #[track_caller]
    fn prints(self, stdout: &str) -> Self {
        assert_eq!(self.stdout, stdout, "{}", self.stderr);
        self
    }

    #[track_caller]
    fn says(self, part: &str) -> Self {
        assert!(self.stderr.contains(part), "no `{part}` in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
