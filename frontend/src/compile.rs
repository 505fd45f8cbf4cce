//! The passes from source text to System R, in order.

use crate::check::check;
use crate::core::Program;
use crate::load::load;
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
///
/// The passes recurse as deeply as the source nests, so call this on a thread with a large stack:
/// 256 MiB is enough for all that the limits admit.
pub fn compile(
    name: &str,
    text: &str,
    read_import: &mut dyn FnMut(&Path) -> std::io::Result<String>,
) -> Result<Program, Rejection> {
    let mut sources = Sources::default();
    match load(&mut sources, name, text, read_import) {
        Ok(modules) => check(sources, &modules),
        Err(diagnostics) => Err(Rejection { sources, diagnostics }),
    }
}
