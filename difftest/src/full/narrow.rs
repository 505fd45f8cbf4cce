//! Code that tempts the compiler and the verifier to decide branches from what they know.

use super::Generator;
use super::number::{COMPARISONS, kind};
use crate::random::{bounds, clamp};
use crate::syntax::{Expr, Ty};
use sysr_frontend::core::NumberType;

/// A variable, and where its range should end. That only guides the choice of constants.
#[derive(Clone)]
struct Known {
    variable: Expr,
    low: i128,
    high: i128,
}

impl Generator<'_> {
    /// Comparisons of one number, then operations and comparisons at the ends of what is left.
    pub(super) fn narrowing(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        let number = self.variable(|found| found.number().is_some())?;
        self.note("range edges");
        let (low, high) = bounds(kind(&number.ty));
        Some(self.narrow(Known { variable: number, low, high }, ty, 1 + size.min(9).div_ceil(3)))
    }

    fn narrow(&mut self, known: Known, ty: &Ty, steps: u64) -> Expr {
        self.spent += 3 * self.copies;
        match steps {
            0 if self.random.percent(60) => {
                let (result, ..) = self.at_the_edge(&known);
                self.coerce(result, ty)
            }
            0 => self.expr(ty, 0),
            _ if self.random.percent(60) => self.split(known, ty, steps - 1),
            _ => {
                let (result, low, high) = self.at_the_edge(&known);
                self.shared(result, |this, variable| {
                    this.split(Known { variable, low, high }, ty, steps - 1)
                })
            }
        }
    }

    fn split(&mut self, known: Known, ty: &Ty, steps: u64) -> Expr {
        let Known { variable, low, high } = known.clone();
        let number = kind(&variable.ty);
        let pivot = match self.random.index(if (low, high) == bounds(number) { 12 } else { 4 }) {
            0 => self.random.near(number, low),
            1 => self.random.near(number, high),
            _ => self.anchor(number).clamp(low, high),
        };
        let operator = self.random.pick(&COMPARISONS);
        let part = |low: i128, high: i128| {
            let low = clamp(number, low);
            Known { variable: variable.clone(), low, high: clamp(number, high).max(low) }
        };
        let without = || part(low + i128::from(pivot == low), high - i128::from(pivot == high));
        let (holds, fails) = match operator {
            "<" => (part(low, pivot - 1), part(pivot, high)),
            "<=" => (part(low, pivot), part(pivot + 1, high)),
            ">" => (part(pivot + 1, high), part(low, pivot)),
            ">=" => (part(pivot, high), part(low, pivot - 1)),
            "==" => (part(pivot, pivot), without()),
            _ => (without(), part(pivot, pivot)),
        };
        let (condition, holds, fails) = match self.random.index(10) {
            // Two variables, which may be compared again further in.
            0 | 1 => {
                (variable.clone().infix(operator, self.expr(&variable.ty, 0)), known.clone(), known)
            }
            2 => {
                let (moved, ..) = self.at_the_edge(&known);
                let moved = self.convert(moved, &variable.ty);
                (moved.infix(operator, variable), known.clone(), known)
            }
            _ => (variable.by(operator, pivot), holds, fails),
        };
        let (first, second) = self.random.pick(&[(steps, 0), (0, steps), (steps, steps / 2)]);
        Expr::choose(condition, self.narrow(holds, ty, first), self.narrow(fails, ty, second))
    }

    /// An operation that just fits the range, or just fails to, with the range of its result.
    fn at_the_edge(&mut self, known: &Known) -> (Expr, i128, i128) {
        let Known { variable, low, high } = known.clone();
        let (ty, number) = (variable.ty.clone(), kind(&variable.ty));
        let (least, most) = bounds(number);
        let excess =
            i128::from(self.random.percent(if ty.is_word() { 50 } else { 20 + self.risk }));
        let shift = self.random.between(0, i128::from(number.bits()) - 1);
        let mask = self.random.pick(&[1, 3, 7, 12, 0x7f, 0xf0]);
        let (operator, constant) = match self.random.index(if ty.is_word() { 15 } else { 9 }) {
            0 => ("+", most - high + excess),
            1 => ("-", low - least + excess),
            2 => ("*", most / high.max(-low).max(1) + excess),
            3 => ("/", self.divisor(number)),
            4 => ("%", self.divisor(number)),
            5 => ("%", self.random.between(2, 9)),
            6 if ty.is_word() || high < most - 9 => ("+", self.random.between(1, 9)),
            6 | 7 => {
                let to = self.random.pick(&NumberType::ALL);
                let fits = clamp(to, low - 1 + excess) <= low && high - excess <= bounds(to).1;
                let converted = match fits {
                    true => variable.cast(&Ty::Number(to)),
                    false => self.convert(variable, &Ty::Number(to)),
                };
                return (converted, clamp(to, low), clamp(to, high));
            }
            8 if low > 0 || high < 0 || self.dares() => {
                let dividend = self.literal(&ty);
                return (dividend.infix(self.random.pick(&["/", "%"]), variable), least, most);
            }
            8 => ("/", 2),
            9 => (">>", shift),
            10 => ("<<", i128::from((most / high.max(1)).ilog2()) + excess),
            11 => ("<<", shift),
            12 => ("&", mask),
            13 => ("|", mask),
            _ => ("^", self.anchor(number)),
        };
        let constant = clamp(number, constant);
        let result = |x: i128| {
            let exact = match operator {
                "+" => x + constant,
                "-" => x - constant,
                "*" => x.wrapping_mul(constant),
                "/" => x / constant,
                "%" => x.clamp(1 - constant.abs(), constant.abs() - 1),
                ">>" => x >> constant,
                "<<" => x.wrapping_shl(constant as u32),
                "&" => x.min(constant),
                "|" => x | constant,
                _ => x ^ constant,
            };
            if ty.is_word() { exact & most } else { clamp(number, exact) }
        };
        let (one, other) = (result(low), result(high));
        (variable.by(operator, constant), one.min(other), one.max(other))
    }

    /// A number that is a constant on some paths into a join, and is branched on after it.
    pub(super) fn rejoined_constants(&mut self, ty: &Ty, size: u64) -> Option<Expr> {
        self.note("constants that meet at a join");
        let of = self.number_type();
        let constants = [(); 2].map(|()| self.anchor(kind(&of)));
        let mut value = match self.random.percent(50) {
            true => Expr::number(&of, constants[1]),
            false => self.expr(&of, 0),
        };
        for &constant in &constants[..self.random.pick(&[1, 1, 2])] {
            value = Expr::choose(self.expr(&Ty::Bool, 0), Expr::number(&of, constant), value);
        }
        Some(self.shared(value, |this, variable| {
            let between = this.any_expr(size / 2);
            this.named(between, |this, _| {
                let (low, high) = (constants[0].min(constants[1]), constants[0].max(constants[1]));
                this.split(Known { variable, low, high }, ty, size.min(4) / 2)
            })
        }))
    }
}
