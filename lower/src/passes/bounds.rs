//! Merges a run of bounds checks behind a fast path.
//!
//! # Terms
//!
//! - An *extent* is the packet up to a constant number of bytes past a *base*, which is a value or
//!   the packet's start. A *check* is a branch on whether the packet has an extent.
//! - A *run* is a sequence of checks of ever longer extents on one base, in which each check is
//!   reached only after the one before it has passed.
//! - A run's *region* is the blocks that its first check dominates and reaches without passing its
//!   last check.
//!
//! # Phases
//!
//! 1. Each check is linked to the next one along the longest run.
//! 2. The region of each run is found. If it is too large, or defines a value for a use that the
//!    definition does not dominate, half of the run is tried, and then the run is left alone.
//! 3. The first check is made to test the longest extent. If the packet has it, the original blocks
//!    run without their checks. If not, a copy of the region runs with them, so faults and effects
//!    keep their order. The copy fails the last check, so it never rejoins the run and no value
//!    needs merging.

use crate::graph::{Block, BlockId, Condition, Dominators, End, Extent, Function, ValueId};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;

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

fn check_at(function: &Function, block: BlockId) -> Option<Check> {
    match function.blocks[block].end {
        End::Branch { condition: Condition::PacketHas(extent), then, otherwise } => {
            Some(Check { block, extent, passed: then, failed: otherwise })
        }
        _ => None,
    }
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

/// The blocks that define a value for a use which they do not dominate. A copy of such a block
/// would leave that use without its value.
fn blocks_with_far_uses(function: &mut Function, dominators: &Dominators) -> EntitySet<BlockId> {
    let homes = function.homes();
    let mut found = EntitySet::new();
    for (id, block) in &mut function.blocks {
        block.each_use(|value| {
            found.extend(homes[*value].filter(|&home| !dominators.dominates(home, id)))
        });
    }
    found
}

/// The blocks that the run's first check dominates and reaches without passing the last check.
fn region(
    function: &Function,
    dominators: &Dominators,
    first: Check,
    last: Check,
) -> Option<Vec<BlockId>> {
    let mut blocks = vec![first.passed, first.failed];
    let mut visited = 0;
    while let Some(&id) = blocks.get(visited) {
        visited += 1;
        for next in function.blocks[id].end.successors() {
            if next != last.passed
                && !blocks.contains(&next)
                && dominators.dominates(first.block, next)
            {
                blocks.push(next);
            }
        }
        if blocks.len() > MAX_COPIED_BLOCKS {
            return None;
        }
    }
    Some(blocks)
}

fn add_fast_path(function: &mut Function, run: &[Check], region: &[BlockId]) {
    let (first, last) = (run[0], run[run.len() - 1]);
    let span = function.blocks[first.block].span;
    let mut copies = FxHashMap::default();
    let mut values = FxHashMap::<ValueId, ValueId>::default();
    for &id in region {
        let mut copy = function.blocks[id].clone();
        if id == last.block {
            copy.end = End::Jump(last.failed, Vec::new());
        }
        copies.insert(id, function.add_copy(copy, &mut values));
    }
    let slow = function.blocks.push(Block::new(function.blocks[first.block].end.clone(), span));
    for &id in copies.values().chain([&slow]) {
        let copy = &mut function.blocks[id];
        copy.each_use(|value| *value = values.get(value).copied().unwrap_or(*value));
        copy.end.retarget(|target| copies.get(&target).copied().unwrap_or(target));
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
    let dominators = Dominators::of(function, &function.predecessors());
    let next = link_checks(function, &dominators);
    let uncopyable = blocks_with_far_uses(function, &dominators);
    let mut taken = EntitySet::new();
    // In block order, so that whatever a run reaches is still as the dominator tree knows it.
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
                let region = region(function, &dominators, first, run[length - 1])?;
                region
                    .iter()
                    .all(|&id| !uncopyable.contains(id))
                    .then_some((&run[..length], region))
            });
        if let Some((run, region)) = fitting {
            taken.extend(run.iter().map(|check| check.block));
            add_fast_path(function, run, &region);
        }
    }
}
