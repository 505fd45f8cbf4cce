//! The passes from source text to System R, in order.

use crate::core::Program;
use crate::{Diagnostic, Sources};
use std::path::Path;

/// Why a program was refused.
#[derive(Clone, Debug)]
pub struct Rejection {
    pub sources: Sources,
    /// Never empty.
    pub diagnostics: Vec<Diagnostic>,
}

/// Reads, resolves and type-checks a program. The extension of `name` picks the syntax.
pub fn compile(
    _name: &str,
    _text: &str,
    _read_import: &mut dyn FnMut(&Path) -> std::io::Result<String>,
) -> Result<Program, Rejection> {
    let diagnostics = vec![Diagnostic::new("the parser is not written yet")];
    Err(Rejection { sources: Sources::default(), diagnostics })
}
