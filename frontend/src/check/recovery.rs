//! Goes on after an error, without reporting what only follows from it.
//!
//! Two rules do that. What could not be checked has an unknown type, which agrees with any other.
//! And an error is dropped if a part of the same construct has had one.

use super::Checker;
use super::body::{Body, Typed};
use super::solver::Ty;
use crate::core::{ExprKind, FaultKind};
use crate::limits::ERRORS;
use crate::syntax::ast;
use crate::{Diagnostic, Result, Span};

/// The name of the type variable that stands for a written type with an error in it.
pub(super) const UNRESOLVED: &str = "?";

impl Checker<'_> {
    pub(super) fn report(&mut self, error: Diagnostic) {
        self.failures += 1;
        // A signature is read once to declare it, and again with its body.
        if self.errors.len() < ERRORS && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    /// Reports the error that `work` ends in, unless it has reported one already.
    pub(super) fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let before = self.failures;
        let outcome = work(self);
        outcome.map_err(|error| (self.failures == before).then(|| self.report(error))).ok()
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.errors.len() >= ERRORS || self.failures >= 50 * ERRORS || self.budget.is_spent
    }
}

impl<'a> Body<'_, 'a> {
    /// Checks an expression. If it is wrong, that is reported, and a stand-in takes its place.
    pub(super) fn check(&mut self, expr: &'a ast::Expr, expected: Ty) -> Result<Typed> {
        let failures = self.checker.failures;
        let (locals, variables) = (self.locals.mark(), self.type_variables.mark());
        let (open_lets, in_measure) = (self.solver.open_lets, self.in_measure);
        self.check_form(expr, expected).or_else(|error| {
            if self.checker.has_given_up() {
                return Err(error);
            }
            if self.checker.failures == failures {
                self.report_against(expected, error);
            }
            self.locals.forget_since(locals);
            self.type_variables.forget_since(variables);
            (self.solver.open_lets, self.in_measure) = (open_lets, in_measure);
            Ok(self.stand_in(expected, expr.span))
        })
    }

    /// Branches that all disagree with one expected type in one way are one mistake.
    fn report_against(&mut self, expected: Ty, error: Diagnostic) {
        let label = error.labels.first().map(|label| label.text.clone());
        match self.reported.insert((expected, error.title.clone(), label)) {
            true => self.checker.report(error),
            false => self.checker.failures += 1,
        }
    }

    pub(super) fn stand_in(&mut self, ty: Ty, span: Span) -> Typed {
        self.solver.is_incomplete = true;
        self.emit(ExprKind::Fault(FaultKind::Error), ty, span)
    }

    /// Fails if a type may be unknown here only because of an earlier error. The result is that
    /// same error, so nothing new is reported.
    pub(super) fn require_complete(&self) -> Result<()> {
        match self.checker.errors.first() {
            Some(earlier) if self.solver.is_incomplete => Err(earlier.clone()),
            _ => Ok(()),
        }
    }
}
