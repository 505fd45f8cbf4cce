//! Matching. Paths that fail an arm stay apart, so each tests only what it does not know yet.

use super::continuation::Continuation;
use super::{Evaluator, Step};
use crate::build::Fork;
use crate::graph::{BlockId, Comparison, Relation, Term};
use crate::specialise::Halt;
use crate::specialise::profile::Activation;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Fields, Head, Key, Partial};
use std::collections::BTreeMap;
use sysr_analysis::Range;
use sysr_frontend::core::{Arm, LocalId, Pattern, PatternId};

/// More paths than this are joined before the next pattern, which keeps a match linear in size.
const MAX_PATHS: usize = 6;

/// What matching one pattern on one path has found.
#[derive(Default)]
struct Matching {
    /// Unset where the pattern is known to match, so nothing is tested.
    tests: bool,
    failures: Vec<BlockId>,
    bindings: Vec<(LocalId, Partial)>,
}

impl Evaluator<'_, '_> {
    pub(super) fn bind_irrefutable(
        &mut self,
        pattern: PatternId,
        value: Partial,
        scope: Activation,
    ) -> Option<()> {
        let mut matching = Matching::default();
        self.try_pattern(pattern, value, &mut matching)?;
        matching.bindings.into_iter().for_each(|(local, value)| self.bind(scope, local, value));
        Some(())
    }

    pub(super) fn choose_arm(
        &mut self,
        subjects: Vec<Arrival>,
        arms: &[Arm],
        scope: Activation,
        to: Continuation,
    ) -> Result<(), Halt> {
        let subjects = self.without_ignored_fields(subjects, arms);
        let mut subjects = self.merge_alike(subjects)?;
        let mut bisection = self.bisect(&mut subjects, arms).unwrap_or_default();
        let mut paths = Vec::new();
        let mut patterns_left: usize = arms.iter().map(|arm| arm.patterns.len()).sum();
        for arm in arms {
            let (mut matched, mut locals) = (Vec::new(), Vec::new());
            for &pattern in &arm.patterns {
                patterns_left -= 1;
                bisection.exchange(&mut subjects);
                if subjects.len() > MAX_PATHS {
                    subjects = vec![self.residual.merge(&subjects)?];
                }
                for (block, subject) in std::mem::take(&mut subjects) {
                    self.residual.builder.current = block;
                    self.residual.spend(1)?;
                    let mut matching = Matching { tests: patterns_left > 0, ..Matching::default() };
                    if self.try_pattern(pattern, subject, &mut matching).is_some() {
                        matching.bindings.sort_by_key(|binding| binding.0);
                        let values: Fields;
                        (locals, values) = matching.bindings.into_iter().unzip();
                        matched.push((
                            self.residual.builder.current,
                            self.residual.values.tuple(&values),
                        ));
                    }
                    subjects.extend(matching.failures.into_iter().map(|block| (block, subject)));
                }
            }
            if !matched.is_empty() {
                let (block, values) = self.residual.merge(&matched)?;
                let values =
                    self.residual.values.as_tuple(values, locals.len()).unwrap_or_default();
                locals
                    .into_iter()
                    .zip(values)
                    .for_each(|(local, value)| self.bind(scope, local, value));
                paths.push((block, Step::Evaluate(arm.body, scope)));
            }
        }
        if arms.len() > 1 {
            self.residual.meter.profile.note_test(scope, paths.len());
        }
        self.fork(paths, to);
        Ok(())
    }

    /// Drops the fields that no pattern looks at, so that they are not merged. The tails of a list
    /// would take time in proportion to the square of its length.
    fn without_ignored_fields(&mut self, mut subjects: Vec<Arrival>, arms: &[Arm]) -> Vec<Arrival> {
        let (patterns, values) = (&self.inputs.program.patterns, &mut *self.residual.values);
        let looks_at = |key: Key, position: usize| {
            arms.iter().flat_map(|arm| &arm.patterns).any(|&pattern| match &patterns[pattern] {
                Pattern::Wildcard => false,
                Pattern::Construct(constructor, items) => {
                    Key::of(*constructor) == key
                        && !matches!(patterns[items[position]], Pattern::Wildcard)
                }
                _ => true,
            })
        };
        let count = subjects.len();
        for (_, subject) in subjects.iter_mut().filter(|_| count > MAX_PATHS) {
            if let [case] = values.open(*subject).1[..]
                && let Head::Constructor(_) = values.head(case.key)
            {
                let fields = values.fields(case).iter().enumerate();
                let kept: Fields = fields
                    .map(|(at, &it)| if looks_at(case.key, at) { it } else { Partial::UNIT })
                    .collect();
                *subject = values.construct(case.key, &kept);
            }
        }
        subjects
    }

    /// Joins the subjects that have the same constructor, and those where it is not known.
    fn merge_alike(&mut self, subjects: Vec<Arrival>) -> Result<Vec<Arrival>, Halt> {
        if subjects.len() == 1 {
            return Ok(subjects);
        }
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for subject in subjects {
            alike.entry(self.residual.values.discriminant(subject.1)).or_default().push(subject);
        }
        alike.values().map(|subjects| self.residual.merge(subjects)).collect()
    }

    /// Goes on in the block where the pattern has matched, if there is one.
    fn try_pattern(
        &mut self,
        pattern: PatternId,
        value: Partial,
        matching: &mut Matching,
    ) -> Option<()> {
        let (patterns, fields) = match &self.inputs.program.patterns[pattern] {
            Pattern::Wildcard => return Some(()),
            Pattern::Bind(local) => {
                matching.bindings.push((*local, value));
                return Some(());
            }
            Pattern::Number(_, number) => return self.try_number(value, *number, matching),
            Pattern::Bool(holds) => return self.try_number(value, (*holds).into(), matching),
            Pattern::Suc(inner) => {
                let term = self.residual.values.as_number(value)?;
                self.try_relation(term, Relation::UNEQUAL, Term::constant(0), matching)?;
                self.residual.builder.assume(term, Range::ANY.without(0)?);
                return self.try_pattern(*inner, Partial::Number(term.plus(u64::MAX)), matching);
            }
            Pattern::Text(bytes) => {
                let text = self.residual.values.literal(bytes);
                self.residual.builder.current =
                    self.operations().equal_strings(value, text, &mut matching.failures)?;
                return Some(());
            }
            Pattern::Tuple(items) => {
                (&items[..], self.residual.values.as_tuple(value, items.len())?)
            }
            Pattern::Construct(constructor, items) => {
                (&items[..], self.try_key(value, Key::of(*constructor), matching)?)
            }
        };
        patterns
            .iter()
            .zip(fields)
            .try_for_each(|(&item, field)| self.try_pattern(item, field, matching))
    }

    fn try_number(&mut self, value: Partial, number: u64, matching: &mut Matching) -> Option<()> {
        let term = self.residual.values.as_number(value)?;
        self.try_relation(term, Relation::EQUAL, Term::constant(number), matching)
    }

    fn try_key(&mut self, value: Partial, key: Key, matching: &mut Matching) -> Option<Fields> {
        let Some(fields) = self.residual.values.fields_as(value, key) else {
            matching.failures.push(self.residual.builder.current);
            return None;
        };
        let (tag, _) = self.residual.values.open(value);
        self.try_relation(tag, Relation::EQUAL, key.tag(), matching)?;
        Some(fields)
    }

    fn try_relation(
        &mut self,
        left: Term,
        relation: Relation,
        right: Term,
        matching: &mut Matching,
    ) -> Option<()> {
        if matching.tests {
            let Fork { then, otherwise } =
                self.residual.builder.branch(Comparison::new(left, relation, right));
            matching.failures.extend(otherwise);
            self.residual.builder.current = then?;
        }
        Some(())
    }
}
