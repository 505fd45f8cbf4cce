//! Source files, and places in them.

use cranelift_entity::{PrimaryMap, entity_impl};

/// One file of a program.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(u32);
entity_impl!(FileId, "file");

/// A range of bytes in one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The least span that covers both, which are in one file.
    pub(crate) fn to(self, other: Self) -> Self {
        Self { file: self.file, start: self.start.min(other.start), end: self.end.max(other.end) }
    }
}

/// A place as people count it: from 1, and the column in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position<'a> {
    pub file: &'a str,
    pub line: u32,
    pub column: u32,
    /// The whole line, without its ending.
    pub line_text: &'a str,
}

#[derive(Clone, Debug)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    line_starts: Vec<u32>,
}

/// Every file that a program was read from.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: PrimaryMap<FileId, SourceFile>,
}

impl Sources {
    pub fn add(&mut self, name: String, text: String) -> FileId {
        let after_newlines = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let line_starts = std::iter::once(0).chain(after_newlines).collect();
        self.files.push(SourceFile { name, text, line_starts })
    }

    pub fn file(&self, file: FileId) -> &SourceFile {
        &self.files[file]
    }

    /// Where a span starts.
    pub fn position(&self, span: Span) -> Position<'_> {
        let file = &self.files[span.file];
        let line = file.line_starts.partition_point(|&start| start <= span.start);
        let start = file.line_starts[line - 1] as usize;
        Position {
            file: &file.name,
            line: line as u32,
            column: file.text[start..span.start as usize].chars().count() as u32 + 1,
            line_text: file.text[start..].lines().next().unwrap_or(""),
        }
    }
}
