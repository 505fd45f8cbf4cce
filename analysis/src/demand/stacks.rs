//! Hash-consed call stacks, which can be cut to their newest frames.

use cranelift_entity::{EntityRef, entity_impl};
use rustc_hash::FxHashMap;
use sysr_frontend::core::ExprId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Stack(u32);
entity_impl!(Stack);

impl Stack {
    pub(super) const EMPTY: Self = Self(0);
    /// It has no frames either, but no cut leaves it: it is only for calls by the outside world.
    pub(super) const OUTSIDE: Self = Self(1);
    const FIRST_WITH_FRAMES: usize = 2;
}

#[derive(Clone, Copy)]
struct Frame {
    call: ExprId,
    rest: Stack,
    oldest_call: ExprId,
}

#[derive(Default)]
pub(super) struct Stacks {
    tops: Vec<Frame>,
    ids: FxHashMap<(ExprId, Stack), Stack>,
}

impl Stacks {
    fn top(&self, stack: Stack) -> Option<Frame> {
        stack.index().checked_sub(Stack::FIRST_WITH_FRAMES).map(|at| self.tops[at])
    }

    pub(super) fn oldest_call(&self, stack: Stack) -> Option<ExprId> {
        self.top(stack).map(|top| top.oldest_call)
    }

    pub(super) fn push(&mut self, call: ExprId, rest: Stack) -> Stack {
        let oldest_call = self.oldest_call(rest).unwrap_or(call);
        *self.ids.entry((call, rest)).or_insert_with(|| {
            self.tops.push(Frame { call, rest, oldest_call });
            Stack::new(Stack::FIRST_WITH_FRAMES + self.tops.len() - 1)
        })
    }

    /// The newest `k` frames of the stack that has this call on top.
    pub(super) fn push_and_cut(&mut self, call: ExprId, rest: Stack, k: usize) -> Stack {
        let below = std::iter::successors(self.top(rest), |frame| self.top(frame.rest));
        let kept: Vec<_> = [call].into_iter().chain(below.map(|it| it.call)).take(k).collect();
        kept.into_iter().rev().fold(Stack::EMPTY, |rest, call| self.push(call, rest))
    }
}
