//! Calls of the kernel's helpers, and reads of strings.

use super::Builder;
use crate::graph::{Area, Binary, BlockId, Condition, Helper, HelperArgument, Op, Size, Term};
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
        let status = self.helper(helper, arguments);
        // Older kernels call a map's own function directly, and it returns a C `int`.
        let status = self.wide_by(Binary::And, status, u32::MAX.into());
        let fork = self.branch_on(status);
        fork.otherwise.zip(fork.then).expect("nothing is known of a helper's result")
    }

    /// The blocks in which the map has the key, and has not.
    pub(crate) fn look_up(&mut self, map: MapId) -> (BlockId, BlockId) {
        let fork = self.split(Condition::MapHas(map), |_, _| {});
        fork.then.zip(fork.otherwise).expect("a split has both")
    }

    /// Reads a buffer that is complete, and so will not change.
    pub(crate) fn string_load(&mut self, position: Term, size: Size) -> Term {
        self.compute(Op::Load(Area::Strings(position).at(0).sized(size)), Range::up_to(size.mask()))
    }
}
