//! Source files, and places in them.

use cranelift_entity::{PrimaryMap, entity_impl};

pub(crate) const PRELUDE_NAME: &str = "<prelude>";
pub(crate) const LIBRARY_FOLDER: &str = "<library>/";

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
    /// The bytes that start no character, so that a column costs nothing on a long line.
    continuations: Vec<u32>,
}

impl SourceFile {
    /// Whether it is the prelude or a module of the library.
    pub fn is_embedded(&self) -> bool {
        self.name == PRELUDE_NAME || self.name.starts_with(LIBRARY_FOLDER)
    }

    /// The line that a byte is on, from 0.
    pub(crate) fn line_of(&self, offset: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= offset) - 1
    }

    /// The bytes of a line, with its ending.
    pub(crate) fn line(&self, line: usize) -> std::ops::Range<usize> {
        let end = self.line_starts.get(line + 1).map_or(self.text.len(), |&next| next as usize);
        self.line_starts[line] as usize..end
    }

    fn characters_before(&self, offset: u32) -> u32 {
        offset - self.continuations.partition_point(|&at| at < offset) as u32
    }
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
        let continuations = (0..text.len()).filter(|&at| !text.is_char_boundary(at));
        let continuations = continuations.map(|at| at as u32).collect();
        self.files.push(SourceFile { name, text, line_starts, continuations })
    }

    pub fn file(&self, file: FileId) -> &SourceFile {
        &self.files[file]
    }

    /// Where a span ends, which is just after its last character.
    pub fn end_position(&self, span: Span) -> Position<'_> {
        self.position(Span { start: span.end, ..span })
    }

    /// Where a span starts.
    pub fn position(&self, span: Span) -> Position<'_> {
        let file = &self.files[span.file];
        let line = file.line_of(span.start);
        let whole = &file.text[file.line(line)];
        let margin = file.characters_before(file.line_starts[line]);
        Position {
            file: &file.name,
            line: line as u32 + 1,
            column: file.characters_before(span.start) - margin + 1,
            line_text: whole.strip_suffix("\r\n").or(whole.strip_suffix('\n')).unwrap_or(whole),
        }
    }
}
