//! `sysr fmt`

use super::folders;
use super::source::{read_text, rejected};
use serde::Serialize;
use serde_json::json;
use std::fs;
use std::path::{Path, PathBuf};
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, Status, files, output};
use sysr_driver as driver;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// `.sr` files, folders to search for them, or `-` to format standard input to standard output.
    /// A `.rl` file is left as it is
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write nothing: list the files that are not formatted, and exit with status 1 if there are any
    #[arg(long)]
    check: bool,
}

#[derive(Serialize)]
#[serde(tag = "status", rename_all = "snake_case")]
enum Outcome {
    Unchanged,
    Reformatted,
    /// With the first line that would change.
    Unformatted {
        line: usize,
    },
    Skipped,
    /// What standard input becomes.
    Printed {
        text: String,
    },
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let mut paths = Vec::new();
    for path in &args.files {
        let found = folders::sources(path, &["sr"])?.unwrap_or_else(|| vec![path.clone()]);
        if found.is_empty() {
            output::note(format_args!("note: `{}` holds no `.sr` file", path.display()));
        }
        paths.extend(found);
    }
    let (mut status, mut reports) = (Status::Success, Vec::new());
    for path in &paths {
        let mut report = match format_file(path, args.check) {
            Ok(outcome) => {
                if let Outcome::Unformatted { .. } = outcome {
                    status = Status::Rejected;
                }
                if !json {
                    describe(files::name(path), &outcome)?;
                }
                json!(outcome)
            }
            Err(failure) => {
                status = Status::Rejected;
                output::note(&failure.text);
                json!({ "status": "failed", "errors": failure.errors })
            }
        };
        report["file"] = files::name(path).to_string_lossy().into();
        reports.push(report);
    }
    if json {
        output::json(&json!({ "passed": status == Status::Success, "files": reports }))?;
    }
    Ok(status)
}

fn describe(path: &Path, outcome: &Outcome) -> Result<(), Failure> {
    let path = path.display();
    match outcome {
        Outcome::Unchanged => {}
        Outcome::Reformatted => output::note(format_args!("formatted {path}")),
        Outcome::Unformatted { line } => output::print(format!("{path}:{line}: not formatted\n"))?,
        Outcome::Skipped => {
            output::note(format_args!("note: `{path}` is left as it is: `.rl` is not formatted"));
        }
        Outcome::Printed { text } => output::print(text)?,
    }
    Ok(())
}

fn format_file(path: &Path, check: bool) -> Result<Outcome, Failure> {
    let is_piped = files::is_stream(path);
    if !is_piped && fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        let failure = Failure::new(format!("`{}` is not a regular file", path.display()));
        return Err(failure.hint("to format a stream, pipe it to `sysr fmt -`"));
    }
    let (name, text) = read_text(path)?;
    let formatted = sysr_frontend::format(&name.to_string_lossy(), &text).map_err(rejected)?;
    if is_piped && !check {
        return Ok(Outcome::Printed { text: formatted.unwrap_or(text) });
    }
    let Some(formatted) = formatted else { return Ok(Outcome::Skipped) };
    if formatted == text {
        return Ok(Outcome::Unchanged);
    }
    if check {
        let same = text.bytes().zip(formatted.bytes()).take_while(|(old, new)| old == new);
        return Ok(Outcome::Unformatted { line: same.filter(|(it, _)| *it == b'\n').count() + 1 });
    }
    // Putting a new file in its place would get round its being read-only.
    fs::OpenOptions::new().write(true).open(path).map_err(cannot(Access::Write, path))?;
    let saved = fs::read(path).map_err(cannot(Access::Read, path))?;
    let bytes = with_legacy_comments(&formatted, &text, &saved);
    driver::write_atomically(path, &bytes).map_err(cannot(Access::Write, path))?;
    Ok(Outcome::Reformatted)
}

/// A comment that was not `saved` as UTF-8 is only a guess in `text`, so it gets its bytes back.
fn with_legacy_comments(formatted: &str, text: &str, saved: &[u8]) -> Vec<u8> {
    // Only UTF-16 and UTF-32 have zero bytes, and they leave nothing to guess.
    let saved = if saved.contains(&0) { &[] } else { saved };
    // Each character, or each byte that is none, became one character of the text.
    let units = saved.utf8_chunks().flat_map(|chunk| {
        let letters = chunk.valid().matches(is_foreign).map(str::as_bytes);
        letters.chain(chunk.invalid().chunks(1))
    });
    let mut origins = text.matches(is_foreign).zip(units);
    let (mut result, mut written) = (Vec::new(), 0);
    for (at, letter) in formatted.match_indices(is_foreign) {
        if let Some((_, bytes)) = origins.find(|(guess, _)| *guess == letter) {
            result.extend([&formatted.as_bytes()[written..at], bytes].concat());
            written = at + letter.len();
        }
    }
    [&result, &formatted.as_bytes()[written..]].concat()
}

/// The byte-order mark is not, since the text may have lost it.
fn is_foreign(letter: char) -> bool {
    !letter.is_ascii() && letter != '\u{feff}'
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_comment_in_a_legacy_code_page_keeps_its_bytes() {
        let saved = b"-- \xe4\xe0 \r\n\r\n-- \xc3\xa9\r\ndef  f --\xe9\r\n";
        let (text, formatted) = ("-- äà \n\n-- é\ndef  f --é\n", "-- äà\n\n-- é\ndef f  --é\n");
        let written = super::with_legacy_comments(formatted, text, saved);
        assert_eq!(written, b"-- \xe4\xe0\n\n-- \xc3\xa9\ndef f  --\xe9\n");
    }
}
