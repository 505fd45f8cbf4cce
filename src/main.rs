//! The `sysr` command.

mod cli;
mod commands;
mod driver;

use clap::Parser;
use commands::{analyze, build, check, eval, fuzz, inspect, run, test, unroll, verify};
use std::process::ExitCode;

/// Compiles a small functional language to loop-free eBPF.
#[derive(Parser)]
#[command(name = "sysr", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Report as JSON on standard output
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Compile `main` and run the object
    Run(run::Args),
    /// Write the ELF object, or print a stage of the compiler
    Build(build::Args),
    /// Interpret `main`, without compiling it
    Eval(eval::Args),
    /// Print the program with its recursion unrolled
    Unroll(unroll::Args),
    /// Check a program's types, termination and fuel
    Check(check::Args),
    /// Search for an input or a client that makes the program fault
    Verify(verify::Args),
    /// Infer what values can be, and prove assertions at every depth
    Analyze(analyze::Args),
    /// Check each `-- expect:` line on the interpreter and the compiled object
    Test(test::Args),
    /// Compare every evaluator on generated programs, or on generated inputs to one
    Fuzz(fuzz::Args),
    /// Disassemble an object, with its source lines
    Inspect(inspect::Args),
}

fn main() -> ExitCode {
    let CommandLine { command, json } = CommandLine::parse_from(cli::arguments::command_line());
    let result = driver::on_large_stack(|| match &command {
        Command::Run(args) => run::run(args, json),
        Command::Build(args) => build::run(args, json),
        Command::Eval(args) => eval::run(args, json),
        Command::Unroll(args) => unroll::run(args, json),
        Command::Check(args) => check::run(args, json),
        Command::Verify(args) => verify::run(args, json),
        Command::Analyze(args) => analyze::run(args, json),
        Command::Test(args) => test::run(args, json),
        Command::Fuzz(args) => fuzz::run(args, json),
        Command::Inspect(args) => inspect::run(args, json),
    });
    cli::finish(result, json)
}
