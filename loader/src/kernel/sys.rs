//! The few uses of `bpf(2)` that Aya does not offer.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya_obj::generated::{bpf_cmd, bpf_prog_type};

/// Calls `bpf(2)` with the leading words of `union bpf_attr`; the kernel takes the rest as zero.
/// Two adjacent 32-bit fields share a word: see [`pair`].
///
/// # Safety
///
/// Each address among the words must be valid for all that the command does with it.
unsafe fn bpf(command: bpf_cmd, attributes: &mut [u64]) -> io::Result<i32> {
    let (address, size) = (attributes.as_mut_ptr(), size_of_val(attributes));
    // SAFETY: the attributes are valid for their size, and the caller vouches for their contents.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command as libc::c_long, address, size) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as i32) }
}

/// As [`bpf`], for a command that returns a new descriptor, which is closed at once.
unsafe fn create_and_close(command: bpf_cmd, attributes: &mut [u64]) -> io::Result<()> {
    // SAFETY: nothing else owns a descriptor that was just made.
    unsafe { bpf(command, attributes).map(|fd| drop(OwnedFd::from_raw_fd(fd))) }
}

/// Objects are little-endian, so a machine that loads them is too.
fn pair(first: u32, second: u32) -> u64 {
    u64::from(first) | u64::from(second) << 32
}

/// Loads a classifier that returns its frame pointer. The type needs `CAP_BPF` and
/// `CAP_NET_ADMIN`, and the leak `CAP_PERFMON`, as compiled programs do. It is never run.
pub(super) fn load_privileged_program() -> io::Result<()> {
    let code: [u64; 2] = [0xa0bf, 0x95];
    let type_and_length = pair(bpf_prog_type::BPF_PROG_TYPE_SCHED_CLS as u32, code.len() as u32);
    let mut attributes = [type_and_length, code.as_ptr() as u64, c"GPL".as_ptr() as u64];
    // SAFETY: the kernel reads two instructions and a terminated string.
    unsafe { create_and_close(bpf_cmd::BPF_PROG_LOAD, &mut attributes) }
}

/// An error comes with the kernel's log.
pub(super) fn load_btf(btf: &[u8]) -> Result<(), (io::Error, String)> {
    let load = |log_address, log_size, log_level| {
        let sizes = pair(btf.len() as u32, log_size);
        let mut attributes = [btf.as_ptr() as u64, log_address, sizes, pair(log_level, 0)];
        // SAFETY: the kernel reads `btf`, and writes at most `log_size` bytes of the log below.
        unsafe { create_and_close(bpf_cmd::BPF_BTF_LOAD, &mut attributes) }
    };
    // A full log is an error in itself, so the verdict comes from a load without one.
    load(0, 0, 0).map_err(|errno| {
        let mut log = vec![0; 1 << 20];
        let _same_error = load(log.as_mut_ptr() as u64, log.len() as u32, 1);
        (errno, CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy().into())
    })
}

/// An array of one value. Aya's own access needs the value's size at compile time.
pub(super) struct SectionMap<'a> {
    pub(super) fd: BorrowedFd<'a>,
    /// The size that the map was created with.
    pub(super) value_size: usize,
}

impl SectionMap<'_> {
    pub(super) fn read(&self, value: &mut [u8]) -> io::Result<()> {
        self.access(bpf_cmd::BPF_MAP_LOOKUP_ELEM, value)
    }

    pub(super) fn write(&self, value: &[u8]) -> io::Result<()> {
        self.access(bpf_cmd::BPF_MAP_UPDATE_ELEM, &mut value.to_vec())
    }

    fn access(&self, command: bpf_cmd, value: &mut [u8]) -> io::Result<()> {
        assert_eq!(value.len(), self.value_size);
        let key = 0u32;
        let fd = pair(self.fd.as_raw_fd() as u32, 0);
        let mut attributes = [fd, &raw const key as u64, value.as_mut_ptr() as u64];
        // SAFETY: the kernel reads a 4-byte key, and reads or writes `value_size` bytes.
        unsafe { bpf(command, &mut attributes) }.map(drop)
    }
}
