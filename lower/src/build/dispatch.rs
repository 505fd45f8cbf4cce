//! Branches on the tag of a variant.

use super::{Builder, Fork};
use crate::graph::{BlockId, Comparison, Relation, Term};

impl Builder {
    pub(crate) fn branch_on_tag(&mut self, tag: Term, wanted: Term) -> Fork {
        self.branch(Comparison::new(tag, Relation::EQUAL, wanted))
    }

    /// Gives each choice a path of its own. The tag is one of theirs, and they ascend by it.
    pub(crate) fn dispatch<T: Copy>(
        &mut self,
        tag: Term,
        choices: &[(Term, T)],
    ) -> Vec<(BlockId, T)> {
        let (lower, upper) = match choices {
            [] => return Vec::new(),
            [(_, only)] => return vec![(self.current, *only)],
            _ => choices.split_at(choices.len() / 2),
        };
        let fork = self.branch(Comparison::new(tag, Relation::LESS, upper[0].0));
        let mut paths = Vec::new();
        for (block, half) in [(fork.then, lower), (fork.otherwise, upper)] {
            if let Some(block) = block {
                self.current = block;
                paths.extend(self.dispatch(tag, half));
            }
        }
        paths
    }
}
