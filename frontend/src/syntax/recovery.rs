//! What follows a syntax error: finding its cause, and the next declaration.
//!
//! The grammar stops at the first token that cannot go on, which may be well after the mistake:
//! `a elif b` is an application. Everything here runs only once there is an error.

use super::lexer::Token;
use super::parser::Parser;
use super::stray::stray_character;
use crate::spelling::did_you_mean;
use crate::{Diagnostic, Span, habit};
use std::ops::Range;

/// Positions among the tokens.
pub(super) type Region = Range<usize>;

impl Token {
    pub(super) fn is_declaration_keyword(self) -> bool {
        matches!(self, Self::Def | Self::Type | Self::Var | Self::Param | Self::Import)
    }
}

impl Parser<'_> {
    /// The error for a `.sr` declaration that failed at the next token. Its cause is no earlier
    /// than the token at `from`.
    pub(super) fn diagnose(&self, error: Diagnostic, from: usize) -> Diagnostic {
        let region = from..self.at + 1;
        let blames_next = error.labels.first().is_some_and(|label| label.span == self.span());
        let cause = (self.foreign_word(region.clone()))
            .or_else(|| self.block_in_braces())
            .or_else(|| self.foreign_symbol().filter(|_| blames_next))
            .or_else(|| self.appending())
            .or_else(|| self.misplaced_range().filter(|_| blames_next))
            .or_else(|| self.spare_else(region.clone()).filter(|_| blames_next))
            .or_else(|| self.misspelt_keyword(region.clone()));
        match (cause, self.match_without_end(region)) {
            (Some(cause), _) => cause,
            (None, Some(keyword)) => {
                error.label(keyword, "by its layout, this one lacks its `end`")
            }
            (None, None) => self.or_stray(error),
        }
    }

    /// The error, unless it blames a character that is wrong wherever it stands.
    pub(super) fn or_stray(&self, error: Diagnostic) -> Diagnostic {
        match (self.peek(), error.labels.first()) {
            (Token::Stray, Some(label)) if label.span == self.span() => {
                stray_character(self.source, self.span())
            }
            _ => error,
        }
    }

    /// Moves to where a declaration surely starts, after the one that failed at `failed`.
    /// Only layout can tell, since `type` or `var` may be the mistake itself.
    pub(super) fn skip_to_declaration(&mut self, failed: usize) {
        use Token::*;
        let margin = self.indentation(failed);
        // An unfinished body may have taken the attributes of the next declaration.
        let keyword = (failed..self.at).find(|&at| self.tokens[at].0.is_declaration_keyword());
        let from = keyword.map_or(self.at.max(failed + 1), |keyword| keyword + 1);
        self.at = from.min(self.tokens.len() - 1);
        // An attribute counts only once a declaration follows: one before a `let rec` looks the same.
        let mut attributes = None;
        while self.peek() != EndOfFile {
            let in_margin = self.starts_line(self.at) && self.indentation(self.at) <= margin;
            if matches!(self.peek(), Pub | Extern) || self.peek().is_declaration_keyword() {
                let follows_attribute = self.previous() == CloseParen
                    || self.at >= 2 && self.tokens[self.at - 2].0 == At;
                match attributes.take() {
                    Some(first) if follows_attribute => return self.at = first,
                    _ if in_margin => return,
                    _ => {}
                }
            } else if in_margin && self.peek() == At {
                attributes.get_or_insert(self.at);
            } else if self.peek() == Let || in_margin && self.peek() != CloseParen {
                attributes = None;
            }
            self.advance();
        }
    }

    pub(super) fn text_at(&self, at: usize) -> &str {
        let span = self.tokens[at].1;
        &self.source[span.start as usize..span.end as usize]
    }

    /// The white space and comments before a token.
    fn gap_before(&self, at: usize) -> &str {
        let start = at.checked_sub(1).map_or(0, |before| self.tokens[before].1.end);
        &self.source[start as usize..self.tokens[at].1.start as usize]
    }

    pub(super) fn starts_line(&self, at: usize) -> bool {
        at == 0 || self.gap_before(at).contains('\n')
    }

    fn in_margin(&self, at: usize) -> bool {
        at == 0 || self.gap_before(at).ends_with('\n')
    }

    /// The error for a next token that starts no expression.
    pub(super) fn expected_operand(&self) -> Diagnostic {
        let touches_next =
            self.tokens.get(self.at + 1).is_some_and(|it| it.1.start == self.span().end);
        self.expected("an expression").hint(match self.peek() {
            Token::Backslash | Token::OrOr | Token::Bar if touches_next => habit::LAMBDA,
            Token::Ampersand | Token::Star if touches_next => {
                "there are no references: pass the value, and read a `Ptr` with `Kernel.read`"
            }
            Token::Var if !self.in_margin(self.at) => habit::MUTABLE,
            _ if self.previous() == Token::Semicolon => {
                "`;` stands between expressions, not after them; a `let` ends with `in`"
            }
            _ if self.at_word() => "a value is missing before this, which is a reserved word",
            _ => "a value is missing here",
        })
    }

    /// Of the line that a token is on.
    pub(super) fn indentation(&self, at: usize) -> usize {
        let first = (0..=at).rfind(|&at| self.starts_line(at)).unwrap_or_default();
        self.gap_before(first).chars().rev().take_while(|&blank| blank != '\n').count()
    }

    /// Whether the word at `at` is a field, or looks like a name that the file binds somewhere.
    fn is_bound(&self, at: usize) -> bool {
        use Token::*;
        let bound = self.bound_words.get_or_init(|| {
            let binds = |&at: &usize| {
                self.tokens[at].0 == Lower
                    && (matches!(self.tokens[at - 1].0, Def | Let | Rec | Var | Param | Fun)
                        || matches!(self.tokens[at + 1].0, Equals | Arrow | Comma)
                        || matches!(self.tokens[at + 1].0, Colon | CloseParen)
                            && !self.starts_line(at))
            };
            (1..self.tokens.len() - 1).filter(binds).map(|at| self.text_at(at).into()).collect()
        });
        at > 0 && self.tokens[at - 1].0 == Dot || bound.contains(self.text_at(at))
    }

    fn foreign_word(&self, region: Region) -> Option<Diagnostic> {
        let is_word = |&at: &usize| matches!(self.tokens[at].0, Token::Lower | Token::Upper);
        region.filter(is_word).find_map(|at| {
            let word = self.text_at(at);
            let span = self.tokens[at].1;
            let could_declare = self.in_margin(at) || self.tokens[at - 1].0 == Token::Pub;
            if let Some(hint) = could_declare.then(|| habit::declaration(word)).flatten() {
                let error = Diagnostic::new(format!("expected a definition, found `{word}`"));
                return Some(error.label(span, "expected a definition").hint(hint));
            }
            let hint = habit::keyword(word).filter(|_| !self.is_bound(at))?;
            Some(foreign(word, span, hint))
        })
    }

    /// A symbol that the next token is part of.
    fn foreign_symbol(&self) -> Option<Diagnostic> {
        let mut symbols = (self.at.saturating_sub(2)..=self.at).filter_map(|at| self.symbol_at(at));
        symbols.find(|error| error.labels[0].span.end > self.span().start)
    }

    fn symbol_at(&self, at: usize) -> Option<Diagnostic> {
        let span = self.tokens[at].1;
        let (symbol, hint) = habit::symbol(&self.source[span.start as usize..])?;
        let divides = symbol == "//" && !self.starts_line(at);
        let hint = format!("{hint}{}", if divides { "; to divide, write `/`" } else { "" });
        Some(foreign(symbol, Span { end: span.start + symbol.len() as u32, ..span }, &hint))
    }

    /// An `@` between two operands. At the top level it was taken to start an attribute.
    fn appending(&self) -> Option<Diagnostic> {
        use Token::*;
        let at = (self.at.saturating_sub(2).max(1)..=self.at).find(|&at| {
            self.tokens[at].0 == At
                && !self.starts_line(at)
                && matches!(self.tokens[at - 1].0, Lower | CloseParen | CloseBracket)
                && match self.tokens[at + 1].0 {
                    Lower => !self.gap_before(at + 1).is_empty(),
                    next => matches!(next, Upper | OpenParen | OpenBracket),
                }
        })?;
        let error = Diagnostic::new("`@` is not an operator").label(self.tokens[at].1, "here");
        Some(error.hint("join two lists with `List.append a b`"))
    }

    fn misplaced_range(&self) -> Option<Diagnostic> {
        (self.peek() == Token::DotDot).then(|| {
            Diagnostic::new("`..` cannot stand here").label(self.span(), "here").hint(format!(
                "{}; elsewhere, compare with `<`, or count with a recursive function",
                habit::RANGE_FORM
            ))
        })
    }

    /// What is left of this definition.
    fn rest(&self) -> impl Iterator<Item = Token> {
        self.tokens[self.at..].iter().map(|it| it.0).take_while(|&token| token != Token::Def)
    }

    /// The error for a next `else` whose `if` has ended at a `;`.
    fn spare_else(&self, region: Region) -> Option<Diagnostic> {
        let before = self.tokens[region].iter().map(|it| it.0);
        let mut since_then = before.skip_while(|&token| token != Token::Then);
        (self.peek() == Token::Else && since_then.any(|token| token == Token::Semicolon)).then(
            || {
                Diagnostic::new("this `else` has no `if`")
                    .label(self.span(), "every `if` before this has ended")
                    .hint("a branch does not take in `;`: write `then (a; b) else c`")
            },
        )
    }

    /// The error for a next token that could start an expression, but not an argument.
    pub(super) fn bare_argument(&self) -> Diagnostic {
        let keyword = self.rest().find(|token| matches!(token, Token::Then | Token::Else));
        self.expected("an argument or an operator").hint(match (self.peek(), keyword) {
            (Token::If, Some(Token::Else)) => {
                "the condition comes first: `if condition then a else b`".to_owned()
            }
            (Token::Bang | Token::Tilde, _) => {
                format!("an argument with an operator needs parentheses: `f ({}x)`", self.text())
            }
            _ => "put it in parentheses if it is an argument, or write `;` before it".to_owned(),
        })
    }

    /// The error for `10.0.0.1`, if the next token is its second number.
    pub(super) fn dotted_address(&self) -> Option<Diagnostic> {
        use Token::{Dot, Number};
        let first = self.at.checked_sub(2)?;
        let tokens = self.tokens.get(first..first + 7)?;
        tokens.iter().map(|it| it.0).eq([Number, Dot, Number, Dot, Number, Dot, Number]).then(
            || {
                let bytes = [0, 2, 4, 6].map(|at| self.text_at(first + at)).join(" ");
                Diagnostic::new("an address is not written with dots")
                    .label(tokens[0].1.to(tokens[6].1), "here")
                    .hint(format!("write `Ipv4.address {bytes}`"))
            },
        )
    }

    /// The error for a `let` that has no `in`, and a `;` after the value `first`.
    pub(super) fn semicolon_for_in(&self, keyword: Span, first: Span) -> Diagnostic {
        let semicolon = self.tokens.partition_point(|it| it.1.start < first.end);
        Diagnostic::new("expected `in`, found `;`")
            .label(self.tokens[semicolon].1, "expected `in`")
            .label(keyword, "this `let` is still open")
            .hint("a `let` ends with `in`, not `;`: `let x = 1 in x + x`")
    }

    /// The one habit that has the same cure in both syntaxes.
    pub(super) fn foreign_comment(&self) -> Option<Diagnostic> {
        let error = self.foreign_symbol()?;
        error.hint.as_ref()?.starts_with(habit::COMMENT).then(|| error.hint(habit::COMMENT))
    }

    fn block_in_braces(&self) -> Option<Diagnostic> {
        let brace = self.open_brace?;
        let mut inside = self.tokens[brace..].iter().take_while(|it| it.0 != Token::CloseBrace);
        let first = inside.find(|(token, _)| matches!(token, Token::With | Token::Match));
        let is_update = matches!(first, Some((Token::With, _)));
        let block = || braces_are_no_block(self.tokens[brace].1);
        (!is_update).then(|| self.symbol_at(brace).unwrap_or_else(block))
    }

    fn misspelt_keyword(&self, region: Region) -> Option<Diagnostic> {
        const DECLARATIONS: &[&str] = &["def", "type", "var", "param", "import", "extern", "pub"];
        let keywords = match self.wanted {
            Some(Token::Then) => &["then"],
            Some(Token::With) => &["with"],
            Some(Token::End) => &["end"],
            _ if self.peek() == Token::With => &["match"],
            _ if self.peek() == Token::Equals => &["let"],
            _ => &[][..],
        };
        region.rev().filter(|&at| self.tokens[at].0 == Token::Lower).find_map(|at| {
            let word = self.text_at(at);
            let in_margin = self.in_margin(at);
            let mut keywords = keywords.iter().chain(DECLARATIONS.iter().filter(|_| in_margin));
            let keyword = keywords.find(|keyword| {
                word.len().abs_diff(keyword.len()) <= 1 && strsim::osa_distance(word, keyword) == 1
            });
            let keyword = keyword.filter(|_| !self.is_bound(at))?;
            let error = Diagnostic::new(format!("expected `{keyword}`, found `{word}`"));
            Some(error.label(self.tokens[at].1, "not a keyword").hint(did_you_mean(keyword)))
        })
    }

    /// An inner `match` that has taken the `end` of an outer one, which is indented less.
    fn match_without_end(&self, region: Region) -> Option<Span> {
        let (mut open, mut indentation) = (Vec::new(), 0);
        for at in region.filter(|_| self.wanted == Some(Token::End)) {
            if self.starts_line(at) {
                indentation = self.indentation(at);
            }
            match self.tokens[at] {
                (Token::Match, span) => open.push((span, indentation)),
                (Token::End, _) => match open.pop() {
                    Some((span, own)) if own > indentation && !open.is_empty() => {
                        return Some(span);
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        None
    }
}

fn foreign(text: &str, span: Span, hint: &str) -> Diagnostic {
    let shown = if text == "`" { "a backtick".to_owned() } else { format!("`{text}`") };
    Diagnostic::new(format!("{shown} is not part of this language")).label(span, "here").hint(hint)
}

pub(super) fn braces_are_no_block(brace: Span) -> Diagnostic {
    Diagnostic::new("braces do not make a block")
        .label(brace, "this could only start a record, such as `{ port = 1 }`")
        .hint(
            "write `def f (x : nat) : nat = body`, `if c then a else b` or \
             `match x with | pattern -> result end`; parentheses group",
        )
}
