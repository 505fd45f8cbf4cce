//! A range at one of the language's types, with a congruence: its least value, and every so many
//! from there. Operations mean what they do in the language, and leave out what would fault.

use super::Range;
use sysr_frontend::core::{Arithmetic, NumberType};

/// The least and the greatest.
pub(crate) type Bounds = (i128, i128);

/// The integers that differ from `member` by a multiple of `modulus`. Zero leaves only `member`.
#[derive(Clone, Copy)]
struct Congruence {
    modulus: u128,
    member: i128,
}

const ALL: Congruence = Congruence { modulus: 1, member: 0 };

/// Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stepped {
    ty: NumberType,
    range: Range,
    /// Zero for a single value.
    step: u64,
}

pub(crate) fn limits(ty: NumberType) -> Bounds {
    match ty {
        NumberType::Int => (i64::MIN.into(), i64::MAX.into()),
        _ => (0, (1 << ty.bits()) - 1),
    }
}

/// The number that a literal's bits stand for.
pub(crate) fn literal(ty: NumberType, bits: u64) -> i128 {
    if ty == NumberType::Int { (bits as i64).into() } else { bits.into() }
}

fn gcd(mut a: u128, mut b: u128) -> u128 {
    while b > 1 {
        (a, b) = (b, a % b);
    }
    if b == 1 { 1 } else { a }
}

/// Of an operation that is monotonic in each operand.
fn corners(a: Bounds, b: Bounds, operate: impl Fn(i128, i128) -> i128) -> Bounds {
    let all = [operate(a.0, b.0), operate(a.0, b.1), operate(a.1, b.0), operate(a.1, b.1)];
    all.into_iter().fold((all[0], all[0]), |(low, high), it| (low.min(it), high.max(it)))
}

impl Stepped {
    /// What the type has of these.
    fn new(ty: NumberType, bounds: Bounds, congruence: Congruence, bits: u64) -> Option<Self> {
        let (Congruence { modulus, member }, (least, most)) = (congruence, limits(ty));
        let (mut low, mut high) = (bounds.0.max(least), bounds.1.min(most));
        if ty != NumberType::Int {
            high = high.min(bits.into());
        }
        if low > high {
            return None;
        }
        let modulus = if modulus >> 66 == 0 { modulus as i128 } else { 1 };
        if modulus == 0 {
            (low, high) = (low.max(member), high.min(member));
        } else if modulus > 1 {
            let residue = member.rem_euclid(modulus);
            low += (residue - low).rem_euclid(modulus);
            high -= (high - residue).rem_euclid(modulus);
        }
        let range = match ty {
            _ if low > high => return None,
            _ if low == high && low as u64 & !bits == 0 => return Some(Self::exactly(ty, low)),
            NumberType::Int => Range::ANY.within_signed(low as i64, high as i64)?,
            _ => Range { bits, ..Range::ANY }.within(low as u64, high as u64)?,
        };
        Some(Self { ty, range, step: range.constant().map_or(modulus as u64, |_| 0) })
    }

    pub(crate) fn between(ty: NumberType, bounds: Bounds) -> Option<Self> {
        Self::new(ty, bounds, ALL, u64::MAX)
    }

    /// Those that leave the same remainder as `member`.
    pub(crate) fn congruent(ty: NumberType, member: i128, modulus: u128) -> Option<Self> {
        Self::new(ty, limits(ty), Congruence { modulus, member }, u64::MAX)
    }

    /// The value must be one of the type's.
    pub(crate) fn exactly(ty: NumberType, value: i128) -> Self {
        Self { ty, range: Range::exactly(value as u64), step: 0 }
    }

    pub(crate) fn ty(self) -> NumberType {
        self.ty
    }

    pub(crate) fn bounds(self) -> Bounds {
        if self.ty == NumberType::Int { self.range.signed_bounds() } else { self.range.bounds() }
    }

    pub(crate) fn step(self) -> u64 {
        self.step
    }

    pub(crate) fn constant(self) -> Option<i128> {
        (self.step == 0).then(|| self.bounds().0)
    }

    fn congruence(self) -> Congruence {
        Congruence { modulus: self.step.into(), member: self.bounds().0 }
    }

    pub(crate) fn contains(self, value: i128) -> bool {
        let (low, high) = self.bounds();
        (low..=high).contains(&value)
            && self.range.contains(value as u64)
            && ((value - low) as u64).is_multiple_of(self.step)
    }

    /// Its values in order, unless there may be more than `most`.
    pub(crate) fn members(self, most: usize) -> Option<impl Iterator<Item = i128>> {
        let (low, high) = self.bounds();
        let last = (high - low) as u64 / self.step.max(1);
        let all = (0..=last).map(move |at| low + i128::from(at * self.step));
        (last < most as u64).then(|| all.filter(move |&value| self.contains(value)))
    }

    pub(crate) fn union(self, other: Self) -> Self {
        if self == other {
            return self;
        }
        let (a, b) = (self.bounds(), other.bounds());
        let modulus = gcd(gcd(self.step.into(), other.step.into()), a.0.abs_diff(b.0));
        let (bounds, bits) = ((a.0.min(b.0), a.1.max(b.1)), self.range.bits | other.range.bits);
        Self::new(self.ty, bounds, Congruence { modulus, member: a.0 }, bits).unwrap_or(self)
    }

    pub(crate) fn intersect(self, other: Self) -> Option<Self> {
        if self == other {
            return Some(self);
        }
        let (fine, coarse) = if self.step < other.step { (self, other) } else { (other, self) };
        if let Some(value) = fine.constant() {
            return coarse.contains(value).then_some(fine);
        }
        let (a, b, mut both) = (fine.bounds(), coarse.bounds(), coarse.congruence());
        let common = gcd(coarse.step.into(), fine.step.into());
        if common > 1 && !a.0.abs_diff(b.0).is_multiple_of(common) {
            return None;
        }
        // The two congruences meet once in so many of the coarser one's steps.
        if let period @ 2..=256 = i128::from(fine.step / common as u64) {
            let mut members = (0..period).map(|at| b.0 + at * i128::from(coarse.step));
            both.member = members.find(|member| (member - a.0) % i128::from(fine.step) == 0)?;
            both.modulus *= period as u128;
        }
        Self::new(self.ty, (a.0.max(b.0), a.1.min(b.1)), both, self.range.bits & other.range.bits)
    }

    pub(crate) fn within(self, (low, high): Bounds) -> Option<Self> {
        let own = self.bounds();
        if low <= own.0 && own.1 <= high {
            return Some(self);
        }
        Self::new(self.ty, (own.0.max(low), own.1.min(high)), self.congruence(), self.range.bits)
    }

    pub(crate) fn without(self, value: i128) -> Option<Self> {
        let (low, high) = self.bounds();
        self.within((low + i128::from(low == value), high - i128::from(high == value)))
    }

    /// The same congruence, over bounds that are no narrower.
    pub(crate) fn stretched(self, bounds: Bounds) -> Self {
        Self::new(self.ty, bounds, self.congruence(), u64::MAX).unwrap_or(self)
    }

    /// From an exact result: a word wraps, and an exact type loses what does not fit.
    fn fitted(ty: NumberType, (low, high): Bounds, mut congruence: Congruence) -> Option<Self> {
        if !ty.is_word() {
            return Self::new(ty, (low, high), congruence, u64::MAX);
        }
        let width = ty.bits();
        if low >> width == high >> width && high < i128::MAX {
            let wraps = low >> width << width;
            congruence.member -= wraps;
            return Self::new(ty, (low - wraps, high - wraps), congruence, u64::MAX);
        }
        congruence.modulus = 1 << congruence.modulus.trailing_zeros().min(width);
        Self::new(ty, limits(ty), congruence, u64::MAX)
    }

    pub(crate) fn converted(self, to: NumberType) -> Option<Self> {
        let fitted = Self::fitted(to, self.bounds(), self.congruence())?;
        fitted.masked(self.range.bits)
    }

    fn masked(self, bits: u64) -> Option<Self> {
        Self::new(self.ty, self.bounds(), self.congruence(), self.range.bits & bits)
    }

    /// `None` if it always faults.
    pub(crate) fn arithmetic(self, operator: Arithmetic, other: Self) -> Option<Self> {
        let (ty, a, b) = (self.ty, self.bounds(), other.bounds());
        let sum = |member| Congruence { modulus: gcd(self.step.into(), other.step.into()), member };
        match operator {
            Arithmetic::Add => Self::fitted(ty, (a.0 + b.0, a.1 + b.1), sum(a.0 + b.0)),
            Arithmetic::Subtract => Self::fitted(ty, (a.0 - b.1, a.1 - b.0), sum(a.0 - b.0)),
            Arithmetic::Multiply => self.times(other),
            Arithmetic::Divide => other.by_sign(|divisor| self.quotient(divisor)),
            Arithmetic::Remainder => other.by_sign(|divisor| self.remainder(divisor)),
            Arithmetic::And => self.bitwise(other, Range::and, |a, b| a & b),
            Arithmetic::Or => self.bitwise(other, Range::or, |a, b| a | b),
            Arithmetic::Xor => self.bitwise(other, Range::xor, |a, b| a ^ b),
            Arithmetic::ShiftLeft | Arithmetic::ShiftRight => {
                let count = other.remainder(Self::exactly(ty, ty.bits().into()))?;
                let (fewest, most) = count.bounds();
                let powers = Congruence { modulus: 1 << fewest, member: 0 };
                let factor = Self::new(ty, (1 << fewest, 1 << most), powers, u64::MAX)?;
                match operator {
                    Arithmetic::ShiftLeft => {
                        self.times(factor)?.masked(self.range.shifted_left(count.range).bits)
                    }
                    _ => self.quotient(factor)?.masked(self.range.shifted_right(count.range).bits),
                }
            }
        }
    }

    fn times(self, other: Self) -> Option<Self> {
        let (a, b) = (self.bounds(), other.bounds());
        let (own, others) = (u128::from(self.step), u128::from(other.step));
        let modulus = gcd(gcd(a.0.unsigned_abs() * others, b.0.unsigned_abs() * own), own * others);
        // Where the product passes 127 bits, only a word has a value, and it needs only the low ones.
        let congruence = Congruence { modulus, member: a.0.wrapping_mul(b.0) };
        Self::fitted(self.ty, corners(a, b, i128::saturating_mul), congruence)
    }

    /// Joins what comes of the divisors below zero and of those above it.
    fn by_sign(self, divide: impl Fn(Self) -> Option<Self>) -> Option<Self> {
        let halves = [(i128::MIN, -1), (1, i128::MAX)].into_iter();
        halves.filter_map(|half| divide(self.within(half)?)).reduce(Self::union)
    }

    fn quotient(self, divisor: Self) -> Option<Self> {
        let (low, step) = (self.bounds().0, i128::from(self.step));
        let congruence = match divisor.constant() {
            Some(by) if step % by == 0 && (low >= 0 || low % by == 0) => {
                Congruence { modulus: (step / by).unsigned_abs(), member: low / by }
            }
            _ => ALL,
        };
        Self::fitted(self.ty, corners(self.bounds(), divisor.bounds(), |a, b| a / b), congruence)
    }

    fn remainder(self, divisor: Self) -> Option<Self> {
        let (a, b) = (self.bounds(), divisor.bounds());
        let factor = gcd(divisor.step.into(), b.0.unsigned_abs());
        let congruence = Congruence { modulus: gcd(self.step.into(), factor), member: a.0 };
        let largest = b.0.abs().max(b.1.abs()) - 1;
        match corners(a, b, |a, b| a / b) {
            (0, 0) => Some(self),
            (times, most) if times == most && b.0 == b.1 => {
                let bounds = (a.0 - times * b.0, a.1 - times * b.0);
                Self::fitted(self.ty, bounds, Congruence { member: bounds.0, ..self.congruence() })
            }
            _ => Self::fitted(self.ty, (a.0.clamp(-largest, 0), a.1.clamp(0, largest)), congruence),
        }
    }

    fn bitwise(
        self,
        other: Self,
        on_ranges: fn(Range, Range) -> Range,
        on_values: fn(i128, i128) -> i128,
    ) -> Option<Self> {
        let range = on_ranges(self.range, other.range);
        // A step that is a multiple of 2^n fixes the low n bits. So does a constant that decides them.
        let decided = |it: Self| {
            let (value, fixed) = (it.bounds().0, it.step.trailing_zeros());
            let depends = (on_values(value, 0) ^ on_values(value, -1)) as u64;
            depends.trailing_zeros().min(fixed)
        };
        let fixed =
            (self.step | other.step).trailing_zeros().max(decided(self)).max(decided(other));
        let member = on_values(self.bounds().0, other.bounds().0);
        Self::new(self.ty, range.bounds(), Congruence { modulus: 1 << fixed, member }, range.bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::range::tests::edgy;
    use Arithmetic::*;
    use proptest::prelude::*;

    fn wrapped(ty: NumberType, exact: i128) -> Option<i128> {
        let (least, most) = limits(ty);
        let value = if ty.is_word() { exact & most } else { exact };
        (least..=most).contains(&value).then_some(value)
    }

    /// A set, and a value in it.
    fn member(ty: NumberType, seeds: &[u64]) -> (Stepped, i128) {
        let mut values = seeds.iter().filter_map(|&bits| wrapped(ty, literal(ty, bits)));
        let set = values.clone().map(|value| Stepped::exactly(ty, value)).reduce(Stepped::union);
        set.zip(values.next()).unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn results_contain_every_outcome(
            ty in prop::sample::select(&NumberType::ALL[..]),
            seeds in [prop::collection::vec(edgy(), 1..4), prop::collection::vec(edgy(), 1..4)],
        ) {
            let [(a, x), (b, y)] = seeds.map(|seeds| member(ty, &seeds));
            let count = y & i128::from(ty.bits() - 1);
            let product = if ty.is_word() { Some(x.wrapping_mul(y)) } else { x.checked_mul(y) };
            let mut outcomes = vec![
                (Add, Some(x + y)), (Subtract, Some(x - y)), (Multiply, product),
                (Divide, x.checked_div(y)), (Remainder, x.checked_rem(y)),
            ];
            if ty.is_word() {
                let exact = [x & y, x | y, x ^ y, x << count, x >> count].map(Some);
                outcomes.extend([And, Or, Xor, ShiftLeft, ShiftRight].into_iter().zip(exact));
            }
            for (operator, exact) in outcomes {
                let (value, found) = (exact.and_then(|it| wrapped(ty, it)), a.arithmetic(operator, b));
                let keeps = |value| found.is_some_and(|found| found.contains(value));
                prop_assert!(value.is_none_or(keeps), "{operator:?} gave {found:?}");
                if a.constant().and(b.constant()).is_some() {
                    prop_assert_eq!(found.map(Stepped::constant), value.map(Some), "{:?}", operator);
                }
            }
            let keeps = |set: Option<Stepped>, value| set.is_some_and(|set| set.contains(value));
            for to in NumberType::ALL {
                prop_assert!(wrapped(to, x).is_none_or(|value| keeps(a.converted(to), value)));
            }
            prop_assert!(keeps(a.intersect(b.union(Stepped::exactly(ty, x))), x));
            prop_assert!(x == y || keeps(a.without(y), x));
        }
    }
}
