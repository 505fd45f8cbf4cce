//! Entering and leaving a function, calls, and memory other than the packet.

use super::numbers::immediate;
use super::packet::View;
use super::{A, B, Selector};
use crate::convention::{Kind, Memory};
use crate::isa::{Address, Callee, Insn, Label, Reg, Slot, Source, Test};
use crate::object::{Cause, MAIN_ARGUMENTS_AT, MAIN_SHORT_PACKET, SCRATCH_ENTRIES, Target};
use crate::selected::{GroupKind, Virtual, physical};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use sysr_frontend::Span;
use sysr_lower::graph::{Extent, FunctionId, Place, Relation, Size, Term, Width};

/// Holds the key of the scratch entry while it is looked up, and then the pointer to it.
const SCRATCH_SLOT: Slot = Slot(0);
const TEMPORARY: Reg = Reg(1);

/// A way out of a function that needs no live value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stub {
    /// With the site's index.
    Fault(usize),
    /// Like a fault, but no scratch entry is held.
    ScratchBusy(usize),
    /// A callee has faulted, and its status is in the result register.
    Unwind,
    /// The caller broke the calling convention.
    BadCall,
}

/// What a function was called with.
#[derive(Default)]
pub(super) struct Incoming {
    /// Unset where the memory is in this function's own frame.
    memory: Option<VReg>,
    pub(super) context: Option<VReg>,
    numbers: Vec<VReg>,
}

fn at<R>(base: R, word: u32) -> Address<R> {
    Address { base, offset: (8 * word) as i16 }
}

fn in_frame(slot: Slot) -> Address<Reg> {
    Address { base: Reg::FRAME, offset: slot.offset() }
}

fn fixed(insn: Insn) -> Insn<Virtual> {
    insn.with_registers(Virtual::Fixed)
}

impl Selector<'_> {
    fn is_entry(&self) -> bool {
        self.context.convention.is_entry(self.id)
    }

    pub(super) fn stub(&mut self, stub: Stub, span: Span) -> Label {
        self.stubs.entry(stub).or_insert_with(|| (self.out.labels.fresh(), span)).0
    }

    /// The part of `main`'s packet that ends with this word of its arguments and result.
    fn main_word(position: usize) -> Extent {
        Extent { base: None, base_max: 0, end: MAIN_ARGUMENTS_AT + 8 * (position as u32 + 1) }
    }

    pub(super) fn prologue(&mut self) {
        let convention = self.context.convention;
        let (has_memory, has_context, numbers) = match self.is_entry() {
            true => (false, true, 0),
            false => (
                convention.memory != Memory::None,
                convention.takes_context(self.id),
                self.function.argument_count,
            ),
        };
        let memory = has_memory.then(|| self.fresh());
        let context = has_context.then(|| self.fresh());
        let numbers: Vec<_> = (0..numbers).map(|_| self.fresh()).collect();
        let all = memory.iter().chain(&context).chain(&numbers).enumerate();
        let operands: Vec<_> = all
            .map(|(at, &reg)| Operand::reg_fixed_def(reg, physical(Reg::argument(at))))
            .collect();
        // The verifier assumes that a global function's pointer may be null.
        let is_null = Test::pointers(A, Relation::EQUAL, Source::Imm(0));
        let null_check = memory.map(|_| Insn::JumpIf(is_null, self.stub(Stub::BadCall, self.span)));
        self.group(GroupKind::Plain, &operands, null_check.as_slice());
        self.incoming = Incoming { memory, context, numbers };
        if !self.is_entry() {
            return;
        }
        if let Kind::Main = convention.kind {
            let short = self.stub(Stub::BadCall, self.span);
            self.check_extent(Self::main_word(self.function.argument_count), short, None);
        }
        match convention.memory {
            Memory::None => {}
            Memory::Stack => self.clear_mailbox(),
            Memory::PerCpu => self.claim_scratch(),
        }
    }

    /// Older kernels pass only initialised stack to a function. The opaque zero leaves it as
    /// unknown as a call does, so paths with and without a call look alike.
    fn clear_mailbox(&mut self) {
        self.out.reserved_slots = self.context.convention.mailbox_words;
        let address = self.define(&[], Insn::AddressOf(A, Target::OpaqueZero));
        let zero = self.define(&[address], Insn::Load(Size::Double, A, at(B, 0)));
        let clear = |slot| {
            Insn::Store(
                Size::Double,
                Address { base: Virtual::Fixed(Reg::FRAME), offset: Slot(slot).offset() },
                Source::Reg(A),
            )
        };
        let insns: Vec<_> = (0..self.out.reserved_slots).map(clear).collect();
        self.group(GroupKind::Plain, &[Operand::reg_use(zero)], &insns);
    }

    /// Takes the first entry of this CPU that no interrupted or preempted run holds.
    fn claim_scratch(&mut self) {
        self.out.reserved_slots = 1;
        let site = self.sites.index(Cause::ScratchBusy, self.span);
        let (busy, claimed) =
            (self.stub(Stub::ScratchBusy(site), self.span), self.out.labels.fresh());
        let (map, key) = (Reg::argument(0), Reg::argument(1));
        let tries = (0..SCRATCH_ENTRIES).flat_map(|entry| {
            [
                Insn::Store(Size::Word, in_frame(SCRATCH_SLOT), Source::Imm(entry as i32)),
                Insn::AddressOf(map, Target::ScratchMap),
                Insn::copy(key, Reg::FRAME),
                Insn::add(key, Source::Imm(SCRATCH_SLOT.offset().into())),
                Insn::Call(Callee::MapLookup, 2),
                Insn::JumpIf(Test::pointers(Reg::RESULT, Relation::EQUAL, Source::Imm(0)), busy),
                Insn::set(TEMPORARY, 1),
                Insn::AtomicExchange(
                    at(Reg::RESULT, self.context.convention.claim_word()),
                    TEMPORARY,
                ),
                Insn::JumpIf(Test::numbers(TEMPORARY, Relation::EQUAL, Source::Imm(0)), claimed),
            ]
        });
        let keep = Insn::Store(Size::Double, in_frame(SCRATCH_SLOT), Source::Reg(Reg::RESULT));
        let insns: Vec<_> =
            tries.chain([Insn::Jump(busy), Insn::Label(claimed), keep]).map(fixed).collect();
        let memory = self.fresh();
        self.group(
            GroupKind::Call,
            &[Operand::reg_fixed_def(memory, physical(Reg::RESULT))],
            &insns,
        );
        self.incoming.memory = Some(memory);
    }

    /// Gives the scratch entry back, if this function holds one, and returns.
    fn epilogue(&self) -> Vec<Insn> {
        let convention = self.context.convention;
        let release = [
            Insn::Load(Size::Double, TEMPORARY, in_frame(SCRATCH_SLOT)),
            Insn::Store(Size::Double, at(TEMPORARY, convention.claim_word()), Source::Imm(0)),
        ];
        let holds = self.is_entry() && convention.memory == Memory::PerCpu;
        release.into_iter().filter(|_| holds).chain([Insn::Exit]).collect()
    }

    pub(super) fn argument(&mut self, position: usize) -> VReg {
        match self.is_entry() {
            true => self.packet_load(Self::main_word(position), Size::Double),
            false => self.incoming.numbers[position],
        }
    }

    pub(super) fn leave(&mut self, result: Option<Term>) {
        let mut status = result.unwrap_or(Term::constant(0));
        if let (Kind::Main, Some(result)) = (self.context.convention.kind, result) {
            let (pointer, offset) =
                self.packet_address(Self::main_word(self.function.argument_count), Size::Double);
            self.write(Size::Double, Some(pointer), offset, result);
            status = Term::constant(0);
        }
        let status = Operand::reg_fixed_use(self.register(status), physical(Reg::RESULT));
        let insns: Vec<_> = self.epilogue().into_iter().map(fixed).collect();
        self.group(GroupKind::Leave, &[status], &insns);
    }

    pub(super) fn write_stubs(&mut self) {
        let verdict = match self.context.convention.kind {
            Kind::Hook { on_fault, .. } if self.is_entry() => Some(on_fault),
            _ => None,
        };
        for (stub, (label, span)) in std::mem::take(&mut self.stubs) {
            let mut insns = vec![Insn::Label(label)];
            let status = match stub {
                Stub::Fault(site) | Stub::ScratchBusy(site) => {
                    insns.extend([
                        Insn::AddressOf(TEMPORARY, Target::FaultCounter(site)),
                        Insn::set(Reg::RESULT, 1),
                        Insn::AtomicAdd(at(TEMPORARY, 0), Reg::RESULT),
                    ]);
                    Some(site as u64 + 1)
                }
                Stub::Unwind => None,
                Stub::BadCall => Some(MAIN_SHORT_PACKET.into()),
            };
            insns.extend(verdict.or(status).map(|status| Insn::set(Reg::RESULT, status)));
            match stub {
                Stub::Fault(_) | Stub::Unwind => insns.extend(self.epilogue()),
                Stub::ScratchBusy(_) | Stub::BadCall => insns.push(Insn::Exit),
            }
            self.out.stubs.extend(insns.into_iter().map(|insn| (insn, span)));
        }
    }

    pub(super) fn call(&mut self, callee: FunctionId, numbers: &[Term]) {
        let convention = self.context.convention;
        let mut arguments = Vec::from_iter(self.incoming.memory);
        if convention.memory == Memory::Stack && self.is_entry() {
            let frame = self.define(&[], Insn::copy(A, Virtual::Fixed(Reg::FRAME)));
            let start = Source::Imm(self.memory_word(0).1.into());
            arguments.push(self.modify(frame, None, Insn::add(A, start)));
        }
        arguments.extend(self.incoming.context.filter(|_| convention.takes_context(callee)));
        arguments.extend(numbers.iter().map(|&term| self.register(term)));
        let in_place = |(at, &reg)| Operand::reg_fixed_use(reg, physical(Reg::argument(at)));
        let mut operands: Vec<_> = arguments.iter().enumerate().map(in_place).collect();
        operands.push(Operand::reg_fixed_def(self.fresh(), physical(Reg::RESULT)));
        let call = Insn::Call(
            Callee::Function(self.context.first_function + callee.index()),
            arguments.len() as u8,
        );
        let faulted = Test::numbers(Reg::RESULT, Relation::UNEQUAL, Source::Imm(0));
        let unwind = Insn::JumpIf(faulted, self.stub(Stub::Unwind, self.function.span));
        self.group(GroupKind::Call, &operands, &[call, unwind].map(fixed));
        if let Kind::Hook { .. } = convention.kind {
            // Few registers survive a call, and the context gives these pointers again.
            self.view = View::default();
        }
    }

    /// A word of the shared memory: a base, which is the frame if it is `None`, and an offset.
    fn memory_word(&self, word: u32) -> (Option<VReg>, i16) {
        match self.incoming.memory {
            Some(memory) => (Some(memory), (8 * word) as i16),
            None => (None, Slot(self.context.convention.mailbox_words - 1 - word).offset()),
        }
    }

    fn locate(&mut self, place: Place) -> (Size, Option<VReg>, i16) {
        let (base, offset) = match place {
            Place::Global { global, offset, size } => {
                let address = self.define(&[], Insn::AddressOf(A, Target::Global(global.index())));
                return (size, Some(address), offset as i16);
            }
            Place::Mailbox(word) => self.memory_word(word),
            Place::Scratch(word) => {
                self.memory_word(self.context.convention.scratch_word(self.id, word))
            }
        };
        (Size::Double, base, offset)
    }

    pub(super) fn load(&mut self, place: Place) -> VReg {
        let (size, base, offset) = self.locate(place);
        let from = Address { base: base.map_or(Virtual::Fixed(Reg::FRAME), |_| B), offset };
        let frozen = matches!(place, Place::Global { global, .. } if self.is_param(global));
        self.define(
            base.as_slice(),
            if frozen { Insn::LoadFrozen(size, A, from) } else { Insn::Load(size, A, from) },
        )
    }

    pub(super) fn store(&mut self, place: Place, term: Term) {
        let (size, base, offset) = self.locate(place);
        self.write(size, base, offset, term);
    }

    fn write(&mut self, size: Size, base: Option<VReg>, offset: i16, term: Term) {
        let to = Address { base: base.map_or(Virtual::Fixed(Reg::FRAME), |_| A), offset };
        let mut operands = Vec::from_iter(base.map(Operand::reg_use));
        let width = if size == Size::Double { Width::Wide } else { Width::Narrow };
        let source = immediate(term, width).map(Source::Imm).unwrap_or_else(|| {
            operands.push(Operand::reg_use(self.register(term)));
            Source::Reg(Virtual::Operand(operands.len() as u8 - 1))
        });
        self.group(GroupKind::Plain, &operands, &[Insn::Store(size, to, source)]);
    }
}
