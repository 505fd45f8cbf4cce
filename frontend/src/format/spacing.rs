//! Whether two tokens on one line have a space between them.

use super::tokens::Tokens;
use crate::syntax::Token::{self, *};

pub(super) fn space_before(tokens: &Tokens, position: usize) -> bool {
    let back = |distance| position.checked_sub(distance).map_or(EndOfFile, |at| tokens[at].token);
    match (back(2), back(1), back(0)) {
        (_, OpenParen | OpenBracket | At | Dot | DotDot | Bang | Tilde, _)
        | (_, _, CloseParen | CloseBracket | Comma | Semicolon | Dot | DotDot)
        | (_, OpenBrace, CloseBrace)
        | (At, Lower, OpenParen) => false,
        // Together they would start a comment.
        (_, Minus, Minus) => true,
        (before, Minus, _) => ends_operand(before),
        _ => true,
    }
}

fn ends_operand(token: Token) -> bool {
    matches!(token, Lower | Upper | Number | Character | Text | Zero | True | False | Error | Suc)
        || matches!(token, CloseParen | CloseBracket | CloseBrace | End)
}
