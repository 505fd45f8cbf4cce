//! From a solver's model to plain inputs, as few and as small as can easily be had.

use super::firing::{Firing, describe};
use super::memory::same;
use super::run::{Choices, Fact};
use super::world::{Graph, World};
use super::{Event, Input};
use crate::solver::{Model, Operator, Solver, Term, Terms};
use sysr_frontend::core::{HookKind, Type};
use sysr_interp::{Fields, Given, Text, Value};
use sysr_kernel::Query;
use sysr_lower::storage::{Form, LENGTH_BYTES, Parts, Storage, TAG_BYTES};

/// The kernel runs a hook on no shorter packet.
const ETHERNET_HEADER: u64 = 14;

pub(super) struct Witness<'w> {
    pub(super) terms: &'w mut Terms,
    pub(super) solver: &'w mut Solver,
    pub(super) world: &'w World<'w>,
    pub(super) conditions: Vec<Term>,
    pub(super) model: Model,
}

impl<'w> Witness<'w> {
    fn prefer(&mut self, wish: Term) {
        let model = std::mem::take(&mut self.model);
        self.model = self.solver.prefer(self.terms, &mut self.conditions, wish, model);
    }

    fn prefer_zeros(&mut self, numbers: &[Term]) {
        let zeros = same(self.terms, numbers, &vec![Term::ZERO; numbers.len()]);
        self.prefer(zeros);
    }

    fn minimise(&mut self, number: Term) {
        let model = std::mem::take(&mut self.model);
        self.model = self.solver.minimise(self.terms, &mut self.conditions, number, model);
    }

    fn value(&self, term: Term) -> u64 {
        self.model.value(self.terms, term)
    }

    fn bytes(&self, bytes: &[Term]) -> Vec<u8> {
        bytes.iter().map(|&byte| self.value(byte) as u8).collect()
    }

    /// For each event: whether its entry point is chosen, which holds, and that entry point's run.
    fn runs(&self) -> Vec<(Term, &'w Graph, &'w Choices)> {
        let chosen = |step: &'w super::world::Step| {
            let mut runs = step.runs.iter().zip(&self.world.subject.graphs);
            let ((chosen, choices), graph) =
                runs.find(|(run, _)| self.value(run.0) == 1).expect("one entry point is chosen");
            (*chosen, graph, choices)
        };
        self.world.steps.iter().map(chosen).collect()
    }

    /// Takes from the kernel the liberties that the interpreter cannot show.
    pub(super) fn make_replayable(&mut self) {
        let world = self.world;
        world.tables.values().for_each(|table| self.prefer_zeros(&table.forgettings));
        self.prefer_zeros(&world.offsets);
        for pair in world.steps.windows(2) {
            let stays = self.terms.equal(pair[0].cpu, pair[1].cpu);
            self.prefer(stays);
        }
    }

    pub(super) fn tidy(&mut self) {
        let world = self.world;
        for (id, bytes) in &world.chosen_globals {
            let first =
                world.subject.initial[*id].iter().map(|&byte| self.terms.constant(byte.into()));
            let first: Vec<_> = first.collect();
            let unchanged = same(self.terms, bytes, &first);
            self.prefer(unchanged);
        }
        for entry in world.tables.values().flat_map(|table| &table.filled).flatten() {
            self.prefer_zeros(&[entry.present]);
            self.prefer_zeros(&entry.value);
        }
        let runs = self.runs();
        self.conditions.extend(runs.iter().map(|run| run.0));
        for (_, graph, choices) in runs {
            if graph.hook.is_some_and(HookKind::takes_packet) {
                let is_runt = self.terms.apply_by(Operator::Less, choices.length, ETHERNET_HEADER);
                self.prefer_zeros(&[is_runt]);
                self.minimise(choices.length);
            }
            let texts = choices.readings.iter().flat_map(|reading| reading.length);
            let numbers = (choices.arguments.iter().chain(choices.facts.values()).copied())
                .chain(choices.calls.iter().map(|call| call.result))
                .chain(choices.command.iter().map(|command| command.1).chain(texts));
            numbers.for_each(|number| self.minimise(number));
        }
    }

    /// The params that differ from their first values, and the entries that the loader must set.
    pub(super) fn givens(&self) -> Vec<Given> {
        let (world, mut givens) = (self.world, Vec::new());
        let storage = world.subject.storage;
        for (id, bytes) in &world.chosen_globals {
            givens.push(Given::Global(*id, decode(&storage.globals[*id], &self.bytes(bytes))));
        }
        for (map, table) in &world.tables {
            for entry in
                table.filled.iter().flatten().filter(|entry| self.value(entry.present) == 1)
            {
                let key = decode(&storage.maps[map].key, &self.bytes(&entry.key));
                let value = decode(&storage.maps[map].value, &self.bytes(&entry.value));
                givens.push(Given::Entry { map, key, value });
            }
        }
        givens
    }

    pub(super) fn events(&self) -> Vec<Event> {
        self.runs().into_iter().map(|(_, graph, choices)| self.event(graph, choices)).collect()
    }

    fn event(&self, graph: &Graph, choices: &Choices) -> Event {
        let program = self.world.subject.program;
        let input = match graph.hook {
            None => {
                let (types, _) = program.signature(program.defs[graph.def].ty);
                let argument = |(ty, &term)| match program.types[ty] {
                    Type::Number(ty) => Value::Number(ty, self.value(term)),
                    Type::Bool => Value::Bool(self.value(term) == 1),
                    _ => Value::unit(),
                };
                Input::Arguments(types.into_iter().zip(&choices.arguments).map(argument).collect())
            }
            Some(hook) if hook.takes_packet() => {
                let places = 0..self.value(choices.length);
                Input::Packet(places.map(|at| self.model.byte(choices.packet, at)).collect())
            }
            Some(_) => {
                let firing = self.firing(choices);
                let answers = describe(&firing, graph, choices);
                Input::Probe(Box::new(firing), answers)
            }
        };
        Event { entry: graph.def, input, answers: self.answers(choices) }
    }

    fn answers(&self, choices: &Choices) -> Vec<(Query, u64)> {
        let steady = choices.facts.iter().filter_map(|(fact, &result)| match *fact {
            Fact::Steady(helper) => Some((helper, result)),
            Fact::Task | Fact::Argument(_) | Fact::Result => None,
        });
        let calls = choices.calls.iter().filter(|call| self.value(call.reached) == 1);
        let results = steady.chain(calls.map(|call| (call.helper, call.result)));
        let mut answers = Vec::new();
        for (helper, result) in results {
            answers.extend(Query::answered_by(helper).map(|query| {
                let part = query.facts().part;
                (query, self.value(result) >> part.shift() & part.mask())
            }));
        }
        answers.sort_by_key(|(query, _)| (query.facts().helper, query.facts().part));
        answers
    }

    fn firing(&self, choices: &Choices) -> Firing {
        let mut firing = Firing::default();
        for (fact, &term) in &choices.facts {
            let number = self.value(term);
            match fact {
                Fact::Steady(_) => {}
                Fact::Task => firing.world.task = number,
                Fact::Argument(position) => firing.world.arguments[usize::from(*position)] = number,
                Fact::Result => firing.world.result = number,
            }
        }
        let text = |bytes: &[Term], length| {
            self.bytes(&bytes[..bytes.len().min(self.value(length) as usize)])
        };
        firing.world.command =
            choices.command.iter().flat_map(|(bytes, length)| text(bytes, *length)).collect();
        for reading in choices.readings.iter().filter(|reading| self.value(reading.reached) == 1) {
            let bytes = match reading.length {
                Some(length) => text(&reading.bytes, length),
                None => self.bytes(&reading.bytes),
            };
            firing.readings.push_back((self.value(reading.failed) == 0).then_some(bytes));
        }
        firing
    }
}

fn decode(storage: &Storage, bytes: &[u8]) -> Value {
    let bytes = &bytes[..storage.size as usize];
    let append = |high: u64, &low: &u8| high << 8 | u64::from(low);
    let fields = |parts: &Parts| {
        Fields::new(parts.iter().map(|(offset, part)| decode(part, &bytes[*offset as usize..])))
    };
    match &storage.form {
        Form::Number(ty) => Value::Number(*ty, bytes.iter().rev().fold(0, append)),
        Form::BigEndian(ty) => Value::Number(*ty, bytes.iter().fold(0, append)),
        Form::Bool => Value::Bool(bytes[0] != 0),
        Form::Str => {
            Value::Text(Text::new(bytes.split(|&byte| byte == 0).next().unwrap_or_default()))
        }
        Form::Buf(room) => {
            let (length, rest) = bytes.split_at(LENGTH_BYTES as usize);
            Value::buf(*room, &rest[..rest.len().min(length.iter().rev().fold(0, append) as usize)])
        }
        Form::Vector(length, item) => Value::vector(&Vec::from_iter(
            (0..*length).map(|index| decode(item, &bytes[(index * item.size) as usize..])),
        )),
        Form::Tuple(parts) => Value::Tuple(fields(parts)),
        Form::Record(constructor, parts) => Value::Construct(*constructor, fields(parts)),
        Form::Variant(cases) => {
            let tag = bytes[..TAG_BYTES as usize].iter().rev().fold(0, append);
            let (constructor, parts) = &cases[(tag as usize).min(cases.len() - 1)];
            Value::Construct(*constructor, fields(parts))
        }
    }
}
