//! Recursions that clear a word from its low end, by `x << 1` or `x & (x - 1)`. What rises there is
//! the count of trailing zeros, which is no linear term.

use super::depth::Depth;
use super::execute::Executor;
use super::linear::Linear;
use super::system::{System, Transition};
use sysr_frontend::core::{Arithmetic, NumberType};

/// How a word came from another. It has `bits` more trailing zeros than that one, or is zero.
pub(super) struct Clearing {
    from: Linear,
    bits: u32,
    ty: NumberType,
}

impl Clearing {
    pub(super) fn of(op: Arithmetic, ty: NumberType, a: &Linear, b: &Linear) -> Option<Self> {
        let (from, bits) = match (op, a.as_constant(), b.as_constant()) {
            (Arithmetic::ShiftLeft, _, Some(count)) => (a, (count % i128::from(ty.bits())) as u32),
            (Arithmetic::Multiply, _, Some(factor)) => (a, factor.trailing_zeros()),
            (Arithmetic::Multiply, Some(factor), _) => (b, factor.trailing_zeros()),
            (Arithmetic::And, ..) if *b == a.offset(-1) => (a, 1),
            (Arithmetic::And, ..) if *a == b.offset(-1) => (b, 1),
            _ => return None,
        };
        (ty.is_word() && bits > 0).then(|| Self { from: from.clone(), bits, ty })
    }
}

impl Executor<'_> {
    /// How often a call could be repeated, if it clears bits of a variable that is not yet zero.
    fn clearings_left(&mut self, call: &Transition, at: usize, word: &Linear) -> Option<u32> {
        let Clearing { from, bits, ty } = self.clearings.get(&call.values[at])?;
        (from == word && call.facts.imply(&word.offset(-1), &mut self.work))
            .then(|| ty.bits().div_ceil(*bits))
    }

    /// A variable of which every call clears bits, and the most calls that there can then be.
    pub(super) fn cleared_word(&mut self, system: &System) -> Option<(Linear, u32)> {
        let [variables] = &system.variables[..] else { return None };
        variables.iter().enumerate().find_map(|(at, variable)| {
            let word = Linear::from(variable.atom);
            let counts = system.transitions.iter().map(|call| self.clearings_left(call, at, &word));
            let calls = counts.collect::<Option<Vec<_>>>()?.into_iter().max()?;
            Some((word, calls))
        })
    }

    pub(super) fn depth_by_low_bits(&mut self, system: &System) -> Option<Depth> {
        let (word, calls) = self.cleared_word(system)?;
        Some(Depth {
            fuel: u128::from(calls) + u128::from(self.is_named_early(system, &[&word], 1)),
            reason: format!("every call clears low bits of {}", self.describe(&word)),
        })
    }
}
