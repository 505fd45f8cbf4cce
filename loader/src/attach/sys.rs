//! The system calls for attaching that neither Aya nor the standard library offers.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io::{self, PipeWriter, Read};
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};

use libc::{c_int, c_long};

fn check(result: impl Into<c_long>) -> io::Result<c_long> {
    let result = result.into();
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// # Safety
///
/// `result` must come straight from a call that makes a descriptor.
unsafe fn descriptor(result: impl Into<c_long>) -> io::Result<OwnedFd> {
    // SAFETY: nothing else owns a descriptor that was just made.
    check(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as c_int) })
}

pub(super) fn is_root() -> bool {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::geteuid() == 0 }
}

pub(super) fn is_bpffs(path: &Path) -> bool {
    const BPF_FS_MAGIC: u32 = 0xcafe_4a11;
    let Ok(path) = CString::new(path.as_os_str().as_bytes()) else { return false };
    // SAFETY: the path is terminated, and zeros are a valid `statfs`.
    unsafe {
        let mut facts: libc::statfs = zeroed();
        libc::statfs(path.as_ptr(), &mut facts) == 0 && facts.f_type as u32 == BPF_FS_MAGIC
    }
}

/// The names and indexes of this network namespace's interfaces.
pub(super) fn interfaces() -> io::Result<Vec<(String, u32)>> {
    // SAFETY: the list ends with a zero index, its names are terminated, and it is freed last.
    unsafe {
        let list = libc::if_nameindex();
        if list.is_null() {
            return Err(io::Error::last_os_error());
        }
        let entries = (0..).map(|at| &*list.add(at)).take_while(|entry| entry.if_index != 0);
        let name = |name| CStr::from_ptr(name).to_string_lossy().into_owned();
        let found = entries.map(|entry| (name(entry.if_name), entry.if_index)).collect();
        libc::if_freenameindex(list);
        Ok(found)
    }
}

/// Knows an interface's alternative names too.
pub(super) fn interface_index(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    // SAFETY: the name is terminated.
    Some(unsafe { libc::if_nametoindex(name.as_ptr()) }).filter(|&index| index != 0)
}

/// Whether an interface's packets start with an Ethernet header. sysfs could answer for another
/// network namespace.
pub(super) fn is_ethernet(index: u32) -> io::Result<bool> {
    let socket = UnixDatagram::unbound()?;
    // SAFETY: zeros are a valid request, its name has room for any, and the call fills the address.
    unsafe {
        let mut request: libc::ifreq = zeroed();
        if libc::if_indextoname(index, request.ifr_name.as_mut_ptr()).is_null() {
            return Err(io::Error::last_os_error());
        }
        check(libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFHWADDR as _, &mut request))?;
        let hardware = request.ifr_ifru.ifru_hwaddr.sa_family;
        Ok(matches!(hardware, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK))
    }
}

/// It receives nothing until it is bound.
pub(super) fn packet_socket() -> io::Result<OwnedFd> {
    // SAFETY: the call makes a descriptor.
    unsafe { descriptor(libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0)) }
}

pub(super) fn bind_to_interface(socket: BorrowedFd<'_>, index: u32) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index as c_int,
        // SAFETY: zeros are a valid address.
        ..unsafe { zeroed() }
    };
    let size = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the address is valid for its size.
    check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) }).map(drop)
}

/// Returns once every program that was running has finished. Detaching does not always wait.
pub(super) fn await_running_programs() {
    const MEMBARRIER_CMD_GLOBAL: c_int = 1;
    // SAFETY: the call takes no address. It waits for an RCU grace period.
    if unsafe { libc::syscall(libc::SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0) } != 0 {
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// What [`poll`] waits for.
#[derive(Clone, Copy)]
pub(super) enum Awaited<'a> {
    Readable(BorrowedFd<'a>),
    /// Its other end is gone.
    Closed(BorrowedFd<'a>),
}

/// Gives the position of the first that has happened, or nothing at the deadline.
pub(super) fn poll(
    awaited: &[Awaited<'_>],
    deadline: Option<Instant>,
) -> io::Result<Option<usize>> {
    let entry = |awaited: &Awaited<'_>| match awaited {
        Awaited::Readable(fd) => {
            libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 }
        }
        Awaited::Closed(fd) => libc::pollfd { fd: fd.as_raw_fd(), events: 0, revents: 0 },
    };
    let mut entries: Vec<_> = awaited.iter().map(entry).collect();
    loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let milliseconds =
            |left: Duration| c_int::try_from(left.as_micros().div_ceil(1000)).unwrap_or(c_int::MAX);
        let timeout = left.map_or(-1, milliseconds);
        // SAFETY: the entries are valid for their number.
        match check(unsafe { libc::poll(entries.as_mut_ptr(), entries.len() as _, timeout) }) {
            Ok(0) if timeout == 0 => return Ok(None),
            Ok(0) => {}
            Ok(_) => return Ok(entries.iter().position(|entry| entry.revents != 0)),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// While it lives, the signals that ask a process to end make it readable instead. It covers the
/// thread that made it, and those that the thread goes on to start.
pub(super) struct EndSignals {
    set: libc::sigset_t,
    fd: OwnedFd,
}

impl EndSignals {
    pub(super) fn catch() -> io::Result<Self> {
        // SAFETY: zeros are valid for both structures, and each call gets valid addresses.
        unsafe {
            let (mut set, mut hang_up): (libc::sigset_t, libc::sigaction) = (zeroed(), zeroed());
            libc::sigemptyset(&mut set);
            libc::sigaddset(&mut set, libc::SIGINT);
            libc::sigaddset(&mut set, libc::SIGTERM);
            // A blocked signal is queued even if it is ignored, which would defeat `nohup`.
            libc::sigaction(libc::SIGHUP, null(), &mut hang_up);
            if hang_up.sa_sigaction != libc::SIG_IGN {
                libc::sigaddset(&mut set, libc::SIGHUP);
            }
            let fd = descriptor(libc::signalfd(-1, &set, libc::SFD_CLOEXEC | libc::SFD_NONBLOCK))?;
            libc::pthread_sigmask(libc::SIG_BLOCK, &set, null_mut());
            Ok(Self { set, fd })
        }
    }

    /// Forgets the signals that have come, and lets later ones reach the calling thread.
    pub(super) fn release(&self) {
        let mut record = [0u8; size_of::<libc::signalfd_siginfo>()];
        // SAFETY: the record is valid for its size, and the set was filled in.
        unsafe {
            while libc::read(self.fd.as_raw_fd(), record.as_mut_ptr().cast(), record.len()) > 0 {}
            libc::pthread_sigmask(libc::SIG_UNBLOCK, &self.set, null_mut());
        }
    }
}

impl AsFd for EndSignals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Drop for EndSignals {
    fn drop(&mut self) {
        self.release();
    }
}

/// The descriptor becomes readable when the process ends.
pub(super) fn open_process(pid: u32) -> io::Result<OwnedFd> {
    // SAFETY: the call makes a descriptor.
    unsafe { descriptor(libc::syscall(libc::SYS_pidfd_open, pid, 0)) }
}

/// `pid` must be a child that has not been waited for.
pub(super) fn ask_to_end(pid: u32) {
    // SAFETY: the call takes no address.
    unsafe { libc::kill(pid as libc::pid_t, libc::SIGTERM) };
}

/// Makes the command stop before its first instruction, and die with the calling thread.
pub(super) fn hold_at_start(command: &mut Command) {
    let parent = std::process::id() as libc::pid_t;
    let hold = move || {
        // SAFETY: none of the calls takes an address.
        unsafe {
            check(libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL))?;
            // Zero is a parent outside the child's PID namespace.
            if ![parent, 0].contains(&libc::getppid()) {
                libc::_exit(1);
            }
            check(libc::ptrace(libc::PTRACE_TRACEME, 0, 0usize, 0usize)).map(drop)
        }
    };
    // SAFETY: the closure only makes system calls.
    unsafe { command.pre_exec(hold) };
}

/// Waits until a command that [`hold_at_start`] prepared has stopped.
pub(super) fn await_held(pid: u32) -> io::Result<()> {
    // SAFETY: zeros are a valid `siginfo_t`, and `ptrace` takes no address here.
    unsafe {
        let mut facts = zeroed();
        let changes = libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT;
        check(libc::waitid(libc::P_PID, pid, &mut facts, changes))?;
        // Starting a set-user-ID program cancels the parent-death signal.
        let options = libc::PTRACE_O_EXITKILL as usize;
        check(libc::ptrace(libc::PTRACE_SETOPTIONS, pid, 0usize, options)).map(drop)
    }
}

pub(super) fn let_run(pid: u32) -> io::Result<()> {
    // SAFETY: the call takes no address.
    check(unsafe { libc::ptrace(libc::PTRACE_DETACH, pid, 0usize, 0usize) }).map(drop)
}

/// A process that cleans up after this one, however this one ends. Dropping it has it clean up
/// at once, and waits for that.
pub(super) struct Watcher {
    pid: libc::pid_t,
    /// Only its closing matters.
    lifeline: Option<PipeWriter>,
}

impl Watcher {
    /// `clean_up` runs in a fork with no descriptors, so it must take no lock but the allocator's.
    pub(super) fn start(name: &CStr, clean_up: impl FnOnce()) -> io::Result<Self> {
        let (mut reader, writer) = io::pipe()?;
        // SAFETY: the child never returns, so nothing there uses the descriptors that it closes.
        unsafe {
            let pid = check(libc::fork())? as libc::pid_t;
            if pid == 0 {
                let mut all = zeroed();
                libc::sigfillset(&mut all);
                libc::sigprocmask(libc::SIG_BLOCK, &all, null_mut());
                libc::prctl(libc::PR_SET_NAME, name.as_ptr());
                // Copies of the parent's descriptors would keep its links and pipes open.
                drop(writer);
                let kept = reader.as_raw_fd() as u32;
                libc::syscall(libc::SYS_close_range, 0, kept.saturating_sub(1), 0);
                libc::syscall(libc::SYS_close_range, kept + 1, u32::MAX, 0);
                let _ = reader.read_to_end(&mut Vec::new());
                let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(clean_up));
                libc::_exit(0);
            }
            let watcher = Self { pid, lifeline: Some(writer) };
            // In a group of its own, it survives a signal to the whole job.
            check(libc::setpgid(pid, pid))?;
            Ok(watcher)
        }
    }

    /// Ends it with nothing cleaned up.
    pub(super) fn dismiss(self) {
        // SAFETY: the call takes no address, and the child has not been waited for.
        unsafe { libc::kill(self.pid, libc::SIGKILL) };
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.lifeline = None;
        // SAFETY: a null status is allowed.
        unsafe { libc::waitpid(self.pid, null_mut(), 0) };
    }
}
