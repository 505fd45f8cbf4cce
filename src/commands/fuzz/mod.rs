//! `sysr fuzz`

mod report;

use super::flags::{CompileFlags, parse_count};
use super::source::Source;
use super::test::read_cases;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;
use sysr_cli::files::{Access, cannot};
use sysr_cli::run::On;
use sysr_cli::{Failure, Status, files, output};
use sysr_difftest::{Campaign, Counterexample, Findings, Generator, Setup};
use sysr_driver as driver;
use sysr_loader::Engine;

#[derive(Clone, Copy, clap::ValueEnum)]
enum GeneratorName {
    /// The whole language
    Full,
    /// The paper's terminating programs on `nat`
    Paper,
    /// Small recursions that may not end, mixed with the whole language
    Loops,
    /// Tracing hooks, which a child process fires
    Probes,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Test this program on generated inputs, instead of generating programs
    file: Option<PathBuf>,
    /// Which programs to generate
    #[arg(long, value_enum, default_value = "full", conflicts_with = "file")]
    #[arg(default_value_if("termination", "true", "loops"))]
    generator: GeneratorName,
    /// Test termination proofs and inferred fuel on the interpreter, and leave out the compiler
    #[arg(long)]
    termination: bool,
    /// Test `sysr verify` against running every input, on programs that are given few inputs
    #[arg(long, conflicts_with_all = ["file", "termination", "print", "large"])]
    verify: bool,
    /// Test the demand interpreter and `sysr analyze` against System R, and leave out the compiler
    #[arg(long, conflicts_with_all = ["termination", "verify"])]
    demand: bool,
    /// How many programs to test, or how many inputs for a file
    #[arg(long, value_name = "N", value_parser = parse_count, default_value_t = 10_000)]
    count: u64,
    /// With its index, this determines each program. It is random if left out
    #[arg(long, value_name = "N", value_parser = parse_count)]
    seed: Option<u64>,
    /// The index of the first program
    #[arg(long, value_name = "INDEX", value_parser = parse_count, default_value_t = 0, conflicts_with = "file")]
    start: u64,
    /// The percentage of the full generator's programs that have much fuel or much code
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent, default_value_t = 1.0, conflicts_with = "file")]
    large: f64,
    /// Print the programs instead of testing them
    #[arg(long, conflicts_with = "file")]
    print: bool,
    /// Stop after this many failures
    #[arg(long, value_name = "N", default_value = "1")]
    failures: NonZeroUsize,
    /// The folder for the files that show failures
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    out: PathBuf,
    /// How many threads to use. The default is one for each core
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Whether to use the kernel. The VM is always used
    #[arg(long, value_enum, default_value = "auto")]
    on: On,
    /// Be the process whose calls fire the generated probes
    #[arg(long, hide = true)]
    traced_child: bool,
    #[command(flatten)]
    compile: CompileFlags,
}

fn parse_percent(text: &str) -> Result<f64, String> {
    let percent = text.parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
    percent.ok_or_else(|| format!("`{text}` is not a number from 0 to 100"))
}

/// A counterexample that has been written out.
#[derive(Serialize)]
struct Saved {
    index: u64,
    kind: String,
    detail: String,
    file: PathBuf,
    lines: usize,
    replay: String,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    if args.traced_child {
        sysr_difftest::serve_as_child().map_err(|error| Failure::new(error.to_string()))?;
        return Ok(Status::Success);
    }
    if args.file.is_none() && !args.compile.fuel.is_empty() {
        return Err(Failure::new("`--fuel` needs a file: generated programs have their own"));
    }
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let indices = args.start..args.start.saturating_add(args.count);
    let generator = match args.generator {
        GeneratorName::Full if args.verify => Generator::Full { large: 0.0 },
        GeneratorName::Full => Generator::Full { large: args.large / 100.0 },
        GeneratorName::Paper => Generator::Paper,
        GeneratorName::Loops => Generator::Loops,
        GeneratorName::Probes if args.verify => {
            return Err(Failure::new("`--verify` cannot run every input of a tracing hook"));
        }
        GeneratorName::Probes => Generator::Probes,
    };
    if args.print {
        return report::programs(generator, seed, indices, json);
    }
    let termination = args.termination;
    let kernel =
        !termination && !args.demand && !args.verify && args.on.engine()? == Engine::Kernel;
    let campaign = Campaign {
        seed,
        indices,
        setup: Setup {
            fuel: args.compile.fuel.options(),
            options: args.compile.options(),
            kernel,
            termination,
            demand: args.demand,
        },
        threads: args
            .threads
            .or(std::thread::available_parallelism().ok())
            .unwrap_or(NonZeroUsize::MIN),
        failures: args.failures,
    };
    let source = args.file.as_deref().map(Source::read).transpose()?;
    let started = Instant::now();
    let Findings { summary, counterexamples } = match &source {
        Some(source) => {
            // A program that cannot be compiled is its author's to mend, and no finding.
            if !termination && !args.demand {
                source.object(&args.compile)?;
            }
            let examples: Vec<_> = read_cases(source)?.into_iter().map(|case| case.call).collect();
            let bar = progress_bar(&campaign);
            campaign.test_given(&source.program, &examples, |more| bar.inc(more))
        }
        None if args.verify => {
            let bar = progress_bar(&campaign);
            campaign.test_search(generator, |more| bar.inc(more))
        }
        None => {
            let bar = progress_bar(&campaign);
            campaign.test_generated(generator, |more| bar.inc(more))
        }
    };
    let seconds = started.elapsed().as_secs_f64();
    let inputs = source.as_ref().map_or(&[][..], |source| &source.paths);
    let save = |found| save(found, seed, args, inputs);
    let saved = counterexamples.iter().map(save).collect::<Result<Vec<_>, _>>()?;
    report::closing(&campaign, source.is_some(), seconds, &summary, &saved, json)?;
    Ok(if saved.is_empty() { Status::Success } else { Status::Fault })
}

/// It is drawn on standard error, if that is a terminal.
fn progress_bar(campaign: &Campaign) -> ProgressBar {
    let style =
        ProgressStyle::with_template("seed {msg} {wide_bar} {human_pos}/{human_len}, {eta} left");
    ProgressBar::new(campaign.indices.end - campaign.indices.start)
        .with_style(style.expect("the template is well formed"))
        .with_message(campaign.seed.to_string())
}

fn save(
    found: &Counterexample,
    seed: u64,
    args: &Args,
    inputs: &[PathBuf],
) -> Result<Saved, Failure> {
    let Counterexample { index, kind, detail, source, cramped } = found;
    let origin = match (&args.file, args.generator) {
        (Some(_), _) => "file",
        (None, GeneratorName::Full) => "full",
        (None, GeneratorName::Paper) => "paper",
        (None, GeneratorName::Loops) => "loops",
        (None, GeneratorName::Probes) => "probes",
    };
    let file = args.out.join(format!("fuzz-{origin}-{seed}-{index}.sr"));
    let written = files::refuse_overwrite(&file, "--out", inputs).and_then(|()| {
        std::fs::create_dir_all(&args.out)
            .and_then(|()| driver::write_atomically(&file, source.as_bytes()))
            .map_err(cannot(Access::Write, &file))
    });
    written.inspect_err(|_| output::note(format_args!("{kind}: {detail}\n{source}")))?;
    let mut replay = match &args.file {
        // What was written has been through the printer, which may be what is at fault.
        Some(given) => format!(
            "sysr fuzz {} --seed {seed} --count {}{}",
            shell_word(given),
            args.count,
            args.compile.fuel
        ),
        None if args.verify => {
            format!(
                "sysr fuzz --verify --generator {origin} --seed {seed} --start {index} --count 1"
            )
        }
        None => format!("sysr fuzz {} --count 0", shell_word(&file)),
    };
    replay.extend(args.termination.then_some(" --termination"));
    replay.extend(args.demand.then_some(" --demand"));
    replay.extend(cramped.then_some(" --cramped"));
    let (kind, lines) = (kind.to_string(), source.lines().count());
    Ok(Saved { index: *index, kind, detail: detail.clone(), file, lines, replay })
}

fn shell_word(path: &Path) -> String {
    let word = path.to_string_lossy();
    match word.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
