//! `sysr-load list`, `dump` and `remove`

use crate::report;
use crate::watch::{self, parse_duration};
use serde_json::json;
use std::path::PathBuf;
use std::time::Duration;
use sysr_cli::{Failure, Status, output};
use sysr_loader::attach::{Pin, PinContents};

#[derive(clap::Args)]
pub(crate) struct ListArgs {
    /// A folder on a bpffs [default: /sys/fs/bpf/sysr]
    folder: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct DumpArgs {
    /// What was given to `attach --pin`
    name: PathBuf,
    /// Go on printing events until a signal comes
    #[arg(long)]
    follow: bool,
    /// Go on printing events for this long: 30, 0.5s, 200ms, 5m or 1h
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
}

#[derive(clap::Args)]
pub(crate) struct RemoveArgs {
    /// What was given to `attach --pin`
    name: PathBuf,
}

/// One pin that cannot be read does not hide the others.
pub(crate) fn list(args: &ListArgs, as_json: bool) -> Result<Status, Failure> {
    let pins = Pin::list(args.folder.as_deref())?;
    if pins.is_empty() && !as_json {
        output::note("nothing is pinned");
    }
    let mut status = Status::Success;
    for pin in pins {
        let path = pin.path().display().to_string();
        match pin.contents() {
            Ok(PinContents { attachments, detached }) if as_json => output::json(&json!({
                "type": "pin", "path": path, "programs": attachments,
                "detached": detached, "complete": detached.is_empty(),
            }))?,
            Ok(PinContents { attachments, detached }) => {
                let remark = if detached.is_empty() { "" } else { " (incomplete: remove it)" };
                let mut lines: String =
                    attachments.iter().map(|one| format!("  {one}\n")).collect();
                lines.extend(detached.iter().map(|one| format!("  {one} (detached)\n")));
                output::print(format_args!("{path}{remark}\n{lines}"))?;
            }
            Err(error) => {
                status = Status::Rejected;
                if as_json {
                    output::json(&json!({ "type": "pin", "path": path, "error": error.cause }))?;
                }
                output::note(Failure::from(error).text);
            }
        }
    }
    Ok(status)
}

pub(crate) fn dump(args: &DumpArgs, as_json: bool) -> Result<Status, Failure> {
    let pin = Pin::named(&args.name).open()?;
    let duration = args.duration.or((!args.follow).then_some(Duration::ZERO));
    let watched =
        watch::until(duration, |until| pin.watch(until, |events| report::events(events, as_json)))?;
    watch::conclude(pin.state(), watched, as_json)
}

pub(crate) fn remove(args: &RemoveArgs, as_json: bool) -> Result<Status, Failure> {
    let pin = Pin::named(&args.name);
    pin.remove()?;
    if as_json {
        output::json(&json!({ "type": "removed", "path": pin.path().display().to_string() }))?;
    }
    Ok(Status::Success)
}
