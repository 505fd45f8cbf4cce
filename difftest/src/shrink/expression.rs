//! The cuts at one expression. Each keeps its type, and may leave names unbound.

use super::repair::{named, plainest};
use crate::syntax::{Expr, Form, Module, Name, Pattern, Ty};
use std::collections::VecDeque;

/// How many of an expression's descendants, and of the names nearby, are tried in its place.
const DESCENDANTS: usize = 12;
const NAMES: usize = 3;

/// The expression at a position in the order of [`Expr::walk`], counting `position` down.
fn at<'a>(expr: &'a mut Expr, position: &mut usize) -> Option<&'a mut Expr> {
    let Some(below) = position.checked_sub(1) else { return Some(expr) };
    *position = below;
    expr.parts.iter_mut().find_map(|part| at(part, position))
}

pub(super) fn cuts(module: &Module, position: usize) -> impl Iterator<Item = Module> {
    let mut all = Vec::new();
    module.bodies().for_each(|body| body.walk(&mut |expr| all.push(expr)));
    let expr = all[position];
    let mut replacements = Vec::from_iter(plainest(&expr.ty));
    // A global's first value can name nothing, and its parts come last.
    let mut in_defs = 0;
    module.defs.iter().for_each(|def| def.body.walk(&mut |_| in_defs += 1));
    if position < in_defs && !expr.parts.is_empty() {
        let parameters =
            module.defs.iter().flat_map(|def| &def.parameters).filter(|(_, ty)| *ty == expr.ty);
        replacements.extend(parameters.rev().take(NAMES).map(|(name, ty)| Expr::name(name, ty)));
    }
    replacements.extend(far_down(expr));
    replacements.extend(descendants(expr));
    replacements.extend(of_its_form(expr));
    replacements.into_iter().map(move |replacement| {
        let (mut cut, mut left) = (module.clone(), position);
        *cut.bodies_mut().find_map(|body| at(body, &mut left)).expect("it was counted") =
            replacement;
        cut
    })
}

/// Leaves out a half, a quarter and so on of a long chain of `let`s or operators.
fn far_down(expr: &Expr) -> Vec<Expr> {
    let chain: Vec<_> = std::iter::successors(Some(expr), |link| match link.form {
        Form::Let(_) => link.parts.last(),
        Form::Infix(_) => link.parts.first().filter(|left| left.ty == expr.ty),
        _ => None,
    })
    .collect();
    let skips = std::iter::successors(Some(chain.len() / 2), |skip| Some(skip / 2));
    skips.take_while(|&skip| skip > 1).map(|skip| chain[skip].clone()).collect()
}

/// The nearest first. One of another type is wrapped, where a little wrapping will do.
fn descendants(expr: &Expr) -> Vec<Expr> {
    let (mut found, mut pending) = (Vec::new(), VecDeque::from_iter(&expr.parts));
    while let Some(part) = pending.pop_front().filter(|_| found.len() < DESCENDANTS) {
        pending.extend(&part.parts);
        found.extend(match (&part.ty, &expr.ty) {
            _ if matches!(part.form, Form::Number(_) | Form::Helper(_) | Form::Builtin(_)) => None,
            (from, to) if from == to => Some(part.clone()),
            _ if part.parts.is_empty() => None,
            (Ty::Number(_), Ty::Number(_)) => Some(part.clone().cast(&expr.ty)),
            (Ty::Number(_), Ty::Bool) => Some(part.clone().by("==", 0)),
            (Ty::Bool, to @ Ty::Number(_)) => {
                Some(Expr::choose(part.clone(), Expr::number(to, 1), Expr::number(to, 0)))
            }
            _ if part.form == Form::Apply || part.ty == Ty::UNIT => {
                plainest(&expr.ty).map(|rest| Expr::bind(Pattern::Wildcard, part.clone(), rest))
            }
            _ => None,
        });
    }
    found
}

pub(super) fn uses(expr: &Expr, name: &Name) -> usize {
    let mut count = 0;
    expr.walk(&mut |part| {
        count += usize::from(part.form != Form::Apply && named(part) == Some(name))
    });
    count
}

fn of_its_form(expr: &Expr) -> Vec<Expr> {
    let with_form = |form| Expr { form, ..expr.clone() };
    match (&expr.form, &expr.parts[..]) {
        (&Form::Number(number), _) => {
            [1, number % 256, number / 2].map(Form::Number).map(with_form).into()
        }
        (Form::Text(text), _) => [text.len() / 2, text.len().saturating_sub(1)]
            .map(|end| with_form(Form::Text(text[..end].into())))
            .into(),
        (Form::Items, items) => (items.iter())
            .map(|item| Expr::call(Form::Builtin("Vec.fill"), [item.clone()], expr.ty.clone()))
            .collect(),
        (&Form::Create(capacity), _) => vec![with_form(Form::Create(capacity.div_ceil(2)))],
        (Form::Fuelled(name, _), _) => vec![with_form(Form::Name(name.clone()))],
        (Form::If, [_, then, otherwise]) if expr.ty.number().is_some() => {
            vec![then.clone().infix("+", otherwise.clone())]
        }
        (Form::Let(Pattern::Bind(name)), [value, body])
            if value.parts.is_empty() || uses(body, name) == 1 =>
        {
            let mut body = body.clone();
            body.rewrite(&mut |part| {
                if part.form == Form::Name(name.clone()) {
                    *part = value.clone();
                }
            });
            vec![body]
        }
        (Form::Let(Pattern::Tuple(patterns)), [value, body]) if value.form == Form::Tuple => {
            vec![bind_all(patterns.iter().cloned(), &value.parts, body.clone())]
        }
        (Form::Apply, [function, first, rest @ ..]) if let Form::Lambda(name) = &function.form => {
            vec![Expr::bind(
                Pattern::Bind(name.clone()),
                first.clone(),
                function.parts[0].clone().apply(rest),
            )]
        }
        (Form::Match(arms), [subject, bodies @ ..]) => {
            let mut found = Vec::new();
            let all: Vec<_> = arms.iter().cloned().zip(bodies.iter().cloned()).collect();
            for index in 0..all.len() {
                let mut fewer = all.clone();
                fewer[index].0.pop();
                fewer.retain(|(alternatives, _)| !alternatives.is_empty());
                if let Some((last, _)) = fewer.last_mut() {
                    *last = vec![Pattern::Wildcard];
                    found.push(Expr::matching(subject.clone(), fewer));
                }
            }
            found
        }
        _ => Vec::new(),
    }
}

pub(super) fn bind_all(
    patterns: impl Iterator<Item = Pattern>,
    values: &[Expr],
    body: Expr,
) -> Expr {
    let bindings: Vec<_> = patterns.zip(values).collect();
    bindings
        .into_iter()
        .rfold(body, |body, (pattern, value)| Expr::bind(pattern, value.clone(), body))
}
