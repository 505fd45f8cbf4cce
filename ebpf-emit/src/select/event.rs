//! Events that are written where they lie in their ring.

use super::memory::{KEY_SLOT, in_frame};
use super::{A, Selector};
use crate::isa::{Address, Callee, Insn, Label, Reg, Slot, Source, Test};
use crate::selected::{GroupKind, Virtual, physical};
use regalloc2::Operand;
use sysr_frontend::core::MapId;
use sysr_lower::graph::{Helper, HelperArgument, Relation, Size, Term};

/// Points to the reserved event, for a stub to give it back by. Nothing is looked up meanwhile.
const EVENT_SLOT: Slot = KEY_SLOT;

/// No run comes to a stub with an event reserved, but the verifier cannot know that.
pub(super) fn discard_event() -> [Insn; 3] {
    [
        Insn::LoadPointer(Size::Double, Reg::argument(0), in_frame(EVENT_SLOT)),
        Insn::set(Reg::argument(1), 0),
        Insn::Call(Callee::Helper(Helper::RingDiscard), 2),
    ]
}

impl Selector<'_> {
    pub(super) fn reserve(&mut self, ring: MapId, bytes: u32, full: Label, passed: Option<Label>) {
        let [size, flags] = [bytes.into(), 0].map(|it| HelperArgument::Number(Term::constant(it)));
        let event = self.helper(Helper::RingReserve, &[HelperArgument::Map(ring), size, flags]);
        self.temporary_slot();
        let slot = Address { base: Virtual::Fixed(Reg::FRAME), offset: EVENT_SLOT.offset() };
        let keep = Insn::Store(Size::Double, slot, Source::Reg(A));
        self.group(GroupKind::Plain, &[Operand::reg_use(event)], &[keep]);
        let is_null = Test::pointers(A, Relation::EQUAL, Source::Imm(0));
        self.guard(&[Operand::reg_use(event)], &[Insn::JumpIf(is_null, full)], passed);
        self.view.event = Some(event);
    }

    pub(super) fn submit(&mut self) {
        let event = self.view.event.take().expect("an event is reserved before it is submitted");
        let operands =
            [Operand::reg_fixed_use(event, physical(Reg::argument(0))), self.unused_result()];
        let call = Insn::Call(Callee::Helper(Helper::RingSubmit), 2);
        self.call_group(&operands, [Insn::set(Reg::argument(1), 0), call]);
    }
}
