//! Looks ahead into a callee, to see whether one call's arguments already decide its tests.
//!
//! Such a call is better made alone than merged with others, which would forget what is known: it
//! is a jump threaded through the next level. A wrong guess costs code, never correctness.

use super::Scheduler;
use crate::build::{refine, result_range};
use crate::graph::Relation;
use crate::specialise::operations::{relation, wrapping};
use crate::specialise::value::Partial;
use rustc_hash::FxHashMap;
use sysr_analysis::Range;
use sysr_frontend::core::{ExprId, ExprKind, LocalId, Primitive, Program};

/// The most expressions in an arm that is copied.
const MAX_ARM: usize = 24;

struct Lookahead<'a> {
    program: &'a Program,
    known: FxHashMap<LocalId, Range>,
}

impl Lookahead<'_> {
    fn range(&self, expr: ExprId) -> Option<Range> {
        let (primitive, operands) = match &self.program.exprs[expr].kind {
            ExprKind::Number(_, number) => return Some(Range::exactly(*number)),
            ExprKind::Local(local) => return self.known.get(local).copied(),
            ExprKind::Primitive(primitive, operands) => (*primitive, operands),
            _ => return None,
        };
        let operand = |position: usize| self.range(operands[position]);
        let relation = match primitive {
            Primitive::Arithmetic(op, _) => {
                return Some(result_range(wrapping(op), operand(0)?, operand(1)?));
            }
            Primitive::Not => return Some(Range::exactly(operand(0)?.constant()? ^ 1)),
            Primitive::Equal => Relation::EQUAL,
            Primitive::Order(order, ty) => relation(order, ty),
            _ => return None,
        };
        let (a, b) = (operand(0)?, operand(1)?);
        let decided = [(relation, 0), (relation.negated(), 1)]
            .into_iter()
            .find(|side| refine(side.0, a, b).is_none());
        decided.map(|side| Range::exactly(side.1))
    }

    /// Whether an expression is small and has no test.
    fn is_straight(&self, root: ExprId) -> bool {
        let (mut pending, mut count) = (vec![root], 0);
        while let Some(expr) = pending.pop() {
            let kind = &self.program.exprs[expr].kind;
            count += 1;
            if count > MAX_ARM
                || matches!(kind, ExprKind::If { .. } | ExprKind::Match { .. } | ExprKind::Def(_))
            {
                return false;
            }
            kind.each_child(|child| pending.push(child));
        }
        true
    }
}

impl Scheduler<'_, '_> {
    /// Whether the callee would go straight to one small arm, from the current block.
    pub(super) fn decides_callee(&self, call: Partial) -> bool {
        let (case, code) = self.values().open_call(call);
        let (program, facts) = (self.program, self.functions.function(code.function));
        let arguments = facts.parameters.iter().zip(&self.values().fields(case)[1..]);
        let known = arguments.filter_map(|(&local, &value)| {
            Some((local, self.evaluator.residual.builder.range(self.values().as_number(value)?)))
        });
        let lookahead = Lookahead { program, known: known.collect() };
        let mut arm = facts.body;
        while let ExprKind::If { condition, then, otherwise } = program.exprs[arm].kind {
            let Some(holds) = lookahead.range(condition).and_then(Range::constant) else {
                return false;
            };
            arm = if holds == 0 { otherwise } else { then };
        }
        arm != facts.body && lookahead.is_straight(arm)
    }
}
