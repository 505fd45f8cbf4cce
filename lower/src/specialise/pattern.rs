//! Matching. Paths that fail an arm stay apart, so each tests only what it does not know yet.

use super::continuation::Continuation;
use super::merge::Arrival;
use super::value::{Fields, Key, Partial};
use super::{Activation, Halt, Specialiser, Step};
use crate::build::Fork;
use crate::graph::{BlockId, Comparison, Relation, Term};
use std::collections::BTreeMap;
use sysr_analysis::Range;
use sysr_frontend::core::{Arm, LocalId, Pattern, PatternId};

/// More paths than this are joined before the next pattern, which keeps a match linear in size.
const MAX_PATHS: usize = 6;

/// What matching one pattern on one path has found.
#[derive(Default)]
struct Attempt {
    /// Unset where the pattern is known to match, so nothing is tested.
    tests: bool,
    failures: Vec<BlockId>,
    bindings: Vec<(LocalId, Partial)>,
}

impl Specialiser<'_, '_> {
    pub(super) fn bind_irrefutable(
        &mut self,
        pattern: PatternId,
        value: Partial,
        scope: Activation,
    ) -> Option<()> {
        let mut attempt = Attempt::default();
        self.try_pattern(pattern, value, &mut attempt)?;
        attempt.bindings.into_iter().for_each(|(local, value)| self.bind(scope, local, value));
        Some(())
    }

    pub(super) fn choose_arm(
        &mut self,
        subjects: Vec<Arrival>,
        arms: &[Arm],
        scope: Activation,
        to: Continuation,
    ) -> Result<(), Halt> {
        let mut subjects = self.merge_alike(subjects)?;
        let mut paths = Vec::new();
        let mut patterns_left: usize = arms.iter().map(|arm| arm.patterns.len()).sum();
        for arm in arms {
            let (mut matched, mut locals) = (Vec::new(), Vec::new());
            for &pattern in &arm.patterns {
                patterns_left -= 1;
                if subjects.len() > MAX_PATHS {
                    subjects = vec![self.merge(&subjects)?];
                }
                for (block, subject) in std::mem::take(&mut subjects) {
                    self.builder.current = block;
                    self.spend(1)?;
                    let mut attempt = Attempt { tests: patterns_left > 0, ..Attempt::default() };
                    if self.try_pattern(pattern, subject, &mut attempt).is_some() {
                        attempt.bindings.sort_by_key(|binding| binding.0);
                        let values: Fields;
                        (locals, values) = attempt.bindings.into_iter().unzip();
                        matched.push((self.builder.current, self.shared.store.tuple(&values)));
                    }
                    subjects.extend(attempt.failures.into_iter().map(|block| (block, subject)));
                }
            }
            if !matched.is_empty() {
                let (block, values) = self.merge(&matched)?;
                let values = self.shared.store.as_tuple(values, locals.len()).unwrap_or_default();
                locals
                    .into_iter()
                    .zip(values)
                    .for_each(|(local, value)| self.bind(scope, local, value));
                paths.push((block, Step::Evaluate(arm.body, scope)));
            }
        }
        self.fork(paths, to);
        Ok(())
    }

    /// Joins the subjects that have the same constructor, and those where it is not known.
    fn merge_alike(&mut self, subjects: Vec<Arrival>) -> Result<Vec<Arrival>, Halt> {
        if subjects.len() == 1 {
            return Ok(subjects);
        }
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for subject in subjects {
            alike.entry(self.shared.store.discriminant(subject.1)).or_default().push(subject);
        }
        alike.values().map(|subjects| self.merge(subjects)).collect()
    }

    /// Goes on in the block where the pattern has matched, if there is one.
    fn try_pattern(
        &mut self,
        pattern: PatternId,
        value: Partial,
        attempt: &mut Attempt,
    ) -> Option<()> {
        let (patterns, fields) = match &self.shared.program.patterns[pattern] {
            Pattern::Wildcard => return Some(()),
            Pattern::Bind(local) => {
                attempt.bindings.push((*local, value));
                return Some(());
            }
            Pattern::Number(_, number) => return self.try_number(value, *number, attempt),
            Pattern::Bool(holds) => return self.try_number(value, (*holds).into(), attempt),
            Pattern::Suc(inner) => {
                let term = self.shared.store.as_number(value)?;
                self.try_relation(term, Relation::UNEQUAL, Term::constant(0), attempt)?;
                self.builder.assume(term, Range::ANY.without(0)?);
                return self.try_pattern(*inner, Partial::Number(term.plus(u64::MAX)), attempt);
            }
            Pattern::Text(bytes) => {
                let text = self.literal(bytes);
                self.builder.current = self.equal_strings(value, text, &mut attempt.failures)?;
                return Some(());
            }
            Pattern::Tuple(items) => (&items[..], self.shared.store.as_tuple(value, items.len())?),
            Pattern::Construct(constructor, items) => {
                (&items[..], self.try_key(value, Key::of(*constructor), attempt)?)
            }
        };
        patterns
            .iter()
            .zip(fields)
            .try_for_each(|(&item, field)| self.try_pattern(item, field, attempt))
    }

    fn try_number(&mut self, value: Partial, number: u64, attempt: &mut Attempt) -> Option<()> {
        let term = self.shared.store.as_number(value)?;
        self.try_relation(term, Relation::EQUAL, Term::constant(number), attempt)
    }

    fn try_key(&mut self, value: Partial, key: Key, attempt: &mut Attempt) -> Option<Fields> {
        let Some(fields) = self.shared.store.fields_as(value, key) else {
            attempt.failures.push(self.builder.current);
            return None;
        };
        let (tag, _) = self.shared.store.open(value);
        self.try_relation(tag, Relation::EQUAL, key.tag(), attempt)?;
        Some(fields)
    }

    fn try_relation(
        &mut self,
        left: Term,
        relation: Relation,
        right: Term,
        attempt: &mut Attempt,
    ) -> Option<()> {
        if attempt.tests {
            let Fork { then, otherwise } =
                self.builder.branch(Comparison::new(left, relation, right));
            attempt.failures.extend(otherwise);
            self.builder.current = then?;
        }
        Some(())
    }
}
