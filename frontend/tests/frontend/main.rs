//! The frontend, seen through `compile` and `examine`.

mod accepted;
mod available;
mod encodings;
#[macro_use]
mod errors;
// It uses the macro above.
mod bulk;
mod forms;
mod fuzz;
mod hints;
mod imports;
mod kernel;
mod library;
mod recovery;
mod scale;
mod sketch;
mod translation;
mod tree;
mod warnings;

use std::io;
use sysr_frontend::core::{Def, Program};
use sysr_frontend::{Examination, Rejection, compile, examine};

/// Compiles the first file; the others are there to be imported.
fn compile_files(files: &[(&str, &str)]) -> Result<Program, Rejection> {
    compile(files[0].0, files[0].1, &mut |path| read(files, path))
}

fn examine_files(files: &[(&str, &str)]) -> Examination {
    examine(files[0].0, files[0].1, &mut |path| read(files, path))
}

fn read(files: &[(&str, &str)], path: &std::path::Path) -> io::Result<String> {
    let found = files.iter().find(|(name, _)| path.as_os_str() == *name);
    found.map(|(_, text)| text.to_string()).ok_or(io::ErrorKind::NotFound.into())
}

fn render(rejection: &Rejection) -> String {
    let errors = rejection.diagnostics.iter().map(|error| error.render(&rejection.sources, false));
    errors.collect::<Vec<_>>().join("\n\n")
}

#[track_caller]
fn accept_files(files: &[(&str, &str)]) -> Program {
    compile_files(files).unwrap_or_else(|rejection| panic!("{}", render(&rejection)))
}

#[track_caller]
fn accept(text: &str) -> Program {
    accept_files(&[("test.sr", text)])
}

/// The errors as the user sees them. Each must have a place and a hint.
#[track_caller]
fn reject_files(files: &[(&str, &str)]) -> String {
    let Err(rejection) = compile_files(files) else { panic!("the program was accepted") };
    let shown = render(&rejection);
    for error in &rejection.diagnostics {
        assert!(!error.labels.is_empty() && error.hint.is_some(), "{shown}");
    }
    shown
}

#[track_caller]
fn reject(text: &str) -> String {
    reject_files(&[("test.sr", text)])
}

#[track_caller]
fn def<'p>(program: &'p Program, name: &str) -> &'p Def {
    program.defs.values().rfind(|def| def.name == name).expect("a definition of that name")
}
