//! The dominator tree of an acyclic graph, grown a block at a time.

use super::{BlockId, Function, Predecessors};
use cranelift_entity::PrimaryMap;

#[derive(Clone, Copy)]
struct Node {
    parent: BlockId,
    /// A farther ancestor, spaced so that any climb takes logarithmic time (Myers' skew-binary
    /// jump pointers). The tree is as deep as the fuel.
    leap: BlockId,
    depth: u32,
}

pub struct Dominators {
    nodes: PrimaryMap<BlockId, Node>,
}

impl Dominators {
    /// With only the first block.
    pub(crate) fn new() -> Self {
        let root = Node { parent: Function::START, leap: Function::START, depth: 0 };
        Self { nodes: [root].into_iter().collect() }
    }

    pub fn of(function: &Function, predecessors: &Predecessors) -> Self {
        let mut tree = Self::new();
        for block in function.blocks.keys().skip(1) {
            tree.push(&predecessors[block]);
        }
        tree
    }

    /// Adds the next block, and returns its immediate dominator.
    pub(crate) fn push(&mut self, predecessors: &[BlockId]) -> BlockId {
        let parent = (predecessors.iter().copied())
            .reduce(|a, b| self.common(a, b))
            .expect("every block but the first has a predecessor");
        let above = self.nodes[parent];
        let far = self.nodes[above.leap];
        let evenly_spaced = above.depth - far.depth == far.depth - self.nodes[far.leap].depth;
        let leap = if evenly_spaced { far.leap } else { parent };
        self.nodes.push(Node { parent, leap, depth: above.depth + 1 });
        parent
    }

    /// The immediate dominator; the first block is its own.
    pub fn parent(&self, block: BlockId) -> BlockId {
        self.nodes[block].parent
    }

    fn ancestor(&self, mut block: BlockId, depth: u32) -> BlockId {
        while self.nodes[block].depth > depth {
            let Node { parent, leap, .. } = self.nodes[block];
            block = if self.nodes[leap].depth >= depth { leap } else { parent };
        }
        block
    }

    pub fn dominates(&self, upper: BlockId, lower: BlockId) -> bool {
        self.ancestor(lower, self.nodes[upper].depth) == upper
    }

    /// The nearest block that dominates both.
    pub(crate) fn common(&self, a: BlockId, b: BlockId) -> BlockId {
        let depth = self.nodes[a].depth.min(self.nodes[b].depth);
        let (mut a, mut b) = (self.ancestor(a, depth), self.ancestor(b, depth));
        while a != b {
            let (left, right) = (self.nodes[a], self.nodes[b]);
            let same_leap = left.leap == right.leap;
            (a, b) = if same_leap { (left.parent, right.parent) } else { (left.leap, right.leap) };
        }
        a
    }

    /// The child of `upper` that dominates `lower`, which lies strictly below `upper`.
    pub(crate) fn child_towards(&self, upper: BlockId, lower: BlockId) -> BlockId {
        self.ancestor(lower, self.nodes[upper].depth + 1)
    }
}
