//! Which places the verifier may mark precise, as it searches back from each demand
//! (`backtrack_insn`).
//!
//! Linux 6.1 cannot search back across a call of a function. It gives up there, and marks every
//! number in every earlier state of the path (`mark_all_scalars_precise`).

use super::liveness::{Place, Places, backward, uses_and_definitions};
use crate::isa::{Callee, Code, Insn};

/// Stands for wherever the opaque zero will be kept. No frame has so many slots.
const ZERO: Place = Place(u128::BITS as usize - 1);

/// What the search meets at one instruction.
#[derive(Clone, Copy)]
pub(super) struct Influence {
    /// For a branch: its operands and their copies. If one of them is precise, all are.
    pub(super) tied: Places,
    /// What the instruction makes precise, whatever comes after it.
    pub(super) demanded: Places,
    /// What has had the zero added to it here, if it is precise.
    pub(super) blinded: Places,
}

/// What may be precise before each instruction.
pub(super) fn precise(code: &Code, influence_at: impl Fn(usize) -> Influence) -> Vec<Places> {
    backward(code, |at, insn, after| {
        let Influence { tied, demanded, blinded } = influence_at(at);
        let (uses, definitions) = uses_and_definitions(insn);
        let rest = after.without(definitions);
        let before = demanded.union(match insn {
            _ if after == Places::ALL => Places::ALL,
            Insn::Call(Callee::Function(_), _) if after != Places::NONE => Places::ALL,
            Insn::JumpIf(..) if after.meets(tied) => after.union(tied),
            Insn::Move(..)
            | Insn::Alu(..)
            | Insn::SwapBytes(..)
            | Insn::Spill(..)
            | Insn::Fill(..)
                if after.meets(definitions) =>
            {
                rest.union(uses)
            }
            _ => rest,
        });
        if before.meets(blinded) { before.union(Places::of(ZERO)) } else { before }
    })
}
