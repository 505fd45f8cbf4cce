//! Answers by evaluation, where a circuit would be slower: all the values of a few unknown bits,
//! or some likely values of many.

use super::term::{Node, Operator, Term, Terms};
use super::{Answer, Budget, Model};

/// A circuit with fewer gates than this in its products and quotients is quick to build and solve.
const MANY_GATES: u64 = 8_000;
const MAX_BITS_TO_EXHAUST: u32 = 16;
const GUESSES: u64 = 200;

/// Products and quotients grow with the square of their width, and a SAT solver sees little
/// structure in them.
pub(super) fn is_heavy(terms: &Terms, cone: &[Term]) -> bool {
    let bits = |term| u64::from(terms.range(term).bits().count_ones());
    let gates = cone.iter().map(|&term| match terms.node(term) {
        Node::Apply(Operator::Multiply, a, b) => 3 * bits(a) * bits(b),
        Node::Apply(Operator::Divide | Operator::Remainder, a, b) => {
            4 * bits(a) * u64::from(64 - terms.range(b).max().leading_zeros())
        }
        _ => 0,
    });
    gates.sum::<u64>() >= MANY_GATES
}

/// Faults gather at the edges: near zero, the ends of a type and the numbers that the program names.
fn likely(random: &mut fastrand::Rng, constants: &[u64], mask: u64) -> u64 {
    let edge = match random.u8(..8) {
        _ if mask == 1 => random.u64(..),
        0 | 1 => 0,
        2 => mask / 2 + 1,
        3 => random.choice(constants).copied().unwrap_or(0),
        4 => return random.u64(..) & mask,
        _ => return (random.u64(..) & mask) >> random.u32(..mask.count_ones()),
    };
    edge.wrapping_add_signed(random.i64(-1..=1)) & mask
}

/// `None` if that settles nothing.
pub(super) fn try_values(
    terms: &Terms,
    cone: &[Term],
    conditions: &[Term],
    budget: Budget,
) -> Option<Answer> {
    let position = |term| cone.binary_search(&term).expect("a cone holds its operands");
    let step = |&term| {
        let (node, mut operands) = (terms.node(term), [0; 3]);
        operands.iter_mut().zip(node.operands()).for_each(|(at, operand)| *at = position(operand));
        (node, operands, terms.range(term).bits())
    };
    let steps: Vec<_> = cone.iter().map(step).collect();
    let free_bits = steps.iter().map(|&(node, _, mask)| match node {
        Node::Unknown => u64::from(mask.count_ones()),
        Node::Byte(..) => u64::from(u32::MAX),
        _ => 0,
    });
    let all = Some(free_bits.sum::<u64>()).filter(|&bits| bits <= MAX_BITS_TO_EXHAUST.into());
    let constants: Vec<_> = cone.iter().filter_map(|&term| terms.as_constant(term)).collect();
    let guesses = GUESSES.saturating_mul(budget.multiple());
    let mut values = vec![0; cone.len()];
    for attempt in 0..all.map_or(guesses, |bits| 1 << bits) {
        if budget.is_spent() {
            return None;
        }
        let (mut random, mut digits) = (fastrand::Rng::with_seed(attempt), attempt);
        let filler = random.bool().then(|| likely(&mut random, &constants, 0xff));
        for (at, &(node, [a, b, c], mask)) in steps.iter().enumerate() {
            values[at] = match node {
                Node::Constant(value) => value,
                Node::Unknown if all.is_some() => {
                    let digit = digits & mask;
                    digits >>= mask.count_ones();
                    digit
                }
                Node::Unknown => likely(&mut random, &constants, mask),
                Node::Byte(..) => filler.unwrap_or_else(|| {
                    fastrand::Rng::with_seed(attempt << 32 ^ values[a]).u8(..).into()
                }),
                Node::Apply(operator, ..) => operator.on(values[a], values[b]),
                Node::Select(..) => values[if values[a] != 0 { b } else { c }],
            };
        }
        let value = |term| values[position(term)];
        if conditions.iter().all(|&condition| value(condition) != 0) {
            return Some(Answer::Possible(Model::read(terms, cone, value)));
        }
    }
    all.map(|_| Answer::Impossible)
}
