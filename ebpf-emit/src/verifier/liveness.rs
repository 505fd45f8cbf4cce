//! Registers and stack slots as one kind of place, and which of them are live where.

use crate::isa::{Code, Insn, Label, Reg, Slot, Source};
use cranelift_entity::SecondaryMap;
use sysr_lower::graph::Width;

/// The registers, then the slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place(pub(super) usize);

const REGISTERS: usize = Reg::FRAME.0 as usize + 1;

impl From<Reg> for Place {
    fn from(reg: Reg) -> Self {
        Self(reg.0.into())
    }
}

impl From<Slot> for Place {
    fn from(slot: Slot) -> Self {
        Self(REGISTERS + slot.0 as usize)
    }
}

impl Place {
    /// The register, or else the slot.
    pub(super) fn as_register(self) -> Result<Reg, Slot> {
        match self.0.checked_sub(REGISTERS) {
            None => Ok(Reg(self.0 as u8)),
            Some(slot) => Err(Slot(slot as u32)),
        }
    }
}

/// A frame that fits the stack has at most 64 slots, so 128 bits hold every place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Places(u128);

impl Places {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(!0);
    pub(super) const CLOBBERED: Self = Self((1 << Reg::FIRST_PRESERVED) - 1);
    pub(super) const WRITABLE_REGISTERS: Self = Self((1 << Reg::FRAME.0) - 1);

    pub(super) const SLOTS: Self = Self(!0 << REGISTERS);

    pub(super) fn of(place: impl Into<Place>) -> Self {
        Self(1 << place.into().0)
    }

    pub(super) fn in_source(source: Source<Reg>) -> Self {
        if let Source::Reg(reg) = source { Self::of(reg) } else { Self::NONE }
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(super) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn iter(mut self) -> impl Iterator<Item = Place> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| Place(self.0.trailing_zeros() as usize));
            self.0 &= self.0.wrapping_sub(1);
            lowest
        })
    }
}

/// What an instruction reads, and what it writes.
pub(super) fn uses_and_definitions(insn: Insn) -> (Places, Places) {
    let reg = |reg: Reg| Places::of(reg);
    match insn {
        Insn::Label(_) | Insn::Jump(_) => (Places::NONE, Places::NONE),
        Insn::Move(_, to, from) => (Places::in_source(from), reg(to)),
        Insn::Alu(_, _, to, from) => (reg(to).union(Places::in_source(from)), reg(to)),
        Insn::SwapBytes(_, only) => (reg(only), reg(only)),
        Insn::Constant(to, _) | Insn::AddressOf(to, _) | Insn::Relocated(to, _) => {
            (Places::NONE, reg(to))
        }
        Insn::AddPointer(to, from) | Insn::SubtractPointer(to, from) => {
            (reg(to).union(reg(from)), reg(to))
        }
        Insn::Load(_, to, from)
        | Insn::LoadPointer(_, to, from)
        | Insn::LoadFrozen(_, to, from) => (reg(from.base), reg(to)),
        Insn::Store(_, to, from) => (reg(to.base).union(Places::in_source(from)), Places::NONE),
        Insn::Spill(slot, from) => (reg(from), Places::of(slot)),
        Insn::Fill(to, slot) => (Places::of(slot), reg(to)),
        Insn::AtomicAdd(_, to, from) => (reg(to.base).union(reg(from)), Places::NONE),
        Insn::AtomicExchange(at, with) => (reg(at.base).union(reg(with)), reg(with)),
        Insn::JumpIf(test, _) => {
            (reg(test.left).union(Places::in_source(test.right)), Places::NONE)
        }
        Insn::Call(_, arguments) => (Places(((1 << arguments) - 1) << 1), Places::CLOBBERED),
        Insn::Exit => (reg(Reg::RESULT), Places::NONE),
    }
}

pub(crate) fn written_registers(insn: Insn) -> impl Iterator<Item = Reg> {
    uses_and_definitions(insn).1.iter().filter_map(|place| place.as_register().ok())
}

/// Solves a backward problem: `before` gives the set before an instruction from the set after it.
pub(super) fn backward(
    code: &Code,
    mut before: impl FnMut(usize, Insn, Places) -> Places,
) -> Vec<Places> {
    let mut sets = vec![Places::NONE; code.insns.len()];
    let mut at_label = SecondaryMap::<Label, Places>::new();
    let mut set = Places::NONE;
    for (at, &(insn, _)) in code.insns.iter().enumerate().rev() {
        let fallen = if insn.falls_through() { set } else { Places::NONE };
        set = before(at, insn, insn.target().map_or(fallen, |label| fallen.union(at_label[label])));
        if let Insn::Label(label) = insn {
            at_label[label] = set;
        }
        sets[at] = set;
    }
    sets
}

/// What is live before each instruction.
pub(super) fn live(code: &Code) -> Vec<Places> {
    backward(code, |_, insn, after| {
        let (uses, definitions) = uses_and_definitions(insn);
        after.without(definitions).union(uses)
    })
}

/// Drops copies that nothing reads. The allocator saves and restores a register that it borrows
/// even if that holds nothing, and the verifier refuses a read of such a register.
pub(crate) fn remove_dead_copies(code: &mut Code) {
    let mut dead = vec![false; code.insns.len()];
    backward(code, |at, insn, after| {
        let (uses, definitions) = uses_and_definitions(insn);
        dead[at] = matches!(insn, Insn::Move(..) | Insn::Spill(..) | Insn::Fill(..))
            && !after.meets(definitions)
            || matches!(insn, Insn::Move(Width::Wide, to, Source::Reg(from)) if to == from);
        if dead[at] { after } else { after.without(definitions).union(uses) }
    });
    let mut dead = dead.into_iter();
    code.insns.retain(|_| dead.next() == Some(false));
}
