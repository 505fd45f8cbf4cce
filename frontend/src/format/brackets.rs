//! Lists, records and tuples. They look alike in expressions, patterns and types, so they are
//! found among the tokens.

use super::layout::{Layout, STEP, gap};
use crate::syntax::Token;
use std::ops::Range;

impl Layout<'_> {
    pub(super) fn brackets(&mut self) {
        // For each open bracket, its position and those of its items.
        let mut open: Vec<(usize, Vec<usize>)> = Vec::new();
        for at in 0..self.tokens.len() {
            match self.tokens[at].token {
                Token::OpenParen | Token::OpenBracket | Token::OpenBrace => {
                    open.push((at, vec![at + 1]));
                }
                Token::Comma => open.last_mut().into_iter().for_each(|(_, all)| all.push(at + 1)),
                Token::CloseParen | Token::CloseBracket | Token::CloseBrace => {
                    let Some((opener, mut items)) = open.pop() else { continue };
                    items.retain(|&item| item < at);
                    self.bracket(opener..at + 1, &items);
                }
                _ => {}
            }
        }
    }

    fn bracket(&mut self, whole: Range<usize>, items: &[usize]) {
        match (self.tokens[whole.start].token, items) {
            (_, []) | (Token::OpenParen, [_]) => {}
            (Token::OpenBracket, [_, _, ..]) => self.list(whole, items),
            _ => self.enclose(whole, items),
        }
    }

    /// All on one line, or else the brackets and each item on lines of their own.
    pub(super) fn enclose(&mut self, whole: Range<usize>, items: &[usize]) {
        let closer = whole.end - 1;
        self.indent(gap(whole.start + 1)..gap(closer), STEP);
        self.break_together(whole, &[items, &[closer]].concat(), false);
    }

    /// A long list may be a table, so its rows stay as they are. Names and literals fill lines.
    fn list(&mut self, whole: Range<usize>, items: &[usize]) {
        let closer = whole.end - 1;
        let is_table = self.was_broken(items);
        let is_plain = closer - items[0] <= 2 * items.len();
        if !is_table && !is_plain {
            return self.enclose(whole, items);
        }
        for (&start, &end) in items[1..].iter().zip(items[2..].iter().chain([&closer])) {
            match self.was_broken(&[start]) {
                true => self.must_break(start),
                false => self.fill(start..end),
            }
        }
        self.indent(gap(items[0])..gap(closer), STEP);
        self.break_together(whole, &[items[0], closer], is_table);
    }
}
