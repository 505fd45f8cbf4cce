//! A model of the kernel's verifier, and the passes that make code fit it.
//!
//! The verifier walks paths, and stops one only where an earlier state covers it. It compares a
//! number only if that number is *precise*: if it fed a pointer, or a branch that the verifier
//! decided. So [`blind`] sees to it that no branch is decided, and that whatever feeds a pointer is
//! the same on all paths into a join. Then every state at a join covers every other, and
//! [`steps`] can bound the work from the shape of the code alone.

mod blind;
mod knowledge;
mod liveness;
mod masks;
mod plan;
mod possible;
mod precision;
mod walk;

pub(crate) use blind::blind;
pub(crate) use liveness::{remove_dead_copies, written_registers};
pub(crate) use masks::remove_idle_masks;
pub(crate) use walk::{add_checkpoints, call_tree, longest_run, order_branches, steps};

/// `BPF_COMPLEXITY_LIMIT_INSNS`, over all the functions of a program.
pub(crate) const MAX_STEPS: u64 = 1_000_000;
/// `BPF_COMPLEXITY_LIMIT_JMP_SEQ`.
pub(crate) const MAX_PENDING_BRANCHES: u64 = 8_192;
/// The kernel has no limit on this, and takes about a second for so many.
pub(crate) const MAX_CALL_TREE: u64 = 1_000_000_000;
/// `MAX_BPF_STACK`, over a whole chain of calls.
pub(crate) const MAX_STACK_BYTES: u32 = 512;

/// What a frame counts for: older kernels round to 32 bytes, and count an empty frame as one byte.
pub(crate) fn frame_bytes(slots: u32) -> u32 {
    (8 * slots).max(1).next_multiple_of(32)
}
