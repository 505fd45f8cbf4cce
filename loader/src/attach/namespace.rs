//! PID namespaces, as programs recognise them.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, io};

use rustix::fs::{major, minor};

/// The kernel's `PROC_PID_INIT_INO`.
const FIRST_INODE: u64 = 0xefff_fffc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PidNamespace {
    device: u64,
    inode: u64,
}

impl PidNamespace {
    /// That of the process which has this folder under `/proc`.
    pub(super) fn of(folder: &Path) -> io::Result<Self> {
        let file = fs::metadata(folder.join("ns/pid"))?;
        // Inside the kernel a device number is not encoded as `stat` encodes it.
        const MINOR_BITS: u32 = 20;
        let device = u64::from(major(file.dev())) << MINOR_BITS | u64::from(minor(file.dev()));
        Ok(Self { device, inode: file.ino() })
    }

    /// The loader's, unless that is the first one, whose ids the kernel uses for itself.
    pub(super) fn own_if_nested() -> Option<Self> {
        Self::of(Path::new("/proc/self")).ok().filter(|own| own.inode != FIRST_INODE)
    }

    pub(super) fn is_own_the_first() -> bool {
        Self::of(Path::new("/proc/self")).is_ok_and(|own| own.inode == FIRST_INODE)
    }

    /// The two words that `bpf_get_ns_current_pid_tgid` takes.
    pub(super) fn words(self) -> Vec<u8> {
        [self.device, self.inode].map(u64::to_le_bytes).concat()
    }
}
