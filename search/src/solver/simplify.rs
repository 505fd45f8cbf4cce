//! The ways to make a term. Each gives the simplest equal one that it can see.

use super::term::{Node, Operator, Term, Terms};
use Operator::*;

impl Terms {
    pub fn apply(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        let commutes = matches!(operator, Add | Multiply | And | Or | Xor | Equal);
        let simpler = match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) => Some(self.constant(operator.on(a, b))),
            (_, Some(b)) => self.with_constant(operator, a, b),
            (Some(_), _) if commutes => Some(self.apply(operator, b, a)),
            _ if commutes && a > b => Some(self.apply(operator, b, a)),
            _ => self.with_terms(operator, a, b),
        };
        simpler.unwrap_or_else(|| self.plain_apply(operator, a, b))
    }

    /// With a constant on the right.
    pub fn apply_by(&mut self, operator: Operator, a: Term, b: u64) -> Term {
        let b = self.constant(b);
        self.apply(operator, a, b)
    }

    fn operands_of(&self, operator: Operator, term: Term) -> Option<(Term, Term)> {
        match self.node(term) {
            Node::Apply(own, a, b) if own == operator => Some((a, b)),
            _ => None,
        }
    }

    fn operand_and_constant(&self, operator: Operator, term: Term) -> Option<(Term, u64)> {
        let (a, b) = self.operands_of(operator, term)?;
        Some((a, self.as_constant(b)?))
    }

    fn is_condition(&self, term: Term) -> bool {
        self.range(term).max() <= 1
    }

    /// The condition that this one is the opposite of.
    fn negated(&self, term: Term) -> Option<Term> {
        let (inner, constant) = self.operand_and_constant(Xor, term)?;
        (constant == 1 && self.is_condition(inner)).then_some(inner)
    }

    fn are_opposite(&self, a: Term, b: Term) -> bool {
        self.negated(a) == Some(b) || self.negated(b) == Some(a)
    }

    fn with_constant(&mut self, operator: Operator, a: Term, b: u64) -> Option<Term> {
        if matches!(operator, Add | Multiply | And | Or | Xor)
            && let Some((inner, first)) = self.operand_and_constant(operator, a)
        {
            return Some(self.apply_by(operator, inner, operator.on(first, b)));
        }
        if let Node::Select(condition, then, otherwise) = self.node(a)
            && self.as_constant(then).and(self.as_constant(otherwise)).is_some()
        {
            let [then, otherwise] = [then, otherwise].map(|arm| self.apply_by(operator, arm, b));
            return Some(self.select(condition, then, otherwise));
        }
        Some(match (operator, b) {
            (Add | Or | Xor | ShiftLeft | ShiftRight | ShiftRightSigned, 0) => a,
            (Subtract, _) => self.apply_by(Add, a, b.wrapping_neg()),
            (Multiply, _) if b.is_power_of_two() => self.apply_by(ShiftLeft, a, b.ilog2().into()),
            (Divide, _) if b.is_power_of_two() => self.apply_by(ShiftRight, a, b.ilog2().into()),
            (Remainder, _) if b.is_power_of_two() => self.apply_by(And, a, b - 1),
            (Remainder, _) if self.range(a).max() < b => a,
            (And, _) if self.range(a).bits() & !b == 0 => a,
            (Equal, 0) if self.is_condition(a) => self.not(a),
            (Equal, 1) if self.is_condition(a) => a,
            (Equal, _) => {
                let (inner, added) = self.operand_and_constant(Add, a)?;
                self.apply_by(Equal, inner, b.wrapping_sub(added))
            }
            _ => return self.with_constant_term(operator, a, b),
        })
    }

    fn with_constant_term(&mut self, operator: Operator, a: Term, b: u64) -> Option<Term> {
        let b = self.constant(b);
        self.with_terms(operator, a, b)
    }

    fn with_terms(&mut self, operator: Operator, a: Term, b: Term) -> Option<Term> {
        Some(match operator {
            And | Or if a == b => a,
            Subtract | Xor | Less | LessSigned if a == b => Term::ZERO,
            Equal if a == b => Term::TRUE,
            And | Equal if self.are_opposite(a, b) => Term::FALSE,
            Or if self.are_opposite(a, b) => Term::TRUE,
            Or => return self.rejoined(a, b),
            And => {
                let (x, y) = self.operands_of(And, b)?;
                [x, y].contains(&a).then_some(b)?
            }
            LessSigned if self.range(a).union(self.range(b)).signed_min() >= 0 => self.less(a, b),
            _ => return None,
        })
    }

    /// `x && c || x && !c` is `x`: the two sides of a branch have met again.
    fn rejoined(&self, a: Term, b: Term) -> Option<Term> {
        let ((p, q), (r, s)) = (self.operands_of(And, a)?, self.operands_of(And, b)?);
        let pairings = [(p, q, r, s), (p, q, s, r), (q, p, r, s), (q, p, s, r)];
        pairings.into_iter().find_map(|(x, c, y, d)| {
            (x == y && self.is_condition(x) && self.are_opposite(c, d)).then_some(x)
        })
    }

    pub(crate) fn lesser(&mut self, a: Term, b: Term) -> Term {
        let is_first = self.less(a, b);
        self.select(is_first, a, b)
    }

    pub fn select(&mut self, condition: Term, then: Term, otherwise: Term) -> Term {
        debug_assert!(self.is_condition(condition));
        if let Some(opposite) = self.negated(condition) {
            return self.select(opposite, otherwise, then);
        }
        let arm = |term, taken: bool| match self.node(term) {
            Node::Select(own, a, b) if own == condition => [b, a][usize::from(taken)],
            _ => term,
        };
        match (condition, arm(then, true), arm(otherwise, false)) {
            (Term::TRUE, only, _) | (Term::FALSE, _, only) => only,
            (_, a, b) if a == b => a,
            (_, a, Term::FALSE) if self.is_condition(a) => self.and(condition, a),
            (_, Term::TRUE, b) if self.is_condition(b) => self.or(condition, b),
            (_, Term::FALSE, Term::TRUE) => self.not(condition),
            (_, a, b) => self.plain_select(condition, a, b),
        }
    }

    pub fn not(&mut self, condition: Term) -> Term {
        self.apply(Xor, condition, Term::TRUE)
    }

    pub fn and(&mut self, a: Term, b: Term) -> Term {
        self.apply(And, a, b)
    }

    pub fn or(&mut self, a: Term, b: Term) -> Term {
        self.apply(Or, a, b)
    }

    pub fn all(&mut self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().fold(Term::TRUE, |all, next| self.and(all, next))
    }

    pub fn any(&mut self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().fold(Term::FALSE, |any, next| self.or(any, next))
    }

    pub fn equal(&mut self, a: Term, b: Term) -> Term {
        self.apply(Equal, a, b)
    }

    pub fn less(&mut self, a: Term, b: Term) -> Term {
        self.apply(Less, a, b)
    }

    pub(crate) fn less_signed(&mut self, a: Term, b: Term) -> Term {
        self.apply(LessSigned, a, b)
    }

    /// Unsigned.
    pub fn at_most(&mut self, a: Term, b: Term) -> Term {
        let greater = self.less(b, a);
        self.not(greater)
    }
}
