//! `sysr analyze`

mod report;

use super::flags::{SolverName, parse_seconds};
use super::source::Source;
use super::z3::Z3;
use clap::value_parser;
use report::{Judged, Report};
use std::path::PathBuf;
use std::time::Duration;
use sysr_analysis::demand::{Facts, Options};
use sysr_cli::{Failure, Status, output};
use sysr_frontend::Span;
use sysr_frontend::core::DefId;

const TOO_LARGE: &str = "the program is too large to write as Horn clauses";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Emit {
    /// The recurrences, as Horn clauses in SMT-LIB
    Chc,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    /// How many frames of a call stack are kept
    #[arg(long, value_name = "K", default_value_t = 2, value_parser = value_parser!(u16).range(..=1_000))]
    k: u16,
    /// Cut every stack to K frames. Otherwise, from K = 2 up, each function's first ones stay whole
    #[arg(long)]
    no_unfold: bool,
    /// Report only on the expression at this place
    #[arg(long, value_name = "LINE:COL", value_parser = parse_place)]
    at: Option<(u32, u32)>,
    /// Print this instead of the report
    #[arg(long, value_name = "WHAT", conflicts_with_all = ["at", "solver"])]
    emit: Option<Emit>,
    /// What solves the recurrences. `z3` is given each `assert` that the built-in solver leaves
    #[arg(long, default_value = "builtin")]
    solver: SolverName,
    /// How many seconds `z3` gets for each `assert`
    #[arg(long, value_name = "S", default_value = "10", value_parser = parse_seconds)]
    timeout: Duration,
}

fn parse_place(text: &str) -> Result<(u32, u32), String> {
    let number = |text: &str| text.parse().ok().filter(|&number| number > 0);
    let place = text.split_once(':').and_then(|(line, column)| number(line).zip(number(column)));
    place.ok_or_else(|| format!("`{text}` is not a line and a column, such as `12:5`"))
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let options = Options { k: args.k.into(), unfold: args.k >= 2 && !args.no_unfold };
    let facts = Facts::of(&source.program, entries(&source), options);
    if facts.is_void() {
        output::note(
            "note: the analysis used up its allowance of work and found nothing, so any value or function may be anywhere",
        );
    } else if facts.is_coarse() {
        output::note(
            "note: the analysis used up its allowance of work, so it found less than it might",
        );
    }
    if let Some(Emit::Chc) = args.emit {
        let clauses = facts.clauses().ok_or_else(|| Failure::new(TOO_LARGE))?;
        match json {
            true => output::json(&serde_json::json!({ "chc": clauses.to_string() }))?,
            false => output::print(clauses)?,
        }
        return Ok(Status::Success);
    }
    let probe = args.at.map(|(line, column)| {
        let found = place(&source, line, column).and_then(|place| facts.probe(place));
        found.ok_or_else(|| {
            Failure::new(format!(
                "there is no expression at {}:{line}:{column}",
                args.file.display()
            ))
            .hint("lines and columns count from 1")
        })
    });
    let probe = probe.transpose()?;
    let report =
        Report { source: &source, facts: &facts, assertions: judge(args, &source, &facts)? };
    match (probe, json) {
        (Some(probe), true) => output::json(&report.probe_json(&probe))?,
        (Some(probe), false) => output::print(report.probe_text(&probe))?,
        (None, true) => output::json(&report.json(args.k))?,
        (None, false) => output::print(report.text())?,
    }
    Ok(if report.assertions.iter().all(Judged::is_proved) {
        Status::Success
    } else {
        Status::Undecided
    })
}

/// What the outside world calls. In a file with nothing of the kind, that is every definition.
fn entries(source: &Source) -> Vec<DefId> {
    let program = &source.program;
    let public = program.defs.iter().filter(|(_, def)| def.public).map(|(id, _)| id);
    let entries: Vec<_> = program.entries().chain(public).collect();
    let own = program.defs.iter().filter(|(_, def)| source.holds(def.span)).map(|(id, _)| id);
    if entries.is_empty() { own.collect() } else { entries }
}

fn place(source: &Source, line: u32, column: u32) -> Option<Span> {
    let program = &source.program;
    let file = program.exprs.values().map(|expr| expr.span).find(|&span| source.holds(span))?.file;
    let mut lines = program.sources.file(file).text.split_inclusive('\n');
    let before: usize = lines.by_ref().take(line as usize - 1).map(str::len).sum();
    let start = (before + lines.next()?.char_indices().nth(column as usize - 1)?.0) as u32;
    Some(Span { file, start, end: start })
}

fn judge(args: &Args, source: &Source, facts: &Facts) -> Result<Vec<Judged>, Failure> {
    let assertions = facts.assertions(|span| source.holds(span)).into_iter();
    let mut judged: Vec<_> =
        assertions.map(|assertion| Judged { assertion, by_z3: false }).collect();
    if let SolverName::Builtin = args.solver {
        return Ok(judged);
    }
    let mut z3 = Z3::start()?;
    if judged.iter().all(Judged::is_proved) {
        return Ok(judged);
    }
    let Some(clauses) = facts.clauses() else {
        output::note(format_args!("note: {TOO_LARGE}"));
        return Ok(judged);
    };
    for judged in judged.iter_mut().filter(|it| !it.is_proved()) {
        match clauses.prove(judged.assertion.id, &mut z3, args.timeout) {
            Ok(is_proved) => judged.by_z3 = is_proved,
            Err(cause) => {
                output::note(format_args!(
                    "note: at {}, {cause}",
                    source.place(judged.assertion.span)
                ));
                z3 = Z3::start()?;
            }
        }
    }
    Ok(judged)
}
