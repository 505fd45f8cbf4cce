//! Strings and `Buf`s that are made from one other value.

use super::{Buffer, Chars, EACH_BYTE, Kind, ZERO, constant};
use crate::graph::{Binary, Relation, Size, Term};
use crate::specialise::operations::Operations;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Case, Partial};

/// Of the largest `nat`.
const MOST_DIGITS: u32 = 20;

impl Operations<'_, '_> {
    /// The first `count` bytes, which there are, cut to this room.
    pub(super) fn cut(&mut self, chars: &Chars, count: Term, room: u32) -> Partial {
        let count = self.builder.at_most(count, room.into());
        let buffer = match chars.buffer() {
            // Nothing is written, so both values can go on using the one buffer.
            Some(same) if same.room == room || same.room > room && same.front.is_none() => {
                Buffer { room, ..same }
            }
            _ => self.changeable(&Chars { length: count, ..chars.clone() }, room).0,
        };
        self.buffer_value(buffer, count)
    }

    /// A literal string as one that lies in a buffer, which has no room to spare.
    pub(crate) fn stored_literal(&mut self, text: Case) -> Option<Partial> {
        let chars = self.as_chars(text)?;
        Some(self.cut(&chars, chars.length, chars.room))
    }

    /// Folds a function of a constant, and else lowers it for each thing that the operand may be.
    fn derived(
        &mut self,
        (kind, room): (Kind, Option<u32>),
        operand: Partial,
        fold: impl FnOnce(Vec<u8>) -> Option<Vec<u8>>,
        mut lower: impl FnMut(&mut Self, &Chars, u32) -> Partial,
    ) -> Vec<Arrival> {
        if let Some((bytes, own)) = self.as_constant(operand)
            && let Some(bytes) = fold(bytes)
        {
            return vec![(
                self.builder.current,
                self.literal_value(kind, &bytes, room.unwrap_or(own)),
            )];
        }
        self.map_chars(operand, |this, chars| lower(this, &chars, room.unwrap_or(chars.room)))
    }

    /// With no room given, the result has that of `text`.
    pub(in super::super) fn sub(
        &mut self,
        result: (Kind, Option<u32>),
        text: Partial,
        [at, count]: [Term; 2],
    ) -> Vec<Arrival> {
        let fold = |bytes: Vec<u8>| {
            let rest = bytes.into_iter().skip(at.as_constant()? as usize);
            Some(rest.take(count.as_constant()? as usize).collect())
        };
        self.derived(result, text, fold, |this, chars, room| {
            let at = this.builder.smaller(at, chars.length);
            let rest = this.less_by(chars.length, at);
            let count = this.builder.smaller(count, rest);
            this.part_of(chars, at, count, room)
        })
    }

    /// `count` bytes from `at` on, which there are, cut to this room.
    pub(super) fn part_of(&mut self, chars: &Chars, at: Term, count: Term, room: u32) -> Partial {
        if self.builder.range(at).constant() == Some(0) {
            return self.cut(chars, count, room);
        }
        let count = self.builder.at_most(count, room.into());
        let buffer = self.new_buffer(room);
        self.put(buffer.start(), chars, at, count, room);
        self.buffer_value(buffer, count)
    }

    pub(in super::super) fn buf_of_str(&mut self, text: Partial, room: u32) -> Vec<Arrival> {
        let lower = |this: &mut Self, chars: &Chars, room| this.cut(chars, chars.length, room);
        self.derived((Kind::Buf, Some(room)), text, Some, lower)
    }

    pub(in super::super) fn str_of_buf(&mut self, bytes: Partial, room: u32) -> Vec<Arrival> {
        let fold = |bytes: Vec<u8>| Some(bytes.into_iter().take_while(|&byte| byte != 0).collect());
        self.derived((Kind::Str, Some(room)), bytes, fold, |this, chars, room| {
            let length = this.first_zero(chars, room);
            this.cut(chars, length, room)
        })
    }

    /// The index of the first zero among the first `most` bytes. Without one it is the length, or
    /// at least `most`.
    fn first_zero(&mut self, chars: &Chars, most: u32) -> Term {
        let (mut stops, mut without) = (Vec::new(), Vec::new());
        let ran_out = (0..chars.capacity.min(most)).step_by(8).try_for_each(|offset| {
            self.follow_if(chars.length, Relation::GREATER, constant(offset), &mut without)?;
            let word = self.bytes_at(chars, ZERO, offset, Size::Double);
            let (present, mut found) = (self.present_bytes(word), Vec::new());
            let all = Term::constant(0x80 * EACH_BYTE);
            let goes_on = self.follow_if(present, Relation::EQUAL, all, &mut found);
            stops.extend(found.into_iter().map(|block| (block, constant(offset))));
            goes_on
        });
        without.extend(ran_out.map(|()| self.builder.current));
        let mut ways = Vec::from_iter(without.into_iter().map(|block| (block, chars.length)));
        if !stops.is_empty() {
            let offset = self.builder.join_with(&stops);
            let word = self.bytes_at(chars, offset, 0, Size::Double);
            let present = self.present_bytes(word);
            let zeros = self.builder.wide_by(Binary::Xor, present, 0x80 * EACH_BYTE);
            // Taking one sets every bit below the lowest mark, and changes none above it.
            let below = self.builder.wide(Binary::And, zeros.plus(u64::MAX), present);
            let above = self.builder.wide(Binary::Xor, zeros.plus(u64::MAX), zeros);
            let before = self.builder.wide(Binary::And, below, above);
            let skipped = self.count_marked(before);
            let index = self.builder.wide(Binary::Add, offset, skipped);
            let index = self.builder.smaller(index, chars.length);
            ways.push((self.builder.current, index));
        }
        self.builder.join_with(&ways)
    }

    pub(in super::super) fn lower_case(
        &mut self,
        text: Partial,
        room: Option<u32>,
    ) -> Vec<Arrival> {
        let fold = |bytes: Vec<u8>| Some(bytes.to_ascii_lowercase());
        self.derived((Kind::Str, room), text, fold, |this, chars, room| {
            let (buffer, length) = this.changeable(chars, room);
            this.each_word(length, chars.capacity.min(room), |this, offset| {
                let at = buffer.start().plus(offset);
                let word = this.load(at, Size::Double);
                let lowered = this.lower_word(word);
                this.store(at, Size::Double, lowered);
            });
            this.buffer_value(buffer, length)
        })
    }

    /// Adding to the low seven bits of each byte carries into its highest bit from a chosen letter on.
    fn lower_word(&mut self, word: Term) -> Term {
        let low = self.builder.wide_by(Binary::And, word, 0x7f * EACH_BYTE);
        let [from_a, past_z] =
            [b'A', b'Z' + 1].map(|letter| low.plus(u64::from(0x80 - letter) * EACH_BYTE));
        let between = self.builder.wide(Binary::Xor, from_a, past_z);
        let inverse = self.builder.wide_by(Binary::Xor, word, u64::MAX);
        let ascii = self.builder.wide_by(Binary::And, inverse, 0x80 * EACH_BYTE);
        let capitals = self.builder.wide(Binary::And, between, ascii);
        let case_bits = self.builder.wide_by(Binary::ShiftRight, capitals, 2);
        self.builder.wide(Binary::Or, word, case_bits)
    }

    pub(in super::super) fn decimal(&mut self, number: Term, room: u32) -> Partial {
        let range = self.builder.range(number);
        if let Some(known) = range.constant() {
            return self.literal_value(Kind::Str, known.to_string().as_bytes(), room);
        }
        // The digits come last first, so they are written backwards from the end of a buffer.
        let (digits, mut rest, mut counts) = (self.new_buffer(MOST_DIGITS), number, Vec::new());
        for count in 1..=MOST_DIGITS {
            let quotient = self.builder.wide_by(Binary::Divide, rest, 10);
            let tens = self.builder.wide_by(Binary::Multiply, quotient, 10);
            let digit = self.builder.wide(Binary::Subtract, rest, tens).plus(b'0'.into());
            self.store(digits.start().plus(MOST_DIGITS - count), Size::Byte, digit);
            let mut last = Vec::new();
            let goes_on = self.follow_if(quotient, Relation::UNEQUAL, ZERO, &mut last).is_some();
            last.extend((goes_on && count == MOST_DIGITS).then_some(self.builder.current));
            counts.extend(last.into_iter().map(|block| (block, constant(count))));
            if !goes_on {
                break;
            }
            rest = quotient;
        }
        let count = self.builder.join_with(&counts);
        let at = self.less_by(constant(MOST_DIGITS), count);
        let written = self.chars_in(digits, constant(MOST_DIGITS));
        self.part_of(&written, at, count, room)
    }
}
