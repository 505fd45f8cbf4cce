//! Which processes get a user probe's breakpoint.
//!
//! The program checks the process itself, so a limit only spares the others a breakpoint. But the
//! kernel knows a process here by its main thread, and a limited probe is blind once that has ended.

use std::fs;

use super::binary::Binary;
use super::image::Image;
use crate::attach::process::Process;
use crate::attach::{UprobeMode, Warning, procfs};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::attach) enum Reach {
    TracedProcess,
    AllProcesses,
}

pub(super) fn choose(
    binary: &Binary,
    process: Option<&Process>,
    mode: UprobeMode,
    warnings: &mut Vec<Warning>,
) -> Reach {
    let Some(process) = process.filter(|_| mode == UprobeMode::Auto) else {
        return Reach::AllProcesses;
    };
    let is_shared = || {
        let others = procfs::processes().filter(|other| other != process.folder());
        let mut mappings = others.flat_map(|other| procfs::mappings(&other));
        mappings.any(|mapping| mapping.inode == binary.inode && binary.is(&mapping))
    };
    if process.has_lost_main_thread() {
        if is_shared() {
            warnings.push(Warning::new(
                format!(
                    "the process's main thread has ended, so its probe slows every process that \
                     calls that function of `{}`",
                    binary.name.display()
                ),
                "trace briefly; `--uprobe-mode global` accepts the cost",
            ));
        }
        Reach::AllProcesses
    } else if may_end_main_thread(process) && !is_shared() {
        Reach::AllProcesses
    } else {
        Reach::TracedProcess
    }
}

/// Whether the process's executable names a function that ends one thread.
pub(in crate::attach) fn may_end_main_thread(process: &Process) -> bool {
    let bytes = fs::read(process.live_folder().join("exe")).unwrap_or_default();
    Image::parse(&bytes).is_some_and(|image| {
        image.functions().any(|symbol| matches!(symbol.name, "pthread_exit" | "thrd_exit"))
    })
}
