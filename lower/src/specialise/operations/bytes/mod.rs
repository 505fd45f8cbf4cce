//! Strings and `Buf`s, which share one representation.
//!
//! # Terms
//!
//! - The *room* of a string or a `Buf` is the most bytes that its type allows.
//! - A *literal* is one whose bytes are known at compile time. Any other is *stored*: it is a buffer
//!   and a length. What lies past the length is left over from earlier values, so nothing may look
//!   at it, and it never leaves the buffers.
//! - A buffer with *headroom* is twice as large, and its bytes start at a varying place in the first
//!   half, so that they can grow at the front as cheaply as at the end.
//! - Every buffer has some *slack* past its room, so that short copies can move whole words.

mod append;
mod compare;
mod derive;
mod packet;
mod stored;

use super::Operations;
use crate::build::{SHORT_COPY, pieces};
use crate::graph::{
    Address, Area, Binary, BlockId, BufferOp, Comparison, Relation, Size, Term, ValueId,
};
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Case, Fields, Head, Partial, Room};
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::{FaultKind, Type, TypeId};

const ZERO: Term = Term::constant(0);
const EACH_BYTE: u64 = u64::MAX / 0xff;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Str,
    Buf,
}

/// One thing that a string or a `Buf` may be.
#[derive(Clone)]
pub(super) struct Chars {
    /// For a literal string, only its length.
    room: u32,
    /// The most bytes that it can have here.
    capacity: u32,
    length: Term,
    content: Content,
}

#[derive(Clone)]
enum Content {
    Literal(Rc<[u8]>),
    Stored(Buffer),
}

#[derive(Clone, Copy)]
pub(super) struct Buffer {
    id: ValueId,
    room: u32,
    /// Where its bytes start, if it has headroom.
    front: Option<Term>,
}

impl Chars {
    pub(super) fn length(&self) -> Term {
        self.length
    }

    pub(super) fn capacity(&self) -> u32 {
        self.capacity
    }

    pub(super) fn literal(&self) -> Option<&[u8]> {
        if let Content::Literal(bytes) = &self.content { Some(bytes) } else { None }
    }

    fn buffer(&self) -> Option<Buffer> {
        if let Content::Stored(buffer) = self.content { Some(buffer) } else { None }
    }
}

impl Buffer {
    pub(super) fn start(self) -> Address {
        Area::Buffer(self.id, self.front.unwrap_or(ZERO)).at(0)
    }
}

fn constant(number: u32) -> Term {
    Term::constant(number.into())
}

/// The bytes from an index on as a little-endian number, with zeros past their end.
pub(super) fn word_of(bytes: &[u8], index: u64, size: Size) -> Term {
    let wanted = bytes.iter().skip(index as usize).take(size.bytes() as usize);
    Term::constant(wanted.rev().fold(0, |word, &byte| word << 8 | u64::from(byte)))
}

impl Operations<'_, '_> {
    /// Its size, if a type without variables is a string.
    pub(super) fn string_size(&self, ty: TypeId) -> Option<u32> {
        match self.program.types[ty] {
            Type::Str(size) => self.string_size(size),
            Type::Size(size) => Some(size),
            _ => None,
        }
    }

    pub(super) fn as_chars(&mut self, case: Case) -> Option<Chars> {
        let literal = |bytes: &Rc<[u8]>, room| {
            let (capacity, content) = (bytes.len() as u32, Content::Literal(Rc::clone(bytes)));
            Some(Chars { room, capacity, length: constant(capacity), content })
        };
        let Room { bytes: room, has_headroom } = match self.values.head(case.key) {
            Head::Text(bytes) => return literal(bytes, bytes.len() as u32),
            Head::BufLiteral(bytes, room) => return literal(bytes, *room),
            Head::Bytes(room) => *room,
            _ => return None,
        };
        let field = |position: usize| self.values.as_number(self.values.fields(case)[position]);
        let (id, length) = (field(0)?.base?, field(1)?);
        let front = if has_headroom { Some(field(2)?) } else { None };
        // A number that crossed a real call has lost its range.
        for bounded in [length].into_iter().chain(front) {
            self.builder.assume(bounded, Range::up_to(room.into()));
        }
        Some(self.chars_in(Buffer { id, room, front }, length))
    }

    fn chars_in(&self, buffer: Buffer, length: Term) -> Chars {
        let capacity = self.builder.range(length).max().min(buffer.room.into()) as u32;
        Chars { room: buffer.room, capacity, length, content: Content::Stored(buffer) }
    }

    /// Runs `each` on a path of its own for everything that a string or a `Buf` may be.
    pub(super) fn for_chars<T>(
        &mut self,
        text: Partial,
        mut each: impl FnMut(&mut Self, Chars) -> Vec<T>,
    ) -> Vec<T> {
        let mut results = Vec::new();
        for (block, case) in self.split(text) {
            self.builder.current = block;
            results.extend(self.as_chars(case).into_iter().flat_map(|chars| each(self, chars)));
        }
        results
    }

    /// The same, where each path goes on with one value.
    fn map_chars(
        &mut self,
        text: Partial,
        mut each: impl FnMut(&mut Self, Chars) -> Partial,
    ) -> Vec<Arrival> {
        self.for_chars(text, |this, chars| {
            let value = each(this, chars);
            vec![(this.builder.current, value)]
        })
    }

    /// A buffer with this room, to be filled at once.
    pub(super) fn new_buffer(&mut self, room: u32) -> Buffer {
        let bytes = Room { bytes: room, has_headroom: false }.buffer_bytes();
        Buffer { id: self.builder.buffer(BufferOp::New(bytes)), room, front: None }
    }

    /// The string or the `Buf` in a buffer that has been filled.
    pub(super) fn buffer_value(&mut self, buffer: Buffer, length: Term) -> Partial {
        let room = Room { bytes: buffer.room, has_headroom: buffer.front.is_some() };
        let key = self.values.key(Head::Bytes(room), None);
        let fields = [buffer.id.into(), length].into_iter().chain(buffer.front);
        self.values.construct(key, &fields.map(Partial::Number).collect::<Fields>())
    }

    /// As many of these bytes as fit.
    pub(super) fn literal_value(&mut self, kind: Kind, bytes: &[u8], room: u32) -> Partial {
        let bytes = &bytes[..bytes.len().min(room as usize)];
        match kind {
            Kind::Str => self.values.literal(bytes),
            Kind::Buf => {
                let key = self.values.key(Head::BufLiteral(bytes.into(), room), None);
                self.values.construct(key, &[])
            }
        }
    }

    /// A buffer with this room that may be changed, and how many of the bytes it starts with.
    fn changeable(&mut self, chars: &Chars, room: u32) -> (Buffer, Term) {
        let length = self.builder.at_most(chars.length, room.into());
        match chars.buffer() {
            // Headroom is measured by the room, so it cannot serve another.
            Some(old) if old.front.is_none() || old.room == room => {
                let bytes = Room { bytes: room, has_headroom: old.front.is_some() }.buffer_bytes();
                let id = self.builder.buffer(BufferOp::Change(old.id, bytes));
                (Buffer { id, room, ..old }, length)
            }
            _ => {
                let buffer = self.new_buffer(room);
                self.put(buffer.start(), chars, ZERO, length, room);
                (buffer, length)
            }
        }
    }

    /// Where the byte at an index lies. A literal becomes a table.
    fn byte_address(&mut self, chars: &Chars, index: Term) -> Address {
        let start = match &chars.content {
            Content::Stored(buffer) => buffer.start(),
            Content::Literal(bytes) => self.table(bytes.to_vec(), chars.capacity + SHORT_COPY),
        };
        self.builder.advanced(start, index)
    }

    /// What lies `offset` bytes after an index that is at most the length.
    pub(super) fn bytes_at(&mut self, chars: &Chars, index: Term, offset: u32, size: Size) -> Term {
        if let Some((bytes, index)) = chars.literal().zip(self.builder.range(index).constant()) {
            return word_of(bytes, index.saturating_add(offset.into()), size);
        }
        let at = self.byte_address(chars, index).plus(offset);
        self.builder.settled_load(at, size)
    }

    /// Visits each word of the first `count` bytes, which is at most `most`, and may go on into the
    /// slack. It tests the count only once for each stretch of words.
    fn each_word(&mut self, count: Term, most: u32, mut visit: impl FnMut(&mut Self, u32)) {
        let mut done = Vec::new();
        let ran_out = (0..most).step_by(8).try_for_each(|offset| {
            if offset > 0 && offset % SHORT_COPY == 0 {
                self.follow_if(count, Relation::GREATER, constant(offset), &mut done)?;
            }
            visit(self, offset);
            Some(())
        });
        done.extend(ran_out.map(|()| self.builder.current));
        self.builder.join(&done);
    }

    /// Copies `count` bytes from an index on to a buffer, and may write past them into its slack.
    fn put(&mut self, to: Address, chars: &Chars, index: Term, count: Term, most: u32) {
        let most = most.min(chars.capacity).min(self.bound(count));
        if chars.buffer().is_some() && most > SHORT_COPY {
            let from = self.byte_address(chars, index);
            return self.builder.copy(to, from, count, most);
        }
        // A wide load of a byte that has just been stored would wait for it.
        let size = if most == 1 { Size::Byte } else { Size::Double };
        self.each_word(count, most, |this, offset| {
            let word = this.bytes_at(chars, index, offset, size);
            this.store(to.plus(offset), size, word);
        });
    }

    /// Copies the first `count` bytes and no more. For a literal, the count is a constant.
    fn put_exactly(&mut self, to: Address, chars: &Chars, count: Term) {
        match &chars.content {
            Content::Literal(bytes) => self.store_bytes(to, &bytes[..count.offset as usize]),
            Content::Stored(_) if count == constant(1) => {
                let byte = self.bytes_at(chars, ZERO, 0, Size::Byte);
                self.store(to, Size::Byte, byte)
            }
            Content::Stored(buffer) => self.builder.copy(to, buffer.start(), count, chars.capacity),
        }
    }

    pub(super) fn store_bytes(&mut self, to: Address, bytes: &[u8]) {
        for (offset, size) in pieces(to, bytes.len() as u32) {
            self.store(to.plus(offset), size, word_of(bytes, offset.into(), size));
        }
    }

    fn bound(&self, count: Term) -> u32 {
        self.builder.range(count).max().try_into().unwrap_or(u32::MAX)
    }

    /// `a - b`, where `b` is at most `a`, and so the result too.
    fn less_by(&mut self, a: Term, b: Term) -> Term {
        let (most, difference) = (self.bound(a), self.builder.wide(Binary::Subtract, a, b));
        self.builder.assume(difference, Range::up_to(most.into()));
        difference
    }

    /// The highest bit of each byte that is not zero.
    fn present_bytes(&mut self, word: Term) -> Term {
        let low = self.builder.wide_by(Binary::And, word, 0x7f * EACH_BYTE);
        let high = self.builder.wide(Binary::Or, low.plus(0x7f * EACH_BYTE), word);
        self.builder.wide_by(Binary::And, high, 0x80 * EACH_BYTE)
    }

    /// How many bytes of a word have their highest bit set, where no other bit is.
    fn count_marked(&mut self, marks: Term) -> Term {
        let ones = self.builder.wide_by(Binary::ShiftRight, marks, 7);
        let sums = self.builder.wide_by(Binary::Multiply, ones, EACH_BYTE);
        self.builder.wide_by(Binary::ShiftRight, sums, 56)
    }

    pub(super) fn bytes_length(&mut self, text: Partial) -> Vec<Arrival> {
        self.map_chars(text, |_, chars| Partial::Number(chars.length))
    }

    /// Past the end, a string gives zero and a `Buf` faults.
    pub(super) fn byte_of(&mut self, kind: Kind, text: Partial, index: Term) -> Vec<Arrival> {
        self.for_chars(text, |this, chars| {
            // Its zeros say where a padded string ends, which saves counting its length.
            let is_padded = kind == Kind::Str && this.is_padded(&chars);
            let end = if is_padded { constant(chars.room) } else { chars.length };
            let fork = this.builder.branch(Comparison::new(index, Relation::LESS, end));
            let mut results = Vec::new();
            if let Some(block) = fork.otherwise {
                this.builder.current = block;
                match kind {
                    Kind::Str => results.push((block, Partial::Number(ZERO))),
                    Kind::Buf => _ = this.builder.fault(FaultKind::OutOfBounds),
                }
            }
            if let Some(block) = fork.then {
                this.builder.current = block;
                results.push((block, Partial::Number(this.bytes_at(&chars, index, 0, Size::Byte))));
            }
            results
        })
    }

    fn is_padded(&self, chars: &Chars) -> bool {
        chars.buffer().is_some_and(|buffer| self.builder.is_padded(buffer.id, chars.length))
    }

    /// Ends the paths that have failed a test with `out of bounds`, and goes on with the other.
    pub(super) fn in_bounds<T>(
        &mut self,
        test: impl FnOnce(&mut Self, &mut Vec<BlockId>) -> Option<T>,
    ) -> Option<T> {
        let mut failures = Vec::new();
        let (passed, onward) = (test(self, &mut failures), self.builder.current);
        for block in failures {
            self.builder.current = block;
            self.builder.fault(FaultKind::OutOfBounds);
        }
        self.builder.current = onward;
        passed
    }
}
