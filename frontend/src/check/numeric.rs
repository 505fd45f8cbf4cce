//! Writes out `min`, `max` and the rotations in operators, which every later pass understands.

use super::body::{Binding, Body, Typed};
use super::operator::UNSETTLED;
use super::solver::{Class, Head, Ty};
use crate::Span;
use crate::builtin::Numeric;
use crate::core::Arithmetic::{self, Or, ShiftLeft, ShiftRight};
use crate::core::{ExprId, ExprKind, Order, Primitive};

impl Body<'_, '_> {
    /// That of both operands and of the result.
    pub(super) fn numeric_type(&mut self, function: Numeric) -> Ty {
        self.solver.unknown(if function.is_for_words() { Class::Word } else { Class::Number })
    }

    pub(super) fn numeric(
        &mut self,
        function: Numeric,
        operands: &[ExprId],
        ty: Ty,
        span: Span,
    ) -> Typed {
        let mut steps = Vec::new();
        let kept = [0, 1].map(|at| self.keep(Typed { id: operands[at], ty }, &mut steps));
        let kind = match function {
            Numeric::Min => self.first_if(Order::LessOrEqual, kept, span),
            Numeric::Max => self.first_if(Order::GreaterOrEqual, kept, span),
            Numeric::RotateLeft => self.rotation([ShiftLeft, ShiftRight], kept, span),
            Numeric::RotateRight => self.rotation([ShiftRight, ShiftLeft], kept, span),
        };
        let value = self.emit(kind, ty, span);
        let whole = self.after(steps, value);
        self.checker.program.exprs[whole.id].span = span;
        whole
    }

    pub(super) fn ordered(&mut self, order: Order, operands: [Typed; 2], span: Span) -> Typed {
        let boolean = self.solver.simple(Head::Bool);
        let operands = operands.map(|operand| operand.id).into();
        self.emit(ExprKind::Primitive(Primitive::Order(order, UNSETTLED), operands), boolean, span)
    }

    fn first_if(&mut self, order: Order, operands: [Binding; 2], span: Span) -> ExprKind {
        let compared = operands.map(|operand| self.read(operand, span));
        let condition = self.ordered(order, compared, span).id;
        let [then, otherwise] = operands.map(|operand| self.read(operand, span).id);
        ExprKind::If { condition, then, otherwise }
    }

    /// A shift takes its count modulo the width, so `-n` is the rest of the way round, also for 0.
    fn rotation(
        &mut self,
        shifts: [Arithmetic; 2],
        [word, count]: [Binding; 2],
        span: Span,
    ) -> ExprKind {
        let operation = |operator, operands: [ExprId; 2]| {
            ExprKind::Primitive(Primitive::Arithmetic(operator, UNSETTLED), operands.into())
        };
        let [there, back] = [(); 2].map(|()| self.read(count, span).id);
        let back = ExprKind::Primitive(Primitive::Negate(UNSETTLED), vec![back]);
        let back = self.emit(back, count.ty, span).id;
        let halves = [(shifts[0], there), (shifts[1], back)].map(|(shift, count)| {
            let shifted = operation(shift, [self.read(word, span).id, count]);
            self.emit(shifted, word.ty, span).id
        });
        operation(Or, halves)
    }
}
