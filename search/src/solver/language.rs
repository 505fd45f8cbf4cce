//! The language's operations on numbers, with the conditions under which they fault.

use super::term::{Operator, Term, Terms};
use Operator::*;
use smallvec::SmallVec;
use sysr_frontend::core::{Arithmetic, FaultKind, NumberType, Order};

pub struct Checked {
    /// It means nothing where a fault's condition holds.
    pub value: Term,
    /// At most one holds. Those that plainly cannot are left out.
    pub faults: SmallVec<[(FaultKind, Term); 2]>,
}

impl Checked {
    fn new(value: Term, by_zero: Term, overflows: Term) -> Self {
        let faults = [(FaultKind::DivisionByZero, by_zero), (FaultKind::Overflow, overflows)];
        Self { value, faults: faults.into_iter().filter(|fault| fault.1 != Term::FALSE).collect() }
    }
}

impl Terms {
    pub fn arithmetic(&mut self, op: Arithmetic, ty: NumberType, a: Term, b: Term) -> Checked {
        let operator = match op {
            Arithmetic::Add => Add,
            Arithmetic::Subtract => Subtract,
            Arithmetic::Multiply => Multiply,
            Arithmetic::Divide => Divide,
            Arithmetic::Remainder => Remainder,
            Arithmetic::And => And,
            Arithmetic::Or => Or,
            Arithmetic::Xor => Xor,
            Arithmetic::ShiftLeft => ShiftLeft,
            Arithmetic::ShiftRight => ShiftRight,
        };
        let divides = matches!(operator, Divide | Remainder);
        let by_zero = if divides { self.equal(b, Term::ZERO) } else { Term::FALSE };
        let b = match operator {
            ShiftLeft | ShiftRight => self.apply_by(Remainder, b, ty.bits().into()),
            _ => b,
        };
        let value = match ty {
            NumberType::Int if divides => self.signed_division(operator, a, b),
            _ => self.apply(operator, a, b),
        };
        let overflows = match ty {
            NumberType::Nat => self.nat_overflows(operator, a, b),
            NumberType::Int => self.int_overflows(operator, a, b),
            _ => Term::FALSE,
        };
        Checked::new(self.wrapped(ty, value), by_zero, overflows)
    }

    pub(crate) fn negate(&mut self, ty: NumberType, a: Term) -> Checked {
        self.arithmetic(Arithmetic::Subtract, ty, Term::ZERO, a)
    }

    pub fn complement(&mut self, ty: NumberType, a: Term) -> Term {
        self.apply_by(Xor, a, mask(ty))
    }

    pub fn convert(&mut self, from: NumberType, to: NumberType, a: Term) -> Checked {
        let changes_sign = (from == NumberType::Int) != (to == NumberType::Int);
        let overflows = if changes_sign && !to.is_word() { self.sign(a) } else { Term::FALSE };
        Checked::new(self.wrapped(to, a), Term::FALSE, overflows)
    }

    pub fn order(&mut self, order: Order, ty: NumberType, a: Term, b: Term) -> Term {
        let less = if ty == NumberType::Int { LessSigned } else { Less };
        let strict = match order {
            Order::Less | Order::GreaterOrEqual => self.apply(less, a, b),
            Order::Greater | Order::LessOrEqual => self.apply(less, b, a),
        };
        if matches!(order, Order::Less | Order::Greater) { strict } else { self.not(strict) }
    }

    fn wrapped(&mut self, ty: NumberType, a: Term) -> Term {
        self.apply_by(And, a, mask(ty))
    }

    fn sign(&mut self, a: Term) -> Term {
        self.less_signed(a, Term::ZERO)
    }

    fn signs_differ(&mut self, a: Term, b: Term) -> Term {
        let [a, b] = [a, b].map(|term| self.sign(term));
        self.apply(Xor, a, b)
    }

    fn negated_if(&mut self, condition: Term, a: Term) -> Term {
        let negated = self.apply(Subtract, Term::ZERO, a);
        self.select(condition, negated, a)
    }

    fn magnitude(&mut self, a: Term) -> Term {
        let negative = self.sign(a);
        self.negated_if(negative, a)
    }

    fn signed_division(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        let negative = if operator == Divide { self.signs_differ(a, b) } else { self.sign(a) };
        let [a, b] = [a, b].map(|term| self.magnitude(term));
        let magnitude = self.apply(operator, a, b);
        self.negated_if(negative, magnitude)
    }

    fn nat_overflows(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        let (most_a, most_b) = (self.range(a).max(), self.range(b).max());
        match operator {
            Add if most_a.checked_add(most_b).is_none() => {
                let sum = self.apply(Add, a, b);
                self.less(sum, a)
            }
            Subtract => self.less(a, b),
            Multiply if most_a.checked_mul(most_b).is_none() => self.product_overflows(a, b),
            _ => Term::FALSE,
        }
    }

    /// By halves of 32 bits. Where only one high half is set, the middle sum cannot wrap.
    fn product_overflows(&mut self, a: Term, b: Term) -> Term {
        for (factor, other) in [(a, b), (b, a)] {
            if let Some(factor) = self.as_constant(factor) {
                let most = self.constant(u64::MAX / factor.max(1));
                return self.less(most, other);
            }
        }
        let [high_a, high_b] = [a, b].map(|term| self.apply_by(ShiftRight, term, 32));
        let [low_a, low_b] = [a, b].map(|term| self.wrapped(NumberType::U32, term));
        let low = self.apply(Multiply, low_a, low_b);
        let mut middle = self.apply_by(ShiftRight, low, 32);
        for (x, y) in [(high_a, low_b), (low_a, high_b)] {
            let product = self.apply(Multiply, x, y);
            middle = self.apply(Add, middle, product);
        }
        let beyond = self.apply_by(ShiftRight, middle, 32);
        let [wide_a, wide_b, carries] = [high_a, high_b, beyond].map(|x| self.less(Term::ZERO, x));
        let both_wide = self.and(wide_a, wide_b);
        self.or(both_wide, carries)
    }

    fn int_overflows(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        let (x, y) = (self.range(a), self.range(b));
        let fits = |(low, high): (i128, i128)| low >= i64::MIN.into() && high <= i64::MAX.into();
        let [low_x, high_x, low_y, high_y] =
            [x.signed_min(), x.signed_max(), y.signed_min(), y.signed_max()].map(i128::from);
        match operator {
            Add if fits((low_x + low_y, high_x + high_y)) => Term::FALSE,
            Subtract if fits((low_x - high_y, high_x - low_y)) => Term::FALSE,
            Add | Subtract => {
                let result = self.apply(operator, a, b);
                let differ = self.signs_differ(a, b);
                let grows = if operator == Add { self.not(differ) } else { differ };
                let turned = self.signs_differ(a, result);
                self.and(grows, turned)
            }
            Multiply if !fits(x.signed_product(y)) => {
                let negative = self.signs_differ(a, b);
                let most = self.apply_by(Add, negative, i64::MAX as u64);
                let [a, b] = [a, b].map(|term| self.magnitude(term));
                let product = self.apply(Multiply, a, b);
                let (wraps, large) = (self.nat_overflows(Multiply, a, b), self.less(most, product));
                self.or(wraps, large)
            }
            Divide => {
                let least = self.apply_by(Equal, a, i64::MIN as u64);
                let minus_one = self.apply_by(Equal, b, u64::MAX);
                self.and(least, minus_one)
            }
            _ => Term::FALSE,
        }
    }
}

fn mask(ty: NumberType) -> u64 {
    u64::MAX >> (64 - ty.bits())
}
