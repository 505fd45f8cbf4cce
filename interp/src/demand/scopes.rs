//! What the text alone says of each variable: what binds it, and how many functions away that is.

use cranelift_entity::SecondaryMap;
use sysr_frontend::core::{ExprId, ExprKind, LocalId, Pattern, PatternId, Program};

#[derive(Clone, Copy)]
pub(super) enum Binder<'a> {
    Parameter,
    /// The first of these patterns that matches the subject's value.
    Pattern {
        subject: ExprId,
        alternatives: &'a [PatternId],
    },
    /// A `let rec`, with its lambda.
    Recursive(ExprId),
}

#[derive(Default)]
pub(super) struct Scopes<'a> {
    /// With the number of lambdas around the variable's scope.
    binders: SecondaryMap<LocalId, Option<(Binder<'a>, u32)>>,
    /// The number of lambdas around each expression.
    levels: SecondaryMap<ExprId, u32>,
}

impl<'a> Scopes<'a> {
    pub(super) fn of(program: &'a Program, mut pending: Vec<ExprId>) -> Self {
        let mut scopes = Self::default();
        while let Some(id) = pending.pop() {
            let (kind, mut level) = (&program.exprs[id].kind, scopes.levels[id]);
            match kind {
                ExprKind::Lambda(parameter, _) => {
                    level += 1;
                    scopes.binders[*parameter] = Some((Binder::Parameter, level));
                }
                ExprKind::LetRec { name, value, .. } => {
                    scopes.binders[*name] = Some((Binder::Recursive(*value), level));
                }
                ExprKind::Let { pattern, value, .. } => {
                    scopes.bind(program, *value, std::slice::from_ref(pattern), level);
                }
                ExprKind::Match { subject, arms } => {
                    arms.iter().for_each(|arm| scopes.bind(program, *subject, &arm.patterns, level))
                }
                _ => {}
            }
            kind.each_child(|child| {
                scopes.levels[child] = level;
                pending.push(child);
            });
        }
        scopes
    }

    fn bind(&mut self, program: &Program, subject: ExprId, patterns: &'a [PatternId], level: u32) {
        let binder = Binder::Pattern { subject, alternatives: patterns };
        let mut pending = vec![patterns[0]];
        while let Some(pattern) = pending.pop() {
            match &program.patterns[pattern] {
                Pattern::Bind(local) => self.binders[*local] = Some((binder, level)),
                Pattern::Suc(inner) => pending.push(*inner),
                Pattern::Tuple(parts) | Pattern::Construct(_, parts) => pending.extend(parts),
                Pattern::Wildcard | Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) => {}
            }
        }
    }

    /// The variable's binder, and how many lambdas lie between that and this use of it.
    pub(super) fn find(&self, local: LocalId, used: ExprId) -> (Binder<'a>, u32) {
        let (binder, level) = self.binders[local].expect("a variable is in scope");
        (binder, self.levels[used] - level)
    }
}
