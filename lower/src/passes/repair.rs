//! Makes every definition dominate its uses, as the register allocator requires.
//!
//! A constructor's field is defined only on the paths that built that constructor, yet it is used
//! after those paths have met others.
//!
//! # Terms
//!
//! - A value's *home* is the block that defines it. A use is *far* if the home does not dominate
//!   it.
//! - A value's *name* in a block is the value that stands for it there.
//!
//! # Phases
//!
//! 1. The far uses of each block are found.
//! 2. For each, the pass finds the join through which every path from the home to the use comes.
//!    That join gets a new parameter, and each of its predecessors passes its own name for the
//!    value, which is found in the same way. A path that never defined the value passes zero, and
//!    no run looks at it there.
//! 3. The far uses are replaced by their names.

use super::order::sort_blocks;
use crate::graph::{
    Binary, BlockId, Dominators, End, Function, Instruction, Op, Predecessors, Term, Twins,
    ValueId, Width,
};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

struct Repair<'a> {
    function: &'a mut Function,
    predecessors: Predecessors,
    dominators: Dominators,
    homes: SecondaryMap<ValueId, Option<BlockId>>,
    twins: &'a Twins,
    passed: FxHashMap<(ValueId, BlockId), Option<ValueId>>,
}

impl Repair<'_> {
    /// What stands for the value in a block, if any path to the block defines it or a twin.
    fn name_in(&mut self, value: ValueId, block: BlockId) -> Option<ValueId> {
        // Every path from a definition to the block comes through this join, or through a lower one.
        let mut lowest = None;
        for name in [value].into_iter().chain(self.twins.get(&value).into_iter().flatten().copied())
        {
            if let Some(home) = self.homes[name].filter(|&home| home <= block) {
                let common = self.dominators.common(home, block);
                if common == home {
                    return Some(name);
                }
                lowest = lowest.max(Some(self.dominators.child_towards(common, block)));
            }
        }
        let join = lowest?;
        if let Some(&name) = self.passed.get(&(value, join)) {
            return name;
        }
        let predecessors = self.predecessors[join].clone();
        let names: Vec<_> = predecessors.iter().map(|&from| self.name_in(value, from)).collect();
        let name = names.iter().any(Option::is_some).then(|| self.function.new_value());
        if let Some(parameter) = name {
            self.homes[parameter] = Some(join);
            self.function.blocks[join].parameters.push(parameter);
            for (from, name) in predecessors.into_iter().zip(names) {
                if let End::Jump(_, arguments) = &mut self.function.blocks[from].end {
                    arguments.push(name.map_or(Term::constant(0), Term::from));
                }
            }
        }
        self.passed.insert((value, join), name);
        name
    }

    fn zero_in(&mut self, block: BlockId) -> ValueId {
        let (result, zero) = (self.function.new_value(), Term::constant(0));
        let block = &mut self.function.blocks[block];
        let op = Op::Binary(Binary::Add, Width::Wide, zero, zero);
        block.instructions.insert(0, Instruction { result, op, span: block.span });
        result
    }
}

pub(super) fn restore_dominance(function: &mut Function) {
    rename_far_uses(function, &FxHashMap::default(), |_| true);
}

/// No path defines two of a value and its twins. Each use of the value gets the one that was defined,
/// after the blocks have been put in order again.
pub(super) fn merge_twins(function: &mut Function, twins: &Twins) {
    for (field, of_field) in twins {
        if let Some(&tag) = function.notes.tags.get(field) {
            assert_eq!(of_field.len(), 1, "a block is copied at most once while there are notes");
            function
                .notes
                .tags
                .insert(of_field[0], twins.get(&tag).map_or(tag, |of_tag| of_tag[0]));
        }
    }
    sort_blocks(function);
    rename_far_uses(function, twins, |value| twins.contains_key(&value));
}

fn rename_far_uses(function: &mut Function, twins: &Twins, is_wanted: impl Fn(ValueId) -> bool) {
    let (predecessors, homes) = (function.predecessors(), function.homes());
    let dominators = Dominators::of(function, &predecessors);
    let mut repair =
        Repair { function, predecessors, dominators, homes, twins, passed: FxHashMap::default() };
    for id in repair.function.blocks.keys() {
        let mut far = Vec::new();
        let Repair { function, dominators, homes, .. } = &mut repair;
        function.blocks[id].each_use(|value| {
            if is_wanted(*value)
                && !homes[*value].is_some_and(|home| dominators.dominates(home, id))
            {
                far.push(*value);
            }
        });
        if far.is_empty() {
            continue;
        }
        let names: FxHashMap<_, _> = (far.into_iter())
            .map(|value| (value, repair.name_in(value, id).unwrap_or_else(|| repair.zero_in(id))))
            .collect();
        repair.function.blocks[id]
            .each_use(|value| *value = names.get(value).copied().unwrap_or(*value));
    }
}
