//! A file as tokens, and the comments and line breaks in the gap before each.

use crate::syntax::{Token, tokenise};
use crate::{FileId, Span};
use std::ops::{Index, Range};

pub(super) struct Word<'a> {
    pub token: Token,
    pub text: &'a str,
    pub gap: Gap<'a>,
    /// Whether the optional `|` was written before it.
    pub follows_bar: bool,
    start: u32,
}

/// White space and comments.
#[derive(Clone, Copy)]
pub(super) struct Gap<'a> {
    text: &'a str,
    starts_file: bool,
}

pub(super) struct Comment<'a> {
    pub text: &'a str,
    /// Whether it follows a token on its line. Only one that does not can be an expect line.
    pub trails: bool,
    pub after_blank_line: bool,
    /// The blanks before it.
    pub indentation: usize,
}

/// The last is the end of the file. The optional `|` before a first arm or constructor is left
/// out, unless a comment hangs on it, since the layout may add one.
pub(super) struct Tokens<'a>(Vec<Word<'a>>);

impl<'a> Tokens<'a> {
    pub(super) fn read(file: FileId, text: &'a str) -> Option<Self> {
        let mut words: Vec<Word> = Vec::new();
        let mut end = 0;
        for (token, span) in tokenise(file, text).ok()? {
            let place = match token {
                Token::EndOfFile => text.len()..text.len(),
                _ => span.start as usize..span.end as usize,
            };
            let mut gap = Gap { text: &text[end..place.start], starts_file: words.is_empty() };
            let mut follows_bar = false;
            if let [.., before, bar] = &words[..]
                && matches!((before.token, bar.token), (Token::With | Token::Equals, Token::Bar))
                && !gap.has_comment()
            {
                (gap, follows_bar) = (bar.gap, true);
                words.pop();
            }
            end = place.end;
            let start = place.start as u32;
            words.push(Word { token, text: &text[place], gap, follows_bar, start });
        }
        Some(Self(words))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// The positions of a node's tokens.
    pub(super) fn of(&self, span: Span) -> Range<usize> {
        let at = |offset| self.0.partition_point(|word| word.start < offset);
        at(span.start)..at(span.end)
    }

    /// Whether both have the same tokens, with the same comments between them.
    pub(super) fn same_as(&self, other: &Self) -> bool {
        fn comments<'a>(word: &Word<'a>) -> impl Iterator<Item = (&'a str, bool)> {
            word.gap.comments().map(|comment| (comment.text, comment.trails))
        }
        self.len() == other.len()
            && self.0.iter().zip(&other.0).all(|(ours, theirs)| {
                (ours.token, ours.text) == (theirs.token, theirs.text)
                    && comments(ours).eq(comments(theirs))
            })
    }
}

impl<'a> Index<usize> for Tokens<'a> {
    type Output = Word<'a>;

    fn index(&self, position: usize) -> &Word<'a> {
        &self.0[position]
    }
}

impl<'a> Gap<'a> {
    pub(super) fn has_comment(self) -> bool {
        self.text.contains("--")
    }

    pub(super) fn has_line_break(self) -> bool {
        self.text.contains('\n')
    }

    pub(super) fn ends_in_blank_line(self) -> bool {
        let mut lines = self.text.rsplit('\n').skip(1);
        lines.next().is_some_and(|line| !line.contains("--")) && lines.next().is_some()
    }

    /// That of the token after it, or zero if that starts no line.
    pub(super) fn indentation(self) -> usize {
        let last = self.text.rsplit_once('\n').map(|(_, last)| last);
        last.or(self.starts_file.then_some(self.text)).map_or(0, indentation)
    }

    pub(super) fn comments(self) -> impl Iterator<Item = Comment<'a>> {
        let mut blank = false;
        self.text.split('\n').enumerate().filter_map(move |(number, line)| {
            let start = line.find("--");
            let after_blank_line = std::mem::replace(&mut blank, start.is_none() && number > 0);
            let text = line[start?..].trim_end_matches('\r');
            let text = if text.contains("expect:") { text } else { text.trim_ascii_end() };
            let (trails, indentation) = (number == 0 && !self.starts_file, indentation(line));
            Some(Comment { text, trails, after_blank_line, indentation })
        })
    }
}

fn indentation(line: &str) -> usize {
    line.chars().take_while(|blank| blank.is_whitespace()).count()
}

#[cfg(test)]
mod tests {
    use super::Tokens;

    #[test]
    fn only_layout_and_the_first_bar_may_differ() {
        let file = crate::Sources::default().add(String::new(), String::new());
        let read = |text| Tokens::read(file, text).unwrap();
        let original = read("match 0x10 with -- why\n A -> - -b end");
        assert!(original.same_as(&read("match 0x10\nwith  -- why \r\n\n| A->- - b\nend\n")));
        for changed in [
            "match 16 with -- why\n A -> - -b end",
            "match 0x10 with\n A -> - -b end",
            "match 0x10 with -- how\n A -> - -b end",
            "match 0x10 with\n-- why\n A -> - -b end",
            "match 0x10 with A -- why\n -> - -b end",
            "match 0x10 with -- why\n A -> --b end",
            "match 0x10 with -- why\n A -> - -b end -- more",
        ] {
            assert!(!original.same_as(&read(changed)), "{changed}");
        }
    }
}
