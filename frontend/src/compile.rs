//! The passes from source text to System R, in order.

use crate::check::{check, check_with_tree};
use crate::core::Program;
use crate::load::load;
use crate::tree::{Notes, TypedTree};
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
        Ok((modules, errors)) => check(sources, &modules, errors),
        Err(diagnostics) => Err(Rejection { sources, diagnostics }),
    }
}

/// All that is known of a program, whether or not it is accepted.
pub struct Examination {
    pub tree: TypedTree,
    /// Those that [`compile`] gives. They point into the sources of the tree.
    pub errors: Vec<Diagnostic>,
    /// A program with errors gets none.
    pub warnings: Vec<Diagnostic>,
}

/// Checks a program as [`compile`] does, on as large a stack, for an editor. It gives a tree to ask
/// questions of, and never a program to run.
pub fn examine(
    name: &str,
    text: &str,
    read_import: &mut dyn FnMut(&Path) -> std::io::Result<String>,
) -> Examination {
    let mut sources = Sources::default();
    match load(&mut sources, name, text, read_import) {
        Ok((modules, errors)) => check_with_tree(sources, &modules, errors),
        Err(errors) => {
            let tree = Notes::default().into_tree(Program { sources, ..Program::default() }, None);
            Examination { tree, errors, warnings: Vec::new() }
        }
    }
}
