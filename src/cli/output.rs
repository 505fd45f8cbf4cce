//! Standard output and standard error. Unlike `println!`, nothing here panics.

use super::{Failure, Place, Status};
use serde_json::json;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use sysr_loader::FaultSite;

/// Writes to standard output. A reader that has seen enough and left is no failure.
pub(crate) fn print(text: impl Display) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new(format!("cannot write the output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn json(report: &serde_json::Value) -> Result<(), Failure> {
    print(format_args!("{report}\n"))
}

/// Writes a line to standard error. If that fails, there is nowhere to say so.
pub(crate) fn note(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Reports the value that a run ended in. `on` is what ran it.
pub(crate) fn value(value: impl Display, on: &str, as_json: bool) -> Result<Status, Failure> {
    if as_json {
        // Numbers and booleans are written alike in both languages.
        let text = value.to_string();
        let native = serde_json::from_str::<serde_json::Value>(&text).ok();
        let native = native.filter(|value| value.is_number() || value.is_boolean());
        json(&json!({ "value": native.unwrap_or(text.into()), "on": on }))?;
    } else {
        print(format_args!("{value}\n"))?;
    }
    Ok(Status::Success)
}

/// Reports the fault that a run ended in.
pub(crate) fn fault(site: &FaultSite, on: &str, as_json: bool) -> Result<Status, Failure> {
    note(format_args!("fault: {site}\n{:>5} | {}", site.line, site.text));
    if as_json {
        json(&json!({ "fault": fault_json(site), "on": on }))?;
    }
    Ok(Status::Fault)
}

pub(crate) fn fault_json(site: &FaultSite) -> serde_json::Value {
    let mut fault = json!(Place { file: site.file.clone(), line: site.line, column: site.column });
    fault["kind"] = site.kind.as_str().into();
    fault
}
