//! The grammar of `@terminates` and `@terminating`, and of the attributes before a `let rec`.

use super::ast::{Attribute, AttributeKind, DeclaredOrder};
use super::lexer::Token;
use super::misplaced_fuel;
use super::parser::Parser;
use crate::{Diagnostic, Result};

const ORDER_FORM: &str =
    "an order is a parameter, `{m n}` for m and then n, or `[a b]` for both at once";

impl Parser<'_> {
    pub(super) fn terminates(&mut self) -> Result<AttributeKind> {
        let order = self.argument(Self::declared_order);
        order.map(AttributeKind::Terminates).map_err(|error| error.or_hint(ORDER_FORM))
    }

    pub(super) fn terminating(&mut self) -> Result<AttributeKind> {
        let has_measure = self.peek() == Token::OpenParen;
        let measure = has_measure.then(|| self.argument(Self::expr)).transpose()?;
        Ok(AttributeKind::Terminating(measure.map(Box::new)))
    }

    fn declared_order(&mut self) -> Result<DeclaredOrder> {
        let (close, combine): (_, fn(_) -> _) = match self.peek() {
            Token::OpenBrace => (Token::CloseBrace, DeclaredOrder::Lexicographic),
            Token::OpenBracket => (Token::CloseBracket, DeclaredOrder::Simultaneous),
            _ => {
                return self.name(Token::Lower, "a parameter's name").map(DeclaredOrder::Parameter);
            }
        };
        self.advance();
        let mut parts = Vec::new();
        while parts.is_empty() || !self.eat(close) {
            parts.push(self.nested(Self::declared_order)?);
        }
        Ok(combine(parts))
    }

    /// The first token that is no part of an attribute.
    pub(super) fn after_attributes(&self) -> Token {
        let mut ahead = 0;
        while self.peek_ahead(ahead) == Token::At {
            ahead += 2;
            let mut open = 0;
            loop {
                match self.peek_ahead(ahead) {
                    Token::OpenParen => open += 1,
                    Token::EndOfFile => break,
                    _ if open == 0 => break,
                    Token::CloseParen => open -= 1,
                    _ => {}
                }
                ahead += 1;
                if open == 0 {
                    break;
                }
            }
        }
        self.peek_ahead(ahead)
    }
}

pub(super) fn misplaced(attribute: &Attribute, why: &str) -> Diagnostic {
    let name = match attribute.kind {
        AttributeKind::Terminates(_) => "terminates",
        AttributeKind::Terminating(_) => "terminating",
        _ => return misplaced_fuel(attribute.span, why),
    };
    Diagnostic::new(format!("`@{name}` cannot stand here"))
        .label(attribute.span, why)
        .hint("it goes before a `def` or a `let rec`")
}
