//! Merges paths, where keeping them apart would take exponential time.

use super::execute::{Executor, GaveUp, Outcome, Outcomes};
use super::linear::{Facts, Linear};
use super::value::{Measured, Norm};
use std::collections::BTreeMap;

/// How many paths may wait for the same code before new ones are merged.
const MAX_WIDTH: usize = 24;

impl Executor<'_> {
    /// The outcomes, which all extend `before`; or fewer that cover them.
    pub(super) fn thinned(&mut self, before: &Facts, outcomes: Vec<Outcome>) -> Outcomes {
        if outcomes.len() < 2 || self.width.saturating_mul(outcomes.len()) <= MAX_WIDTH {
            return Ok(outcomes);
        }
        // What a test is about to tell apart stays apart, up to a point.
        let keep_apart = self.width <= MAX_WIDTH;
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        for outcome in outcomes {
            let kind = match (&outcome.value, outcome.value.norm(Norm::Number).as_constant()) {
                (Measured::Built(_), tag) | (Measured::Number(_), tag @ Some(0 | 1))
                    if keep_apart =>
                {
                    tag
                }
                _ => None,
            };
            kinds.entry(kind).or_default().push(outcome);
        }
        let merged = kinds.into_values().map(|mut alike| {
            if alike.len() == 1 {
                return Ok(alike.remove(0));
            }
            let mut facts = before.with_all(common_facts(before, &alike));
            let value = self.merge_values(&alike, &mut facts)?;
            Ok(Outcome { facts, value })
        });
        merged.collect()
    }

    fn merge_values(
        &mut self,
        outcomes: &[Outcome],
        facts: &mut Facts,
    ) -> Result<Measured, GaveUp> {
        self.spend()?;
        let first = &outcomes[0].value;
        if outcomes.iter().all(|outcome| outcome.value.is(first)) {
            return Ok(first.clone());
        }
        let is_alike = |outcome: &Outcome| match (first, &outcome.value) {
            (Measured::Tuple(a), Measured::Tuple(b)) => a.len() == b.len(),
            (Measured::Built(a), Measured::Built(b)) => a.constructor == b.constructor,
            _ => false,
        };
        if outcomes.iter().all(is_alike) {
            let parts = (0..first.parts().len()).map(|position| {
                let part = |outcome: &Outcome| Outcome {
                    facts: outcome.facts.clone(),
                    value: outcome.value.parts()[position].clone(),
                };
                self.merge_values(&outcomes.iter().map(part).collect::<Vec<_>>(), facts)
            });
            let parts: Vec<_> = parts.collect::<Result<_, _>>()?;
            return Ok(if let Measured::Built(built) = first {
                self.build(built.constructor, parts)
            } else {
                Measured::Tuple(parts.into())
            });
        }
        outcomes.iter().try_for_each(|outcome| self.explore(&outcome.value, &outcome.facts))?;
        let merged = self.unknown();
        for norm in Norm::ALL {
            // What the terms have in common is kept exactly, and the rest is bounded.
            let terms: Vec<_> = outcomes.iter().map(|outcome| outcome.value.norm(norm)).collect();
            let common =
                terms[0].filtered(|term| terms.iter().all(|other| other.terms().contains(term)));
            let rest = Linear::from(merged.atom(norm)).minus(&common);
            for sign in [Linear::clone, Linear::negated] {
                let mut maxima = outcomes
                    .iter()
                    .zip(&terms)
                    .map(|(outcome, term)| self.most(&outcome.facts, &sign(&term.minus(&common))));
                if let Some(most) =
                    maxima.try_fold(i128::MIN, |so_far, most| most.map(|most| most.max(so_far)))
                {
                    *facts = facts.with(sign(&rest).negated().offset(most));
                }
            }
        }
        Ok(Measured::Unknown(merged))
    }
}

/// The new facts that every outcome has, each as weak as the weakest of them.
fn common_facts(before: &Facts, outcomes: &[Outcome]) -> Vec<Linear> {
    let weakest = |fact: &Linear| {
        let mut weakest = fact.clone();
        for outcome in outcomes {
            let alike = outcome.facts.since(before).filter(|other| other.terms() == fact.terms());
            weakest.constant = weakest.constant.max(alike.map(|other| other.constant).min()?);
        }
        Some(weakest)
    };
    outcomes[0].facts.since(before).filter_map(weakest).collect()
}
