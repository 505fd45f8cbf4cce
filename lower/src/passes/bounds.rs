//! Merges a run of bounds checks behind a fast path.
//!
//! # Terms
//!
//! - An *extent* is the packet up to a constant number of bytes past a *base*, which is a value or
//!   the packet's start. A *check* is a branch on whether the packet has an extent.
//! - A *run* is a sequence of checks of ever longer extents on one base, in which each check is
//!   reached only after the one before it has passed.
//! - A run's *region* is the blocks between its first check and its last, and those on the ways out
//!   of them, up to the next join, look-up or call.
//!
//! # Phases
//!
//! 1. Each check is linked to the next one along the longest run.
//! 2. The region of each run is found. If it is too large, half of the run is tried, and then the run
//!    is left alone.
//! 3. The first check is made to test the longest extent. If the packet has it, the original blocks
//!    run without their checks. If not, a copy of the region runs with them, so faults and effects
//!    keep their order. The copy fails the last check, so it never rejoins the run.
//! 4. Where the original and the copy meet again, their values are merged.

use super::dead::remove_dead_code;
use super::repair::merge_twins;
use crate::graph::{
    Block, BlockId, Condition, Dominators, End, Extent, Function, Op, Predecessors, Twins,
};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

/// Fewer checks than this do not pay for the copy.
const MIN_CHECKS: usize = 3;
/// More would leave too much of a short packet to the slow copy.
const MAX_CHECKS: usize = 16;
const MAX_COPIED_BLOCKS: usize = 400;
/// The pass can double a function, which a huge one cannot afford.
const MAX_FUNCTION_BLOCKS: usize = 30_000;

#[derive(Clone, Copy)]
struct Check {
    block: BlockId,
    extent: Extent,
    passed: BlockId,
    failed: BlockId,
}

/// What the copies so far have added.
#[derive(Default)]
struct Copied {
    twins: Twins,
    /// The original blocks that a copy jumps to.
    rejoined: EntitySet<BlockId>,
}

fn check_at(function: &Function, block: BlockId) -> Option<Check> {
    match function.blocks[block].end {
        End::Branch { condition: Condition::PacketHas(extent), then, otherwise } => {
            Some(Check { block, extent, passed: then, failed: otherwise })
        }
        _ => None,
    }
}

/// The graph cannot merge pointers, so a block that finds an entry or reserves an event is never
/// copied. Nor is one with a call, since the kernel walks a callee again for each call of it.
fn stays_single(block: &Block) -> bool {
    matches!(
        block.end,
        End::Branch { condition: Condition::MapHas(_) | Condition::RingHasRoom(..), .. }
    ) || block.instructions.iter().any(|it| matches!(it.op, Op::Call(..)))
}

/// For each check, the next one on the same base, along the longest run.
fn link_checks(
    function: &Function,
    dominators: &Dominators,
) -> SecondaryMap<BlockId, Option<Check>> {
    let mut last_passed = SecondaryMap::<BlockId, Option<Check>>::new();
    for id in function.blocks.keys().skip(1) {
        let parent = dominators.parent(id);
        last_passed[id] =
            check_at(function, parent).filter(|check| check.passed == id).or(last_passed[parent]);
    }
    let mut next = SecondaryMap::new();
    let mut lengths = SecondaryMap::<BlockId, usize>::new();
    for check in function.blocks.keys().rev().filter_map(|id| check_at(function, id)) {
        if let Some(before) = last_passed[check.block]
            && before.extent.base == check.extent.base
            && before.extent.end < check.extent.end
            && lengths[check.block] >= lengths[before.block]
        {
            lengths[before.block] = lengths[check.block] + 1;
            next[before.block] = Some(check);
        }
    }
    next
}

/// The blocks that the run's first check reaches without passing its last, up to the joins from
/// which no path leads to that. `None` if they are too many, or if a copy has another way into them.
fn region(
    function: &Function,
    predecessors: &Predecessors,
    copied: &Copied,
    first: Check,
    last: Check,
) -> Option<Vec<BlockId>> {
    let (mut between, mut pending) = (FxHashSet::from_iter([first.block]), vec![last.block]);
    while let Some(id) = pending.pop() {
        if stays_single(&function.blocks[id]) {
            return None;
        } else if between.insert(id) {
            pending.extend(&predecessors[id]);
        }
        if between.len() > MAX_COPIED_BLOCKS || id != first.block && copied.rejoined.contains(id) {
            return None;
        }
    }
    let (mut blocks, mut visited) = (vec![first.passed, first.failed], 0);
    while let Some(&id) = blocks.get(visited) {
        visited += 1;
        if stays_single(&function.blocks[id]) {
            continue;
        }
        for next in function.blocks[id].end.successors().filter(|&next| next != last.passed) {
            if predecessors[next].len() <= 1 || between.remove(&next) {
                blocks.push(next);
            }
        }
        if blocks.len() > MAX_COPIED_BLOCKS {
            return None;
        }
    }
    blocks.contains(&last.block).then_some(blocks)
}

fn add_fast_path(function: &mut Function, run: &[Check], region: &[BlockId], copied: &mut Copied) {
    let (first, last) = (run[0], run[run.len() - 1]);
    let span = function.blocks[first.block].span;
    let mut copies = FxHashMap::default();
    for &id in region {
        if stays_single(&function.blocks[id]) {
            let after = function.blocks.next_key();
            // The list of predecessors still has this block in place of the new one.
            copied.rejoined.insert(id);
            let end = std::mem::replace(&mut function.blocks[id].end, End::Jump(after, Vec::new()));
            let instructions = std::mem::take(&mut function.blocks[id].instructions);
            function
                .blocks
                .push(Block { instructions, ..Block::new(end, function.blocks[id].span) });
        }
        let mut copy = function.blocks[id].clone();
        if id == last.block {
            copy.end = End::Jump(last.failed, Vec::new());
        }
        copies.insert(id, function.add_copy(copy, &mut copied.twins));
    }
    let slow = function.blocks.push(Block::new(function.blocks[first.block].end.clone(), span));
    for &id in copies.values().chain([&slow]) {
        function.blocks[id].end.retarget(|target| {
            copies.get(&target).copied().unwrap_or_else(|| {
                copied.rejoined.insert(target);
                target
            })
        });
    }
    for check in &run[1..] {
        function.blocks[check.block].end = End::Jump(check.passed, Vec::new());
    }
    let condition = Condition::PacketHas(Extent { end: last.extent.end, ..first.extent });
    function.blocks[first.block].end =
        End::Branch { condition, then: first.passed, otherwise: slow };
}

pub(super) fn merge_bounds_checks(function: &mut Function) {
    let checks: Vec<_> = function.blocks.keys().filter_map(|id| check_at(function, id)).collect();
    if checks.len() < MIN_CHECKS || function.blocks.len() > MAX_FUNCTION_BLOCKS {
        return;
    }
    let predecessors = function.predecessors();
    let next = link_checks(function, &Dominators::of(function, &predecessors));
    let (mut taken, mut copied) = (EntitySet::new(), Copied::default());
    // In block order, so that no region holds the first check of an earlier run.
    for first in checks {
        if taken.contains(first.block) {
            continue;
        }
        let run = std::iter::successors(Some(first), |check| next[check.block]);
        let run: Vec<_> = run.take(MAX_CHECKS).collect();
        let fitting = [run.len(), run.len() / 2]
            .into_iter()
            .filter(|&length| length >= MIN_CHECKS)
            .find_map(|length| {
                Some((
                    &run[..length],
                    region(function, &predecessors, &copied, first, run[length - 1])?,
                ))
            });
        if let Some((run, region)) = fitting {
            taken.extend(run.iter().map(|check| check.block));
            add_fast_path(function, run, &region, &mut copied);
        }
    }
    if !taken.is_empty() {
        merge_twins(function, &copied.twins);
        // The copies end early, and may never use what they have computed.
        remove_dead_code(function);
    }
}
