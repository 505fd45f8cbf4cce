//! Computes a constant definition once, with nothing shared, so that it leaves no code.

use super::Scheduler;
use crate::graph::Function;
use crate::sharing::{Plan, WORK_LIMIT};
use crate::specialise::meter::Meter;
use crate::specialise::operations::Reservations;
use crate::specialise::value::Partial;
use sysr_analysis::each_reachable;
use sysr_frontend::core::{ExprId, ExprKind, Program, Type, TypeId};

/// The work that a constant may take. Past it, the definition is compiled like any other.
const BUDGET: u64 = WORK_LIMIT / 4;
/// A table is worth more, since it could not be built at run time.
const TABLE_BUDGET: u64 = 16 * WORK_LIMIT;

impl Scheduler<'_, '_> {
    /// The value of a call, if it is of a definition that has no parameter, no effect and no fault.
    pub(super) fn constant(&mut self, call: Partial) -> Option<Partial> {
        let (_, code) = self.values().open_call(call);
        let facts = self.functions.function(code.function);
        if !facts.parameters.is_empty() || !facts.captured.is_empty() || code.level.is_some() {
            return None;
        }
        if let Some(&known) = self.built.constants.get(&code.function) {
            return known;
        }
        let value = is_candidate(self.program, facts.body).then(|| self.compute(call, facts.body));
        *self.built.constants.entry(code.function).or_insert(value.flatten())
    }

    fn compute(&mut self, call: Partial, body: ExprId) -> Option<Partial> {
        let expr = &self.program.exprs[body];
        let budget = if holds_vector(self.program, expr.ty) { TABLE_BUDGET } else { BUDGET };
        let (mut meter, plan) = (Meter::new(budget, &|_, _, _| None), &Plan::default());
        let mut reservations = Reservations::for_constant();
        let evaluator = self.evaluator.for_constant(expr.span, &mut meter, &mut reservations);
        let mut apart = Scheduler::new(evaluator, self.program, self.functions, plan, self.built);
        apart.evaluator.start_callee(call);
        let (block, value) = apart.run().ok()??;
        (block == Function::START && self.values().is_fixed(value)).then_some(value)
    }
}

/// A value with a function in it is left out, since its levels belong to the attempt's profile.
fn is_candidate(program: &Program, body: ExprId) -> bool {
    let mut is_pure = !program.holds_function(program.exprs[body].ty);
    each_reachable(program, Some(body), |expr, _| {
        is_pure &= match expr.kind {
            ExprKind::Read(_) | ExprKind::Write(..) | ExprKind::Map(_) => false,
            // Without the hook's packet, one can only be made of a `Buf`.
            ExprKind::Primitive(primitive, _) => {
                primitive.effects().is_pure() || primitive.effects().uses_packet()
            }
            _ => true,
        }
    });
    is_pure
}

fn holds_vector(program: &Program, ty: TypeId) -> bool {
    program.type_holds(ty, |ty| matches!(ty, Type::Vec(..)))
}
