//! The `sysr-load` command. It needs only an object, never the source.

mod attach;
mod capture;
#[path = "../../cli/mod.rs"]
mod cli;
mod packets;
mod pins;
mod replay;
mod report;
mod run;
mod watch;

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
    /// Run a packet program over a pcap or pcapng file
    Replay(replay::Args),
    /// Put an object's programs on their hooks, and print what they report
    Attach(attach::Args),
    /// Show what `attach --pin` has left attached
    List(pins::ListArgs),
    /// Print a pin's waiting events, maps and faults
    Dump(pins::DumpArgs),
    /// Detach a pin's programs, and delete it
    Remove(pins::RemoveArgs),
}

fn main() -> ExitCode {
    // Only `run` takes numbers to be rewritten. A traced command must get its words as they are.
    let subcommand = std::env::args_os().skip(1).find(|word| word != "--json");
    let CommandLine { command, json } = match subcommand.is_some_and(|name| name == "run") {
        true => CommandLine::parse_from(cli::arguments::command_line()),
        false => CommandLine::parse(),
    };
    let result = match &command {
        Command::Run(args) => run::run(args, json),
        Command::Replay(args) => replay::run(args, json),
        Command::Attach(args) => attach::run(args, json),
        Command::List(args) => pins::list(args, json),
        Command::Dump(args) => pins::dump(args, json),
        Command::Remove(args) => pins::remove(args, json),
    };
    cli::finish(result, json)
}
