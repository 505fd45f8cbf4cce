//! The experiment takes minutes, so this only sees that it can still be run.

use std::process::Command;

#[test]
fn every_planted_fault_applies_exactly_once() {
    let checked = Command::new("planted-faults/run").arg("--check").output().unwrap();
    assert!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stderr));
}
