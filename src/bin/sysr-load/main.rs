//! The `sysr-load` command. It needs only an object, never the source.

mod attach;
mod capture;
mod packets;
mod pins;
mod replay;
mod report;
mod run;
mod watch;

use clap::{CommandFactory, Parser};
use std::process::ExitCode;
use sysr_cli as cli;
use sysr_cli::help::examples;

/// Loads and runs the objects that `sysr build` writes.
#[derive(Parser)]
#[command(name = "sysr-load", version)]
#[command(after_help = examples(&[
    ("sysr-load replay filter.o traffic.pcap", "Try a filter on a capture, without root"),
    ("sysr-load attach filter.o --iface eth0", "Filter an interface until Ctrl-C"),
    ("sysr-load help attach", "Show one command's flags and examples"),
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
    /// Run an object's `main` on arguments, or one of its packet programs on packets
    #[command(after_help = examples(&[
        ("sysr-load run gcd.o 1071 462", "Run `main` on two numbers"),
        ("sysr-load run filter.o --hex 02000000000202000000000186dd", "Print a filter's verdict on one frame"),
    ]))]
    Run(run::Args),
    /// Run a packet program over a pcap or pcapng file
    #[command(after_help = examples(&[
        ("sysr-load replay filter.o traffic.pcap --each", "Print the verdict on each packet"),
        ("sysr-load replay filter.o traffic.pcap --write passed.pcap", "Keep the packets that are not dropped"),
    ]))]
    Replay(replay::Args),
    /// Put an object's programs on their hooks, and print what they report
    #[command(after_help = examples(&[
        ("sysr-load attach filter.o --iface eth0 --duration 10s", "Filter an interface for ten seconds, then print the maps"),
        ("sysr-load attach count.o -- ls", "Trace one command"),
        ("sysr-load attach filter.o --iface eth0 --pin filter", "Leave the filter attached, and exit"),
    ]))]
    Attach(attach::Args),
    /// Show what `attach --pin` has left attached
    #[command(after_help = examples(&[
        ("sysr-load list", "Show the pins in /sys/fs/bpf/sysr"),
    ]))]
    List(pins::ListArgs),
    /// Print a pin's waiting events, maps and faults
    #[command(after_help = examples(&[
        ("sysr-load dump filter", "Print what the pin `filter` holds now"),
        ("sysr-load dump filter --follow", "Print its events as they come"),
    ]))]
    Dump(pins::DumpArgs),
    /// Detach a pin's programs, and delete it
    #[command(after_help = examples(&[
        ("sysr-load remove filter", "Undo `attach --pin filter`"),
    ]))]
    Remove(pins::RemoveArgs),
    /// Print a script that completes these commands in a shell
    #[command(after_help = examples(&[
        ("source <(sysr-load completions bash)", "Complete in this shell; put the line in ~/.bashrc to keep it"),
        ("sysr-load completions fish > ~/.config/fish/completions/sysr-load.fish", "Complete in every fish"),
    ]))]
    Completions(cli::completions::Args),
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
        Command::Completions(args) => cli::completions::run(args, CommandLine::command(), json),
    };
    cli::finish(result, json)
}
