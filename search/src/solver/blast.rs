//! The built-in solver: terms as circuits, with only the bits that their ranges leave open.

use super::circuit::Circuit;
use super::term::{Node, Operator, Term, Terms};
use super::{Answer, Budget, Effort, Model, guess};
use batsat::{Lit, SolverInterface, lbool};
use rustc_hash::FxHashMap;

/// A circuit of this many gates takes about a gigabyte.
const MAX_GATES: u32 = 3_000_000;
/// A conflict costs more in a larger circuit, so it counts once more for each this many gates.
const GATES_PER_CONFLICT: u32 = 10_000;
const MAX_CONFLICT_COST: u32 = 20;
/// Unknowns of more bits than this are first tried with small values, in heavy circuits.
const WIDE: u32 = 16;
/// An assignment has to cover the gates of earlier questions too, so they are dropped once they
/// outnumber a question's own by this factor.
const MAX_STALE_GATE_RATIO: usize = 4;
const FEW_TERMS: usize = 200;

pub(super) struct Blaster {
    circuit: Circuit,
    /// Without the high bits that are always zero.
    bits: FxHashMap<Term, Vec<Lit>>,
    /// How many bits a wide unknown gets. With fewer than 64, only a model means anything.
    wide_bits: usize,
}

fn is_wide_unknown(terms: &Terms, term: Term) -> bool {
    terms.node(term) == Node::Unknown && terms.range(term).bits().count_ones() > WIDE
}

impl Blaster {
    pub(super) fn new() -> Self {
        Self { circuit: Circuit::new(), bits: FxHashMap::default(), wide_bits: 64 }
    }

    pub(super) fn check(&mut self, terms: &Terms, conditions: &[Term], budget: Budget) -> Answer {
        let cone = terms.cone(conditions);
        let guessed = || {
            guess::try_values(terms, &cone, conditions, budget)
                .or_else(|| Self::try_small_values(terms, &cone, conditions, budget))
        };
        let early = guess::is_heavy(terms, &cone).then(guessed).flatten();
        early.unwrap_or_else(|| self.solve(terms, &cone, conditions, budget))
    }

    /// Most faults need no large numbers, and without them products and quotients are small.
    fn try_small_values(
        terms: &Terms,
        cone: &[Term],
        conditions: &[Term],
        budget: Budget,
    ) -> Option<Answer> {
        cone.iter().find(|&&term| is_wide_unknown(terms, term))?;
        let widths = [3, 8, 14].into_iter().take(1 + budget.multiple().ilog(5) as usize);
        let conflicts = budget.conflicts.or(Some(Effort::BRIEF.0));
        let budget = Budget { conflicts, ..budget }.divided_by(4);
        let small = |wide_bits| Self { wide_bits, ..Self::new() };
        widths
            .map(|bits| small(bits).solve(terms, cone, conditions, budget))
            .find(|answer| matches!(answer, Answer::Possible(_)))
    }

    pub(super) fn solve(
        &mut self,
        terms: &Terms,
        cone: &[Term],
        conditions: &[Term],
        budget: Budget,
    ) -> Answer {
        if self.bits.len() > MAX_STALE_GATE_RATIO * cone.len() + FEW_TERMS {
            *self = Self::new();
        }
        for &term in cone {
            if self.bits.contains_key(&term) {
                continue;
            }
            if budget.is_spent() {
                return Answer::out_of_time();
            }
            if self.circuit.sat.num_vars() > MAX_GATES {
                *self = Self::new();
                return Answer::Undecided("the question is too large for the solver".into());
            }
            let bits = self.blast(terms, term);
            self.bits.insert(term, bits);
        }
        let assumed: Vec<_> = conditions.iter().map(|&term| self.low(term, 1)[0]).collect();
        let cost = (1 + self.circuit.sat.num_vars() / GATES_PER_CONFLICT).min(MAX_CONFLICT_COST);
        *self.circuit.sat.cb_mut() = budget.divided_by(cost.into());
        loop {
            let outcome = self.circuit.sat.solve_limited(&assumed);
            if outcome == lbool::FALSE {
                return Answer::Impossible;
            } else if outcome != lbool::TRUE {
                return Answer::out_of_time();
            } else if !self.reconcile_bytes(terms, cone) {
                return Answer::Possible(Model::read(terms, cone, |term| self.value(term)));
            }
        }
    }

    fn value(&self, term: Term) -> u64 {
        self.circuit.value(&self.bits[&term])
    }

    /// Two reads of one position are equal. Few pairs ever meet, so the solver is told of a pair
    /// only when its assignment gets it wrong. Returns whether it did.
    fn reconcile_bytes(&mut self, terms: &Terms, cone: &[Term]) -> bool {
        let reads = cone.iter().filter_map(|&term| match terms.node(term) {
            Node::Byte(bytes, at) => Some((bytes, at, term)),
            _ => None,
        });
        let (fixed, moving): (Vec<_>, Vec<_>) =
            reads.partition(|read| terms.as_constant(read.1).is_some());
        let (mut first, mut clashes) = (FxHashMap::default(), Vec::new());
        for &(bytes, at, term) in fixed.iter().chain(&moving) {
            let (other, other_at) = *first.entry((bytes, self.value(at))).or_insert((term, at));
            if self.value(other) == self.value(term) {
                continue;
            } else if terms.as_constant(other_at).is_none() {
                clashes.push([(at, other_at), (term, other)]);
                continue;
            }
            // It would otherwise go on to meet each of the other fixed reads in turn.
            let near = fixed
                .iter()
                .filter(|read| read.0 == bytes && terms.range(at).contains(self.value(read.1)));
            clashes.extend(near.map(|read| [(at, read.1), (term, read.2)]));
        }
        for clash in &clashes {
            let [same_place, same_byte] =
                clash.map(|(a, b)| self.circuit.equal(&self.low(a, 64), &self.low(b, 64)));
            self.circuit.require(&[!same_place, same_byte]);
        }
        !clashes.is_empty()
    }

    fn low(&self, term: Term, count: usize) -> Vec<Lit> {
        let mut bits = self.bits[&term].clone();
        bits.resize(count, self.circuit.zero);
        bits
    }

    fn blast(&mut self, terms: &Terms, term: Term) -> Vec<Lit> {
        let range = terms.range(term);
        let (open, is_signed) = (range.bits(), range.signed_min() < 0);
        // Above its width, a number that may be negative has copies of its sign.
        let width = match is_signed {
            true => 65 - (!range.signed_min() | range.signed_max().max(0)).leading_zeros(),
            false => 64 - open.leading_zeros(),
        } as usize;
        let mut bits = match terms.node(term) {
            Node::Constant(_) => vec![self.circuit.constant(true); width],
            Node::Unknown | Node::Byte(..) => {
                let most = if is_wide_unknown(terms, term) { self.wide_bits } else { width };
                (0..width.min(most)).map(|_| self.circuit.input()).collect()
            }
            Node::Select(condition, a, b) => {
                let condition = self.low(condition, 1)[0];
                self.circuit.choose(condition, &self.low(a, width), &self.low(b, width))
            }
            Node::Apply(operator, a, b) => self.apply(operator, a, b, width),
        };
        bits.resize(width, self.circuit.zero);
        for (place, bit) in bits.iter_mut().enumerate() {
            if open >> place & 1 == 0 {
                *bit = self.circuit.zero;
            }
        }
        if is_signed {
            bits.resize(64, bits[width - 1]);
        }
        bits
    }

    fn apply(&mut self, operator: Operator, a: Term, b: Term, width: usize) -> Vec<Lit> {
        use Operator::*;
        let length = |term| {
            let highest = self.bits[&term].iter().rposition(|&bit| bit != self.circuit.zero);
            highest.map_or(0, |place| place + 1)
        };
        let (x, y) = match operator {
            Divide | Remainder => (self.low(a, length(a)), self.low(b, length(b))),
            ShiftLeft => (self.low(a, width), self.low(b, 6)),
            ShiftRight | ShiftRightSigned => (self.low(a, 64), self.low(b, 6)),
            Equal | Less | LessSigned => {
                // Copies of the top bits change no comparison.
                let (x, y) = (self.low(a, 64), self.low(b, 64));
                let copies = (0..63).rev().take_while(|&at| (x[at], y[at]) == (x[63], y[63]));
                let count = 64 - copies.count();
                (self.low(a, count), self.low(b, count))
            }
            _ => (self.low(a, width), self.low(b, width)),
        };
        let circuit = &mut self.circuit;
        let reversed = |bits: Vec<Lit>| Vec::from_iter(bits.into_iter().rev());
        match operator {
            Add => circuit.add(&x, &y),
            Subtract => circuit.subtract(&x, &y).0,
            Multiply => circuit.multiply(&x, &y),
            Divide | Remainder => {
                let (quotient, mut rest) = circuit.divide(&x, &y);
                let (divides, zeros) = (circuit.any(&y), vec![circuit.zero; x.len()]);
                rest.resize(x.len(), circuit.zero);
                let result = match operator {
                    Divide => circuit.choose(divides, &quotient, &zeros),
                    _ => circuit.choose(divides, &rest, &x),
                };
                // These follow from the circuit, but the solver would not find that out.
                let grows = circuit.less(&x, &result);
                circuit.require(&[!grows]);
                if operator == Remainder {
                    let width = x.len().max(y.len());
                    let [rest, y] = [result.clone(), y].map(|mut bits| {
                        bits.resize(width, circuit.zero);
                        bits
                    });
                    let is_below = circuit.less(&rest, &y);
                    circuit.require(&[!divides, is_below]);
                }
                result
            }
            And => circuit.bitwise(&x, &y, Circuit::and),
            Or => circuit.bitwise(&x, &y, Circuit::or),
            Xor => circuit.bitwise(&x, &y, Circuit::xor),
            ShiftLeft => reversed(circuit.shift_down(reversed(x), &y, circuit.zero)),
            ShiftRight => circuit.shift_down(x, &y, circuit.zero),
            ShiftRightSigned => circuit.shift_down(x.clone(), &y, x[63]),
            Equal => vec![circuit.equal(&x, &y)],
            Less => vec![circuit.less(&x, &y)],
            LessSigned => {
                let top = x.len() - 1;
                let [x, y] = [x, y].map(|bits| [&bits[..top], &[!bits[top]]].concat());
                vec![circuit.less(&x, &y)]
            }
        }
    }
}
