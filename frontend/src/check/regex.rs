//! The literal pattern that a function of `Regex` takes first.

use super::body::Body;
use crate::core::AutomatonId;
use crate::regex::{self, BadPattern, LARGEST_TABLE};
use crate::syntax::ast::{self, Literal};
use crate::{Diagnostic, Result, Span};

pub(super) fn missing_pattern(span: Span) -> Diagnostic {
    Diagnostic::new("a pattern must be a string literal, right after the function's name")
        .label(span, "the pattern becomes a table when the program is compiled")
        .hint("to use one in several places, put the search in a function of its own")
}

impl Body<'_, '_> {
    pub(super) fn automaton(&mut self, written: &ast::Expr) -> Result<AutomatonId> {
        let ast::ExprKind::Literal(Literal::Text(pattern)) = &written.kind else {
            return Err(missing_pattern(written.span));
        };
        let automata = &mut self.checker.program.automata;
        if let Some((known, _)) = automata.iter().find(|(_, known)| known.pattern == *pattern) {
            return Ok(known);
        }
        let compiled =
            regex::compile(pattern).map_err(|bad| explain(bad, pattern, written.span))?;
        Ok(automata.push(compiled))
    }
}

fn explain(bad: BadPattern, pattern: &[u8], literal: Span) -> Diagnostic {
    match bad {
        BadPattern::Syntax(reason, wrong) => {
            // An escape moves the bytes after it, so then the whole literal is shown.
            let is_plain = (literal.end - literal.start) as usize == pattern.len() + 2;
            let [start, end] = [wrong.start, wrong.end].map(|at| literal.start + 1 + at as u32);
            let place = if is_plain && start < end { Span { start, end, ..literal } } else { literal };
            Diagnostic::new("this is not a regular expression").label(place, reason).hint(
                "the syntax is that of Rust's `regex` crate, without Unicode; a string doubles each backslash, as in `\"\\\\d+\"`",
            )
        }
        BadPattern::TooLarge => {
            Diagnostic::new(format!("this pattern needs a table of more than {LARGEST_TABLE} bytes, or of more than 65536 states"))
                .label(literal, "it has too much to keep track of at once")
                .hint("each alternative with `.*`, and each counted repeat such as `a.{20}`, multiplies the states; search for those separately")
        }
    }
}
