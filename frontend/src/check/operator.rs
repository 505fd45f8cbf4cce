//! Checks operators and conversions.

use super::body::{Body, Typed};
use super::solver::{Class, Head, Ty};
use crate::core::{Arithmetic, ExprKind, NumberType, Primitive};
use crate::spelling::suggesting;
use crate::syntax::ast::{self, Expr, Infix, Name, Prefix};
use crate::tree::Noted;
use crate::{Diagnostic, Result, Span, builtin, habit};

/// Stands in a primitive until its operand's type is known.
pub(super) const UNSETTLED: NumberType = NumberType::Nat;

impl<'a> Body<'_, 'a> {
    pub(super) fn prefix(
        &mut self,
        operator: Prefix,
        operand: &'a Expr,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let (primitive, ty) = match operator {
            Prefix::Negate => (Primitive::Negate(UNSETTLED), self.solver.unknown(Class::Negated)),
            Prefix::Complement => {
                (Primitive::Complement(UNSETTLED), self.solver.unknown(Class::Word))
            }
            Prefix::Not => (Primitive::Not, self.solver.simple(Head::Bool)),
            Prefix::Assert => (Primitive::Assert, self.solver.simple(Head::Bool)),
        };
        let operand = self.check(operand, ty)?;
        let result = if operator == Prefix::Assert { self.solver.simple(Head::Tuple) } else { ty };
        self.conclude(ExprKind::Primitive(primitive, vec![operand.id]), result, expected, span)
    }

    pub(super) fn infix(
        &mut self,
        operator: Infix,
        left: &'a Expr,
        right: &'a Expr,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let errors = self.checker.errors.len();
        let checked = match operator {
            Infix::Pipe => return self.pipe(left, right, expected, span),
            Infix::Cons => self.cons(left, right, span),
            Infix::And | Infix::Or => self.logical(operator, left, right, span),
            Infix::Equal => self.binary(Primitive::Equal, left, right, span),
            Infix::NotEqual => self.binary(Primitive::Equal, left, right, span).map(|equal| {
                self.emit(ExprKind::Primitive(Primitive::Not, vec![equal.id]), equal.ty, span)
            }),
            Infix::Order(order) => {
                self.binary(Primitive::Order(order, UNSETTLED), left, right, span)
            }
            Infix::Arithmetic(operator) => {
                self.binary(Primitive::Arithmetic(operator, UNSETTLED), left, right, span)
            }
        };
        if let ast::ExprKind::Prefix(Prefix::Assert, _) = left.kind
            && let Some(error) = self.checker.errors.get_mut(errors)
        {
            let hint = "`assert` binds tighter than any operator: write `assert (a == b)`";
            error.hint = Some(hint.into());
        }
        let checked = checked?;
        self.expect(checked.ty, expected, span)?;
        Ok(checked)
    }

    fn binary(
        &mut self,
        primitive: Primitive,
        left: &'a Expr,
        right: &'a Expr,
        span: Span,
    ) -> Result<Typed> {
        use Arithmetic::{And, Or, ShiftLeft, ShiftRight, Xor};
        let ty = self.solver.unknown(match primitive {
            Primitive::Equal => Class::Any,
            Primitive::Arithmetic(And | Or | Xor | ShiftLeft | ShiftRight, _) => Class::Word,
            _ => Class::Number,
        });
        let operands = vec![self.check(left, ty)?.id, self.check(right, ty)?.id];
        let result = match primitive {
            Primitive::Arithmetic(..) => ty,
            _ => self.solver.simple(Head::Bool),
        };
        Ok(self.emit(ExprKind::Primitive(primitive, operands), result, span))
    }

    fn logical(
        &mut self,
        operator: Infix,
        left: &'a Expr,
        right: &'a Expr,
        span: Span,
    ) -> Result<Typed> {
        let boolean = self.solver.simple(Head::Bool);
        let condition = self.check(left, boolean)?.id;
        let right = self.check(right, boolean)?.id;
        let decided = self.emit(ExprKind::Bool(operator == Infix::Or), boolean, span).id;
        let (then, otherwise) =
            if operator == Infix::Or { (decided, right) } else { (right, decided) };
        Ok(self.emit(ExprKind::If { condition, then, otherwise }, boolean, span))
    }

    fn cons(&mut self, head: &'a Expr, tail: &'a Expr, span: Span) -> Result<Typed> {
        if let ast::ExprKind::Name(path) = &head.kind
            && path.is_capitalised()
            && head.span.end + 2 == tail.span.start
            && self.checker.find_value(path).is_none()
        {
            return Err(Diagnostic::new("`::` puts an item before a list")
                .label(head.span, "this is not a value")
                .hint(
                    "a module's names follow a dot, as in `List.length`; constructors stand alone",
                ));
        }
        let list = self.list();
        let fields = vec![self.check(head, list.element)?.id, self.check(tail, list.ty)?.id];
        Ok(self.emit(ExprKind::Construct(list.cons, fields), list.ty, span))
    }

    fn pipe(&mut self, left: &'a Expr, right: &'a Expr, expected: Ty, span: Span) -> Result<Typed> {
        let mut steps = Vec::new();
        let piped = self.infer(left)?;
        let piped = Some(self.evaluate_now(piped, &mut steps));
        let call = match &right.kind {
            ast::ExprKind::Apply(function, arguments) => {
                self.apply(function, arguments, piped, expected, right.span)?
            }
            _ => self.apply(right, &[], piped, expected, right.span)?,
        };
        self.note(right.span, Noted::Expression, Some(expected));
        let whole = self.after(steps, call);
        self.checker.program.exprs[whole.id].span = span;
        Ok(whole)
    }

    pub(super) fn convert(
        &mut self,
        operand: &'a Expr,
        target: &Name,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let to = builtin::number_type(&target.text).ok_or_else(|| {
            let numbers = NumberType::ALL.map(NumberType::name);
            let all = "the number types are nat, int, u8, u16, u32 and u64";
            let hint = habit::type_name(&target.text).map(String::from);
            Diagnostic::new(format!("`as` cannot convert to `{}`", target.text))
                .label(target.span, "not a number type")
                .hint(hint.unwrap_or_else(|| suggesting(&target.text, numbers, all)))
        })?;
        let from = self.solver.unknown(Class::Number);
        let operand = self.check(operand, from)?;
        let kind =
            ExprKind::Primitive(Primitive::Convert { from: UNSETTLED, to }, vec![operand.id]);
        let result = self.solver.simple(Head::Number(to));
        self.note_number_type(target, result);
        self.conclude(kind, result, expected, span)
    }
}
