//! Fires tracing programs from a child process, with arguments and memory that a tester chooses.
//!
//! To take a program off a perf event, the kernel waits for up to an eighth of a second, and holds
//! a lock meanwhile. So a *relay* stays on each event, and passes control to whichever program is
//! being tested. Every program reports only on the child.

mod child;
mod relay;
mod sys;

use std::collections::hash_map::{Entry, HashMap};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::process::{self, ChildStdin, ChildStdout, Command, Stdio};

use aya::Ebpf;
use aya::programs::Program as Code;
use rustix::io::Errno;
use sysr_kernel::{Context, TargetForm};

pub use child::{ARENA, Act, CallerFacts, NAME_PREFIX, NAMED_FILE, PAGE, Scene, serve};

use super::error::{AttachError, Result, cannot};
use super::{Process, symbols, tracepoint};
use crate::object::FieldFormat;
use crate::{Error, Hook, HookKind, Object, Program, State, kernel};
use child::Request;
use relay::Relay;

/// The tracepoint of [`Act::Splice`].
pub const SPLICE: &str = "syscalls/sys_enter_splice";
/// The tracepoint of [`Act::Rename`].
pub const RENAME: &str = "task/task_rename";
/// The raw form of [`RENAME`].
pub const RAW_RENAME: &str = "task_rename";
/// The kernel function of [`Act::Map`].
pub const MAPPING: &str = "ksys_mmap_pgoff";

/// The child. Dropping this ends it.
pub struct Caller {
    child: process::Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    process: Process,
    facts: CallerFacts,
    relays: HashMap<(HookKind, Act), Relay>,
}

/// A program that the child can now fire.
pub struct Armed {
    pub state: State,
    /// As [`crate::Loaded::verified_instructions`] gives them.
    pub verified_instructions: Option<u32>,
    act: Act,
    program_id: u32,
    /// It holds the link of a program that is attached without a relay.
    _ebpf: Ebpf,
}

/// Why a program cannot be fired here, through no fault of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The child has no way to reach its target.
    Target,
    Kprobes,
    Uprobes,
    Trampolines,
    Tracefs,
}

#[derive(Debug)]
pub enum NotArmed {
    Obstacle(Obstacle),
    Load(Error),
    Attach(AttachError),
}

impl From<AttachError> for NotArmed {
    fn from(error: AttachError) -> Self {
        Self::Attach(error)
    }
}

impl Act {
    /// What fires a hook. Any user probe can be moved to the child's function, and any raw
    /// tracepoint's program be given a test run.
    pub fn firing(kind: HookKind, target: &str) -> Option<Self> {
        Some(match (kind.facts().target?, target) {
            (TargetForm::UserFunction, _) => Self::Call,
            (TargetForm::KernelFunction, MAPPING) => Self::Map,
            (TargetForm::Tracepoint, SPLICE) => Self::Splice,
            (TargetForm::Tracepoint, RENAME) | (TargetForm::RawTracepoint, RAW_RENAME) => {
                Self::Rename
            }
            (TargetForm::RawTracepoint, _) => Self::TestRun,
            _ => return None,
        })
    }
}

impl Caller {
    /// The command must call [`serve`].
    pub fn start(mut command: Command) -> Result<Self> {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.map_err(cannot("start a child to trace"))?;
        let requests = child.stdin.take().expect("it is piped");
        let mut replies = BufReader::new(child.stdout.take().expect("it is piped"));
        let (facts, process) = (reply(&mut replies)?, Process::find(child.id())?);
        Ok(Self { child, requests, replies, process, facts, relays: HashMap::new() })
    }

    /// As they were after the latest request.
    pub fn facts(&self) -> &CallerFacts {
        &self.facts
    }

    /// Loads one tracing program, and puts it in the place of the one before.
    pub fn arm(&mut self, object: &Object, name: &str) -> std::result::Result<Armed, NotArmed> {
        let found = object.program(name).and_then(|program| Some((program, program.hook()?)));
        let (program, hook) =
            found.ok_or_else(|| NotArmed::Load(Error::NoSuchProgram(name.into())))?;
        let target = hook.target.as_deref().unwrap_or_default();
        let act = Act::firing(hook.kind, target).ok_or(NotArmed::Obstacle(Obstacle::Target))?;
        if let Some(obstacle) = obstacle(hook.kind) {
            return Err(NotArmed::Obstacle(obstacle));
        }
        let located = locate_fields(hook)?;
        let constants = self.constants(object, hook, &located)?;
        let aimed = object.with_fields_at(program, &located);
        let aimed = aimed.map_err(|error| NotArmed::Load(error.into()))?;
        let (mut ebpf, state) = kernel::open(&aimed, &[], &constants).map_err(NotArmed::Load)?;
        let loaded = kernel::load_program(&mut ebpf, program);
        let verified_instructions =
            loaded.map_err(|error| match refuses_trampolines(hook.kind, &error) {
                true => NotArmed::Obstacle(Obstacle::Trampolines),
                false => NotArmed::Load(error),
            })?;
        let program_id = self.hook_up(&mut ebpf, (program, hook), act)?;
        Ok(Armed { state, verified_instructions, act, program_id, _ebpf: ebpf })
    }

    fn constants<'a>(
        &self,
        object: &'a Object,
        hook: &'a Hook,
        located: &[FieldFormat],
    ) -> Result<Vec<(&'a str, Vec<u8>)>> {
        let mut constants = Vec::new();
        if let Some(symbol) = object.traced_process_symbol() {
            constants.push((symbol, self.process.identity(object)?));
        }
        let fields = hook.fields.iter().zip(located);
        constants.extend(fields.map(|(field, located)| (&*field.symbol, located.bytes())));
        Ok(constants)
    }

    /// Returns the program's id.
    fn hook_up(
        &mut self,
        ebpf: &mut Ebpf,
        (program, hook): (&Program, &Hook),
        act: Act,
    ) -> Result<u32> {
        let code = ebpf.program_mut(&program.symbol);
        let code = code.ok_or_else(|| AttachError::plain("its code is missing"))?;
        let id = code.info().map_err(cannot("examine a program"))?.id();
        let attached = match code {
            Code::RawTracePoint(_) if act == Act::TestRun => Ok(()),
            Code::RawTracePoint(code) => code.attach(RAW_RENAME).map(drop),
            Code::FEntry(code) => code.attach().map(drop),
            Code::FExit(code) => code.attach().map(drop),
            code => {
                let relay = match self.relays.entry((hook.kind, act)) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(place) => place.insert(Relay::new(hook, &self.facts)?),
                };
                relay.pass_to(code.fd().map_err(cannot("find a program"))?.as_fd())?;
                Ok(())
            }
        };
        attached.map(|()| id).map_err(cannot(format!("attach `{}`", program.name)))
    }

    /// Has the child take on a name, ids and memory. That may fire programs.
    pub fn set_scene(&mut self, scene: Scene) -> Result<()> {
        self.ask(&Request::Set(scene))
    }

    /// Runs the program once, from its initial state.
    pub fn fire(&mut self, armed: &Armed) -> Result<()> {
        armed.state.clear()?;
        self.ask(&Request::Fire { act: armed.act, program_id: armed.program_id })
    }

    fn ask(&mut self, request: &Request) -> Result<()> {
        let line = serde_json::to_string(request).expect("a request is plain data") + "\n";
        self.requests.write_all(line.as_bytes()).map_err(cannot("write to the traced child"))?;
        self.facts = reply(&mut self.replies)?;
        Ok(())
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn reply(replies: &mut impl BufRead) -> Result<CallerFacts> {
    let mut line = String::new();
    replies.read_line(&mut line).map_err(cannot("hear from the traced child"))?;
    let reply = serde_json::from_str(&line).unwrap_or_else(|_| Err("it has ended".to_owned()));
    reply.map_err(|why| AttachError::plain(format!("the traced child failed: {why}")))
}

/// Whether an error in loading says that the kernel takes no fentry or fexit program at all.
pub fn refuses_trampolines(kind: HookKind, error: &Error) -> bool {
    let Error::Refused { errno, .. } = error else { return false };
    kind.context() == Context::Trampoline && Errno::from_io_error(errno) == Some(Errno::PERM)
}

fn obstacle(kind: HookKind) -> Option<Obstacle> {
    match kind {
        HookKind::Kprobe | HookKind::Kretprobe => {
            symbols::require_probes("kprobe", "").err().map(|_| Obstacle::Kprobes)
        }
        HookKind::Uprobe | HookKind::Uretprobe => {
            symbols::require_probes("uprobe", "").err().map(|_| Obstacle::Uprobes)
        }
        HookKind::Tracepoint => tracepoint::events_folder().err().map(|_| Obstacle::Tracefs),
        _ => None,
    }
}

fn locate_fields(hook: &Hook) -> Result<Vec<FieldFormat>> {
    let tracepoint = hook.target.as_deref().and_then(|target| target.split_once('/'));
    match tracepoint.filter(|_| !hook.fields.is_empty()) {
        Some((category, name)) => {
            tracepoint::Format::read(category, name)?.locate_all(&hook.fields)
        }
        None => Ok(Vec::new()),
    }
}
