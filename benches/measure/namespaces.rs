//! Mounts and a network of the benchmark's own, which end with it.

use crate::{Fallible, finish};
use nix::sched::{CloneFlags, unshare};
use std::path::Path;
use std::process::Command;

/// Each call leaves the last network behind.
pub(crate) fn enter() -> Fallible<()> {
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWNET)?;
    finish(Command::new("mount").args(["--make-rprivate", "/"]), 0)
}

pub(crate) fn mount_tracefs() -> Fallible<()> {
    const PLACE: &str = "/sys/kernel/tracing";
    if Path::new(PLACE).join("events").exists() {
        return Ok(());
    }
    finish(Command::new("mount").args(["-t", "tracefs", "tracefs", PLACE]), 0)
}

pub(crate) fn ip(words: &str) -> Fallible<()> {
    finish(Command::new("ip").args(words.split(' ')), 0)
}
