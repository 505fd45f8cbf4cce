//! The few system calls that Aya does not offer.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::Path;

use aya::maps::{MapInfo, MapType};
use aya_obj::generated::{bpf_attr, bpf_cmd, bpf_link_info, bpf_link_type, bpf_prog_type};
use rustix::io::Errno;
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

/// The kernel wants zeros in every field that a command does not use.
pub(crate) fn no_attributes() -> bpf_attr {
    // SAFETY: it holds only integers.
    unsafe { std::mem::zeroed() }
}

/// # Safety
///
/// Each address among the attributes must be valid for all that the command does with it.
pub(crate) unsafe fn bpf(command: bpf_cmd, attributes: &mut bpf_attr) -> io::Result<i32> {
    let (command, address) = (command as libc::c_long, &raw mut *attributes);
    // SAFETY: the attributes are valid for their size, and the caller vouches for their contents.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, address, size_of::<bpf_attr>()) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as i32) }
}

/// # Safety
///
/// As for [`bpf`], and the command must return a new descriptor.
pub(crate) unsafe fn create(command: bpf_cmd, attributes: &mut bpf_attr) -> io::Result<OwnedFd> {
    // SAFETY: nothing else owns a descriptor that was just made.
    unsafe { bpf(command, attributes).map(|fd| OwnedFd::from_raw_fd(fd)) }
}

/// Loads a classifier that returns its frame pointer. The type needs `CAP_BPF` and
/// `CAP_NET_ADMIN`, and the leak `CAP_PERFMON`, as compiled programs do. It is never run.
pub(super) fn load_privileged_program() -> io::Result<()> {
    let code: [u64; 2] = [0xa0bf, 0x95];
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_3.prog_type = bpf_prog_type::BPF_PROG_TYPE_SCHED_CLS as u32;
    attributes.__bindgen_anon_3.insn_cnt = code.len() as u32;
    attributes.__bindgen_anon_3.insns = code.as_ptr() as u64;
    attributes.__bindgen_anon_3.license = c"GPL".as_ptr() as u64;
    // SAFETY: the kernel reads two instructions and a terminated string.
    unsafe { create(bpf_cmd::BPF_PROG_LOAD, &mut attributes) }.map(drop)
}

/// An error comes with the kernel's log.
pub(super) fn load_btf(btf: &[u8]) -> Result<(), (io::Error, String)> {
    let load = |log: Option<&mut [u8]>| {
        let mut attributes = no_attributes();
        attributes.__bindgen_anon_7.btf = btf.as_ptr() as u64;
        attributes.__bindgen_anon_7.btf_size = btf.len() as u32;
        if let Some(log) = log {
            attributes.__bindgen_anon_7.btf_log_buf = log.as_mut_ptr() as u64;
            attributes.__bindgen_anon_7.btf_log_size = log.len() as u32;
            attributes.__bindgen_anon_7.btf_log_level = 1;
        }
        // SAFETY: the kernel reads `btf`, and writes within `log`.
        unsafe { create(bpf_cmd::BPF_BTF_LOAD, &mut attributes) }.map(drop)
    };
    // A full log is an error in itself, so the verdict comes from a load without one.
    load(None).map_err(|errno| {
        let mut log = vec![0; 1 << 20];
        let _same_error = load(Some(&mut log));
        (errno, CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy().into())
    })
}

/// Runs a program once with these flags, and keeps nothing that it gives.
pub(super) fn test_run(program: BorrowedFd<'_>, packet: &[u8], flags: u32) -> io::Result<()> {
    let mut attributes = no_attributes();
    attributes.test.prog_fd = program.as_raw_fd() as u32;
    attributes.test.data_in = packet.as_ptr() as u64;
    attributes.test.data_size_in = packet.len() as u32;
    attributes.test.flags = flags;
    // SAFETY: the kernel reads the packet, and has nowhere to write.
    unsafe { bpf(bpf_cmd::BPF_PROG_TEST_RUN, &mut attributes) }.map(drop)
}

/// Gives a program a small map of this name, which it never uses and which lasts as long as it.
pub(crate) fn label_program(program: BorrowedFd<'_>, name: &str) -> io::Result<()> {
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_1.map_type = MapType::Array as u32;
    attributes.__bindgen_anon_1.key_size = 4;
    attributes.__bindgen_anon_1.value_size = 1;
    attributes.__bindgen_anon_1.max_entries = 1;
    attributes.__bindgen_anon_1.map_name =
        std::array::from_fn(|at| name.as_bytes().get(at).map_or(0, |&byte| byte as _));
    // SAFETY: the attributes hold no address.
    let map = unsafe { create(bpf_cmd::BPF_MAP_CREATE, &mut attributes) }?;

    let mut attributes = no_attributes();
    attributes.prog_bind_map.prog_fd = program.as_raw_fd() as u32;
    attributes.prog_bind_map.map_fd = map.as_raw_fd() as u32;
    // SAFETY: nor do these.
    unsafe { bpf(bpf_cmd::BPF_PROG_BIND_MAP, &mut attributes) }.map(drop)
}

/// Makes a trie, and inserts one key into it twice.
pub(super) fn trie_spares_present_key() -> io::Result<bool> {
    let (key, value, facts) = ([0u32; 2], 0u32, sysr_kernel::MapKind::Prefix.facts());
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_1.map_type = facts.kernel_type as u32;
    attributes.__bindgen_anon_1.map_flags = facts.flags;
    attributes.__bindgen_anon_1.key_size = size_of_val(&key) as u32;
    attributes.__bindgen_anon_1.value_size = size_of_val(&value) as u32;
    // A kernel without the fix also takes a full trie to have no room for a present key.
    attributes.__bindgen_anon_1.max_entries = 2;
    // SAFETY: the attributes hold no address.
    let trie = unsafe { create(bpf_cmd::BPF_MAP_CREATE, &mut attributes) }?;

    let mut attributes = no_attributes();
    attributes.__bindgen_anon_2.map_fd = trie.as_raw_fd() as u32;
    attributes.__bindgen_anon_2.key = &raw const key as u64;
    attributes.__bindgen_anon_2.__bindgen_anon_1.value = &raw const value as u64;
    attributes.__bindgen_anon_2.flags = sysr_kernel::ONLY_IF_ABSENT;
    // SAFETY: the kernel reads the key and the value, which have the trie's sizes.
    let mut insert = || unsafe { bpf(bpf_cmd::BPF_MAP_UPDATE_ELEM, &mut attributes) };
    insert()?;
    match insert() {
        Err(error) if Errno::from_io_error(&error) == Some(Errno::EXIST) => Ok(true),
        replaced => replaced.map(|_| false),
    }
}

/// Whether the link that is pinned at `path` was on an interface that has since been deleted.
pub(crate) fn link_lost_its_interface(path: &Path) -> io::Result<bool> {
    const XDP: u32 = bpf_link_type::BPF_LINK_TYPE_XDP as u32;
    const TCX: u32 = bpf_link_type::BPF_LINK_TYPE_TCX as u32;
    let path = CString::new(path.as_os_str().as_encoded_bytes())?;
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_4.pathname = path.as_ptr() as u64;
    // SAFETY: the kernel reads a terminated path.
    let link = unsafe { create(bpf_cmd::BPF_OBJ_GET, &mut attributes) }?;

    let mut attributes = no_attributes();
    attributes.info.bpf_fd = link.as_raw_fd() as u32;
    attributes.info.info_len = size_of::<bpf_link_info>() as u32;
    // SAFETY: `info` holds only integers, and the kernel writes within it.
    unsafe {
        let mut info: bpf_link_info = std::mem::zeroed();
        attributes.info.info = &raw mut info as u64;
        bpf(bpf_cmd::BPF_OBJ_GET_INFO_BY_FD, &mut attributes)?;
        Ok(match info.type_ {
            XDP => info.__bindgen_anon_1.xdp.ifindex == 0,
            TCX => info.__bindgen_anon_1.tcx.ifindex == 0,
            _ => false,
        })
    }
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
        let mut attributes = no_attributes();
        attributes.__bindgen_anon_2.map_fd = self.descriptor.as_raw_fd() as u32;
        attributes.__bindgen_anon_2.key = key.map_or(0, |key| key.as_ptr() as u64);
        attributes.__bindgen_anon_2.__bindgen_anon_1.value = other as u64;
        // SAFETY: the kernel reads a key of the size just checked, and the caller vouches for `other`.
        match unsafe { bpf(command, &mut attributes) } {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::NOENT) => Ok(false),
            result => result.map(|_| true),
        }
    }
}

pub(super) fn current_cpu() -> usize {
    sched_getcpu()
}

/// Confines the calling thread to the first CPU that it may use, and returns that CPU.
pub(super) fn keep_first_cpu() -> io::Result<u32> {
    let allowed = sched_getaffinity(None)?;
    let first = (0..CpuSet::MAX_CPU).find(|&cpu| allowed.is_set(cpu)).unwrap_or(0);
    let mut only = CpuSet::new();
    only.set(first);
    sched_setaffinity(None, &only)?;
    Ok(first as u32)
}
