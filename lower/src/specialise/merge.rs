//! Paths that meet, and paths that part by a value's tag.

use super::value::{Case, Fields, Key, Partial};
use super::{Halt, Specialiser};
use crate::build::Fork;
use crate::graph::{BlockId, Comparison, Relation, Term};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A value that is at hand at the end of a block.
pub(super) type Arrival = (BlockId, Partial);

/// The values from some of the joined blocks, each with its block's position.
type Inputs = Vec<(usize, Partial)>;

impl Specialiser<'_, '_> {
    /// Joins the arrivals, of which there is at least one.
    pub(super) fn merge(&mut self, arrivals: &[Arrival]) -> Result<Arrival, Halt> {
        if let [only] = arrivals {
            return Ok(*only);
        }
        let blocks: Vec<_> = arrivals.iter().map(|arrival| arrival.0).collect();
        self.builder.join(&blocks);
        let inputs = arrivals.iter().map(|arrival| arrival.1).enumerate().collect();
        let value = self.merge_values(&blocks, inputs, &mut FxHashMap::default())?;
        Ok((self.builder.current, value))
    }

    /// `done` keeps shared subtrees shared, without which the work could be exponential.
    fn merge_values(
        &mut self,
        blocks: &[BlockId],
        inputs: Inputs,
        done: &mut FxHashMap<Inputs, Partial>,
    ) -> Result<Partial, Halt> {
        if inputs.iter().all(|input| input.1 == inputs[0].1) {
            return Ok(inputs[0].1);
        }
        if let Some(&merged) = done.get(&inputs) {
            return Ok(merged);
        }
        self.spend(inputs.len() as u64)?;
        let numbers = inputs.iter().map(|&(index, value)| match value {
            Partial::Number(term) => Some((index, term)),
            Partial::Tree(_) => None,
        });
        let merged = match numbers.collect::<Option<Vec<_>>>() {
            Some(numbers) => Partial::Number(self.builder.choose(blocks, &numbers)),
            None => self.merge_trees(blocks, &inputs, done)?,
        };
        done.insert(inputs, merged);
        Ok(merged)
    }

    fn merge_trees(
        &mut self,
        blocks: &[BlockId],
        inputs: &Inputs,
        done: &mut FxHashMap<Inputs, Partial>,
    ) -> Result<Partial, Halt> {
        let mut tags = Vec::new();
        let mut by_key = BTreeMap::<Key, Vec<(usize, Case)>>::new();
        for &(index, value) in inputs {
            let (tag, cases) = self.shared.store.open(value);
            self.spend(cases.len() as u64)?;
            tags.push((index, tag));
            cases
                .into_iter()
                .for_each(|case| by_key.entry(case.key).or_default().push((index, case)));
        }
        let tag = self.builder.choose(blocks, &tags);
        let mut cases = SmallVec::new();
        for (key, sources) in by_key {
            let mut fields = Fields::new();
            for position in 0..self.shared.store.fields(sources[0].1).len() {
                let store = &self.shared.store;
                let column =
                    sources.iter().map(|&(index, case)| (index, store.fields(case)[position]));
                fields.push(self.merge_values(blocks, column.collect(), done)?);
            }
            cases.push(self.shared.store.case(key, &fields));
        }
        Ok(self.shared.store.tree(tag, cases))
    }

    pub(super) fn branch_on_tag(&mut self, tag: Term, wanted: Term) -> Fork {
        self.builder.branch(Comparison::new(tag, Relation::EQUAL, wanted))
    }

    /// Gives each choice a path of its own. The tag is one of theirs, and they ascend by it.
    pub(super) fn dispatch<T: Copy>(
        &mut self,
        tag: Term,
        choices: &[(Term, T)],
    ) -> Vec<(BlockId, T)> {
        let (lower, upper) = match choices {
            [] => return Vec::new(),
            [(_, only)] => return vec![(self.builder.current, *only)],
            _ => choices.split_at(choices.len() / 2),
        };
        let fork = self.builder.branch(Comparison::new(tag, Relation::LESS, upper[0].0));
        let mut paths = Vec::new();
        for (block, half) in [(fork.then, lower), (fork.otherwise, upper)] {
            if let Some(block) = block {
                self.builder.current = block;
                paths.extend(self.dispatch(tag, half));
            }
        }
        paths
    }

    /// Gives each case of a value a path of its own.
    pub(super) fn split(&mut self, value: Partial) -> Vec<(BlockId, Case)> {
        let (tag, cases) = self.shared.store.open(value);
        let choices: SmallVec<[_; 2]> = cases.iter().map(|&case| (case.key.tag(), case)).collect();
        self.dispatch(tag, &choices)
    }
}
