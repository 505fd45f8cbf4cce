//! The kernel structures that generated programs read, with what they hold for a traced child.

use sysr_kernel::world::{FieldValue, Member, Region, StructureAt, World};
use sysr_loader::attach::firing::{NAME_PREFIX, NAMED_FILE};

/// Where `struct linux_dirent64` has its flexible array. Programs see this structure, so its
/// layout never changes.
const DIRENT_NAME_AT: u64 = 19;
/// The size of each array of `struct new_utsname`, which never changes either.
const UTSNAME_LENGTH: usize = 65;
/// How much of its second array programs read, as a `Vec`.
pub(crate) const NODE_NAME_BYTES: usize = 5;
/// `DEFAULT_PRIO`
const PRIORITY_AT_NICENESS_ZERO: i64 = 120;
const SIGCHLD: u64 = 17;

/// Made-up addresses and offsets for the structures.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    base: u64,
    offset: u16,
}

impl Placement {
    pub(super) const BOTH: [Self; 2] = [
        Self { base: 0xffff_8880_0000_0000, offset: 16 },
        Self { base: 0xffff_9b37_5ac4_e1a8, offset: 200 },
    ];

    fn address(self, index: u64) -> u64 {
        self.base + index * 0x1000
    }

    /// Of a string that is not part of the scenery.
    pub(super) fn spare(self) -> u64 {
        self.address(15)
    }
}

pub(super) struct Task<'a> {
    /// Of the process and the thread, if they are known.
    pub(super) ids: Option<(u32, u32)>,
    pub(super) niceness: i32,
    pub(super) leader_command: &'a [u8],
    pub(super) file_name: &'a [u8],
}

fn number(name: &str, number: u64) -> (String, FieldValue) {
    (name.into(), FieldValue::Number(number))
}

fn text(name: &str, text: &[u8]) -> (String, FieldValue) {
    (name.into(), FieldValue::Text(text.into()))
}

/// Adds the current task, its leader, and the way from there to the name of its file.
pub(super) fn furnish(world: &mut World, task: &Task, placement: Placement) {
    let [thread, leader, files, table, open, file, entry, name] =
        std::array::from_fn(|index| placement.address(index as u64));
    let mut of_thread = vec![
        text("comm", &world.command),
        number("group_leader", leader),
        number("files", files),
        number("static_prio", (PRIORITY_AT_NICENESS_ZERO + i64::from(task.niceness)) as u64),
        number("exit_signal", u64::MAX),
        number("sched_reset_on_fork", 1),
        number("in_execve", 0),
    ];
    let mut of_leader = vec![
        text("comm", task.leader_command),
        number("exit_signal", SIGCHLD),
        number("sched_reset_on_fork", 0),
        number("in_execve", 0),
    ];
    if let Some((pid, tid)) = task.ids {
        of_thread.extend([number("tgid", pid.into()), number("pid", tid.into())]);
        of_leader.extend([number("tgid", pid.into()), number("pid", pid.into())]);
    }
    let (inside, chosen) = (u64::from(placement.offset), name + NAME_PREFIX.len() as u64);
    let cut_name = &task.file_name[..task.file_name.len().min(UTSNAME_LENGTH)];
    let mut of_system = vec![text("sysname", cut_name)];
    if let Some(bytes) = task.file_name.get(UTSNAME_LENGTH..UTSNAME_LENGTH + NODE_NAME_BYTES) {
        let items = bytes.iter().map(|&byte| byte.into()).collect();
        of_system.push(("nodename".into(), FieldValue::Words(items)));
    }
    for (name, address, fields) in [
        ("task_struct", thread, of_thread),
        ("task_struct", leader, of_leader),
        ("files_struct", files, vec![number("fdt", table)]),
        ("fdtable", table, vec![number("fd", open)]),
        ("path", file + inside, vec![number("dentry", entry)]),
        ("qstr", entry + inside, vec![number("name", name)]),
        // These two are laid over the name.
        ("linux_dirent64", chosen - DIRENT_NAME_AT, vec![text("d_name", task.file_name)]),
        ("new_utsname", chosen, of_system),
    ] {
        world
            .structures
            .insert(StructureAt { address, name: name.into() }, fields.into_iter().collect());
    }
    for (structure, name) in [("file", "f_path"), ("dentry", "d_name")] {
        world
            .offsets
            .insert(Member { structure: structure.into(), name: name.into() }, placement.offset);
    }
    world.task = thread;
    world.kernel.0.extend([
        Region { address: chosen, bytes: [task.file_name, &[0]].concat() },
        Region { address: open + 8 * NAMED_FILE as u64, bytes: file.to_le_bytes().into() },
    ]);
}

/// What [`furnish`] was given, as far as a world that may have been cut down still shows it.
pub(super) fn wishes(world: &World) -> (i32, &[u8]) {
    let priority = world.structure("task_struct", world.task).and_then(|it| it.get("static_prio"));
    let niceness =
        priority.map_or(0, |it| (it.number() as i64).wrapping_sub(PRIORITY_AT_NICENESS_ZERO));
    let bytes = world.kernel.0.first().map_or(&[][..], |region| &region.bytes);
    (niceness.clamp(-20, 19) as i32, bytes)
}
