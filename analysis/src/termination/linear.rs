//! Linear terms over the integers, and what a set of inequalities implies about one.

use cranelift_entity::entity_impl;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;
use std::rc::Rc;

/// An unknown integer. Later ones have higher numbers.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Atom(u32);
entity_impl!(Atom, "x");

/// Stands for the term whose maximum is sought.
const GOAL: Atom = Atom(u32::MAX - 1);
/// Elimination gives up past this many inequalities.
const MAX_INEQUALITIES: usize = 120;
/// Terms stay below this, so that sums of them cannot overflow.
const MAX_MAGNITUDE: u128 = 1 << 100;

type Terms = SmallVec<[(Atom, i128); 2]>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Linear {
    /// In order of atom, and none is zero.
    terms: Terms,
    pub(super) constant: i128,
}

impl From<Atom> for Linear {
    fn from(atom: Atom) -> Self {
        Self { terms: smallvec::smallvec![(atom, 1)], constant: 0 }
    }
}

impl From<i128> for Linear {
    fn from(constant: i128) -> Self {
        Self { terms: Terms::new(), constant }
    }
}

impl Linear {
    pub(super) fn terms(&self) -> &[(Atom, i128)] {
        &self.terms
    }

    pub(super) fn atoms(&self) -> impl Iterator<Item = Atom> + Clone {
        self.terms.iter().map(|term| term.0)
    }

    pub(super) fn as_constant(&self) -> Option<i128> {
        self.terms.is_empty().then_some(self.constant)
    }

    fn coefficient(&self, atom: Atom) -> i128 {
        self.terms.iter().find(|term| term.0 == atom).map_or(0, |term| term.1)
    }

    /// `self + factor * other`, unless that overflows.
    fn checked_add_scaled(&self, factor: i128, other: &Self) -> Option<Self> {
        let mut terms = self.terms.clone();
        for &(atom, coefficient) in &other.terms {
            let change = coefficient.checked_mul(factor)?;
            match terms.binary_search_by_key(&atom, |term| term.0) {
                Ok(at) => terms[at].1 = terms[at].1.checked_add(change)?,
                Err(at) => terms.insert(at, (atom, change)),
            }
        }
        terms.retain(|term| term.1 != 0);
        Some(Self {
            terms,
            constant: self.constant.checked_add(other.constant.checked_mul(factor)?)?,
        })
    }

    /// The same term, if it is small enough to compute with further.
    pub(super) fn tame(self) -> Option<Self> {
        let numbers = self.terms.iter().map(|term| term.1).chain([self.constant]);
        let fits = numbers.into_iter().all(|number| number.unsigned_abs() < MAX_MAGNITUDE);
        (fits && self.terms.len() <= 32).then_some(self)
    }

    pub(super) fn times(&self, factor: i128) -> Option<Self> {
        Self::default().checked_add_scaled(factor, self)?.tame()
    }

    pub(super) fn plus(&self, other: &Self) -> Self {
        self.checked_add_scaled(1, other).expect("tame terms have room for sums")
    }

    pub(super) fn minus(&self, other: &Self) -> Self {
        self.checked_add_scaled(-1, other).expect("tame terms have room for sums")
    }

    pub(super) fn negated(&self) -> Self {
        Self::default().minus(self)
    }

    pub(super) fn offset(&self, by: i128) -> Self {
        Self { constant: self.constant + by, ..self.clone() }
    }

    /// Only the terms that `keep` accepts, and no constant.
    pub(super) fn filtered(&self, keep: impl Fn(&(Atom, i128)) -> bool) -> Self {
        Self { terms: self.terms.iter().copied().filter(keep).collect(), constant: 0 }
    }

    pub(super) fn substitute(&self, mut value_of: impl FnMut(Atom) -> Self) -> Option<Self> {
        let add = |sum: Self, &(atom, factor): &(Atom, i128)| {
            sum.checked_add_scaled(factor, &value_of(atom))
        };
        self.terms.iter().try_fold(self.constant.into(), add)?.tame()
    }

    /// Makes it the tightest form of `self >= 0` over the integers.
    fn reduce(&mut self) {
        if self.terms.iter().any(|term| term.1.unsigned_abs() == 1) {
            return;
        }
        let gcd = |mut a: i128, mut b: i128| {
            while b != 0 {
                (a, b) = (b, a % b);
            }
            a
        };
        let divisor =
            self.terms.iter().try_fold(0, |so_far, term| Some(gcd(so_far, term.1.checked_abs()?)));
        if let Some(divisor @ 2..) = divisor {
            self.terms.iter_mut().for_each(|term| term.1 /= divisor);
            self.constant = self.constant.div_euclid(divisor);
        }
    }
}

/// The most that a term can be. It may be too high, and is never too low.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Maximum {
    /// The facts contradict each other.
    Impossible,
    At(i128),
    Unbounded,
}

/// Terms that are at least zero. Paths share what they have in common.
#[derive(Clone, Default)]
pub(super) struct Facts(Option<Rc<(Linear, Facts)>>);

impl Facts {
    pub(super) fn with(&self, fact: Linear) -> Self {
        if fact.as_constant().is_some_and(|constant| constant >= 0) {
            return self.clone();
        }
        Self(Some(Rc::new((fact, self.clone()))))
    }

    pub(super) fn with_all(&self, facts: impl IntoIterator<Item = Linear>) -> Self {
        facts.into_iter().fold(self.clone(), |all, fact| all.with(fact))
    }

    /// The newest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Linear> {
        self.since(&Self(None))
    }

    /// Those that were added to an earlier set.
    pub(super) fn since<'a>(
        &'a self,
        earlier: &Self,
    ) -> impl Iterator<Item = &'a Linear> + use<'a> {
        let end = earlier.0.as_ref().map(Rc::as_ptr);
        let nodes = std::iter::successors(self.0.as_ref(), |node| node.1.0.as_ref());
        nodes.take_while(move |node| Some(Rc::as_ptr(node)) != end).map(|node| &node.0)
    }

    /// The facts that bear on these atoms, directly or through others.
    fn connected(&self, atoms: impl Iterator<Item = Atom>, work: &mut u64) -> Vec<Linear> {
        let (mut reached, mut found) = (FxHashSet::from_iter(atoms), Vec::new());
        let mut rest: Vec<_> = self.iter().collect();
        loop {
            let before = reached.len();
            *work += rest.len() as u64 / 8;
            rest.retain(|fact| {
                let bears =
                    fact.terms.is_empty() || fact.atoms().any(|atom| reached.contains(&atom));
                if bears {
                    reached.extend(fact.atoms());
                    found.push((*fact).clone());
                }
                !bears
            });
            if reached.len() == before {
                return found;
            }
        }
    }

    /// By Fourier-Motzkin elimination. `work` is raised by what that took.
    pub(super) fn maximum(&self, term: &Linear, work: &mut u64) -> Maximum {
        if let Some(constant) = term.as_constant() {
            return Maximum::At(constant);
        }
        let mut inequalities = self.connected(term.atoms(), work);
        inequalities.push(term.minus(&GOAL.into()));
        loop {
            *work += 1 + inequalities.len() as u64;
            // Of inequalities that differ only in their constants, the tightest comes first.
            inequalities.iter_mut().for_each(Linear::reduce);
            inequalities.sort_unstable();
            inequalities.dedup_by(|next, kept| next.terms == kept.terms);
            if inequalities
                .first()
                .is_some_and(|first| first.terms.is_empty() && first.constant < 0)
            {
                return Maximum::Impossible;
            }
            let uses = uses_of_atoms(&inequalities);
            let cheapest = uses
                .iter()
                .min_by_key(|uses| uses.cost())
                .filter(|_| inequalities.len() <= MAX_INEQUALITIES);
            let Some(&Uses { atom, lower, upper, .. }) = cheapest else {
                let bound =
                    inequalities.iter().find(|inequality| inequality.terms[..] == [(GOAL, -1)]);
                return bound.map_or(Maximum::Unbounded, |bound| Maximum::At(bound.constant));
            };
            if lower * upper == 0 {
                // An atom that is bounded on one side only can satisfy all that it appears in.
                let is_free = |atom| {
                    uses.binary_search_by_key(&atom, |uses| uses.atom)
                        .is_ok_and(|at| uses[at].lower * uses[at].upper == 0)
                };
                inequalities.retain(|inequality| !inequality.atoms().any(is_free));
                continue;
            }
            let touched = inequalities.extract_if(.., |fact| fact.coefficient(atom) != 0);
            let (lower, upper): (Vec<_>, Vec<_>) =
                touched.partition(|fact| fact.coefficient(atom) > 0);
            // A combination that overflows is left out, which only loses precision.
            let combine = |low: &Linear, high: &Linear| {
                low.times(high.coefficient(atom).checked_neg()?)?
                    .checked_add_scaled(low.coefficient(atom), high)?
                    .tame()
            };
            inequalities.extend(
                lower
                    .iter()
                    .flat_map(|low| upper.iter().filter_map(move |high| combine(low, high))),
            );
        }
    }

    /// Whether the term is surely at least zero.
    pub(super) fn imply(&self, term: &Linear, work: &mut u64) -> bool {
        self.maximum(&term.negated(), work) <= Maximum::At(0)
    }

    /// These facts and one more, unless they contradict it.
    pub(super) fn assuming(&self, fact: Linear, work: &mut u64) -> Option<Self> {
        (self.maximum(&fact, work) >= Maximum::At(0)).then(|| self.with(fact))
    }

    /// Whether the facts added to an earlier, consistent set may all hold.
    pub(super) fn consistent_since(&self, earlier: &Self, work: &mut u64) -> bool {
        let mut seen = FxHashSet::default();
        self.since(earlier).all(|fact| match fact.atoms().next() {
            None => fact.constant >= 0,
            Some(atom) => {
                !seen.insert(atom) || self.maximum(&atom.into(), work) != Maximum::Impossible
            }
        })
    }
}

/// How often an atom is bounded from each side.
#[derive(Clone, Copy)]
struct Uses {
    atom: Atom,
    lower: usize,
    upper: usize,
    /// It has a coefficient other than 1 or -1, so eliminating it may admit fractions.
    inexact: bool,
}

impl Uses {
    fn cost(&self) -> (bool, usize) {
        (self.inexact && self.lower * self.upper > 0, self.lower * self.upper)
    }
}

/// In order of atom, without the goal.
fn uses_of_atoms(inequalities: &[Linear]) -> Vec<Uses> {
    let mut all: Vec<Uses> = Vec::new();
    for &(atom, coefficient) in
        inequalities.iter().flat_map(|inequality| &inequality.terms).filter(|term| term.0 != GOAL)
    {
        let at = all.binary_search_by_key(&atom, |uses| uses.atom).unwrap_or_else(|at| {
            all.insert(at, Uses { atom, lower: 0, upper: 0, inexact: false });
            at
        });
        let uses = &mut all[at];
        uses.inexact |= coefficient.unsigned_abs() != 1;
        *if coefficient > 0 { &mut uses.lower } else { &mut uses.upper } += 1;
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn term() -> impl Strategy<Value = Linear> {
        ([-3..=3i128, -3..=3i128, -3..=3i128], -8..=8i128).prop_map(|(factors, constant)| {
            let parts = (0..)
                .zip(factors)
                .map(|(atom, factor)| Linear::from(Atom(atom)).times(factor).unwrap());
            parts.fold(constant.into(), |sum: Linear, part| sum.plus(&part))
        })
    }

    proptest! {
        #[test]
        fn no_solution_passes_the_maximum(facts in prop::collection::vec(term(), 0..6), goal in term()) {
            let maximum = Facts::default().with_all(facts.clone()).maximum(&goal, &mut 0);
            for point in (0..9 * 9 * 9).map(|at| [at % 9 - 4, at / 9 % 9 - 4, at / 81 - 4]) {
                let value = |term: &Linear| term.substitute(|atom| point[atom.0 as usize].into()).unwrap().constant;
                if facts.iter().all(|fact| value(fact) >= 0) {
                    prop_assert!(Maximum::At(value(&goal)) <= maximum);
                }
            }
        }
    }
}
