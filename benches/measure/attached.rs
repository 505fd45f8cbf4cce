//! One side's programs while they are attached: sysr's by `sysr-load`, and a rival's by Aya.

use crate::{Fallible, sys};
use aya::maps::{Array, HashMap, Map, RingBuf};
use aya::programs::{Program, ProgramInfo, TcAttachType, loaded_programs};
use aya::{Ebpf, EbpfLoader};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

/// Only in the benchmark's own network namespace.
const INTERFACE: &str = "lo";
/// The offset of the path in an event of `opens.c`.
const PATH_AT: usize = 20;

/// Where a program goes. Its rival has the same name.
#[derive(Clone, Copy)]
pub(crate) enum Site {
    RawTracepoint(&'static str),
    /// Of the category `syscalls`.
    Tracepoint(&'static str),
    Egress,
}

pub(crate) type Hooks = &'static [(&'static str, Site)];

/// How often each command or path was recorded. A histogram's total has no name.
pub(crate) type Tally = BTreeMap<String, u64>;

pub(crate) trait Attached {
    /// The kernel's facts about each program, as they are now.
    fn programs(&self) -> Fallible<Vec<ProgramInfo>>;

    /// Detaches, and says what the map `counts` or the ring `events` holds.
    fn tally(self: Box<Self>) -> Fallible<Tally>;

    /// How long and how often the programs have run while the kernel kept count.
    fn usage(&self) -> Fallible<(Duration, u64)> {
        let programs = self.programs()?;
        let time = programs.iter().map(ProgramInfo::run_time).sum();
        Ok((time, programs.iter().map(ProgramInfo::run_count).sum()))
    }
}

/// `sysr-load`, which is stopped so that it reads no ring while the programs are timed.
pub(crate) struct Ours {
    loader: Child,
    output: BufReader<ChildStdout>,
    hooks: Hooks,
}

impl Ours {
    pub(crate) fn attach(object: &Path, hooks: Hooks, traced: u32) -> Fallible<Box<dyn Attached>> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sysr-load"));
        command.args(["attach", "--json"]).arg(object).stdout(Stdio::piped());
        match hooks {
            [(_, Site::Egress)] => command.args(["--iface", INTERFACE]),
            _ => command.args(["--pid", &traced.to_string()]),
        };
        let mut loader = sys::end_with_parent(&mut command).spawn()?;
        let output = BufReader::new(loader.stdout.take().ok_or("its output is piped")?);
        let (mut ours, mut first) = (Self { loader, output, hooks }, String::new());
        ours.output.read_line(&mut first)?;
        if !serde_json::from_str(&first).is_ok_and(|line: Value| line["type"] == "ready") {
            return Err(format!("{command:?} did not attach: {first}").into());
        }
        ours.signal(Signal::STOP)?;
        Ok(Box::new(ours))
    }

    fn signal(&self, signal: Signal) -> Fallible<()> {
        Ok(kill_process(Pid::from_child(&self.loader), signal)?)
    }
}

impl Attached for Ours {
    fn programs(&self) -> Fallible<Vec<ProgramInfo>> {
        let mut held = BTreeSet::<u32>::new();
        for descriptor in std::fs::read_dir(format!("/proc/{}/fdinfo", self.loader.id()))? {
            let facts = std::fs::read_to_string(descriptor?.path()).unwrap_or_default();
            let id = facts.lines().find_map(|line| line.strip_prefix("prog_id:"));
            held.extend(id.map(|id| id.trim().parse::<u32>()).transpose()?);
        }
        let is_ours = |program: &ProgramInfo| {
            held.contains(&program.id())
                && self.hooks.iter().any(|(name, _)| program.name() == name.as_bytes())
        };
        // Another process's program may go while they are listed.
        let programs: Vec<_> = loaded_programs().flatten().filter(is_ours).collect();
        if programs.len() != self.hooks.len() {
            return Err("the loader holds other programs than the source has".into());
        }
        Ok(programs)
    }

    fn tally(mut self: Box<Self>) -> Fallible<Tally> {
        self.signal(Signal::TERM)?;
        self.signal(Signal::CONT)?;
        let mut tally = Tally::new();
        let mut add = |name: &Value, count: Option<u64>| {
            *tally.entry(name.as_str().unwrap_or_default().into()).or_default() += count?;
            Some(())
        };
        for line in (&mut self.output).lines() {
            let line: Value = serde_json::from_str(&line?)?;
            if line["type"] == "event" {
                add(&line["value"]["path"], Some(1));
            }
            for entry in line["maps"]["counts"]["entries"].as_array().into_iter().flatten() {
                let added = match entry.get("buckets") {
                    Some(_) => add(&Value::Null, entry["count"].as_u64()),
                    None => add(&entry["key"], entry["value"].as_u64()),
                };
                added.ok_or(format!("{entry} holds no count"))?;
            }
        }
        let status = self.loader.wait()?;
        if status.success() { Ok(tally) } else { Err(format!("sysr-load: {status}").into()) }
    }
}

impl Drop for Ours {
    fn drop(&mut self) {
        let _ = self.loader.kill();
        let _ = self.loader.wait();
    }
}

pub(crate) struct Rival(Ebpf);

impl Rival {
    pub(crate) fn attach(object: &Path, hooks: Hooks, traced: u32) -> Fallible<Box<dyn Attached>> {
        let traces = !matches!(hooks, [(_, Site::Egress)]);
        let mut ebpf =
            EbpfLoader::new().override_global("traced", &traced, traces).load_file(object)?;
        for &(name, site) in hooks {
            match (ebpf.program_mut(name), site) {
                (Some(Program::RawTracePoint(program)), Site::RawTracepoint(event)) => {
                    program.load()?;
                    program.attach(event)?;
                }
                (Some(Program::TracePoint(program)), Site::Tracepoint(event)) => {
                    program.load()?;
                    program.attach("syscalls", event)?;
                }
                (Some(Program::SchedClassifier(program)), Site::Egress) => {
                    program.load()?;
                    program.attach(INTERFACE, TcAttachType::Egress)?;
                }
                _ => return Err(format!("the rival has no `{name}` of that kind").into()),
            }
        }
        Ok(Box::new(Self(ebpf)))
    }
}

fn text(bytes: &[u8]) -> Fallible<String> {
    Ok(CStr::from_bytes_until_nul(bytes)?.to_str()?.to_owned())
}

impl Attached for Rival {
    fn programs(&self) -> Fallible<Vec<ProgramInfo>> {
        self.0.programs().map(|(_, program)| Ok(program.info()?)).collect()
    }

    fn tally(mut self: Box<Self>) -> Fallible<Tally> {
        let mut tally = Tally::new();
        match self.0.take_map("counts").or_else(|| self.0.take_map("events")) {
            Some(map @ Map::HashMap(_)) => {
                for entry in HashMap::<_, [u8; 16], u64>::try_from(map)?.iter() {
                    let (command, count) = entry?;
                    tally.insert(text(&command)?, count);
                }
            }
            Some(map @ Map::Array(_)) => {
                let buckets = Array::<_, u64>::try_from(map)?;
                tally.insert(String::new(), buckets.iter().sum::<Result<_, _>>()?);
            }
            Some(map) => {
                let mut events = RingBuf::try_from(map)?;
                while let Some(event) = events.next() {
                    *tally.entry(text(&event[PATH_AT..])?).or_default() += 1;
                }
            }
            None => {}
        }
        Ok(tally)
    }
}
