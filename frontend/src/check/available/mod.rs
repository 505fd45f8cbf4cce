//! Checks that each hook uses only the built-in functions that its kind allows.
//!
//! A hook *reaches* everything in its body, and in the definitions that those name. A forbidden
//! function that it reaches is an error, with one exception. The compiler drops a branch that
//! constants rule out and a function that is never called, so one definition can serve two kinds
//! of hook behind a flag. Whether it does is known only once fuel has been spent, so such a use
//! gets a warning here, and the compiler refuses it if it remains.
//!
//! The first phase lists what is reached, which settles nearly every program. The second is a
//! [`Walk`] from the hook, which makes an error of the first forbidden function that it comes to.

mod walk;

use crate::Diagnostic;
use crate::core::{DefId, ExprId, ExprKind, HookKind, Program};
use rustc_hash::FxHashSet;
use walk::Walk;

#[derive(Default)]
pub(super) struct Misuses {
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

pub(super) fn check(program: &Program) -> Misuses {
    let mut misuses = Misuses::default();
    let hooks = program.hooks.iter().map(|hook| (hook.def, Some(hook.kind)));
    for (def, hook) in program.main.map(|main| (main, None)).into_iter().chain(hooks) {
        misuses.check_entry(program, def, hook);
    }
    misuses
}

impl Misuses {
    fn check_entry(&mut self, program: &Program, def: DefId, hook: Option<HookKind>) {
        let Some(body) = program.defs[def].body else { return };
        let misuse = |id: ExprId| match program.exprs[id].kind {
            ExprKind::Primitive(primitive, _) => Some(
                primitive
                    .misuse_in(hook)?
                    .diagnostic(program.exprs[id].span, program.defs[def].span),
            ),
            _ => None,
        };
        let Some(possible) = reached(program, body).into_iter().find_map(misuse) else { return };
        // `main` can still be interpreted, as long as the run does not get that far.
        let certain = hook.and_then(|_| Walk::through(program, body).into_iter().find_map(misuse));
        match certain {
            Some(error) => self.errors.push(error),
            None => self.warnings.push(possible),
        }
    }
}

/// Each expression once, and in source order where they nest.
fn reached(program: &Program, body: ExprId) -> Vec<ExprId> {
    let (mut pending, mut seen, mut all) = (vec![body], FxHashSet::default(), Vec::new());
    while let Some(id) = pending.pop() {
        if seen.insert(id) {
            all.push(id);
            let (kind, earlier) = (&program.exprs[id].kind, pending.len());
            if let ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) = *kind {
                pending.extend(program.defs[def].body);
            }
            kind.each_child(|child| pending.push(child));
            pending[earlier..].reverse();
        }
    }
    all
}
