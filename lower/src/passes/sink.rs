//! Moves each load of a global, of a map's entry or of the transfer area down to where its value is
//! first needed.
//!
//! A program reads a whole record, and often tests one field and stops. Loads that stay where they
//! were written would all run, and their values would crowd the registers.
//!
//! # Terms
//!
//! - A *barrier* is anything that writes any such memory, calls a function or a helper that could,
//!   takes or releases a lock, or looks up another entry. No load crosses one.
//! - An *epoch* is a stretch of the graph without a barrier: if two points have one epoch and the
//!   first dominates the second, no path between them has a barrier.
//! - An instruction is *lazy* if it is such a load, or only computes from one lazy value.
//!
//! # Phases
//!
//! 1. A forward sweep finds the epochs and the lazy instructions.
//! 2. A backward sweep moves each lazy instruction to the lowest block that dominates its uses. A
//!    load stays in its epoch. The load of a variant's field counts as a use of its tag.
//! 3. Within each block, a lazy instruction waits for its first use or for a barrier.

use crate::graph::{
    Area, BlockId, Condition, Dominators, End, Function, Instruction, Op, Predecessors, ValueId,
};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// How far up from its uses a place for a load is looked for, which keeps the pass linear.
const MAX_CLIMB: usize = 256;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Epoch(u32);

fn is_barrier(op: &Op) -> bool {
    match op {
        Op::Store(place, _) => {
            place.address.area.is_shared() || place.address.area == Area::Transfer
        }
        Op::Copy(copy) => copy.to.area == Area::Transfer,
        Op::PacketStore(..) | Op::Buffer(_) => false,
        _ => op.has_effect(),
    }
}

#[derive(Default)]
struct Laziness {
    lazy: EntitySet<ValueId>,
    of_loads: FxHashMap<ValueId, Epoch>,
    at_starts: SecondaryMap<BlockId, Epoch>,
}

impl Laziness {
    fn of(function: &Function, predecessors: &Predecessors) -> Self {
        let (mut found, mut at_ends) = (Self::default(), SecondaryMap::<BlockId, Epoch>::new());
        let mut epochs = (1..).map(Epoch);
        let mut fresh = || epochs.next().expect("the range has no end");
        for (id, block) in &function.blocks {
            let mut now = match predecessors[id].split_first() {
                Some((&first, others))
                    if others.iter().all(|&it| at_ends[it] == at_ends[first]) =>
                {
                    at_ends[first]
                }
                _ => fresh(),
            };
            found.at_starts[id] = now;
            for Instruction { result, op, .. } in &block.instructions {
                match op {
                    Op::Load(place)
                        if matches!(
                            place.address.area,
                            Area::Found | Area::Global(_) | Area::Transfer
                        ) =>
                    {
                        found.of_loads.insert(*result, now);
                        found.lazy.insert(*result);
                    }
                    Op::AtMost(..) | Op::Binary(..) | Op::SwapBytes(..) | Op::Test(_)
                        if !found.of_loads.is_empty() =>
                    {
                        if matches!(operands(op)[..], [only] if found.lazy.contains(only)) {
                            found.lazy.insert(*result);
                        }
                    }
                    _ if is_barrier(op) => now = fresh(),
                    _ => {}
                }
            }
            let looks_up = matches!(block.end, End::Branch { condition: Condition::MapHas(_), .. });
            at_ends[id] = if looks_up { fresh() } else { now };
        }
        found
    }
}

fn operands(op: &Op) -> SmallVec<[ValueId; 2]> {
    let mut values = SmallVec::new();
    op.clone().each_use(|value| values.push(*value));
    values
}

/// What must be computed before an instruction.
fn inputs(instruction: &Instruction, tags: &FxHashMap<ValueId, ValueId>) -> SmallVec<[ValueId; 2]> {
    let mut values = operands(&instruction.op);
    values.extend(tags.get(&instruction.result).copied());
    values
}

/// Writes one block's instructions again, each lazy one as late as it can be.
struct Delay<'a> {
    tags: &'a FxHashMap<ValueId, ValueId>,
    waiting: FxHashMap<ValueId, Instruction>,
    order: Vec<ValueId>,
    written: Vec<Instruction>,
}

impl Delay<'_> {
    fn write(&mut self, instruction: Instruction) {
        if !self.waiting.is_empty() {
            inputs(&instruction, self.tags).into_iter().for_each(|value| self.release(value));
        }
        self.written.push(instruction);
    }

    fn release(&mut self, value: ValueId) {
        if let Some(instruction) = self.waiting.remove(&value) {
            self.write(instruction);
        }
    }

    fn release_all(&mut self) {
        std::mem::take(&mut self.order).into_iter().for_each(|value| self.release(value));
    }
}

pub(super) fn sink_loads(function: &mut Function) {
    let (tags, predecessors) = (std::mem::take(&mut function.notes.tags), function.predecessors());
    let Laziness { lazy, of_loads, at_starts } = Laziness::of(function, &predecessors);
    if of_loads.is_empty() {
        return;
    }
    let dominators = Dominators::of(function, &predecessors);
    let mut needed_in = FxHashMap::<ValueId, BlockId>::default();
    let need = |needed_in: &mut FxHashMap<_, _>, value, block| {
        if lazy.contains(value) {
            let lowest = needed_in.entry(value).or_insert(block);
            *lowest = dominators.common(*lowest, block);
        }
    };
    // Each block's instructions, from the last to the first.
    let mut placed = SecondaryMap::<BlockId, Vec<Instruction>>::new();
    for (id, block) in function.blocks.iter_mut().rev() {
        block.end.each_use(|value| need(&mut needed_in, *value, id));
        for instruction in std::mem::take(&mut block.instructions).into_iter().rev() {
            let below =
                needed_in.get(&instruction.result).filter(|&&it| dominators.dominates(id, it));
            let upward = std::iter::successors(below.copied(), |&it| Some(dominators.parent(it)));
            let epoch = of_loads.get(&instruction.result);
            let home = (upward.take(MAX_CLIMB).take_while(|&it| it != id))
                .find(|&it| epoch.is_none_or(|&epoch| at_starts[it] == epoch))
                .unwrap_or(id);
            inputs(&instruction, &tags)
                .into_iter()
                .for_each(|value| need(&mut needed_in, value, home));
            placed[home].push(instruction);
        }
    }
    for (id, block) in &mut function.blocks {
        let mut delay = Delay {
            tags: &tags,
            waiting: FxHashMap::default(),
            order: Vec::new(),
            written: Vec::new(),
        };
        for instruction in std::mem::take(&mut placed[id]).into_iter().rev() {
            if lazy.contains(instruction.result) {
                delay.order.push(instruction.result);
                delay.waiting.insert(instruction.result, instruction);
                continue;
            }
            if is_barrier(&instruction.op) {
                delay.release_all();
            }
            delay.write(instruction);
        }
        delay.release_all();
        block.instructions = delay.written;
    }
}
