//! Calls of the kernel's helpers, and reads of strings.

use super::Builder;
use crate::graph::{
    Binary, BlockId, Comparison, Condition, Helper, HelperArgument, Op, Relation, RepeatedLookup,
    Term,
};
use sysr_analysis::Range;
use sysr_frontend::core::MapId;

impl Builder {
    pub(crate) fn helper(&mut self, helper: Helper, arguments: Vec<HelperArgument>) -> Term {
        self.size += arguments.len() as u64;
        self.emit(Op::Helper(helper, arguments), Range::ANY)
    }

    /// Calls a helper that returns zero on success: the blocks for success and for failure.
    pub(crate) fn try_helper(
        &mut self,
        helper: Helper,
        arguments: Vec<HelperArgument>,
    ) -> (BlockId, BlockId) {
        let status = self.status_of(helper, arguments);
        self.branch_on_status(status, 0)
    }

    /// The low half of a helper's result. Older kernels call a map's own function directly, and it
    /// returns a C `int`.
    pub(crate) fn status_of(&mut self, helper: Helper, arguments: Vec<HelperArgument>) -> Term {
        let status = self.helper(helper, arguments);
        self.wide_by(Binary::And, status, u32::MAX.into())
    }

    /// The blocks in which the status is this one, and is not.
    pub(crate) fn branch_on_status(&mut self, status: Term, wanted: i32) -> (BlockId, BlockId) {
        let wanted = Term::constant((wanted as u32).into());
        let fork = self.branch(Comparison::new(status, Relation::UNEQUAL, wanted));
        fork.otherwise.zip(fork.then).expect("nothing is known of a helper's result")
    }

    /// The blocks in which the ring has set so many bytes aside, and has no room.
    pub(crate) fn reserve(&mut self, ring: MapId, bytes: u32) -> (BlockId, BlockId) {
        let fork = self.split(Condition::RingHasRoom(ring, bytes), |_, _| {});
        fork.then.zip(fork.otherwise).expect("a split has both")
    }

    /// The blocks in which the map has the key, and has not.
    pub(crate) fn look_up(&mut self, map: MapId) -> (BlockId, BlockId) {
        let fork = self.split(Condition::MapHas(map), |_, _| {});
        fork.then.zip(fork.otherwise).expect("a split has both")
    }

    /// Notes that this block is about to look up the key that has these terms.
    pub(crate) fn note_lookup(&mut self, map: MapId, key: Vec<Term>) {
        self.lookups.insert((map, key), self.current);
    }

    /// If every path to here has looked this key up: the block in which the entry that was found is
    /// still at hand, and the block in which it may not be.
    pub(crate) fn look_up_again(
        &mut self,
        map: MapId,
        key: Vec<Term>,
    ) -> Option<(BlockId, BlockId)> {
        let (first, again) = (*self.lookups.get(&(map, key))?, self.current);
        if !self.dominators.dominates(first, again) {
            return None;
        }
        self.function.notes.repeats.push(RepeatedLookup { first, again });
        let never = Comparison::new(Term::constant(0), Relation::UNEQUAL, Term::constant(0));
        let fork = self.split(Condition::Compare(never), |_, _| {});
        fork.then.zip(fork.otherwise)
    }
}
