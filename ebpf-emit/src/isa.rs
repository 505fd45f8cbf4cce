//! The eBPF instructions that the compiler uses, all of ISA v3. `R` is the kind of register.

use crate::object::Target;
use cranelift_entity::entity_impl;
use sysr_frontend::Span;
use sysr_lower::graph::{Binary, Helper, Relation, Size, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reg(pub(crate) u8);

impl Reg {
    /// Holds what a call or the program returns.
    pub(crate) const RESULT: Self = Self(0);
    /// Points just past the stack frame, and is read-only.
    pub(crate) const FRAME: Self = Self(10);
    /// A call may change the registers below this one.
    pub(crate) const FIRST_PRESERVED: u8 = 6;

    pub(crate) fn argument(position: usize) -> Self {
        Self(position as u8 + 1)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Label(u32);
entity_impl!(Label, "L");

/// A word of the stack frame, counted down from its top.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(pub(crate) u32);

impl Slot {
    pub(crate) fn offset(self) -> i16 {
        (-8 * (self.0 as i32 + 1)) as i16
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source<R> {
    Reg(R),
    /// Sign-extended by a wide operation.
    Imm(i32),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Address<R> {
    pub(crate) base: R,
    pub(crate) offset: i16,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Test<R> {
    pub(crate) left: R,
    pub(crate) relation: Relation,
    pub(crate) right: Source<R>,
    pub(crate) width: Width,
    /// A bounds check, a null check or a test of a loader's setting, which tells the verifier
    /// nothing about the program's numbers.
    pub(crate) on_pointers: bool,
}

impl<R> Test<R> {
    pub(crate) fn numbers(left: R, relation: Relation, right: Source<R>) -> Self {
        Self { left, relation, right, width: Width::Wide, on_pointers: false }
    }

    pub(crate) fn pointers(left: R, relation: Relation, right: Source<R>) -> Self {
        Self { on_pointers: true, ..Self::numbers(left, relation, right) }
    }

    /// On a constant that the loader has set. It is the same on every path, so the verifier may as
    /// well decide the test, and delete the way that is not taken.
    pub(crate) fn setting(left: R, relation: Relation, right: Source<R>) -> Self {
        Self::pointers(left, relation, right)
    }

    pub(crate) fn negated(self) -> Self {
        Self { relation: self.relation.negated(), ..self }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Callee {
    /// An index into the image's functions.
    Function(usize),
    Helper(Helper),
}

/// Several have one encoding but differ in what the verifier learns from them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Insn<R = Reg> {
    Label(Label),
    Move(Width, R, Source<R>),
    Alu(Binary, Width, R, Source<R>),
    SwapBytes(Size, R),
    Constant(R, u64),
    AddressOf(R, Target),
    /// A number that the loader fills in.
    Relocated(R, Target),
    /// Turns the number in the first register into a pointer, by adding the second.
    AddPointer(R, R),
    /// Turns the pointer in the first register into its distance from the second.
    SubtractPointer(R, R),
    Load(Size, R, Address<R>),
    LoadPointer(Size, R, Address<R>),
    /// From frozen memory, whose contents the verifier reads.
    LoadFrozen(Size, R, Address<R>),
    Store(Size, Address<R>, Source<R>),
    Spill(Slot, R),
    Fill(R, Slot),
    AtomicAdd(Size, Address<R>, R),
    AtomicExchange(Address<R>, R),
    Jump(Label),
    JumpIf(Test<R>, Label),
    /// With the number of argument registers.
    Call(Callee, u8),
    Exit,
}

impl<R: Copy> Insn<R> {
    pub(crate) fn with_registers<S>(self, reg: impl Fn(R) -> S) -> Insn<S> {
        let source = |source| match source {
            Source::Reg(r) => Source::Reg(reg(r)),
            Source::Imm(value) => Source::Imm(value),
        };
        let at = |Address { base, offset }| Address { base: reg(base), offset };
        match self {
            Self::Label(label) => Insn::Label(label),
            Self::Move(width, to, from) => Insn::Move(width, reg(to), source(from)),
            Self::Alu(op, width, to, from) => Insn::Alu(op, width, reg(to), source(from)),
            Self::SwapBytes(size, r) => Insn::SwapBytes(size, reg(r)),
            Self::Constant(to, value) => Insn::Constant(reg(to), value),
            Self::AddressOf(to, target) => Insn::AddressOf(reg(to), target),
            Self::Relocated(to, target) => Insn::Relocated(reg(to), target),
            Self::AddPointer(to, from) => Insn::AddPointer(reg(to), reg(from)),
            Self::SubtractPointer(to, from) => Insn::SubtractPointer(reg(to), reg(from)),
            Self::Load(size, to, from) => Insn::Load(size, reg(to), at(from)),
            Self::LoadPointer(size, to, from) => Insn::LoadPointer(size, reg(to), at(from)),
            Self::LoadFrozen(size, to, from) => Insn::LoadFrozen(size, reg(to), at(from)),
            Self::Store(size, to, from) => Insn::Store(size, at(to), source(from)),
            Self::Spill(slot, from) => Insn::Spill(slot, reg(from)),
            Self::Fill(to, slot) => Insn::Fill(reg(to), slot),
            Self::AtomicAdd(size, to, from) => Insn::AtomicAdd(size, at(to), reg(from)),
            Self::AtomicExchange(with, r) => Insn::AtomicExchange(at(with), reg(r)),
            Self::Jump(label) => Insn::Jump(label),
            Self::JumpIf(Test { left, relation, right, width, on_pointers }, label) => {
                Insn::JumpIf(
                    Test { left: reg(left), relation, right: source(right), width, on_pointers },
                    label,
                )
            }
            Self::Call(callee, arguments) => Insn::Call(callee, arguments),
            Self::Exit => Insn::Exit,
        }
    }

    /// The shortest way to set a register.
    pub(crate) fn set(to: R, value: u64) -> Self {
        match (u32::try_from(value), i32::try_from(value as i64)) {
            (Ok(_), _) => Self::Move(Width::Narrow, to, Source::Imm(value as i32)),
            (_, Ok(signed)) => Self::Move(Width::Wide, to, Source::Imm(signed)),
            _ => Self::Constant(to, value),
        }
    }

    pub(crate) fn copy(to: R, from: R) -> Self {
        Self::Move(Width::Wide, to, Source::Reg(from))
    }

    pub(crate) fn add(to: R, amount: Source<R>) -> Self {
        Self::Alu(Binary::Add, Width::Wide, to, amount)
    }

    /// How many 8-byte words it is encoded in.
    pub(crate) fn words(self) -> u32 {
        match self {
            Self::Label(_) => 0,
            Self::Constant(..) | Self::AddressOf(..) => 2,
            _ => 1,
        }
    }

    pub(crate) fn target(self) -> Option<Label> {
        match self {
            Self::Jump(label) | Self::JumpIf(_, label) => Some(label),
            _ => None,
        }
    }

    pub(crate) fn retarget(&mut self, new: Label) {
        if let Self::Jump(label) | Self::JumpIf(_, label) = self {
            *label = new;
        }
    }

    pub(crate) fn falls_through(self) -> bool {
        !matches!(self, Self::Jump(_) | Self::Exit)
    }
}

/// Hands out labels.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labels(u32);

impl Labels {
    pub(crate) fn fresh(&mut self) -> Label {
        self.0 += 1;
        Label(self.0 - 1)
    }
}

/// One function's instructions in their final order. Every jump goes forward.
#[derive(Clone, Debug)]
pub(crate) struct Code {
    pub(crate) insns: Vec<(Insn, Span)>,
    pub(crate) labels: Labels,
    /// The slots of the stack frame that are taken.
    pub(crate) frame_slots: u32,
    /// How many of its arguments are pointers. They come first.
    pub(crate) pointer_arguments: usize,
}

impl Code {
    pub(crate) fn words(&self) -> u64 {
        self.insns.iter().map(|(insn, _)| u64::from(insn.words())).sum()
    }

    pub(crate) fn new_slot(&mut self) -> Slot {
        self.frame_slots += 1;
        Slot(self.frame_slots - 1)
    }
}
