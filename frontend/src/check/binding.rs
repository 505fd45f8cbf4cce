//! Checks the forms that bind names: functions, `let` and `let rec`.

use super::body::{Binding, Body, LetRec, NewVariables, Typed, WaitingLet, WaitingLetKind};
use super::matching::ArmHead;
use super::pattern::{Bound, variables};
use super::solver::Ty;
use super::termination::{self, WrittenContract};
use crate::core::{Contract, ExprKind, Member, Pattern, PatternId};
use crate::syntax::ast::{self, AttributeKind, Infix, PatternKind, Statement};
use crate::{Diagnostic, Result, Span};

impl<'a> Body<'_, 'a> {
    pub(super) fn lambda(&mut self, parameter: Binding, body: Typed, span: Span) -> Typed {
        let ty = self.solver.function(parameter.ty, body.ty);
        self.emit(ExprKind::Lambda(parameter.local, body.id), ty, span)
    }

    /// One lambda for each parameter; with none, just the body.
    pub(super) fn function(
        &mut self,
        parameters: &'a [ast::Pattern],
        result: Option<&ast::Type>,
        body: &'a ast::Expr,
        expected: Ty,
        span: Span,
        contract: Option<WrittenContract<'a>>,
    ) -> Result<Typed> {
        let mark = self.locals.mark();
        let mut rest = expected;
        let mut lambdas = Vec::new();
        for parameter in parameters {
            let room = self.as_function(rest).ok_or_else(|| {
                Diagnostic::new("mismatched types")
                    .label(span, format!("expected {}, found a function", self.describe(rest)))
                    .label(parameter.span, "the expected type has no room for this parameter")
                    .hint("remove the parameter, or change the signature")
            });
            let (ty, result) =
                self.tolerate(room)?.unwrap_or_else(|| (self.unknown(), self.unknown()));
            lambdas.push(self.parameter(parameter, ty, body.span)?);
            rest = result;
        }
        if let Some(written) = result {
            let ty = self.annotation(written, NewVariables::Inferred)?;
            let agrees = self.expect(ty, rest, written.span);
            if self.tolerate(agrees)?.is_none() {
                rest = self.unknown();
            }
        }
        let mut value = self.check(body, rest)?;
        // Patterns are taken apart after the last parameter, so that the lambdas form one run.
        let unpacking: Vec<_> = lambdas.iter_mut().filter_map(|(_, step)| step.take()).collect();
        let measure = contract.and_then(|contract| contract.measure);
        let measure = measure.map(|written| self.measure(written, unpacking.clone())).transpose();
        let measure = self.tolerate(measure)?.flatten();
        self.locals.forget_since(mark);
        value = self.after(unpacking, value);
        for (parameter, _) in lambdas.into_iter().rev() {
            value = self.lambda(parameter, value, span);
        }
        if let Some(WrittenContract { name, span, .. }) = contract {
            let contract = Contract { name: name.to_owned(), span, measure };
            self.checker.program.contracts.insert(value.id, contract);
        }
        Ok(value)
    }

    /// The variable that a lambda binds, and the step that takes it apart if it needs one.
    fn parameter(
        &mut self,
        written: &'a ast::Pattern,
        ty: Ty,
        body: Span,
    ) -> Result<(Binding, Option<WaitingLet>)> {
        let (pattern, bound) = self.irrefutable(written, ty)?;
        let kind = self.unpacking(pattern, &bound, ty, None);
        self.bring_into_scope(bound, Some(Span { start: written.span.end, ..body }));
        Ok(match self.checker.program.patterns[pattern] {
            Pattern::Bind(local) => (Binding { local, ty }, None),
            Pattern::Wildcard => (self.new_local("unused", ty), None),
            _ => {
                let whole = self.new_local("argument", ty);
                let value = self.read(whole, written.span).id;
                (whole, Some(WaitingLet { kind, value, span: written.span }))
            }
        })
    }

    /// How a `let` takes apart its value, which has the type `subject`.
    fn unpacking(
        &self,
        pattern: PatternId,
        bound: &Bound,
        subject: Ty,
        otherwise: Option<Typed>,
    ) -> WaitingLetKind {
        let head = ArmHead { patterns: vec![pattern], bound: variables(bound), guard: None };
        match otherwise.is_none() && self.is_plain(&head) {
            true => WaitingLetKind::Let(pattern),
            false => WaitingLetKind::Match { head, subject, otherwise },
        }
    }

    pub(super) fn block(
        &mut self,
        statements: &'a [Statement],
        last: &'a ast::Expr,
        expected: Ty,
    ) -> Result<Typed> {
        let mark = self.locals.mark();
        let mut steps = Vec::with_capacity(statements.len());
        for statement in statements {
            steps.push(match statement {
                Statement::Let(binding) => self.binding(binding, last.span, expected)?,
                Statement::Discard(expr) => {
                    let value = self.infer(expr)?;
                    self.pending.dropped.values.push((value.id, expr.span));
                    self.discard(value)
                }
            });
        }
        let last = self.check(last, expected)?;
        self.locals.forget_since(mark);
        Ok(self.after(steps, last))
    }

    /// `last` is the expression that ends the block, and `expected` its type.
    fn binding(&mut self, binding: &'a ast::Let, last: Span, expected: Ty) -> Result<WaitingLet> {
        let ast::Let { attributes, pattern, parameters, result, value, otherwise, span, .. } =
            binding;
        self.checker.note_attributes(attributes, parameters);
        let descent = self.tolerate(termination::descent(attributes, parameters))?.flatten();
        let fuel = termination::at_most_one(attributes, |kind| match *kind {
            AttributeKind::Fuel(fuel) => Some(fuel),
            _ => None,
        });
        let fuel = self.tolerate(fuel)?.flatten();
        let contract = match &pattern.kind {
            PatternKind::Bind(name) => {
                self.tolerate(termination::contract(&name.text, attributes))?.flatten()
            }
            _ => None,
        };
        let variables = self.type_variables.mark();
        let becomes_match = otherwise.is_some() || pattern.has_choice();
        let polymorphic = !becomes_match && (!parameters.is_empty() || is_value(value));
        if polymorphic {
            self.solver.open_let();
            for ty in parameters.iter().filter_map(ast::Pattern::annotation).chain(result) {
                self.annotation(ty, NewVariables::Rigid)?;
            }
        }
        let ty = self.unknown();
        let (id, bound) = match otherwise {
            Some(_) => self.lone_pattern(pattern, ty)?,
            None => self.irrefutable(pattern, ty)?,
        };
        let recursive = match self.checker.program.patterns[id] {
            Pattern::Bind(local) if binding.recursive => Some(local),
            _ => None,
        };
        if let Some(local) = recursive {
            self.let_recs.insert(local, LetRec { group: None, open: true });
            self.bring_into_scope(bound.clone(), Some(pattern.span.to(value.span)));
        }
        let (whole, failures) = (pattern.span.to(value.span), self.checker.failures);
        let value = self.function(parameters, result.as_ref(), value, ty, whole, contract)?.id;
        if polymorphic {
            self.solver.close_let(ty);
        }
        self.type_variables.forget_since(variables);
        self.pending.refutable.extend(otherwise.as_ref().map(|written| (id, written.span)));
        let otherwise =
            otherwise.as_ref().map(|written| self.check(written, expected)).transpose()?;
        let kind = self.unpacking(id, &bound, ty, otherwise);
        // If a repair has put in all that follows the value, a cursor there is still in the value.
        let scope = (last.end > whole.end).then_some(Span { start: span.end, ..last });
        self.bring_into_scope(bound, scope);

        let closed = recursive.and_then(|local| {
            let rec = self.let_recs.get_mut(&local)?;
            rec.open = false;
            Some((local, rec.group?))
        });
        let (Some((local, group)), PatternKind::Bind(ast::Name { text: name, .. })) =
            (closed, &pattern.kind)
        else {
            return Ok(WaitingLet { kind, value, span: *span });
        };
        if !matches!(self.checker.program.exprs[value].kind, ExprKind::Lambda(..))
            && self.checker.failures == failures
        {
            let error = Diagnostic::new(format!("`{name}` mentions itself, but is not a function"))
                .label(pattern.span, "this has no parameter")
                .hint(format!("give `{name}` a parameter, or remove `rec`"));
            self.tolerate::<()>(Err(error))?;
        }
        let filled = &mut self.checker.program.groups[group];
        filled.members.push(Member {
            name: name.clone(),
            span: pattern.span,
            body: value,
            descent,
        });
        filled.fuel = fuel.map(|(fuel, _)| fuel);
        Ok(WaitingLet { kind: WaitingLetKind::LetRec(local, group), value, span: *span })
    }
}

/// The value restriction: only a `let` of one of these is polymorphic.
fn is_value(expr: &ast::Expr) -> bool {
    use ast::ExprKind::*;
    match &expr.kind {
        Literal(_) | Name(_) | Fueled(..) | Suc | Lambda(..) => true,
        Parenthesised(inner) | Annotated(inner, _) => is_value(inner),
        Tuple(items) | List(items) => items.iter().all(is_value),
        Record(_, fields) => fields.iter().all(|(_, value)| is_value(value)),
        Infix(self::Infix::Cons, head, tail) => is_value(head) && is_value(tail),
        Apply(function, arguments) => {
            matches!(&function.kind, Name(path) if path.is_capitalised())
                && arguments.iter().all(is_value)
        }
        _ => false,
    }
}
