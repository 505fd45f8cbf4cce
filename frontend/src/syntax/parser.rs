//! A cursor over tokens, and the steps that every part of both grammars is made of.

use super::ast::{Losses, Name, Path, Spanned};
use super::lexer::{Token, tokenise};
use crate::limits::NESTING;
use crate::{Diagnostic, FileId, Result, Span, habit};
use rustc_hash::FxHashSet;
use std::cell::OnceCell;

pub(super) struct Parser<'a> {
    pub source: &'a str,
    pub tokens: Vec<(Token, Span)>,
    pub at: usize,
    depth: usize,
    /// The depth of the deepest node parsed since the innermost [`Self::nested`] began.
    deepest: usize,
    pub qualified: Vec<Path>,
    /// The token that the last error did not find.
    pub wanted: Option<Token>,
    /// The position of the first `{` of an update that has not come to its `with`.
    pub open_brace: Option<usize>,
    /// Filled in only to explain an error.
    pub bound_words: OnceCell<FxHashSet<String>>,
    /// No `|` before this position is followed by the head of an arm.
    pub operators_until: usize,
    pub losses: Losses,
    /// Set for a repair, which could not make up a type for `def f x`.
    pub allows_untyped_parameters: bool,
}

impl<'a> Parser<'a> {
    pub(super) fn new(file: FileId, source: &'a str) -> Result<Self> {
        Ok(Self::over(source, tokenise(file, source)?))
    }

    /// The last token is [`Token::EndOfFile`].
    pub(super) fn over(source: &'a str, tokens: Vec<(Token, Span)>) -> Self {
        Self {
            source,
            tokens,
            at: 0,
            depth: 0,
            deepest: 0,
            qualified: Vec::new(),
            wanted: None,
            open_brace: None,
            bound_words: OnceCell::new(),
            operators_until: 0,
            losses: Losses::default(),
            allows_untyped_parameters: false,
        }
    }

    pub(super) fn peek(&self) -> Token {
        self.tokens[self.at].0
    }

    pub(super) fn peek_ahead(&self, distance: usize) -> Token {
        self.tokens.get(self.at + distance).map_or(Token::EndOfFile, |&(token, _)| token)
    }

    /// Of the next token.
    pub(super) fn span(&self) -> Span {
        self.tokens[self.at].1
    }

    /// Of the next token.
    pub(super) fn text(&self) -> &'a str {
        &self.source[self.span().start as usize..self.span().end as usize]
    }

    /// The last token taken.
    pub(super) fn previous(&self) -> Token {
        self.tokens[self.at.saturating_sub(1)].0
    }

    /// From `start` to the end of the last token taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].1)
    }

    pub(super) fn node<T>(&self, start: Span, kind: T) -> Spanned<T> {
        Spanned { kind, span: self.since(start) }
    }

    pub(super) fn advance(&mut self) -> Span {
        let span = self.span();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    pub(super) fn eat(&mut self, token: Token) -> bool {
        let found = self.peek() == token;
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn expect(&mut self, token: Token, what: &str) -> Result<Span> {
        if self.peek() == token {
            return Ok(self.advance());
        }
        self.wanted = Some(token);
        Err(self.expected(what))
    }

    /// Like [`Self::expect`], with a hint that shows the form being parsed.
    pub(super) fn expect_in(&mut self, token: Token, what: &str, form: &str) -> Result<Span> {
        self.expect(token, what).map_err(|error| error.or_hint(form))
    }

    /// Takes the token that ends what `opened` began.
    pub(super) fn close(&mut self, token: Token, what: &str, opened: Span) -> Result<Span> {
        self.expect(token, what).map_err(|error| {
            let opener = &self.source[opened.start as usize..opened.end as usize];
            let hint = match (self.peek(), token) {
                (Token::Equals, Token::CloseBrace) => "fields have `,` between them".to_owned(),
                (Token::Equals, _) => habit::COMPARE_OR_ASSIGN.to_owned(),
                (_, Token::In) => "every `let` needs its `in`: `let x = 1 in x + x`".to_owned(),
                _ => format!("every `{opener}` needs its {what}"),
            };
            error.label(opened, format!("this `{opener}` is still open")).or_hint(hint)
        })
    }

    pub(super) fn expected(&self, what: &str) -> Diagnostic {
        let found = match self.peek() {
            Token::EndOfFile => "the end of the file".to_owned(),
            Token::Text => "a string".to_owned(),
            _ => format!("`{}`", self.text()),
        };
        Diagnostic::new(format!("expected {what}, found {found}"))
            .label(self.span(), format!("expected {what}"))
    }

    /// Takes the next token, whatever it is, as a name.
    pub(super) fn take_name(&mut self) -> Name {
        Name { text: self.text().to_owned(), span: self.advance() }
    }

    /// Takes a [`Token::Lower`] or a [`Token::Upper`].
    pub(super) fn name(&mut self, token: Token, what: &str) -> Result<Name> {
        let error = match self.peek() {
            found if found == token => return Ok(self.take_name()),
            _ => self.expected(what),
        };
        self.wanted = Some(token);
        Err(match self.peek() {
            Token::Lower | Token::Upper => {
                error.hint("types and constructors are `Capitalised`, and values are `lower_case`")
            }
            _ if self.at_word() => error
                .hint(format!("`{0}` is a reserved word; as a name, write `{0}_`", self.text())),
            _ => error,
        })
    }

    /// Whether a name that a repair has put in is next.
    pub(super) fn at_missing_name(&self) -> bool {
        self.peek() == Token::Lower && self.text().is_empty()
    }

    /// Whether a name or a reserved word is next.
    pub(super) fn at_word(&self) -> bool {
        self.text().starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
    }

    pub(super) fn path(&mut self) -> Result<Path> {
        let qualified = self.peek() == Token::Upper && self.peek_ahead(1) == Token::Dot;
        let module = qualified.then(|| Box::new(self.take_name()));
        if qualified {
            self.advance();
        }
        // After a module's name a reserved word is no trouble, and `Fuel.error` is one.
        let path = match self.peek() {
            Token::Lower | Token::Upper => Path { module, name: self.take_name() },
            Token::Error if qualified => Path { module, name: self.take_name() },
            _ => return Err(self.expected("a name")),
        };
        self.qualified.extend(qualified.then(|| path.clone()));
        Ok(path)
    }

    /// Items between commas, up to and with the bracket that closes `opened`.
    pub(super) fn separated<T>(
        &mut self,
        opened: Span,
        closer: Token,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while self.peek() != closer {
            items.push(item(self)?);
            if !self.eat(Token::Comma) {
                break;
            }
        }
        let what = match closer {
            Token::CloseBracket => "`]`",
            Token::CloseBrace => "`}`",
            _ => "`)`",
        };
        self.close(closer, what, opened)?;
        Ok(items)
    }

    /// Parses one level further down the tree.
    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.deepest, self.depth);
        self.deepen()?;
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        self.deepest = self.deepest.max(outer);
        parsed
    }

    /// Notes that what was just parsed gets a parent, as in `a + b + c`: a loop builds that tree,
    /// but later passes recurse over it.
    pub(super) fn deepen(&mut self) -> Result<()> {
        self.deepest += 1;
        if self.deepest <= NESTING {
            return Ok(());
        }
        Err(Diagnostic::new("this is nested too deeply")
            .label(self.span(), format!("more than {NESTING} levels"))
            .hint("name some of its parts with `let` or `def`"))
    }
}
