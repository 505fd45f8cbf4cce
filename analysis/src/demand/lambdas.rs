//! Each lambda's name, and the variables that it takes from where it is made.

use crate::Functions;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{ExprId, ExprKind, GroupId, LocalId, Pattern, Program};

pub(super) struct Lambda {
    pub(super) parameter: LocalId,
    pub(super) body: ExprId,
    /// A `let rec`'s name is not among them: it stands for what its own lambda captures.
    pub(super) captured: Rc<[LocalId]>,
    /// The first of the nested lambdas that this is one of, which the source has as one function.
    pub(super) head: ExprId,
}

/// A function or a definition that has a name.
pub(super) struct Named {
    pub(super) name: String,
    pub(super) span: Span,
    pub(super) group: Option<GroupId>,
}

#[derive(Default)]
pub(super) struct Lambdas {
    lambdas: FxHashMap<ExprId, Lambda>,
    /// By the outermost expression.
    pub(super) named: FxHashMap<ExprId, Named>,
    /// The lambda of each `let rec`.
    pub(super) recursive: FxHashMap<LocalId, ExprId>,
}

impl std::ops::Index<ExprId> for Lambdas {
    type Output = Lambda;

    fn index(&self, id: ExprId) -> &Lambda {
        &self.lambdas[&id]
    }
}

impl Lambdas {
    pub(super) fn of(program: &Program) -> Self {
        let (functions, mut this) = (Functions::of(program), Self::default());
        let mut name = |head, name: &String, span, group| {
            this.named.insert(head, Named { name: name.clone(), span, group });
        };
        for def in program.defs.values() {
            def.body.into_iter().for_each(|body| name(body, &def.name, def.span, def.group));
        }
        let is_lambda = |id: ExprId| matches!(program.exprs[id].kind, ExprKind::Lambda(..));
        let (mut pending, mut heads) = (Vec::from_iter(super::roots(program)), Vec::new());
        while let Some(id) = pending.pop() {
            match program.exprs[id].kind {
                ExprKind::Lambda(..) => {
                    heads.push(id);
                    pending.push(functions.function(id).body);
                    continue;
                }
                ExprKind::LetRec { name: local, group, value, body } => {
                    let member = &program.groups[group].members[0];
                    name(value, &member.name, member.span, Some(group));
                    this.recursive.insert(local, value);
                    // The lambda comes first, since those in the body may name it.
                    pending.extend([body, value]);
                    continue;
                }
                ExprKind::Let { pattern, value, .. } if is_lambda(value) => {
                    if let Pattern::Bind(local) = program.patterns[pattern] {
                        name(value, &program.locals[local].name, program.exprs[value].span, None);
                    }
                }
                _ => {}
            }
            program.exprs[id].kind.each_child(|child| pending.push(child));
        }
        heads.into_iter().for_each(|head| this.add(program, &functions, head));
        this
    }

    fn add(&mut self, program: &Program, functions: &Functions, head: ExprId) {
        let (mut captured, mut seen) = (Vec::new(), FxHashSet::default());
        for local in &functions.function(head).captured {
            let variables = match self.recursive.get(local) {
                Some(&lambda) => &self[lambda].captured[..],
                None => std::slice::from_ref(local),
            };
            captured.extend(variables.iter().filter(|&&variable| seen.insert(variable)));
        }
        let mut id = head;
        while let ExprKind::Lambda(parameter, body) = program.exprs[id].kind {
            self.lambdas
                .insert(id, Lambda { parameter, body, captured: captured[..].into(), head });
            captured.push(parameter);
            id = body;
        }
    }
}
