//! Upper bounds that a path's condition puts on numbers.
//!
//! A term's range takes no account of the path. With these bounds, the range of a sum of checked
//! amounts shows that it cannot overflow, and the solver sees its high bits as constants.

use crate::solver::{Node, Operator, Term, Terms};

/// How far into a condition to look. The latest tests on a path are the nearest.
const MAX_CONDITION_DEPTH: u32 = 12;

/// The most that `number` can be where `condition` has this truth.
fn most(terms: &Terms, number: Term, condition: Term, truth: bool, reach: u32) -> u64 {
    let Some(reach) = reach.checked_sub(1) else { return u64::MAX };
    let within = |condition, truth| most(terms, number, condition, truth, reach);
    let max = |term| terms.range(term).max();
    match (terms.node(condition), truth) {
        (Node::Constant(value), _) if (value != 0) != truth => 0,
        (Node::Apply(Operator::Less, a, b), true) if a == number => max(b).saturating_sub(1),
        (Node::Apply(Operator::Less, a, b), false) if b == number => max(a),
        (Node::Select(test, a, b), _) => {
            // It has four parts, so it costs more of the reach.
            let within =
                |condition, truth| most(terms, number, condition, truth, reach.saturating_sub(1));
            let then = within(test, true).min(within(a, truth));
            then.max(within(test, false).min(within(b, truth)))
        }
        (Node::Apply(operator, a, b), _) if max(a) <= 1 && max(b) <= 1 => match (operator, truth) {
            (Operator::Xor, _) if b == Term::TRUE => within(a, !truth),
            (Operator::And, true) | (Operator::Or, false) => within(a, truth).min(within(b, truth)),
            (Operator::And, false) | (Operator::Or, true) => match within(a, truth) {
                u64::MAX => u64::MAX,
                first => first.max(within(b, truth)),
            },
            _ => u64::MAX,
        },
        _ => u64::MAX,
    }
}

/// The same number, wherever it is at most `bound`.
pub(super) fn below(terms: &mut Terms, number: Term, bound: u64) -> Term {
    terms.apply_by(Operator::And, number, u64::MAX.checked_shr(bound.leading_zeros()).unwrap_or(0))
}

/// The same number, wherever `guard` holds.
pub(super) fn under(terms: &mut Terms, guard: Term, number: Term) -> Term {
    if terms.range(number).max() <= u32::MAX.into() {
        return number;
    }
    let bound = most(terms, number, guard, true, MAX_CONDITION_DEPTH);
    below(terms, number, bound)
}
