//! Comparisons: deciding them from what is known, and learning from their outcomes.

use super::{Builder, Fork};
use crate::graph::{Binary, Comparison, Condition, Op, Relation, Term, Width};
use sysr_analysis::Range;

enum Simplified {
    Decided(bool),
    Open(Comparison),
}

/// What two ranges can be when the relation holds between them.
pub(crate) fn refine(relation: Relation, a: Range, b: Range) -> Option<(Range, Range)> {
    let strict = !relation.equal;
    match (relation.less, relation.greater) {
        (false, false) => a.intersect(b).map(|both| (both, both)),
        (true, true) => Some((
            b.constant().map_or(Some(a), |value| a.without(value))?,
            a.constant().map_or(Some(b), |value| b.without(value))?,
        )),
        (false, true) => refine(relation.swapped(), b, a).map(|(b, a)| (a, b)),
        (true, false) if relation.signed => Some((
            a.within_signed(i64::MIN, b.signed_max().checked_sub(strict.into())?)?,
            b.within_signed(a.signed_min().checked_add(strict.into())?, i64::MAX)?,
        )),
        (true, false) => Some((
            a.within(0, b.max().checked_sub(strict.into())?)?,
            b.within(a.min().checked_add(strict.into())?, u64::MAX)?,
        )),
    }
}

fn both(a: Relation, b: Relation) -> Relation {
    Relation {
        less: a.less & b.less,
        equal: a.equal & b.equal,
        greater: a.greater & b.greater,
        ..a
    }
}

fn is_impossible(relation: Relation) -> bool {
    !(relation.less || relation.equal || relation.greater)
}

impl Builder {
    /// Whether adding the offset keeps the order of every value that the base can have.
    fn keeps_order(&self, term: Term, signed: bool) -> bool {
        let base = self.range(term.without_offset());
        let (low, high) = match signed {
            true => (base.signed_min() as u64, base.signed_max() as u64),
            false => (base.min(), base.max()),
        };
        let at_most = Relation { signed, ..Relation::AT_MOST };
        at_most.holds(low.wrapping_add(term.offset), high.wrapping_add(term.offset))
    }

    fn outcomes(&self, left: Term, right: Term, signed: bool) -> Relation {
        let known =
            self.relations.get(&self.scopes[self.current].relations, &(left, right, signed));
        known.unwrap_or(Relation { less: true, equal: true, greater: true, signed })
    }

    fn simplify(&self, comparison: Comparison) -> Simplified {
        let Comparison { mut relation, mut left, mut right, .. } = comparison;
        let (mut a, mut b) = (self.range(left), self.range(right));
        left = a.constant().map_or(left, Term::constant);
        right = b.constant().map_or(right, Term::constant);
        // One order for each pair, with any constant on the right.
        if left < right {
            (left, right, a, b, relation) = (right, left, b, a, relation.swapped());
        }
        relation.signed &= !relation.is_equality() && (a.signed_min() < 0 || b.signed_min() < 0);

        for (outcome, relation) in [(false, relation), (true, relation.negated())] {
            let outcomes = self.outcomes(left, right, relation.signed);
            if refine(relation, a, b).is_none() || is_impossible(both(outcomes, relation)) {
                return Simplified::Decided(outcome);
            }
        }
        let movable = |term| relation.is_equality() || self.keeps_order(term, relation.signed);
        if left.base == right.base && (left == right || movable(left) && movable(right)) {
            let base = self.range(left.without_offset());
            let sample = if relation.signed { base.signed_min() as u64 } else { base.min() };
            let holds = relation.holds(left.plus(sample).offset, right.plus(sample).offset);
            return Simplified::Decided(holds);
        }
        // An undecided constant lies within the term's range, so the offset can cross over.
        if right.base.is_none() && left.offset != 0 && movable(left) {
            let right = right.plus(left.offset.wrapping_neg());
            return self.simplify(Comparison::new(left.without_offset(), relation, right));
        }
        if let Some(constant) = right.as_constant() {
            if let Some(&Op::Test(inner)) = self.source(left) {
                return self.simplify(if relation.holds(1, constant) {
                    inner
                } else {
                    inner.negated()
                });
            }
            if let Some(&Op::AtMost(whole, limit)) = self.source(left) {
                relation.greater =
                    if constant < limit.into() { relation.greater } else { relation.equal };
                return self.simplify(Comparison::new(whole, relation, right));
            }
            if let Some(&Op::Binary(Binary::Xor | Binary::Subtract, _, x, y)) = self.source(left)
                && constant == 0
                && relation.is_equality()
            {
                return self.simplify(Comparison::new(x, relation, y));
            }
        }
        // An immediate is sign-extended, so only a narrow comparison can hold a large `u32`.
        let narrow = right.as_constant().is_some_and(|constant| constant > i32::MAX as u64)
            && !relation.signed
            && a.max().max(b.max()) <= Width::Narrow.mask();
        let width = if narrow { Width::Narrow } else { Width::Wide };
        Simplified::Open(Comparison { relation, width, left, right })
    }

    fn learn(&mut self, Comparison { relation, left, right, .. }: Comparison) {
        if let Some((a, b)) = refine(relation, self.range(left), self.range(right)) {
            self.assume(left, a);
            self.assume(right, b);
            if let (Some(&Op::Binary(Binary::And, _, whole, mask)), Some(bit)) =
                (self.source(left), a.constant())
                && mask == Term::constant(1)
            {
                self.assume(whole, Range::with_parity(bit == 1));
            }
        }
        // Against a constant, the range says as much, except for a hole in its middle.
        if right.base.is_some() || self.range(left).contains(right.offset) && !relation.equal {
            let outcomes = both(self.outcomes(left, right, relation.signed), relation);
            let scope = &mut self.scopes[self.current].relations;
            self.relations.set(scope, (left, right, relation.signed), outcomes);
        }
    }

    pub(crate) fn branch(&mut self, comparison: Comparison) -> Fork {
        match self.simplify(comparison) {
            Simplified::Decided(holds) => self.decided(holds),
            Simplified::Open(open) => self.split(Condition::Compare(open), |builder, holds| {
                builder.learn(if holds { open } else { open.negated() })
            }),
        }
    }

    pub(crate) fn branch_on(&mut self, flag: Term) -> Fork {
        self.branch(Comparison::new(flag, Relation::UNEQUAL, Term::constant(0)))
    }

    /// One if the relation holds, else zero. A branch on the result compares directly.
    pub(crate) fn test(&mut self, left: Term, relation: Relation, right: Term) -> Term {
        match self.simplify(Comparison::new(left, relation, right)) {
            Simplified::Decided(holds) => Term::constant(holds.into()),
            Simplified::Open(open) => {
                let result = self.define(Range::up_to(1), Some(Op::Test(open)));
                self.append(result, Op::Test(open))
            }
        }
    }

    pub(crate) fn not(&mut self, flag: Term) -> Term {
        match self.source(flag) {
            Some(&Op::Test(inner)) => self.test(inner.left, inner.relation.negated(), inner.right),
            _ => self.binary(Binary::Xor, Width::Wide, flag, Term::constant(1)),
        }
    }
}
