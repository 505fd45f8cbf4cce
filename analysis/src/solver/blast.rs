//! The built-in solver: terms as circuits, with only the bits that their ranges leave open.

use super::circuit::Circuit;
use super::term::{Node, Operator, Term, Terms};
use super::{Answer, Budget, Model, guess};
use batsat::{Lit, SolverInterface, lbool};
use rustc_hash::FxHashMap;

/// A circuit of this many gates takes about a gigabyte.
const MAX_GATES: u32 = 3_000_000;
/// An assignment has to cover the gates of earlier questions too, so they are dropped once they
/// outnumber a question's own by this factor.
const CLUTTER: usize = 4;
const FEW_TERMS: usize = 200;

pub(super) struct Blaster {
    circuit: Circuit,
    /// Without the high bits that are always zero.
    bits: FxHashMap<Term, Vec<Lit>>,
}

impl Blaster {
    pub(super) fn new() -> Self {
        Self { circuit: Circuit::new(), bits: FxHashMap::default() }
    }

    pub(super) fn check(&mut self, terms: &Terms, conditions: &[Term], budget: Budget) -> Answer {
        let cone = terms.cone(conditions);
        let guessed = || guess::try_values(terms, &cone, conditions, budget);
        let early = guess::is_heavy(terms, &cone).then(guessed).flatten();
        early.unwrap_or_else(|| self.solve(terms, &cone, conditions, budget))
    }

    pub(super) fn solve(
        &mut self,
        terms: &Terms,
        cone: &[Term],
        conditions: &[Term],
        budget: Budget,
    ) -> Answer {
        if self.bits.len() > CLUTTER * cone.len() + FEW_TERMS {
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
        *self.circuit.sat.cb_mut() = budget;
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
        let (mut first, mut clashes) = (FxHashMap::default(), Vec::new());
        for &term in cone {
            let Node::Byte(bytes, at) = terms.node(term) else { continue };
            let (other, other_at) = *first.entry((bytes, self.value(at))).or_insert((term, at));
            if self.value(other) != self.value(term) {
                clashes.push([(at, other_at), (term, other)]);
            }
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
        let open = terms.range(term).bits();
        let width = (64 - open.leading_zeros()) as usize;
        let mut bits = match terms.node(term) {
            Node::Constant(_) => vec![self.circuit.constant(true); width],
            Node::Unknown | Node::Byte(..) => (0..width).map(|_| self.circuit.input()).collect(),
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
        bits
    }

    fn apply(&mut self, operator: Operator, a: Term, b: Term, width: usize) -> Vec<Lit> {
        use Operator::*;
        let lengths = [a, b].map(|term| self.bits[&term].len());
        let (x, y) = match operator {
            Divide | Remainder => (self.low(a, lengths[0]), self.low(b, lengths[1])),
            ShiftLeft => (self.low(a, width), self.low(b, 6)),
            ShiftRight | ShiftRightSigned => (self.low(a, 64), self.low(b, 6)),
            Equal | Less | LessSigned => (self.low(a, 64), self.low(b, 64)),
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
                match operator {
                    Divide => circuit.choose(divides, &quotient, &zeros),
                    _ => circuit.choose(divides, &rest, &x),
                }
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
                let [x, y] = [x, y].map(|bits| [&bits[..63], &[!bits[63]]].concat());
                vec![circuit.less(&x, &y)]
            }
        }
    }
}
