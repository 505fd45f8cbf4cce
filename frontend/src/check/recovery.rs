//! Goes on after an error, without reporting what only follows from it.
//!
//! A *failure* is any check that does not pass, and an *error* is a failure that the user is told
//! of. Four rules keep the two apart:
//!
//! - What could not be checked has an unknown type, which agrees with any other.
//! - A failure is no error if a part of the same construct has failed.
//! - A failure that is known to come of an earlier error is a [`follow_on`], which is never shown.
//! - Text whose meaning is a guess is checked *muted*: it gets types, and its failures are no errors.
//!   That is so for what a syntax error has damaged, and for the parts of a construct that failed
//!   before it came to them.

use super::Checker;
use super::body::{Body, Typed};
use super::solver::Ty;
use crate::core::{ExprKind, FaultKind};
use crate::limits::ERRORS;
use crate::syntax::ast::{self, ExprKind as Written, Infix, Path};
use crate::tree::Noted;
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashSet;

/// The name of the type variable that stands for a written type with an error in it.
pub(super) const UNRESOLVED: &str = "?";

/// It is shown only if there is no earlier error, which would be a bug.
const FOLLOW_ON: &str = "internal error: a check failed for no known cause";

pub(super) fn follow_on() -> Diagnostic {
    Diagnostic::new(FOLLOW_ON)
}

impl Checker<'_> {
    pub(super) fn report(&mut self, error: Diagnostic) {
        self.failures += 1;
        if (self.is_muted || error.title == FOLLOW_ON) && !self.errors.is_empty() {
            return;
        }
        self.explained += 1;
        // A signature is read once to declare it, and again with its body.
        if self.errors.len() < ERRORS && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    /// Counts a failure that may never be reported, since making its message took time all the same.
    pub(super) fn count_explained(&mut self, error: &Diagnostic) {
        self.explained += usize::from(!self.is_muted && error.title != FOLLOW_ON);
    }

    /// Reports the error that `work` ends in, unless it has reported one already.
    pub(super) fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let before = self.failures;
        let outcome = work(self);
        outcome.map_err(|error| (self.failures == before).then(|| self.report(error))).ok()
    }

    pub(super) fn muted_if<T>(&mut self, is_guess: bool, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.is_muted;
        self.is_muted |= is_guess;
        let outcome = work(self);
        self.is_muted = outer;
        outcome
    }

    /// An editor wants the rest of the tree even when no more errors can be shown.
    pub(super) fn has_given_up(&self) -> bool {
        let is_full = self.errors.len() >= ERRORS && !self.takes_notes();
        is_full || self.explained >= 50 * ERRORS || self.budget.is_spent
    }

    /// Whether a name may be unknown only because of a syntax error, or of an import that failed.
    pub(super) fn may_be_lost(&self, path: &Path) -> bool {
        let home = path.module.as_ref().map_or(Some(self.module), |name| self.imported(name));
        match home {
            Some(module) => self.modules[module].file.losses.names.contains(&path.name.text),
            None => self.modules[self.module].lacks_import,
        }
    }

    /// The same for the records that a field's name alone can mean.
    pub(super) fn may_lack_records(&self) -> bool {
        let own = &self.modules[self.module];
        let mut seen = own.imports.values().map(|import| &self.modules[import.module]).chain([own]);
        own.lacks_import || seen.any(|module| module.file.losses.has_types)
    }
}

impl<'a> Body<'_, 'a> {
    /// Checks an expression. If it is wrong, that is reported, and a stand-in takes its place.
    pub(super) fn check(&mut self, expr: &'a ast::Expr, expected: Ty) -> Result<Typed> {
        let (failures, siblings) = (self.checker.failures, self.checked_parts.len());
        let typed = match self.check_form(expr, expected) {
            Ok(typed) => {
                self.note(expr.span, Noted::Expression, Some(expected));
                typed
            }
            Err(error) if self.checker.has_given_up() => return Err(error),
            Err(error) => {
                if self.checker.failures == failures {
                    self.report_against(expected, error);
                }
                self.salvage(expr, siblings)?;
                self.stand_in(expected, expr.span)
            }
        };
        self.checked_parts.truncate(siblings);
        self.checked_parts.push(expr);
        Ok(typed)
    }

    /// Branches that all disagree with one expected type in one way are one mistake.
    fn report_against(&mut self, expected: Ty, error: Diagnostic) {
        let label = error.labels.first().map(|label| label.text.clone());
        if self.checker.is_muted
            || error.title == FOLLOW_ON
            || self.reported.insert((expected, error.title.clone(), label))
        {
            return self.checker.report(error);
        }
        self.checker.failures += 1;
        self.checker.explained += 1;
    }

    /// Infers the parts that a failed expression did not come to. Those that it did come to are in
    /// [`Self::checked_parts`], from the position `first` on.
    fn salvage(&mut self, expr: &'a ast::Expr, first: usize) -> Result<()> {
        self.solver.is_incomplete = true;
        let found = self.own_type(expr.span);
        self.note(expr.span, Noted::Expression, found);
        let mut parts = expr.parts();
        match &expr.kind {
            Written::Name(path) | Written::Fueled(_, path) | Written::Assign(path, _) => {
                self.note_value(path, None)
            }
            Written::Field(_, name) | Written::Convert(_, name) => {
                self.note(name.span, Noted::Unresolved, None)
            }
            Written::Record(_, fields) | Written::Update(_, fields) => {
                fields.iter().for_each(|(name, _)| self.note(name.span, Noted::Unresolved, None))
            }
            // The call after `|>` is checked as one with it, and not as a part.
            Written::Infix(Infix::Pipe, left, call) if matches!(call.kind, Written::Apply(..)) => {
                self.note(call.span, Noted::Expression, None);
                parts = [vec![&**left], call.parts()].concat();
            }
            _ => {}
        }
        let checked: FxHashSet<_> =
            self.checked_parts.drain(first..).map(std::ptr::from_ref).collect();
        parts.retain(|&part| !checked.contains(&std::ptr::from_ref(part)));
        let outer = std::mem::replace(&mut self.checker.is_muted, true);
        let outcome = parts.into_iter().try_for_each(|part| self.infer(part).map(drop));
        self.checker.is_muted = outer;
        outcome
    }

    /// The type of what stands at this span, if it has just failed for being of that type.
    pub(super) fn own_type(&self, span: Span) -> Option<Ty> {
        self.last_mismatch.filter(|&(place, _)| place == span).map(|(_, found)| found)
    }

    /// Reports a failure, so that the construct can go on. The forms that bind names do this, as
    /// their later parts could not be checked without those names. It fails only to give up.
    pub(super) fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if !self.checker.has_given_up() => {
                self.checker.report(error);
                self.solver.is_incomplete = true;
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    pub(super) fn stand_in(&mut self, ty: Ty, span: Span) -> Typed {
        self.solver.is_incomplete = true;
        self.emit(ExprKind::Fault(FaultKind::Error), ty, span)
    }

    /// Fails if a type may be unknown here only because of an earlier error.
    pub(super) fn require_complete(&self) -> Result<()> {
        if self.solver.is_incomplete { Err(follow_on()) } else { Ok(()) }
    }
}
