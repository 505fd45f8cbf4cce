//! Has the kernel record what a process starts and loads, as `perf record` would.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU64, Ordering};

use aya_obj::generated::{
    PERF_FLAG_FD_CLOEXEC, perf_event_attr, perf_event_mmap_page, perf_sw_ids, perf_type_id,
};
use nix::errno::Errno;

/// For each CPU. It holds several hundred records, and those that come later are dropped.
const CAPACITY: usize = 64 << 10;
/// A record that holds the longest path is shorter than this.
const LONGEST_RECORD: usize = 4200;

/// It covers the process's main thread, and the threads that descend from that from now on.
pub(super) struct Journal(Vec<Buffer>);

/// The kernel's page of counters, and then the records. The mapping keeps its event open.
struct Buffer {
    start: NonNull<perf_event_mmap_page>,
    page: usize,
}

impl Journal {
    pub(super) fn open(pid: u32) -> io::Result<Self> {
        // SAFETY: the call takes no address.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) };
        // An event that threads inherit can be mapped only if it is bound to one CPU.
        let buffers = (0..cpus).map(|cpu| Buffer::map(&open_event(pid, cpu)?));
        let online = buffers.filter(|buffer| !matches!(buffer, Err(Errno::ENODEV)));
        Ok(Self(online.collect::<Result<_, _>>()?))
    }

    /// The records so far, one CPU's at a time.
    pub(super) fn contents(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(Buffer::contents)
    }

    pub(super) fn is_complete(&self) -> bool {
        self.contents().all(|records| records.len() + LONGEST_RECORD < CAPACITY)
    }
}

fn open_event(pid: u32, cpu: libc::c_long) -> Result<OwnedFd, Errno> {
    // SAFETY: the attributes hold only integers.
    let mut event: perf_event_attr = unsafe { std::mem::zeroed() };
    event.size = size_of_val(&event) as u32;
    event.type_ = perf_type_id::PERF_TYPE_SOFTWARE as u32;
    event.config = perf_sw_ids::PERF_COUNT_SW_DUMMY as u64;
    event.clockid = libc::CLOCK_MONOTONIC;
    event.set_use_clockid(1);
    event.set_exclude_kernel(1);
    event.set_inherit(1);
    event.set_inherit_thread(1);
    event.set_task(1);
    event.set_mmap(1);
    event.set_mmap2(1);
    let (no_group, flags) = (-1, libc::c_ulong::from(PERF_FLAG_FD_CLOEXEC));
    // SAFETY: the attributes are valid for their size, and nothing else owns the descriptor.
    unsafe {
        let opened =
            libc::syscall(libc::SYS_perf_event_open, &raw mut event, pid, cpu, no_group, flags);
        Ok(OwnedFd::from_raw_fd(Errno::result(opened)? as i32))
    }
}

impl Buffer {
    fn map(event: &OwnedFd) -> Result<Self, Errno> {
        // SAFETY: the first call takes no address, and the second chooses one that is free.
        unsafe {
            let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
            // The kernel writes over old records only in a mapping that is read-only.
            let (size, access) = (page + CAPACITY, libc::PROT_READ | libc::PROT_WRITE);
            let start =
                libc::mmap(ptr::null_mut(), size, access, libc::MAP_SHARED, event.as_raw_fd(), 0);
            let start = NonNull::new(Errno::result(start)?.cast()).ok_or(Errno::EFAULT)?;
            Ok(Self { start, page })
        }
    }

    fn contents(&self) -> &[u8] {
        // SAFETY: both lie in the mapping. No record is ever given back to the kernel, so it does
        // not write below the head again.
        unsafe {
            let head = AtomicU64::from_ptr(&raw mut (*self.start.as_ptr()).data_head);
            let length = (head.load(Ordering::Acquire) as usize).min(CAPACITY);
            std::slice::from_raw_parts(self.start.as_ptr().cast::<u8>().add(self.page), length)
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: nothing borrows from the mapping any more.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.page + CAPACITY) };
    }
}
