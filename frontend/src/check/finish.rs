//! The work on a definition that waits until all of its types are known.
//!
//! Inference leaves placeholders in the core, and lists each in [`Pending`]. To *settle* one is to
//! fill it in from its final type.
//!
//! Strings get their sizes first. Then locals and expressions get their types, and primitives and
//! literals take from those what they need. Coverage comes last, since it reads the numbers in
//! patterns. None of this is done for a body with an error, whose types may be incomplete.

use super::body::Body;
use super::coverage::{Alternative, Patterns};
use super::dropped::Dropped;
use super::solver::Ty;
use super::text::{self, Strings};
use super::{Owner, coverage, kernel, map};
use crate::core::{
    Arm, DefId, Expr, ExprId, ExprKind, FaultKind, LocalId, NumberType, Pattern, PatternId,
    Primitive, Program, Type, TypeId,
};
use crate::limits::WARNINGS;
use crate::{Diagnostic, Result, Span};

#[derive(Default)]
pub(super) struct Pending {
    /// Each after its operands.
    pub exprs: Vec<(ExprId, Ty)>,
    pub locals: Vec<(LocalId, Ty)>,
    pub numbers: Vec<NumberPattern>,
    pub strings: Strings,
    /// The type that each use of a polymorphic name chose for each of its variables.
    pub instances: Vec<(Generic, Ty, Span)>,
    pub matches: Vec<(Vec<Alternative>, Span)>,
    /// Each `match` of the plain arms that end a longer one, which may not cover every value alone.
    pub last_runs: Vec<ExprId>,
    /// The pattern of each `let` with an `else`, and what follows that word.
    pub refutable: Vec<(PatternId, Span)>,
    pub irrefutable: Vec<(PatternId, Span)>,
    pub dropped: Dropped,
}

pub(super) struct NumberPattern {
    pub pattern: PatternId,
    pub value: i128,
    pub ty: Ty,
    pub span: Span,
}

/// A type variable of a polymorphic name.
pub(super) enum Generic {
    OfDef(DefId, TypeId),
    OfLet(Ty),
}

impl Body<'_, '_> {
    pub(super) fn finish(&mut self, root: ExprId) -> Result<ExprId> {
        self.require_complete()?;
        let (pending, span) =
            (std::mem::take(&mut self.pending), self.checker.program.exprs[root].span);
        let span = Span { end: span.start, ..span };
        self.check_budget(span)?;
        self.check_depth(&pending.exprs)?;
        self.settle_strings(pending.strings, &pending.exprs)?;
        for (local, ty) in pending.locals {
            self.checker.program.locals[local].ty = self.settle(ty, span)?;
        }
        for &(id, ty) in &pending.exprs {
            self.checker.program.exprs[id].ty = self.settle(ty, span)?;
            if let Err(error) = self.settle_primitive(id) {
                self.checker.report(error);
            }
        }
        for NumberPattern { pattern, value, ty, span } in pending.numbers {
            let ty = self.settle(ty, span)?;
            let number = number_type(&self.checker.program, ty);
            self.checker.program.patterns[pattern] =
                Pattern::Number(number, fit(value, number, span)?);
        }
        // Backwards, so that a minus sign is met before its literal.
        let mut signed = None;
        for &(id, _) in pending.exprs.iter().rev() {
            if signed != Some(id) {
                signed = signed_digits(&self.checker.program, id);
                self.checker.attempt(|checker| settle_literal(&mut checker.program, id));
            }
        }
        for (generic, ty, span) in pending.instances {
            let variable = match generic {
                Generic::OfDef(def, variable) => (Owner::Def(def), variable),
                Generic::OfLet(variable) => (self.owner, self.settle(variable, span)?),
            };
            let chosen = (self.owner, self.settle(ty, span)?);
            self.checker.equality.instantiate(variable, chosen, span);
        }
        for (alternatives, span) in pending.matches {
            self.check_coverage(span, |patterns, steps| {
                coverage::check_match(patterns, &alternatives, span, steps)
            })?;
            let checker = &mut *self.checker;
            if checker.gets_warnings(checker.module) && checker.usage.noted.len() <= WARNINGS {
                let warnings = coverage::unreachable_arms(
                    Patterns::of(&checker.program, &checker.choices),
                    &alternatives,
                );
                checker.usage.noted.extend(warnings);
            }
        }
        for (pattern, span) in pending.irrefutable {
            self.check_coverage(span, |patterns, steps| {
                coverage::check_binding(patterns, pattern, span, steps)
            })?;
        }
        for (pattern, span) in pending.refutable {
            if self.checker.gets_warnings(self.checker.module)
                && self.covers_all(&[pattern], span)?
            {
                self.checker.usage.noted.push(coverage::unreachable_else(span));
            }
        }
        pending.last_runs.into_iter().try_for_each(|run| self.complete_run(run))?;
        self.checker.warn_of_dropped(&pending.dropped);
        self.checker.warn_of_cut_literals(&pending.exprs);
        Ok(root)
    }

    /// A `match` of the core covers every value, so this one gets an arm for those that earlier arms
    /// have taken.
    fn complete_run(&mut self, run: ExprId) -> Result<()> {
        let Expr { kind: ExprKind::Match { subject, mut arms }, ty, span } =
            self.checker.program.exprs[run].clone()
        else {
            unreachable!("a run of arms is a `match`")
        };
        let patterns: Vec<_> = arms.iter().flat_map(|arm| &arm.patterns).copied().collect();
        if !self.covers_all(&patterns, span)? {
            let patterns = vec![self.emit_pattern(Pattern::Wildcard)];
            let exprs = &mut self.checker.program.exprs;
            let body = exprs.push(Expr { kind: ExprKind::Fault(FaultKind::Error), ty, span });
            arms.push(Arm { patterns, body });
            exprs[run].kind = ExprKind::Match { subject, arms };
        }
        Ok(())
    }

    fn covers_all(&mut self, patterns: &[PatternId], span: Span) -> Result<bool> {
        self.check_budget(span)?;
        let checker = &mut *self.checker;
        let written = Patterns::of(&checker.program, &checker.choices);
        Ok(coverage::covers_all(written, patterns, span, &mut checker.budget.steps))
    }

    fn check_coverage(
        &mut self,
        span: Span,
        check: impl FnOnce(Patterns, &mut usize) -> Result<()>,
    ) -> Result<()> {
        self.check_budget(span)?;
        self.checker.attempt(|checker| {
            check(Patterns::of(&checker.program, &checker.choices), &mut checker.budget.steps)
        });
        Ok(())
    }

    fn settle(&mut self, ty: Ty, span: Span) -> Result<TypeId> {
        let settled = self.solver.settle(ty, &mut |ty| self.checker.intern(ty));
        self.check_budget(span).map(|()| settled)
    }

    /// Fills in what a primitive takes from the types of its first operand and its result.
    fn settle_primitive(&mut self, id: ExprId) -> Result<()> {
        let program = &mut self.checker.program;
        let ExprKind::Primitive(mut primitive, ref operands) = program.exprs[id].kind else {
            return Ok(());
        };
        let (result, span) = (program.exprs[id].ty, program.exprs[id].span);
        let operand = operands.first().map_or(result, |&first| program.exprs[first].ty);
        match &mut primitive {
            Primitive::Arithmetic(_, number)
            | Primitive::Order(_, number)
            | Primitive::Negate(number)
            | Primitive::Complement(number)
            | Primitive::Convert { from: number, .. } => *number = number_type(program, operand),
            Primitive::Equal => self.checker.equality.compare((self.owner, operand), span),
            Primitive::Map(operation) => map::settle(program, operation, operand, span)?,
            Primitive::System(operation) => {
                kernel::settle(program, operation, [operand, result], span)?
            }
            _ => {}
        }
        text::settle_size(program, &mut primitive, [operand, result], span)?;
        if let ExprKind::Primitive(unsettled, _) = &mut program.exprs[id].kind {
            *unsettled = primitive;
        }
        Ok(())
    }
}

/// At `int` a minus sign is part of its literal, or the least `int` could not be written. This is
/// the digits' own expression, which then leaves the tree.
fn signed_digits(program: &Program, id: ExprId) -> Option<ExprId> {
    match &program.exprs[id].kind {
        ExprKind::Primitive(Primitive::Negate(NumberType::Int), operands) => {
            Some(operands[0]).filter(|&it| matches!(program.exprs[it].kind, ExprKind::Number(..)))
        }
        _ => None,
    }
}

/// Checks that a literal fits.
fn settle_literal(program: &mut Program, id: ExprId) -> Result<()> {
    let (digits, sign) = signed_digits(program, id).map_or((id, 1), |digits| (digits, -1));
    let ExprKind::Number(_, magnitude) = program.exprs[digits].kind else { return Ok(()) };
    let expr = &program.exprs[id];
    let number = number_type(program, expr.ty);
    let value = fit(sign * i128::from(magnitude), number, expr.span)?;
    program.exprs[id].kind = ExprKind::Number(number, value);
    Ok(())
}

fn number_type(program: &Program, ty: TypeId) -> NumberType {
    match program.types[ty] {
        Type::Number(number) => number,
        _ => unreachable!("an unknown number can only become a number"),
    }
}

/// The value as the core holds it.
fn fit(value: i128, number: NumberType, span: Span) -> Result<u64> {
    let (least, most) = match number {
        NumberType::Int => (i128::from(i64::MIN), i128::from(i64::MAX)),
        _ => (0, (1 << number.bits()) - 1),
    };
    if (least..=most).contains(&value) {
        return Ok(value as u64);
    }
    let name = number.name();
    Err(Diagnostic::new(format!("{value} does not fit in `{name}`"))
        .label(span, format!("its context gives this the type `{name}`"))
        .hint(format!("`{name}` holds {least} to {most}")))
}
