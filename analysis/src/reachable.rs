//! The code that an expression can lead to.

use rustc_hash::FxHashSet;
use sysr_frontend::core::{Expr, ExprId, ExprKind, Program};

/// Visits everything in an expression and in the definitions that it names, directly or through
/// others, each once. The flag says whether it is in the expression itself.
pub fn each_reachable(program: &Program, root: Option<ExprId>, mut visit: impl FnMut(&Expr, bool)) {
    let (mut pending, mut seen) =
        (Vec::from_iter(root.map(|root| (root, true))), FxHashSet::default());
    while let Some((id, is_direct)) = pending.pop() {
        let expr = &program.exprs[id];
        visit(expr, is_direct);
        match expr.kind {
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) if seen.insert(def) => {
                pending.extend(program.defs[def].body.map(|body| (body, false)))
            }
            _ => expr.kind.each_child(|child| pending.push((child, is_direct))),
        }
    }
}
