//! Recognises an assignment that only adds to its variable, which can then be done atomically.

use crate::each_reachable;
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

impl Counter {
    /// Only on 32 or 64 bits, and only if nothing can write the global after it has been read. An
    /// exact sum has just two terms, since it could overflow before a third is evaluated.
    pub fn of(program: &Program, global: GlobalId, mut value: ExprId) -> Option<Self> {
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
        let undisturbed = terms[read + 1..].iter().all(|term| !may_write(program, term.1, global));
        undisturbed.then_some(Self { ty, terms, read })
    }
}

fn may_write(program: &Program, root: ExprId, global: GlobalId) -> bool {
    let mut writes = false;
    each_reachable(program, Some(root), |expr, is_direct| {
        writes |= match expr.kind {
            ExprKind::Write(written, _) => written == global,
            // A function from elsewhere could do anything.
            ExprKind::Local(_) | ExprKind::RecursiveLocal(..) => {
                is_direct && program.holds_function(expr.ty)
            }
            _ => false,
        }
    });
    writes
}
