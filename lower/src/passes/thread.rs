//! Takes a path whose constants decide the branch of a join straight to that branch's target.
//!
//! An `Option` that is handed to a function is merged into a tag, which the function tests at once.
//! After this pass the tag is gone, and the fields of `Some` dominate their uses.
//!
//! The paths that decide the branch one way get a copy of the join, in which each value has a twin.
//! If the others all decide it the other way, no branch is left.

use super::dead::remove_dead_code;
use super::order::sort_blocks;
use super::repair::merge_twins;
use crate::graph::{Block, BlockId, Condition, End, Function, Op, Twins};
use rustc_hash::FxHashMap;

/// The most instructions of a join that is copied.
const MAX_COPIED: usize = 4;

/// How the branch of a join goes for the path that comes from a block, if that is known.
fn outcome(join: &Block, from: &Block) -> Option<bool> {
    let (End::Branch { condition: Condition::Compare(comparison), .. }, End::Jump(_, arguments)) =
        (&join.end, &from.end)
    else {
        return None;
    };
    let position = join.parameters.iter().position(|&it| Some(it) == comparison.left.base)?;
    let left = arguments[position].plus(comparison.left.offset).as_constant()?;
    Some(comparison.relation.holds(left, comparison.right.as_constant()?))
}

/// Returns whether anything has changed.
fn thread_join(
    function: &mut Function,
    id: BlockId,
    predecessors: &[BlockId],
    twins: &mut Twins,
) -> bool {
    let join = &function.blocks[id];
    let End::Branch { condition, then, otherwise } = join.end else { return false };
    if join.parameters.is_empty()
        || join.instructions.len() > MAX_COPIED
        || join.instructions.iter().any(|it| matches!(it.op, Op::Buffer(_) | Op::Call(..)))
    {
        return false;
    }
    let outcomes: Vec<_> =
        predecessors.iter().map(|&from| outcome(join, &function.blocks[from])).collect();
    let count = |holds| outcomes.iter().filter(|&&it| it == Some(holds)).count();
    let holds = count(true) > count(false);
    let (target, other) = if holds { (then, otherwise) } else { (otherwise, then) };
    let (span, jump) = (join.span, |to| End::Jump(to, Vec::new()));
    if count(holds) == 0 {
        return false;
    } else if count(holds) == predecessors.len() {
        function.blocks[id].end = jump(target);
        return true;
    }
    let copy = function.add_copy(Block { end: jump(target), ..join.clone() }, twins);
    for (&from, _) in predecessors.iter().zip(&outcomes).filter(|way| *way.1 == Some(holds)) {
        function.blocks[from].end.retarget(|_| copy);
    }
    function.blocks[id].end = match outcomes.contains(&None) {
        false => jump(other),
        true => {
            // The target of a branch may have no other predecessor.
            let edge = function.blocks.push(Block::new(jump(target), span));
            let (then, otherwise) = if holds { (edge, other) } else { (other, edge) };
            End::Branch { condition, then, otherwise }
        }
    };
    true
}

pub(super) fn thread_jumps(function: &mut Function) {
    let (predecessors, mut twins) = (function.predecessors(), FxHashMap::default());
    let mut changed = false;
    for id in function.blocks.keys() {
        changed |= thread_join(function, id, &predecessors[id], &mut twins);
    }
    if changed {
        merge_twins(function, &twins);
        remove_dead_code(function);
        sort_blocks(function);
    }
}
