//! Recognises an assignment that only adds to its variable, which can then be done atomically.

use crate::each_reachable;
use crate::flow::Flow;
use rustc_hash::FxHashSet;
use std::sync::OnceLock;
use sysr_frontend::core::{
    Arithmetic, ExprId, ExprKind, GlobalId, NumberType, Primitive, Program, Type,
};

/// `global := a + b - c`, where one of the terms that are added reads the global.
pub struct Counter {
    pub ty: NumberType,
    /// In order of evaluation, each with its operator. The first is added.
    pub terms: Vec<(Arithmetic, ExprId)>,
    /// The position of the one that reads the global.
    pub read: usize,
}

/// Finds the counters of one program.
pub struct Counters<'p> {
    program: &'p Program,
    /// Few programs need it.
    flow: OnceLock<Flow>,
}

impl<'p> Counters<'p> {
    pub fn of(program: &'p Program) -> Self {
        Self { program, flow: OnceLock::new() }
    }

    /// Only on 32 or 64 bits, and only if nothing can write the global after it has been read. An
    /// exact sum has just two terms, since it could overflow before a third is evaluated.
    pub fn find(&self, global: GlobalId, mut value: ExprId) -> Option<Counter> {
        let program = self.program;
        let Type::Number(ty) = program.types[program.globals[global].ty] else { return None };
        let mut terms = Vec::new();
        while let ExprKind::Primitive(
            Primitive::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract), _),
            operands,
        ) = &program.exprs[value].kind
            && (ty.is_word() || terms.is_empty())
        {
            terms.push((*op, operands[1]));
            value = operands[0];
        }
        terms.push((Arithmetic::Add, value));
        terms.reverse();
        let is_read = |&(op, term): &(_, ExprId)| {
            op == Arithmetic::Add
                && matches!(program.exprs[term].kind, ExprKind::Read(read) if read == global)
        };
        let read = terms.iter().position(is_read).filter(|_| ty.bits() >= 32 && terms.len() > 1)?;
        let undisturbed = terms[read + 1..].iter().all(|term| !self.may_write(term.1, global));
        undisturbed.then_some(Counter { ty, terms, read })
    }

    fn may_write(&self, term: ExprId, global: GlobalId) -> bool {
        let program = self.program;
        let (mut pending, mut seen, mut writes) = (vec![term], FxHashSet::default(), false);
        while let Some(root) = pending.pop().filter(|_| !writes) {
            each_reachable(program, Some(root), |expr, is_direct| match expr.kind {
                ExprKind::Write(written, _) => writes |= written == global,
                // A function from elsewhere. One that a named definition is given is visited
                // where it is passed.
                ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..)
                    if is_direct && program.holds_function(expr.ty) =>
                {
                    let lambdas = self.flow.get_or_init(|| Flow::of(program)).lambdas_in(local);
                    pending.extend(lambdas.filter(|&lambda| seen.insert(lambda)));
                }
                _ => {}
            });
        }
        writes
    }
}
