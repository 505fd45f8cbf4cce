//! The path condition: what the branches taken so far say of each term.

use super::terms::TermId;
use super::value::ValueSet;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Path {
    known: FxHashMap<TermId, ValueSet>,
    /// Each change, with what it replaced.
    trail: Vec<(TermId, Option<ValueSet>)>,
}

/// A point on a path, to go back to.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

/// Where paths part, and what holds at the end of all those that have got through.
pub(super) struct Fork {
    pub(super) start: Mark,
    common: Option<Vec<(TermId, ValueSet)>>,
}

impl Path {
    pub(super) fn get(&self, term: TermId) -> Option<&ValueSet> {
        self.known.get(&term)
    }

    pub(super) fn set(&mut self, term: TermId, value: ValueSet) {
        if self.get(term) != Some(&value) {
            self.trail.push((term, self.known.insert(term, value)));
        }
    }

    pub(super) fn mark(&self) -> Mark {
        Mark(self.trail.len())
    }

    pub(super) fn go_back(&mut self, mark: Mark) {
        for (term, before) in self.trail.drain(mark.0..).rev() {
            match before {
                Some(value) => self.known.insert(term, value),
                None => self.known.remove(&term),
            };
        }
    }

    pub(super) fn fork(&self) -> Fork {
        Fork { start: self.mark(), common: None }
    }

    /// Notes that this path gets through the fork. Returns how many terms that looked at.
    pub(super) fn arrive(&self, fork: &mut Fork) -> usize {
        match &mut fork.common {
            Some(common) => {
                let count = common.len();
                common
                    .retain_mut(|(term, value)| self.get(*term).map(|it| value.add(it)).is_some());
                count
            }
            None => {
                let mut terms: Vec<_> = self.trail[fork.start.0..].iter().map(|it| it.0).collect();
                terms.sort_unstable();
                terms.dedup();
                let common = terms.into_iter().map(|term| (term, self.known[&term].clone()));
                fork.common.insert(common.collect()).len()
            }
        }
    }

    /// Goes on with what is common to the paths that arrived. `None` if none did.
    pub(super) fn join(&mut self, fork: Fork) -> Option<()> {
        self.go_back(fork.start);
        fork.common?.into_iter().for_each(|(term, value)| self.set(term, value));
        Some(())
    }
}
