//! Text to tokens.

use crate::limits::TOKENS;
use crate::{Diagnostic, FileId, Result, Span};
use logos::Logos;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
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
    #[token("..")] DotDot,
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

    /// White space or a comment. It never leaves this file.
    #[regex(r"[ \t\r\n\f\u{feff}\u{a0}\u{2000}-\u{200a}\u{202f}\u{205f}\u{3000}]+")]
    #[regex(r"--[^\n]*")]
    Blank,

    /// What is none of the above. No rule of either grammar takes it.
    Stray,
    EndOfFile,
}

/// Logos could skip the blanks itself, but does so by recursion, which many comments in a row take
/// past the end of the stack.
fn lex(text: &str) -> impl Iterator<Item = (Result<Token, ()>, std::ops::Range<usize>)> {
    Token::lexer(text).spanned().filter(|(token, _)| *token != Ok(Token::Blank))
}

/// The tokens of a file. The last is [`Token::EndOfFile`], placed right after the one before it.
pub(crate) fn tokenise(file: FileId, text: &str) -> Result<Vec<(Token, Span)>> {
    let mut tokens = Vec::with_capacity(text.len() / 4);
    let mut end = 0;
    for (token, range) in lex(text) {
        end = text.ceil_char_boundary(range.end) as u32;
        let span = Span { file, start: text.floor_char_boundary(range.start) as u32, end };
        if tokens.len() == TOKENS {
            return Err(too_many_tokens(span));
        }
        tokens.push((token.unwrap_or(Token::Stray), span));
    }
    tokens.push((Token::EndOfFile, Span { file, start: end, end }));
    Ok(tokens)
}

/// How many tokens and comments a text has. It takes no memory to find out.
pub(crate) fn count_pieces(text: &str) -> usize {
    let comments = |gap: Option<&str>| {
        gap.unwrap_or_default().lines().filter(|line| line.contains("--")).count()
    };
    let (mut count, mut end) = (0, 0);
    for (_, range) in lex(text) {
        count += 1 + comments(text.get(end..range.start));
        end = range.end;
    }
    count + comments(text.get(end..))
}

/// What the kernel calls a record's field. `type_` stands for the reserved word `type`, and so
/// `type__` for `type_`.
pub fn kernel_field_name(field: &str) -> &str {
    let word = field.trim_end_matches('_');
    let is_reserved = word.starts_with(|first: char| first.is_ascii_lowercase())
        && Token::lexer(word).next() != Some(Ok(Token::Lower));
    field.strip_suffix('_').filter(|_| is_reserved).unwrap_or(field)
}

/// Whether what follows this start of a line is in a comment.
pub(crate) fn ends_in_comment(line: &str) -> bool {
    let mut end = 0;
    for (token, range) in lex(line) {
        if token.is_err() && line.as_bytes()[range.start] == b'"' {
            return false;
        }
        end = range.end;
    }
    line.get(end..).is_some_and(|rest| rest.contains("--"))
}

pub(crate) fn too_many_tokens(span: Span) -> Diagnostic {
    Diagnostic::new("this program is too long")
        .label(span, "the limit is passed here")
        .hint(format!("a program may have {TOKENS} tokens, with all its imports"))
}
