//! Text to a syntax tree. Both syntaxes share the lexer and the tree.

pub(crate) mod ast;
mod attribute;
pub(crate) mod documentation;
mod expr;
mod item;
mod lexer;
mod literal;
mod operator;
mod parser;
mod pattern;
mod recovery;
mod repair;
mod ringell;
mod salvage;
mod stray;
mod termination;
mod types;

use crate::{Diagnostic, FileId, Result, SourceFile};
pub(crate) use expr::{BAR_HINT, misplaced_fuel};
pub use lexer::kernel_field_name;
pub(crate) use lexer::{Token, tokenise};
use parser::Parser;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    Sysr,
    Ringell,
}

pub(crate) use lexer::{count_pieces, ends_in_comment, too_many_tokens};

impl Syntax {
    pub(crate) fn of_file(name: &str) -> Self {
        if name.to_ascii_lowercase().ends_with(".rl") { Self::Ringell } else { Self::Sysr }
    }
}

/// The tree of a file, or its first error.
pub(crate) fn parse(id: FileId, source: &SourceFile) -> Result<ast::File> {
    let (file, errors) = parse_recovering(id, source)?;
    errors.into_iter().next().map_or(Ok(file), Err)
}

/// The declarations, with an error for each that had to be repaired or left out. It fails only past
/// a limit.
pub(crate) fn parse_recovering(
    id: FileId,
    source: &SourceFile,
) -> Result<(ast::File, Vec<Diagnostic>)> {
    let mut parser = Parser::new(id, &source.text)?;
    // Standard input has no extension, but only `.rl` can start with `name :`.
    let is_unnamed = std::path::Path::new(&source.name).extension().is_none();
    let syntax = match is_unnamed && parser.at_ringell_def() {
        true => Syntax::Ringell,
        false => Syntax::of_file(&source.name),
    };
    let (items, errors) = match syntax {
        Syntax::Sysr => parser.items(),
        Syntax::Ringell => parser.ringell_items(),
    };
    let tokens = parser.tokens.len();
    let Parser { qualified, losses, .. } = parser;
    Ok((ast::File { id, syntax, items, qualified, tokens, losses }, errors))
}
