//! Attaches TC programs: by a TCX link, or on a kernel before 6.6 as a netlink filter.

use std::fmt;
use std::fs;
use std::os::unix::fs::MetadataExt;

use aya::programs::tc::{self, NlOptions, SchedClassifierLink, TcAttachOptions};
use aya::programs::{Link as _, LinkOrder, ProgramError, SchedClassifier, TcAttachType, TcError};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::error::{AttachError, Result, cannot};
use super::link::{Link, errno, owned};
use super::plan::Interface;
use super::sys::{self, Watcher};
use super::{TcMode, chain};
use crate::AfterPass;

/// The watcher must know the filter before it exists, so the kernel cannot be left to choose.
const PRIORITY: u16 = u16::from_be_bytes(*b"SY");

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Direction {
    Ingress,
    Egress,
}

/// How a program joins the others on one side of an interface.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) direction: Direction,
    /// How many programs of its own object run before it.
    pub(super) position: usize,
    pub(super) pass: AfterPass,
}

impl Slot {
    /// As a netlink filter.
    pub(super) fn priority(self) -> u16 {
        PRIORITY.saturating_add(self.position.try_into().unwrap_or(u16::MAX))
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl From<Direction> for TcAttachType {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Ingress => Self::Ingress,
            Direction::Egress => Self::Egress,
        }
    }
}

/// All that it takes to remove a netlink filter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FilterId {
    /// The inode of the network namespace.
    namespace: u64,
    /// An index, since an interface can be renamed.
    interface: u32,
    direction: Direction,
    priority: u16,
    /// The program's id, which no other filter has.
    handle: u32,
}

impl FilterId {
    /// Says whether the filter was there.
    pub(super) fn remove(&self) -> Result<bool> {
        if self.namespace != network_namespace()? {
            if !self.may_be_loaded() {
                return Ok(false);
            }
            return Err(AttachError::new(
                format!("a TC filter is in another network namespace, net:[{}]", self.namespace),
                "remove it from there, with `nsenter --net`",
            ));
        }
        let Some(name) = &self.interface_name()? else { return Ok(false) };
        let action = || format!("remove the TC filter from `{name}`");
        let (direction, handle) = (self.direction.into(), self.handle.into());
        let link = SchedClassifierLink::attached(name, direction, self.priority, handle, None);
        match link.map_err(cannot(action()))?.detach() {
            Err(error) if !matches!(errno(&error), Some(Errno::NOENT | Errno::INVAL)) => {
                Err(cannot(action())(error))
            }
            removed => Ok(removed.is_ok()),
        }
    }

    /// Whether its interface or its program is known to be gone.
    pub(super) fn is_gone(&self) -> Result<bool> {
        let is_here = self.namespace == network_namespace()?;
        Ok(is_here && self.interface_name()?.is_none() || !self.may_be_loaded())
    }

    /// A program outlives neither its last filter nor that filter's namespace.
    fn may_be_loaded(&self) -> bool {
        aya::programs::loaded_programs().any(|program| match program {
            Ok(program) => program.id() == self.handle,
            Err(error) => errno(&error) == Some(Errno::PERM),
        })
    }

    fn interface_name(&self) -> Result<Option<String>> {
        let interfaces = sys::interfaces().map_err(cannot("list the interfaces"))?;
        Ok(interfaces.into_iter().find(|(_, index)| *index == self.interface).map(|it| it.0))
    }
}

/// A netlink filter would outlive this process, so another stands by to remove it.
pub(super) struct Filter {
    pub(super) id: FilterId,
    watcher: Option<Watcher>,
}

impl Filter {
    pub(super) fn leave_attached(&mut self) {
        if let Some(watcher) = self.watcher.take() {
            watcher.dismiss();
        }
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        // The watcher may have been killed. If it has not, it tries again.
        if self.watcher.is_some() {
            let _ = self.id.remove();
        }
    }
}

pub(super) fn attach(
    program: &mut SchedClassifier,
    interface: &Interface,
    slot: Slot,
    mode: TcMode,
) -> Result<Link> {
    if slot.pass == AfterPass::Next {
        chain::mark_as_handing_on(program)?;
    }
    if mode == TcMode::Auto {
        let options = TcAttachOptions::TcxOrder(LinkOrder::default());
        match program.attach_with_options(&interface.name, slot.direction.into(), options) {
            // The kernel does not know TCX.
            Err(error) if errno(&error) == Some(Errno::INVAL) => {}
            id => return owned(id.and_then(|id| program.take_link(id)), cannot("make a TCX link")),
        }
    }
    attach_filter(program, interface, slot).map(Link::Filter)
}

fn attach_filter(
    program: &mut SchedClassifier,
    Interface { name, index }: &Interface,
    slot @ Slot { direction, .. }: Slot,
) -> Result<Filter> {
    let refused = |error: ProgramError| {
        let reason = errno(&error).map(std::io::Error::from);
        let reason = reason.map_or_else(|| error.to_string(), |reason| reason.to_string());
        AttachError::new(
            format!("`{name}` refused a TC filter: {reason}"),
            "the kernel needs the modules `sch_ingress` and `cls_bpf`",
        )
    };
    match tc::qdisc_add_clsact(name) {
        Err(TcError::NetlinkError(error))
            if error.raw_os_error() == Some(Errno::EXIST.raw_os_error()) => {}
        added => added.map_err(|error| refused(error.into()))?,
    }
    let handle = program.info().map_err(cannot("identify the program"))?.id();
    let (namespace, priority) = (network_namespace()?, slot.priority());
    let id = FilterId { namespace, interface: *index, direction, priority, handle };
    let watcher = Watcher::start(c"tc-watcher", || drop(id.remove()));
    let filter = Filter { watcher: Some(watcher.map_err(cannot("start a watcher"))?), id };

    let options = NlOptions { priority, handle: handle.into(), classid: None };
    let link =
        program.attach_with_options(name, direction.into(), TcAttachOptions::Netlink(options));
    // It holds no resource, and dropping it would remove the filter.
    std::mem::forget(link.and_then(|link| program.take_link(link)).map_err(refused)?);

    // The older `ingress` qdisc takes an egress filter without complaint, and runs it on ingress.
    let misplaced = FilterId { direction: Direction::Ingress, ..filter.id.clone() };
    if matches!(direction, Direction::Egress) && misplaced.remove()? {
        return Err(AttachError::new(
            format!("`{name}` has an `ingress` qdisc, which has no egress side"),
            format!("remove it, with its filters: `tc qdisc del dev {name} ingress`"),
        ));
    }
    Ok(filter)
}

fn network_namespace() -> Result<u64> {
    let path = "/proc/thread-self/ns/net";
    Ok(fs::metadata(path).map_err(cannot(format!("read `{path}`")))?.ino())
}
