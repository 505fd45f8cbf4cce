//! The few system calls that Aya does not offer.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::Path;

use aya::maps::{MapInfo, MapType};
use aya_obj::generated::{bpf_cmd, bpf_link_type, bpf_prog_type};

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

/// Whether the link that is pinned at `path` was on an interface that has since been deleted.
pub(crate) fn link_lost_its_interface(path: &Path) -> io::Result<bool> {
    const ON_INTERFACES: [u32; 2] =
        [bpf_link_type::BPF_LINK_TYPE_XDP as u32, bpf_link_type::BPF_LINK_TYPE_TCX as u32];
    let path = CString::new(path.as_os_str().as_encoded_bytes())?;
    let mut info = [0u32; 5];
    // SAFETY: the kernel reads a terminated path and makes a descriptor, then writes within `info`.
    unsafe {
        let link = OwnedFd::from_raw_fd(bpf(bpf_cmd::BPF_OBJ_GET, &mut [path.as_ptr() as u64])?);
        let link_and_size = pair(link.as_raw_fd() as u32, size_of_val(&info) as u32);
        bpf(bpf_cmd::BPF_OBJ_GET_INFO_BY_FD, &mut [link_and_size, info.as_mut_ptr() as u64])?;
    }
    let [kind, _id, _program, _padding, interface] = info;
    Ok(ON_INTERFACES.contains(&kind) && interface == 0)
}

/// A map of any sizes. Aya's own access needs them at compile time.
pub(super) struct MapHandle {
    descriptor: OwnedFd,
    key_size: usize,
    value_size: usize,
    /// How far apart the kernel puts the values of one key, and how many there are.
    stride: usize,
    copies: usize,
}

impl MapHandle {
    /// `info` must be that of `descriptor`, a map of a kind that objects define.
    pub(super) fn new(descriptor: OwnedFd, info: &MapInfo) -> io::Result<Self> {
        let (key_size, value_size) = (info.key_size() as usize, info.value_size() as usize);
        let (stride, copies) = match info.map_type() {
            Ok(MapType::PerCpuArray | MapType::PerCpuHash) => {
                (value_size.next_multiple_of(8), aya::util::nr_cpus().map_err(|(_, cause)| cause)?)
            }
            _ => (value_size, 1),
        };
        Ok(Self { descriptor, key_size, value_size, stride, copies })
    }

    /// One value, or one for each CPU.
    pub(super) fn get(&self, key: &[u8]) -> io::Result<Option<Vec<Vec<u8>>>> {
        let mut values = vec![0; self.stride * self.copies];
        // SAFETY: the kernel writes that many bytes.
        let found =
            unsafe { self.call(bpf_cmd::BPF_MAP_LOOKUP_ELEM, Some(key), values.as_mut_ptr()) }?;
        let each = values.chunks(self.stride).map(|value| value[..self.value_size].to_vec());
        Ok(found.then(|| each.collect()))
    }

    /// Other CPUs get zeros.
    pub(super) fn set(&self, key: &[u8], value: &[u8], cpu: usize) -> io::Result<()> {
        let mut values = vec![0; self.stride * self.copies];
        values[cpu.min(self.copies - 1) * self.stride..][..self.value_size].copy_from_slice(value);
        // SAFETY: the kernel reads that many bytes.
        unsafe { self.call(bpf_cmd::BPF_MAP_UPDATE_ELEM, Some(key), values.as_mut_ptr()) }.map(drop)
    }

    pub(super) fn remove(&self, key: &[u8]) -> io::Result<()> {
        // SAFETY: the command takes no value.
        unsafe { self.call(bpf_cmd::BPF_MAP_DELETE_ELEM, Some(key), std::ptr::null_mut()) }
            .map(drop)
    }

    /// The first key comes after `None`.
    pub(super) fn key_after(&self, key: Option<&[u8]>) -> io::Result<Option<Vec<u8>>> {
        let mut next = vec![0; self.key_size];
        // SAFETY: the kernel writes one key.
        let found = unsafe { self.call(bpf_cmd::BPF_MAP_GET_NEXT_KEY, key, next.as_mut_ptr()) }?;
        Ok(found.then_some(next))
    }

    /// Says whether there was such an entry.
    ///
    /// # Safety
    ///
    /// `other` must be valid for what the command does with its second address.
    unsafe fn call(
        &self,
        command: bpf_cmd,
        key: Option<&[u8]>,
        other: *mut u8,
    ) -> io::Result<bool> {
        assert!(key.is_none_or(|key| key.len() == self.key_size));
        let descriptor = pair(self.descriptor.as_raw_fd() as u32, 0);
        let mut attributes = [descriptor, key.map_or(0, |key| key.as_ptr() as u64), other as u64];
        // SAFETY: the kernel reads a key of the size just checked, and the caller vouches for `other`.
        match unsafe { bpf(command, &mut attributes) } {
            Err(errno) if errno.raw_os_error() == Some(libc::ENOENT) => Ok(false),
            result => result.map(|_| true),
        }
    }
}

pub(super) fn current_cpu() -> usize {
    // SAFETY: the call has no arguments.
    usize::try_from(unsafe { libc::sched_getcpu() }).unwrap_or(0)
}

/// Confines the calling thread to the first CPU that it may use, and returns that CPU.
pub(super) fn keep_first_cpu() -> io::Result<u32> {
    let check = |result| if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: a set is plain bits, has the size given, and is indexed within it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        check(libc::sched_getaffinity(0, size, &mut set))?;
        let first = (0..8 * size).find(|&cpu| libc::CPU_ISSET(cpu, &set)).unwrap_or(0);
        libc::CPU_ZERO(&mut set);
        libc::CPU_SET(first, &mut set);
        check(libc::sched_setaffinity(0, size, &set)).map(|()| first as u32)
    }
}
