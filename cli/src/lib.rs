//! What `sysr` and `sysr-load` have in common.

pub mod arguments;
pub mod completions;
pub mod files;
pub mod help;
pub mod output;
pub mod run;

use files::{Access, cannot};
use serde::Serialize;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::process::ExitCode;
use sysr_loader::Object;
use sysr_loader::attach::AttachError;

/// How a command ends. Status 2, for a wrong use of the command line, is the parser's to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Success = 0,
    /// The program or its input is wrong, or a limit is passed.
    Rejected = 1,
    /// A fault, or a disagreement.
    Fault = 3,
    Undecided = 4,
}

/// Why a command could not do its job.
#[derive(Debug)]
pub struct Failure {
    /// For people.
    pub text: String,
    /// For `--json`.
    pub errors: Vec<Problem>,
}

#[derive(Debug, Serialize)]
pub struct Problem {
    pub message: String,
    #[serde(flatten)]
    pub range: Option<Range>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    /// The first has the problem's own range, and the others explain it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Label>,
}

#[derive(Debug, Serialize)]
pub struct Label {
    pub message: String,
    #[serde(flatten)]
    pub range: Range,
}

/// A stretch of source, which ends just before the position that is given as its end.
#[derive(Debug, Serialize)]
pub struct Range {
    #[serde(flatten)]
    pub start: Place,
    pub end_line: u32,
    pub end_column: u32,
}

#[derive(Debug, Serialize)]
pub struct Place {
    pub file: String,
    pub line: u32,
    pub column: u32,
}

impl std::fmt::Display for Place {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}:{}:{}", self.file, self.line, self.column)
    }
}

impl Failure {
    pub fn new(message: impl ToString) -> Self {
        let message = message.to_string();
        let text = format!("error: {message}");
        Self {
            text,
            errors: vec![Problem { message, range: None, hint: None, labels: Vec::new() }],
        }
    }

    pub fn hint(mut self, hint: impl ToString) -> Self {
        let hint = hint.to_string();
        self.text += &format!("\nhelp: {hint}");
        self.errors[0].hint = Some(hint);
        self
    }
}

impl From<sysr_loader::Error> for Failure {
    fn from(error: sysr_loader::Error) -> Self {
        match error {
            sysr_loader::Error::MissingPrivileges { .. } => {
                Self::new(error).hint("run as root, or pass `--on vm` to use the built-in VM")
            }
            _ => Self::new(error),
        }
    }
}

impl From<AttachError> for Failure {
    fn from(AttachError { cause, cure }: AttachError) -> Self {
        cure.into_iter().fold(Self::new(cause), Self::hint)
    }
}

/// Reports a failure, if that is how the command ended.
pub fn finish(result: Result<Status, Failure>, json: bool) -> ExitCode {
    let status = result.unwrap_or_else(|failure| {
        output::note(&failure.text);
        if json {
            // The failure may be that standard output takes nothing, and has been reported.
            let _ = output::json(&serde_json::json!({ "errors": failure.errors }));
        }
        Status::Rejected
    });
    ExitCode::from(status as u8)
}

pub fn read_object(path: &Path) -> Result<Object, Failure> {
    let unreadable = |cause: &dyn std::error::Error| cannot(Access::Read, files::name(path))(cause);
    let mut bytes = Vec::new();
    // One byte too many is enough for a refusal, and a device may have no end.
    let read = |file: File| file.take(Object::LARGEST as u64 + 1).read_to_end(&mut bytes);
    files::open(path).and_then(read).map_err(|cause| unreadable(&cause))?;
    let is_source = path.extension().is_some_and(|extension| {
        extension.eq_ignore_ascii_case("sr") || extension.eq_ignore_ascii_case("rl")
    });
    let defines = || str::from_utf8(&bytes).is_ok_and(|text| text.contains("def "));
    Object::parse(&bytes).map_err(|cause| match is_source || defines() {
        true => {
            unreadable(&cause).hint("this looks like source; `sysr build` makes an object of it")
        }
        false => unreadable(&cause),
    })
}
