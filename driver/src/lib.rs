//! What the library and the `sysr` binary both do around the compiler.

mod files;
mod stack;

pub use files::{Access, read_program, read_text, write_atomically};
pub use stack::on_large_stack;

use sysr_frontend::{Diagnostic, Sources};

/// Errors as a user reads them, with no final newline.
pub fn render(diagnostics: &[Diagnostic], sources: &Sources, colour: bool) -> String {
    let rendered: Vec<_> = diagnostics.iter().map(|error| error.render(sources, colour)).collect();
    rendered.join("\n\n")
}

/// What to tell the user of a failure in the back end.
pub fn explain(error: sysr_ebpf_emit::Error) -> Diagnostic {
    match error {
        sysr_ebpf_emit::Error::Refused(diagnostic)
        | sysr_ebpf_emit::Error::TooLarge(diagnostic) => diagnostic,
        sysr_ebpf_emit::Error::Bug(what) => Diagnostic::new(format!("internal error: {what}"))
            .hint("this is a bug in sysr, not in your program; please report it with the source"),
    }
}

pub fn parse_target(name: &str) -> Result<sysr_ebpf_emit::Architecture, String> {
    match name {
        "x86_64" => Ok(sysr_ebpf_emit::Architecture::X86_64),
        "arm64" | "aarch64" => Ok(sysr_ebpf_emit::Architecture::Arm64),
        _ => Err(format!("`{name}` is not a target: they are `x86_64` and `arm64` (or `aarch64`)")),
    }
}
