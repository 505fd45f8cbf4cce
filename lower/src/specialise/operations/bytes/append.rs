//! Adding bytes at either end, at the cost of the bytes that are added.

use super::{Buffer, Chars, Kind, ZERO, constant};
use crate::graph::{Area, Binary, BufferOp, Comparison, Relation, Size, Term};
use crate::specialise::operations::Operations;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Partial, Room};
use sysr_analysis::Range;
use sysr_frontend::core::MAX_STR_SIZE;

/// With less room than this, moving the bytes is as quick as keeping headroom.
const LEAST_ROOM_FOR_HEADROOM: u32 = 64;
/// A longer constant that grows at each level of a recursion would make every level's code differ.
const LONGEST_FOLDED: usize = 16;

impl Operations<'_, '_> {
    /// The bytes and the room of a value that is one literal. A choice of literals is not folded,
    /// since it would double with each further choice.
    pub(super) fn as_constant(&mut self, value: Partial) -> Option<(Vec<u8>, u32)> {
        let case = self.values.is_fixed(value).then(|| self.values.open(value).1[0])?;
        let chars = self.as_chars(case)?;
        Some((chars.literal()?.to_vec(), chars.room))
    }

    fn may_fold(&self, length: usize) -> bool {
        self.reservations.is_for_constant || length <= LONGEST_FOLDED
    }

    /// With no room given, the result has that of `first`.
    pub(in super::super) fn append(
        &mut self,
        kind: Kind,
        [first, second]: [Partial; 2],
        room: Option<u32>,
    ) -> Vec<Arrival> {
        if let Some(((a, own), (b, _))) = self.as_constant(first).zip(self.as_constant(second))
            && (kind == Kind::Str || self.may_fold(a.len() + b.len()))
        {
            let whole = self.literal_value(kind, &[a, b].concat(), room.unwrap_or(own));
            return vec![(self.builder.current, whole)];
        }
        self.for_chars(first, |this, first| {
            let room = room.unwrap_or(first.room);
            this.map_chars(second, |this, second| {
                // Which of the two a recursion builds up shows in their sizes, or in that it starts
                // empty. With headroom from the first, every level holds it in the same form.
                let starts_empty =
                    second.capacity == 0 && first.buffer().is_some() && room < MAX_STR_SIZE;
                let grows_in_front = (second.buffer().is_some_and(|it| it.room >= room)
                    || starts_empty)
                    && first.capacity <= room / 2
                    && room >= LEAST_ROOM_FOR_HEADROOM;
                match grows_in_front && this.keeps_headroom {
                    true => this.add_in_front(&first, &second, room),
                    false => this.add_at_end(&first, &second, room),
                }
            })
        })
    }

    fn add_at_end(&mut self, first: &Chars, second: &Chars, room: u32) -> Partial {
        if second.capacity == 0 && first.buffer().is_some() {
            return self.cut(first, first.length, room);
        }
        let (buffer, kept) = self.changeable(first, room);
        let sum = self.builder.wide(Binary::Add, kept, second.length);
        let length = self.builder.at_most(sum, room.into());
        let added = if length == sum { second.length } else { self.less_by(length, kept) };
        let end = self.builder.advanced(buffer.start(), kept);
        self.put(end, second, ZERO, added, room);
        self.buffer_value(buffer, length)
    }

    /// `first` has at most half the room.
    fn add_in_front(&mut self, first: &Chars, second: &Chars, room: u32) -> Partial {
        let (added, middle) = (first.length, constant(room));
        let left = self.less_by(middle, added);
        let kept = self.builder.smaller(second.length, left);
        let bytes = Room { bytes: room, has_headroom: true }.buffer_bytes();
        let (id, front) = match second.buffer() {
            Some(Buffer { id, front: Some(front), room: own }) if own == room => {
                let id = self.builder.buffer(BufferOp::Change(id, bytes));
                let fork = self.builder.branch(Comparison::new(front, Relation::LESS, added));
                // The headroom runs out only once the end is being cut off. What is kept then lies
                // wholly in the first half, and moves to the second.
                let moved = fork.then.map(|block| {
                    self.builder.current = block;
                    let [to, from] = [middle, front].map(|at| Area::Buffer(id, at).at(0));
                    self.builder.copy(to, from, kept, room);
                    (self.builder.current, middle)
                });
                let ways = moved.into_iter().chain(fork.otherwise.map(|block| (block, front)));
                (id, self.builder.join_with(&Vec::from_iter(ways)))
            }
            _ => {
                let id = self.builder.buffer(BufferOp::New(bytes));
                self.put(Area::Buffer(id, ZERO).at(room), second, ZERO, kept, room);
                (id, middle)
            }
        };
        let buffer = Buffer { id, room, front: Some(self.less_by(front, added)) };
        self.put_exactly(buffer.start(), first, added);
        let length = self.builder.wide(Binary::Add, added, kept);
        self.builder.assume(length, Range::up_to(room.into()));
        self.buffer_value(buffer, length)
    }

    /// A zero adds nothing to a string. With no room given, the result has that of `text`.
    pub(in super::super) fn push(
        &mut self,
        kind: Kind,
        text: Partial,
        byte: Term,
        room: Option<u32>,
    ) -> Vec<Arrival> {
        if let Some(((mut bytes, own), byte)) = self.as_constant(text).zip(byte.as_constant())
            && self.may_fold(bytes.len() + 1)
        {
            bytes.extend((kind == Kind::Buf || byte != 0).then_some(byte as u8));
            let longer = self.literal_value(kind, &bytes, room.unwrap_or(own));
            return vec![(self.builder.current, longer)];
        }
        self.map_chars(text, |this, chars| {
            let room = room.unwrap_or(chars.room);
            let (buffer, kept) = this.changeable(&chars, room);
            let end = this.builder.advanced(buffer.start(), kept);
            this.store(end, Size::Byte, byte);
            let added = match kind {
                Kind::Str => this.builder.test(byte, Relation::UNEQUAL, ZERO),
                Kind::Buf => constant(1),
            };
            let sum = this.builder.wide(Binary::Add, kept, added);
            let length = this.builder.at_most(sum, room.into());
            this.buffer_value(buffer, length)
        })
    }
}
