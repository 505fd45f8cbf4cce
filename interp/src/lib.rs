//! What programs mean: the reference interpreters for System R and System L, and the demand
//! semantics.
//!
//! They share the core's types with the compiler, and no arithmetic or evaluation code, so that
//! their agreement with it proves something. Nothing here recurses on a program's data.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod bulk;
mod demand;
pub mod expectation;
mod heap;
mod machine;
mod maps;
mod monitor;
mod pattern;
mod primitive;
mod read;
mod script;
mod show;
mod state;
mod system;
mod tables;
mod tracing;
mod types;
mod value;

pub use demand::Demand;
pub use heap::{Fields, Text};
pub use monitor::{Coverage, SeenCall, Violation};
pub use script::{Action, Move, Player};
pub use state::Given;
pub use system::{Answers, Uncertainty};
pub use tracing::{Readings, Wanted};
pub use types::{Closed, Layer};
pub use value::{Closure, Value};

use cranelift_entity::{PrimaryMap, SecondaryMap};
use machine::Machine;
use maps::Contents;
use sysr_frontend::core::{
    DefId, ExprId, FaultKind, Fuel, GlobalId, GroupId, MapId, PACKET_WINDOW, Program,
};
use sysr_frontend::{Diagnostic, FuelPlan, Span};

#[derive(Clone, Copy, Debug)]
pub enum Semantics<'a> {
    /// Recursion is unbounded.
    SystemR,
    /// System R under the size-change monitor.
    Monitored(Coverage),
    /// Recursion goes as deep as its fuel.
    SystemL(&'a FuelPlan),
}

/// What one run may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// A step evaluates one expression, or compares one pair of values.
    pub steps: Option<u64>,
    /// For the stack and the live values together.
    pub memory_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { steps: None, memory_bytes: 2 << 30 }
    }
}

/// Why a run ended without a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The program's own answer.
    Fault(FaultKind, Span),
    Violation(Box<Violation>),
    StepLimit,
    MemoryLimit,
    /// The program asked for something that has no meaning here, such as an `extern`'s body.
    Unsupported(Box<Diagnostic>),
}

/// What the latest run did.
#[derive(Clone, Debug, Default)]
pub struct Statistics {
    pub steps: u64,
    /// How often a group's name was evaluated inside the group.
    pub recursive_calls: u64,
    /// After a run that did not run out, this is the least fuel that would have sufficed.
    pub greatest_depth: SecondaryMap<GroupId, u64>,
    /// The group whose fuel ran out, and the fuel that it started with.
    pub exhausted: Option<(GroupId, Fuel)>,
    /// Why a kernel might rightly have run it otherwise.
    pub uncertainty: Option<Uncertainty>,
    /// For a tracing hook.
    pub wanted: Wanted,
}

/// What a watcher is told. The depth is how many expressions are waiting for an operand, so a value
/// is that of every expression that was begun at its depth and has had none yet.
pub enum Event<'a> {
    Begun { expr: ExprId, depth: usize },
    Gave { value: &'a Value, depth: usize },
}

pub type Watcher<'a> = &'a mut dyn FnMut(Event);

/// A program with its globals and maps, which last from one run to the next.
pub struct Interpreter<'a> {
    program: &'a Program,
    semantics: Semantics<'a>,
    limits: Limits,
    globals: PrimaryMap<GlobalId, Value>,
    maps: PrimaryMap<MapId, Contents<'a>>,
    packet: Vec<u8>,
    pub answers: Answers,
    /// Set while a tracing hook runs.
    firing: Option<tracing::Firing<'a>>,
    statistics: Statistics,
    /// Set while a trace is played.
    script: Option<script::Script>,
}

impl<'a> Interpreter<'a> {
    /// Evaluates the globals' initial values.
    pub fn new(
        program: &'a Program,
        semantics: Semantics<'a>,
        limits: Limits,
    ) -> Result<Self, Stop> {
        let (globals, packet, answers, firing, statistics, script) = Default::default();
        let maps = program.maps.values().map(|map| Contents::new(program, map)).collect();
        let mut this = Self {
            program,
            semantics,
            limits,
            globals,
            maps,
            packet,
            answers,
            firing,
            statistics,
            script,
        };
        for global in program.globals.values() {
            let value = Machine::new(&mut this).evaluate(global.initial)?;
            this.globals.push(value);
        }
        Ok(this)
    }

    /// Applies a definition, such as `main`, to arguments of its parameters' types.
    pub fn call(&mut self, def: DefId, arguments: &[Value]) -> Result<Value, Stop> {
        Machine::new(self).call(def, arguments)
    }

    /// As [`Self::call`], and tells the watcher of every step. A hook is given the packet.
    pub fn call_watched(
        &mut self,
        def: DefId,
        arguments: &[Value],
        packet: &[u8],
        watcher: Watcher,
    ) -> Result<Value, Stop> {
        self.packet = packet[..packet.len().min(PACKET_WINDOW as usize)].into();
        Machine::new(self).watched_by(watcher).call(def, arguments)
    }

    /// Runs a hook's definition on a packet. A fault is left for the caller to make a verdict of.
    pub fn call_on_packet(&mut self, def: DefId, packet: &[u8]) -> Result<Value, Stop> {
        let (seen, unseen) = packet.split_at(packet.len().min(PACKET_WINDOW as usize));
        self.packet = seen.into();
        let verdict = self.call(def, &[Value::Packet]);
        self.packet.extend(unseen);
        let (program, verdict) = (self.program, verdict?);
        let name = verdict.show(program).to_string();
        let mut hooks = program.hooks.iter().filter(|hook| hook.def == def);
        match hooks.all(|hook| hook.kind.verdict_code(&name).is_some()) {
            true => Ok(verdict),
            false => Err(Stop::Fault(FaultKind::Error, program.defs[def].span)),
        }
    }

    /// The packet as the latest hook left it, with the writes that came before a fault.
    pub fn packet(&self) -> &[u8] {
        &self.packet
    }

    /// Writes that came before a fault are kept.
    pub fn global(&self, global: GlobalId) -> &Value {
        &self.globals[global]
    }

    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }
}
