//! Values that the verifier *must* consider possible for a register.
//!
//! This is the opposite of a range: it may leave values out, and never adds one. A sound verifier
//! that keeps ranges and known bits for each register cannot exclude them, whatever its version, so
//! a comparison that they can turn either way is one that it cannot decide.

use smallvec::SmallVec;
use sysr_lower::graph::{Binary, Relation, Width};

const MAX_RUNS: usize = 4;
const SIGN: u64 = 1 << 63;

/// Runs of consecutive numbers, ascending and apart. Empty means that nothing is promised.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Possible(SmallVec<[(u64, u64); MAX_RUNS]>);

impl Possible {
    pub(super) fn between(low: u64, high: u64) -> Self {
        Self(smallvec::smallvec![(low, high)])
    }

    pub(super) fn exactly(value: u64) -> Self {
        Self::between(value, value)
    }

    pub(super) fn any() -> Self {
        Self::between(0, u64::MAX)
    }

    /// A run whose ends are reversed wraps around. Past the limit, the shortest are forgotten.
    fn of(runs: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let mut sorted = SmallVec::<[_; 2 * MAX_RUNS]>::new();
        for (low, high) in runs {
            if low <= high {
                sorted.push((low, high))
            } else {
                sorted.extend([(0, high), (low, u64::MAX)])
            }
        }
        sorted.sort_unstable();
        sorted.dedup_by(|next, run| {
            let touches = next.0 <= run.1.saturating_add(1);
            run.1 = if touches { run.1.max(next.1) } else { run.1 };
            touches
        });
        while sorted.len() > MAX_RUNS {
            let shortest = (0..sorted.len()).min_by_key(|&at| sorted[at].1 - sorted[at].0);
            sorted.remove(shortest.unwrap_or(0));
        }
        Self(sorted.into_iter().collect())
    }

    fn runs(&self) -> impl Iterator<Item = (u64, u64)> + Clone {
        self.0.iter().copied()
    }

    fn ends(&self) -> impl Iterator<Item = u64> + Clone {
        self.runs().flat_map(|(low, high)| [low, high])
    }

    fn bounds(&self) -> Option<(u64, u64)> {
        Some((self.0.first()?.0, self.0.last()?.1))
    }

    pub(super) fn is_any(&self) -> bool {
        self.0[..] == [(0, u64::MAX)]
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the verifier surely does not take it for a constant.
    pub(super) fn varies(&self) -> bool {
        self.bounds().is_some_and(|(low, high)| low < high)
    }

    /// Whether it has a value whose low half is neither zero nor all ones.
    pub(super) fn is_more_than_a_mask(&self) -> bool {
        let mask = Width::Narrow.mask();
        !self.truncated(mask).intersect(&Self::between(1, mask - 1)).is_empty()
    }

    pub(super) fn intersect(&self, other: &Self) -> Self {
        if self == other {
            return self.clone();
        }
        let overlaps =
            self.runs().flat_map(|a| other.runs().map(move |b| (a.0.max(b.0), a.1.min(b.1))));
        Self::of(overlaps.filter(|(low, high)| low <= high))
    }

    pub(super) fn plus(&self, amount: u64) -> Self {
        Self::of(
            self.runs().map(|(low, high)| (low.wrapping_add(amount), high.wrapping_add(amount))),
        )
    }

    /// What is left by a mask of low bits.
    pub(super) fn truncated(&self, mask: u64) -> Self {
        Self::of(
            self.runs()
                .flat_map(|(low, high)| match (low & mask, high & mask) {
                    _ if high - low >= mask => [Some((0, mask)), None],
                    (low, high) if low <= high => [Some((low, high)), None],
                    (low, high) => [Some((low, mask)), Some((0, high))],
                })
                .flatten(),
        )
    }

    fn longest_run(&self) -> Option<(u64, u64)> {
        self.runs().max_by_key(|(low, high)| high - low)
    }

    fn sum(&self, other: &Self) -> Self {
        let Some((least, most)) = other.longest_run() else { return Self::default() };
        Self::of(self.runs().map(|(low, high)| match (high - low).checked_add(most - least) {
            Some(_) => (low.wrapping_add(least), high.wrapping_add(most)),
            None => (0, u64::MAX),
        }))
    }

    /// Runs of results that are known without trying each pair of operands.
    fn whole_runs(op: Binary, width: Width, a: &Self, b: &Self) -> Self {
        let everything = Self::between(0, width.mask());
        let has_odd = |set: &Self| set.runs().any(|(low, high)| low < high || low % 2 == 1);
        let each_run =
            |map: &dyn Fn(u64) -> u64| Self::of(a.runs().map(|(low, high)| (map(low), map(high))));
        match (op, b.bounds()) {
            (Binary::Add | Binary::Subtract | Binary::Xor, _)
                if *a == everything || *b == everything =>
            {
                everything
            }
            (Binary::Add, _) => a.sum(b).truncated(width.mask()),
            (Binary::Subtract, _) => {
                let negated =
                    Self::of(b.runs().map(|(low, high)| (high.wrapping_neg(), low.wrapping_neg())));
                a.sum(&negated).truncated(width.mask())
            }
            (Binary::Multiply, _)
                if *a == everything && has_odd(b) || *b == everything && has_odd(a) =>
            {
                everything
            }
            // Many multiples of an odd number show every bit both ways, so ranges and known bits
            // can exclude nothing between them.
            (Binary::Multiply, Some((factor, _)))
                if factor % 2 == 1
                    && let Some((low, high)) = a.longest_run()
                    && (high - low) / 64 > factor =>
            {
                match (
                    low.checked_mul(factor),
                    high.checked_mul(factor).filter(|&most| most <= width.mask()),
                ) {
                    (Some(least), Some(most)) => Self::between(least, most),
                    _ if high - low > width.mask() / factor => everything,
                    _ => Self::default(),
                }
            }
            (Binary::And, Some((_, mask))) if mask & mask.wrapping_add(1) == 0 => a.truncated(mask),
            (Binary::Or | Binary::Xor | Binary::ShiftLeft, Some((0, _))) => a.clone(),
            (Binary::ShiftRight, Some((count, _))) => {
                each_run(&|value| op.apply(width, value, count))
            }
            (Binary::Divide, Some((least, most))) if most > 0 => {
                let divisor = if least == 0 && b.0[0].1 == 0 { most } else { least.max(1) };
                each_run(&|value| value / divisor)
            }
            (Binary::Remainder, _) => {
                // A run at least as long as a divisor leaves every remainder.
                let length =
                    a.longest_run().map_or(0, |(low, high)| (high - low).saturating_add(1));
                let divisors =
                    b.intersect(&Self::between(1, length.max(1))).bounds().filter(|_| length > 0);
                divisors.map_or(Self::default(), |(_, divisor)| Self::between(0, divisor - 1))
            }
            _ => Self::default(),
        }
    }

    pub(super) fn apply(op: Binary, width: Width, a: &Self, b: &Self) -> Self {
        let (a, b) = (&a.truncated(width.mask()), &b.truncated(width.mask()));
        let runs = Self::whole_runs(op, width, a, b);
        if runs.varies() {
            return runs;
        }
        let lefts =
            a.ends().chain(a.longest_run().map(|(low, high)| high.min(low.saturating_add(1))));
        let rights = b.bounds().into_iter().flat_map(|(low, high)| [low, high]);
        let samples =
            lefts.flat_map(|left| rights.clone().map(move |right| op.apply(width, left, right)));
        Self::of(samples.map(|value| (value, value)))
    }

    /// Those of these values that stand in the relation to one of the others.
    pub(super) fn satisfying(&self, relation: Relation, others: &Self) -> Self {
        if relation.signed {
            let unsigned = Relation { signed: false, ..relation };
            return self.plus(SIGN).satisfying(unsigned, &others.plus(SIGN)).plus(SIGN);
        }
        let Some((least, most)) = others.bounds() else {
            // The other register has some value, and whatever it is, this one may match or differ.
            return Self::default();
        };
        let less = most.checked_sub(1).filter(|_| relation.less).map(|high| (0, high));
        let greater = least.checked_add(1).filter(|_| relation.greater).map(|low| (low, u64::MAX));
        let equal = others.runs().filter(|_| relation.equal);
        self.intersect(&Self::of(less.into_iter().chain(greater).chain(equal)))
    }

    /// Whether the comparison can go either way.
    pub(super) fn leaves_open(&self, relation: Relation, others: &Self) -> bool {
        // Whatever value one side has, an unknown number may equal it or not.
        relation.is_equality() && (self.is_any() || others.is_any())
            || [relation, relation.negated()]
                .iter()
                .all(|&side| !self.satisfying(side, others).is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    /// Sets small enough to enumerate, near the places where numbers wrap.
    fn small() -> impl Strategy<Value = Possible> {
        let centres = prop::sample::select(vec![0u64, 16, 1 << 32, SIGN]);
        let run = (centres, -6..6i64, 0..9u64).prop_map(|(centre, by, length)| {
            let low = centre.wrapping_add_signed(by);
            (low, low.wrapping_add(length))
        });
        prop::collection::vec(run, 0..3).prop_map(Possible::of)
    }

    fn members(set: &Possible) -> BTreeSet<u64> {
        set.runs().flat_map(|(low, high)| low..=high).collect()
    }

    #[test]
    fn a_run_wraps_at_its_mask() {
        assert_eq!(members(&Possible::between(15, 16).truncated(15)), BTreeSet::from([0, 15]));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2_000))]

        #[test]
        fn results_come_from_some_pair_of_operands(a in small(), b in small()) {
            use Binary::*;
            for op in [Add, Subtract, Multiply, Divide, Remainder, And, Or, Xor, ShiftLeft, ShiftRight] {
                for width in [Width::Narrow, Width::Wide] {
                    let rights = members(&b);
                    let real: BTreeSet<_> =
                        members(&a).iter().flat_map(|&x| rights.iter().map(move |&y| op.apply(width, x, y))).collect();
                    prop_assert!(members(&Possible::apply(op, width, &a, &b)).is_subset(&real), "{op:?} {width:?}");
                }
            }
        }

        #[test]
        fn narrowing_keeps_only_values_that_satisfy(a in small(), b in small(), signed: bool) {
            for relation in [Relation::EQUAL, Relation::UNEQUAL, Relation::LESS, Relation::AT_LEAST] {
                let relation = Relation { signed, ..relation };
                for x in members(&a.satisfying(relation, &b)) {
                    prop_assert!(members(&a).contains(&x) && members(&b).iter().any(|&y| relation.holds(x, y)));
                }
            }
        }
    }
}
