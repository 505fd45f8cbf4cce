//! An error about the user's source: a title, labelled places and a hint.

use crate::{Position, Sources, Span};
use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use std::borrow::Cow;

/// The renderer takes memory for every line that it is given, so it gets only about this many.
const NEARBY_LINES: usize = 1000;

/// Source lines longer than this in all are not quoted, and a longer message is cut short.
const LONGEST: usize = 1 << 18;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub title: String,
    /// The first label is the place of the error; the others explain it.
    pub labels: Vec<Label>,
    pub hint: Option<String>,
}

impl Diagnostic {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), labels: Vec::new(), hint: None }
    }

    pub fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label { span, text: text.into() });
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Gives the hint unless there is one already, which is then the more exact.
    pub(crate) fn or_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint.get_or_insert_with(|| hint.into());
        self
    }

    /// The error with the source lines that it points at.
    pub fn render(&self, sources: &Sources, colour: bool) -> String {
        self.render_as(Level::ERROR, sources, colour)
    }

    /// The same as a warning.
    pub fn render_warning(&self, sources: &Sources, colour: bool) -> String {
        self.render_as(Level::WARNING, sources, colour)
    }

    /// The same under another heading than `error`, such as `warning`.
    pub fn render_under(&self, heading: &str, sources: &Sources) -> String {
        self.render_as(Level::WARNING.with_name(heading), sources, false)
    }

    fn render_as(&self, level: Level, sources: &Sources, colour: bool) -> String {
        let mut group = Group::with_title(level.primary_title(shortened(&self.title)));
        let mut kind = AnnotationKind::Primary;
        let line = |label: &Label| sources.file(label.span.file).line_of(label.span.start);
        let are_near = |a: &Label, b: &Label| {
            a.span.file == b.span.file && line(a).abs_diff(line(b)) <= NEARBY_LINES
        };
        for labels in self.labels.chunk_by(are_near) {
            let file = sources.file(labels[0].span.file);
            let first = labels.iter().map(line).min().unwrap_or_default();
            let last_line =
                |label: &Label| file.line_of(label.span.end).min(line(label) + NEARBY_LINES);
            let last = labels.iter().map(last_line).max().unwrap_or(first);
            let shown = file.line(first).start..file.line(last).end;
            if shown.len() > LONGEST {
                for Label { span, text } in labels {
                    let Position { file, line, column, .. } = sources.position(*span);
                    let place = Origin::path(file).line(line as usize).char_column(column as usize);
                    group = group.element(place).element(Level::NOTE.message(shortened(text)));
                }
                continue;
            }
            let mut snippet =
                Snippet::source(&file.text[shown.clone()]).line_start(first + 1).path(&file.name);
            for Label { span, text } in labels {
                let [start, end] =
                    [span.start, span.end].map(|at| (at as usize).min(shown.end) - shown.start);
                snippet = snippet.annotation(kind.span(start..end).label(shortened(text)));
                kind = AnnotationKind::Context;
            }
            group = group.element(snippet);
        }
        if let Some(hint) = &self.hint {
            group = group.element(Level::HELP.message(shortened(hint)));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

fn shortened(text: &str) -> Cow<'_, str> {
    match text.len() > LONGEST {
        true => format!("{}...", &text[..text.floor_char_boundary(200)]).into(),
        false => text.into(),
    }
}
