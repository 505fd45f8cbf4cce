//! A group's recursion as a transition system over integers, and the invariants that it keeps.

use super::execute::{Executor, GaveUp};
use super::linear::{Atom, Facts, Linear};
use super::value::Norm;
use rustc_hash::FxHashMap;
use sysr_frontend::Span;

/// Past this many measures for one member, further guards are not tried.
const MAX_MEASURES: usize = 16;
/// Pairs of transitions are tried only up to this many single ones.
pub(super) const MAX_PAIRED: usize = 16;

/// An integer that changes from call to call: one norm of one part of a parameter.
#[derive(Clone, Copy)]
pub(super) struct Variable {
    pub(super) atom: Atom,
    pub(super) norm: Norm,
    pub(super) parameter: usize,
}

#[derive(Clone)]
pub(super) struct Transition {
    pub(super) from: usize,
    pub(super) to: usize,
    /// Over the caller's variables, older atoms, and atoms of its own.
    pub(super) facts: Facts,
    /// The callee's variables.
    pub(super) values: Vec<Linear>,
    /// The calls that it stands for, each with its callee.
    pub(super) calls: Vec<(Span, usize)>,
}

#[derive(Clone)]
pub(super) struct System {
    /// For each member of the group.
    pub(super) variables: Vec<Vec<Variable>>,
    /// The call from outside. Its `from` means nothing.
    pub(super) entry: Transition,
    /// What was known before that call. All the transitions' facts extend it.
    pub(super) base: Facts,
    pub(super) transitions: Vec<Transition>,
    /// Each evaluation of a recursive name, which takes fuel even if no call follows.
    pub(super) mentions: Vec<(usize, Facts)>,
    /// Atoms older than this one are the same in every call.
    pub(super) epoch: Atom,
}

impl System {
    /// A term over the callee's variables, as the caller sees it.
    pub(super) fn after(&self, transition: &Transition, term: &Linear) -> Option<Linear> {
        let variables = &self.variables[transition.to];
        term.substitute(|atom| match variables.iter().position(|variable| variable.atom == atom) {
            Some(at) => transition.values[at].clone(),
            None => atom.into(),
        })
    }

    /// The norm of the member's variables that a term mentions, if it has nothing else that changes.
    pub(super) fn norm_of(&self, member: usize, term: &Linear) -> Option<Norm> {
        let norm = |atom| {
            self.variables[member]
                .iter()
                .find(|variable| variable.atom == atom)
                .map(|variable| variable.norm)
        };
        term.atoms()
            .filter(|&atom| atom >= self.epoch)
            .try_fold(None, |_, atom| norm(atom).map(Some))?
    }

    /// What the calls of a member are conditional on, such as `stop - at - 1`.
    fn guards(&self, member: usize) -> impl Iterator<Item = &Linear> {
        let own = self.transitions.iter().filter(move |transition| transition.from == member);
        let facts = own.flat_map(|transition| {
            Vec::from_iter(transition.facts.since(&self.base)).into_iter().rev()
        });
        // A bound that is only the end of a 64-bit type is no guard.
        facts.filter(move |fact| {
            self.norm_of(member, fact) == Some(Norm::Number)
                && fact.constant.unsigned_abs() < 1 << 62
        })
    }

    /// Terms that might fall at each call: the variables, their sum, and the guards.
    pub(super) fn measures(&self, member: usize, of_data: Norm) -> Vec<Linear> {
        let mut measures: Vec<Linear> = Vec::new();
        for norm in [Norm::Number, of_data] {
            let own = self.variables[member].iter().filter(|variable| variable.norm == norm);
            let own: Vec<Linear> = own.map(|variable| variable.atom.into()).collect();
            let sum = (own.len() > 1)
                .then(|| own.iter().fold(Linear::default(), |sum, term| sum.plus(term)));
            measures.extend(own.into_iter().chain(sum));
        }
        for guard in self.guards(member) {
            match measures.iter().position(|known| known.terms() == guard.terms()) {
                Some(at)
                    if guard.terms().len() > 1 || guard.terms()[0].1 < 0 || guard.constant > 1 =>
                {
                    measures[at].constant = measures[at].constant.max(guard.constant)
                }
                None if measures.len() < MAX_MEASURES => measures.push(guard.clone()),
                _ => {}
            }
        }
        measures
    }

    /// Forgets the numbers that change in any other way than by a constant step.
    pub(super) fn keep_counters(&mut self) {
        let [variables] = &mut self.variables[..] else { return };
        for at in (0..variables.len()).rev() {
            let Variable { atom, norm, .. } = variables[at];
            let steps = |call: &Transition| call.values[at].terms() == [(atom, 1)];
            if norm == Norm::Number && !self.transitions.iter().all(steps) {
                variables.remove(at);
                for call in self.transitions.iter_mut().chain([&mut self.entry]) {
                    call.values.remove(at);
                }
            }
        }
    }

    /// Adds what holds in every call of each member, and drops the transitions that it rules out.
    pub(super) fn strengthen(&mut self, invariants: &[Vec<Linear>], work: &mut u64) {
        self.transitions.retain_mut(|transition| {
            let before = transition.facts.clone();
            transition.facts = before.with_all(invariants[transition.from].iter().cloned());
            transition.facts.consistent_since(&before, work)
        });
        for (member, facts) in &mut self.mentions {
            *facts = facts.with_all(invariants[*member].iter().cloned());
        }
    }
}

impl Executor<'_> {
    /// Guesses what stays true of the variables, and drops guesses until the rest prove each other.
    pub(super) fn invariants(&mut self, system: &System) -> Result<Vec<Vec<Linear>>, GaveUp> {
        let entry = &system.entry;
        let guesses = |member: usize| {
            let mut guesses = Vec::new();
            for (at, variable) in system.variables[member].iter().enumerate() {
                let origins = system.variables[entry.to].iter().zip(&entry.values).enumerate();
                for (_, (_, first)) in origins.filter(|(other, (origin, _))| {
                    origin.norm == variable.norm && (member != entry.to || *other == at)
                }) {
                    let change = Linear::from(variable.atom).minus(first);
                    guesses.extend([change.negated(), change]);
                }
            }
            // `at` stays at most `stop` if it climbs by one while it is less.
            for guess in system.guards(member).map(|guard| guard.offset(1)) {
                if !guesses.contains(&guess) && guesses.len() < 4 * MAX_MEASURES {
                    guesses.push(guess);
                }
            }
            guesses
        };
        let mut invariants: Vec<_> = (0..system.variables.len()).map(guesses).collect();
        let keep_true = |this: &mut Self,
                         invariants: &mut Vec<Vec<Linear>>,
                         transition: &Transition,
                         facts: Facts| {
            this.spend()?;
            let kept = &mut invariants[transition.to];
            let before = kept.len();
            if facts.consistent_since(&transition.facts, &mut this.work) {
                kept.retain(|guess| {
                    system
                        .after(transition, guess)
                        .is_some_and(|claim| facts.imply(&claim, &mut this.work))
                });
            }
            Ok(kept.len() != before)
        };
        keep_true(self, &mut invariants, entry, entry.facts.clone())?;
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for transition in &system.transitions {
                let facts = transition.facts.with_all(invariants[transition.from].iter().cloned());
                changed |= keep_true(self, &mut invariants, transition, facts)?;
            }
        }
        Ok(invariants)
    }

    /// One call and then another, if that can happen.
    pub(super) fn compose(
        &mut self,
        system: &System,
        first: &Transition,
        second: &Transition,
    ) -> Option<Transition> {
        if first.to != second.from {
            return None;
        }
        let variables = system.variables[first.to].iter().map(|variable| variable.atom);
        let mut values: FxHashMap<_, _> = variables.zip(first.values.iter().cloned()).collect();
        let mut moved = |term: &Linear| {
            term.substitute(|atom| match atom < system.epoch {
                true => atom.into(),
                false => values.entry(atom).or_insert_with(|| self.atom().into()).clone(),
            })
        };
        let facts = first.facts.with_all(second.facts.since(&system.base).filter_map(&mut moved));
        let values: Vec<_> = second.values.iter().map(moved).collect();
        let values =
            values.into_iter().map(|value| value.unwrap_or_else(|| self.atom().into())).collect();
        let calls = [&first.calls[..], &second.calls].concat();
        facts.consistent_since(&first.facts, &mut self.work).then_some(Transition {
            from: first.from,
            to: second.to,
            facts,
            values,
            calls,
        })
    }

    /// The system whose every transition is two of this one's.
    pub(super) fn squared(&mut self, system: &System) -> Result<Option<System>, GaveUp> {
        if system.transitions.len() > MAX_PAIRED {
            return Ok(None);
        }
        let mut transitions = Vec::new();
        for first in &system.transitions {
            self.spend()?;
            transitions.extend(
                system.transitions.iter().filter_map(|second| self.compose(system, first, second)),
            );
        }
        Ok(Some(System { transitions, ..system.clone() }))
    }

    /// A measure as the user would write it, with its constant only if all else is subtracted.
    pub(super) fn describe(&self, measure: &Linear) -> String {
        let mut terms = measure.terms().to_vec();
        terms.sort_by_key(|term| term.1 < 0);
        let from_constant = measure.constant > 0 && terms.iter().all(|term| term.1 < 0);
        let mut text = if from_constant { measure.constant.to_string() } else { String::new() };
        for (atom, factor) in terms {
            text += match (text.is_empty(), factor < 0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            if factor.abs() != 1 {
                text += &format!("{} * ", factor.abs());
            }
            text += self.names.get(&atom).map_or("limit", String::as_str);
        }
        format!("`{text}`")
    }
}
