//! The `sysr` command.

mod commands;

use clap::{CommandFactory, Parser};
use commands::{analyze, build, check, eval, fmt, fuzz, inspect, run, test, unroll, verify};
use std::process::ExitCode;
use sysr_cli as cli;
use sysr_cli::help::examples;

/// Compiles a small functional language to loop-free eBPF.
#[derive(Parser)]
#[command(name = "sysr", version)]
#[command(after_help = examples(&[
    ("sysr run gcd.sr 1071 462", "Compile a program and run its `main`"),
    ("sysr build filter.sr", "Write filter.o, for `sysr-load` or another loader"),
    ("sysr help build", "Show one command's flags and examples"),
]))]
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
    #[command(after_help = examples(&[
        ("sysr run gcd.sr 1071 462", "Run `main` on two numbers"),
        ("sysr run sum.rl --fuel 3 --on vm", "Let each recursion go three deep, and run without the kernel"),
    ]))]
    Run(run::Args),
    /// Write the ELF object, or print a stage of the compiler
    #[command(after_help = examples(&[
        ("sysr build filter.sr", "Write filter.o"),
        ("sysr build filter.sr --emit final", "Print the instructions instead"),
    ]))]
    Build(build::Args),
    /// Interpret `main`, without compiling it
    #[command(after_help = examples(&[
        ("sysr eval gcd.sr 1071 462", "Run `main` with no bound on recursion"),
        ("sysr eval gcd.sr 1071 462 --monitor", "Stop a recursion that might not end"),
    ]))]
    Eval(eval::Args),
    /// Print the program with its recursion unrolled
    #[command(after_help = examples(&[
        ("sysr unroll sum.rl --fuel 3", "Print a definition for each of three levels"),
    ]))]
    Unroll(unroll::Args),
    /// Check a program's types, termination and fuel
    #[command(after_help = examples(&[
        ("sysr check gcd.sr", "Say why each recursion ends, and what its fuel is"),
        ("sysr check gcd.sr --total", "Fail unless every recursion is proved to end"),
    ]))]
    Check(check::Args),
    /// Search for an input or a client that makes the program fault
    #[command(after_help = examples(&[
        ("sysr verify filter.sr --only fuel --pcap found.pcap", "Save packets that use up the fuel"),
        ("sysr verify dao.sr --depth 3 --calls 2", "Look for a client that breaks a library"),
    ]))]
    Verify(verify::Args),
    /// Infer what values can be, and prove assertions at every depth
    #[command(after_help = examples(&[
        ("sysr analyze gcd.sr", "List what each result can be, and which assertions are proved"),
        ("sysr analyze gcd.sr --at 5:65", "Ask about the expression at one line and column"),
    ]))]
    Analyze(analyze::Args),
    /// Check each `-- expect:` line on the interpreter and the compiled object
    #[command(after_help = examples(&[
        ("sysr test gcd.sr filter.sr", "Check lines such as `-- expect: 1071 462 => 21`"),
        ("sysr test .", "Check every file under this folder that has such lines"),
    ]))]
    Test(test::Args),
    /// Compare every evaluator on generated programs, or on generated inputs to one
    #[command(after_help = examples(&[
        ("sysr fuzz --count 1000", "Look for a bug in sysr with 1,000 generated programs"),
        ("sysr fuzz filter.sr", "Look for one with generated packets for this program"),
    ]))]
    Fuzz(fuzz::Args),
    /// Disassemble an object, with its source lines
    #[command(after_help = examples(&[
        ("sysr inspect filter.o", "List its programs, maps and instructions"),
    ]))]
    Inspect(inspect::Args),
    /// Lay out `.sr` files in the standard style
    #[command(after_help = examples(&[
        ("sysr fmt filter.sr", "Rewrite one file"),
        ("sysr fmt --check .", "List the files under this folder that would change"),
        ("sysr fmt - < filter.sr", "Print the result, as an editor wants it"),
    ]))]
    Fmt(fmt::Args),
    /// Print a script that completes these commands in a shell
    #[command(after_help = examples(&[
        ("source <(sysr completions bash)", "Complete in this shell; put the line in ~/.bashrc to keep it"),
        ("sysr completions fish > ~/.config/fish/completions/sysr.fish", "Complete in every fish"),
    ]))]
    Completions(cli::completions::Args),
}

fn main() -> ExitCode {
    let CommandLine { command, json } = CommandLine::parse_from(cli::arguments::command_line());
    let result = sysr_driver::on_large_stack(|| match &command {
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
        Command::Fmt(args) => fmt::run(args, json),
        Command::Completions(args) => cli::completions::run(args, CommandLine::command(), json),
    });
    cli::finish(result, json)
}
