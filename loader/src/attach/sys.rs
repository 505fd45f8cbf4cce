//! The system calls for attaching that neither Aya nor the standard library offers.
//!
//! They go through `rustix`, or through `nix` where they need the C library, as signals and `fork`
//! do. `libc` is for the few that neither covers.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::io::{self, PipeWriter, Read};
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::net::if_::{if_nameindex, if_nametoindex};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
use nix::sys::{prctl, ptrace};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid, setpgid};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType};
use rustix::process::{PidfdFlags, pidfd_open};
use rustix::thread::{MembarrierCommand, membarrier};

pub(super) fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub(super) fn is_bpffs(path: &Path) -> bool {
    const BPF_FS_MAGIC: u32 = 0xcafe_4a11;
    rustix::fs::statfs(path).is_ok_and(|facts| facts.f_type as u32 == BPF_FS_MAGIC)
}

/// The names and indexes of this network namespace's interfaces.
pub(super) fn interfaces() -> io::Result<Vec<(String, u32)>> {
    let list = if_nameindex()?;
    Ok(list.iter().map(|it| (it.name().to_string_lossy().into_owned(), it.index())).collect())
}

/// Knows an interface's alternative names too.
pub(super) fn interface_index(name: &str) -> Option<u32> {
    if_nametoindex(name).ok()
}

/// Whether an interface's packets start with an Ethernet header. sysfs could answer for another
/// network namespace.
pub(super) fn is_ethernet(index: u32) -> io::Result<bool> {
    let mut links =
        nix::ifaddrs::getifaddrs()?.filter_map(|it| it.address?.as_link_addr().copied());
    Ok(links.any(|link| {
        link.ifindex() == index as usize
            && matches!(link.hatype(), libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK)
    }))
}

/// It receives nothing until it is bound.
pub(super) fn packet_socket() -> io::Result<OwnedFd> {
    Ok(rustix::net::socket_with(
        AddressFamily::PACKET,
        SocketType::RAW,
        SocketFlags::CLOEXEC,
        None,
    )?)
}

pub(super) fn bind_to_interface(socket: BorrowedFd<'_>, index: u32) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: index as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let size = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the address is valid for its size.
    let result = unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) };
    Ok(nix::errno::Errno::result(result).map(drop)?)
}

/// Returns once every program that was running has finished. Detaching does not always wait.
pub(super) fn await_running_programs() {
    // This waits for an RCU grace period.
    if membarrier(MembarrierCommand::Global).is_err() {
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
    let entries = awaited.iter().map(|awaited| match *awaited {
        Awaited::Readable(fd) => PollFd::from_borrowed_fd(fd, PollFlags::IN),
        Awaited::Closed(fd) => PollFd::from_borrowed_fd(fd, PollFlags::empty()),
    });
    let mut entries: Vec<_> = entries.collect();
    loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        // A time too long to express never comes.
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        match rustix::event::poll(&mut entries, timeout.as_ref()) {
            Ok(_) => return Ok(entries.iter().position(|entry| !entry.revents().is_empty())),
            Err(Errno::INTR) => {}
            Err(errno) => return Err(errno.into()),
        }
    }
}

/// While it lives, the signals that ask a process to end make it readable instead. It covers the
/// thread that made it, and those that the thread goes on to start.
pub(super) struct EndSignals {
    set: SigSet,
    fd: SignalFd,
}

impl EndSignals {
    pub(super) fn catch() -> io::Result<Self> {
        let mut set = Signal::SIGINT | Signal::SIGTERM;
        // A blocked signal is queued even if it is ignored, which would defeat `nohup`.
        if !is_ignored(Signal::SIGHUP) {
            set.add(Signal::SIGHUP);
        }
        let fd = SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        set.thread_block()?;
        Ok(Self { set, fd })
    }

    /// Forgets the signals that have come, and lets later ones reach the calling thread.
    pub(super) fn release(&self) {
        while let Ok(Some(_)) = self.fd.read_signal() {}
        let _ = self.set.thread_unblock();
    }
}

fn is_ignored(signal: Signal) -> bool {
    // SAFETY: zeros are a valid action, and with no new action the call only writes the old one.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        libc::sigaction(signal as c_int, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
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
pub(super) fn open_process(pid: u32) -> Result<OwnedFd, Errno> {
    let pid = pid.try_into().ok().and_then(rustix::process::Pid::from_raw);
    pidfd_open(pid.ok_or(Errno::INVAL)?, PidfdFlags::empty())
}

fn pid_of(child: &Child) -> Pid {
    Pid::from_raw(child.id().cast_signed())
}

/// The child must not have been waited for.
pub(super) fn ask_to_end(child: &Child) {
    let _ = kill(pid_of(child), Signal::SIGTERM);
}

/// Makes the command stop before its first instruction, and die with the calling thread.
pub(super) fn hold_at_start(command: &mut Command) {
    let parent = getpid();
    let hold = move || {
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        // Zero is a parent outside the child's PID namespace.
        if ![parent, Pid::from_raw(0)].contains(&getppid()) {
            exit_at_once(1);
        }
        Ok(ptrace::traceme()?)
    };
    // SAFETY: the closure only makes system calls.
    unsafe { command.pre_exec(hold) };
}

/// A fork must not run the exit handlers, or flush the buffers, that it copied.
fn exit_at_once(status: c_int) -> ! {
    // SAFETY: the call takes no address.
    unsafe { libc::_exit(status) }
}

/// Waits until a command that [`hold_at_start`] prepared has stopped.
pub(super) fn await_held(child: &Child) -> io::Result<()> {
    let changes = WaitPidFlag::WSTOPPED | WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT;
    waitid(Id::Pid(pid_of(child)), changes)?;
    // Starting a set-user-ID program cancels the parent-death signal.
    Ok(ptrace::setoptions(pid_of(child), ptrace::Options::PTRACE_O_EXITKILL)?)
}

pub(super) fn let_run(child: &Child) -> io::Result<()> {
    Ok(ptrace::detach(pid_of(child), None)?)
}

/// A process that cleans up after this one, however this one ends. Dropping it has it clean up
/// at once, and waits for that.
pub(super) struct Watcher {
    pid: Pid,
    /// Only its closing matters.
    lifeline: Option<PipeWriter>,
}

impl Watcher {
    /// `clean_up` runs in a fork with no descriptors, so it must take no lock but the allocator's.
    pub(super) fn start(name: &CStr, clean_up: impl FnOnce()) -> io::Result<Self> {
        let (mut reader, writer) = io::pipe()?;
        // SAFETY: the child takes no lock but the allocator's, which the C library resets.
        let ForkResult::Parent { child: pid } = (unsafe { fork() })? else {
            let _ = SigSet::all().thread_block();
            let _ = prctl::set_name(name);
            // Copies of the parent's descriptors would keep its links and pipes open.
            drop(writer);
            let kept = reader.as_raw_fd() as u32;
            // SAFETY: the child never returns, so nothing uses the descriptors that it closes.
            unsafe {
                libc::syscall(libc::SYS_close_range, 0, kept.saturating_sub(1), 0);
                libc::syscall(libc::SYS_close_range, kept + 1, u32::MAX, 0);
            }
            let _ = reader.read_to_end(&mut Vec::new());
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(clean_up));
            exit_at_once(0);
        };
        let watcher = Self { pid, lifeline: Some(writer) };
        // In a group of its own, it survives a signal to the whole job.
        setpgid(pid, pid)?;
        Ok(watcher)
    }

    /// Ends it with nothing cleaned up.
    pub(super) fn dismiss(self) {
        let _ = kill(self.pid, Signal::SIGKILL);
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.lifeline = None;
        let _ = waitpid(self.pid, None);
    }
}
