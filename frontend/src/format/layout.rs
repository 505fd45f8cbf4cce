//! Where lines may break, and what is indented: marks on the tokens and on the gaps between them.

use super::spacing::space_before;
use super::tokens::{Comment, Tokens};
use crate::syntax::documentation;
use std::collections::BTreeSet;
use std::ops::Range;

pub(super) const STEP: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Break {
    Never,
    /// If the group around it does not fit on one line.
    WithGroup,
    Always,
}

/// What goes in the gap before a token.
#[derive(Clone, Copy)]
pub(super) struct Joint {
    pub breaks: Break,
    /// Where it does not break.
    pub space: bool,
    /// Whether the new line starts with the optional `|`.
    pub bar: bool,
    /// How many of its first lines of comment belong to the code before it.
    pub closing_comments: u32,
}

/// A point in the output: before the gap of a token, or between that gap and the token.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edge(usize);

pub(super) fn gap(position: usize) -> Edge {
    Edge(2 * position)
}

pub(super) fn token(position: usize) -> Edge {
    Edge(2 * position + 1)
}

#[derive(Clone, Copy)]
pub(super) enum Effect {
    Group,
    Indent(usize),
}

/// Two regions are apart, or one is inside the other.
pub(super) struct Region {
    pub extent: Range<Edge>,
    pub effect: Effect,
}

pub(super) struct Layout<'a> {
    pub tokens: &'a Tokens<'a>,
    pub joints: Vec<Joint>,
    pub regions: Vec<Region>,
    /// The gaps that are sure to break.
    broken: BTreeSet<usize>,
}

impl<'a> Layout<'a> {
    pub(super) fn new(tokens: &'a Tokens<'a>) -> Self {
        let joint = |at| Joint {
            breaks: Break::Never,
            space: space_before(tokens, at),
            bar: false,
            closing_comments: 0,
        };
        let joints = (0..tokens.len()).map(joint).collect();
        let broken = (0..tokens.len()).filter(|&at| tokens[at].gap.has_comment()).collect();
        Self { tokens, joints, regions: Vec::new(), broken }
    }

    pub(super) fn group(&mut self, extent: Range<Edge>) {
        self.regions.push(Region { extent, effect: Effect::Group });
    }

    pub(super) fn indent(&mut self, extent: Range<Edge>, columns: usize) {
        self.regions.push(Region { extent, effect: Effect::Indent(columns) });
    }

    pub(super) fn may_break(&mut self, position: usize) {
        self.joints[position].breaks = Break::WithGroup;
    }

    pub(super) fn must_break(&mut self, position: usize) {
        self.joints[position].breaks = Break::Always;
        self.broken.insert(position);
    }

    /// The comments right below `body`, if they are indented past `margin`, stay under it. A body
    /// that may start a line of its own then does, so that they line up with it.
    pub(super) fn keep_closing_comments(&mut self, body: Range<usize>, margin: usize) {
        let lines = self.tokens[body.end].gap.comments().filter(|comment| !comment.trails);
        let closes = |it: &Comment| {
            !it.after_blank_line
                && it.indentation > margin
                && documentation::line(it.text).is_none()
        };
        let count = lines.take_while(closes).count();
        self.joints[body.end].closing_comments = count as u32;
        if count > 0 && self.joints[body.start].breaks == Break::WithGroup {
            self.must_break(body.start);
        }
    }

    pub(super) fn was_broken(&self, gaps: &[usize]) -> bool {
        gaps.iter().any(|&at| self.tokens[at].gap.has_line_break())
    }

    /// Makes a group of `part` in which the gaps break all together. They do if it is too long or
    /// `forced`, or if the author broke any of them.
    pub(super) fn break_together(&mut self, part: Range<usize>, gaps: &[usize], forced: bool) {
        let mark = if forced || self.was_broken(gaps) { Self::must_break } else { Self::may_break };
        gaps.iter().for_each(|&at| mark(self, at));
        self.group(token(part.start)..gap(part.end));
    }

    /// Starts `part` on a new line only if it does not fit on this one.
    pub(super) fn fill(&mut self, part: Range<usize>) {
        self.may_break(part.start);
        self.group(gap(part.start)..gap(part.end));
    }

    /// Whether a part that is already marked is sure to take several lines.
    pub(super) fn is_tall(&self, part: &Range<usize>) -> bool {
        self.broken.range(part.start + 1..part.end.max(part.start + 1)).next().is_some()
    }
}
