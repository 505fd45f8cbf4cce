//! Makes a module well typed again after a cut has taken a binder away.

use crate::syntax::{Expr, Form, Module, Name, Pattern, Ty};
use std::collections::BTreeSet;

type Scope = Vec<(Name, Ty)>;

/// The plainest value of a type. A packet, a map and a probe have none.
pub(super) fn plainest(ty: &Ty) -> Option<Expr> {
    let all = |types: &[Ty]| types.iter().map(plainest).collect::<Option<Vec<_>>>();
    Some(match ty {
        Ty::Number(_) => Expr::number(ty, 0),
        Ty::Bool => Expr::new(Ty::Bool, Form::Bool(false), []),
        Ty::Text(_) => Expr::new(ty.clone(), Form::Text([].into()), []),
        Ty::Buf(_) => Expr::empty_buf(ty),
        Ty::Vector(_, item) => Expr::call(Form::Builtin("Vec.fill"), [plainest(item)?], ty.clone()),
        Ty::Tuple(items) => Expr::tuple(all(items)?),
        // A parameter cannot be given this type.
        Ty::Function(arrow) if arrow.0 == Ty::BYTES => return None,
        Ty::Function(arrow) => Expr::lambda("_".into(), arrow.0.clone(), plainest(&arrow.1)?),
        _ => Expr::new(ty.clone(), Form::Construct(0), all(&ty.constructors().first()?.fields)?),
    })
}

fn bind(pattern: &Pattern, ty: &Ty, scope: &mut Scope) {
    let mut each = |patterns: &[Pattern], types: &[Ty]| {
        patterns.iter().zip(types).for_each(|(pattern, ty)| bind(pattern, ty, scope))
    };
    match (pattern, ty) {
        (Pattern::Bind(name), _) => scope.push((name.clone(), ty.clone())),
        (Pattern::Either(both), _) => bind(&both[0], ty, scope),
        (Pattern::Suc(below), _) => bind(below, ty, scope),
        (Pattern::Tuple(items), Ty::Tuple(types)) => each(items, types),
        (Pattern::Construct(index, fields), _) => each(fields, &ty.constructors()[*index].fields),
        _ => {}
    }
}

/// The name that an expression reads, calls or writes.
pub(super) fn named(expr: &Expr) -> Option<&Name> {
    match &expr.form {
        Form::Name(name) | Form::Fuelled(name, _) | Form::Assign(name) => Some(name),
        Form::Apply if expr.parts[0].parts.is_empty() => named(&expr.parts[0]),
        _ => None,
    }
}

/// Puts the nearest local of the same type, or a plain value, for each name that is not bound.
fn repair(expr: &mut Expr, top_level: &BTreeSet<Name>, scope: &mut Scope) -> bool {
    if let Some(name) = named(expr)
        && !top_level.contains(name)
        && !scope.iter().rev().any(|(bound, _)| bound == name)
    {
        let nearest = scope.iter().rev().find(|(name, ty)| *ty == expr.ty && &**name != "_");
        let replacement =
            nearest.map(|(name, ty)| Expr::name(name, ty)).or_else(|| plainest(&expr.ty));
        return replacement.map(|replacement| *expr = replacement).is_some();
    }
    (0..expr.parts.len()).all(|index| {
        let (outside, first) = (scope.len(), &expr.parts[0]);
        match (&expr.form, index) {
            (Form::Lambda(name), _) => {
                scope.extend(expr.ty.arrow().map(|(ty, _)| (name.clone(), ty.clone())))
            }
            (Form::LetRec(_), _) if !matches!(first.form, Form::Lambda(_)) => return false,
            (Form::LetRec(name), _) => scope.push((name.clone(), first.ty.clone())),
            (Form::Let(pattern), 1) => bind(pattern, &first.ty, scope),
            (Form::Match(arms), 1..) => bind(&arms[index - 1][0], &first.ty, scope),
            _ => {}
        }
        let repaired = repair(&mut expr.parts[index], top_level, scope);
        scope.truncate(outside);
        repaired
    })
}

impl Module {
    /// Also drops what no entry point reaches. Returns whether the result is a program.
    pub(super) fn repair(&mut self) -> bool {
        let entries = self.defs.iter().filter(|def| def.is_entry());
        let mut pending: Vec<_> = entries.map(|def| &def.name).collect();
        let mut reached = BTreeSet::new();
        while let Some(name) = pending.pop() {
            let def = self.defs.iter().find(|def| def.name == *name);
            let is_declared =
                def.is_some() || self.globals.iter().any(|global| global.name == *name);
            if is_declared && reached.insert(name.clone()) {
                def.into_iter()
                    .for_each(|def| def.body.walk(&mut |expr| pending.extend(named(expr))));
            }
        }
        self.defs.retain(|def| reached.contains(&def.name));
        self.globals.retain(|global| reached.contains(&global.name));
        !self.defs.is_empty()
            && self
                .defs
                .iter_mut()
                .all(|def| repair(&mut def.body, &reached, &mut def.parameters.clone()))
    }
}
