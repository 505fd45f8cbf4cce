//! Text to tokens.

use crate::{Diagnostic, FileId, Result, Span};
use logos::Logos;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n\f\u{feff}]+")]
#[logos(skip r"--[^\n]*")]
#[rustfmt::skip]
pub(crate) enum Token {
    #[regex(r"[a-z][A-Za-z0-9_']*|_[A-Za-z0-9_']+")] Lower,
    #[regex(r"[A-Z][A-Za-z0-9_']*")] Upper,
    #[regex(r"'[a-z][A-Za-z0-9_]*")] TypeVariable,
    // Literals are taken generously here, so that decoding can say what is wrong with one.
    #[regex(r"[0-9][A-Za-z0-9_]*")] Number,
    #[regex(r"'([^'\\\n]|[A-Za-z0-9_][A-Za-z0-9_]+|\\[^\n][A-Za-z0-9]*)'")] Character,
    #[regex(r#""([^"\\\n]|\\[^\n])*""#)] Text,

    #[token("def")] Def,
    #[token("var")] Var,
    #[token("param")] Param,
    #[token("type")] Type,
    #[token("import")] Import,
    #[token("extern")] Extern,
    #[token("pub")] Pub,
    #[token("let")] Let,
    #[token("rec")] Rec,
    #[token("in")] In,
    #[token("fun")] Fun,
    #[token("if")] If,
    #[token("then")] Then,
    #[token("else")] Else,
    #[token("match")] Match,
    #[token("with")] With,
    #[token("end")] End,
    #[token("as")] As,
    #[token("assert")] Assert,
    #[token("error")] Error,
    #[token("zero")] Zero,
    #[token("suc")] Suc,
    #[token("true")] True,
    #[token("false")] False,

    #[token("(")] OpenParen,
    #[token(")")] CloseParen,
    #[token("[")] OpenBracket,
    #[token("]")] CloseBracket,
    #[token("{")] OpenBrace,
    #[token("}")] CloseBrace,
    #[token("_")] Underscore,
    #[token("@")] At,
    #[token("\\")] Backslash,
    #[token(",")] Comma,
    #[token(".")] Dot,
    #[token(";")] Semicolon,
    #[token(":")] Colon,
    #[token("::")] Cons,
    #[token(":=")] Assign,
    #[token("=")] Equals,
    #[token("->")] Arrow,
    #[token("=>")] FatArrow,
    #[token("|>")] Pipe,
    #[token("||")] OrOr,
    #[token("&&")] AndAnd,
    #[token("==")] EqualEqual,
    #[token("!=")] NotEqual,
    #[token("<")] Less,
    #[token("<=")] LessEqual,
    #[token(">")] Greater,
    #[token(">=")] GreaterEqual,
    #[token("|")] Bar,
    #[token("^")] Caret,
    #[token("&")] Ampersand,
    #[token("<<")] ShiftLeft,
    #[token(">>")] ShiftRight,
    #[token("+")] Plus,
    #[token("-")] Minus,
    #[token("*")] Star,
    #[token("/")] Slash,
    #[token("%")] Percent,
    #[token("!")] Bang,
    #[token("~")] Tilde,

    EndOfFile,
}

/// The tokens of a file. The last is [`Token::EndOfFile`], placed right after the one before it.
pub(crate) fn tokenise(file: FileId, text: &str) -> Result<Vec<(Token, Span)>> {
    let mut tokens = Vec::with_capacity(text.len() / 4);
    let mut end = 0;
    for (token, range) in Token::lexer(text).spanned() {
        let token = token.map_err(|()| stray_character(file, text, range.start))?;
        end = range.end as u32;
        tokens.push((token, Span { file, start: range.start as u32, end }));
    }
    tokens.push((Token::EndOfFile, Span { file, start: end, end }));
    Ok(tokens)
}

/// What the kernel calls a record's field. `type_` stands for the reserved word `type`, and so
/// `type__` for `type_`.
pub fn kernel_field_name(field: &str) -> &str {
    let word = field.trim_end_matches('_');
    let is_reserved = word.starts_with(|first: char| first.is_ascii_lowercase())
        && Token::lexer(word).next() != Some(Ok(Token::Lower));
    field.strip_suffix('_').filter(|_| is_reserved).unwrap_or(field)
}

fn stray_character(file: FileId, text: &str, at: usize) -> Diagnostic {
    let found = text[at..].chars().next().unwrap_or(char::REPLACEMENT_CHARACTER);
    let span = Span { file, start: at as u32, end: (at + found.len_utf8()) as u32 };
    if found == '"' {
        return Diagnostic::new("this string is not closed")
            .label(span, "it starts here")
            .hint("end it with `\"` on the same line; write `\\n` for a line break");
    }
    let shown = match found.is_ascii_graphic() {
        true => format!("`{found}`"),
        false => format!("U+{:04X}", found as u32),
    };
    let hint = match found {
        '\'' => "a character is written `'x'`, and a type variable `'a`",
        '#' => "a comment starts with `--`",
        '\u{2018}' | '\u{2019}' | '\u{201c}' | '\u{201d}' => {
            "this is a curly quote; write a straight one"
        }
        '\u{a0}' => "this is a non-breaking space; write an ordinary one",
        _ => "it can stand only in a string or a comment",
    };
    Diagnostic::new(format!("unexpected character {shown}")).label(span, "here").hint(hint)
}
