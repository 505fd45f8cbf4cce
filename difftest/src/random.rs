//! Random choices that a seed and an index determine.

use std::ops::RangeInclusive;
use sysr_frontend::core::NumberType;

pub(crate) struct Random(fastrand::Rng);

impl Random {
    pub(crate) fn new(seed: u64, index: u64) -> Self {
        // Hashed twice, so that neighbouring seeds share no programs.
        let hash = |value| fastrand::Rng::with_seed(value).u64(..);
        Self(fastrand::Rng::with_seed(hash(hash(seed) ^ index)))
    }

    pub(crate) fn percent(&mut self, chance: u64) -> bool {
        self.0.u64(..100) < chance
    }

    pub(crate) fn fraction(&mut self) -> f64 {
        self.0.f64()
    }

    pub(crate) fn within(&mut self, range: RangeInclusive<u64>) -> u64 {
        self.0.u64(range)
    }

    pub(crate) fn between(&mut self, low: i128, high: i128) -> i128 {
        self.0.i128(low..=high)
    }

    /// Each doubling is half as likely as the one before.
    pub(crate) fn mostly_low(&mut self, range: RangeInclusive<u64>) -> u64 {
        let (low, high) = (1.0 / *range.start() as f64, 1.0 / (*range.end() + 1) as f64);
        ((1.0 / (low + (high - low) * self.fraction())) as u64).clamp(*range.start(), *range.end())
    }

    pub(crate) fn index(&mut self, count: usize) -> usize {
        self.0.u64(..count as u64) as usize
    }

    pub(crate) fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.index(items.len())].clone()
    }

    pub(crate) fn try_pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| self.pick(items))
    }

    pub(crate) fn weighted<T: Clone>(&mut self, items: &[(u64, T)]) -> T {
        let mut left = self.0.u64(..items.iter().map(|item| item.0).sum::<u64>());
        let chosen = items.iter().find(|(weight, _)| {
            let here = left < *weight;
            left = left.wrapping_sub(*weight);
            here
        });
        chosen.expect("the draw is below the total").1.clone()
    }

    pub(crate) fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.index(last + 1)));
    }

    /// A number at or beside this one.
    pub(crate) fn near(&mut self, ty: NumberType, number: i128) -> i128 {
        clamp(ty, number + self.pick(&[-1, 0, 0, 1]))
    }

    /// A number where some width, sign or immediate runs out.
    pub(crate) fn edge(&mut self, ty: NumberType) -> i128 {
        let (least, most) = bounds(ty);
        let bit = match self.percent(70) {
            true => self.pick(&[0, 7, 8, 15, 16, 31, 31, 32, 32, 63, 64]),
            false => self.within(0..=64),
        };
        let power = 1i128 << (bit % (u64::from(ty.bits()) + 1));
        let edge = match self.index(8) {
            0 => least,
            1 => most,
            2 | 3 if least < 0 => -power,
            2 => most + 1 - power,
            _ => power,
        };
        self.near(ty, edge)
    }

    pub(crate) fn number(&mut self, ty: NumberType) -> i128 {
        let (least, most) = bounds(ty);
        match self.index(10) {
            0..4 => self.between(least.max(-6), 12),
            4 => self.between(least.max(-300), most.min(300)),
            5 => self.between(least, most),
            _ => self.edge(ty),
        }
    }
}

pub(crate) fn bounds(ty: NumberType) -> (i128, i128) {
    match ty {
        NumberType::Int => (i64::MIN.into(), i64::MAX.into()),
        _ => (0, (1 << ty.bits()) - 1),
    }
}

pub(crate) fn clamp(ty: NumberType, number: i128) -> i128 {
    let (least, most) = bounds(ty);
    number.clamp(least, most)
}
