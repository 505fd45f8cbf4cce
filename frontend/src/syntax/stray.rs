//! Names a character that starts no token.

use crate::{Diagnostic, Span};

/// `span` is of the text that the lexer could not take.
pub(super) fn stray_character(source: &str, span: Span) -> Diagnostic {
    let found = source[span.start as usize..].chars().next().unwrap_or(char::REPLACEMENT_CHARACTER);
    let span = Span { end: span.start + found.len_utf8() as u32, ..span };
    if found == '"' {
        return Diagnostic::new("this string is not closed")
            .label(span, "it starts here")
            .hint("end it with `\"` on the same line; write `\\n` for a line break");
    }
    let shown = match found.is_ascii_graphic() {
        true => format!("`{found}`"),
        false => format!("U+{:04X}", found as u32),
    };
    let (what, hint) = describe(found);
    Diagnostic::new(format!("unexpected character {shown}")).label(span, what).hint(hint)
}

/// Most of these come from a word processor, a chat or a web page.
fn describe(character: char) -> (&'static str, &'static str) {
    const DASH: &str = "write `-` to subtract, and `--` to start a comment";
    const INVISIBLE: &str = "it cannot be seen, so delete it or type the line again";
    match character {
        '\'' => ("here", "a character is written `'x'`, and a type variable `'a`"),
        '‘' | '’' | '‚' => ("a curly quote", "write a straight quote: `'`"),
        '“' | '”' | '„' => ("a curly quote", "write a straight quote: `\"`"),
        '«' | '»' | '´' | '′' | '″' => ("a typographic quote", "write `\"` or `'`"),
        '–' => ("an en dash", DASH),
        '—' => ("an em dash", DASH),
        '\u{2010}'..='\u{2015}' | '−' => ("a typographic dash", DASH),
        '\u{200b}' => ("a zero-width space", INVISIBLE),
        '\u{200c}' | '\u{200d}' | '\u{2060}' => ("a zero-width joiner", INVISIBLE),
        '\u{ad}' => ("a soft hyphen", INVISIBLE),
        '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            ("a mark of writing direction", INVISIBLE)
        }
        '\u{85}' | '\u{2028}' | '\u{2029}' => ("a Unicode line break", "write an ordinary one"),
        '\0' => ("a zero byte", "a source file is text; this one may be damaged"),
        _ if character.is_control() => ("a control character", INVISIBLE),
        '→' | '⇒' => ("an arrow", "write `->`"),
        '≤' | '≥' | '≠' => ("a mathematical sign", "write `<=`, `>=` or `!=`"),
        '×' | '÷' => ("a mathematical sign", "write `*` or `/`"),
        'λ' => ("a lambda", "write `fun x -> body`, or in a `.rl` file `\\x : nat body`"),
        '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "write its ASCII form"),
        '\u{fffd}' => ("a character that was lost in a conversion", "type it again"),
        _ if character.is_alphanumeric() => {
            ("a letter outside ASCII", "a name is made of ASCII letters, digits, `_` and `'`")
        }
        _ => ("here", "it can stand only in a string or a comment"),
    }
}
