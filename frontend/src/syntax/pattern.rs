//! The grammar of patterns.

use super::ast::{Name, Path, Pattern, PatternKind};
use super::lexer::Token;
use super::parser::Parser;
use crate::habit::RANGE_FORM;
use crate::{Diagnostic, Result};

impl Parser<'_> {
    pub(super) fn pattern(&mut self) -> Result<Pattern> {
        self.nested(|parser| {
            let start = parser.span();
            let head = parser.applied_pattern()?;
            if !parser.eat(Token::Cons) {
                return Ok(head);
            }
            let tail = parser.pattern()?;
            Ok(parser.node(start, PatternKind::Cons(Box::new(head), Box::new(tail))))
        })
    }

    fn applied_pattern(&mut self) -> Result<Pattern> {
        let start = self.span();
        let kind = match self.peek() {
            Token::Suc => {
                self.advance();
                PatternKind::Suc(Box::new(self.nested(Self::applied_pattern)?))
            }
            Token::Minus => {
                let least = self.range_end()?;
                return self.range_from(least);
            }
            Token::Upper => match self.pattern_atom()?.kind {
                PatternKind::Construct(path, _) => {
                    PatternKind::Construct(path, self.pattern_atoms()?)
                }
                record => record,
            },
            _ => return self.pattern_atom(),
        };
        Ok(self.node(start, kind))
    }

    /// Patterns with `|` between them.
    pub(super) fn alternatives(&mut self) -> Result<Vec<Pattern>> {
        let mut patterns = vec![self.pattern()?];
        while self.eat(Token::Bar) {
            patterns.push(self.pattern()?);
        }
        Ok(patterns)
    }

    /// The range that starts at `least` if `..` is next, and otherwise just `least`.
    fn range_from(&mut self, least: Pattern) -> Result<Pattern> {
        if !self.eat(Token::DotDot) {
            return Ok(least);
        }
        if least.number().is_none() {
            let error = Diagnostic::new("a range is of numbers or characters");
            return Err(error.label(least.span, "this is neither").hint(RANGE_FORM));
        }
        let most = self.range_end()?;
        Ok(self.node(least.span, PatternKind::Range(Box::new(least), Box::new(most))))
    }

    fn range_end(&mut self) -> Result<Pattern> {
        let start = self.span();
        let kind = match self.peek() {
            Token::Minus => {
                self.advance();
                PatternKind::Negative(self.number()?)
            }
            Token::Number | Token::Character | Token::Zero
                if let Some(literal) = self.literal()? =>
            {
                PatternKind::Literal(literal)
            }
            _ => return Err(self.expected("a number or a character").hint(RANGE_FORM)),
        };
        Ok(self.node(start, kind))
    }

    /// A constructor's fields, or a function's parameters.
    pub(super) fn pattern_atoms(&mut self) -> Result<Vec<Pattern>> {
        let mut atoms = Vec::new();
        while self.peek().starts_atom() || self.peek() == Token::Underscore {
            self.deepen()?;
            atoms.push(self.pattern_atom()?);
        }
        Ok(atoms)
    }

    fn pattern_atom(&mut self) -> Result<Pattern> {
        let start = self.span();
        if let Some(literal) = self.literal()? {
            return self.range_from(self.node(start, PatternKind::Literal(literal)));
        }
        let kind = match self.peek() {
            Token::Underscore => {
                self.advance();
                PatternKind::Wildcard
            }
            Token::Lower => PatternKind::Bind(self.take_name()),
            Token::Upper => match self.path()? {
                path if self.peek() == Token::OpenBrace => self.record_pattern(Some(path))?,
                path => PatternKind::Construct(path, Vec::new()),
            },
            Token::OpenBrace => self.record_pattern(None)?,
            Token::OpenParen => {
                self.advance();
                let mut items = self.separated(start, Token::CloseParen, Self::inner_pattern)?;
                if items.len() == 1 { items.remove(0).kind } else { PatternKind::Tuple(items) }
            }
            Token::OpenBracket => {
                self.advance();
                PatternKind::List(self.separated(start, Token::CloseBracket, |parser| {
                    parser.deepen()?;
                    parser.inner_pattern()
                })?)
            }
            _ if self.at_word() => {
                let hint = format!("`{}` is a reserved word", self.text());
                return Err(self.expected("a pattern").hint(hint));
            }
            _ => return Err(self.expected("a pattern")),
        };
        Ok(self.node(start, kind))
    }

    /// A pattern between brackets, where it may be given a type.
    fn inner_pattern(&mut self) -> Result<Pattern> {
        let start = self.span();
        let pattern = match <[_; 1]>::try_from(self.alternatives()?) {
            Ok([only]) => only,
            Err(several) => self.node(start, PatternKind::Alternatives(several)),
        };
        Ok(match self.annotation()? {
            Some(ty) => self.node(start, PatternKind::Annotated(Box::new(pattern), Box::new(ty))),
            None => pattern,
        })
    }

    fn record_pattern(&mut self, path: Option<Path>) -> Result<PatternKind> {
        let opened = self.advance();
        let fields = self.separated(opened, Token::CloseBrace, Self::field_pattern)?;
        Ok(PatternKind::Record(path, fields))
    }

    fn field_pattern(&mut self) -> Result<(Name, Pattern)> {
        let name = (self.name(Token::Lower, "a field's name"))
            .map_err(|error| error.or_hint("just leave out the fields that do not matter"))?;
        let pattern = match self.eat(Token::Equals) {
            true => self.inner_pattern()?,
            false => self.node(name.span, PatternKind::Bind(name.clone())),
        };
        Ok((name, pattern))
    }
}
