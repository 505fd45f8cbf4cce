//! The spin locks of `Map.update`.
//!
//! They lie in an array of their own, and an entry's address picks one. So a value keeps its layout,
//! an `Lru` can be locked although the kernel allows no lock in one, and a tracing hook can still
//! read the map.

use super::frame::Stub;
use super::memory::{KEY_SLOT, TEMPORARY, in_frame, look_up};
use super::{A, Selector};
use crate::isa::{Callee, Insn, Reg, Slot, Source};
use crate::object::{LOCKS, Target};
use crate::selected::physical;
use regalloc2::Operand;
use sysr_frontend::core::MapId;
use sysr_lower::graph::{Binary, Helper, Size, Width};

/// Points to the lock that is held, for a stub to release it by. Nothing is looked up meanwhile.
const LOCK_SLOT: Slot = KEY_SLOT;
/// 2^32 over the golden ratio. The high bits of a product with it spread evenly spaced addresses.
const SPREADER: i32 = 0x9e37_79b1_u32 as i32;

pub(super) fn release_lock() -> [Insn; 2] {
    [
        Insn::LoadPointer(Size::Double, Reg::argument(0), in_frame(LOCK_SLOT)),
        Insn::Call(Callee::Helper(Helper::SpinUnlock), 1),
    ]
}

impl Selector<'_> {
    pub(super) fn lock(&mut self, map: MapId) {
        // No program that may lock can interrupt another on its CPU.
        if self.context.program.maps[map].kind.is_per_cpu() {
            return;
        }
        let found = self.view.found.expect("an entry is found before it is locked");
        let steps = [
            // Swapped twice it is the same, but a number to the verifier.
            Insn::SwapBytes(Size::Double, A),
            Insn::SwapBytes(Size::Double, A),
            Insn::Alu(Binary::Multiply, Width::Narrow, A, Source::Imm(SPREADER)),
            Insn::Alu(Binary::ShiftRight, Width::Narrow, A, Source::Imm(32 - LOCKS.ilog2() as i32)),
        ];
        let index = steps.into_iter().fold(found, |value, step| self.modify(value, None, step));
        // The verifier compares a stack word whole, with whatever each path left in the rest.
        let clear = Insn::Store(Size::Double, in_frame(self.temporary_slot()), Source::Imm(0));
        let never = self.stub(Stub::BadCall, self.span);
        let find = look_up(Target::Locks, Source::Reg(TEMPORARY), never);
        let acquire = [
            Insn::Store(Size::Double, in_frame(LOCK_SLOT), Source::Reg(Reg::RESULT)),
            Insn::copy(Reg::argument(0), Reg::RESULT),
            Insn::Call(Callee::Helper(Helper::SpinLock), 1),
        ];
        let operands = [Operand::reg_fixed_use(index, physical(TEMPORARY)), self.unused_result()];
        self.call_group(&operands, [clear].into_iter().chain(find).chain(acquire));
        self.view.holds_lock = true;
    }

    pub(super) fn unlock(&mut self) {
        if std::mem::take(&mut self.view.holds_lock) {
            let operands = [self.unused_result()];
            self.call_group(&operands, release_lock());
        }
    }

    /// A helper that gives nothing still overwrites the result register.
    pub(super) fn unused_result(&mut self) -> Operand {
        Operand::reg_fixed_def(self.fresh(), physical(Reg::RESULT))
    }
}
