//! Starts a long `match` with a binary search, so that a path tests only a few of its patterns.

use super::Evaluator;
use crate::graph::Term;
use crate::specialise::residual::Arrival;
use crate::specialise::value::Key;
use std::collections::BTreeSet;
use sysr_frontend::core::{Arm, Pattern, PatternId};

/// Each part of the search ends with tests for this many numbers or constructors.
const NUMBERS_PER_PART: usize = 2;

/// The paths of a `match`, parted by a number that its first patterns all test.
#[derive(Default)]
pub(super) struct Bisection {
    /// For each of those patterns, from the last to the first, the part that it can match in.
    turns: Vec<usize>,
    /// The paths of each part that have matched nothing yet.
    parts: Vec<Vec<Arrival>>,
    /// The part whose paths the `match` is holding.
    lent: Option<usize>,
}

impl Bisection {
    /// Takes back the paths that the last pattern has left, and gives those for the next.
    pub(super) fn exchange(&mut self, subjects: &mut Vec<Arrival>) {
        if let Some(part) = self.lent {
            self.parts[part].append(subjects);
        }
        self.lent = self.turns.pop();
        match self.lent {
            Some(part) => subjects.append(&mut self.parts[part]),
            None => subjects.extend(self.parts.drain(..).flatten()),
        }
    }
}

impl Evaluator<'_, '_> {
    /// The number or the tag that a pattern wants, of the subject or of one item of it.
    fn wanted(&self, pattern: PatternId, item: Option<usize>) -> Option<Term> {
        match (&self.inputs.program.patterns[pattern], item) {
            (Pattern::Number(_, number), None) => Some(Term::constant(*number)),
            (Pattern::Construct(constructor, _), None) => Some(Key::of(*constructor).tag()),
            (Pattern::Tuple(items), Some(item)) => self.wanted(items[item], None),
            _ => None,
        }
    }

    /// Takes the subject, if the arms are worth a search.
    pub(super) fn bisect(
        &mut self,
        subjects: &mut Vec<Arrival>,
        arms: &[Arm],
    ) -> Option<Bisection> {
        let (&[(block, subject)], least) =
            (&subjects[..], self.inputs.least_tabulated? as usize + 2)
        else {
            return None;
        };
        let patterns = || arms.iter().flat_map(|arm| &arm.patterns);
        patterns().nth(least)?;
        let (first, values) = (*patterns().next()?, &self.residual.values);
        let (item, tested) = match &self.inputs.program.patterns[first] {
            Pattern::Tuple(items) => {
                let item =
                    (0..items.len()).find(|&item| self.wanted(first, Some(item)).is_some())?;
                (Some(item), values.as_tuple(subject, items.len())?[item])
            }
            _ => (None, subject),
        };
        let wanted: Vec<_> = patterns().map_while(|&pattern| self.wanted(pattern, item)).collect();
        let distinct = BTreeSet::from_iter(wanted.iter().copied());
        let patterns = &self.inputs.program.patterns;
        let inner = match (&patterns[first], item) {
            (Pattern::Tuple(items), Some(item)) => items[item],
            _ => first,
        };
        let term = match patterns[inner] {
            Pattern::Number(..) => values.as_number(tested)?,
            _ => self.residual.values.open(tested).0,
        };
        if distinct.len() < least || term.base.is_none() {
            return None;
        }
        let starts: Vec<_> = distinct.into_iter().step_by(NUMBERS_PER_PART).zip(0..).collect();
        let mut parts = vec![Vec::new(); starts.len()];
        self.residual.builder.current = block;
        for (block, part) in self.residual.builder.dispatch(term, &starts) {
            parts[part] = vec![(block, subject)];
        }
        subjects.clear();
        let turns = wanted
            .iter()
            .rev()
            .map(|number| starts.partition_point(|start| start.0 <= *number) - 1);
        Some(Bisection { turns: turns.collect(), parts, lent: None })
    }
}
