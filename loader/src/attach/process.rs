//! The one process that tracing is limited to.

use std::fs;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::error::{AttachError, Result, cannot};
use super::namespace::PidNamespace;
use super::procfs;
use super::sys::{self, Awaited};
use crate::Object;

/// How long a command has to end by itself, once asked to.
const GRACE: Duration = Duration::from_secs(1);

/// A process to trace. If it was started here, dropping it ends it.
pub struct Process {
    pid: u32,
    handle: OwnedFd,
    /// Under `/proc`, which may number processes as another PID namespace does.
    folder: PathBuf,
    /// The id in the namespace that the process lives in.
    innermost_pid: u32,
    child: Option<OwnChild>,
}

struct OwnChild(Child);

impl Drop for OwnChild {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    pub fn find(pid: u32) -> Result<Self> {
        let handle = sys::open_process(pid).map_err(|errno| match errno {
            Errno::SRCH | Errno::INVAL | Errno::NOENT => no_process(pid),
            _ => cannot(format!("open process {pid}"))(std::io::Error::from(errno)),
        })?;
        let facts = fs::read_to_string(format!("/proc/self/fdinfo/{}", handle.as_raw_fd()));
        let facts = facts.map_err(|error| {
            AttachError::new(
                format!("cannot look process {pid} up in `/proc`: {error}"),
                "mount it: `mount -t proc proc /proc`",
            )
        })?;
        let last_number = |label| {
            let line = facts.lines().find_map(|line| line.strip_prefix(label))?;
            line.split_whitespace().next_back()?.parse::<u32>().ok()
        };
        let listed_pid = last_number("Pid:").ok_or_else(|| no_process(pid))?;
        let innermost_pid = last_number("NSpid:").unwrap_or(listed_pid);
        let folder = format!("/proc/{listed_pid}").into();
        Ok(Self { pid, handle, folder, innermost_pid, child: None })
    }

    /// Starts a command, and holds it before its first instruction until it is watched, which
    /// this same thread must do.
    pub fn start(mut command: Command) -> Result<Self> {
        let name = command.get_program().display().to_string();
        sys::hold_at_start(&mut command);
        let child = command.spawn().map(OwnChild).map_err(|error| {
            let cure = match Errno::from_io_error(&error) {
                Some(Errno::PERM | Errno::NOSYS) => {
                    "holding it needs `ptrace`; start it yourself and pass `--pid`"
                }
                _ => "name an executable file, by its path or as found in `PATH`",
            };
            AttachError::new(format!("cannot run `{name}`: {error}"), cure)
        })?;
        sys::await_held(&child.0).map_err(cannot(format!("hold `{name}` at its start")))?;
        let found = Self::find(child.0.id())?;
        Ok(Self { child: Some(child), ..found })
    }

    pub fn pid(&self) -> u32 {
        self.pid
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Where `/proc` shows the process's root and its executable.
    pub(super) fn live_folder(&self) -> PathBuf {
        procfs::live_thread(&self.folder)
    }

    pub(super) fn has_lost_main_thread(&self) -> bool {
        self.live_folder() != self.folder
    }

    /// The id of a thread that is still running, if `/proc` numbers threads as the loader does.
    pub(super) fn live_thread_id(&self) -> u32 {
        let id = |folder: &Path| folder.file_name()?.to_str()?.parse().ok();
        id(&self.live_folder()).filter(|_| id(&self.folder) == Some(self.pid)).unwrap_or(self.pid)
    }

    /// Whether it was started here, and so has run nothing while programs are being attached.
    pub(super) fn is_held(&self) -> bool {
        self.child.is_some()
    }

    /// Readable once the process has ended.
    pub(super) fn handle(&self) -> BorrowedFd<'_> {
        self.handle.as_fd()
    }

    /// The three words by which an object's programs recognise the process. They do so most quickly
    /// by the first namespace's id, which only a loader in that namespace can know.
    pub(super) fn identity(&self, object: &Object) -> Result<Vec<u8>> {
        if object.filters_by_first_ids() && PidNamespace::is_own_the_first() {
            return Ok([self.pid.into(), 0, 0].map(u64::to_le_bytes).concat());
        }
        Ok([u64::from(self.innermost_pid).to_le_bytes().into(), self.namespace()?.words()].concat())
    }

    pub(super) fn namespace(&self) -> Result<PidNamespace> {
        PidNamespace::of(&self.folder).map_err(cannot(format!("examine process {}", self.pid)))
    }

    pub(super) fn let_run(&self) -> Result<()> {
        match &self.child {
            Some(child) => sys::let_run(&child.0).map_err(cannot("let the command run")),
            None => Ok(()),
        }
    }

    /// Ends a process that was started here, and says how it ended. Any other is left alone.
    pub(super) fn finish(mut self) -> Result<Option<ExitStatus>> {
        let Some(mut child) = self.child.take() else { return Ok(None) };
        sys::ask_to_end(&child.0);
        let ended = sys::poll(&[Awaited::Readable(self.handle())], Some(Instant::now() + GRACE));
        if !matches!(ended, Ok(Some(_))) {
            child.0.kill().map_err(cannot("end the command"))?;
        }
        child.0.wait().map(Some).map_err(cannot("wait for the command"))
    }
}

fn no_process(pid: u32) -> AttachError {
    AttachError::new(
        format!("there is no process {pid}"),
        "give `--pid` a running process's id, not a thread's, as `ps` shows it here",
    )
}
