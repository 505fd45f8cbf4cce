//! Marked tokens to text.

use super::layout::{Break, Edge, Effect, Joint, Layout, Region, STEP, gap, token};
use super::tokens::Tokens;
use crate::syntax::Token;
use pretty::{Arena, Doc, DocAllocator, DocBuilder};
use std::cmp::Reverse;
use std::iter::Peekable;

const WIDTH: usize = 100;

/// Deeper nesting moves no further right, so that the text's size follows the source's.
const DEEPEST_INDENT: usize = 60;

type Text<'a> = DocBuilder<'a, Arena<'a>>;

pub(super) fn render(mut layout: Layout) -> String {
    let mut regions = std::mem::take(&mut layout.regions);
    regions.sort_by_key(|region| (region.extent.start, Reverse(region.extent.end)));
    let arena = Arena::new();
    let mut writer = Writer {
        arena: &arena,
        regions: regions.into_iter().peekable(),
        open: Vec::new(),
        text: arena.nil(),
        indent: 0,
    };
    for at in 0..layout.tokens.len() {
        writer.reach(gap(at));
        writer.joint(&layout, at);
        writer.reach(token(at));
        writer.add(arena.text(layout.tokens[at].text));
    }
    let mut result = String::new();
    for line in writer.text.pretty(WIDTH).to_string().lines() {
        // A blank line comes out indented.
        result.extend([if line.trim_ascii().is_empty() { "" } else { line }, "\n"]);
    }
    result
}

struct Writer<'a> {
    arena: &'a Arena<'a>,
    /// Those that have not started.
    regions: Peekable<std::vec::IntoIter<Region>>,
    /// Those that have, each with the text before it.
    open: Vec<(Region, Text<'a>)>,
    text: Text<'a>,
    indent: usize,
}

impl<'a> Writer<'a> {
    fn add(&mut self, more: Text<'a>) {
        self.text = std::mem::replace(&mut self.text, self.arena.nil()).append(more);
    }

    /// Ends the regions that end here, and starts those that start here.
    fn reach(&mut self, edge: Edge) {
        while let Some((region, before)) = self.open.pop_if(|(it, _)| it.extent.end <= edge) {
            let inner = std::mem::replace(&mut self.text, before);
            match region.effect {
                Effect::Group => self.add(inner.group()),
                Effect::Indent(columns) => {
                    let columns_here = if self.indent > DEEPEST_INDENT { 0 } else { columns };
                    self.indent -= columns;
                    self.add(inner.nest(columns_here as isize));
                }
            }
        }
        while let Some(region) = self.regions.next_if(|it| it.extent.start <= edge) {
            if let Effect::Indent(columns) = region.effect {
                self.indent += columns;
            }
            self.open.push((region, std::mem::replace(&mut self.text, self.arena.nil())));
        }
    }

    fn joint(&mut self, layout: &Layout<'a>, at: usize) {
        let (arena, joint) = (self.arena, layout.joints[at]);
        let has_comment = layout.tokens[at].gap.has_comment();
        let flat = if joint.space { arena.space() } else { arena.nil() };
        match joint.breaks {
            _ if has_comment => self.new_line(layout.tokens, at, joint),
            _ if at == 0 => {}
            Break::Never => self.add(flat),
            Break::WithGroup => self.add(arena.hardline().flat_alt(flat)),
            Break::Always => self.new_line(layout.tokens, at, joint),
        }
        if joint.bar {
            let as_written = if layout.tokens[at].follows_bar { "| " } else { "" };
            self.add(arena.text("| ").flat_alt(as_written));
        }
    }

    /// The gap's comments and single blank lines, up to the start of the token's line.
    fn new_line(&mut self, tokens: &Tokens<'a>, at: usize, joint: Joint) {
        let (arena, word) = (self.arena, &tokens[at]);
        let step = |wanted: bool| arena.text(" ".repeat(if wanted { STEP } else { 0 }));
        let line = |blank: bool| match blank {
            true => arena.hardline().append(arena.hardline()),
            false => arena.hardline(),
        };
        // Whether the line would have gone on, but for a comment.
        let continues = joint.breaks == Break::Never && at > 0;
        let (closes, mut closing_comments) = (closes(word.token), joint.closing_comments);
        let mut may_be_blank = at > 0 && !opens(tokens[at - 1].token);
        for (number, comment) in word.gap.comments().enumerate() {
            if comment.trails {
                // It takes no width, or a long comment would break up the code before it.
                let text = arena.alloc(Doc::OwnedText(format!("  {}", comment.text).into()));
                self.add(DocBuilder(arena, Doc::RenderLen(0, text).into()));
                continue;
            }
            if at > 0 || number > 0 {
                self.add(line(comment.after_blank_line && may_be_blank));
            }
            self.add(step(continues || closes || closing_comments > 0).append(comment.text));
            closing_comments = closing_comments.saturating_sub(1);
            may_be_blank = true;
        }
        let blank = may_be_blank && word.gap.ends_in_blank_line();
        if word.token != Token::EndOfFile {
            self.add(line(blank && !closes).append(step(continues && !closes)));
        }
    }
}

/// No blank line follows these.
fn opens(token: Token) -> bool {
    use Token::*;
    matches!(token, OpenParen | OpenBracket | OpenBrace | Equals | Arrow | With | Then | Else)
}

/// No blank line comes before these, and a comment there belongs to what they close.
fn closes(token: Token) -> bool {
    use Token::*;
    matches!(token, CloseParen | CloseBracket | CloseBrace | End | In)
}
