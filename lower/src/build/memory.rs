//! Loads, stores and copies.

use super::Builder;
use crate::graph::{
    Address, Area, Binary, BufferOp, Comparison, Copy, Op, Relation, Size, Term, ValueId,
};
use cranelift_entity::EntityRef;
use sysr_analysis::Range;

/// A copy whose length is known only at run time is written out if it cannot be longer than this.
pub(crate) const SHORT_COPY: u32 = 32;
/// The pieces from this size on are skipped together, since most copies have none.
const LARGE_PIECE: u32 = 128;

/// The widest accesses that cover these bytes and are aligned, as the stack requires: each with
/// its distance from the start.
pub(crate) fn pieces(start: Address, bytes: u32) -> impl Iterator<Item = (u32, Size)> {
    let needs_alignment = !matches!(start.area, Area::Buffer(..) | Area::Buffers(_) | Area::Event);
    let mut done = 0;
    std::iter::from_fn(move || {
        let fits = |size: &Size| {
            let is_aligned = (start.offset + done).is_multiple_of(size.bytes());
            (is_aligned || !needs_alignment) && done + size.bytes() <= bytes
        };
        let size = [Size::Double, Size::Word, Size::Half, Size::Byte].into_iter().find(fits)?;
        done += size.bytes();
        Some((done - size.bytes(), size))
    })
}

impl Builder {
    pub(crate) fn buffer(&mut self, op: BufferOp) -> ValueId {
        self.emit(Op::Buffer(op), Range::ANY).base.expect("an operation has a value")
    }

    /// Reads memory that nothing will change: a table, a `param`, or a buffer that has been filled.
    pub(crate) fn settled_load(&mut self, at: Address, size: Size) -> Term {
        self.compute(Op::Load(at.sized(size)), Range::up_to(size.mask()))
    }

    /// Stores to a buffer bytes that nothing will change, so that a settled load can do without them.
    pub(crate) fn settled_store(&mut self, at: Address, size: Size, term: Term) {
        self.effect(Op::Store(at.sized(size), term));
        if let Some(value) = term.base.filter(|_| term.offset == 0) {
            self.numbered.set(
                &mut self.scopes[self.current].numbered,
                Op::Load(at.sized(size)),
                value,
            );
        }
    }

    /// Notes that all that has been loaded since a variant's tag must stay after it.
    pub(crate) fn note_fields_of(&mut self, tag: Term) {
        let Some(tag) = tag.base else { return };
        for field in (tag.index() + 1..self.definitions.len()).map(ValueId::new) {
            self.function.notes.tags.entry(field).or_insert(tag);
        }
    }

    /// The address that lies so many bytes on. Only buffers and regions take a varying distance.
    pub(crate) fn advanced(&mut self, address: Address, by: Term) -> Address {
        // A larger constant comes only on a path that no run takes.
        if let Some(known) = self.range(by).constant().and_then(|by| u16::try_from(by).ok()) {
            return address.plus(known.into());
        }
        let area = match address.area {
            Area::Buffer(buffer, index) => Area::Buffer(buffer, self.wide(Binary::Add, index, by)),
            Area::Buffers(position) => Area::Buffers(self.wide(Binary::Add, position, by)),
            Area::Within(region, index) => Area::Within(region, self.wide(Binary::Add, index, by)),
            other => unreachable!("{other:?} cannot be indexed"),
        };
        area.at(address.offset)
    }

    /// Copies a known number of bytes with loads and stores, which suit any memory.
    pub(crate) fn copy_inline(&mut self, to: Address, from: Address, bytes: u32) {
        for (offset, size) in pieces(to, bytes) {
            let piece = self.emit(Op::Load(from.plus(offset).sized(size)), Range::ANY);
            self.effect(Op::Store(to.plus(offset).sized(size), piece));
        }
    }

    /// Copies exactly `count` bytes, which is at most `most`, out of a buffer.
    pub(crate) fn copy(&mut self, to: Address, from: Address, count: Term, most: u32) {
        let range = self.range(count);
        let most = most.min(range.max().try_into().unwrap_or(most));
        let is_inline = most <= SHORT_COPY || self.holds_lock;
        match range.constant() {
            Some(_) if is_inline => self.copy_inline(to, from, most),
            None if is_inline && to.area != Area::Transfer => {
                self.copy_in_pieces(to, from, count, most)
            }
            known => {
                let count = known.map_or(count, |_| Term::constant(most.into()));
                self.effect(Op::Copy(Copy { to, from, count, most }.into()))
            }
        }
    }

    /// Copies one piece for each bit that is set in the count, the largest first.
    pub(crate) fn copy_in_pieces(&mut self, to: Address, from: Address, count: Term, most: u32) {
        let sizes = (0..u32::BITS - most.leading_zeros()).rev().map(|bit| 1 << bit);
        let (large, small): (Vec<u32>, Vec<u32>) = sizes.partition(|&size| size >= LARGE_PIECE);
        let copy_each = |this: &mut Self, sizes: &[u32]| {
            for &size in sizes {
                let bit = this.wide_by(Binary::And, count, size.into());
                this.only_if(Comparison::new(bit, Relation::UNEQUAL, Term::constant(0)), |this| {
                    let larger =
                        u64::from(most.next_power_of_two() * 2 - 1) & !u64::from(2 * size - 1);
                    let done = match 2 * size > most {
                        true => Term::constant(0),
                        false => this.wide_by(Binary::And, count, larger),
                    };
                    let [to, from] = [to, from].map(|start| this.advanced(start, done));
                    this.copy_inline(to, from, size);
                });
            }
        };
        if !large.is_empty() {
            let is_long =
                Comparison::new(count, Relation::AT_LEAST, Term::constant(LARGE_PIECE.into()));
            self.only_if(is_long, |this| copy_each(this, &large));
        }
        copy_each(self, &small);
    }

    /// Does something where a comparison holds, and then goes on either way.
    pub(crate) fn only_if(&mut self, comparison: Comparison, act: impl FnOnce(&mut Self)) {
        let fork = self.branch(comparison);
        let acted = fork.then.map(|block| {
            self.current = block;
            act(self);
            self.current
        });
        self.join(&Vec::from_iter(acted.into_iter().chain(fork.otherwise)));
    }

    /// Notes that a buffer holds only zeros from this length to its end.
    pub(crate) fn note_padded(&mut self, buffer: ValueId, length: Term) {
        self.padded.insert((buffer, length));
    }

    pub(crate) fn is_padded(&self, buffer: ValueId, length: Term) -> bool {
        self.padded.contains(&(buffer, length))
    }

    /// Notes that from here on a buffer holds the value that the caller knows by this number.
    pub(crate) fn note_spilled(&mut self, value: u32, buffer: ValueId) {
        self.spilled.insert(value, (self.current, buffer));
    }

    /// The buffer that was noted for a value, if every path to here has filled it.
    pub(crate) fn spilled(&self, value: u32) -> Option<ValueId> {
        let &(block, buffer) = self.spilled.get(&value)?;
        self.dominators.dominates(block, self.current).then_some(buffer)
    }
}
