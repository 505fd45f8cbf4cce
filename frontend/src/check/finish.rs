//! The work on a definition that waits until all of its types are known.

use super::body::Body;
use super::solver::{Ty, Unknowns};
use super::text::{self, Strings};
use super::{Owner, coverage, kernel, map};
use crate::core::{
    DefId, ExprId, ExprKind, LocalId, NumberType, Pattern, PatternId, Primitive, Program, Type,
    TypeId,
};
use crate::{Diagnostic, Result, Span, builtin};

#[derive(Default)]
pub(super) struct Pending {
    /// Each after its operands.
    pub exprs: Vec<(ExprId, Ty)>,
    pub locals: Vec<(LocalId, Ty)>,
    pub numbers: Vec<NumberPattern>,
    pub strings: Strings,
    /// The type that each use of a polymorphic name chose for each of its variables.
    pub instances: Vec<(Generic, Ty, Span)>,
    pub matches: Vec<(Vec<PatternId>, Span)>,
    pub irrefutable: Vec<(PatternId, Span)>,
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
    pub(super) fn finish(mut self, root: ExprId) -> Result<ExprId> {
        let pending = std::mem::take(&mut self.pending);
        self.settle_strings(pending.strings, &pending.exprs)?;
        for (local, ty) in pending.locals {
            self.checker.program.locals[local].ty = self.settle(ty);
        }
        for &(id, ty) in &pending.exprs {
            self.checker.program.exprs[id].ty = self.settle(ty);
            self.settle_primitive(id)?;
        }
        // Backwards, so that a minus sign is met before its literal.
        let mut signed = None;
        for &(id, _) in pending.exprs.iter().rev() {
            if signed != Some(id) {
                signed = settle_literal(&mut self.checker.program, id)?;
            }
        }
        for NumberPattern { pattern, value, ty, span } in pending.numbers {
            let ty = self.settle(ty);
            let number = number_type(&self.checker.program, ty);
            self.checker.program.patterns[pattern] =
                Pattern::Number(number, fit(value, number, span)?);
        }
        for (generic, ty, span) in pending.instances {
            let variable = match generic {
                Generic::OfDef(def, variable) => (Owner::Def(def), variable),
                Generic::OfLet(variable) => (self.owner, self.settle(variable)),
            };
            let chosen = (self.owner, self.settle(ty));
            self.checker.equality.instantiate(variable, chosen, span);
        }
        let program = &self.checker.program;
        for (patterns, span) in pending.matches {
            coverage::check_match(program, &patterns, span)?;
        }
        for (pattern, span) in pending.irrefutable {
            coverage::check_binding(program, pattern, span)?;
        }
        Ok(root)
    }

    fn settle(&mut self, ty: Ty) -> TypeId {
        self.solver.export(ty, Unknowns::Default, &mut |ty| self.checker.intern(ty))
    }

    /// Fills in what a primitive takes from the types of its first operand and its result.
    fn settle_primitive(&mut self, id: ExprId) -> Result<()> {
        let program = &mut self.checker.program;
        let ExprKind::Primitive(mut primitive, ref operands) = program.exprs[id].kind else {
            return Ok(());
        };
        let operand = program.exprs[operands[0]].ty;
        let (result, span) = (program.exprs[id].ty, program.exprs[id].span);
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
        if let Some(size) = builtin::result_size(&mut primitive) {
            *size = text::size_within(program, result);
        }
        if let ExprKind::Primitive(unsettled, _) = &mut program.exprs[id].kind {
            *unsettled = primitive;
        }
        Ok(())
    }
}

/// Checks that a literal fits. At `int` a minus sign is part of it, or the least `int` could not be
/// written; then the digits' own expression, which is no longer in the tree, is returned.
fn settle_literal(program: &mut Program, id: ExprId) -> Result<Option<ExprId>> {
    let expr = &program.exprs[id];
    let (value, digits) = match &expr.kind {
        ExprKind::Number(_, value) => (i128::from(*value), None),
        ExprKind::Primitive(Primitive::Negate(NumberType::Int), operands) => {
            let ExprKind::Number(_, value) = program.exprs[operands[0]].kind else {
                return Ok(None);
            };
            (-i128::from(value), Some(operands[0]))
        }
        _ => return Ok(None),
    };
    let number = number_type(program, expr.ty);
    program.exprs[id].kind = ExprKind::Number(number, fit(value, number, expr.span)?);
    Ok(digits)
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
