//! Recognises an assignment that only adds to its variable, which can then be done atomically.

use rustc_hash::FxHashSet;
use sysr_frontend::core::{Arithmetic, ExprId, ExprKind, GlobalId, Primitive, Program};

/// The position of the amount among the operands, if `global := value` is `x := x + e`,
/// `x := e + x` or `x := x - e` on 32 or 64 bits, and nothing can write x between its read and this.
pub fn counted_amount(program: &Program, global: GlobalId, value: ExprId) -> Option<usize> {
    let ExprKind::Primitive(Primitive::Arithmetic(op, ty), operands) = &program.exprs[value].kind
    else {
        return None;
    };
    let is_read = |at: usize| matches!(program.exprs[operands[at]].kind, ExprKind::Read(read) if read == global);
    match op {
        _ if ty.bits() < 32 => None,
        Arithmetic::Add | Arithmetic::Subtract
            if is_read(0) && !may_write(program, operands[1], global) =>
        {
            Some(1)
        }
        Arithmetic::Add if is_read(1) => Some(0),
        _ => None,
    }
}

fn may_write(program: &Program, root: ExprId, global: GlobalId) -> bool {
    let (mut pending, mut seen) = (vec![(root, true)], FxHashSet::default());
    while let Some((id, is_direct)) = pending.pop() {
        let expr = &program.exprs[id];
        match expr.kind {
            ExprKind::Write(written, _) if written == global => return true,
            // A function from elsewhere could do anything.
            ExprKind::Local(_) | ExprKind::RecursiveLocal(..)
                if is_direct && program.holds_function(expr.ty) =>
            {
                return true;
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) if seen.insert(def) => {
                pending.extend(program.defs[def].body.map(|body| (body, false)))
            }
            _ => expr.kind.each_child(|child| pending.push((child, is_direct))),
        }
    }
    false
}
