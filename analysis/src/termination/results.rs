//! What a call into a recursive group returns.

use super::depth::Depth;
use super::execute::{Executor, GaveUp, Outcome, Outcomes, only};
use super::linear::Linear;
use super::recursion::{Analysis, Call, Pass};
use super::system::{System, Transition};
use super::value::{Measured, Norm};

/// A guess that a norm of the result is at most a term over the member's variables, or at least.
struct Guess {
    norm: Norm,
    term: Linear,
    is_upper: bool,
}

impl Guess {
    fn claim(&self, result: &Measured, term: &Linear) -> Linear {
        let slack = term.minus(&result.norm(self.norm));
        if self.is_upper { slack } else { slack.negated() }
    }
}

fn guesses(system: &System) -> Vec<Guess> {
    let mut guesses = Vec::new();
    for norm in Norm::ALL {
        let own = system.variables[0].iter().filter(|variable| variable.norm == norm);
        let own: Vec<Linear> = own.take(4).map(|variable| variable.atom.into()).collect();
        for term in &own {
            let bounds = [(0, true), (1, true), (0, false), (1, false)];
            guesses.extend(bounds.map(|(more, is_upper)| Guess {
                norm,
                term: term.offset(more),
                is_upper,
            }));
        }
    }
    guesses
}

impl Executor<'_> {
    /// The value, with each closure in it, which has been explored, made unknown.
    fn without_closures(&mut self, value: &Measured) -> Result<Measured, GaveUp> {
        self.spend()?;
        let parts: Vec<_> = value
            .parts()
            .iter()
            .map(|part| self.without_closures(part))
            .collect::<Result<_, _>>()?;
        Ok(match value {
            Measured::Closure(_) => Measured::Unknown(self.unknown()),
            Measured::Tuple(_) => Measured::Tuple(parts.into()),
            Measured::Built(built) => self.build(built.constructor, parts),
            Measured::Number(_) | Measured::Unknown(_) => value.clone(),
        })
    }

    pub(super) fn results(
        &mut self,
        analysis: &Analysis,
        entry: &Call,
        pass: &Pass,
        depth: Option<&Depth>,
    ) -> Outcomes {
        let is_passed_on = |outcome: &Outcome| {
            pass.calls.iter().any(|call| outcome.value.is(&Measured::Unknown(call.result)))
        };
        let own: Vec<_> = pass
            .returns
            .iter()
            .map(|(_, outcome)| outcome)
            .filter(|outcome| !is_passed_on(outcome))
            .collect();
        if pass.calls.iter().all(|call| {
            pass.returns
                .iter()
                .any(|(_, outcome)| outcome.value.is(&Measured::Unknown(call.result)))
        }) {
            // Results are only passed on, so they are what the last call returns, whichever that is.
            let mut results = Vec::new();
            for Outcome { facts, value } in own {
                if facts.consistent_since(analysis.facts, &mut self.work) {
                    results.push(Outcome {
                        facts: facts.clone(),
                        value: self.without_closures(value)?,
                    });
                }
            }
            return Ok(results);
        }
        let (system, result) =
            (self.system_of(analysis, entry, pass), Measured::Unknown(entry.result));
        if system.variables.len() > 1 {
            return only(analysis.facts, result);
        }
        let claim = |guess: &Guess, call: &Call, transition: &Transition| {
            system
                .after(transition, &guess.term)
                .map(|term| guess.claim(&Measured::Unknown(call.result), &term))
        };
        let mut known = Vec::new();
        for guess in guesses(&system) {
            self.spend()?;
            // By induction: it holds of the recursive calls that were made on the way to each return.
            let holds = pass.returns.iter().all(|(_, outcome)| {
                let made = pass
                    .calls
                    .iter()
                    .zip(&system.transitions)
                    .filter(|(call, _)| call.precedes(&outcome.facts));
                let facts = outcome.facts.with_all(
                    made.filter_map(|(call, transition)| claim(&guess, call, transition)),
                );
                facts.imply(&guess.claim(&outcome.value, &guess.term), &mut self.work)
            });
            known.extend(claim(&guess, entry, &system.entry).filter(|_| holds));
        }
        for norm in [Norm::Number, Norm::Spine] {
            let most = depth.and_then(|depth| self.most_by_depth(pass, norm, depth));
            known.extend(most.map(|most| result.norm(norm).negated().offset(most)));
        }
        only(&system.entry.facts.with_all(known), result)
    }

    /// A result that is a bounded step more than one recursive result, or bounded itself, is bounded.
    fn most_by_depth(&mut self, pass: &Pass, norm: Norm, depth: &Depth) -> Option<i128> {
        let (mut base, mut step) = (0, 0);
        for (_, Outcome { facts, value }) in &pass.returns {
            let term = value.norm(norm);
            let below = pass
                .calls
                .iter()
                .map(|call| call.result.atom(norm))
                .find(|&atom| term.terms().contains(&(atom, 1)));
            match below {
                Some(atom) => step = self.most(facts, &term.minus(&atom.into()))?.max(step),
                None => base = self.most(facts, &term)?.max(base),
            }
        }
        step.checked_mul(depth.fuel.try_into().ok()?)?
            .checked_add(base)
            .filter(|&most| most < 1 << 64)
    }
}
