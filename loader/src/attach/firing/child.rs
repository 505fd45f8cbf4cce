//! The traced child. It takes a request on each line of its input, and answers with its facts.

use std::fs;
use std::hint::black_box;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;

use rustix::process::{getgid, getpriority_process, getuid, setpriority_process};
use rustix::thread::{CpuSet, gettid, sched_getaffinity, sched_getcpu, sched_setaffinity};
use serde::{Deserialize, Serialize};
use sysr_kernel::world::Region;

use super::sys::{self, Arena};

/// The addresses at which the child can be given memory.
pub const ARENA: Range<u64> = 0x1000_0000..0x1000_0000 + 16 * PAGE;
/// The largest page that a kernel has. All of one can be read if any of it can.
pub const PAGE: u64 = 1 << 16;
/// The descriptor of the file that has the name in [`Scene::file_name`].
pub const NAMED_FILE: i32 = 40;
/// What the kernel puts before that name.
pub const NAME_PREFIX: &str = "memfd:";

/// What the child does to fire a program. None of its system calls has any other effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Act {
    /// Calls a function of its own, which returns the scene's result.
    Call,
    /// Calls `splice`, which fails for its flags.
    Splice,
    /// Calls `mmap`, which fails with `EBADF`.
    Map,
    /// Takes the name in [`Scene::new_command`].
    Rename,
    /// Has the kernel run a raw tracepoint's program, in the child's own task.
    TestRun,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scene {
    /// For a system call, [`Act::harmless`] is applied to them.
    pub arguments: [u64; 6],
    pub result: u64,
    pub command: Vec<u8>,
    pub new_command: Vec<u8>,
    /// The child takes these three if it may. Its facts say what it has.
    pub uid: u32,
    pub gid: u32,
    pub niceness: i32,
    /// Within [`ARENA`].
    pub memory: Vec<Region>,
    /// The kernel keeps a copy, so this is a way to choose some of its memory.
    pub file_name: Vec<u8>,
}

/// What the child knows of its calling thread, without any BPF program.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CallerFacts {
    pub pid: u32,
    pub tid: u32,
    /// Whether those two are also the kernel's own ids.
    pub in_first_pid_namespace: bool,
    pub uid: u32,
    pub gid: u32,
    /// Known where version 2 of the cgroup file system is mounted.
    pub cgroup: Option<u64>,
    pub niceness: i32,
    pub cpu: u32,
    /// The name of the process's first thread.
    pub leader_command: Vec<u8>,
    /// What was mapped at the start, before the arena.
    pub mappings: Vec<Range<u64>>,
    /// As `/proc` numbers it.
    pub(super) listed_pid: String,
    /// Of the function that it calls, in its file.
    pub(super) function_offset: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    Set(Scene),
    Fire { act: Act, program_id: u32 },
}

impl Act {
    /// The nearest arguments with which the system call fails before it does anything.
    pub fn harmless(self, mut arguments: [u64; 6]) -> [u64; 6] {
        const UNKNOWN_SPLICE_FLAG: u64 = 1 << 7;
        const CLOSED_DESCRIPTOR: u64 = 1 << 30;
        match self {
            Self::Splice => arguments[5] |= UNKNOWN_SPLICE_FLAG,
            Self::Map => {
                arguments[3] &= !(libc::MAP_ANONYMOUS as u64);
                arguments[4] |= CLOSED_DESCRIPTOR;
                // The kernel function takes the offset in pages, whose size depends on the machine.
                arguments[5] = 0;
            }
            Self::Call | Self::Rename | Self::TestRun => {}
        }
        arguments
    }
}

type Function = extern "C" fn(u64, u64, u64, u64, u64, u64, u64) -> u64;

extern "C" fn probed(a: u64, b: u64, c: u64, d: u64, e: u64, f: u64, result: u64) -> u64 {
    black_box([a, b, c, d, e, f]);
    black_box(result)
}

/// Serves a [`super::Caller`] until the input ends. A second thread does the work, so that its id
/// is not the process's.
pub fn serve() -> io::Result<()> {
    let served = std::thread::Builder::new().spawn(|| {
        let served = answer_requests();
        served.or_else(|error| send(Err(error.to_string())))
    });
    served?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn send(reply: Result<&CallerFacts, String>) -> io::Result<()> {
    io::stdout().write_all((serde_json::to_string(&reply)? + "\n").as_bytes())
}

fn answer_requests() -> io::Result<()> {
    stay_on_some_cpu()?;
    sys::reset_policy_on_fork()?;
    let (mut facts, mut arena, mut scene) = (first_facts()?, Arena::reserve()?, Scene::default());
    send(Ok(&facts))?;
    for line in io::stdin().lines() {
        match serde_json::from_str(&line?)? {
            Request::Set(new) => {
                scene = new;
                arena.hold(&scene.memory)?;
                sys::name_file(&scene.file_name)?;
                sys::try_ids(scene.uid, scene.gid);
                let _ = setpriority_process(Some(gettid()), scene.niceness);
                sys::rename(&scene.command)?;
                (facts.uid, facts.gid) = (getuid().as_raw(), getgid().as_raw());
                facts.niceness = getpriority_process(Some(gettid()))?;
            }
            Request::Fire { act, program_id } => perform(act, &scene, program_id)?,
        }
        send(Ok(&facts))?;
    }
    Ok(())
}

fn perform(act: Act, scene: &Scene, program_id: u32) -> io::Result<()> {
    let [a, b, c, d, e, f] = scene.arguments;
    match act {
        // Through a pointer, so that the optimiser keeps the calling convention.
        Act::Call => _ = black_box(probed as Function)(a, b, c, d, e, f, scene.result),
        Act::Splice => sys::fail_to_splice(scene.arguments),
        Act::Map => sys::fail_to_map(scene.arguments),
        Act::Rename => sys::rename(&scene.new_command)?,
        Act::TestRun => sys::test_run(program_id, &scene.arguments)?,
    }
    Ok(())
}

/// The children of one campaign spread over the CPUs.
fn stay_on_some_cpu() -> io::Result<()> {
    let (allowed, mut only) = (sched_getaffinity(None)?, CpuSet::new());
    let cpus: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).collect();
    only.set(cpus[std::process::id() as usize % cpus.len()]);
    Ok(sched_setaffinity(None, &only)?)
}

/// The addresses and the offset in the file, from a line of `/proc/self/maps`.
fn mapping(line: &str) -> Option<(Range<u64>, u64)> {
    let mut words = line.split([' ', '-']).map(|word| u64::from_str_radix(word, 16).ok());
    let addresses = words.next()??..words.next()??;
    Some((addresses, u64::from_str_radix(line.split(' ').nth(2)?, 16).ok()?))
}

fn first_facts() -> io::Result<CallerFacts> {
    /// `PROC_PID_INIT_INO`
    const FIRST_PID_NAMESPACE: u64 = 0xefff_fffc;
    let mappings: Vec<_> =
        fs::read_to_string("/proc/self/maps")?.lines().filter_map(mapping).collect();
    let function = probed as Function as usize as u64;
    let code = mappings.iter().find(|(addresses, _)| addresses.contains(&function));
    let (code, offset) = code.ok_or_else(|| io::Error::other("its own code is not mapped"))?;
    Ok(CallerFacts {
        pid: std::process::id(),
        tid: gettid().as_raw_pid() as u32,
        in_first_pid_namespace: fs::metadata("/proc/self/ns/pid")?.ino() == FIRST_PID_NAMESPACE,
        uid: getuid().as_raw(),
        gid: getgid().as_raw(),
        cgroup: cgroup_id(),
        niceness: getpriority_process(Some(gettid()))?,
        cpu: sched_getcpu() as u32,
        leader_command: fs::read("/proc/self/comm")?.trim_ascii_end().into(),
        listed_pid: fs::read_link("/proc/self")?.display().to_string(),
        function_offset: function - code.start + offset,
        mappings: mappings.into_iter().map(|(addresses, _)| addresses).collect(),
    })
}

/// It is the inode of the cgroup's folder.
fn cgroup_id() -> Option<u64> {
    let [mounts, groups] =
        ["mounts", "cgroup"].map(|it| fs::read_to_string(format!("/proc/self/{it}")));
    let (mounts, groups) = (mounts.ok()?, groups.ok()?);
    let mut mounts = mounts.lines().map(|line| Vec::from_iter(line.split(' ')));
    let root = mounts.find(|words| words.get(2) == Some(&"cgroup2"))?[1];
    let path = groups.lines().find_map(|line| line.strip_prefix("0::"))?;
    Some(fs::metadata(format!("{root}{path}")).ok()?.ino())
}
