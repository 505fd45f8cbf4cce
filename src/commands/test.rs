//! `sysr test`

use super::eval::{INTERPRETER, fault_of, main_arguments};
use super::flags::CompileFlags;
use super::folders;
use super::source::{Source, read_text};
use serde::Serialize;
use serde_json::json;
use std::path::{Path, PathBuf};
use sysr_cli::arguments::parse_values;
use sysr_cli::run::{On, engine_name};
use sysr_cli::{Failure, Status, files, output};
use sysr_difftest::{Call, Observation, execute, load_given};
use sysr_frontend::core::{Hook, Program};
use sysr_frontend::{Diagnostic, FileId, FuelPlan, Span};
use sysr_interp::expectation::{self, Claim, Expectation, Input, World, check_world};
use sysr_interp::{Given, Limits, Semantics, Uncertainty};
use sysr_loader::{Engine, Error, Loaded};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// `.sr` or `.rl` files with `-- expect:` lines, or folders to search for them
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
    expected: Observation,
    given: Vec<Given>,
    pub call: Call,
}

#[derive(Serialize)]
struct Mismatch {
    line: u32,
    on: &'static str,
    expected: String,
    found: String,
    /// Why the kernel may be right all the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    excuse: Option<String>,
}

#[derive(Default, Serialize)]
struct Tally {
    lines: usize,
    /// How many of them are for tracing hooks, and so run in the VM and not in the kernel.
    probes: usize,
    mismatches: Vec<Mismatch>,
    /// Lines whose packet has a length that the kernel's test run does not take.
    not_run_in_kernel: Vec<u32>,
    /// Where the kernel answered otherwise, as the language lets it.
    left_to_kernel: Vec<Mismatch>,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let paths = args.files.iter().map(|path| files_to_test(path)).collect::<Result<Vec<_>, _>>()?;
    let mut engines = vec![args.on.engine()?];
    if args.on == On::Auto && engines != [Engine::Vm] {
        engines.insert(0, Engine::Vm);
    }
    if engines.contains(&Engine::Kernel) {
        // The interpreter and the VM have one CPU, and so must the kernel's per-CPU maps.
        sysr_loader::stay_on_one_cpu()?;
    }
    let on: Vec<_> =
        [INTERPRETER].into_iter().chain(engines.iter().copied().map(engine_name)).collect();
    let (mut status, mut reports) = (Status::Success, Vec::new());
    for path in paths.iter().flatten() {
        let mut report = match test_file(path, &args.compile, &engines) {
            Ok(tally) => {
                if !tally.mismatches.is_empty() {
                    status = Status::Fault;
                }
                if !json {
                    output::print(describe(files::name(path), &tally, &on))?;
                }
                json!(tally)
            }
            Err(failure) => {
                status = status.max(Status::Rejected);
                output::note(&failure.text);
                json!({ "errors": failure.errors })
            }
        };
        report["file"] = files::name(path).to_string_lossy().into();
        reports.push(report);
    }
    if json {
        output::json(&json!({ "passed": status == Status::Success, "on": on, "files": reports }))?;
    }
    Ok(status)
}

/// A folder also holds imports, so there a file without expect lines is passed over.
fn files_to_test(path: &Path) -> Result<Vec<PathBuf>, Failure> {
    let Some(mut found) = folders::sources(path, &["sr", "rl"])? else {
        return Ok(vec![path.to_owned()]);
    };
    let has_lines = |text: &str| {
        expectation::find(text).next().is_some() || expectation::near_misses(text).next().is_some()
    };
    // One that cannot be read is kept, to be reported.
    found.retain(|file| read_text(file).map_or(true, |(_, text)| has_lines(&text)));
    if found.is_empty() {
        let message = format!("no file under `{}` has an `-- expect:` line", path.display());
        return Err(Failure::new(message).hint(FORMS));
    }
    Ok(found)
}

fn describe(path: &Path, tally: &Tally, on: &[&str]) -> String {
    let (path, mut text) = (path.display(), String::new());
    for Mismatch { line, on, expected, found, excuse } in &tally.mismatches {
        let excuse = excuse.as_ref().map_or(String::new(), |excuse| format!(" ({excuse})"));
        text +=
            &format!("{path}:{line}: expected `{expected}`, but the {on} gave `{found}`{excuse}\n");
    }
    for Mismatch { line, found, excuse, .. } in &tally.left_to_kernel {
        let excuse = excuse.as_deref().unwrap_or_default();
        text += &format!(
            "{path}:{line}: not held against the kernel, which gave `{found}`: {excuse}\n"
        );
    }
    for line in &tally.not_run_in_kernel {
        text += &format!(
            "{path}:{line}: not run in the kernel, which takes no packet of this length\n"
        );
    }
    let probes_on = [INTERPRETER, engine_name(Engine::Vm)];
    let on = if tally.probes == tally.lines { &probes_on } else { on };
    if tally.probes > 0 && on != probes_on {
        text += &format!("{path}: the lines for tracing hooks ran in the VM, not in the kernel\n");
    }
    let held = tally.lines - tally.mismatches.chunk_by(|a, b| a.line == b.line).count();
    let verdict = if held == tally.lines { "ok" } else { "FAILED" };
    text + &format!("{path}: {verdict}, {held} of {} lines hold ({})\n", tally.lines, on.join(", "))
}

fn test_file(path: &Path, flags: &CompileFlags, engines: &[Engine]) -> Result<Tally, Failure> {
    let source = Source::read(path)?;
    let path = files::name(path);
    warn_of_near_misses(&source)?;
    let cases = read_cases(&source)?;
    if cases.is_empty() {
        let failure = Failure::new(format!("`{}` has no `-- expect:` line", path.display()));
        return Err(failure.hint(FORMS));
    }
    let (plan, object) = (source.plan(&flags.fuel)?, source.object(flags)?);
    let has_vm = engines.contains(&Engine::Vm);
    // No kernel can be put into the world that a line states, so the VM stands in for it.
    let is_probe = |case: &Case| matches!(case.call, Call::Probe { .. });
    let stand_in = (!has_vm && cases.iter().any(is_probe)).then_some(Engine::Vm);
    let engines =
        engines.iter().copied().filter(|&it| it == Engine::Vm || !cases.iter().all(is_probe));
    let loaded = engines.chain(stand_in).map(|engine| object.load(engine));
    let loaded = loaded.collect::<Result<Vec<_>, _>>()?;
    let mut tally = Tally { lines: cases.len(), ..Tally::default() };
    for case in &cases {
        let (interpreted, uncertainty) = interpret(&source, &plan, case)?;
        tally.mismatches.extend(compare(case, INTERPRETER, &interpreted));
        tally.probes += usize::from(is_probe(case));
        let runs_it = |loaded: &&Loaded| match loaded.engine() {
            Engine::Kernel => !is_probe(case),
            Engine::Vm => has_vm || is_probe(case),
        };
        for loaded in loaded.iter().filter(runs_it) {
            let found = match run_object(&source, loaded, case) {
                Ok(found) => found,
                Err(Error::PacketLength(_)) if has_vm => {
                    tally.not_run_in_kernel.push(case.line);
                    continue;
                }
                Err(error) => {
                    return Err(Failure::new(format!("{}:{}: {error}", path.display(), case.line)));
                }
            };
            let Some(mismatch) = compare(case, engine_name(loaded.engine()), &found) else {
                continue;
            };
            let excuse = uncertainty.filter(|_| loaded.engine() == Engine::Kernel);
            let list = if excuse.is_some() && has_vm {
                &mut tally.left_to_kernel
            } else {
                &mut tally.mismatches
            };
            list.push(Mismatch { excuse: excuse.map(|excuse| excuse.to_string()), ..mismatch });
        }
    }
    Ok(tally)
}

fn run_object(source: &Source, loaded: &Loaded, case: &Case) -> Result<Observation, Error> {
    if case.given.is_empty() {
        loaded.reset()?;
        return execute(&source.program, loaded, &case.call);
    }
    let own = load_given(&source.program, loaded.object(), loaded.engine(), &case.given)?;
    execute(&source.program, &own, &case.call)
}

/// A file without an entry point of its own has nothing to test.
fn tested_file(source: &Source) -> Result<FileId, Failure> {
    let program = &source.program;
    let entry = program.entries().find(|&def| source.holds(program.defs[def].span));
    let entry = entry.map_or_else(|| source.main(), Ok)?;
    Ok(program.defs[entry].span.file)
}

fn warn_of_near_misses(source: &Source) -> Result<(), Failure> {
    const MOST: usize = 20;
    let file = tested_file(source)?;
    for place in expectation::near_misses(&source.program.sources.file(file).text).take(MOST) {
        let span = Span { file, start: place.start as u32, end: place.end as u32 };
        let warning = Diagnostic::new("this comment is not an expect line")
            .label(span, "it is not tested")
            .hint("an expect line has a line to itself, and starts with exactly `-- expect:`");
        source.warn(&warning);
    }
    Ok(())
}

pub(super) fn read_cases(source: &Source) -> Result<Vec<Case>, Failure> {
    let (program, file) = (&source.program, tested_file(source)?);
    let text = &program.sources.file(file).text;
    let read = |(place, parsed): (std::ops::Range<usize>, Result<Expectation, String>)| {
        let span = Span { file, start: place.start as u32, end: place.end as u32 };
        let line = program.sources.position(span).line;
        let case = parsed.and_then(|expected| check(source, line, expected));
        case.map_err(|why| {
            source.failure(Diagnostic::new(why).label(span, "in this line").hint(FORMS))
        })
    };
    expectation::find(text).map(read).collect()
}

const FORMS: &str = "write `-- expect: ARGS => RESULT` for `main`, \
    `-- expect: [HOOK] packet HEX => VERDICT; GLOBAL = VALUE` for a packet hook, \
    or `-- expect: [HOOK] fires with arg0 7, pid 1 => (); GLOBAL = VALUE` for a tracing hook";

fn check(source: &Source, line: u32, expectation: Expectation) -> Result<Case, String> {
    let given = Given::of_line(&source.program, &expectation)?;
    let Expectation { input, world, answer, claims, .. } = expectation;
    let claims = claims.iter().map(|claim| claim.normalised(&source.program));
    let claims = claims.collect::<Result<Vec<_>, _>>()?;
    let call = resolve(source, &input, world)?;
    if claims.iter().any(|claim| matches!(claim, Claim::Packet(_))) {
        match &call {
            Call::Main(_) => return Err("`main` has no packet to check".into()),
            Call::Probe { hook, .. } => return Err(format!("`{hook}` has no packet to check")),
            Call::Hook { .. } => {}
        }
    }
    Ok(Case { line, expected: Observation { answer, claims }, given, call })
}

fn resolve(source: &Source, input: &Input, world: World) -> Result<Call, String> {
    let program = &source.program;
    let message = |mut failure: Failure| failure.errors.remove(0).message;
    let name_of = |hook: &Hook| program.defs[hook.def].name.clone();
    match input {
        Input::Arguments(words) => {
            main_arguments(source, words).map_err(message)?;
            check_world(program, None, &world)?;
            parse_values(words).map(Call::Main).map_err(message)
        }
        Input::Packet { hook, bytes } => {
            let hook = find_hook(program, hook.as_deref(), true)?;
            check_world(program, Some(hook), &world)?;
            Ok(Call::Hook { hook: name_of(hook), packet: bytes.clone() })
        }
        Input::Firing { hook } => {
            let hook = find_hook(program, hook.as_deref(), false)?;
            check_world(program, Some(hook), &world)?;
            Ok(Call::Probe { hook: name_of(hook), world: world.into() })
        }
    }
}

fn find_hook<'a>(
    program: &'a Program,
    name: Option<&str>,
    takes_packet: bool,
) -> Result<&'a Hook, String> {
    let is_meant = |hook: &&Hook| name.is_none_or(|name| program.defs[hook.def].name == name);
    let (fitting, others): (Vec<_>, Vec<_>) = program
        .hooks
        .iter()
        .filter(is_meant)
        .partition(|it| it.kind.takes_packet() == takes_packet);
    Err(match (&fitting[..], others.is_empty(), name) {
        (&[hook], ..) => return Ok(hook),
        ([_, ..], ..) => "there are several hooks, so the line must name one".into(),
        (_, false, _) if takes_packet => {
            "a tracing hook takes no packet: it needs the kernel, or a line with `fires`".into()
        }
        (_, false, _) => "a packet hook does not fire: it needs a line with `packet`".into(),
        (.., Some(name)) => format!("there is no hook named `{name}`"),
        _ if takes_packet => "there is no hook to run this packet".into(),
        _ => "there is no hook to fire".into(),
    })
}

fn interpret(
    source: &Source,
    plan: &FuelPlan,
    case: &Case,
) -> Result<(Observation, Option<Uncertainty>), Failure> {
    let (semantics, limits) = (Semantics::SystemL(plan), Limits::default());
    match sysr_difftest::interpret(&source.program, semantics, limits, &case.given, &case.call) {
        Ok((observation, statistics)) => Ok((observation, statistics.uncertainty)),
        Err(stop) => Err(fault_of(source, stop, limits).expect_err("a fault is an observation")),
    }
}

fn compare(case: &Case, on: &'static str, found: &Observation) -> Option<Mismatch> {
    let seen = found.about(&case.expected.claims);
    (seen != case.expected).then(|| {
        let (expected, found) = (case.expected.to_string(), seen.to_string());
        Mismatch { line: case.line, on, expected, found, excuse: None }
    })
}
