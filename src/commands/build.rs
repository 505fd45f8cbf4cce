//! `sysr build`

use super::flags::CompileFlags;
use super::source::Source;
use super::unroll::{print_listing, unrolled_text};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, Status, files, output};
use sysr_driver::{parse_target, write_atomically};
use sysr_ebpf_emit::{Architecture, Options, Report, Stage};
use sysr_lower::unroll::Form;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    /// Where to write, or `-` for standard output [default: the file's name with `.o`, in the current folder]
    #[arg(short, long, value_name = "OBJ")]
    output: Option<PathBuf>,
    /// Print a stage of the compiler instead of writing an object
    #[arg(long, value_name = "STAGE", value_parser = Emit::parser())]
    emit: Option<Emit>,
    /// Whose registers kprobes and uprobes read: `x86_64`, or `arm64` (`aarch64`) [default: this machine's]
    #[arg(long, value_name = "ARCH", value_parser = parse_target)]
    target: Option<Architecture>,
    /// Also show where a string, a `Buf` or a vector is copied, and not changed in place
    #[arg(long)]
    copies: bool,
    #[command(flatten)]
    compile: CompileFlags,
}

impl Args {
    fn options(&self) -> Options {
        Options { architecture: self.target.unwrap_or_default(), ..self.compile.options() }
    }
}

#[derive(Clone, Copy)]
enum Emit {
    Core,
    Unrolled,
    BackEnd(Stage),
}

impl Emit {
    fn all() -> impl Iterator<Item = Self> {
        [Self::Core, Self::Unrolled].into_iter().chain(Stage::ALL.into_iter().map(Self::BackEnd))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Core => "core",
            Self::Unrolled => "unrolled",
            Self::BackEnd(stage) => stage.name(),
        }
    }

    fn parser() -> impl TypedValueParser<Value = Self> {
        PossibleValuesParser::new(Self::all().map(Self::name))
            .try_map(|name| Self::all().find(|stage| stage.name() == name).ok_or("no such stage"))
    }
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let flags = &args.compile;
    let listing = match args.emit {
        None => return build_object(&source, args, json),
        Some(Emit::Core) => sysr_frontend::print::source(&source.program),
        Some(Emit::Unrolled) => unrolled_text(&source, &flags.fuel, Form::Shared)?,
        Some(Emit::BackEnd(stage)) => {
            let options = Options { stage: Some(stage), ..args.options() };
            source.compile(&flags.fuel, &options)?.listing.expect("a stage was asked for")
        }
    };
    match args.output.as_ref().filter(|path| !files::is_stream(path)) {
        Some(path) => write(&source, path, listing.as_bytes()).map(|()| Status::Success),
        None => print_listing(&listing, json),
    }
}

fn build_object(source: &Source, args: &Args, json: bool) -> Result<Status, Failure> {
    if files::is_stream(&args.file) && args.output.is_none() {
        return Err(
            Failure::new("standard input has no name to give the object").hint("add `-o OBJ`")
        );
    }
    let beside = || Path::new(args.file.file_name().unwrap_or_default()).with_extension("o");
    let path = args.output.clone().unwrap_or_else(beside);
    let is_piped = files::is_stream(&path);
    if is_piped && json {
        let failure = Failure::new("the object cannot share standard output with `--json`");
        return Err(failure.hint("give `-o` a file"));
    }
    if is_piped && io::stdout().is_terminal() {
        let failure = Failure::new("an object is binary, and standard output is a terminal");
        return Err(failure.hint("redirect it, or read the instructions with `--emit final`"));
    }
    let compiled = source.compile(&args.compile.fuel, &args.options())?;
    match is_piped {
        true => output::print_with(|out| out.write_all(&compiled.object))?,
        false => write(source, &path, &compiled.object)?,
    }
    if json {
        let programs: Vec<_> =
            compiled.reports.iter().map(|report| report_json(source, report)).collect();
        output::json(&json!({ "object": path.to_string_lossy(), "programs": programs }))?;
    } else {
        for report in &compiled.reports {
            output::note(report_line(report));
            let copies = report.forced_copies.iter().filter(|_| args.copies);
            copies.for_each(|copy| {
                output::note(format!(
                    "  copies {} bytes at {}",
                    copy.bytes,
                    source.place(copy.span)
                ))
            });
        }
    }
    Ok(Status::Success)
}

fn write(source: &Source, path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    files::refuse_overwrite(path, "-o", &source.paths)?;
    write_atomically(path, bytes).map_err(cannot(Access::Write, path))
}

fn report_line(report: &Report) -> String {
    let Report {
        name, instructions, stack_bytes, scratch_bytes, verifier_steps, longest_run, ..
    } = report;
    let scratch = match scratch_bytes {
        0 => String::new(),
        bytes => format!(" and {bytes} of scratch"),
    };
    format!(
        "{name}: {instructions} instructions, {stack_bytes} bytes of stack{scratch}, \
         at most {verifier_steps} verifier steps, longest run {longest_run}"
    )
}

fn report_json(source: &Source, report: &Report) -> serde_json::Value {
    let copies = report
        .forced_copies
        .iter()
        .map(|copy| json!({ "bytes": copy.bytes, "place": source.place(copy.span) }));
    json!({
        "name": report.name,
        "instructions": report.instructions,
        "stack_bytes": report.stack_bytes,
        "scratch_bytes": report.scratch_bytes,
        "verifier_steps": report.verifier_steps,
        "longest_run": report.longest_run,
        "slow_load": report.slow_load.as_ref().map(|warning| &warning.title),
        "copies": Vec::from_iter(copies),
    })
}
