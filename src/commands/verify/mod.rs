//! `sysr verify`

mod report;
mod save;

use super::flags::{FuelFlags, SolverName, parse_seconds};
use super::source::Source;
use super::z3::Z3;
use clap::value_parser;
use indicatif::{ProgressBar, ProgressStyle};
use report::Report;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use sysr_analysis::{FuelSource, Planning, each_reachable};
use sysr_cli::files::{is_stream, refuse_overwrite};
use sysr_cli::{Failure, Status, output};
use sysr_frontend::core::{ExprKind, FaultKind, GlobalKind, GroupId, Program};
use sysr_search::events;
use sysr_search::games::{self, Bounds, Question};
use sysr_search::solver::Solver;

/// How often the spinner turns.
const TICK: Duration = Duration::from_millis(250);
/// How often progress is written where there is no terminal to redraw.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Assert,
    Fuel,
    Overflow,
    Division,
    Bounds,
    Error,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A file with `main`, hooks or `pub` functions
    file: PathBuf,
    /// How many calls of a library's functions may be open at once
    #[arg(long, value_name = "K", default_value_t = 4, value_parser = value_parser!(u32).range(1..=10_000))]
    depth: u32,
    /// How many calls a client may make in a row, and how many events the entry points get
    #[arg(long, value_name = "L", default_value_t = 2, value_parser = value_parser!(u32).range(1..=10_000))]
    calls: u32,
    /// The length of a client's lists, and the depth of its other recursive data
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(..=1_000))]
    size: u32,
    /// The length of a client's strings and `Buf`s
    #[arg(long, value_name = "N", default_value_t = 32)]
    bytes: u32,
    /// Search for these kinds of fault only
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    only: Vec<Kind>,
    /// What solves the formulas
    #[arg(long, default_value = "builtin")]
    solver: SolverName,
    /// Leave what takes longer than this many seconds undecided
    #[arg(long, value_name = "S", default_value = "60", value_parser = parse_seconds)]
    timeout: Duration,
    #[command(flatten)]
    fuel: FuelFlags,
    /// Save the packets of the counterexamples, for `sysr-load replay`
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Print only the counterexamples' `-- expect:` lines
    #[arg(long)]
    expect: bool,
    /// Add those lines to the end of the file, unless it has them
    #[arg(long)]
    append: bool,
}

impl Args {
    fn kinds(&self) -> Vec<FaultKind> {
        let kinds = self.only.iter().map(|kind| match kind {
            Kind::Assert => FaultKind::AssertionFailed,
            Kind::Fuel => FaultKind::OutOfFuel,
            Kind::Overflow => FaultKind::Overflow,
            Kind::Division => FaultKind::DivisionByZero,
            Kind::Bounds => FaultKind::OutOfBounds,
            Kind::Error => FaultKind::Error,
        });
        let is_picked = |kind: &_| self.only.is_empty() || kinds.clone().any(|it| it == *kind);
        FaultKind::ALL.into_iter().filter(is_picked).collect()
    }

    fn solver(&self) -> Result<Solver, Failure> {
        Ok(match self.solver {
            SolverName::Builtin => Solver::built_in(),
            SolverName::Z3 => Solver::external(Box::new(Z3::start()?)),
        })
    }
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    if args.append && is_stream(&args.file) {
        let failure = Failure::new("`--append` cannot add to standard input");
        return Err(failure.hint("`--expect` prints the lines instead"));
    }
    let source = Source::read_until_exit(&args.file)?;
    if let Some(path) = &args.pcap {
        refuse_overwrite(path, "--pcap", &source.paths)?;
    }
    let report = search_all(args, &source)?;
    if json {
        output::json(&report.json())?;
    } else if args.expect {
        output::print(report.expectations().map(|it| format!("{it}\n")).collect::<String>())?;
    } else {
        output::print(report.text())?;
    }
    if (args.expect || args.append) && report.lacks_expectations() {
        output::note(
            "note: an expect line cannot state a client, or memory that changes during a run",
        );
    }
    if args.append {
        save::append(&args.file, &report)?;
    }
    if let Some(path) = &args.pcap {
        save::capture(path, &report)?;
    }
    Ok(report.status())
}

fn search_all<'a>(args: &Args, source: &'a Source) -> Result<Report<'a>, Failure> {
    let (program, refuse) = (&source.program, |error| source.failure(error));
    let has_entries = program.entries().next().is_some();
    let has_library = program.defs.values().any(|def| def.public);
    if !has_entries && !has_library {
        let failure = Failure::new(format!("`{}` has nothing to verify", args.file.display()));
        return Err(failure.hint("define `main` or a hook, or write `pub` before a definition"));
    }
    let (mut solver, mut progress) = (args.solver()?, Progress::new());
    let bounds =
        Bounds { depth: args.depth, calls: args.calls, size: args.size, bytes: args.bytes };
    let mut report = Report { source, kinds: args.kinds(), bounds, entries: None, library: None };
    let deadline = Instant::now().checked_add(args.timeout);
    let calls_main = program.main.is_some() && program.hooks.is_empty() && needs_game(program);
    if has_entries && !calls_main {
        // The library keeps at least half of the time.
        solver.deadline = deadline.map(|end| end - args.timeout / 2 * has_library.into());
        let planning = Planning::new(program, &args.fuel.options()).map_err(refuse)?;
        let (well_fuelled, kinds) = (well_fuelled(&planning), report.kinds.clone());
        let plan = planning.into_plan(program).map_err(refuse)?;
        let options =
            events::Options { events: args.calls as _, kinds, well_fuelled, ..Default::default() };
        let show = &mut |what: &str| progress.show(what);
        let found = events::find_faults(program, &plan, &options, &mut solver, show);
        report.entries = Some(found.map_err(refuse)?);
    }
    if has_library || calls_main {
        solver.deadline = deadline;
        let question =
            Question { bounds, kinds: &report.kinds, fuel: args.fuel.options(), calls_main };
        let found =
            games::find_clients(program, &question, &mut solver, &mut |it| progress.show(it));
        report.library = Some(found.map_err(refuse)?);
    }
    Ok(report)
}

/// The groups that have inferred fuel at every use. The solver could seldom repeat those proofs.
fn well_fuelled(Planning { sources, uses, .. }: &Planning) -> Vec<GroupId> {
    let inferred = sources.iter().filter(|(_, source)| matches!(source, FuelSource::Inferred(_)));
    let is_unstated = |id: &_| !uses.iter().any(|used| used.group == *id && used.written.is_some());
    inferred.map(|(id, _)| id).filter(is_unstated).collect()
}

/// Whether `main` uses an `extern` or a stored function, which only the game has a model of.
fn needs_game(program: &Program) -> bool {
    let mut needs = false;
    each_reachable(program, program.main.and_then(|main| program.defs[main].body), |expr, _| {
        needs |= match expr.kind {
            ExprKind::Def(def) => program.defs[def].body.is_none(),
            ExprKind::Read(global) | ExprKind::Write(global, _) => {
                let global = &program.globals[global];
                global.kind == GlobalKind::Var && program.holds_function(global.ty)
            }
            _ => false,
        }
    });
    needs
}

struct Progress {
    bar: ProgressBar,
    start: Instant,
    logged: Instant,
}

impl Progress {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}");
        let bar = ProgressBar::new_spinner()
            .with_style(style.expect("the template is well formed"))
            .with_finish(indicatif::ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(TICK);
        }
        Self { bar, start: Instant::now(), logged: Instant::now() }
    }

    fn show(&mut self, what: &str) {
        self.bar.set_message(what.to_owned());
        if self.bar.is_hidden() && self.logged.elapsed() >= LOG_INTERVAL {
            output::note(format_args!("{}s: {what}", self.start.elapsed().as_secs()));
            self.logged = Instant::now();
        }
    }
}
