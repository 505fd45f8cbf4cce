//! Whether a stretch of the graph only computes, so that it may run twice, or under a lock.

use super::Builder;
use crate::graph::{BlockId, Condition, End, Op};
use sysr_frontend::Span;

/// A point in the building of a function. Until it is asked about, only one path goes on from it.
pub(crate) struct Mark {
    block: BlockId,
    instructions: usize,
    later_blocks: usize,
}

impl Builder {
    pub(crate) fn mark(&self) -> Mark {
        let (blocks, block) = (&self.function.blocks, self.current);
        Mark { block, instructions: blocks[block].instructions.len(), later_blocks: blocks.len() }
    }

    /// The place of the first thing since the mark that calls the kernel or changes anything.
    pub(crate) fn first_effect_since(&self, mark: Mark) -> Option<Span> {
        let blocks = &self.function.blocks;
        let later = blocks.values().skip(mark.later_blocks).map(|block| (block, 0));
        let mut all = [(&blocks[mark.block], mark.instructions)].into_iter().chain(later);
        all.find_map(|(block, from)| {
            let effect = block.instructions[from..].iter().find(|each| match each.op {
                Op::Store(place, _) => place.address.area.is_shared(),
                Op::Copy(_) => false,
                ref op => op.has_effect(),
            });
            let looks_up = matches!(block.end, End::Branch { condition: Condition::MapHas(_), .. });
            effect.map(|effect| effect.span).or(looks_up.then_some(block.span))
        })
    }
}
