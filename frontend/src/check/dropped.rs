//! Warns of a value that `;` throws away.

use super::Checker;
use crate::core::{ExprId, Type};
use crate::limits::WARNINGS;
use crate::syntax::ast::{Expr, ExprKind, Statement};
use crate::{Diagnostic, Span};
use rustc_hash::FxHashSet;

/// The left sides of one definition's `;`s, until their types are known.
#[derive(Default)]
pub(super) struct Dropped {
    pub values: Vec<(ExprId, Span)>,
    /// Where those start that stand directly in a list.
    in_lists: FxHashSet<u32>,
}

impl Dropped {
    pub(super) fn note_list(&mut self, items: &[Expr]) {
        for item in items {
            let ExprKind::Block(statements, _) = &item.kind else { continue };
            self.in_lists.extend(statements.iter().map_while(|statement| match statement {
                Statement::Discard(expr) => Some(expr.span.start),
                Statement::Let(_) => None,
            }));
        }
    }
}

impl Checker<'_> {
    pub(super) fn warn_of_dropped(&mut self, dropped: &Dropped) {
        if !self.gets_warnings(self.module) {
            return;
        }
        for &(value, span) in &dropped.values {
            let ty = self.program.exprs[value].ty;
            let hint = match &self.program.types[ty] {
                _ if self.usage.noted.len() > WARNINGS => return,
                Type::Tuple(items) if items.is_empty() => continue,
                // It may well stand for `unit`.
                Type::Variable(_) => continue,
                _ if dropped.in_lists.contains(&span.start) => {
                    "the items of a list have `,` between them: `[1, 2, 3]`"
                }
                Type::Function(..) => "an argument may be missing: this function is never called",
                Type::Data(data, _) if *data == self.prelude_type("Verdict") => {
                    "only the last value is the verdict; put what follows in an `else`, \
                     or drop this with `let _ = ... in`"
                }
                _ => "if that is meant, write `let _ = ... in`",
            };
            let label = format!("this has type `{}`, not `unit`", self.program.show_type(ty));
            let warning = Diagnostic::new("`;` throws this value away").label(span, label);
            self.usage.noted.push(warning.hint(hint));
        }
    }
}
