//! Makes the operations on maps real calls, once a program has very many of them.
//!
//! Each is dozens of instructions. The kernel also expands each look-up in place, and moves the whole
//! program to make room, so the time to load grows with their number times the program's size.

use super::outline::Callee;
use super::shape::Shape;
use super::{MAX_CALL_DEPTH, Scheduler};
use crate::specialise::Halt;
use crate::specialise::evaluate::MapOperation;
use crate::specialise::residual::Arrival;
use crate::specialise::value::Partial;
use sysr_frontend::core::{MapOp, Primitive};

impl Scheduler<'_, '_> {
    pub(super) fn map_operation(&mut self, operation: MapOperation) -> Result<(), Halt> {
        let MapOperation { op, operands, continuation } = operation;
        self.built.map_operations += 1;
        if self.depth < MAX_CALL_DEPTH && self.plan.shares_map_operation(self.built.map_operations)
        {
            let all = self.evaluator.residual.values.tuple(&operands);
            let all = self.with_literals_stored(all);
            if let Some((shape, leaves)) = Shape::of_call(self.evaluator.residual.values, all)
                && let Some(outlined) = self.outlined(Callee::Map(op, shape))?
            {
                let result = self.call_outlined(&outlined, leaves)?;
                let arrival = result.map(|result| (self.builder().current, result));
                return self.evaluator.deliver(Vec::from_iter(arrival), continuation);
            }
        }
        let results = self.evaluator.operations().primitive(Primitive::Map(op), &operands)?;
        self.evaluator.deliver(results, continuation)
    }

    /// The body of the function for an operation, whose operands are a tuple.
    pub(super) fn perform(
        &mut self,
        op: MapOp,
        operands: Partial,
    ) -> Result<Option<Arrival>, Halt> {
        let operands = self.values().only_fields(operands).to_vec();
        let results = self.evaluator.operations().primitive(Primitive::Map(op), &operands)?;
        let result = (!results.is_empty()).then(|| self.evaluator.residual.merge(&results));
        self.evaluator.residual.spend(1)?;
        result.transpose()
    }
}
