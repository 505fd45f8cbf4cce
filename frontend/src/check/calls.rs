//! Explains an application that is written as in another language.

use super::body::Body;
use super::solver::{Class, Head, Node, Ty};
use crate::spelling::closest;
use crate::syntax::ast::{Expr, ExprKind};
use crate::{Diagnostic, Result, habit};

pub(super) const CURRIED: &str = "arguments have spaces between them: write `f a b`, not `f(a, b)`";

impl<'a> Body<'_, 'a> {
    /// `a and b` parses as `a` given two arguments, and then `a` would get the blame. So does
    /// `if c then a esle b`.
    pub(super) fn refuse_foreign_words(&mut self, arguments: &'a [Expr]) -> Result<()> {
        for argument in arguments {
            if let ExprKind::Name(path) = &argument.kind
                && self.find_local(path).is_none()
                && self.checker.find_value(path).is_none()
                && (habit::keyword(&path.name.text).is_some()
                    || closest(&path.name.text, ["else"]).is_some())
            {
                self.resolve(path)?;
            }
        }
        Ok(())
    }

    /// Whether a function of several parameters gets one tuple instead. That is an error at once,
    /// unless its first parameter could be a tuple.
    pub(super) fn arguments_in_one_tuple(
        &mut self,
        function: Ty,
        written: &[Expr],
    ) -> Result<bool> {
        let [Expr { kind: ExprKind::Tuple(items), span }] = written else { return Ok(false) };
        let (mut parameters, mut rest) = (Vec::new(), function);
        while parameters.len() < items.len()
            && let Node::Known(Head::Function, parts) = self.solver.node(rest)
        {
            parameters.push(parts[0]);
            rest = parts[1];
        }
        if parameters.len() < 2 {
            return Ok(false);
        }
        match self.solver.node(parameters[0]) {
            Node::Known(Head::Tuple, _) => Ok(false),
            Node::Unknown(Class::Any) => Ok(true),
            _ => {
                let expected = self.describe(parameters[0]);
                Err(Diagnostic::new("these arguments are one tuple")
                    .label(*span, format!("expected {expected}, found a tuple"))
                    .hint(CURRIED))
            }
        }
    }
}

/// A hint for what is given an argument, and is no function.
pub(super) fn misapplied(function: &Expr, arguments: &[Expr]) -> Option<&'static str> {
    let first = arguments.first()?;
    match &first.kind {
        ExprKind::List(_) if first.span.start == function.span.end => {
            Some("there is no indexing: use `Packet.u8 p at`, `List.nth`, `Str.byte` or `Map.get`")
        }
        ExprKind::Tuple(items) if items.is_empty() && arguments.len() == 1 => {
            Some("a definition without parameters is used by its name alone, with no `()`")
        }
        _ => None,
    }
}
