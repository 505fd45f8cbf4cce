//! Strings. A literal stays a constant. Any other is a buffer that is written once, at a place that
//! is its own for the whole run, and is zero from the text's end to a word past its size.

use super::Operations;
use super::stored::pieces;
use crate::graph::{Address, Area, Binary, BlockId, Comparison, Op, Relation, Size, Term};
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Case, Fields, Head, Partial};
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::{Type, TypeId};

const ZERO: Term = Term::constant(0);
const EACH_BYTE: u64 = u64::MAX / 0xff;

#[derive(Clone)]
pub(super) enum Chars {
    Literal(Rc<[u8]>),
    Buffer { at: Term, size: u32, length: Term },
}

impl Chars {
    pub(super) fn length(&self) -> Term {
        match self {
            Self::Literal(bytes) => Term::constant(bytes.len() as u64),
            Self::Buffer { length, .. } => *length,
        }
    }

    /// The most bytes that it can have.
    pub(super) fn capacity(&self) -> u32 {
        match self {
            Self::Literal(bytes) => bytes.len() as u32,
            Self::Buffer { size, .. } => size - 1,
        }
    }
}

/// A buffer that is being filled.
#[derive(Clone, Copy)]
pub(super) struct Buffer {
    position: u32,
    size: u32,
}

impl Buffer {
    pub(super) fn start(self) -> Address {
        Area::Strings(ZERO).at(self.position)
    }
}

fn buffer_bytes(size: u32) -> u32 {
    size.next_multiple_of(8) + 8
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
        let store = &self.values;
        match *store.head(case.key) {
            Head::Text(ref bytes) => Some(Chars::Literal(Rc::clone(bytes))),
            Head::Buffer(size) => {
                let fields = store.fields(case);
                let (at, length) = (store.as_number(fields[0])?, store.as_number(fields[1])?);
                self.builder.assume(length, Range::up_to((size - 1).into()));
                Some(Chars::Buffer { at, size, length })
            }
            _ => None,
        }
    }

    /// Runs `each` on a path of its own for everything that a string may be.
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

    /// The room that the buffers so far take, in all the functions of the attempt.
    pub(crate) fn buffer_space(&self) -> u32 {
        self.reservations.string_bytes
    }

    /// A new buffer, zeroed from this many bytes on.
    pub(super) fn new_buffer(&mut self, size: u32, filled: u32) -> Buffer {
        let buffer = Buffer { position: self.reservations.string_bytes, size };
        self.reservations.string_bytes += buffer_bytes(size);
        self.clear(buffer.start().plus(filled), buffer_bytes(size) - filled);
        buffer
    }

    pub(super) fn buffer_value(&mut self, buffer: Buffer, length: Term) -> Partial {
        let key = self.values.key(Head::Buffer(buffer.size), None);
        self.values
            .construct(key, &[Term::constant(buffer.position.into()), length].map(Partial::Number))
    }

    /// The lowest bit of each byte that is not zero.
    fn present_bytes(&mut self, word: Term) -> Term {
        let low = self.builder.wide_by(Binary::And, word, 0x7f * EACH_BYTE);
        let high = self.builder.wide(Binary::Or, low.plus(0x7f * EACH_BYTE), word);
        let shifted = self.builder.wide_by(Binary::ShiftRight, high, 7);
        self.builder.wide_by(Binary::And, shifted, EACH_BYTE)
    }

    /// The string in a filled buffer. Its length is counted only if something asks for it.
    pub(super) fn measured(&mut self, buffer: Buffer) -> Partial {
        let mut length = ZERO;
        for offset in (0..buffer.size - 1).step_by(8) {
            let word = self.load(buffer.start().plus(offset), Size::Double);
            let present = self.present_bytes(word);
            let sums = self.builder.wide_by(Binary::Multiply, present, EACH_BYTE);
            let count = self.builder.wide_by(Binary::ShiftRight, sums, 56);
            length = self.builder.wide(Binary::Add, length, count);
        }
        self.buffer_value(buffer, length)
    }

    /// The bytes from an index that is less than the string's size, with zeros past its end.
    pub(super) fn bytes_at(&mut self, chars: &Chars, index: Term, size: Size) -> Term {
        let at = match (chars, self.builder.range(index).constant()) {
            (Chars::Literal(bytes), Some(index)) => {
                let wanted = bytes.iter().skip(index as usize).take(size.bytes() as usize);
                return Term::constant(
                    wanted.rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
                );
            }
            (Chars::Literal(_), None) => {
                Term::constant(self.copied(chars, chars.capacity() + 1).position.into())
            }
            (Chars::Buffer { at, .. }, _) => *at,
        };
        let position = self.builder.wide(Binary::Add, at, index);
        self.builder.string_load(position, size)
    }

    /// A new buffer with the string's words, as far as they fit.
    fn copied(&mut self, chars: &Chars, size: u32) -> Buffer {
        let filled = chars.capacity().min(size - 1).next_multiple_of(8);
        let buffer = self.new_buffer(size, filled);
        for offset in (0..filled).step_by(8) {
            let word = self.bytes_at(chars, Term::constant(offset.into()), Size::Double);
            self.store(buffer.start().plus(offset), Size::Double, word);
        }
        buffer
    }

    /// A callee's result, with each string in it copied to a buffer of this function.
    pub(crate) fn with_own_strings(&mut self, value: Partial) -> Partial {
        let Partial::Tree(_) = value else { return value };
        let (tag, mut cases) = self.values.open(value);
        for case in &mut cases {
            let mut fields: Fields = self.values.fields(*case).into();
            if let (&Head::Buffer(size), &[Partial::Number(at), Partial::Number(length)]) =
                (self.values.head(case.key), &fields[..])
            {
                let copy = self.copied_from_callee(size, at, length);
                *case = self.values.open(copy).1[0];
            } else {
                fields.iter_mut().for_each(|field| *field = self.with_own_strings(*field));
                *case = self.values.case(case.key, &fields);
            }
        }
        self.values.tree(tag, cases)
    }

    /// A string that a callee made, moved out of the way of that function's next call. It may be
    /// the field of a constructor that was not built, so its position is not trusted.
    fn copied_from_callee(&mut self, size: u32, at: Term, length: Term) -> Partial {
        let at = if at.base.is_none() {
            at
        } else {
            let end = self.builder.emit(Op::StringBytes, Range::up_to(u32::MAX.into()));
            self.builder.smaller(at, end.plus(u64::from(buffer_bytes(size)).wrapping_neg()))
        };
        let buffer = self.new_buffer(size, size.next_multiple_of(8));
        for offset in (0..size).step_by(8) {
            let word = self.load(Area::Strings(at).at(offset), Size::Double);
            self.store(buffer.start().plus(offset), Size::Double, word);
        }
        self.buffer_value(buffer, length)
    }

    pub(super) fn read_string(&mut self, from: Address, size: u32) -> Partial {
        // The last byte is always zero, whatever another writer left there.
        let buffer = self.new_buffer(size, size - 1);
        for (offset, size) in pieces(from, size - 1) {
            let piece = self.load(from.plus(offset), size);
            self.store(buffer.start().plus(offset), size, piece);
        }
        self.measured(buffer)
    }

    pub(super) fn write_string(&mut self, to: Address, size: u32, text: Partial) -> Option<()> {
        let written = self.for_chars(text, |this, chars| {
            for (offset, size) in pieces(to, size) {
                let piece = this.bytes_at(&chars, Term::constant(offset.into()), size);
                this.store(to.plus(offset), size, piece);
            }
            vec![this.builder.current]
        });
        self.builder.join_any(&written)
    }

    pub(super) fn string_length(&mut self, text: Partial) -> Vec<Arrival> {
        self.for_chars(text, |this, chars| {
            vec![(this.builder.current, Partial::Number(chars.length()))]
        })
    }

    pub(super) fn string_byte(&mut self, text: Partial, index: Term) -> Vec<Arrival> {
        self.for_chars(text, |this, chars| {
            let capacity = Term::constant(chars.capacity().into());
            let fork = this.builder.branch(Comparison::new(index, Relation::LESS, capacity));
            let mut results =
                Vec::from_iter(fork.otherwise.map(|block| (block, Partial::Number(ZERO))));
            if let Some(block) = fork.then {
                this.builder.current = block;
                results.push((block, Partial::Number(this.bytes_at(&chars, index, Size::Byte))));
            }
            results
        })
    }

    /// The blocks in which `part` lies in `text` from `at` on. A part has no zero byte, so it cannot
    /// match past the text's end, and each word that matches shows that the next may be read.
    pub(super) fn chars_match(
        &mut self,
        text: &Chars,
        at: Term,
        part: &Chars,
        failures: &mut Vec<BlockId>,
    ) -> Vec<BlockId> {
        let mut matched = Vec::new();
        let mut compare = || {
            self.follow_if(at, Relation::AT_MOST, text.length(), failures)?;
            for offset in (0..part.capacity()).step_by(8).map(u64::from) {
                let wanted = self.bytes_at(part, Term::constant(offset), Size::Double);
                if offset > 0 {
                    self.follow_if(wanted, Relation::UNEQUAL, ZERO, &mut matched)?;
                }
                if offset > text.capacity().into() {
                    failures.push(self.builder.current);
                    return None;
                }
                let present = self.present_bytes(wanted);
                let mask = self.builder.wide_by(Binary::Multiply, present, 0xff);
                let found = self.bytes_at(text, at.plus(offset), Size::Double);
                let found = self.builder.wide(Binary::And, found, mask);
                self.follow_if(found, Relation::EQUAL, wanted, failures)?;
            }
            Some(self.builder.current)
        };
        let at_the_end = compare();
        matched.extend(at_the_end);
        matched
    }

    pub(super) fn chars_equal(
        &mut self,
        a: &Chars,
        b: &Chars,
        failures: &mut Vec<BlockId>,
    ) -> Option<BlockId> {
        let (shorter, longer) = if a.capacity() <= b.capacity() { (a, b) } else { (b, a) };
        let mut equal = Vec::new();
        // This takes in the shorter one's final zero.
        for offset in (0..=shorter.capacity()).step_by(8) {
            let [x, y] = [shorter, longer]
                .map(|chars| self.bytes_at(chars, Term::constant(offset.into()), Size::Double));
            let goes_on = self.follow_if(y, Relation::EQUAL, x, failures).is_some()
                && (offset + 8 > shorter.capacity()
                    || self.follow_if(x, Relation::UNEQUAL, ZERO, &mut equal).is_some());
            if !goes_on {
                return self.builder.join_any(&equal).map(|()| self.builder.current);
            }
        }
        equal.push(self.builder.current);
        self.builder.join_any(&equal).map(|()| self.builder.current)
    }

    pub(super) fn append_strings(
        &mut self,
        first: Partial,
        second: Partial,
        size: u32,
    ) -> Vec<Arrival> {
        // Only constants fold: a choice of literals would double with each further choice.
        let store = &self.values;
        if let Some((first, second)) = store.as_literal(first).zip(store.as_literal(second)) {
            let whole: Vec<_> =
                first.iter().chain(second).copied().take(size as usize - 1).collect();
            return vec![(self.builder.current, self.values.literal(&whole))];
        }
        self.for_chars(first, |this, first| {
            this.for_chars(second, |this, second| vec![this.append(&first, &second, size)])
        })
    }

    fn append(&mut self, first: &Chars, second: &Chars, size: u32) -> Arrival {
        let room = u64::from(size - 1);
        let buffer = self.copied(first, size);
        let start = self.builder.at_most(first.length(), room);
        let sum = self.builder.wide(Binary::Add, start, second.length());
        let length = self.builder.at_most(sum, room);
        let mut done = Vec::new();
        let ran_out = (0..second.capacity().min(size - 1)).step_by(8).try_for_each(|offset| {
            let to = start.plus(offset.into());
            self.follow_if(to, Relation::LESS, length, &mut done)?;
            let word = self.bytes_at(second, Term::constant(offset.into()), Size::Double);
            self.store(Area::Strings(to).at(buffer.position), Size::Double, word);
            Some(())
        });
        done.extend(ran_out.map(|()| self.builder.current));
        self.builder.join(&done);
        // The last word of either may have run over.
        self.store(buffer.start().plus(size - 1), Size::Double, ZERO);
        (self.builder.current, self.buffer_value(buffer, length))
    }
}
