//! Warns of a literal that `Buf.of_str` is sure to cut.

use super::solver::Ty;
use super::{Checker, counted};
use crate::Diagnostic;
use crate::core::{BufOp, ExprId, ExprKind, Primitive};
use crate::limits::WARNINGS;

impl Checker<'_> {
    /// The sizes of what the expressions make must be settled.
    pub(super) fn warn_of_cut_literals(&mut self, exprs: &[(ExprId, Ty)]) {
        if !self.gets_warnings(self.module) {
            return;
        }
        let all = &self.program.exprs;
        let warnings = exprs.iter().filter_map(|&(id, _)| {
            let ExprKind::Primitive(Primitive::Buf(BufOp::OfStr(room)), operands) = &all[id].kind
            else {
                return None;
            };
            let literal = &all[operands[0]];
            let ExprKind::Text(bytes) = &literal.kind else { return None };
            (bytes.len() > *room as usize).then(|| {
                Diagnostic::new(format!("this text is cut to fit `Buf {room}`"))
                    .label(literal.span, format!("it has {}", counted(bytes.len(), "byte")))
                    .hint("the context gives that size, and both sides of `==` have the same one")
            })
        });
        self.usage.noted.extend(warnings.take(WARNINGS + 1));
    }
}
