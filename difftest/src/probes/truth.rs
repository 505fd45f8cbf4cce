//! What is true of the traced child, from sources other than BPF, and what cannot be known of it.

use super::scenery::{self, Placement, Task};
use crate::summary::Gap;
use sysr_frontend::core::{AddressSpace, COMMAND_SIZE, HookKind, Query};
use sysr_interp::Statistics;
use sysr_kernel::world::{FieldValue, Memory, Region, World};
use sysr_loader::attach::firing::{ARENA, Act, CallerFacts, PAGE, Scene};

/// `MFD_NAME_MAX_LEN`
pub(super) const LONGEST_FILE_NAME: usize = 249;
/// In the order of the system call's arguments.
const SPLICE_FIELDS: [&str; 6] = ["fd_in", "off_in", "fd_out", "off_out", "len", "flags"];
const EBADF: i64 = 9;

/// The kernel's answer to a query. A run that makes any other is compared only outside the kernel.
fn answer(query: Query, caller: &CallerFacts) -> Option<u64> {
    match query {
        Query::Cpu => Some(caller.cpu.into()),
        Query::Pid if caller.in_first_pid_namespace => Some(caller.pid.into()),
        Query::Tid if caller.in_first_pid_namespace => Some(caller.tid.into()),
        Query::Uid => Some(caller.uid.into()),
        Query::Gid => Some(caller.gid.into()),
        Query::Cgroup => caller.cgroup,
        _ => None,
    }
}

fn c_string(bytes: &[u8], longest: usize) -> Vec<u8> {
    bytes.iter().copied().take(longest).take_while(|&byte| byte != 0).collect()
}

/// As much of a wish as the child can be asked for.
pub(super) fn scene(act: Act, wish: &World) -> Scene {
    let id =
        |query| wish.answers.get(&query).and_then(|all| all.first()).map_or(0, |&id| id as u32);
    let field = |name| wish.fields.get(name);
    let (niceness, file_name) = scenery::wishes(wish);
    let arguments = match act {
        Act::Splice => SPLICE_FIELDS.map(|name| field(name).map_or(0, FieldValue::number)),
        _ => wish.arguments,
    };
    let fits = |region: &&Region| {
        ARENA.contains(&region.address) && region.bytes.len() as u64 <= ARENA.end - region.address
    };
    let command = |bytes| c_string(bytes, COMMAND_SIZE as usize - 1);
    Scene {
        arguments: act.harmless(arguments),
        result: wish.result,
        command: command(&wish.command),
        new_command: command(field("newcomm").map_or(file_name, FieldValue::text)),
        uid: id(Query::Uid),
        gid: id(Query::Gid),
        niceness,
        memory: wish.user.0.iter().filter(fits).cloned().collect(),
        file_name: c_string(file_name, LONGEST_FILE_NAME),
    }
}

/// The world that a hook sees when the child acts in this scene.
pub(super) fn world(
    (kind, act): (HookKind, Act),
    scene: &Scene,
    caller: &CallerFacts,
    placement: Placement,
) -> World {
    let answers =
        Query::ALL.into_iter().filter_map(|query| Some((query, vec![answer(query, caller)?])));
    let mut world = World {
        answers: answers.collect(),
        command: scene.command.clone(),
        arguments: scene.arguments,
        result: if act == Act::Map { -EBADF as u64 } else { scene.result },
        user: Memory(scene.memory.clone()),
        ..World::default()
    };
    let task = Task {
        ids: caller.in_first_pid_namespace.then_some((caller.pid, caller.tid)),
        niceness: caller.niceness,
        leader_command: &caller.leader_command,
        file_name: &scene.file_name,
    };
    scenery::furnish(&mut world, &task, placement);
    match act {
        Act::Splice => {
            let [from, _, to, _, _, flags] = &mut world.arguments;
            // These are two C `int`s and an `unsigned`.
            (*from, *to, *flags) = (*from as i32 as u64, *to as i32 as u64, *flags as u32 as u64);
            let values = world.arguments.map(FieldValue::Number);
            world.fields = SPLICE_FIELDS.map(String::from).into_iter().zip(values).collect();
        }
        Act::Rename if kind == HookKind::RawTracepoint => {
            let (address, bytes) = (placement.spare(), [&scene.new_command[..], &[0]].concat());
            world.arguments = [world.task, address, 0, 0, 0, 0];
            world.kernel.0.push(Region { address, bytes });
        }
        Act::Rename => {
            let names = [("oldcomm", &scene.command), ("newcomm", &scene.new_command)];
            world.fields =
                names.map(|(name, it)| (name.into(), FieldValue::Text(it.clone()))).into();
        }
        Act::Call | Act::Map | Act::TestRun => {}
    }
    world
}

/// Why the kernel may rightly answer otherwise than this run did.
pub(super) fn doubt(world: &World, caller: &CallerFacts, run: &Statistics) -> Option<Gap> {
    let wanted = &run.wanted;
    if run.uncertainty.is_some() || wanted.queries.iter().any(|it| !world.answers.contains_key(it))
    {
        return Some(Gap::Uncertain);
    }
    let may_be_readable = |&(space, address): &(AddressSpace, u64)| match space {
        AddressSpace::User => may_be_mapped(address, &world.user, caller),
        // The kernel has no memory below the top 256th of the addresses, nor in the last page.
        AddressSpace::Kernel => (0xff << 56..=u64::MAX - 4096).contains(&address),
    };
    (wanted.unstated_field || wanted.unreadable.iter().any(may_be_readable)).then_some(Gap::Memory)
}

fn may_be_mapped(address: u64, memory: &Memory, caller: &CallerFacts) -> bool {
    /// The child's heap and stacks grow by less than this.
    const GROWTH: u64 = 1 << 27;
    let pages =
        |it: &Region| it.address / PAGE..(it.address + it.bytes.len() as u64).div_ceil(PAGE);
    let is_near = |mapped: &std::ops::Range<u64>| {
        (mapped.start.saturating_sub(GROWTH)..mapped.end.saturating_add(GROWTH)).contains(&address)
    };
    memory.0.iter().any(|region| pages(region).contains(&(address / PAGE)))
        || caller.mappings.iter().any(is_near)
}
