//! Numbers the blocks so that every edge goes forward, and drops those that nothing reaches.
//!
//! Of a branch's two targets the less likely comes first. That keeps live ranges short, and tells
//! the layout which way to fall through.

use crate::graph::{Block, BlockId, Condition, End, Function};
use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};

/// Each block after all that it reaches. The last of `successors` is explored first.
fn postorder<B: EntityRef, S: IntoIterator<Item = B>>(
    start: B,
    successors: impl Fn(B) -> S,
) -> Vec<B> {
    let (mut order, mut seen) = (Vec::new(), EntitySet::new());
    let mut stack = vec![(start, false)];
    while let Some((block, explored)) = stack.pop() {
        if explored {
            order.push(block);
        } else if seen.insert(block) {
            stack.push((block, true));
            stack.extend(successors(block).into_iter().map(|next| (next, false)));
        }
    }
    order
}

pub(super) fn sort_blocks(function: &mut Function) {
    let mut heights = SecondaryMap::<BlockId, usize>::with_capacity(function.blocks.len());
    for id in postorder(Function::START, |id| function.blocks[id].end.successors()) {
        let block = &function.blocks[id];
        let below = block.end.successors().map(|next| heights[next]).max().unwrap_or(0);
        heights[id] = below + block.instructions.len() + usize::from(block.only_faults().is_none());
    }
    // The way with more to do is the one that stays in the recursion.
    let unlikely_first = |id: BlockId| {
        let end = &function.blocks[id].end;
        let mut targets = smallvec::SmallVec::<[_; 2]>::from_iter(end.successors());
        match end {
            End::Branch { condition: Condition::PacketHas(_), then, .. } if heights[*then] > 1 => {
                targets.reverse()
            }
            _ => targets.sort_by_key(|&target| heights[target]),
        }
        targets
    };
    let order = postorder(Function::START, unlikely_first);
    let mut numbers = SecondaryMap::with_default(Function::START);
    for (number, &id) in order.iter().rev().enumerate() {
        numbers[id] = BlockId::new(number);
    }
    let span = function.span;
    let sorted = order.iter().rev().map(|&id| {
        let mut block =
            std::mem::replace(&mut function.blocks[id], Block::new(End::Return(None), span));
        block.end.retarget(|target| numbers[target]);
        block
    });
    function.blocks = sorted.collect();
}
