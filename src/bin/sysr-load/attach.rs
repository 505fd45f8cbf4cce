//! `sysr-load attach`

use crate::report::{self, SetArgs};
use crate::watch::{self, parse_duration};
use serde_json::json;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use sysr_cli::{Failure, Status, output, read_object};
use sysr_loader::attach::{
    Attachment, Options, Pin, Process, TcMode, UprobeMode, Verified, XdpMode,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An object written by `sysr build`
    object: PathBuf,
    /// The interface for XDP, TC and socket programs; may be repeated
    #[arg(long = "iface", value_name = "NAME")]
    interfaces: Vec<String>,
    /// Trace only this process, and end when it does
    #[arg(long, conflicts_with = "command", value_parser = clap::value_parser!(i32).range(1..))]
    pid: Option<i32>,
    #[command(flatten)]
    set: SetArgs,
    /// End after this long: 30, 0.5s, 200ms, 5m or 1h
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Attach only this program; may be repeated
    #[arg(long = "program", value_name = "NAME")]
    programs: Vec<String>,
    /// Probe this file in place of the one that every uprobe, or this one, names
    #[arg(long = "binary", value_name = "[PROGRAM=]PATH")]
    binaries: Vec<String>,
    /// Where XDP programs run
    #[arg(long, value_name = "MODE", default_value = "auto")]
    xdp_mode: XdpChoice,
    /// How TC programs are attached
    #[arg(long, value_name = "MODE", default_value = "auto")]
    tc_mode: TcChoice,
    /// Which processes get a uprobe's breakpoint while one is traced
    #[arg(long, value_name = "MODE", default_value = "auto")]
    uprobe_mode: UprobeChoice,
    /// Leave the programs attached under this name, or at this path on a bpffs, and exit
    #[arg(long, value_name = "NAME", conflicts_with_all = ["duration", "command"])]
    pin: Option<PathBuf>,
    /// Find every target and verify every program, but attach and run nothing
    #[arg(long)]
    dry_run: bool,
    /// Run this, trace only it, and end when it does
    #[arg(last = true)]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum XdpChoice {
    /// Native where the driver has XDP
    Auto,
    /// In the driver
    Native,
    /// In the network stack, on any interface
    Generic,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TcChoice {
    /// By a TCX link where the kernel has them
    Auto,
    /// As a filter that `tc filter` shows
    Netlink,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum UprobeChoice {
    /// The traced one, unless it seems to outlive its main thread
    Auto,
    /// All that run the probed file
    Global,
}

pub(crate) fn run(args: &Args, as_json: bool) -> Result<Status, Failure> {
    let object = read_object(&args.object)?;
    let pin = args.pin.as_deref().map(Pin::named);
    let options = Options {
        programs: args.programs.clone(),
        interfaces: args.interfaces.clone(),
        binaries: args.binaries.iter().map(|text| split_binary(text)).collect(),
        settings: args.set.parse(&object)?,
        xdp_mode: match args.xdp_mode {
            XdpChoice::Auto => XdpMode::Auto,
            XdpChoice::Native => XdpMode::Native,
            XdpChoice::Generic => XdpMode::Generic,
        },
        tc_mode: match args.tc_mode {
            TcChoice::Auto => TcMode::Auto,
            TcChoice::Netlink => TcMode::Netlink,
        },
        uprobe_mode: match args.uprobe_mode {
            UprobeChoice::Auto => UprobeMode::Auto,
            UprobeChoice::Global => UprobeMode::Global,
        },
        pin: pin.clone(),
    };
    let process = traced_process(args, as_json)?;
    let pid = process.as_ref().map(Process::pid);
    let mut verified = Verified::new(&object, options, process)?;
    let programs = verified.attachments();
    let warnings = verified.warnings().to_vec();
    if !as_json {
        warnings.iter().for_each(output::note);
    }
    let announce = |kind| {
        let pin = pin.as_ref().map(|pin| pin.path().display().to_string());
        output::json(&json!({
            "type": kind, "programs": programs, "pid": pid, "pin": pin, "warnings": warnings,
        }))
    };

    if args.dry_run {
        verified.check_targets()?;
        if as_json {
            announce("dry_run")?;
        } else {
            programs.iter().try_for_each(|one| output::print(format!("would attach {one}\n")))?;
        }
        return Ok(Status::Success);
    }
    let attached = verified.attach()?;
    if as_json {
        announce("ready")?;
    } else {
        output::note(ready_line(&programs, pin.as_ref()));
    }
    if pin.is_some() {
        return Ok(Status::Success);
    }
    let watched = watch::until(args.duration, |until| {
        attached.watch(until, |events| report::events(events, as_json))
    })?;
    watch::conclude(verified.state(), watched, as_json)
}

fn traced_process(args: &Args, as_json: bool) -> Result<Option<Process>, Failure> {
    let Some((program, arguments)) = args.command.split_first() else {
        return Ok(args.pid.map(|pid| Process::find(pid.unsigned_abs())).transpose()?);
    };
    let mut command = Command::new(program);
    command.args(arguments);
    if as_json {
        command.stdout(std::io::stderr());
    }
    Ok(Some(Process::start(command)?))
}

/// A path may hold a `=` too, after a `/`.
fn split_binary(text: &str) -> (Option<String>, PathBuf) {
    match text.split_once('=') {
        Some((program, path)) if !program.contains('/') => (Some(program.into()), path.into()),
        _ => (None, text.into()),
    }
}

fn ready_line(programs: &[Attachment], pin: Option<&Pin>) -> String {
    let count = programs.chunk_by(|one, next| one.name == next.name).count();
    let pinned = pin.map(|pin| format!(", and pinned at {}", pin.path().display()));
    format!(
        "ready: {} attached{}",
        output::counted(count as u64, "program"),
        pinned.unwrap_or_default()
    )
}
