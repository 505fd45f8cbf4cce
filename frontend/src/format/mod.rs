//! The formatter: `.sr` text to the same tokens and comments, laid out in one style.
//!
//! It never prints from the syntax tree. The tree only marks the gaps between tokens as places to
//! break and indent, and then every token and comment is written out in order, as it was written.

mod brackets;
mod declaration;
mod expr;
mod layout;
mod render;
mod spacing;
mod tokens;

use crate::limits::{FILE_BYTES, FORMATTED_PIECES};
use crate::syntax::{self, Syntax};
use crate::{Diagnostic, Rejection, Sources};
use layout::Layout;
use tokens::Tokens;

/// A construct that the author broke over lines stays broken, and that can change how the
/// construct around it is laid out. So the layout is repeated until it holds still.
const ROUNDS: usize = 16;

/// The text of a `.sr` file in the standard layout, or `None` for a `.rl` file, which has none.
/// It needs only to parse. The stack that this takes is as for [`compile`](crate::compile).
pub fn format(name: &str, text: &str) -> Result<Option<String>, Rejection> {
    let refuse = |error| Rejection { sources: Sources::default(), diagnostics: vec![error] };
    let bug = |what: &str| {
        let error = Diagnostic::new(format!("internal error: formatting `{name}` {what}"));
        refuse(error.hint("nothing was written; please report this bug in sysr with the source"))
    };
    if Syntax::of_file(name) == Syntax::Sysr
        && let pieces = syntax::count_pieces(text)
        && pieces > FORMATTED_PIECES
    {
        let error = format!("`{name}` is too long to format: it has {pieces} tokens and comments");
        let hint = format!("the limit is {FORMATTED_PIECES}; move a part of it to an import");
        return Err(refuse(Diagnostic::new(error).hint(hint)));
    }
    let mut current = text.to_owned();
    for round in 0..ROUNDS {
        if current.len() > FILE_BYTES {
            let error = Diagnostic::new(format!("`{name}` would be too large once it is indented"));
            let hint =
                format!("a file may have {} MiB; move a part of it to an import", FILE_BYTES >> 20);
            return Err(refuse(error.hint(hint)));
        }
        match lay_out(name, &current) {
            Ok(Round::Ringell) => return Ok(None),
            Ok(Round::Unfaithful) => return Err(bug("would change its tokens or comments")),
            Ok(Round::Text(next)) if next == current => return Ok(Some(next)),
            Ok(Round::Text(next)) => current = next,
            Err(rejection) if round == 0 => return Err(rejection),
            Err(_) => return Err(bug("would make a syntax error")),
        }
    }
    Err(bug("does not settle on one layout"))
}

enum Round {
    Text(String),
    Ringell,
    /// The result would not say the same as the source.
    Unfaithful,
}

fn lay_out(name: &str, text: &str) -> Result<Round, Rejection> {
    let mut sources = Sources::default();
    let id = sources.add(name.to_owned(), text.to_owned());
    let source = sources.file(id);
    let reject = |diagnostics| Rejection { sources: sources.clone(), diagnostics };
    let (file, errors) =
        syntax::parse_recovering(id, source).map_err(|error| reject(vec![error]))?;
    if !errors.is_empty() {
        return Err(reject(errors));
    }
    if file.syntax == Syntax::Ringell {
        return Ok(Round::Ringell);
    }
    let Some(tokens) = Tokens::read(id, &source.text) else { return Ok(Round::Unfaithful) };

    let mut layout = Layout::new(&tokens);
    layout.brackets();
    layout.items(&file.items);
    let result = render::render(layout);
    let is_faithful = Tokens::read(id, &result).is_some_and(|written| written.same_as(&tokens));
    Ok(if is_faithful { Round::Text(result) } else { Round::Unfaithful })
}
