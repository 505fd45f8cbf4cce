//! Wrapping arithmetic, simplified by constants and ranges.

use super::Builder;
use crate::graph::{Binary, Op, Size, Term, Width};
use sysr_analysis::Range;

pub(crate) fn result_range(op: Binary, a: Range, b: Range) -> Range {
    match op {
        Binary::Add => a.plus(b),
        Binary::Subtract => a.minus(b),
        Binary::Multiply => a.times(b),
        Binary::Divide => a.quotient(b),
        Binary::Remainder => a.remainder(b),
        Binary::And => a.and(b),
        Binary::Or => a.or(b),
        Binary::Xor => a.xor(b),
        Binary::ShiftLeft => a.shifted_left(b),
        Binary::ShiftRight => a.shifted_right(b),
        Binary::ShiftRightSigned => a.shifted_right_signed(b),
    }
}

impl Builder {
    pub(crate) fn wide(&mut self, op: Binary, left: Term, right: Term) -> Term {
        self.binary(op, Width::Wide, left, right)
    }

    pub(crate) fn wide_by(&mut self, op: Binary, left: Term, right: u64) -> Term {
        self.wide(op, left, Term::constant(right))
    }

    /// The operands of a narrow operation must fit 32 bits, and it is never a signed shift.
    pub(crate) fn binary(&mut self, op: Binary, width: Width, left: Term, right: Term) -> Term {
        let (a, mut b) = (self.range(left), self.range(right));
        let mut right = right;
        if op.is_shift() && b.max() >= width.bits().into() {
            let count_mask = u64::from(width.bits() - 1);
            b = b
                .constant()
                .map_or(Range::up_to(count_mask), |count| Range::exactly(count & count_mask));
        }
        match (a.constant(), b.constant()) {
            (Some(a), Some(b)) => return Term::constant(op.apply(width, a, b)),
            (Some(a), None) if op.commutes() => {
                return self.binary(op, width, right, Term::constant(a));
            }
            (_, Some(b)) => right = Term::constant(b),
            _ => {}
        }
        let left = a.constant().map_or(left, Term::constant);
        let exact = result_range(op, a, b);
        let wraps = exact.max() > width.mask();
        let simpler = self.simpler(op, width, wraps, left, right);
        if let Some(simpler) = simpler.or_else(|| self.with_entry_last(op, left, right)) {
            self.assume(simpler, if wraps { Range::ANY } else { exact });
            return simpler;
        }
        let range = if wraps { exact.and(Range::exactly(width.mask())) } else { exact };
        // Narrow division is faster, and a narrow operation can hold any `u32` as an immediate.
        let prefers_narrow = matches!(op, Binary::Divide | Binary::Remainder)
            || right.as_constant().is_some_and(|constant| constant > i32::MAX as u64);
        let fits_narrow = a.max().max(b.max()).max(range.max()) <= Width::Narrow.mask();
        let width = if prefers_narrow && fits_narrow { Width::Narrow } else { width };
        self.compute(Op::Binary(op, width, left, right), range)
    }

    /// `wraps` says whether a narrow result may differ from the wide one.
    fn simpler(
        &mut self,
        op: Binary,
        width: Width,
        wraps: bool,
        left: Term,
        right: Term,
    ) -> Option<Term> {
        let (a, b) = (self.range(left), self.range(right));
        let Some(constant) = right.as_constant() else {
            return match op {
                Binary::Subtract if left.base == right.base && !wraps => {
                    Some(Term::constant(left.offset.wrapping_sub(right.offset)))
                }
                Binary::Xor if left == right => Some(Term::constant(0)),
                Binary::And | Binary::Or if left == right => Some(left),
                Binary::Remainder if a.max() < b.min() => Some(left),
                Binary::Add if !wraps => self.sum_of_bases(left, right),
                Binary::Or => self.wider_load(left, right).or_else(|| self.wider_load(right, left)),
                _ => None,
            };
        };
        let log = Term::constant(constant.trailing_zeros().into());
        match op {
            Binary::Add if !wraps => Some(left.plus(constant)),
            Binary::Subtract if !wraps => Some(left.plus(constant.wrapping_neg())),
            Binary::Or | Binary::Xor if constant == 0 => Some(left),
            _ if op.is_shift() && constant == 0 => Some(left),
            Binary::And if a.bits() & !constant == 0 => Some(left),
            Binary::Remainder if a.max() < constant => Some(left),
            Binary::Multiply if constant.is_power_of_two() => {
                Some(self.binary(Binary::ShiftLeft, width, left, log))
            }
            Binary::Divide if constant.is_power_of_two() => {
                Some(self.binary(Binary::ShiftRight, width, left, log))
            }
            Binary::Remainder if constant.is_power_of_two() => {
                Some(self.binary(Binary::And, width, left, Term::constant(constant - 1)))
            }
            Binary::Divide if constant != 0 => self.divide_by_multiplying(left, constant),
            Binary::Remainder if constant != 0 => {
                let quotient = self.divide_by_multiplying(left, constant)?;
                let multiple = self.wide(Binary::Multiply, quotient, right);
                Some(self.wide(Binary::Subtract, left, multiple))
            }
            Binary::Multiply | Binary::ShiftLeft
                if !wraps && left.offset != 0 && self.is_small(left) =>
            {
                let scaled = self.wide(op, left.without_offset(), right);
                Some(scaled.plus(op.apply(Width::Wide, left.offset, constant)))
            }
            _ => None,
        }
    }

    /// Whether the base and the offset are so far from wrapping that parting them loses no range.
    fn is_small(&self, term: Term) -> bool {
        self.range(term.without_offset()).max().max(term.offset) <= Width::Narrow.mask()
    }

    /// Moves the offsets out of a sum, where a packet read can take them for free.
    fn sum_of_bases(&mut self, left: Term, right: Term) -> Option<Term> {
        let movable =
            left.offset | right.offset != 0 && self.is_small(left) && self.is_small(right);
        movable.then(|| {
            let sum = self.wide(Binary::Add, left.without_offset(), right.without_offset());
            sum.plus(left.offset + right.offset)
        })
    }

    /// `x / d` is `x * ceil(2^s / d) >> s` as long as x times the rounding error is below 2^s.
    fn divide_by_multiplying(&mut self, dividend: Term, divisor: u64) -> Option<Term> {
        let max = self.range(dividend).max();
        let (factor, shift) = (0..64).find_map(|shift| {
            let factor = (1u64 << shift).div_ceil(divisor);
            let error = factor.checked_mul(divisor)? - (1 << shift);
            max.checked_mul(factor)?;
            (max.checked_mul(error)? < 1 << shift).then_some((factor, shift))
        })?;
        let product = self.wide_by(Binary::Multiply, dividend, factor);
        Some(self.wide_by(Binary::ShiftRight, product, shift))
    }

    /// Reverses the bytes of a term that fits the size.
    pub(crate) fn swap_bytes(&mut self, size: Size, term: Term) -> Term {
        match self.range(term).constant() {
            _ if size == Size::Byte => term,
            Some(value) => Term::constant(size.swap(value)),
            None => self.compute(Op::SwapBytes(size, term), Range::up_to(size.mask())),
        }
    }
}
