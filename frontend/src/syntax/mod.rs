//! Text to a syntax tree. Both syntaxes share the lexer and the tree.

pub(crate) mod ast;
mod attribute;
mod expr;
mod item;
mod lexer;
mod literal;
mod operator;
mod parser;
mod pattern;
mod ringell;
mod termination;
mod types;

use crate::{FileId, Result, SourceFile};
pub(crate) use expr::{BAR_HINT, misplaced_fuel};
pub use lexer::kernel_field_name;
pub(crate) use lexer::{Token, tokenise};
use parser::Parser;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    Sysr,
    Ringell,
}

impl Syntax {
    pub(crate) fn of_file(name: &str) -> Self {
        if name.to_ascii_lowercase().ends_with(".rl") { Self::Ringell } else { Self::Sysr }
    }
}

pub(crate) fn parse(id: FileId, source: &SourceFile) -> Result<ast::File> {
    let syntax = Syntax::of_file(&source.name);
    let mut parser = Parser::new(id, &source.text)?;
    let items = match syntax {
        Syntax::Sysr => parser.items()?,
        Syntax::Ringell => parser.ringell_items()?,
    };
    Ok(ast::File { syntax, items, qualified: parser.qualified })
}
