//! Strings and `Buf`s to and from globals, maps and events, where zeros fill the rest of their room.

use super::{Buffer, Chars, ZERO, constant};
use crate::build::{SHORT_COPY, pieces};
use crate::graph::{Address, Area, Binary, Comparison, Relation, Size, Term};
use crate::specialise::operations::Operations;
use crate::specialise::value::Partial;
use crate::storage::LENGTH_BYTES;
use sysr_analysis::Range;

impl Operations<'_, '_> {
    /// A buffer for a string of this size, which is zero from `filled` to a word past that size.
    pub(in super::super) fn padded_buffer(&mut self, size: u32, filled: u32) -> Buffer {
        let buffer = self.new_buffer(size - 1);
        self.clear(buffer.start().plus(filled), size.next_multiple_of(8) + 8 - filled);
        buffer
    }

    /// The string in a padded buffer. Its length is counted only if something asks for it.
    pub(in super::super) fn measured(&mut self, buffer: Buffer) -> Partial {
        let mut length = ZERO;
        for offset in (0..buffer.room).step_by(8) {
            let word = self.load(buffer.start().plus(offset), Size::Double);
            let present = self.present_bytes(word);
            let count = self.count_marked(present);
            length = self.builder.wide(Binary::Add, length, count);
        }
        self.builder.assume(length, Range::up_to(buffer.room.into()));
        self.builder.note_padded(buffer.id, length);
        self.buffer_value(buffer, length)
    }

    pub(in super::super) fn read_string(&mut self, from: Address, size: u32) -> Partial {
        // The last byte is always zero, whatever another writer left there.
        let buffer = self.padded_buffer(size, size - 1);
        self.copy_in(buffer.start(), from, size - 1);
        self.measured(buffer)
    }

    pub(in super::super) fn read_buf(&mut self, from: Address, room: u32) -> Partial {
        let stated = self.load(from, Size::Word);
        let (length, buffer) = (self.builder.at_most(stated, room.into()), self.new_buffer(room));
        self.each_word(length, room, |this, offset| {
            let bytes = (room - offset).min(8);
            this.copy_in(buffer.start().plus(offset), from.plus(LENGTH_BYTES + offset), bytes);
        });
        self.buffer_value(buffer, length)
    }

    /// Copies to a buffer, with loads that are aligned as the source needs them.
    pub(in super::super) fn copy_in(&mut self, to: Address, from: Address, bytes: u32) {
        for (offset, size) in pieces(from, bytes) {
            let piece = self.load(from.plus(offset), size);
            self.store(to.plus(offset), size, piece);
        }
    }

    /// Fills `size` bytes with the text and then zeros.
    pub(in super::super) fn write_string(
        &mut self,
        to: Address,
        size: u32,
        text: Partial,
    ) -> Option<()> {
        self.with_each(text, |this, chars| this.write_padded(to, size, chars))
    }

    /// Fills `size` bytes with the length, the bytes and then zeros.
    pub(in super::super) fn write_buf(
        &mut self,
        to: Address,
        size: u32,
        bytes: Partial,
    ) -> Option<()> {
        self.with_each(bytes, |this, chars| {
            this.store(to, Size::Word, chars.length);
            this.write_padded(to.plus(LENGTH_BYTES), size - LENGTH_BYTES, chars);
        })
    }

    /// Writes only the length and the bytes, to the transfer area, and gives the length.
    pub(in super::super) fn write_open_buf(&mut self, to: Address, bytes: Partial) -> Option<Term> {
        let ways = self.for_chars(bytes, |this, chars| {
            this.store(to, Size::Word, chars.length);
            this.put_exactly(to.plus(LENGTH_BYTES), &chars, chars.length);
            vec![(this.builder.current, chars.length)]
        });
        (!ways.is_empty()).then(|| self.builder.join_with(&ways))
    }

    fn with_each(&mut self, text: Partial, mut write: impl FnMut(&mut Self, &Chars)) -> Option<()> {
        let written = self.for_chars(text, |this, chars| {
            write(this, &chars);
            vec![this.builder.current]
        });
        self.builder.join_any(&written)
    }

    fn write_padded(&mut self, to: Address, size: u32, chars: &Chars) {
        // A value of another size comes here only on a path that no run takes.
        if chars.capacity > size {
            return;
        }
        let is_scratch = matches!(to.area, Area::Transfer | Area::Buffer(..));
        // What is made of a literal has only that literal's room, whatever its type says.
        if chars.literal().is_some() || self.is_padded(chars) && chars.room + 8 >= size {
            for (offset, size) in pieces(to, size) {
                let piece = self.bytes_at(chars, ZERO, offset, size);
                self.store(to.plus(offset), size, piece);
            }
        } else if chars.capacity <= SHORT_COPY {
            for (offset, size) in pieces(to, size) {
                let piece = self.masked(chars, offset, size);
                self.store(to.plus(offset), size, piece);
            }
        } else if to.area == Area::Event {
            self.clear(to, size);
            self.write_used_words(to, size, chars);
        } else if is_scratch {
            self.clear(to, size);
            self.put_exactly(to, chars, chars.length);
        } else {
            // The function that copies cannot reach a global or a map's value.
            let staged = self.new_buffer(size).start();
            self.write_padded(staged, size, chars);
            self.builder.copy_inline(to, staged, size);
        }
    }

    /// Writes the words that hold any of the bytes, with zeros after the last. It needs no call and
    /// no varying address, and stops early in a short text.
    fn write_used_words(&mut self, to: Address, size: u32, chars: &Chars) {
        let left_over = self.builder.wide_by(Binary::And, chars.length, 7);
        let (mask, mut done) = (self.low_bytes(left_over), Vec::new());
        let mut used = pieces(to, size).take_while(|&(offset, _)| offset < chars.capacity);
        let ran_out = used.try_for_each(|(offset, size)| {
            let word = match size {
                Size::Double => self.bytes_at(chars, ZERO, offset, size),
                _ => self.masked(chars, offset, size),
            };
            if size == Size::Double {
                let is_whole =
                    Comparison::new(chars.length, Relation::AT_LEAST, constant(offset + 8));
                let fork = self.builder.branch(is_whole);
                if let Some(last) = fork.otherwise {
                    self.builder.current = last;
                    let kept = self.builder.wide(Binary::And, word, mask);
                    self.store(to.plus(offset), size, kept);
                    done.push(last);
                }
                self.builder.current = fork.then?;
            }
            self.store(to.plus(offset), size, word);
            Some(())
        });
        done.extend(ran_out.map(|()| self.builder.current));
        self.builder.join(&done);
    }

    /// The bytes at an offset, with zeros for those that are past the end. It has no branch.
    fn masked(&mut self, chars: &Chars, offset: u32, size: Size) -> Term {
        if offset >= chars.capacity {
            return ZERO;
        }
        let piece = self.bytes_at(chars, ZERO, offset, size);
        if self.builder.range(chars.length).min() >= (offset + size.bytes()).into() {
            return piece;
        }
        let left = chars.length.plus(u64::from(offset).wrapping_neg());
        let some = self.builder.wide_by(Binary::And, left, 7);
        let partial = self.low_bytes(some);
        let [has_all, has_any] = [offset + 7, offset].map(|least| {
            let spare = self.builder.wide(Binary::Subtract, constant(least), chars.length);
            self.builder.wide_by(Binary::ShiftRightSigned, spare, 63)
        });
        let mask = self.builder.wide(Binary::Or, partial, has_all);
        let mask = self.builder.wide(Binary::And, mask, has_any);
        self.builder.wide(Binary::And, piece, mask)
    }

    /// Lets a helper fill a new buffer with `count` bytes, cut to this room. No helper takes a count
    /// of zero alike on every kernel, so `fill` is given one from 1 to the room.
    pub(in super::super) fn filled_by(
        &mut self,
        count: Term,
        room: u32,
        fill: impl FnOnce(&mut Self, Address, Term) -> Option<()>,
    ) -> Option<Partial> {
        let (count, buffer) = (self.builder.at_most(count, room.into()), self.new_buffer(room));
        let mut done = Vec::new();
        let filled = self.follow_if(count, Relation::UNEQUAL, ZERO, &mut done);
        let filled = filled.and_then(|()| fill(self, buffer.start(), count));
        done.extend(filled.map(|()| self.builder.current));
        self.builder.join_any(&done)?;
        Some(self.buffer_value(buffer, count))
    }
}
