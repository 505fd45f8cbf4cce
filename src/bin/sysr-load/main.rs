//! The `sysr-load` command. It needs only an object, never the source.

#[path = "../../cli/mod.rs"]
mod cli;
mod packets;
mod run;

use clap::Parser;
use std::process::ExitCode;

/// Loads and runs the objects that `sysr build` writes.
#[derive(Parser)]
#[command(name = "sysr-load", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Report as JSON on standard output
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run an object's `main` on arguments, or one of its packet programs on packets
    Run(run::Args),
}

fn main() -> ExitCode {
    let CommandLine { command, json } = CommandLine::parse_from(cli::arguments::command_line());
    let result = match &command {
        Command::Run(args) => run::run(args, json),
    };
    cli::finish(result, json)
}
