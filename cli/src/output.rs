//! Standard output and standard error. Unlike `println!`, nothing here panics.

use crate::files::Access;
use crate::{Failure, Place, Status};
use serde::Serialize;
use serde_json::json;
use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};
use sysr_loader::FaultSite;

/// Writes to standard output.
pub fn print(text: impl Display) -> Result<(), Failure> {
    print_with(|out| write!(out, "{text}"))
}

/// A reader that has seen enough and left is no failure.
pub fn print_with(
    write: impl FnOnce(&mut BufWriter<StdoutLock>) -> io::Result<()>,
) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new(Access::Write.failed("the output", cause)))
        }
        _ => Ok(()),
    }
}

/// Prints one line of JSON.
pub fn json(report: &impl Serialize) -> Result<(), Failure> {
    json_lines([report])
}

/// Prints a line of JSON for each, without holding the text.
pub fn json_lines(reports: impl IntoIterator<Item: Serialize>) -> Result<(), Failure> {
    print_with(|out| reports.into_iter().try_for_each(|report| write_json_line(out, &report)))
}

fn write_json_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, Printable))?;
    out.write_all(b"\n")
}

/// JSON lets most characters that do not print stand as they are, and a traced string could drive
/// a terminal, split a line or reverse one with them.
struct Printable;

impl serde_json::ser::Formatter for Printable {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        // Rust's own escaping knows which characters print.
        let is_hidden = |letter: char| letter > '~' && letter.escape_debug().len() > 1;
        let mut written = 0;
        for (at, hidden) in text.match_indices(is_hidden) {
            out.write_all(&text.as_bytes()[written..at])?;
            hidden.encode_utf16().try_for_each(|unit| write!(out, "\\u{unit:04x}"))?;
            written = at + hidden.len();
        }
        out.write_all(&text.as_bytes()[written..])
    }
}

/// Writes a line to standard error. If that fails, there is nowhere to say so.
pub fn note(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// `1 packet`, `2 packets`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Reports the value that a run ended in. `on` is what ran it.
pub fn value(value: impl Display, on: &str, as_json: bool) -> Result<Status, Failure> {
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
pub fn fault(site: &FaultSite, on: &str, as_json: bool) -> Result<Status, Failure> {
    note(format_args!("fault: {site}\n{:>5} | {}", site.line, site.text));
    if as_json {
        json(&json!({ "fault": fault_json(site), "on": on }))?;
    }
    Ok(Status::Fault)
}

pub fn fault_json(site: &FaultSite) -> serde_json::Value {
    let mut fault = json!(Place { file: site.file.clone(), line: site.line, column: site.column });
    fault["kind"] = site.kind.as_str().into();
    fault
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_json_line_holds_only_characters_that_print() {
        let text = "\u{1b}\u{7f}\u{9b}\u{2028}\u{202e}\u{2066}\u{61c}\u{200b}\u{e0041}é語";
        let mut line = Vec::new();
        super::write_json_line(&mut line, &text).unwrap();
        let line = String::from_utf8(line).unwrap();
        let escaped = r#""\u001b\u007f\u009b\u2028\u202e\u2066\u061c\u200b\udb40\udc41é語""#;
        assert_eq!(line, format!("{escaped}\n"));
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), text);
    }
}
