//! Counterexamples as files: expect lines in the source, and packets in a capture.

use super::report::Report;
use crate::commands::pcap;
use crate::commands::source::read_text;
use std::path::Path;
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, output};
use sysr_driver as driver;
use sysr_interp::expectation;

fn write(path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    driver::write_atomically(path, bytes).map_err(cannot(Access::Write, path))
}

pub(super) fn capture(path: &Path, report: &Report) -> Result<(), Failure> {
    if report.packets().next().is_none() {
        output::note(format_args!("note: no packet to save in `{}`", path.display()));
        return Ok(());
    }
    report.replay_notes().for_each(output::note);
    write(path, &pcap::bytes(report.packets()))
}

/// A file's bytes with more text, in the file's own encoding and with its own line ending.
fn extended(bytes: &[u8], text: &str, more: &str) -> Option<Vec<u8>> {
    let narrow = Vec::from_iter(bytes.iter().copied().filter(|&byte| byte != 0));
    let ending = match narrow.iter().position(|&byte| byte == b'\n') {
        Some(at) if narrow[..at].ends_with(b"\r") => "\r\n",
        None if narrow.contains(&b'\r') => "\r",
        _ => "\n",
    };
    let (whole, more) = (format!("{text}{more}"), more.replace('\n', ending));
    let encodings: [Vec<u8>; 5] = [
        more.bytes().collect(),
        more.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        more.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        more.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
        more.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
    ];
    let mut files = encodings.into_iter().map(|more| [bytes, &more].concat());
    files.find(|file| sysr_frontend::decode("", file).is_ok_and(|read| read == whole))
}

pub(super) fn append(path: &Path, report: &Report) -> Result<(), Failure> {
    let (_, text) = read_text(path)?;
    let mut lines = Vec::new();
    for line in report.expectations() {
        let is_present = expectation::find(&text).any(|(_, present)| present.as_ref() == Ok(&line));
        if !is_present && !lines.contains(&line) {
            lines.push(line);
        }
    }
    if !lines.is_empty() {
        let mut more = if text.ends_with('\n') { "" } else { "\n" }.to_owned();
        more.extend(lines.iter().map(|line| format!("{line}\n")));
        let bytes = std::fs::read(path).ok().and_then(|bytes| extended(&bytes, &text, &more));
        let bytes = bytes.ok_or_else(|| {
            Failure::new(format!("cannot add to `{}`", path.display()))
                .hint("`--expect` prints the lines instead")
        })?;
        write(path, &bytes)?;
    }
    output::note(format_args!("expect lines added to `{}`: {}", path.display(), lines.len()));
    Ok(())
}
