//! Events that end in a fault, as the interpreter has confirmed them.

use super::firing::Firing;
use super::world::Subject;
use std::fmt::Write;
use sysr_frontend::Span;
use sysr_frontend::core::{DefId, FaultKind, MapKind, Program};
use sysr_interp::expectation::{self, Answer, Claim, Expectation, World};
use sysr_interp::{Given, Interpreter, Limits, Semantics, Stop, Value};
use sysr_kernel::{Callers, Query};

/// Each takes a run of the interpreter.
const MOST_BYTES_PARED: usize = 512;

#[derive(Clone)]
pub enum Input {
    Arguments(Vec<Value>),
    Packet(Vec<u8>),
    /// With what the hook asked of the kernel, in words.
    Probe(Box<Firing>, Vec<String>),
}

/// One run of an entry point.
#[derive(Clone)]
pub struct Event {
    pub entry: DefId,
    pub input: Input,
    /// What the system says to the queries that the entry point makes, in turn for each query.
    pub answers: Vec<(Query, u64)>,
}

pub struct Finding {
    pub kind: FaultKind,
    pub span: Span,
    /// The params and maps that must be set before the first event, each with its value.
    pub settings: Vec<(String, String)>,
    /// The last one faults.
    pub events: Vec<Event>,
    /// False if a sequence of fewer events was left undecided.
    pub is_shortest: bool,
    /// The globals and maps that are not as they were at first, before the last event.
    state: Vec<(String, String)>,
    /// That of the last event, if there is one in which it faults.
    world: Option<World>,
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Event {
    /// On one line.
    pub fn show(&self, program: &Program) -> String {
        let (mut line, mut details) = (program.defs[self.entry].name.clone(), Vec::new());
        match &self.input {
            Input::Arguments(values) => {
                line.extend(values.iter().map(|value| format!(" {}", value.show(program))))
            }
            Input::Packet(bytes) if bytes.is_empty() => line += " on an empty packet",
            Input::Packet(bytes) => line += &format!(" packet {}", hex(bytes)),
            Input::Probe(_, answers) => {
                details.extend(self.shown_answers(|callers| callers != Callers::All));
                details.extend_from_slice(answers);
            }
        }
        details.extend(self.shown_answers(|callers| callers == Callers::All));
        if !details.is_empty() {
            write!(line, " with {}", details.join(", ")).expect("a string takes any text");
        }
        line
    }

    fn shown_answers(&self, wanted: fn(Callers) -> bool) -> impl Iterator<Item = String> {
        let answers = self.answers.iter().map(|(query, answer)| (query.facts(), answer));
        let answers = answers.filter(move |(query, _)| wanted(query.helper.facts().callers));
        answers.map(|(query, answer)| format!("{} {answer}", query.label))
    }

    /// For a tracing hook, `world` is given what the run saw, but for the answers.
    fn replay(&self, interpreter: &mut Interpreter, world: &mut World) -> Result<Value, Stop> {
        for turns in self.answers.chunk_by(|a, b| a.0 == b.0) {
            interpreter.answers.state(turns[0].0, turns.iter().map(|&(_, answer)| answer));
        }
        match &self.input {
            Input::Arguments(arguments) => interpreter.call(self.entry, arguments),
            Input::Packet(bytes) => interpreter.call_on_packet(self.entry, bytes),
            Input::Probe(firing, _) => {
                let (outcome, filled) = interpreter.call_with_readings(
                    self.entry,
                    &firing.world,
                    firing.readings.clone(),
                );
                *world = filled;
                outcome
            }
        }
    }
}

impl Finding {
    /// `None` unless the last event faults on the interpreter, in this way.
    pub(super) fn replay(
        subject: &Subject,
        kind: FaultKind,
        givens: &[Given],
        events: Vec<Event>,
    ) -> Option<Self> {
        let (program, semantics) = (subject.program, Semantics::SystemL(subject.fuel));
        let mut interpreter = Interpreter::new(program, semantics, Limits::default()).ok()?;
        let first = interpreter.claims();
        let is_ring = |name: &String| {
            program.maps.values().any(|map| map.name == *name && map.kind == MapKind::Ring)
        };
        let changes = |interpreter: &Interpreter| {
            let changed = interpreter.claims().into_iter().filter(|claim| !first.contains(claim));
            Vec::from_iter(changed.filter_map(|claim| match claim {
                Claim::Holds { name, value } if !is_ring(&name) => Some((name, value)),
                _ => None,
            }))
        };
        givens.iter().for_each(|given| interpreter.give(given));
        let (settings, (last, earlier)) = (changes(&interpreter), events.split_last()?);
        for event in earlier {
            let outcome = event.replay(&mut interpreter, &mut World::default());
            matches!(outcome, Ok(_) | Err(Stop::Fault(..))).then_some(())?;
        }
        let (state, mut world) = (changes(&interpreter), World::default());
        let span = match last.replay(&mut interpreter, &mut world) {
            Err(Stop::Fault(found, span)) if found == kind => span,
            _ => return None,
        };
        for &(query, answer) in &last.answers {
            world.answers.entry(query).or_default().push(answer);
        }
        // The search lets two reads of one address differ, and no world does.
        let faults_in = |world: &World| {
            let mut again = Interpreter::new(program, semantics, Limits::default()).ok()?;
            for (name, value) in &state {
                Given::read(program, name, value).ok()?.iter().for_each(|given| again.give(given));
            }
            again.call_in_world(last.entry, world).err()
        };
        let is_probe = matches!(last.input, Input::Probe(..));
        let world =
            Some(world).filter(|it| !is_probe || faults_in(it) == Some(Stop::Fault(kind, span)));
        Some(Self { kind, span, settings, events, is_shortest: true, state, world })
    }

    /// Without the first events, if it faults as well without them.
    pub(super) fn shortened(self, subject: &Subject, givens: &[Given]) -> Self {
        let from = |first| Self::replay(subject, self.kind, givens, self.events[first..].to_vec());
        let mut shorter = (1..self.events.len()).rev().filter_map(from);
        shorter.find(|shorter| shorter.span == self.span).unwrap_or(self)
    }

    /// With zeros for the bytes of its packets that make no difference.
    pub(super) fn pared(mut self, subject: &Subject, givens: &[Given]) -> Self {
        let mut set = Vec::new();
        for (event, Event { input, .. }) in self.events.iter().enumerate() {
            if let Input::Packet(bytes) = input {
                set.extend((0..bytes.len()).filter(|&at| bytes[at] != 0).map(|at| (event, at)));
            }
        }
        for (event, at) in set.into_iter().take(MOST_BYTES_PARED) {
            let mut events = self.events.clone();
            if let Input::Packet(bytes) = &mut events[event].input {
                bytes[at] = 0;
            }
            let plainer = Self::replay(subject, self.kind, givens, events);
            self = plainer.filter(|plainer| plainer.span == self.span).unwrap_or(self);
        }
        self
    }

    /// The last event, from the state that the others leave.
    pub fn expectation(&self, program: &Program) -> Option<Expectation> {
        let last = self.events.last()?;
        let input = match &last.input {
            Input::Arguments(values) => expectation::Input::Arguments(
                values.iter().map(|value| value.show(program).to_string()).collect(),
            ),
            Input::Packet(bytes) => expectation::Input::Packet {
                hook: Some(program.defs[last.entry].name.clone()),
                bytes: bytes.clone(),
            },
            Input::Probe(..) => {
                expectation::Input::Firing { hook: Some(program.defs[last.entry].name.clone()) }
            }
        };
        let (given, answer) = (self.state.clone(), Answer::Fault(self.kind));
        Some(Expectation { given, input, world: self.world.clone()?, answer, claims: Vec::new() })
    }

    pub fn packets(&self) -> impl Iterator<Item = &[u8]> {
        self.events.iter().filter_map(|event| match &event.input {
            Input::Packet(bytes) => Some(&bytes[..]),
            _ => None,
        })
    }
}
