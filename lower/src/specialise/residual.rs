//! The function that is being built, and how the values of its paths merge where they meet.

use super::Halt;
use super::meter::Meter;
use super::value::{Case, Fields, Key, Partial, Store};
use crate::build::Builder;
use crate::graph::BlockId;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A value that is at hand at the end of a block.
pub(super) type Arrival = (BlockId, Partial);

/// The values from some of the joined blocks, each with its block's position.
type Column = Vec<(usize, Partial)>;

pub(super) struct Residual<'a, 'p> {
    pub(super) builder: Builder,
    /// This and the meter are common to all the functions of an attempt.
    pub(super) values: &'a mut Store,
    pub(super) meter: &'a mut Meter<'p>,
}

impl Residual<'_, '_> {
    pub(super) fn spend(&mut self, steps: u64) -> Result<(), Halt> {
        self.meter.spend(steps, &mut self.builder)
    }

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
        inputs: Column,
        done: &mut FxHashMap<Column, Partial>,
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
        inputs: &Column,
        done: &mut FxHashMap<Column, Partial>,
    ) -> Result<Partial, Halt> {
        let mut tags = Vec::new();
        let mut by_key = BTreeMap::<Key, Vec<(usize, Case)>>::new();
        for &(index, value) in inputs {
            let (tag, cases) = self.values.open(value);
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
            for position in 0..self.values.fields(sources[0].1).len() {
                let store = &self.values;
                let column =
                    sources.iter().map(|&(index, case)| (index, store.fields(case)[position]));
                fields.push(self.merge_values(blocks, column.collect(), done)?);
            }
            cases.push(self.values.case(key, &fields));
        }
        Ok(self.values.tree(tag, cases))
    }

    /// Gives each case of a value a path of its own.
    pub(super) fn split(&mut self, value: Partial) -> Vec<(BlockId, Case)> {
        self.values.split(value, &mut self.builder)
    }
}
