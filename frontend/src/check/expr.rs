//! Checks an expression against the type that its place expects.

use super::body::{Body, NewVariables, Typed};
use super::coverage::Alternative;
use super::names::Meaning;
use super::recovery::follow_on;
use super::solver::{Class, Head, Ty};
use crate::core::{ExprKind, FaultKind, GlobalKind, NumberType};
use crate::syntax::BAR_HINT;
use crate::syntax::ast::{self, ExprKind as Written, Literal, Path};
use crate::{Diagnostic, Result, Span};

impl<'a> Body<'_, 'a> {
    pub(super) fn infer(&mut self, expr: &'a ast::Expr) -> Result<Typed> {
        let ty = self.unknown();
        self.check(expr, ty)
    }

    pub(super) fn check_form(&mut self, expr: &'a ast::Expr, expected: Ty) -> Result<Typed> {
        let span = expr.span;
        match &expr.kind {
            Written::Literal(literal) => self.literal(literal, expected, span),
            Written::Name(_) | Written::Fueled(..) | Written::Suc => {
                self.apply(expr, &[], None, expected, span)
            }
            Written::Apply(function, arguments) => {
                self.apply(function, arguments, None, expected, span)
            }
            Written::Error => Ok(self.emit(ExprKind::Fault(FaultKind::Error), expected, span)),
            Written::Parenthesised(inner) => self.check(inner, expected),
            Written::Annotated(inner, ty) => self.annotated(inner, ty, expected, span),
            Written::Tuple(items) => self.tuple(items, expected, span),
            Written::List(items) => self.list_literal(items, expected, span),
            Written::Record(path, fields) => self.record(path.as_ref(), fields, expected, span),
            Written::Update(record, fields) => self.update(record, fields, expected, span),
            Written::Field(record, field) => self.field(record, field, expected, span),
            Written::Prefix(operator, operand) => self.prefix(*operator, operand, expected, span),
            Written::Infix(operator, left, right) => {
                self.infix(*operator, left, right, expected, span)
            }
            Written::Convert(operand, target) => self.convert(operand, target, expected, span),
            Written::Assign(target, value) => self.assign(target, value, expected, span),
            Written::Lambda(parameters, body) => {
                self.function(parameters, None, body, expected, span, None)
            }
            Written::If(condition, then, otherwise) => {
                self.conditional(condition, then, otherwise.as_deref(), expected, span)
            }
            Written::Match(subject, arms) => self.matching(subject, arms, expected, span),
            Written::Block(statements, last) => self.block(statements, last, expected),
        }
    }

    /// Adds an expression whose type is `found`, which must be the expected one.
    pub(super) fn conclude(
        &mut self,
        kind: ExprKind,
        found: Ty,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        self.expect(found, expected, span)?;
        Ok(self.emit(kind, found, span))
    }

    pub(super) fn literal_type(&mut self, literal: &Literal, span: Span) -> Ty {
        match literal {
            Literal::Number(_) => self.solver.unknown(Class::Number),
            Literal::Zero => self.solver.simple(Head::Number(NumberType::Nat)),
            Literal::Character(_) => self.solver.simple(Head::Number(NumberType::U8)),
            Literal::Text(bytes) => self.literal_string(bytes, span),
            Literal::Bool(_) => self.solver.simple(Head::Bool),
        }
    }

    fn literal(&mut self, literal: &Literal, expected: Ty, span: Span) -> Result<Typed> {
        let kind = match literal {
            Literal::Number(value) => ExprKind::Number(NumberType::Nat, *value),
            Literal::Zero => ExprKind::Number(NumberType::Nat, 0),
            Literal::Character(byte) => ExprKind::Number(NumberType::U8, u64::from(*byte)),
            Literal::Text(bytes) => ExprKind::Text(bytes.clone()),
            Literal::Bool(value) => ExprKind::Bool(*value),
        };
        let found = self.literal_type(literal, span);
        self.conclude(kind, found, expected, span)
    }

    fn annotated(
        &mut self,
        inner: &'a ast::Expr,
        ty: &ast::Type,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let ty = self.annotation(ty, NewVariables::Inferred)?;
        let inner = self.check(inner, ty)?;
        self.expect(ty, expected, span)?;
        Ok(inner)
    }

    /// The types of the items of a tuple that must have the expected type.
    pub(super) fn tuple_items(&mut self, count: usize, ty: Ty, span: Span) -> Result<Vec<Ty>> {
        let items: Vec<_> = (0..count).map(|_| self.unknown()).collect();
        let found = self.solver.known(Head::Tuple, items.clone());
        self.expect(found, ty, span)?;
        Ok(items)
    }

    fn tuple(&mut self, items: &'a [ast::Expr], expected: Ty, span: Span) -> Result<Typed> {
        let types = self.tuple_items(items.len(), expected, span)?;
        let items = items.iter().zip(types).map(|(item, ty)| Ok(self.check(item, ty)?.id));
        let kind = ExprKind::Tuple(items.collect::<Result<_>>()?);
        Ok(self.emit(kind, expected, span))
    }

    fn list_literal(&mut self, items: &'a [ast::Expr], expected: Ty, span: Span) -> Result<Typed> {
        let list = self.list();
        self.expect(list.ty, expected, span)?;
        self.pending.dropped.note_list(items);
        let items = items.iter().map(|item| self.check(item, list.element));
        let items = items.collect::<Result<Vec<_>>>()?;
        let nil = self.emit(ExprKind::Construct(list.nil, Vec::new()), list.ty, span);
        Ok(items.into_iter().rev().fold(nil, |tail, head| {
            self.emit(ExprKind::Construct(list.cons, vec![head.id, tail.id]), list.ty, span)
        }))
    }

    fn assign(
        &mut self,
        target: &'a Path,
        value: &'a ast::Expr,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let refuse = |what: &str, hint: &str| {
            Err(Diagnostic::new(format!("`{target}` cannot be assigned"))
                .label(target.span(), format!("this is {what}"))
                .hint(hint))
        };
        if self.find_local(target).is_some() {
            return refuse("a local name", "only a `var` changes; bind the name again with `let`");
        }
        let id = match self.resolve(target)? {
            Meaning::Broken => return Err(follow_on()),
            Meaning::Global(id) => id,
            Meaning::Map(_) => {
                return refuse("a map", "change an entry with `Map.set map key value`");
            }
            _ => return refuse("not a `var`", "declare a global with `var name : u64 = 0`"),
        };
        let global = &self.checker.program.globals[id];
        if global.kind == GlobalKind::Param {
            return refuse("a `param`", "only the loader sets a `param`; make it a `var`");
        }
        let ty = self.import(global.ty, NewVariables::Rigid);
        self.note_value(target, Some(ty));
        let value = self.check(value, ty)?;
        let unit = self.solver.simple(Head::Tuple);
        self.conclude(ExprKind::Write(id, value.id), unit, expected, span)
    }

    fn conditional(
        &mut self,
        condition: &'a ast::Expr,
        then: &'a ast::Expr,
        otherwise: Option<&'a ast::Expr>,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let boolean = self.solver.simple(Head::Bool);
        let condition = self.check(condition, boolean)?.id;
        let then = self.check(then, expected)?.id;
        let otherwise = match otherwise {
            Some(written) => self.check(written, expected)?.id,
            None => self.missing_else(expected, span)?.id,
        };
        Ok(self.emit(ExprKind::If { condition, then, otherwise }, expected, span))
    }

    fn missing_else(&mut self, expected: Ty, span: Span) -> Result<Typed> {
        let unit = self.solver.simple(Head::Tuple);
        self.conclude(ExprKind::Tuple(Vec::new()), unit, expected, span).map_err(|_| {
            Diagnostic::new("this `if` has no `else`")
                .label(
                    span,
                    format!("expected {} where the condition is false", self.describe(expected)),
                )
                .hint("without an `else`, an `if` gives `()`; and a branch ends at `;`")
        })
    }

    fn matching(
        &mut self,
        subject: &'a ast::Expr,
        written: &'a [ast::Arm],
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let heading = Span { end: subject.span.end, ..span };
        let subject = self.infer(subject)?;
        let (mut arms, mut alternatives) = (Vec::new(), Vec::new());
        // If the subject is what is wrong, every arm disagrees with it.
        let mut has_bad_pattern = false;
        for arm in written {
            let mark = self.locals.mark();
            let (head, error) = self.arm_head(arm, subject.ty)?;
            if let Some(error) = error.filter(|_| !std::mem::replace(&mut has_bad_pattern, true)) {
                // `| 0 -> a | b | _ -> c` parses, with `b | _` as the second arm's alternatives.
                let named = matches!(arm.patterns[0].kind, ast::PatternKind::Bind(_));
                let stray_bar = named && arm.patterns.len() > 1 && !arms.is_empty();
                self.tolerate::<()>(Err(if stray_bar { error.hint(BAR_HINT) } else { error }))?;
            }
            let body = self.check(&arm.body, expected)?;
            for (&pattern, written) in head.patterns.iter().zip(&arm.patterns) {
                alternatives.push(Alternative {
                    pattern,
                    span: written.span,
                    is_guarded: arm.guard.is_some(),
                });
            }
            arms.push((head, Typed { ty: expected, ..body }));
            self.locals.forget_since(mark);
        }
        self.pending.matches.push((alternatives, heading));
        Ok(self.first_match(subject, arms, None, span))
    }
}
