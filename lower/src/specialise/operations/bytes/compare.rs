//! Comparing bytes, a word at a time.

use super::{Chars, ZERO, constant};
use crate::graph::{Binary, BlockId, Relation, Size, Term};
use crate::specialise::operations::Operations;

impl Operations<'_, '_> {
    /// Goes on if `count` bytes from `at` on lie within the length.
    pub(super) fn chars_have(
        &mut self,
        chars: &Chars,
        at: Term,
        count: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        // So that their sum cannot wrap.
        for term in [at, count] {
            if self.bound(term) == u32::MAX {
                self.follow_if(term, Relation::AT_MOST, constant(chars.capacity), failures)?;
            }
        }
        let end = self.builder.wide(Binary::Add, at, count);
        self.follow_if(end, Relation::AT_MOST, chars.length, failures)
    }

    /// The blocks in which `part` lies in `text` from `at` on.
    pub(in super::super) fn chars_match(
        &mut self,
        text: &Chars,
        at: Term,
        part: &Chars,
        failures: &mut Vec<BlockId>,
    ) -> Vec<BlockId> {
        // A part without zeros cannot match the padding, so the length need not be counted.
        let stops_at_padding = self.is_padded(text)
            && part.literal().is_some_and(|it| !it.is_empty() && !it.contains(&0));
        let whole = Chars { length: constant(text.room), ..text.clone() };
        let within = if stops_at_padding { &whole } else { text };
        let matched = self
            .chars_have(within, at, part.length, failures)
            .and_then(|()| self.same_bytes(text, at, part, failures));
        Vec::from_iter(matched.map(|()| self.builder.current))
    }

    pub(in super::super) fn chars_equal(
        &mut self,
        a: &Chars,
        b: &Chars,
        failures: &mut Vec<BlockId>,
    ) -> Option<BlockId> {
        let (text, part) = if a.literal().is_some() { (b, a) } else { (a, b) };
        match part.literal() {
            Some(bytes)
                if self.is_padded(text)
                    && bytes.len() <= text.room as usize
                    && !bytes.contains(&0) =>
            {
                // This takes in the zero that ends it.
                for offset in (0..=part.capacity).step_by(8) {
                    let [x, y] =
                        [text, part].map(|it| self.bytes_at(it, ZERO, offset, Size::Double));
                    self.follow_if(x, Relation::EQUAL, y, failures)?;
                }
            }
            _ => {
                self.follow_if(text.length, Relation::EQUAL, part.length, failures)?;
                self.same_bytes(text, ZERO, part, failures)?;
            }
        }
        Some(self.builder.current)
    }

    /// Goes on if the bytes of `part` are those from `at` on, where `text` has so many.
    fn same_bytes(
        &mut self,
        text: &Chars,
        at: Term,
        part: &Chars,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let mut ends = Vec::new();
        let whole_words = (0..part.capacity.min(text.capacity) / 8).try_for_each(|word| {
            self.follow_if(part.length, Relation::AT_LEAST, constant(8 * word + 8), &mut ends)?;
            let found = self.bytes_at(text, at, 8 * word, Size::Double);
            let wanted = self.bytes_at(part, ZERO, 8 * word, Size::Double);
            self.follow_if(found, Relation::EQUAL, wanted, failures)
        });
        ends.extend(whole_words.map(|()| self.builder.current));
        self.builder.join_any(&ends)?;
        let [done, rest] = [!7, 7].map(|mask| self.builder.wide_by(Binary::And, part.length, mask));
        let wanted = self.bytes_at(part, done, 0, Size::Double);
        let found = match done.as_constant() {
            Some(done) => self.bytes_at(text, at, done as u32, Size::Double),
            None => {
                let index = self.builder.wide(Binary::Add, at, done);
                self.bytes_at(text, index, 0, Size::Double)
            }
        };
        let mask = self.low_bytes(rest);
        let [found, wanted] =
            [found, wanted].map(|word| self.builder.wide(Binary::And, word, mask));
        self.follow_if(found, Relation::EQUAL, wanted, failures)
    }

    /// A mask of so many low bytes, for a count below 8.
    pub(super) fn low_bytes(&mut self, count: Term) -> Term {
        let bits = self.builder.wide_by(Binary::ShiftLeft, count, 3);
        self.builder.wide(Binary::ShiftLeft, constant(1), bits).plus(u64::MAX)
    }
}
