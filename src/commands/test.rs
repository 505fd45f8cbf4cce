//! `sysr test`

use super::eval::{INTERPRETER, fault_of, main_arguments};
use super::flags::CompileFlags;
use super::source::Source;
use crate::cli::arguments::parse_values;
use crate::cli::run::{On, engine_name};
use crate::cli::{Failure, Status, output};
use serde::Serialize;
use serde_json::json;
use std::path::{Path, PathBuf};
use sysr_difftest::{Call, Observation, execute};
use sysr_frontend::core::Hook;
use sysr_frontend::{Diagnostic, FuelPlan, Span};
use sysr_interp::expectation::{self, Expectation, Input};
use sysr_interp::{Limits, Semantics};
use sysr_loader::Engine;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// `.sr` or `.rl` files with `-- expect:` lines
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to run the object. Here `auto` is the VM, and the kernel too where that is allowed
    #[arg(long, value_enum, default_value = "auto")]
    on: On,
    #[command(flatten)]
    compile: CompileFlags,
}

/// An expect line that has been checked against its program.
pub(super) struct Case {
    line: u32,
    expected: Expectation,
    pub call: Call,
}

#[derive(Serialize)]
struct Mismatch {
    line: u32,
    on: &'static str,
    expected: String,
    found: String,
}

#[derive(Default, Serialize)]
struct Tally {
    lines: usize,
    mismatches: Vec<Mismatch>,
    /// Lines whose packet has a length that the kernel's test run does not take.
    not_run_in_kernel: Vec<u32>,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let mut engines = vec![args.on.engine()?];
    if args.on == On::Auto && engines != [Engine::Vm] {
        engines.insert(0, Engine::Vm);
    }
    let on: Vec<_> =
        [INTERPRETER].into_iter().chain(engines.iter().copied().map(engine_name)).collect();
    let (mut status, mut reports) = (Status::Success, Vec::new());
    for path in &args.files {
        let mut report = match test_file(path, &args.compile, &engines) {
            Ok(tally) => {
                if !tally.mismatches.is_empty() {
                    status = Status::Fault;
                }
                if !json {
                    output::print(describe(path, &tally, &on))?;
                }
                json!(tally)
            }
            Err(failure) => {
                status = status.max(Status::Rejected);
                output::note(&failure.text);
                json!({ "errors": failure.errors })
            }
        };
        report["file"] = path.to_string_lossy().into();
        reports.push(report);
    }
    if json {
        output::json(&json!({ "passed": status == Status::Success, "on": on, "files": reports }))?;
    }
    Ok(status)
}

fn describe(path: &Path, tally: &Tally, on: &[&str]) -> String {
    let (path, mut text) = (path.display(), String::new());
    for Mismatch { line, on, expected, found } in &tally.mismatches {
        text += &format!("{path}:{line}: expected `{expected}`, but the {on} gave `{found}`\n");
    }
    for line in &tally.not_run_in_kernel {
        text += &format!(
            "{path}:{line}: not run in the kernel, which takes no packet of this length\n"
        );
    }
    let held = tally.lines - tally.mismatches.chunk_by(|a, b| a.line == b.line).count();
    let verdict = if held == tally.lines { "ok" } else { "FAILED" };
    text + &format!("{path}: {verdict}, {held} of {} lines hold ({})\n", tally.lines, on.join(", "))
}

fn test_file(path: &Path, flags: &CompileFlags, engines: &[Engine]) -> Result<Tally, Failure> {
    let source = Source::read(path)?;
    let cases = read_cases(&source)?;
    if cases.is_empty() {
        return Err(
            Failure::new(format!("`{}` has no `-- expect:` line", path.display())).hint(FORMS)
        );
    }
    let (plan, object) = (source.plan(&flags.fuel)?, source.object(flags)?);
    let loaded =
        engines.iter().map(|&engine| object.load(engine)).collect::<Result<Vec<_>, _>>()?;
    let mut tally = Tally { lines: cases.len(), ..Tally::default() };
    for case in &cases {
        tally.mismatches.extend(compare(case, INTERPRETER, interpret(&source, &plan, &case.call)?));
        for loaded in &loaded {
            match execute(&source.program, loaded, &case.call) {
                Ok(found) => {
                    tally.mismatches.extend(compare(case, engine_name(loaded.engine()), found))
                }
                Err(sysr_loader::Error::PacketLength(_)) if engines.contains(&Engine::Vm) => {
                    tally.not_run_in_kernel.push(case.line)
                }
                Err(error) => {
                    return Err(Failure::new(format!("{}:{}: {error}", path.display(), case.line)));
                }
            }
        }
    }
    Ok(tally)
}

pub(super) fn read_cases(source: &Source) -> Result<Vec<Case>, Failure> {
    let program = &source.program;
    // A file without an entry point of its own has nothing to test.
    let entry = program.entries().find(|&def| source.holds(program.defs[def].span));
    let entry = entry.map_or_else(|| source.main(), Ok)?;
    let file = program.defs[entry].span.file;
    let text = &program.sources.file(file).text;
    let read = |(place, parsed): (std::ops::Range<usize>, Result<Expectation, String>)| {
        let span = Span { file, start: place.start as u32, end: place.end as u32 };
        let case = parsed.and_then(|expected| {
            let call = resolve(source, &expected)?;
            Ok(Case { line: program.sources.position(span).line, expected, call })
        });
        case.map_err(|why| {
            source.failure(Diagnostic::new(why).label(span, "in this line").hint(FORMS))
        })
    };
    expectation::find(text).map(read).collect()
}

const FORMS: &str = "write `-- expect: ARGS => RESULT` for `main`, \
    or `-- expect: [HOOK] packet HEX => VERDICT; GLOBAL = VALUE` for a hook";

fn resolve(source: &Source, expected: &Expectation) -> Result<Call, String> {
    let program = &source.program;
    expected.claims.iter().try_for_each(|claim| claim.normalised(program).map(drop))?;
    let message = |mut failure: Failure| failure.errors.remove(0).message;
    match &expected.input {
        Input::Arguments(words) => {
            main_arguments(source, words).map_err(message)?;
            parse_values(words).map(Call::Main).map_err(message)
        }
        Input::Packet { hook: name, bytes } => {
            let is_meant =
                |hook: &&Hook| name.iter().all(|name| program.defs[hook.def].name == *name);
            match (&program.hooks.iter().filter(is_meant).collect::<Vec<_>>()[..], name) {
                (&[hook], _) => Ok(Call::Hook {
                    hook: program.defs[hook.def].name.clone(),
                    packet: bytes.clone(),
                }),
                ([], Some(name)) => Err(format!("there is no hook named `{name}`")),
                ([], None) => Err("there is no hook to run this packet".into()),
                _ => Err("there are several hooks, so the line must name one".into()),
            }
        }
    }
}

fn interpret(source: &Source, plan: &FuelPlan, call: &Call) -> Result<Observation, Failure> {
    let limits = Limits::default();
    match sysr_difftest::interpret(&source.program, Semantics::SystemL(plan), limits, call) {
        Ok((observation, _)) => Ok(observation),
        Err(stop) => Err(fault_of(source, stop, limits).expect_err("a fault is an observation")),
    }
}

fn compare(case: &Case, on: &'static str, found: Observation) -> Option<Mismatch> {
    let (mut expected, mut seen) = (case.expected.answer.to_string(), found.answer.to_string());
    for claim in &case.expected.claims {
        expected += &format!("; {claim}");
        let expectation::Claim::Holds { name, .. } = claim else { continue };
        let found = found.globals.iter().filter(|(other, _)| other == name);
        seen.extend(found.map(|(_, value)| format!("; {name} = {value}")));
    }
    let differs = expected.split_whitespace().ne(seen.split_whitespace());
    differs.then_some(Mismatch { line: case.line, on, expected, found: seen })
}
