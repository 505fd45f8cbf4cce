//! An error about the user's source: a title, labelled places and a hint.

use crate::{Sources, Span};
use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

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

    /// The same under another heading than `error`, such as `warning`.
    pub fn render_under(&self, heading: &str, sources: &Sources) -> String {
        self.render_as(Level::WARNING.with_name(heading), sources, false)
    }

    fn render_as(&self, level: Level, sources: &Sources, colour: bool) -> String {
        let mut group = Group::with_title(level.primary_title(&self.title));
        let mut kind = AnnotationKind::Primary;
        for labels in self.labels.chunk_by(|a, b| a.span.file == b.span.file) {
            let file = sources.file(labels[0].span.file);
            let mut snippet = Snippet::source(&file.text).path(&file.name);
            for Label { span, text } in labels {
                let range = span.start as usize..span.end as usize;
                snippet = snippet.annotation(kind.span(range).label(text));
                kind = AnnotationKind::Context;
            }
            group = group.element(snippet);
        }
        if let Some(hint) = &self.hint {
            group = group.element(Level::HELP.message(hint));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}
