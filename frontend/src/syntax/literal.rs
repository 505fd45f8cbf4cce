//! Decodes numbers, characters and strings.

use super::ast::Literal;
use super::lexer::Token;
use super::parser::Parser;
use crate::{Diagnostic, Result, Span};
use std::num::IntErrorKind;

impl Parser<'_> {
    /// Takes a literal, if one is next.
    pub(super) fn literal(&mut self) -> Result<Option<Literal>> {
        let literal = match self.peek() {
            Token::Number => return Ok(Some(Literal::Number(self.number()?))),
            Token::Text => return Ok(Some(Literal::Text(self.string()?))),
            Token::Character => Literal::Character(character(self.text(), self.span())?),
            Token::Zero => Literal::Zero,
            Token::True => Literal::Bool(true),
            Token::False => Literal::Bool(false),
            _ => return Ok(None),
        };
        self.advance();
        Ok(Some(literal))
    }

    pub(super) fn number(&mut self) -> Result<u64> {
        let text = self.text();
        let span = self.expect(Token::Number, "a number")?;
        let (radix, digits) = match text.split_at_checked(2) {
            Some(("0x" | "0X", digits)) => (16, digits),
            Some(("0o", digits)) => (8, digits),
            Some(("0b", digits)) => (2, digits),
            _ => (10, text),
        };
        u64::from_str_radix(&digits.replace('_', ""), radix).map_err(|error| match error.kind() {
            IntErrorKind::PosOverflow => Diagnostic::new("this number is too large")
                .label(span, "it needs more than 64 bits")
                .hint(format!("the largest number is {}", u64::MAX)),
            _ => Diagnostic::new(format!("`{text}` is not a number"))
                .label(span, "here")
                .hint("numbers look like `12`, `1_000`, `0x86dd` or `0b101`, with no suffix"),
        })
    }

    pub(super) fn string(&mut self) -> Result<Vec<u8>> {
        let text = self.text();
        unquote(text, self.expect(Token::Text, "a string")?)
    }
}

fn character(quoted: &str, span: Span) -> Result<u8> {
    match unquote(quoted, span)?[..] {
        [byte] => Ok(byte),
        ref bytes => Err(Diagnostic::new("a character must be one byte")
            .label(span, format!("this is {} bytes", bytes.len()))
            .hint("write a string in double quotes, or one byte as `'\\xe9'`")),
    }
}

fn unquote(quoted: &str, span: Span) -> Result<Vec<u8>> {
    let mut rest = &quoted[1..quoted.len() - 1];
    let mut bytes = Vec::with_capacity(rest.len());
    while let Some((plain, escaped)) = rest.split_once('\\') {
        bytes.extend(plain.bytes());
        let Some((byte, length)) = escape(escaped.as_bytes()) else {
            let after_backslash = span.end - 1 - escaped.len() as u32;
            let letter = escaped.chars().next().map_or(0, char::len_utf8) as u32;
            let span = Span { start: after_backslash - 1, end: after_backslash + letter, ..span };
            return Err(Diagnostic::new("unknown escape")
                .label(span, "here")
                .hint(r#"the escapes are \n \r \t \0 \\ \' \" and \x with two hex digits"#));
        };
        bytes.push(byte);
        rest = &escaped[length..];
    }
    bytes.extend(rest.bytes());
    Ok(bytes)
}

/// The byte that the text after a backslash stands for, and how much of the text that takes.
fn escape(text: &[u8]) -> Option<(u8, usize)> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    match *text {
        [b'n', ..] => Some((b'\n', 1)),
        [b'r', ..] => Some((b'\r', 1)),
        [b't', ..] => Some((b'\t', 1)),
        [b'0', ..] => Some((0, 1)),
        [byte @ (b'\\' | b'\'' | b'"'), ..] => Some((byte, 1)),
        [b'x', high, low, ..] => Some(((digit(high)? * 16 + digit(low)?) as u8, 3)),
        _ => None,
    }
}
