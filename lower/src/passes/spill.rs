//! Moves values to scratch space where too many are live at once for the 512-byte stack.
//!
//! # Terms
//!
//! - A *position* numbers the instructions in the order of their blocks. Every run visits the
//!   blocks in ascending order, so a value's life lies within one *interval* of positions.
//! - A value's *idleness* is the length of its interval over the number of its uses.
//!
//! # Phases
//!
//! 1. One sweep finds the interval of each value.
//! 2. A second sweep evicts the idlest value wherever more intervals overlap than the limit allows.
//! 3. Each evicted value gets a word of scratch space that no other holds during its interval.
//! 4. The blocks are rewritten to store an evicted value where it is defined, and to load it before
//!    each use. An evicted parameter of a block is stored by the jumps to that block.

use crate::graph::{Area, End, Function, Instruction, Op, Place, Term, ValueId};
use cranelift_entity::SecondaryMap;
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

#[derive(Clone, Copy, Default)]
struct Interval {
    /// For a block's parameter, the first jump that sets it; for others, the definition.
    first_write: u32,
    defined: u32,
    last_use: u32,
}

/// The intervals, and the values in order of definition.
fn intervals(function: &mut Function) -> (SecondaryMap<ValueId, Interval>, Vec<ValueId>) {
    let mut intervals =
        SecondaryMap::<ValueId, Interval>::with_capacity(function.value_count as usize);
    let mut first_jumps = SecondaryMap::<_, Option<u32>>::new();
    let (mut values, mut now) = (Vec::new(), 0);
    for (id, block) in &mut function.blocks {
        for &value in &block.parameters {
            let first_write = first_jumps[id].unwrap_or(now);
            intervals[value] = Interval { first_write, defined: now, last_use: now };
            values.push(value);
        }
        for instruction in &mut block.instructions {
            now += 1;
            instruction.op.each_use(|value| intervals[*value].last_use = now);
            intervals[instruction.result] =
                Interval { first_write: now, defined: now, last_use: now };
            values.push(instruction.result);
        }
        now += 1;
        block.end.each_use(|value| intervals[*value].last_use = now);
        if let End::Jump(target, _) = block.end {
            first_jumps[target].get_or_insert(now);
        }
    }
    (intervals, values)
}

fn evict(
    function: &Function,
    intervals: &SecondaryMap<ValueId, Interval>,
    values: &[ValueId],
    limit: usize,
) -> Vec<ValueId> {
    let uses = function.use_counts();
    let idleness = |value: ValueId| {
        let Interval { defined, last_use, .. } = intervals[value];
        ((last_use - defined) / uses[value].max(1), value)
    };
    let (mut by_end, mut by_idleness, mut evicted) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    for &value in values {
        let Interval { defined, last_use, .. } = intervals[value];
        while let Some(&(end, over)) = by_end.first()
            && end <= defined
        {
            by_end.pop_first();
            by_idleness.remove(&idleness(over));
        }
        if last_use > defined {
            by_end.insert((last_use, value));
            by_idleness.insert(idleness(value));
        }
        if by_idleness.len() > limit {
            evicted.extend(by_idleness.pop_last().map(|(_, value)| value));
        }
    }
    evicted
}

/// Gives each value a word that no other holds during its interval.
fn assign_words(
    intervals: &SecondaryMap<ValueId, Interval>,
    mut evicted: Vec<ValueId>,
) -> (SecondaryMap<ValueId, Option<Place>>, u32) {
    evicted.sort_by_key(|&value| intervals[value].first_write);
    let (mut places, mut words) = (SecondaryMap::new(), 0);
    let mut held = BinaryHeap::<Reverse<(u32, u32)>>::new();
    for value in evicted {
        let Interval { first_write, last_use, .. } = intervals[value];
        let word = match held.peek() {
            Some(&Reverse((end, word))) if end < first_write => {
                held.pop();
                word
            }
            _ => {
                words += 1;
                words - 1
            }
        };
        held.push(Reverse((last_use, word)));
        places[value] = Some(Area::Scratch.word(word));
    }
    (places, words)
}

/// Writes one block's instructions again, with the loads and stores.
struct Rewriter<'a> {
    function: &'a mut Function,
    places: &'a SecondaryMap<ValueId, Option<Place>>,
    instructions: Vec<Instruction>,
    span: sysr_frontend::Span,
}

impl Rewriter<'_> {
    fn append(&mut self, op: Op) -> ValueId {
        let result = self.function.new_value();
        self.instructions.push(Instruction { result, op, span: self.span });
        result
    }

    fn reload(&mut self, value: &mut ValueId) {
        if let Some(place) = self.places[*value] {
            *value = self.append(Op::Load(place));
        }
    }

    fn store(&mut self, value: ValueId, mut term: Term) -> bool {
        let Some(place) = self.places[value] else { return false };
        if term.base != Some(value) {
            term.base.iter_mut().for_each(|base| self.reload(base));
        }
        self.append(Op::Store(place, term));
        true
    }
}

pub(super) fn move_to_scratch(function: &mut Function, limit: usize) {
    let (intervals, values) = intervals(function);
    let evicted = evict(function, &intervals, &values, limit);
    if evicted.is_empty() {
        return;
    }
    let places;
    (places, function.scratch_words) = assign_words(&intervals, evicted);
    for id in function.blocks.keys() {
        let block = &mut function.blocks[id];
        let (instructions, span) = (std::mem::take(&mut block.instructions), block.span);
        let mut end = std::mem::replace(&mut block.end, End::Return(None));
        block.parameters.retain(|&value| places[value].is_none());
        let mut rewriter = Rewriter { function, places: &places, instructions: Vec::new(), span };
        for mut instruction in instructions {
            rewriter.span = instruction.span;
            instruction.op.each_use(|value| rewriter.reload(value));
            let result = instruction.result;
            rewriter.instructions.push(instruction);
            rewriter.store(result, result.into());
        }
        rewriter.span = span;
        if let End::Jump(target, arguments) = &mut end {
            let mut parameters = rewriter.function.blocks[*target].parameters.clone().into_iter();
            arguments.retain(|&term| {
                !parameters.next().is_some_and(|value| rewriter.store(value, term))
            });
        }
        end.each_use(|value| rewriter.reload(value));
        let instructions = rewriter.instructions;
        (function.blocks[id].instructions, function.blocks[id].end) = (instructions, end);
    }
}
