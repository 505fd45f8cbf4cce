//! One run of an entry point as terms. Each block is visited once, for all the paths to it.

use super::memory::{Blank, Byte, Memory, Point, Reader, exhaustion, join, split};
use super::table::Entry;
use super::world::{Graph, Step, World};
use crate::solver::{Bytes, Operator, Solver, Term, Terms};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use std::collections::BTreeMap;
use std::rc::Rc;
use sysr_frontend::core::{MAX_STR_SIZE, MapId, PACKET_WINDOW, Type};
use sysr_kernel::Helper;
use sysr_kernel::metadata::TraceField;
use sysr_lower::graph::{
    self, Address, Area, Binary, BlockId, Comparison, Condition, End, Extent, Function, Op, Site,
    Size, ValueId, Width,
};
use sysr_lower::graph::{Region, TableId};
use sysr_lower::layout::FieldFact;

/// What stays the same throughout one event.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fact {
    /// The result of a helper that answers steady queries.
    Steady(Helper),
    Task,
    Argument(u8),
    Result,
}

pub(super) struct Call {
    pub(super) helper: Helper,
    pub(super) reached: Term,
    pub(super) result: Term,
}

pub(super) struct Reading {
    pub(super) reached: Term,
    pub(super) failed: Term,
    pub(super) bytes: Vec<Term>,
    /// How many of the bytes were read, if that can vary.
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
    /// The calls, in order, of the helpers that answer the other queries.
    pub(super) calls: Vec<Call>,
    pub(super) readings: Vec<Reading>,
}

pub(super) struct Run<'r, 'a> {
    pub(super) terms: &'r mut Terms,
    pub(super) world: &'r mut World<'a>,
    pub(super) graph: &'r Graph,
    pub(super) choices: Choices,
    pub(super) point: Point,
    solver: &'r Solver,
    values: SecondaryMap<ValueId, Option<Term>>,
    /// The values that were loaded from the buffers, in place of their terms.
    unread: SecondaryMap<ValueId, Vec<Byte>>,
    /// For each block, the condition under which it is reached by the edges seen so far.
    reached: SecondaryMap<BlockId, Option<Term>>,
    /// What the last lookup before each block found.
    found: SecondaryMap<BlockId, Option<Rc<(MapId, Entry)>>>,
    packet: Memory,
    transfer: Memory,
    buffers: Memory,
    tables: PrimaryMap<TableId, Memory>,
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
    let (facts, command, calls, readings) = Default::default();
    let table = |bytes: &Vec<u8>| {
        Memory::new(Blank::These(bytes.iter().map(|&byte| terms.constant(byte.into())).collect()))
    };
    let tables = graph.tables.values().map(table).collect();
    let mut run = Run {
        tables,
        point: Point { reached: chosen, run: world.runs, block: Function::START },
        terms,
        world,
        graph,
        choices: Choices { arguments, packet, length, facts, command, calls, readings },
        solver,
        values: SecondaryMap::new(),
        unread: SecondaryMap::new(),
        reached: SecondaryMap::new(),
        found: SecondaryMap::new(),
        packet: Memory::new(Blank::Unknown(packet)),
        transfer: Memory::new(Blank::These(Vec::new())),
        buffers: Memory::new(Blank::These(Vec::new())),
    };
    run.reached[Function::START] = Some(chosen);
    for (id, block) in &graph.function.blocks {
        let Some(reached) = run.reached[id].filter(|&reached| reached != Term::FALSE) else {
            continue;
        };
        (run.point.reached, run.point.block) = (reached, id);
        for instruction in &block.instructions {
            if exhaustion(run.terms, solver).is_none() {
                run.define(instruction.result, &instruction.op);
            }
        }
        if exhaustion(run.terms, solver).is_some() {
            break;
        }
        if let End::Fault(kind) = block.end {
            let copies = step.faults.entry(Site { kind, span: block.span }).or_default();
            copies.push(run.terms.or(copies.last().copied().unwrap_or(Term::FALSE), reached));
        }
        run.leave(&block.end);
    }
    step.cut_short = exhaustion(run.terms, solver);
    run.choices
}

impl Run<'_, '_> {
    /// A value that was never defined is used only where it does not matter.
    pub(super) fn term(&mut self, term: graph::Term) -> Term {
        let base = match term.base {
            Some(base) if !self.unread[base].is_empty() => {
                let (point, dominators, solver) = (self.point, &self.graph.dominators, self.solver);
                let reader = Reader { point, dominators, buffers: &self.buffers, solver };
                let bytes = self.unread[base].iter().map(|byte| byte.term(self.terms, reader));
                let bytes: Vec<_> = bytes.collect();
                join(self.terms, &bytes)
            }
            base => base.and_then(|base| self.values[base]).unwrap_or(Term::ZERO),
        };
        self.terms.apply_by(Operator::Add, base, term.offset)
    }

    fn define(&mut self, result: ValueId, op: &Op) {
        match *op {
            Op::Load(place) if matches!(place.address.area, Area::Buffers(_)) => {
                let start = self.start(place.address);
                let places = places(self.terms, start, place.size.bytes());
                self.unread[result] =
                    places.into_iter().map(|at| self.buffers.read_later(self.point, at)).collect();
            }
            _ => self.values[result] = Some(self.operation(op)),
        }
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
            // A lost event is only counted.
            Condition::RingHasRoom(..) => Term::TRUE,
            Condition::MapHas(map) => {
                let key =
                    self.read(Area::Transfer.at(0), self.world.subject.storage.maps[map].key.size);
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
        let base = if let Area::Buffers(base) | Area::Within(_, base) = area {
            base
        } else {
            graph::Term::constant(0)
        };
        self.term(base.plus(offset.into()))
    }

    pub(super) fn read(&mut self, address: Address, count: u32) -> Vec<Term> {
        let (start, offset) = (self.start(address), address.offset as usize);
        match address.area {
            Area::Global(_) | Area::Transfer | Area::Buffers(_) | Area::Within(..) => {
                self.read_memory(Some(address.area), start, count)
            }
            Area::Found => self.last_found().1.value[offset..][..count as usize].to_vec(),
            // The loader is in the first PID namespace.
            Area::PidNamespace => vec![Term::ZERO; count as usize],
            // Each field lies in the record itself and is as wide as its type, so it has any value.
            Area::TraceField(index) => {
                let field = &self.graph.trace_fields[index];
                let number = self.terms.constant(match offset {
                    2 if field.is_text => MAX_STR_SIZE.into(),
                    2 => unused_bits(field.narrow_bits),
                    6 if !field.is_text => TraceField::LOADED.into(),
                    _ => 0,
                });
                split(self.terms, number, count)
            }
            Area::Event => unreachable!("an event is only written"),
            Area::Cell(..) => unreachable!("no choice has been tabulated"),
            Area::Scratch => unreachable!("nothing has been spilled"),
            Area::Buffer(..) => unreachable!("the buffers have been placed"),
        }
    }

    /// With no area, from the packet.
    fn read_memory(&mut self, area: Option<Area>, start: Term, count: u32) -> Vec<Term> {
        let memory = match area {
            None => &self.packet,
            Some(Area::Within(Region::Table(table, _), _)) => &self.tables[table],
            Some(Area::Global(global) | Area::Within(Region::Global(global, _), _)) => {
                &self.world.globals[global]
            }
            Some(Area::Transfer) => &self.transfer,
            Some(_) => &self.buffers,
        };
        let (point, dominators, solver) = (self.point, &self.graph.dominators, self.solver);
        let reader = Reader { point, dominators, buffers: &self.buffers, solver };
        let places = places(self.terms, start, count);
        places.into_iter().map(|at| memory.read(self.terms, reader, at)).collect()
    }

    pub(super) fn write(&mut self, address: Address, bytes: &[Term]) {
        if address.area != Area::Found {
            return self.write_bytes(address, known(bytes));
        }
        let (found, offset) = (self.last_found(), address.offset as usize);
        self.world.tables[found.0].write(self.point.reached, &found.1, offset, bytes.to_vec());
    }

    fn write_bytes(&mut self, address: Address, bytes: Vec<Byte>) {
        let start = self.start(address);
        let memory = match address.area {
            Area::Global(global) | Area::Within(Region::Global(global, _), _) => {
                &mut self.world.globals[global]
            }
            Area::Transfer => &mut self.transfer,
            Area::Buffers(_) => &mut self.buffers,
            area => unreachable!("a specialised graph does not store to {area:?}"),
        };
        memory.write(self.terms, self.point, start, bytes);
    }

    /// Fills a buffer with all that a helper could copy. What lies past its count is never looked at.
    pub(super) fn load_packet_bytes(&mut self, at: graph::Term, to: Address, most: u32) {
        let start = self.term(at);
        let bytes = self.read_memory(None, start, most);
        self.write(to, &bytes);
    }

    pub(super) fn store_packet_bytes(
        &mut self,
        at: graph::Term,
        from: Address,
        count: graph::Term,
        most: u32,
    ) {
        let (start, count) = (self.term(at), self.term(count));
        let (new, old) = (self.read(from, most), self.read_memory(None, start, most));
        let bytes = (0..).zip(new.into_iter().zip(old)).map(|(index, (new, old))| {
            let index = self.terms.constant(index);
            let is_written = self.terms.less(index, count);
            self.terms.select(is_written, new, old)
        });
        let bytes = known(&Vec::from_iter(bytes));
        self.packet.write(self.terms, self.point, start, bytes);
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
            Op::AtMost(term, limit) => {
                let (term, limit) = (self.term(term), self.terms.constant(limit.into()));
                self.terms.lesser(term, limit)
            }
            Op::Test(comparison) => self.compare(comparison),
            Op::PacketLength => self.choices.length,
            Op::PacketLoad(extent, size) => {
                let start = self.position(extent, size.bytes());
                let bytes = self.read_memory(None, start, size.bytes());
                join(self.terms, &bytes)
            }
            Op::Load(place) => self.load(place),
            Op::Helper(helper, ref arguments) => self.helper(helper, arguments),
            Op::Probe(value) => self.probe(value),
            // As with a tracepoint's fields, the widest that a field can be takes in the others.
            Op::KernelField(index, FieldFact::ByteSize) => {
                let words = self.graph.kernel_fields[index].words;
                self.terms.constant(words.map_or(MAX_STR_SIZE, |words| words.size).into())
            }
            Op::KernelField(_, FieldFact::ByteOffset) => {
                let offset = self.terms.unknown(31);
                self.world.offsets.push(offset);
                offset
            }
            Op::KernelField(index, FieldFact::LeftShift | FieldFact::RightShift) => {
                self.terms.constant(unused_bits(self.graph.kernel_fields[index].narrow_bits))
            }
            Op::KernelField(..) | Op::CountLoss(_) | Op::Lock(_) | Op::Unlock | Op::Submit => {
                Term::ZERO
            }
            Op::Store(..) | Op::AtomicAdd(..) | Op::PacketStore(..) => {
                self.store(op);
                Term::ZERO
            }
            Op::Copy(ref copy) => {
                let places = [self.start(copy.to), self.start(copy.from), self.term(copy.count)];
                let writes = self.buffers.write_count();
                let memory = if copy.to.area == Area::Transfer {
                    &mut self.transfer
                } else {
                    &mut self.buffers
                };
                memory.copy(self.terms, self.point, places, copy.most, writes);
                Term::ZERO
            }
            Op::Call(..) | Op::Buffer(_) => {
                unreachable!("every call was inlined, and every buffer placed")
            }
        }
    }

    fn store(&mut self, op: &Op) {
        match *op {
            // No program can read an event.
            Op::Store(place, _) if place.address.area == Area::Event => {}
            // A global or an entry outlives this run's buffers.
            Op::Store(place, graph::Term { base: Some(base), offset: 0 })
                if matches!(place.address.area, Area::Transfer | Area::Buffers(_))
                    && let Some(bytes) = self.unread[base].get(..place.size.bytes() as usize) =>
            {
                self.write_bytes(place.address, bytes.to_vec());
            }
            Op::Store(place, term) => {
                let bytes = self.bytes_of(term, place.size);
                self.write(place.address, &bytes);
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
                self.packet.write(self.terms, self.point, start, known(&bytes));
            }
            _ => unreachable!("it is no store"),
        }
    }
}

fn known(bytes: &[Term]) -> Vec<Byte> {
    bytes.iter().copied().map(Byte::Known).collect()
}

fn places(terms: &mut Terms, start: Term, count: u32) -> Vec<Term> {
    (0..count.into()).map(|offset| terms.apply_by(Operator::Add, start, offset)).collect()
}

/// By how much a field's word is shifted up and down again, to leave only its own bits.
fn unused_bits(narrow_bits: Option<u32>) -> u64 {
    narrow_bits.map_or(0, |bits| (u64::BITS - bits).into())
}
