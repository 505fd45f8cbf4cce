//! Loads one program and puts it on one hook, and explains the kernel's refusals.

use std::num::NonZeroU32;
use std::os::fd::{AsFd, OwnedFd};

use aya::Ebpf;
use aya::programs::links::FdLink;
use aya::programs::uprobe::UProbeScope;
use aya::programs::{Program, ProgramError, SocketFilter, TcError, Xdp};
use rustix::io::Errno;

use super::error::{AttachError, GAIN_PRIVILEGES, Result, cannot, os_error, reason};
use super::plan::{Interface, Site, Step};
use super::process::Process;
use super::uprobe::{Breakpoint, Reach};
use super::{Options, XdpMode, symbols, sys, tc};
use crate::Error;
use crate::kernel::load_program;

/// The kernel's own `ENOTSUPP`, which leaks out of `bpf(2)`.
const NOT_SUPPORTED: Errno = Errno::from_raw_os_error(524);

/// Dropping it detaches the program, and so does the end of this process.
pub(super) enum Link {
    Descriptor(FdLink),
    Socket { _socket: OwnedFd },
    Filter(tc::Filter),
}

/// A program that has several steps is loaded by the first.
pub(super) fn load(ebpf: &mut Ebpf, step: &Step) -> Result<()> {
    if ebpf.program(&step.program.symbol).is_some_and(|program| program.fd().is_ok()) {
        return Ok(());
    }
    load_program(ebpf, &step.program).map(drop).map_err(|error| match (&step.site, &error) {
        (Site::Trampoline(name), Error::Unloadable(_)) => symbols::undescribed_function(name),
        (Site::Trampoline(_), Error::Refused { errno, .. })
            if Errno::from_io_error(errno) == Some(Errno::PERM) =>
        {
            no_trampolines(errno)
        }
        // The kernel gives up on a type of program that it does not know before it verifies.
        (_, Error::Refused { errno, log, .. })
            if Errno::from_io_error(errno) == Some(Errno::INVAL)
                && log.trim().is_empty()
                && !step.program.takes_packet() =>
        {
            AttachError::new(
                format!("this kernel has no {} programs", step.attachment.hook),
                "use a kernel built with CONFIG_BPF_EVENTS",
            )
        }
        _ => error.into(),
    })
}

/// Looks for the targets that otherwise only attaching would find missing.
pub(super) fn check(site: &Site) -> Result<()> {
    match site {
        Site::Kprobe(name) => symbols::require_function(name),
        Site::RawTracepoint(name) => symbols::require_raw_tracepoint(name),
        _ => Ok(()),
    }
}

pub(super) fn attach(
    ebpf: &mut Ebpf,
    step: &Step,
    options: &Options,
    process: Option<&Process>,
) -> Result<Link> {
    macro_rules! link {
        ($program:ident, $($argument:expr),*) => {
            owned(
                $program.attach($($argument),*).and_then(|id| $program.take_link(id)),
                |error| explain(step, error),
            )
        };
    }
    let program = ebpf.program_mut(&step.program.symbol);
    match (program.ok_or_else(|| AttachError::plain("its code is missing"))?, &step.site) {
        (Program::Xdp(program), Site::Xdp(on)) => attach_xdp(program, on, options.xdp_mode),
        (Program::SchedClassifier(program), Site::Tc(on, slot)) => {
            tc::attach(program, on, *slot, options.tc_mode)
        }
        (Program::SocketFilter(program), Site::Socket(on)) => attach_socket(program, on),
        (Program::KProbe(program), Site::Kprobe(name)) => link!(program, name, 0),
        (Program::FEntry(program), _) => link!(program,),
        (Program::FExit(program), _) => link!(program,),
        (Program::RawTracePoint(program), Site::RawTracepoint(name)) => link!(program, name),
        (Program::TracePoint(program), Site::Tracepoint { category, name }) => {
            link!(program, category, name)
        }
        (Program::UProbe(program), Site::Uprobe(Breakpoint { binary, offset, reach, .. })) => {
            let process = process.filter(|_| *reach == Reach::TracedProcess);
            let pid = process.and_then(|process| NonZeroU32::new(process.pid()));
            let scope = pid.map_or(UProbeScope::AllProcesses, UProbeScope::OneProcess);
            link!(program, *offset, &binary.path, scope)
        }
        _ => Err(AttachError::plain("its code is for another hook")),
    }
}

/// Aya falls back on ways of attaching that can outlive the process. Such a link is dropped.
pub(super) fn owned(
    link: std::result::Result<impl TryInto<FdLink>, ProgramError>,
    explain: impl FnOnce(ProgramError) -> AttachError,
) -> Result<Link> {
    link.map_err(explain)?.try_into().map(Link::Descriptor).map_err(|_| {
        AttachError::new("this kernel has no links for that hook", "use Linux 6.1 or later")
    })
}

fn attach_xdp(program: &mut Xdp, on: &Interface, mode: XdpMode) -> Result<Link> {
    let mode = match mode {
        XdpMode::Auto => aya::programs::XdpMode::Default,
        XdpMode::Native => aya::programs::XdpMode::Driver,
        XdpMode::Generic => aya::programs::XdpMode::Skb,
    };
    let link = program.attach_to_if_index(on.index, mode).and_then(|id| program.take_link(id));
    let name = &on.name;
    owned(link, |error| match errno(&error) {
        Some(Errno::BUSY | Errno::EXIST) => AttachError::new(
            format!("`{name}` already has an XDP program"),
            format!("end its loader, or see `sysr-load list` and `ip link show {name}`"),
        ),
        _ => AttachError::new(
            cannot(format!("put XDP on `{name}`"))(error).cause,
            "if its driver lacks XDP or its MTU is too large, pass `--xdp-mode generic`",
        ),
    })
}

/// Nothing reads the socket. Its filter runs whether or not its queue is full.
fn attach_socket(program: &SocketFilter, on: &Interface) -> Result<Link> {
    let socket = sys::packet_socket().map_err(|error| {
        let cure = match Errno::from_io_error(&error) {
            Some(Errno::AFNOSUPPORT) => "use a kernel built with CONFIG_PACKET",
            _ => "run as root, or with CAP_NET_RAW",
        };
        AttachError::new(format!("cannot open a packet socket: {error}"), cure)
    })?;
    program.attach(&socket).map_err(cannot("filter a packet socket"))?;
    sys::bind_to_interface(socket.as_fd(), on.index)
        .map_err(cannot(format!("listen on `{}`", on.name)))?;
    Ok(Link::Socket { _socket: socket })
}

fn explain(step: &Step, error: ProgramError) -> AttachError {
    if let Err(missing) = check(&step.site) {
        return missing;
    }
    let cure = match (&step.site, errno(&error)) {
        (
            Site::Trampoline(_),
            Some(Errno::PERM | Errno::BUSY | Errno::OPNOTSUPP | NOT_SUPPORTED),
        ) => {
            return no_trampolines(reason(&error));
        }
        (_, Some(Errno::PERM | Errno::ACCESS)) if !sys::is_root() => GAIN_PRIVILEGES,
        (_, Some(Errno::PERM | Errno::ACCESS)) => {
            "it needs CAP_PERFMON or CAP_SYS_ADMIN, and a kernel that is not locked down"
        }
        (_, Some(Errno::SRCH)) => "the traced process has ended",
        (_, Some(Errno::MFILE)) => "raise the limit on open files, with `ulimit -n`",
        (Site::RawTracepoint(_), Some(Errno::INVAL)) => {
            "the program reads an argument that this tracepoint does not have"
        }
        (Site::Kprobe(_), Some(Errno::ADDRNOTAVAIL)) => {
            "several functions have that name: probe a caller instead"
        }
        (Site::Kprobe(_) | Site::Trampoline(_), _) => {
            "some functions cannot be probed: choose one in tracefs's `available_filter_functions`"
        }
        (Site::Uprobe(_), _) => "the kernel cannot probe every instruction: try another function",
        _ => "try a raw tracepoint instead",
    };
    AttachError::new(cannot(format!("hook `{}`", step.attachment.target))(error).cause, cure)
}

fn no_trampolines(reason: impl std::fmt::Display) -> AttachError {
    AttachError::new(
        format!("this kernel refuses fentry and fexit programs: {reason}"),
        "use a kprobe or a tracepoint, or a kernel that has and allows function tracing",
    )
}

pub(super) fn errno(error: &ProgramError) -> Option<Errno> {
    match error {
        ProgramError::NetlinkError(error) | ProgramError::TcError(TcError::NetlinkError(error)) => {
            error.raw_os_error().map(Errno::from_raw_os_error)
        }
        _ => Errno::from_io_error(os_error(error)?),
    }
}
