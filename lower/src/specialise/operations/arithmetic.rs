//! The language's arithmetic, from wrapping operations and checks.

use crate::build::{Builder, Faulted};
use crate::graph::{Binary, Comparison, Relation, Term, Width};
use sysr_analysis::Range;
use sysr_frontend::core::{Arithmetic, FaultKind, NumberType, Order};

const ZERO: Term = Term::constant(0);
const HALF_MASK: u64 = u32::MAX as u64;

type Checked = Result<Term, Faulted>;

/// The bits that a number of this type can have.
pub(super) fn mask(ty: NumberType) -> u64 {
    u64::MAX >> (64 - ty.bits())
}

pub(crate) fn relation(order: Order, ty: NumberType) -> Relation {
    let relation = match order {
        Order::Less => Relation::LESS,
        Order::LessOrEqual => Relation::AT_MOST,
        Order::Greater => Relation::GREATER,
        Order::GreaterOrEqual => Relation::AT_LEAST,
    };
    if ty == NumberType::Int { relation.signed() } else { relation }
}

pub(crate) fn wrapping(op: Arithmetic) -> Binary {
    match op {
        Arithmetic::Add => Binary::Add,
        Arithmetic::Subtract => Binary::Subtract,
        Arithmetic::Multiply => Binary::Multiply,
        Arithmetic::Divide => Binary::Divide,
        Arithmetic::Remainder => Binary::Remainder,
        Arithmetic::And => Binary::And,
        Arithmetic::Or => Binary::Or,
        Arithmetic::Xor => Binary::Xor,
        Arithmetic::ShiftLeft => Binary::ShiftLeft,
        Arithmetic::ShiftRight => Binary::ShiftRight,
    }
}

impl Builder {
    pub(super) fn arithmetic(
        &mut self,
        op: Arithmetic,
        ty: NumberType,
        a: Term,
        b: Term,
    ) -> Checked {
        let op = wrapping(op);
        if matches!(op, Binary::Divide | Binary::Remainder) {
            self.require(b, Relation::UNEQUAL, ZERO, FaultKind::DivisionByZero)?;
        }
        let (a, b) =
            if op.commutes() && self.range(a).constant().is_some() { (b, a) } else { (a, b) };
        match (ty, op) {
            (NumberType::Nat, Binary::Add) => self.add_nat(a, b),
            (NumberType::Nat, Binary::Subtract) => self.subtract_nat(a, b),
            (NumberType::Nat, Binary::Multiply) => self.multiply_nat(a, b),
            (NumberType::Int, Binary::Add | Binary::Subtract) => self.add_or_subtract_int(op, a, b),
            (NumberType::Int, Binary::Multiply) => self.multiply_int(a, b),
            (NumberType::Int, Binary::Divide | Binary::Remainder) => self.divide_int(op, a, b),
            _ if ty.bits() == 64 => Ok(self.wide(op, a, b)),
            _ => {
                // The machine counts a narrow shift modulo 32 by itself.
                let counts = op.is_shift() && ty.bits() < 32;
                let b =
                    if counts { self.wide_by(Binary::And, b, (ty.bits() - 1).into()) } else { b };
                let result = self.binary(op, Width::Narrow, a, b);
                Ok(self.wide_by(Binary::And, result, mask(ty)))
            }
        }
    }

    pub(super) fn convert(&mut self, from: NumberType, to: NumberType, term: Term) -> Checked {
        match (from, to) {
            _ if to.is_word() => return Ok(self.wide_by(Binary::And, term, mask(to))),
            (NumberType::Int, NumberType::Int) => {}
            (NumberType::Int, _) | (_, NumberType::Int) => {
                self.fits(term, Relation::AT_LEAST.signed(), ZERO)?
            }
            _ => {}
        }
        Ok(term)
    }

    fn fits(&mut self, left: Term, relation: Relation, right: Term) -> Result<(), Faulted> {
        self.require(left, relation, right, FaultKind::Overflow)
    }

    fn add_nat(&mut self, a: Term, b: Term) -> Checked {
        if let Some(constant) = self.range(b).constant() {
            self.fits(a, Relation::AT_MOST, Term::constant(!constant))?;
            return Ok(a.plus(constant));
        }
        let sum = self.wide(Binary::Add, a, b);
        if self.range(a).max().checked_add(self.range(b).max()).is_none() {
            self.fits(sum, Relation::AT_LEAST, a)?;
        }
        Ok(sum)
    }

    fn subtract_nat(&mut self, a: Term, b: Term) -> Checked {
        self.fits(a, Relation::AT_LEAST, b)?;
        let most = self.range(a).max().saturating_sub(self.range(b).min());
        let difference = self.wide(Binary::Subtract, a, b);
        self.assume(difference, Range::up_to(most));
        Ok(difference)
    }

    fn multiply_nat(&mut self, a: Term, b: Term) -> Checked {
        if self.range(a).max().checked_mul(self.range(b).max()).is_some() {
        } else if let Some(constant) = self.range(b).constant() {
            self.fits(a, Relation::AT_MOST, Term::constant(u64::MAX / constant))?;
        } else {
            // Most operands fit 32 bits, and then the product fits.
            let either = self.wide(Binary::Or, a, b);
            let high = self.wide_by(Binary::ShiftRight, either, 32);
            let fork = self.branch(Comparison::new(high, Relation::EQUAL, ZERO));
            let mut fitting = Vec::from_iter(fork.then);
            if let Some(large) = fork.otherwise {
                self.current = large;
                if self.require_product_fits(a, b).is_ok() {
                    fitting.push(self.current);
                }
            }
            if fitting.is_empty() {
                return Err(Faulted);
            }
            self.join(&fitting);
        }
        Ok(self.wide(Binary::Multiply, a, b))
    }

    /// Long multiplication on halves: a division would be shorter, but is slow to run and to load.
    fn require_product_fits(&mut self, a: Term, b: Term) -> Result<(), Faulted> {
        let [a_high, b_high] = [a, b].map(|term| self.wide_by(Binary::ShiftRight, term, 32));
        let [a_low, b_low] = [a, b].map(|term| self.wide_by(Binary::And, term, HALF_MASK));
        let top = self.wide(Binary::Multiply, a_high, b_high);
        let bottom = self.wide(Binary::Multiply, a_low, b_low);
        let mut middle = self.wide_by(Binary::ShiftRight, bottom, 32);
        // With `top` zero one of these is zero too, and the sum cannot wrap.
        for (high, low) in [(a_high, b_low), (b_high, a_low)] {
            let cross = self.wide(Binary::Multiply, high, low);
            middle = self.wide(Binary::Add, middle, cross);
        }
        let carried = self.wide_by(Binary::ShiftRight, middle, 32);
        let excess = self.wide(Binary::Or, top, carried);
        self.fits(excess, Relation::EQUAL, ZERO)
    }

    /// Requires a signed term to lie between exact bounds, which may be past the ends of `int`.
    fn require_between(&mut self, term: Term, low: i128, high: i128) -> Result<(), Faulted> {
        let bound =
            |bound: i128| Term::constant(bound.clamp(i64::MIN.into(), i64::MAX.into()) as u64);
        self.fits(term, Relation::AT_LEAST.signed(), bound(low))?;
        self.fits(term, Relation::AT_MOST.signed(), bound(high))
    }

    fn signed_constant(&self, term: Term) -> Option<i128> {
        self.range(term).constant().map(|constant| (constant as i64).into())
    }

    fn add_or_subtract_int(&mut self, op: Binary, a: Term, b: Term) -> Checked {
        let (min, max) = (i128::from(i64::MIN), i128::from(i64::MAX));
        let (left, right) = (self.range(a), self.range(b));
        let (mut least, mut most) =
            (i128::from(right.signed_min()), i128::from(right.signed_max()));
        if op == Binary::Subtract {
            (least, most) = (-most, -least);
        }
        if least == most {
            self.require_between(a, min - least, max - least)?;
        } else if let Some(constant) = self.signed_constant(a).filter(|_| op == Binary::Subtract) {
            self.require_between(b, constant - max, constant - min)?;
        } else if i128::from(left.signed_min()) + least < min
            || i128::from(left.signed_max()) + most > max
        {
            // A sum overflows if its sign differs from those of both its parts.
            let result = self.wide(op, a, b);
            let (sum, parts) = if op == Binary::Add { (result, [a, b]) } else { (a, [result, b]) };
            let [first, second] = parts.map(|part| self.wide(Binary::Xor, sum, part));
            let both = self.wide(Binary::And, first, second);
            self.fits(both, Relation::AT_LEAST.signed(), ZERO)?;
        }
        Ok(self.wide(op, a, b))
    }

    /// All ones if the term is negative, else zero.
    fn sign(&mut self, term: Term) -> Term {
        self.wide_by(Binary::ShiftRightSigned, term, 63)
    }

    fn negated_if(&mut self, sign: Term, term: Term) -> Term {
        let flipped = self.wide(Binary::Xor, term, sign);
        self.wide(Binary::Subtract, flipped, sign)
    }

    fn magnitude(&mut self, term: Term) -> Term {
        let range = self.range(term);
        let sign = self.sign(term);
        let magnitude = self.negated_if(sign, term);
        let most = range.signed_min().unsigned_abs().max(range.signed_max().unsigned_abs());
        self.assume(magnitude, Range::up_to(most));
        magnitude
    }

    /// Gives a magnitude the sign of the product of two terms.
    fn with_sign_of_product(&mut self, magnitude: Term, a: Term, b: Term) -> Checked {
        let signs = [a, b].map(|term| self.sign(term));
        let sign = self.wide(Binary::Xor, signs[0], signs[1]);
        if self.range(magnitude).max() > i64::MAX as u64 {
            let limit = self.wide(Binary::Subtract, Term::constant(i64::MAX as u64), sign);
            self.fits(magnitude, Relation::AT_MOST, limit)?;
        }
        Ok(self.negated_if(sign, magnitude))
    }

    fn multiply_int(&mut self, a: Term, b: Term) -> Checked {
        let (least, most) = self.range(a).signed_product(self.range(b));
        let (min, max) = (i128::from(i64::MIN), i128::from(i64::MAX));
        if least >= min && most <= max {
        } else if let Some(constant) = self.signed_constant(b) {
            let ends = [min / constant, max / constant];
            self.require_between(a, ends[0].min(ends[1]), ends[0].max(ends[1]))?;
        } else {
            let [left, right] = [a, b].map(|term| self.magnitude(term));
            let product = self.multiply_nat(left, right)?;
            return self.with_sign_of_product(product, a, b);
        }
        Ok(self.wide(Binary::Multiply, a, b))
    }

    /// ISA v3 has no signed division.
    fn divide_int(&mut self, op: Binary, a: Term, b: Term) -> Checked {
        let [left, right] = [a, b].map(|term| self.magnitude(term));
        let result = self.wide(op, left, right);
        if op == Binary::Divide {
            return self.with_sign_of_product(result, a, b);
        }
        let sign = self.sign(a);
        Ok(self.negated_if(sign, result))
    }
}
