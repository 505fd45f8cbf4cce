//! A checked source file, and what commands do with one, each with its errors ready to report.

use super::flags::{CompileFlags, FuelFlags};
use std::env;
use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use sysr_cli::{Failure, Label, Place, Problem, Range, files, output};
use sysr_driver as driver;
use sysr_ebpf_emit::{Options, Output};
use sysr_frontend::core::{DefId, Program};
use sysr_frontend::{Diagnostic, FuelPlan, Rejection, Sources, Span};
use sysr_loader::{FaultSite, Object};

pub(super) struct Source {
    pub program: Program,
    /// The file itself, and then its imports.
    pub paths: Vec<PathBuf>,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self, Failure> {
        let (name, text) = read_text(path)?;
        let mut paths = vec![name.to_owned()];
        let program = driver::read_program(name, &text, &mut paths).map_err(rejected)?;
        let source = Self { program, paths };
        source.program.warnings.iter().for_each(|warning| source.warn(warning));
        Ok(source)
    }

    pub(super) fn warn(&self, warning: &Diagnostic) {
        output::note(warning.render_warning(&self.program.sources, wants_colour()) + "\n");
    }

    /// For a command with one file: exiting frees it faster than dropping it would.
    pub(super) fn read_until_exit(path: &Path) -> Result<ManuallyDrop<Self>, Failure> {
        Self::read(path).map(ManuallyDrop::new)
    }

    pub(super) fn failure(&self, error: Diagnostic) -> Failure {
        failure(&[error], &self.program.sources)
    }

    pub(super) fn place(&self, span: Span) -> Place {
        place(&self.program.sources, span)
    }

    pub(super) fn fault_site(&self, kind: &str, span: Span) -> FaultSite {
        let at = self.program.sources.position(span);
        let (kind, file, text) = (kind.into(), at.file.into(), at.line_text.into());
        FaultSite { kind, file, line: at.line, column: at.column, text, full_map: None }
    }

    /// Whether a place is in the file itself, and not in an import or the prelude.
    pub(super) fn holds(&self, span: Span) -> bool {
        self.program.sources.file(span.file).name == self.paths[0].to_string_lossy()
    }

    pub(super) fn main(&self) -> Result<DefId, Failure> {
        self.program.main.ok_or_else(|| {
            let failure = Failure::new(format!("`{}` has no `main`", self.paths[0].display()));
            failure.hint(match self.program.hooks.is_empty() {
                true => "define one, such as `def main (n : nat) : nat = n + 1`",
                false => "`sysr build` compiles its hooks, and `sysr test` runs them on packets",
            })
        })
    }

    pub(super) fn plan(&self, fuel: &FuelFlags) -> Result<FuelPlan, Failure> {
        sysr_analysis::plan_fuel(&self.program, &fuel.options())
            .map_err(|error| self.failure(error))
    }

    pub(super) fn compile(&self, fuel: &FuelFlags, options: &Options) -> Result<Output, Failure> {
        let output = sysr_ebpf_emit::compile(&self.program, &self.plan(fuel)?, options);
        let output = output.map_err(|error| self.failure(driver::explain(error)))?;
        let warnings = output.reports.iter().filter_map(|report| report.slow_load.as_ref());
        warnings.for_each(|warning| self.warn(warning));
        Ok(output)
    }

    pub(super) fn object(&self, flags: &CompileFlags) -> Result<Object, Failure> {
        let bytes = self.compile(&flags.fuel, &flags.options())?.object;
        let bug = |cause| driver::explain(sysr_ebpf_emit::Error::Bug(format!("{cause}")));
        Object::parse(&bytes).map_err(|cause| self.failure(bug(cause)))
    }
}

/// The name that messages give a file, and its text. The path `-` is standard input.
pub(super) fn read_text(path: &Path) -> Result<(&Path, String), Failure> {
    let name = files::name(path);
    let text = driver::read_text(&name.to_string_lossy(), files::open(path));
    Ok((name, text.map_err(rejected)?))
}

pub(super) fn rejected(rejection: Rejection) -> Failure {
    failure(&rejection.diagnostics, &rejection.sources)
}

fn wants_colour() -> bool {
    io::stderr().is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

fn place(sources: &Sources, span: Span) -> Place {
    let position = sources.position(span);
    Place { file: position.file.into(), line: position.line, column: position.column }
}

fn range(sources: &Sources, span: Span) -> Range {
    let end = sources.end_position(span);
    Range { start: place(sources, span), end_line: end.line, end_column: end.column }
}

pub(super) fn failure(diagnostics: &[Diagnostic], sources: &Sources) -> Failure {
    let problem = |error: &Diagnostic| Problem {
        message: error.title.clone(),
        range: error.labels.first().map(|label| range(sources, label.span)),
        hint: error.hint.clone(),
        labels: (error.labels.iter())
            .map(|label| Label { message: label.text.clone(), range: range(sources, label.span) })
            .collect(),
    };
    let errors = diagnostics.iter().map(problem).collect();
    Failure { text: driver::render(diagnostics, sources, wants_colour()), errors }
}
