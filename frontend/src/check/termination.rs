//! Checks `@terminates` and `@terminating`. Whether an order holds is for the analysis to say.

use super::body::{Body, WaitingLet};
use super::listed;
use crate::core::{Descent, ExprId, Member};
use crate::syntax::ast::{self, Attribute, AttributeKind, DeclaredOrder};
use crate::{Diagnostic, Result, Span};

/// A `@terminating` as it was written.
#[derive(Clone, Copy)]
pub(super) struct WrittenContract<'a> {
    pub name: &'a str,
    pub span: Span,
    pub measure: Option<&'a ast::Expr>,
}

/// The attribute that `pick` takes, of which there may be one.
pub(super) fn at_most_one<'a, T>(
    attributes: &'a [Attribute],
    pick: impl Fn(&'a AttributeKind) -> Option<T>,
) -> Result<Option<(T, Span)>> {
    let mut found = attributes.iter().filter_map(|one| Some((pick(&one.kind)?, one.span)));
    match (found.next(), found.next()) {
        (Some((_, first)), Some((_, second))) => {
            Err(Diagnostic::new("one function is given this attribute twice")
                .label(second, "the second")
                .label(first, "the first")
                .hint("keep one of them"))
        }
        (first, _) => Ok(first),
    }
}

pub(super) fn contract<'a>(
    name: &'a str,
    attributes: &'a [Attribute],
) -> Result<Option<WrittenContract<'a>>> {
    let found = at_most_one(attributes, |kind| match kind {
        AttributeKind::Terminating(measure) => Some(measure.as_deref()),
        _ => None,
    })?;
    Ok(found.map(|(measure, span)| WrittenContract { name, span, measure }))
}

pub(super) fn descent(
    attributes: &[Attribute],
    parameters: &[ast::Pattern],
) -> Result<Option<Descent>> {
    let found = at_most_one(attributes, |kind| match kind {
        AttributeKind::Terminates(order) => Some(order),
        _ => None,
    })?;
    found.map(|(order, _)| resolve(order, parameters, &mut Vec::new())).transpose()
}

fn parameter_name(parameter: &ast::Pattern) -> Option<&str> {
    parameter.whole_name().map(|name| name.text.as_str())
}

fn resolve<'a>(
    order: &'a DeclaredOrder,
    parameters: &[ast::Pattern],
    seen: &mut Vec<&'a ast::Name>,
) -> Result<Descent> {
    let mut all = |parts: &'a [DeclaredOrder]| {
        parts.iter().map(|part| resolve(part, parameters, seen)).collect::<Result<_>>()
    };
    let name = match order {
        DeclaredOrder::Lexicographic(parts) => return all(parts).map(Descent::Lexicographic),
        DeclaredOrder::Simultaneous(parts) => return all(parts).map(Descent::Simultaneous),
        DeclaredOrder::Parameter(name) => name,
    };
    if let Some(first) = seen.iter().find(|earlier| earlier.text == name.text) {
        return Err(Diagnostic::new(format!("this order names `{}` twice", name.text))
            .label(name.span, "the second time")
            .label(first.span, "the first time")
            .hint("a parameter has one place in an order"));
    }
    seen.push(name);
    let mut names = parameters.iter().map(parameter_name);
    let position = names.clone().rposition(|own| own == Some(&name.text));
    position.map(Descent::Parameter).ok_or_else(|| {
        let hint = match listed(names.by_ref().flatten()) {
            none if none.is_empty() => "name a whole parameter, before the `=`".to_owned(),
            some => format!("an order may name {some}"),
        };
        Diagnostic::new(format!("`{}` is not a parameter of this function", name.text))
            .label(name.span, "named here")
            .hint(hint)
    })
}

/// A call compares its caller's order with its callee's, so the two must line up.
pub(super) fn check_shapes(members: &[Member]) -> Result<()> {
    let declared = members.iter().find_map(|member| Some((member, member.descent.as_ref()?)));
    let Some((first, order)) = declared else { return Ok(()) };
    for Member { name, span, descent, .. } in members {
        let title = match descent {
            Some(own) if own.has_shape_of(order) => continue,
            Some(_) => format!("the order of `{name}` has another shape than its group's"),
            None => format!("`{name}` has no `@terminates`, though its group has"),
        };
        return Err(Diagnostic::new(title)
            .label(*span, "here")
            .label(first.span, format!("`{}` declares the group's order", first.name))
            .hint("functions that call each other each need an order, with the same brackets"));
    }
    Ok(())
}

impl<'a> Body<'_, 'a> {
    /// The parameters are in scope, and `unpacking` takes apart those that are patterns.
    pub(super) fn measure(
        &mut self,
        written: &'a ast::Expr,
        unpacking: Vec<WaitingLet>,
    ) -> Result<ExprId> {
        let groups = self.checker.program.groups.len();
        let outer = std::mem::replace(&mut self.in_measure, true);
        let measure = self.infer(written)?;
        self.in_measure = outer;
        if self.checker.program.groups.len() > groups {
            return Err(Diagnostic::new("a measure cannot make a recursive function")
                .label(written.span, "this does")
                .hint("move the recursion to a `def`, and call that"));
        }
        Ok(self.after(unpacking, measure).id)
    }
}
