//! One run of an entry point as terms. Each block is visited once, for all the paths to it.

use super::memory::{Blank, Memory, Point, join, split};
use super::table::Entry;
use super::world::{Graph, Step, World};
use crate::graph::{
    self, Address, Area, Binary, BlockId, Comparison, Condition, End, Extent, Function, Op, Site,
    Size, Value, Width,
};
use crate::layout::FieldFact;
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use std::rc::Rc;
use sysr_analysis::solver::{Bytes, OUT_OF_TIME, Operator, Solver, Term, Terms};
use sysr_frontend::core::{MAX_STR_SIZE, MapId, PACKET_WINDOW, Type};

/// These take about half a gigabyte.
const MAX_TERMS: usize = 4_000_000;

/// What stays the same throughout one event.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fact {
    Cpu,
    PidAndTid,
    UidAndGid,
    Task,
    Argument(u8),
    Result,
}

pub(super) struct Reading {
    pub(super) reached: Term,
    pub(super) failed: Term,
    pub(super) bytes: Vec<Term>,
    /// Of the text, if it is one.
    pub(super) length: Option<Term>,
}

/// What the opponent chooses for one run.
pub(super) struct Choices {
    pub(super) arguments: Vec<Term>,
    pub(super) packet: Bytes,
    pub(super) length: Term,
    pub(super) facts: BTreeMap<Fact, Term>,
    /// With its length.
    pub(super) command: Option<(Vec<Term>, Term)>,
    /// In order, each with the condition under which the clock is read there.
    pub(super) times: Vec<(Term, Term)>,
    pub(super) readings: Vec<Reading>,
}

pub(super) struct Run<'r, 'a> {
    pub(super) terms: &'r mut Terms,
    pub(super) world: &'r mut World<'a>,
    pub(super) graph: &'r Graph,
    pub(super) choices: Choices,
    pub(super) point: Point,
    values: SecondaryMap<Value, Option<Term>>,
    /// For each block, the condition under which it is reached by the edges seen so far.
    reached: SecondaryMap<BlockId, Option<Term>>,
    /// What the last lookup before each block found.
    found: SecondaryMap<BlockId, Option<Rc<(MapId, Entry)>>>,
    packet: Memory,
    mailbox: Memory,
    strings: Memory,
}

/// Runs the entry point where `chosen` holds, and adds to the condition of each site.
pub(super) fn run(
    terms: &mut Terms,
    world: &mut World,
    graph: &Graph,
    chosen: Term,
    step: &mut Step,
    solver: &Solver,
) -> Choices {
    let program = world.subject.program;
    let (parameters, _) = program.signature(program.defs[graph.def].ty);
    let argument = |ty| match program.types[ty] {
        Type::Number(ty) => terms.unknown(ty.bits()),
        Type::Bool => terms.unknown(1),
        _ => Term::ZERO,
    };
    let arguments = parameters.into_iter().map(argument).collect();
    let (packet, length) = (terms.unknown_bytes(), terms.unknown(PACKET_WINDOW.count_ones()));
    let (facts, command, times, readings) = Default::default();
    let mut run = Run {
        point: Point { reached: chosen, run: world.runs, block: Function::START },
        terms,
        world,
        graph,
        choices: Choices { arguments, packet, length, facts, command, times, readings },
        values: SecondaryMap::new(),
        reached: SecondaryMap::new(),
        found: SecondaryMap::new(),
        packet: Memory::new(Blank::Unknown(packet)),
        mailbox: Memory::new(Blank::These(Vec::new())),
        strings: Memory::new(Blank::These(Vec::new())),
    };
    run.reached[Function::START] = Some(chosen);
    for (id, block) in &graph.function.blocks {
        let Some(reached) = run.reached[id].filter(|&reached| reached != Term::FALSE) else {
            continue;
        };
        (run.point.reached, run.point.block) = (reached, id);
        for instruction in &block.instructions {
            if solver.is_out_of_time() {
                step.cut_short = Some(OUT_OF_TIME);
                return run.choices;
            } else if run.terms.count() > MAX_TERMS {
                step.cut_short = Some("the formula is too large");
                return run.choices;
            }
            run.values[instruction.result] = Some(run.operation(&instruction.op));
        }
        if let End::Fault(kind) = block.end {
            let copies = step.faults.entry(Site { kind, span: block.span }).or_default();
            copies.push(run.terms.or(copies.last().copied().unwrap_or(Term::FALSE), reached));
        }
        run.leave(&block.end);
    }
    run.choices
}

impl Run<'_, '_> {
    /// A value that was never defined is used only where it does not matter.
    pub(super) fn term(&mut self, term: graph::Term) -> Term {
        let base = term.base.and_then(|base| self.values[base]).unwrap_or(Term::ZERO);
        self.terms.apply_by(Operator::Add, base, term.offset)
    }

    fn enter(&mut self, target: BlockId, condition: Term) {
        let edge = self.terms.and(self.point.reached, condition);
        self.reached[target] =
            Some(self.terms.or(self.reached[target].unwrap_or(Term::FALSE), edge));
        self.found[target] = self.found[self.point.block].clone();
    }

    fn leave(&mut self, end: &End) {
        match end {
            End::Jump(target, arguments) => {
                let parameters = &self.graph.function.blocks[*target].parameters;
                for (&parameter, &argument) in parameters.iter().zip(arguments) {
                    let value = self.term(argument);
                    let otherwise = self.values[parameter].unwrap_or(value);
                    self.values[parameter] =
                        Some(self.terms.select(self.point.reached, value, otherwise));
                }
                self.enter(*target, Term::TRUE);
            }
            End::Branch { condition, then, otherwise } => {
                let holds = self.condition(*condition);
                let fails = self.terms.not(holds);
                self.enter(*then, holds);
                self.enter(*otherwise, fails);
            }
            End::Return(_) | End::Fault(_) => {}
        }
    }

    fn condition(&mut self, condition: Condition) -> Term {
        match condition {
            Condition::Compare(comparison) => self.compare(comparison),
            Condition::PacketHas(extent) => {
                let (base, end) = (self.position(extent, extent.end), self.position(extent, 0));
                let most = self.terms.constant(PACKET_WINDOW);
                let both =
                    [self.terms.at_most(base, most), self.terms.at_most(end, self.choices.length)];
                self.terms.all(both)
            }
            Condition::MapHas(map) => {
                let key =
                    self.read(Area::Mailbox.at(0), self.world.subject.storage.maps[map].key.size);
                let entry = self.world.tables[map].look_up(self.terms, self.point.reached, &key);
                let present = entry.present;
                self.found[self.point.block] = Some(Rc::new((map, entry)));
                present
            }
        }
    }

    /// This many bytes before the extent's end.
    fn position(&mut self, extent: Extent, before: u32) -> Term {
        self.term(graph::Term { base: extent.base, offset: (extent.end - before).into() })
    }

    fn compare(&mut self, Comparison { relation, left, right, .. }: Comparison) -> Term {
        let (left, right) = (self.term(left), self.term(right));
        let less = if relation.signed { Operator::LessSigned } else { Operator::Less };
        // Of three outcomes, either one holds or all but one do.
        let outcomes = [relation.less, relation.equal, relation.greater];
        let inverted = outcomes.into_iter().filter(|&holds| holds).count() > 1;
        let alone = match outcomes.map(|holds| holds != inverted) {
            [true, ..] => self.terms.apply(less, left, right),
            [_, true, _] => self.terms.equal(left, right),
            [.., true] => self.terms.apply(less, right, left),
            _ => Term::FALSE,
        };
        if inverted { self.terms.not(alone) } else { alone }
    }

    fn binary(&mut self, op: Binary, width: Width, operands: [graph::Term; 2]) -> Term {
        let operator = match op {
            Binary::Add => Operator::Add,
            Binary::Subtract => Operator::Subtract,
            Binary::Multiply => Operator::Multiply,
            Binary::Divide => Operator::Divide,
            Binary::Remainder => Operator::Remainder,
            Binary::And => Operator::And,
            Binary::Or => Operator::Or,
            Binary::Xor => Operator::Xor,
            Binary::ShiftLeft => Operator::ShiftLeft,
            Binary::ShiftRight => Operator::ShiftRight,
            Binary::ShiftRightSigned => Operator::ShiftRightSigned,
        };
        let [mut a, mut b] = operands.map(|term| {
            let whole = self.term(term);
            self.terms.apply_by(Operator::And, whole, width.mask())
        });
        if op.is_shift() {
            b = self.terms.apply_by(Operator::Remainder, b, width.bits().into());
        }
        if op == Binary::ShiftRightSigned {
            let spare = u64::from(64 - width.bits());
            let raised = self.terms.apply_by(Operator::ShiftLeft, a, spare);
            a = self.terms.apply_by(operator, raised, spare);
        }
        let result = self.terms.apply(operator, a, b);
        self.terms.apply_by(Operator::And, result, width.mask())
    }

    fn bytes_of(&mut self, term: graph::Term, size: Size) -> Vec<Term> {
        let number = self.term(term);
        split(self.terms, number, size.bytes())
    }

    fn start(&mut self, Address { area, offset }: Address) -> Term {
        let base = if let Area::Strings(base) = area { base } else { graph::Term::constant(0) };
        self.term(base.plus(offset.into()))
    }

    pub(super) fn read(&mut self, address: Address, count: u32) -> Vec<Term> {
        let (start, offset) = (self.start(address), address.offset as usize);
        let memory = match address.area {
            Area::Global(global) => &self.world.globals[global],
            Area::Mailbox => &self.mailbox,
            Area::Strings(_) => &self.strings,
            Area::Found => return self.last_found().1.value[offset..][..count as usize].to_vec(),
            // Every process is traced.
            Area::TracedProcess => return vec![Term::ZERO; count as usize],
            // Each field lies in the record itself and is as wide as can be, so it has any value.
            Area::TraceField(index) => {
                let is_text_width = self.graph.trace_fields[index].is_text && offset == 2;
                let number =
                    self.terms.constant(if is_text_width { MAX_STR_SIZE.into() } else { 0 });
                return split(self.terms, number, count);
            }
            Area::Scratch => unreachable!("nothing has been spilled"),
        };
        read_all(self.terms, memory, (self.point, &self.graph.dominators), start, count)
    }

    pub(super) fn write(&mut self, address: Address, bytes: &[Term]) {
        let start = self.start(address);
        let memory = match address.area {
            Area::Global(global) => &mut self.world.globals[global],
            Area::Mailbox => &mut self.mailbox,
            Area::Strings(_) => &mut self.strings,
            area => unreachable!("a specialised graph does not store to {area:?}"),
        };
        memory.write(self.terms, self.point, start, bytes);
    }

    fn last_found(&self) -> Rc<(MapId, Entry)> {
        self.found[self.point.block].clone().expect("a lookup comes before its entry is used")
    }

    fn load(&mut self, place: graph::Place) -> Term {
        let bytes = self.read(place.address, place.size.bytes());
        join(self.terms, &bytes)
    }

    fn operation(&mut self, op: &Op) -> Term {
        match *op {
            Op::Argument(position) => self.choices.arguments[position],
            Op::Binary(op, width, a, b) => self.binary(op, width, [a, b]),
            Op::SwapBytes(size, term) => {
                let mut bytes = self.bytes_of(term, size);
                bytes.reverse();
                join(self.terms, &bytes)
            }
            Op::Test(comparison) => self.compare(comparison),
            Op::PacketLength => self.choices.length,
            Op::PacketLoad(extent, size) => {
                let (start, here) =
                    (self.position(extent, size.bytes()), (self.point, &self.graph.dominators));
                let bytes = read_all(self.terms, &self.packet, here, start, size.bytes());
                join(self.terms, &bytes)
            }
            Op::Load(place) => self.load(place),
            Op::Helper(helper, ref arguments) => self.helper(helper, arguments),
            Op::Probe(value) => self.probe(value),
            // As with a tracepoint's fields, the widest that a field can be takes in the others.
            Op::KernelField(_, FieldFact::ByteSize) => self.terms.constant(MAX_STR_SIZE.into()),
            Op::KernelField(_, FieldFact::ByteOffset) => {
                let offset = self.terms.unknown(31);
                self.world.offsets.push(offset);
                offset
            }
            Op::KernelField(..) | Op::CountLoss(_) => Term::ZERO,
            Op::Store(..) | Op::AtomicAdd(..) | Op::PacketStore(..) => {
                self.store(op);
                Term::ZERO
            }
            Op::Call(..) | Op::StringBytes => unreachable!("every call was inlined"),
        }
    }

    fn store(&mut self, op: &Op) {
        match *op {
            Op::Store(place, term) => {
                let bytes = self.bytes_of(term, place.size);
                self.write(place.address, &bytes);
            }
            Op::AtomicAdd(place, amount) if place.address.area == Area::Found => {
                let (amount, found) = (self.term(amount), self.last_found());
                self.world.tables[found.0].add(self.terms, self.point.reached, &found.1, amount);
            }
            Op::AtomicAdd(place, amount) => {
                let (old, amount) = (self.load(place), self.term(amount));
                let sum = self.terms.apply(Operator::Add, old, amount);
                let bytes = split(self.terms, sum, place.size.bytes());
                self.write(place.address, &bytes);
            }
            Op::PacketStore(extent, size, term) => {
                let (start, bytes) =
                    (self.position(extent, size.bytes()), self.bytes_of(term, size));
                self.packet.write(self.terms, self.point, start, &bytes);
            }
            _ => unreachable!("it is no store"),
        }
    }
}

fn read_all(
    terms: &mut Terms,
    memory: &Memory,
    here: (Point, &graph::Dominators),
    start: Term,
    count: u32,
) -> Vec<Term> {
    let byte = |offset| {
        let at = terms.apply_by(Operator::Add, start, offset);
        memory.read(terms, here, at)
    };
    (0..count.into()).map(byte).collect()
}
