//! Hands the scheduler each `if` or `match` that a table might stand for.

use super::Evaluator;
use super::continuation::{Continuation, Frame};
use crate::graph::Term;
use crate::specialise::Halt;
use crate::specialise::profile::Activation;
use crate::specialise::value::{Fields, Partial};
use sysr_analysis::Range;
use sysr_frontend::core::{ExprId, ExprKind, LocalId, Type, TypeId};

/// A path that has stopped at a [`Choice`](sysr_analysis::Choice), in the builder's current block.
#[derive(Clone, Copy)]
pub(crate) struct Question {
    pub(crate) expr: ExprId,
    scope: Activation,
    subject: Option<Partial>,
    pub(crate) continuation: Continuation,
}

impl Evaluator<'_, '_> {
    /// Stops the path if the expression is a choice with many tests, and has all that it takes.
    pub(super) fn ask_about(
        &mut self,
        expr: ExprId,
        scope: Activation,
        subject: Option<Partial>,
        continuation: Continuation,
    ) -> bool {
        let choice = self.inputs.choices.choice(expr).zip(self.inputs.least_tabulated);
        let asks = choice.is_some_and(|(choice, least)| {
            choice.tests >= least && choice.takes_subject == subject.is_some()
        });
        if asks {
            self.question = Some(Question { expr, scope, subject, continuation });
        }
        asks
    }

    /// The choice that the last step came to.
    pub(crate) fn take_question(&mut self) -> Option<Question> {
        self.question.take()
    }

    /// A tuple of its subject, if it takes one, and of the values of these variables.
    pub(crate) fn operands_of(
        &mut self,
        question: Question,
        variables: &[(LocalId, TypeId)],
    ) -> Partial {
        let exprs = &self.inputs.program.exprs;
        let subject = match exprs[question.expr].kind {
            ExprKind::Match { subject, .. } => {
                question.subject.map(|value| (value, exprs[subject].ty))
            }
            _ => None,
        };
        let values =
            variables.iter().map(|&(local, ty)| (self.bindings[&(question.scope, local)], ty));
        let typed: Vec<_> = subject.into_iter().chain(values).collect();
        typed.iter().for_each(|&(value, ty)| self.assume_type(value, ty));
        self.residual.values.tuple(&typed.iter().map(|operand| operand.0).collect::<Fields>())
    }

    /// A number that crossed a real call has lost its range.
    fn assume_type(&mut self, value: Partial, ty: TypeId) {
        let (values, program) = (&self.residual.values, self.inputs.program);
        let (term, most): (Option<Term>, _) = match &program.types[ty] {
            Type::Number(number) => (values.as_number(value), u64::MAX >> (64 - number.bits())),
            Type::Bool => (values.as_number(value), 1),
            Type::Tuple(items) => {
                let fields = values.as_tuple(value, items.len()).unwrap_or_default();
                return fields
                    .into_iter()
                    .zip(items)
                    .for_each(|(field, &ty)| self.assume_type(field, ty));
            }
            _ => return,
        };
        term.into_iter().for_each(|term| self.residual.builder.assume(term, Range::up_to(most)));
    }

    /// Starts on a choice by itself, with operands in the form that [`Self::operands_of`] gives.
    pub(crate) fn start_choice(
        &mut self,
        question: Question,
        variables: &[(LocalId, TypeId)],
        operands: Partial,
    ) -> Result<(), Halt> {
        let (mut values, scope) =
            (Fields::from(self.residual.values.only_fields(operands)), Activation::OUTSIDE);
        let subject = question.subject.map(|_| values.remove(0));
        variables
            .iter()
            .zip(values)
            .for_each(|(&(local, _), value)| self.bind(scope, local, value));
        let continuation = self.frames.root(Frame::Collect);
        self.evaluate_choice(Question { scope, subject, continuation, ..question })
    }

    /// Goes on with a choice that has no table.
    pub(crate) fn evaluate_choice(&mut self, question: Question) -> Result<(), Halt> {
        let Question { expr, scope, subject, continuation } = question;
        match (&self.inputs.program.exprs[expr].kind, subject) {
            (ExprKind::Match { arms, .. }, Some(subject)) => self.choose_arm(
                vec![(self.residual.builder.current, subject)],
                arms,
                scope,
                continuation,
            ),
            _ => self.evaluate(expr, scope, Fields::new(), continuation),
        }
    }
}
