//! Hash-consed call stacks, which can be cut to their newest frames.

use cranelift_entity::{EntityRef, entity_impl};
use rustc_hash::FxHashMap;
use sysr_frontend::core::ExprId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Stack(u32);
entity_impl!(Stack);

impl Stack {
    pub(super) const EMPTY: Self = Self(0);
}

#[derive(Default)]
pub(super) struct Stacks {
    /// The top frame and the rest, of each stack but the empty one.
    frames: Vec<(ExprId, Stack)>,
    ids: FxHashMap<(ExprId, Stack), Stack>,
}

impl Stacks {
    pub(super) fn push(&mut self, call: ExprId, rest: Stack) -> Stack {
        *self.ids.entry((call, rest)).or_insert_with(|| {
            self.frames.push((call, rest));
            Stack::new(self.frames.len())
        })
    }

    /// The newest `k` frames of the stack that has this call on top.
    pub(super) fn push_and_cut(&mut self, call: ExprId, rest: Stack, k: usize) -> Stack {
        let below = |&(_, rest): &(_, Stack)| rest.index().checked_sub(1).map(|at| self.frames[at]);
        let kept: Vec<_> = std::iter::successors(Some((call, rest)), below).take(k).collect();
        kept.into_iter().rev().fold(Stack::EMPTY, |rest, (call, _)| self.push(call, rest))
    }
}
