//! `sysr eval`

use super::flags::{FuelFlags, parse_count};
use super::source::Source;
use super::violation;
use std::path::PathBuf;
use sysr_cli::arguments::parse_values;
use sysr_cli::{Failure, Status, output};
use sysr_frontend::core::{FaultKind, Type};
use sysr_frontend::{Diagnostic, Span};
use sysr_interp::{Coverage, Demand, Interpreter, Limits, Semantics, Stop, Value};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    /// The arguments of `main`: numbers (`12`, `-3`, `0xff`), `true`, `false` or `()`
    #[arg(value_name = "ARGS", allow_negative_numbers = true)]
    arguments: Vec<String>,
    /// Bound recursion by its fuel, as the compiled program does. `--fuel` implies this
    #[arg(long)]
    unrolled: bool,
    /// Stop with a size-change violation as soon as a recursion could be endless
    #[arg(long, conflicts_with_all = ["unrolled", "given"])]
    monitor: bool,
    /// Use the pure demand semantics, whose only state is the call stack. Effects are refused
    #[arg(long, conflicts_with_all = ["unrolled", "given", "monitor"])]
    demand: bool,
    #[command(flatten)]
    fuel: FuelFlags,
    /// Give up after evaluating this many expressions
    #[arg(long, value_name = "N", value_parser = parse_count)]
    max_steps: Option<u64>,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let main = source.main()?;
    let arguments = main_arguments(&source, &args.arguments)?;
    let bounded = args.unrolled || !args.fuel.is_empty();
    let plan = bounded.then(|| source.plan(&args.fuel)).transpose()?;
    let semantics = match &plan {
        Some(plan) => Semantics::SystemL(plan),
        None if args.monitor => Semantics::Monitored(Coverage::Everything),
        None if source.program.contracts.is_empty() => Semantics::SystemR,
        None => Semantics::Monitored(Coverage::Contracts),
    };
    let limits = Limits { steps: args.max_steps, ..Limits::default() };
    let outcome = if args.demand {
        let demand = Demand::new(&source.program, main).map_err(|error| source.failure(error))?;
        demand.call(&arguments, limits)
    } else {
        Interpreter::new(&source.program, semantics, limits)
            .and_then(|mut interpreter| interpreter.call(main, &arguments))
    };
    match outcome {
        Ok(value) => output::value(value.show(&source.program), INTERPRETER, json),
        Err(Stop::Violation(found)) => violation::report(&source, &found, json),
        Err(stop) => {
            let (kind, span) = fault_of(&source, stop, limits)?;
            output::fault(&source.fault_site(kind.name(), span), INTERPRETER, json)
        }
    }
}

pub(super) const INTERPRETER: &str = "interpreter";

/// A fault is an answer. Any other stop is a failure to find one.
pub(super) fn fault_of(
    source: &Source,
    stop: Stop,
    limits: Limits,
) -> Result<(FaultKind, Span), Failure> {
    let error = match stop {
        Stop::Fault(kind, span) => return Ok((kind, span)),
        Stop::Unsupported(error) => *error,
        Stop::Violation(_) => Diagnostic::new(violation::KIND),
        Stop::StepLimit => {
            Diagnostic::new(format!("no answer after {} steps", limits.steps.unwrap_or_default()))
                .hint("the program may never end; if it does, raise `--max-steps`")
        }
        Stop::MemoryLimit => {
            Diagnostic::new(format!("no answer within {} MiB of memory", limits.memory_bytes >> 20))
                .hint("a recursion may be endless; `--fuel N` bounds its depth")
        }
    };
    Err(source.failure(error))
}

/// Reads each word as a value of the type of `main`'s parameter in that position.
pub(super) fn main_arguments(source: &Source, words: &[String]) -> Result<Vec<Value>, Failure> {
    use sysr_loader::ScalarValue as Given;
    let program = &source.program;
    let main = &program.defs[source.main()?];
    let refuse = |error: String| {
        let signature = format!("`main` has type `{}`", program.show_type(main.ty));
        source.failure(Diagnostic::new(error).label(main.span, signature))
    };
    let (parameters, _) = program.signature(main.ty);
    if parameters.len() != words.len() {
        let counts =
            sysr_loader::Error::ArgumentCount { expected: parameters.len(), given: words.len() };
        return Err(refuse(counts.to_string()));
    }
    let fit = |(position, (ty, given))| {
        let value = match (&program.types[ty], given) {
            (&Type::Number(ty), Given::Number(number)) => Value::number(ty, number),
            (Type::Bool, Given::Bool(truth)) => Some(Value::Bool(truth)),
            (Type::Tuple(parts), Given::Unit) if parts.is_empty() => Some(Value::unit()),
            _ => None,
        };
        value.ok_or_else(|| {
            let ty = program.show_type(ty);
            refuse(format!(
                "argument {position} of `main` has type `{ty}`, which cannot hold `{given}`"
            ))
        })
    };
    (1..).zip(parameters.into_iter().zip(parse_values(words)?)).map(fit).collect()
}
