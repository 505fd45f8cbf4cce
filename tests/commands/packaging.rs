//! What Cargo builds for a user of the library, and what it installs.

use crate::support::finish;
use libtest_mimic::Trial;
use serde_json::Value;
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    crate::trials![a_build_script_takes_only_the_compiler, one_install_gives_both_binaries]
}

const ONLY_FOR_THE_BINARIES: [&str; 13] = [
    "aya",
    "aya-obj",
    "batsat",
    "clap",
    "clap_complete",
    "goblin",
    "indicatif",
    "pcap-file",
    "sysr-cli",
    "sysr-difftest",
    "sysr-interp",
    "sysr-loader",
    "sysr-search",
];

fn cargo(arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO"));
    finish(command.args(arguments.split(' ')).arg("--locked")).exits(0).stdout
}

/// The packages that Cargo builds with the given features of `sysr`.
fn packages(features: &str) -> Vec<String> {
    let tree = cargo(&format!("tree -p sysr {features} --edges no-dev --prefix none"));
    tree.lines().filter_map(|line| Some(line.split_once(' ')?.0.to_owned())).collect()
}

fn a_build_script_takes_only_the_compiler() {
    let (alone, whole) = (packages("--no-default-features"), packages("--features default"));
    assert!(alone.iter().any(|name| name == "sysr-ebpf-emit"), "{alone:?}");
    for name in ONLY_FOR_THE_BINARIES.map(String::from) {
        assert!(whole.contains(&name), "nothing uses `{name}`, so take it off this test's list");
        assert!(!alone.contains(&name), "the compiler alone depends on `{name}`");
    }
}

/// `cargo install --git URL` refuses a repository in which two packages have binaries.
fn one_install_gives_both_binaries() {
    let workspace: Value =
        serde_json::from_str(&cargo("metadata --no-deps --format-version 1")).unwrap();
    let mut installed = Vec::new();
    for package in workspace["packages"].as_array().unwrap() {
        let targets = package["targets"].as_array().unwrap();
        for binary in targets.iter().filter(|target| target["kind"][0] == "bin") {
            assert_eq!(package["name"], "sysr", "{binary}");
            assert_eq!(binary["required-features"], package["features"]["default"]);
            installed.push(binary["name"].as_str().unwrap());
        }
    }
    installed.sort();
    assert_eq!(installed, ["sysr", "sysr-load"]);
}
