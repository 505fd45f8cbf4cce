//! Lets a write to a map use the entry that an earlier look-up of its key has found.
//!
//! # Terms
//!
//! - A look-up is *current* until the next one, or until a call that could change a map.
//! - A block is *mixed* if some paths into it found the current look-up's key and others did not.
//!   The verifier could not prune there if the pointer were kept, so those paths must stay apart.
//! - A *twin* is the value that stands for another in the copy of a block.
//!
//! # Phases
//!
//! 1. A forward sweep finds the current look-up of each block, and its outcomes there.
//! 2. The mixed blocks that lead to a [repeated look-up](RepeatedLookup) are copied, if they are
//!    few. The paths that found nothing go through the copies.
//! 3. Each repeated look-up becomes a jump: to the write where the entry is at hand, and else to a
//!    look-up of its own.
//! 4. A later use of a value that has a twin gets whichever of the two its path has defined.

use super::repair::merge_twins;
use crate::graph::{
    Block, BlockId, Condition, End, Function, Op, Predecessors, RepeatedLookup, Twins,
};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use sysr_kernel::SideEffect;

/// The most blocks and instructions that are copied to save a look-up.
const MAX_COPIED: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Found,
    Absent,
    Mixed,
}

/// At the end of each block: the block that made the current look-up, and how that went.
type Current = SecondaryMap<BlockId, Option<(BlockId, Outcome)>>;

fn ends_lookup(op: &Op) -> bool {
    match op {
        Op::Helper(helper, _) => helper.has_effect(SideEffect::ChangesMap),
        op => matches!(op, Op::Call(..)),
    }
}

fn current_lookups(function: &Function, predecessors: &Predecessors) -> Current {
    let mut current = Current::new();
    for (id, block) in &function.blocks {
        let ways = predecessors[id].iter().map(|&from| match function.blocks[from].end {
            End::Branch { condition: Condition::MapHas(_), then, .. } => {
                Some((from, if id == then { Outcome::Found } else { Outcome::Absent }))
            }
            _ => current[from],
        });
        let merged = ways.reduce(|a, b| {
            let (a, b) = a.zip(b).filter(|(a, b)| a.0 == b.0)?;
            Some(if a == b { a } else { (a.0, Outcome::Mixed) })
        });
        current[id] =
            merged.flatten().filter(|_| !block.instructions.iter().any(|it| ends_lookup(&it.op)));
    }
    current
}

struct Threader<'a> {
    function: &'a mut Function,
    predecessors: Predecessors,
    current: Current,
    twins: Twins,
}

impl Threader<'_> {
    fn outcome(&self, block: BlockId) -> Option<Outcome> {
        self.current[block].map(|(_, outcome)| outcome)
    }

    /// These mixed blocks and all that lead to them, unless they are too many.
    fn region(&self, ends: &[BlockId]) -> Option<BTreeSet<BlockId>> {
        let (mut region, mut pending, mut size) = (BTreeSet::new(), ends.to_vec(), 0);
        while let Some(id) = pending.pop() {
            if self.outcome(id) != Some(Outcome::Mixed) || !region.insert(id) {
                continue;
            }
            let instructions = &self.function.blocks[id].instructions;
            size += 1 + instructions.len();
            if size > MAX_COPIED || instructions.iter().any(|it| matches!(it.op, Op::Buffer(_))) {
                return None;
            }
            pending.extend(&self.predecessors[id]);
        }
        Some(region)
    }

    /// Sends the paths that found nothing through a copy of the region, and returns the copies.
    fn part(&mut self, region: &BTreeSet<BlockId>) -> FxHashMap<BlockId, BlockId> {
        let mut copies = FxHashMap::default();
        for &id in region {
            let copy = self.function.blocks[id].clone();
            copies.insert(id, self.function.add_copy(copy, &mut self.twins));
        }
        for &id in region {
            for &from in &self.predecessors[id] {
                if self.outcome(from) == Some(Outcome::Absent) {
                    self.function.blocks[from].end.retarget(|_| copies[&id]);
                }
            }
            let is_branch = matches!(self.function.blocks[id].end, End::Branch { .. });
            for (block, is_copy) in [(id, false), (copies[&id], true)] {
                let (mut end, span) =
                    (self.function.blocks[block].end.clone(), self.function.blocks[block].span);
                end.retarget(|target| match copies.get(&target) {
                    Some(&copy) if is_copy => copy,
                    // The target of a branch may have no other predecessor.
                    None if is_branch => {
                        self.function.blocks.push(Block::new(End::Jump(target, Vec::new()), span))
                    }
                    _ => target,
                });
                self.function.blocks[block].end = end;
            }
        }
        copies
    }

    fn resolve(&mut self, again: BlockId, is_at_hand: bool) {
        let end = &mut self.function.blocks[again].end;
        if let End::Branch { then, otherwise, .. } = *end {
            *end = End::Jump(if is_at_hand { then } else { otherwise }, Vec::new());
        }
    }
}

pub(super) fn reuse_lookups(function: &mut Function) {
    let repeats = std::mem::take(&mut function.notes.repeats);
    if repeats.is_empty() {
        return;
    }
    let predecessors = function.predecessors();
    let current = current_lookups(function, &predecessors);
    let mut threader = Threader { function, predecessors, current, twins: FxHashMap::default() };
    let (mut mixed, mut resolved) = (BTreeMap::<BlockId, Vec<BlockId>>::new(), Vec::new());
    for RepeatedLookup { first, again } in repeats {
        match threader.current[again].filter(|current| current.0 == first) {
            Some((_, Outcome::Mixed)) => mixed.entry(first).or_default().push(again),
            current => resolved.push((again, current == Some((first, Outcome::Found)))),
        }
    }
    resolved.into_iter().for_each(|(again, is_at_hand)| threader.resolve(again, is_at_hand));
    for ends in mixed.values() {
        let copies = threader.region(ends).map(|region| threader.part(&region));
        for &again in ends {
            threader.resolve(again, copies.is_some());
            copies.iter().for_each(|copies| threader.resolve(copies[&again], false));
        }
    }
    let twins = threader.twins;
    merge_twins(function, &twins);
}
