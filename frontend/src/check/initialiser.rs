//! Checks that evaluating a global's first value touches no global and asks nothing of the kernel.

use crate::core::{DefId, ExprId, ExprKind, Global, Primitive, Program};
use crate::{Diagnostic, Result, Span, builtin};
use cranelift_entity::EntitySet;

pub(super) fn check(program: &Program) -> Result<()> {
    let mut seen = EntitySet::<DefId>::new();
    for global in program.globals.values() {
        let mut pending = running_parts(program, global.initial);
        while let Some(id) = pending.pop() {
            let expr = &program.exprs[id];
            expr.kind.each_child(|child| pending.push(child));
            match expr.kind {
                ExprKind::Read(used) | ExprKind::Write(used, _) => {
                    let what = format!("the global `{}`", program.globals[used].name);
                    return Err(refusal(global, &what, expr.span));
                }
                ExprKind::Map(used) => {
                    let what = format!("the map `{}`", program.maps[used].name);
                    return Err(refusal(global, &what, expr.span));
                }
                ExprKind::Primitive(primitive @ Primitive::System(_), _) => {
                    let what = format!("`{}`", builtin::name(primitive).unwrap_or_default());
                    return Err(refusal(global, &what, expr.span));
                }
                ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) if seen.insert(def) => {
                    let def = &program.defs[def];
                    // The client behind an `extern` may call back into anything.
                    let external = || format!("the extern `{}`", def.name);
                    pending.push(def.body.ok_or_else(|| refusal(global, &external(), expr.span))?);
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// The parts of a first value that run code. A function that is only stored runs none.
fn running_parts(program: &Program, initial: ExprId) -> Vec<ExprId> {
    let is_lambda = |id: ExprId| matches!(program.exprs[id].kind, ExprKind::Lambda(..));
    let (mut pending, mut running) = (vec![initial], Vec::new());
    while let Some(id) = pending.pop() {
        match &program.exprs[id].kind {
            ExprKind::Lambda(..) => {}
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _)
                if program.defs[*def].body.is_some_and(is_lambda) => {}
            ExprKind::Tuple(items) | ExprKind::Construct(_, items) => pending.extend(items),
            _ => running.push(id),
        }
    }
    running
}

fn refusal(global: &Global, what: &str, used: Span) -> Diagnostic {
    Diagnostic::new(format!("the first value of `{}` uses {what}", global.name))
        .label(used, "used here")
        .label(global.span, "while this is being initialised")
        .hint("first values are computed before the program runs; share a constant through `def`")
}
