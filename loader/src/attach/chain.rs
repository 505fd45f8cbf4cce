//! Finds the TC programs and filters that would hide packets from one another.
//!
//! On each side of an interface the kernel runs the TCX programs in the order of their coming, and
//! then the netlink filters by priority. The first that accepts a packet ends that *chain*.

use std::io;
use std::os::fd::AsFd;

use aya::maps::MapInfo;
use aya::programs::{ProgramInfo, SchedClassifier};
use rustix::io::Errno;

use super::error::{Result, cannot, listing, os_error, reason};
use super::netlink::{self, Attributes, Scope};
use super::plan::Interface;
use super::tc::{Direction, Slot};
use super::{TcMode, Warning};
use crate::{AfterPass, kernel};

/// The name of a map that marks a program which never accepts. Nothing else shows that to a later
/// loader.
const HANDS_ON: &str = "sysr_pass_next";

/// `struct tcmsg`
const FILTER_SIZE: usize = 20;
const TCA_CHAIN: u16 = 11;
const TCA_BPF_ID: u16 = 11;

/// Something that is in a chain already.
struct Member {
    description: String,
    /// A TCX program has none.
    priority: Option<u16>,
    hands_on: bool,
}

pub(super) fn mark_as_handing_on(program: &SchedClassifier) -> Result<()> {
    let descriptor = program.fd().map_err(cannot("identify the program"))?;
    kernel::label_program(descriptor.as_fd(), HANDS_ON).map_err(cannot("mark the program"))
}

/// What is wrong with putting the program `name` into that chain.
pub(super) fn warnings(
    name: &str,
    interface: &Interface,
    slot @ Slot { direction, pass, .. }: Slot,
    mode: TcMode,
) -> Vec<Warning> {
    let place = format!("the {direction} of `{}`", interface.name);
    let (has_tcx, members) = match members(interface, direction) {
        Ok(found) => found,
        Err(error) => {
            let cause = format!("cannot tell what else is on {place}: {error}");
            return vec![Warning::new(cause, "run as root, or look with `bpftool net`")];
        }
    };
    // Of two filters with one priority, the later runs first.
    let own = (mode == TcMode::Netlink || !has_tcx).then_some(slot.priority());
    let (earlier, later): (Vec<_>, Vec<_>) =
        members.iter().partition(|member| member.priority.is_none() || member.priority < own);
    let hiding: Vec<_> = earlier.into_iter().filter(|member| !member.hands_on).collect();
    let named = |members: &[&Member]| listing(members.iter().map(|member| &member.description));

    let mut warnings = Vec::new();
    if !hiding.is_empty() {
        warnings.push(Warning::new(
            format!(
                "on {place}, `{name}` will not see packets that are accepted by {}",
                named(&hiding)
            ),
            "attach this program first, or have the others hand packets on, as `pass = Next` does",
        ));
    }
    if pass == AfterPass::Accept && !later.is_empty() {
        warnings.push(Warning::new(
            format!(
                "on {place}, `{name}` will hide the packets that it passes from {}",
                named(&later)
            ),
            "write `pass = Next` in its `@tc` attribute",
        ));
    }
    warnings
}

/// With whether the kernel has TCX.
fn members(interface: &Interface, direction: Direction) -> io::Result<(bool, Vec<Member>)> {
    let programs = match SchedClassifier::query_tcx(&interface.name, direction.into()) {
        Ok((_, programs)) => Some(programs),
        Err(error) if os_error(&error).and_then(Errno::from_io_error) == Some(Errno::INVAL) => None,
        Err(error) => return Err(io::Error::other(reason(&error))),
    };
    let linked = programs.iter().flatten().map(|program| Member {
        description: format!(
            "the program `{}` (id {})",
            String::from_utf8_lossy(program.name()),
            program.id()
        ),
        priority: None,
        hands_on: hands_on(program),
    });
    Ok((programs.is_some(), linked.chain(filters(interface, direction)?).collect()))
}

fn hands_on(program: &ProgramInfo) -> bool {
    let mut maps = program.map_ids().into_iter().flatten().flatten();
    maps.any(|id| MapInfo::from_id(id).is_ok_and(|map| map.name() == HANDS_ON.as_bytes()))
}

fn filters(interface: &Interface, direction: Direction) -> io::Result<Vec<Member>> {
    // The two sides of the `clsact` qdisc.
    let parent = match direction {
        Direction::Ingress => 0xffff_fff2,
        Direction::Egress if has_only_ingress(interface)? => return Ok(Vec::new()),
        Direction::Egress => 0xffff_fff3,
    };
    let question = netlink::structure([0, interface.index, 0, parent, 0]);
    let answers = netlink::ask(libc::RTM_GETTFILTER, Scope::All, &question)?;
    let mut filters: Vec<_> = answers.iter().filter_map(|answer| filter(answer)).collect();
    // A `u32` filter comes as its tables and its keys.
    filters
        .dedup_by(|next, one| next.description == one.description && next.hands_on == one.hands_on);
    Ok(filters)
}

/// The older `ingress` qdisc lists its filters for either side.
fn has_only_ingress(interface: &Interface) -> io::Result<bool> {
    let qdiscs = netlink::ask(libc::RTM_GETQDISC, Scope::All, &[0; FILTER_SIZE])?;
    Ok(qdiscs.iter().any(|qdisc| {
        let kind = Attributes::after(FILTER_SIZE, qdisc).text(libc::TCA_KIND);
        netlink::word(qdisc, 4) == Some(interface.index) && kind.as_deref() == Some("ingress")
    }))
}

fn filter(answer: &[u8]) -> Option<Member> {
    let (handle, priority) = (netlink::word(answer, 8)?, (netlink::word(answer, 16)? >> 16) as u16);
    let attributes = Attributes::after(FILTER_SIZE, answer);
    // Each priority has a heading with no handle, and only a jump leads out of chain 0.
    if handle == 0 || attributes.number(TCA_CHAIN).unwrap_or(0) != 0 {
        return None;
    }
    let kind = attributes.text(libc::TCA_KIND)?;
    let options = attributes.nested(libc::TCA_OPTIONS).filter(|_| kind == "bpf");
    let program = options.and_then(|options| options.number(TCA_BPF_ID)).and_then(|id| {
        aya::programs::loaded_programs().flatten().find(|program| program.id() == id)
    });
    Some(Member {
        description: format!("the `{kind}` filter with priority {priority}"),
        priority: Some(priority),
        hands_on: program.is_some_and(|program| hands_on(&program)),
    })
}
