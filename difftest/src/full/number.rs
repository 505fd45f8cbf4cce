//! Arithmetic, conversions and conditions.

use super::Generator;
use crate::random::{bounds, clamp};
use crate::syntax::{Expr, Form, Helper, NAT, Ty, U8, U64};
use sysr_frontend::core::NumberType::{self, Int, Nat, U16, U32};

pub(super) const COMPARISONS: [&str; 6] = ["<", "<=", ">", ">=", "==", "!="];
const WORD_OPERATORS: [&str; 10] = ["+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>"];

pub(super) fn kind(ty: &Ty) -> NumberType {
    ty.number().expect("a number's type")
}

impl Generator<'_> {
    pub(super) fn number_type(&mut self) -> Ty {
        match self.random.percent(85) {
            true => self.random.pick(&self.numbers),
            false => Ty::Number(self.random.pick(&NumberType::ALL)),
        }
    }

    pub(super) fn word_type(&mut self) -> Ty {
        Some(self.number_type()).filter(Ty::is_word).unwrap_or(U64)
    }

    /// A constant that is often at or beside one that the program has already.
    pub(super) fn anchor(&mut self, ty: NumberType) -> i128 {
        if let Some(earlier) = self.random.try_pick(&self.anchors)
            && clamp(ty, earlier) == earlier
            && self.random.percent(60)
        {
            return self.random.near(ty, earlier);
        }
        let number = self.random.number(ty);
        self.anchors.push(number);
        number
    }

    pub(super) fn literal(&mut self, ty: &Ty) -> Expr {
        Expr::number(ty, self.anchor(kind(ty)))
    }

    pub(super) fn number_leaf(&mut self, ty: &Ty) -> Expr {
        let found = match self.random.index(20) {
            0 | 1 => return self.literal(ty),
            2 | 3 => self.packet_number(),
            9 | 10 if !self.theme.is_plain() && self.affords(20) => {
                self.themed_value().map(|value| self.digest(value, &U64, 1))
            }
            4..9 if self.affords(10) => self.packet_number(),
            _ => None,
        };
        let found = found.or_else(|| match self.random.percent(70) {
            true => self.variable(|found| found == ty),
            false => None,
        });
        match found.or_else(|| self.variable(|found| found.number().is_some())) {
            Some(found) => self.convert(found, ty),
            None => self.literal(ty),
        }
    }

    pub(super) fn convert(&mut self, number: Expr, to: &Ty) -> Expr {
        let ((least, most), target) = (bounds(kind(&number.ty)), kind(to));
        let fits = clamp(target, least) == least && clamp(target, most) == most;
        match target {
            _ if fits || target.is_word() || self.dares() => number.cast(to),
            Nat => number.cast(&U64).cast(to),
            _ if self.random.percent(50) => number.cast(&Ty::Number(U32)).cast(to).by("-", 1 << 31),
            _ => number.cast(&U64).by(">>", 1).cast(to),
        }
    }

    /// Two words as one, so that a change in either shows.
    pub(super) fn mix(&mut self, left: Expr, right: Expr) -> Expr {
        match self.random.index(4) {
            _ if left.form == Form::Number(0) => right,
            0 => left.by("*", 31).infix("+", right),
            _ => left.infix(self.random.pick(&["+", "^", "-"]), right),
        }
    }

    /// An exact number, brought into a range where one more operation cannot overflow.
    pub(super) fn tamed(&mut self, number: Expr) -> Expr {
        let ty = number.ty.clone();
        match (self.random.index(4), &number.form) {
            (_, Form::Number(literal)) => Expr::number(&ty, literal % (1 << 31)),
            (0, _) => number.cast(&Ty::Number(U16)).cast(&ty),
            (1, _) => number.by("/", 1 << 33),
            _ => number.by("%", self.random.pick(&[7, 256, 1000, 1 << 31])),
        }
    }

    pub(super) fn divisor(&mut self, ty: NumberType) -> i128 {
        let divisor = match self.random.index(3) {
            0 => 1 << self.random.within(0..=u64::from(ty.bits()) - 2),
            1 => self.random.between(2, 12),
            _ => self.anchor(ty),
        };
        let sign = if ty == Int && self.random.percent(30) { -1 } else { 1 };
        clamp(ty, if divisor == 0 { 3 } else { sign * divisor })
    }

    pub(super) fn arithmetic(&mut self, ty: &Ty, size: u64) -> Expr {
        let (number, is_word) = (kind(ty), ty.is_word());
        let left = match self.random.index(15) {
            0 | 1 => {
                let other = self.number_type();
                let other = self.expr(&other, size.saturating_sub(1));
                return self.convert(other, ty);
            }
            2 if is_word || (number == Int && self.risk > 0) => {
                let operator = if is_word { self.random.pick(&["~", "-"]) } else { "-" };
                return Expr::new(ty.clone(), Form::Prefix(operator), [self.expr(ty, size / 2)]);
            }
            2 if number == Nat => {
                let below = self.expr(ty, size / 2);
                let below = if self.dares() { below } else { self.tamed(below) };
                return Expr::call(Form::Builtin("suc"), [below], NAT);
            }
            3 => {
                let names = ["min", "max", "rotl", "rotr"];
                let name = self.random.pick(&names[..if is_word { 4 } else { 2 }]);
                self.note(name);
                let operands = [(); 2].map(|()| self.expr(ty, size / 2));
                return Expr::call(Form::Builtin(name), operands, ty.clone());
            }
            _ => self.expr(ty, size / 2),
        };
        let operator = self.random.pick(&WORD_OPERATORS[..if is_word { 10 } else { 5 }]);
        if self.random.percent(40) {
            match operator {
                "/" | "%" => return left.by(operator, self.divisor(number)),
                "<<" | ">>" => return left.by(operator, self.random.between(0, 66)),
                _ => {}
            }
        }
        let right =
            if self.random.percent(30) { self.literal(ty) } else { self.expr(ty, size / 2) };
        match operator {
            _ if self.dares() => left.infix(operator, right),
            "/" | "%" => self.shared(right, |this, right| {
                let is_safe = right.clone().by(this.random.pick(&["!=", ">"]), 0);
                Expr::choose(is_safe, left.infix(operator, right), this.expr(ty, 0))
            }),
            _ if is_word => left.infix(operator, right),
            "-" if number == Nat => self.shared(left, |this, left| {
                this.shared(right, |this, right| {
                    let is_less = left.clone().infix(this.random.pick(&["<", "<="]), right.clone());
                    Expr::choose(
                        is_less,
                        right.clone().infix("-", left.clone()),
                        left.infix("-", right),
                    )
                })
            }),
            _ => self.tamed(left).infix(operator, self.tamed(right)),
        }
    }

    pub(super) fn compare_to_constant(&mut self, number: Expr) -> Expr {
        if self.random.percent(25) {
            let modulus = self.random.between(2, 4);
            return number.by("%", modulus).by(self.random.pick(&["==", "!="]), 0);
        }
        let (operator, constant) = (self.random.pick(&COMPARISONS), self.literal(&number.ty));
        match self.random.percent(80) {
            true => number.infix(operator, constant),
            false => constant.infix(operator, number),
        }
    }

    pub(super) fn rarely_true(&mut self) -> Expr {
        self.number_leaf(&U8).by("%", 7).by("==", self.random.between(0, 6))
    }

    pub(super) fn condition(&mut self, size: u64) -> Expr {
        let ty = self.number_type();
        match self.random.index(if size == 0 { 12 } else { 20 }) {
            0..3 if let Some(test) = self.packet_condition() => test,
            3 | 4
                if self.affords(10)
                    && let Some(test) = self.text_condition() =>
            {
                test
            }
            0..8 => {
                let number = self.expr(&ty, size / 2);
                self.compare_to_constant(number)
            }
            8..12 => {
                let left = self.expr(&ty, size / 2);
                left.infix(self.random.pick(&COMPARISONS), self.expr(&ty, size / 2))
            }
            12..16 => {
                let left = self.expr(&Ty::Bool, size / 2);
                left.infix(self.random.pick(&["&&", "||"]), self.expr(&Ty::Bool, size / 2))
            }
            16 => Expr::new(Ty::Bool, Form::Prefix("!"), [self.expr(&Ty::Bool, size - 1)]),
            _ => {
                let is_compound = |ty: &Ty| ty.number().is_none() && ty.has_equality();
                let left = self.variable(is_compound).unwrap_or_else(|| {
                    let ty = std::iter::repeat_with(|| self.any_type(2)).find(is_compound);
                    self.expr(&ty.expect("the search has no end"), size / 2)
                });
                self.note("structural equality");
                let right = self.expr(&left.ty, size / 2);
                match self.random.index(4) {
                    0 => Expr::call(Form::Helper(Helper::Same), [left, right], Ty::Bool),
                    _ => left.infix(self.random.pick(&["==", "!="]), right),
                }
            }
        }
    }
}
