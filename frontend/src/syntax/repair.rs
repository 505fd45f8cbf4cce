//! Edits the tokens of a declaration with a syntax error until the grammar takes them.
//!
//! The error has been reported by then. The repair is a guess that serves only to keep the
//! declaration in the typed tree, so the grammar itself needs no rule for what is half typed.
//!
//! A *draft* is a list of tokens together with the outcome of parsing it. An inserted token has an
//! empty span, and the *missing name* is an inserted name, which can stand for an expression, a
//! pattern, a type or a field. A draft is better than another if fewer of its tokens are left when
//! the parser stops.
//!
//! Each round tries a few edits at the place of the error, and keeps the best draft: it inserts all
//! that the parser asks for, inserts a separator, replaces what the error blames, or deletes it. If
//! the rounds take too long, the tokens after the error are dropped and the rest is closed.

use super::Syntax;
use super::ast::{ItemKind, Path};
use super::lexer::Token;
use super::parser::Parser;
use crate::Span;
use crate::limits::REPAIR_STEPS;
use std::ops::Range;

const MISSING_NAME: Token = Token::Lower;

pub(super) struct Repaired {
    pub kind: ItemKind,
    pub qualified: Vec<Path>,
    /// How many tokens at the start are as they were written.
    pub unedited: usize,
}

struct Draft {
    /// The last is the end of the file.
    tokens: Vec<(Token, Span)>,
    unedited: usize,
    outcome: Result<(ItemKind, Vec<Path>), Stop>,
}

/// Where and why the parser gave up. Its numbers are positions among the tokens.
#[derive(Clone)]
struct Stop {
    at: usize,
    blamed: Range<usize>,
    wanted: Token,
}

struct Repairer<'a> {
    source: &'a str,
    syntax: Syntax,
    steps_left: usize,
}

/// `written` is not empty.
pub(super) fn repair(source: &str, syntax: Syntax, written: &[(Token, Span)]) -> Option<Repaired> {
    let end = (Token::EndOfFile, after(written.last()?.1));
    let mut repairer = Repairer { source, syntax, steps_left: REPAIR_STEPS };
    let mut draft = repairer.parse([written, &[end]].concat(), written.len())?;
    let mut is_cut = false;
    loop {
        let stop = match draft.outcome {
            Ok((kind, qualified)) => {
                return Some(Repaired { kind, qualified, unedited: draft.unedited });
            }
            Err(ref stop) => stop.clone(),
        };
        draft = match repairer.improve(&draft, &stop) {
            Some(better) => better,
            None if is_cut => return None,
            None => {
                (is_cut, repairer.steps_left) = (true, REPAIR_STEPS);
                repairer.edit(&draft, stop.at..draft.tokens.len() - 1, None)?
            }
        };
    }
}

impl Draft {
    fn tokens_left(&self) -> usize {
        self.outcome.as_ref().map_or_else(|stop| self.tokens.len() - stop.at, |_| 0)
    }
}

impl Repairer<'_> {
    /// One round. `None` means that the steps are spent, or that no token is left.
    fn improve(&mut self, draft: &Draft, stop: &Stop) -> Option<Draft> {
        let mut drafts = Vec::new();
        let blames_earlier = !stop.blamed.is_empty() && stop.blamed.start < stop.at;
        if !blames_earlier {
            drafts.extend(self.insert_wanted(draft, stop));
            for separator in [Token::Semicolon, Token::Comma] {
                drafts.extend(self.edit(draft, stop.at..stop.at, Some(separator)));
            }
        }
        if !stop.blamed.is_empty() {
            for replacement in [Some(stop.wanted), None] {
                drafts.extend(self.edit(draft, stop.blamed.clone(), replacement));
            }
        }
        // Mending an earlier token is progress even if the parser stops where it did.
        let most = draft.tokens_left() - usize::from(!blames_earlier);
        let better = drafts.into_iter().filter(|other| other.tokens_left() <= most);
        better.min_by_key(Draft::tokens_left).or_else(|| {
            let last = stop.at.min(draft.tokens.len().checked_sub(2)?);
            self.edit(draft, last..last + 1, None)
        })
    }

    /// Inserts what the parser asks for, until it takes the token that it stopped at.
    fn insert_wanted(&mut self, draft: &Draft, stop: &Stop) -> Option<Draft> {
        let (mut at, mut wanted) = (stop.at, stop.wanted);
        let mut longer = self.edit(draft, at..at, Some(wanted))?;
        while longer.tokens_left() >= draft.tokens_left() {
            let next = longer.outcome.as_ref().err()?;
            // An application takes any number of names, and is no nearer its end for them.
            if next.at <= at || [wanted, next.wanted] == [MISSING_NAME; 2] {
                return None;
            }
            (at, wanted) = (next.at, next.wanted);
            longer = self.edit(&longer, at..at, Some(wanted))?;
        }
        Some(longer)
    }

    fn edit(&mut self, draft: &Draft, removed: Range<usize>, new: Option<Token>) -> Option<Draft> {
        let place = match removed.start.checked_sub(1) {
            Some(before) => after(draft.tokens[before].1),
            None => Span { end: draft.tokens[0].1.start, ..draft.tokens[0].1 },
        };
        let unedited = draft.unedited.min(removed.start);
        let mut tokens = draft.tokens.clone();
        tokens.splice(removed, new.map(|token| (token, place)));
        self.parse(tokens, unedited)
    }

    fn parse(&mut self, tokens: Vec<(Token, Span)>, unedited: usize) -> Option<Draft> {
        self.steps_left = self.steps_left.checked_sub(tokens.len())?;
        let mut parser = Parser::over(self.source, tokens);
        parser.allows_untyped_parameters = true;
        let parsed = match self.syntax {
            Syntax::Sysr => parser.item(),
            Syntax::Ringell => parser.ringell_def().map(ItemKind::Def),
        };
        let Parser { tokens, qualified, at, wanted, .. } = parser;
        let stop = |blamed: Span| Stop {
            at,
            blamed: written_within(&tokens, blamed),
            // A literal is read from its text, and where a `(` is wanted another is wanted after it.
            wanted: wanted
                .filter(|token| !matches!(token, Token::Number | Token::Text | Token::OpenParen))
                .unwrap_or(MISSING_NAME),
        };
        let outcome = match parsed {
            Ok(kind) if at == tokens.len() - 1 => Ok((kind, qualified)),
            Ok(_) => Err(stop(tokens[at].1)),
            Err(error) => Err(stop(error.labels.first().map_or(tokens[at].1, |label| label.span))),
        };
        Some(Draft { tokens, unedited, outcome })
    }
}

/// The positions of the tokens that a span covers, without inserted ones at either end.
fn written_within(tokens: &[(Token, Span)], span: Span) -> Range<usize> {
    let start = tokens.partition_point(|(_, own)| own.end <= span.start);
    let end = tokens.partition_point(|(_, own)| own.start < span.end);
    start..end.max(start)
}

fn after(span: Span) -> Span {
    Span { start: span.end, ..span }
}
