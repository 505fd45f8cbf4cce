//! What a 64-bit number can be: its unsigned bounds, its signed bounds, the bits it may set, and
//! whether it is odd.
//!
//! Operations wrap at 64 bits. Each result contains every value that its operands could give.

mod lengths;
mod stepped;

pub(crate) use lengths::{VECTOR_LENGTHS, lengths};
pub(crate) use stepped::{Bounds, Stepped, limits, literal};

/// Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    min: u64,
    max: u64,
    signed_min: i64,
    signed_max: i64,
    bits: u64,
    odd: bool,
}

/// All the bits up to the highest one that is set.
fn smear(value: u64) -> u64 {
    u64::MAX.checked_shr(value.leading_zeros()).unwrap_or(0)
}

/// The bits that remain when this many low ones are known to be zero.
fn above(zeros: u32) -> u64 {
    u64::MAX.checked_shl(zeros).unwrap_or(0)
}

impl Range {
    pub const ANY: Self = Self {
        min: 0,
        max: u64::MAX,
        signed_min: i64::MIN,
        signed_max: i64::MAX,
        bits: u64::MAX,
        odd: false,
    };

    pub fn exactly(value: u64) -> Self {
        let signed = value as i64;
        Self {
            min: value,
            max: value,
            signed_min: signed,
            signed_max: signed,
            bits: value,
            odd: value % 2 == 1,
        }
    }

    pub fn up_to(max: u64) -> Self {
        Self { max, ..Self::ANY }.settled()
    }

    pub fn min(self) -> u64 {
        self.min
    }

    pub fn max(self) -> u64 {
        self.max
    }

    pub fn signed_min(self) -> i64 {
        self.signed_min
    }

    pub fn signed_max(self) -> i64 {
        self.signed_max
    }

    /// The bits that may be set.
    pub fn bits(self) -> u64 {
        self.bits
    }

    fn is_even(self) -> bool {
        self.bits.is_multiple_of(2)
    }

    /// The numbers whose lowest bit is this.
    pub fn with_parity(odd: bool) -> Self {
        Self { bits: !u64::from(!odd), odd, ..Self::ANY }.settled()
    }

    /// Adds what is known of the lowest bit of a sum or a difference.
    fn with_parity_of_sum(self, a: Self, b: Self) -> Self {
        let both_known = (a.odd || a.is_even()) && (b.odd || b.is_even());
        if both_known {
            self.intersect(Self::with_parity(a.odd != b.odd)).unwrap_or(self)
        } else {
            self
        }
    }

    pub fn constant(self) -> Option<u64> {
        (self.min == self.max).then_some(self.min)
    }

    pub fn contains(self, value: u64) -> bool {
        (self.min..=self.max).contains(&value)
            && (self.signed_min..=self.signed_max).contains(&(value as i64))
            && value & !self.bits == 0
            && (value % 2 == 1 || !self.odd)
    }

    /// Lets each of the three views sharpen the others.
    fn tightened(mut self) -> Option<Self> {
        if self.signed_min > self.signed_max {
            return None;
        }
        let (low, high) = (self.signed_min as u64, self.signed_max as u64);
        if low <= high {
            (self.min, self.max) = (self.min.max(low), self.max.min(high));
        } else if self.min > high {
            self.min = self.min.max(low);
        } else if self.max < low {
            self.max = self.max.min(high);
        }
        self.bits &= smear(self.max);
        self.max = self.max.min(self.bits);
        if self.min as i64 <= self.max as i64 {
            self.signed_min = self.signed_min.max(self.min as i64);
            self.signed_max = self.signed_max.min(self.max as i64);
        }
        if self.min > self.max || self.signed_min > self.signed_max || self.odd && self.is_even() {
            return None;
        }
        match self.constant() {
            Some(value) => self.contains(value).then(|| Self::exactly(value)),
            None => Some(self),
        }
    }

    /// For results, which are empty only where an operand had no values that its views agree on.
    fn settled(self) -> Self {
        self.tightened().unwrap_or(Self::ANY)
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            min: self.min.min(other.min),
            max: self.max.max(other.max),
            signed_min: self.signed_min.min(other.signed_min),
            signed_max: self.signed_max.max(other.signed_max),
            bits: self.bits | other.bits,
            odd: self.odd && other.odd,
        }
    }

    pub fn intersect(self, other: Self) -> Option<Self> {
        Self {
            min: self.min.max(other.min),
            max: self.max.min(other.max),
            signed_min: self.signed_min.max(other.signed_min),
            signed_max: self.signed_max.min(other.signed_max),
            bits: self.bits & other.bits,
            odd: self.odd || other.odd,
        }
        .tightened()
    }

    pub fn within(self, min: u64, max: u64) -> Option<Self> {
        self.intersect(Self { min, max, ..Self::ANY })
    }

    pub fn within_signed(self, signed_min: i64, signed_max: i64) -> Option<Self> {
        self.intersect(Self { signed_min, signed_max, ..Self::ANY })
    }

    pub fn without(mut self, value: u64) -> Option<Self> {
        if self.constant() == Some(value) {
            return None;
        }
        if self.min == value {
            self.min += 1;
        } else if self.max == value {
            self.max -= 1;
        }
        if self.signed_min == value as i64 {
            self.signed_min = self.signed_min.checked_add(1)?;
        } else if self.signed_max == value as i64 {
            self.signed_max -= 1;
        }
        self.tightened()
    }

    /// From exact bounds, which still hold after wrapping if both wrap the same number of times.
    fn wrapped(unsigned: (i128, i128), signed: (i128, i128), bits: u64) -> Self {
        let mut range = Self { bits, ..Self::ANY };
        if unsigned.0 >> 64 == unsigned.1 >> 64 {
            (range.min, range.max) = (unsigned.0 as u64, unsigned.1 as u64);
        }
        if (signed.0 + (1 << 63)) >> 64 == (signed.1 + (1 << 63)) >> 64 {
            (range.signed_min, range.signed_max) = (signed.0 as i64, signed.1 as i64);
        }
        range.settled()
    }

    fn bounds(self) -> (i128, i128) {
        (self.min.into(), self.max.into())
    }

    fn signed_bounds(self) -> (i128, i128) {
        (self.signed_min.into(), self.signed_max.into())
    }

    pub fn plus(self, other: Self) -> Self {
        let add = |a: (i128, i128), b: (i128, i128)| (a.0 + b.0, a.1 + b.1);
        let bits = above((self.bits | other.bits).trailing_zeros());
        let signed = add(self.signed_bounds(), other.signed_bounds());
        Self::wrapped(add(self.bounds(), other.bounds()), signed, bits)
            .with_parity_of_sum(self, other)
    }

    pub fn minus(self, other: Self) -> Self {
        let subtract = |a: (i128, i128), b: (i128, i128)| (a.0 - b.1, a.1 - b.0);
        let bits = above((self.bits | other.bits).trailing_zeros());
        let signed = subtract(self.signed_bounds(), other.signed_bounds());
        Self::wrapped(subtract(self.bounds(), other.bounds()), signed, bits)
            .with_parity_of_sum(self, other)
    }

    /// The least and greatest exact product, with both read as signed.
    pub fn signed_product(self, other: Self) -> (i128, i128) {
        let (a, b) = (self.signed_bounds(), other.signed_bounds());
        let corners = [a.0 * b.1, a.1 * b.0, a.1 * b.1];
        corners.into_iter().fold((a.0 * b.0, a.0 * b.0), |(low, high), c| (low.min(c), high.max(c)))
    }

    pub fn times(self, other: Self) -> Self {
        let unsigned = match self.max.checked_mul(other.max) {
            Some(max) => ((self.min * other.min).into(), max.into()),
            None => Self::ANY.bounds(),
        };
        let bits = above(self.bits.trailing_zeros() + other.bits.trailing_zeros());
        Self {
            odd: self.odd && other.odd,
            ..Self::wrapped(unsigned, self.signed_product(other), bits)
        }
        .settled()
    }

    /// Unsigned, by a divisor that is not zero.
    pub fn quotient(self, divisor: Self) -> Self {
        let (min, max) = (self.min / divisor.max.max(1), self.max / divisor.min.max(1));
        Self { min, max, ..Self::ANY }.settled()
    }

    /// Unsigned, by a divisor that is not zero.
    pub fn remainder(self, divisor: Self) -> Self {
        if divisor.constant() == Some(2) {
            return self.and(Self::exactly(1));
        }
        Self::up_to(self.max.min(divisor.max.saturating_sub(1)))
    }

    pub fn and(self, other: Self) -> Self {
        let odd = self.odd && other.odd;
        Self {
            min: odd.into(),
            max: self.max.min(other.max),
            bits: self.bits & other.bits,
            odd,
            ..Self::ANY
        }
        .settled()
    }

    pub fn or(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), bits: self.bits | other.bits, ..Self::ANY }.settled()
    }

    pub fn xor(self, other: Self) -> Self {
        Self { bits: self.bits | other.bits, ..Self::ANY }.settled()
    }

    /// The count is taken modulo 64, as in the other shifts.
    pub fn shifted_left(self, count: Self) -> Self {
        match count.constant() {
            Some(count) => {
                let product = self.times(Self::exactly(1 << (count % 64)));
                Self { bits: self.bits << (count % 64), ..product }.settled()
            }
            None if count.max < 64 => {
                self.times(Self { min: 1, max: 1 << count.max, ..Self::ANY }.settled())
            }
            None => Self::ANY,
        }
    }

    pub fn shifted_right(self, count: Self) -> Self {
        match count.constant().map(|count| count % 64) {
            Some(count) => {
                let (min, max, bits) = (self.min >> count, self.max >> count, self.bits >> count);
                Self { min, max, bits, ..Self::ANY }.settled()
            }
            None => Self::up_to(self.max),
        }
    }

    pub fn shifted_right_signed(self, count: Self) -> Self {
        let Some(count) = count.constant().map(|count| count % 64) else { return Self::ANY };
        let (signed_min, signed_max) = (self.signed_min >> count, self.signed_max >> count);
        Self { signed_min, signed_max, ..Self::ANY }.settled()
    }
}

#[cfg(test)]
mod tests {
    use super::Range;
    use proptest::prelude::*;

    pub(super) fn edgy() -> impl Strategy<Value = u64> {
        let near_power = (0..=64u32, -3..=3i64)
            .prop_map(|(bit, by)| 1u64.checked_shl(bit).unwrap_or(0).wrapping_add_signed(by));
        prop_oneof![near_power, 0..70u64, any::<u64>()]
    }

    /// A range, and a value in it.
    fn member() -> impl Strategy<Value = (Range, u64)> {
        (edgy(), prop::collection::vec(edgy(), 0..3)).prop_map(|(value, others)| {
            let range =
                others.into_iter().map(Range::exactly).fold(Range::exactly(value), Range::union);
            (range, value)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn results_contain_every_outcome((a, x) in member(), (b, y) in member()) {
            prop_assert!(a.plus(b).contains(x.wrapping_add(y)));
            prop_assert!(a.minus(b).contains(x.wrapping_sub(y)));
            prop_assert!(a.times(b).contains(x.wrapping_mul(y)));
            prop_assert!(a.and(b).contains(x & y));
            prop_assert!(a.or(b).contains(x | y));
            prop_assert!(a.xor(b).contains(x ^ y));
            prop_assert!(a.shifted_left(b).contains(x << (y % 64)));
            prop_assert!(a.shifted_right(b).contains(x >> (y % 64)));
            prop_assert!(a.shifted_right_signed(b).contains((x as i64 >> (y % 64)) as u64));
            if let Some(quotient) = x.checked_div(y) {
                prop_assert!(a.quotient(b).contains(quotient));
                prop_assert!(a.remainder(b).contains(x % y));
            }
        }

        #[test]
        fn narrowing_keeps_what_satisfies_it((a, x) in member(), y in edgy()) {
            let keeps = |range: Option<Range>| range.is_some_and(|range| range.contains(x));
            prop_assert!(keeps(a.within(x.min(y), x.max(y))));
            prop_assert!(keeps(a.within_signed((x as i64).min(y as i64), (x as i64).max(y as i64))));
            prop_assert!(x == y || keeps(a.without(y)));
        }
    }
}
