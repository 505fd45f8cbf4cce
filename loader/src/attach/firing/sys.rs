//! The system calls of the relays and of the traced child.

#![allow(unsafe_code)]

use std::ffi::{CString, c_long};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use aya_obj::generated::{bpf_cmd, bpf_map_type, bpf_prog_type, perf_event_attr};
use nix::errno::Errno;
use rustix::fs::{MemfdFlags, memfd_create};
use sysr_kernel::world::Region;

use super::child::{ARENA, Act, NAMED_FILE, PAGE};
use crate::kernel::{bpf, create, no_attributes};

/// A program array with one entry.
pub(super) fn program_slot() -> io::Result<OwnedFd> {
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_1.map_type = bpf_map_type::BPF_MAP_TYPE_PROG_ARRAY as u32;
    attributes.__bindgen_anon_1.key_size = 4;
    attributes.__bindgen_anon_1.value_size = 4;
    attributes.__bindgen_anon_1.max_entries = 1;
    // SAFETY: the attributes hold no address.
    unsafe { create(bpf_cmd::BPF_MAP_CREATE, &mut attributes) }
}

pub(super) fn fill_slot(slot: BorrowedFd<'_>, program: BorrowedFd<'_>) -> io::Result<()> {
    let (key, value, mut attributes) = (0u32, program.as_raw_fd(), no_attributes());
    attributes.__bindgen_anon_2.map_fd = slot.as_raw_fd() as u32;
    attributes.__bindgen_anon_2.key = &raw const key as u64;
    attributes.__bindgen_anon_2.__bindgen_anon_1.value = &raw const value as u64;
    // SAFETY: the kernel reads four bytes at each address.
    unsafe { bpf(bpf_cmd::BPF_MAP_UPDATE_ELEM, &mut attributes) }.map(drop)
}

pub(super) fn load_relay(kind: bpf_prog_type, slot: BorrowedFd<'_>) -> io::Result<OwnedFd> {
    // r2 = the slot; r3 = 0; call bpf_tail_call; r0 = 0; exit
    let code = [0x1218 | (slot.as_raw_fd() as u64) << 32, 0, 0x03b7, 0x85 | 12 << 32, 0xb7, 0x95];
    let mut attributes = no_attributes();
    attributes.__bindgen_anon_3.prog_type = kind as u32;
    attributes.__bindgen_anon_3.insn_cnt = code.len() as u32;
    attributes.__bindgen_anon_3.insns = code.as_ptr() as u64;
    attributes.__bindgen_anon_3.license = c"GPL".as_ptr() as u64;
    // SAFETY: the kernel reads the instructions and a terminated string.
    unsafe { create(bpf_cmd::BPF_PROG_LOAD, &mut attributes) }
}

pub(super) struct PerfEvent {
    pub(super) kind: u32,
    pub(super) config: u64,
    /// Of a probe's function or file.
    pub(super) name: Option<CString>,
    pub(super) offset: u64,
}

/// Opens an event for one thread, with a program on it.
pub(super) fn attach(
    event: &PerfEvent,
    thread: u32,
    program: BorrowedFd<'_>,
) -> io::Result<OwnedFd> {
    const CLOSE_ON_EXEC: c_long = 8;
    /// `PERF_EVENT_IOC_SET_BPF`
    const SET_PROGRAM: c_long = 0x4004_2408;
    const NONE: c_long = -1;
    // SAFETY: the attributes hold only integers, and the kernel reads them and a terminated string.
    // Nothing else owns the descriptor that it makes.
    unsafe {
        let mut attributes: perf_event_attr = std::mem::zeroed();
        attributes.size = size_of::<perf_event_attr>() as u32;
        (attributes.type_, attributes.config) = (event.kind, event.config);
        attributes.__bindgen_anon_3.config1 =
            event.name.as_ref().map_or(0, |it| it.as_ptr() as u64);
        attributes.__bindgen_anon_4.config2 = event.offset;
        let (call, thread) = (libc::SYS_perf_event_open, c_long::from(thread));
        let opened = libc::syscall(call, &raw const attributes, thread, NONE, NONE, CLOSE_ON_EXEC);
        let owned = OwnedFd::from_raw_fd(Errno::result(opened)? as i32);
        let program = c_long::from(program.as_raw_fd());
        Errno::result(libc::syscall(libc::SYS_ioctl, opened, SET_PROGRAM, program))?;
        Ok(owned)
    }
}

pub(super) fn test_run(program_id: u32, arguments: &[u64; 6]) -> io::Result<()> {
    let (mut find, mut run) = (no_attributes(), no_attributes());
    find.__bindgen_anon_6.__bindgen_anon_1.prog_id = program_id;
    // SAFETY: the attributes hold no address.
    let program = unsafe { create(bpf_cmd::BPF_PROG_GET_FD_BY_ID, &mut find) }?;
    run.test.prog_fd = program.as_raw_fd() as u32;
    run.test.ctx_in = arguments.as_ptr() as u64;
    run.test.ctx_size_in = size_of_val(arguments) as u32;
    // SAFETY: the kernel reads the arguments.
    unsafe { bpf(bpf_cmd::BPF_PROG_TEST_RUN, &mut run) }.map(drop)
}

pub(super) fn fail_to_splice(arguments: [u64; 6]) {
    let [a, b, c, d, e, f] = Act::Splice.harmless(arguments);
    // SAFETY: with an unknown flag, the call returns before it uses a descriptor or an address.
    unsafe { libc::syscall(libc::SYS_splice, a, b, c, d, e, f) };
}

pub(super) fn fail_to_map(arguments: [u64; 6]) {
    let [a, b, c, d, e, f] = Act::Map.harmless(arguments);
    // SAFETY: with a descriptor that is not open, the call returns before it changes any mapping.
    unsafe { libc::syscall(libc::SYS_mmap, a, b, c, d, e, f) };
}

/// Names the calling thread.
pub(super) fn rename(name: &[u8]) -> io::Result<()> {
    Ok(rustix::thread::set_name(&CString::new(name)?)?)
}

/// Changes the calling thread's real ids, which leaves it its privileges.
pub(super) fn try_ids(uid: u32, gid: u32) {
    const UNCHANGED: c_long = -1;
    for (call, id) in [(libc::SYS_setresgid, gid), (libc::SYS_setresuid, uid)] {
        // SAFETY: the call takes no address.
        unsafe { libc::syscall(call, c_long::from(id), UNCHANGED, UNCHANGED) };
    }
}

/// Sets a bit field of the calling thread's `task_struct`.
pub(super) fn reset_policy_on_fork() -> io::Result<()> {
    let (policy, priority) = (c_long::from(libc::SCHED_OTHER | libc::SCHED_RESET_ON_FORK), 0i32);
    // SAFETY: the kernel reads one `int`.
    let set =
        unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority) };
    Ok(Errno::result(set).map(drop)?)
}

pub(super) fn name_file(name: &[u8]) -> io::Result<()> {
    let file = memfd_create(CString::new(name)?, MemfdFlags::CLOEXEC)?;
    // SAFETY: the child opens too few files for anything else to own that descriptor.
    Ok(Errno::result(unsafe { libc::dup2(file.as_raw_fd(), NAMED_FILE) }).map(drop)?)
}

/// The pages of [`ARENA`], which no Rust value lies in.
pub(super) struct Arena(());

impl Arena {
    const START: *mut libc::c_void = ARENA.start as _;
    const SIZE: usize = (ARENA.end - ARENA.start) as usize;

    pub(super) fn reserve() -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
        // SAFETY: the call replaces no mapping.
        let start = unsafe { libc::mmap(Self::START, Self::SIZE, libc::PROT_NONE, flags, -1, 0) };
        if start == Self::START { Ok(Self(())) } else { Err(io::Error::last_os_error()) }
    }

    /// Leaves only the pages of these regions readable.
    pub(super) fn hold(&mut self, regions: &[Region]) -> io::Result<()> {
        // SAFETY: the pages are the arena's own.
        Errno::result(unsafe { libc::mprotect(Self::START, Self::SIZE, libc::PROT_NONE) })?;
        for Region { address, bytes } in regions {
            let (first_page, end) =
                (address / PAGE * PAGE, address.saturating_add(bytes.len() as u64));
            if *address < ARENA.start || end > ARENA.end {
                return Err(io::Error::other(format!("{address:#x} is outside its arena")));
            }
            let (length, access) =
                ((end - first_page) as usize, libc::PROT_READ | libc::PROT_WRITE);
            // SAFETY: the pages are the arena's own, and are writable by the time of the copy.
            unsafe {
                Errno::result(libc::mprotect(first_page as _, length, access))?;
                std::ptr::copy_nonoverlapping(bytes.as_ptr(), *address as *mut u8, bytes.len());
            }
        }
        Ok(())
    }
}
