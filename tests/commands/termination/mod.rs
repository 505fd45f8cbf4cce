//! Termination proofs, the monitor and inferred fuel.

mod benchmarks;
mod fuel;
mod monitor;
mod proofs;

pub(crate) use fuel::assert_fuel;

use crate::Folder;
use crate::support::Finished;
use libtest_mimic::Trial;
use serde_json::Value;

pub(crate) fn trials() -> Vec<Trial> {
    let all = [benchmarks::trials(), fuel::trials(), monitor::trials(), proofs::trials()];
    let prefixed = |trial: Trial| trial.with_kind("termination");
    all.into_iter().flatten().map(prefixed).collect()
}

/// Runs a command such as `eval 1 2` on a file `t.sr` with this text.
pub(crate) fn sysr(command: &str, text: &str) -> Finished {
    let (name, rest) = command.split_once(' ').unwrap_or((command, ""));
    Folder::with("t.sr", text).sysr(&format!("{name} t.sr {rest}"))
}

/// What `sysr check` says of the group that starts with this function.
pub(crate) fn group(flags: &str, text: &str, name: &str) -> Value {
    let report = sysr(&format!("check --json {flags}"), text).exits(0).json();
    let mut groups = report["groups"].as_array().unwrap().iter();
    groups.find(|group| group["members"][0] == name).unwrap_or_else(|| panic!("{report}")).clone()
}

fn without_lines(text: &str, start: &str) -> String {
    text.lines().filter(|line| !line.starts_with(start)).flat_map(|line| [line, "\n"]).collect()
}
