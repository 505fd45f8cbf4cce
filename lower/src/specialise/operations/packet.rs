//! The primitives on packets.

use super::Operations;
use super::bytes::Chars;
use crate::build::{Faulted, Fork};
use crate::graph::{Binary, BlockId, Extent, Relation, Size, Term, Width};
use crate::specialise::value::Partial;
use sysr_frontend::core::{Endian, FaultKind, PACKET_WINDOW};

/// Bytes of a text that are compared with one branch.
const BYTES_PER_BRANCH: usize = 8;
const ZERO: Term = Term::constant(0);

impl Operations<'_, '_> {
    fn require_bytes(&mut self, at: Term, size: Size) -> Result<Extent, Faulted> {
        let extent = self.builder.extent(at, size.bytes().into());
        let fork = self.builder.branch_on_extent(extent);
        self.builder.fault_unless(fork, FaultKind::OutOfBounds)?;
        extent.ok_or(Faulted)
    }

    fn in_order(&mut self, endian: Endian, size: Size, term: Term) -> Term {
        if endian == Endian::Big { self.builder.swap_bytes(size, term) } else { term }
    }

    pub(super) fn packet_read(
        &mut self,
        at: Term,
        size: Size,
        endian: Endian,
    ) -> Result<Term, Faulted> {
        let extent = self.require_bytes(at, size)?;
        let bytes = self.builder.packet_load(extent, size);
        Ok(self.in_order(endian, size, bytes))
    }

    pub(super) fn packet_write(
        &mut self,
        at: Term,
        size: Size,
        endian: Endian,
        value: Term,
    ) -> Result<(), Faulted> {
        let extent = self.require_bytes(at, size)?;
        let bytes = self.in_order(endian, size, value);
        let old = self.is_at_tc().then(|| self.builder.packet_load(extent, size));
        self.builder.packet_store(extent, size, bytes);
        if let Some(old) = old {
            self.keep_device_sum(at, size, old, bytes);
        }
        Ok(())
    }

    pub(super) fn packet_string(
        &mut self,
        at: Term,
        count: Term,
        size: u32,
    ) -> Result<Partial, Faulted> {
        let mut failures = Vec::new();
        let then = self.packet_has(at, count, &mut failures).map(|()| self.builder.current);
        let otherwise = self.builder.join_any(&failures).map(|()| self.builder.current);
        self.builder.fault_unless(Fork { then, otherwise }, FaultKind::OutOfBounds)?;

        let buffer = self.new_buffer(size - 1);
        let (mut ends, mut lengths) = (Vec::new(), Vec::new());
        let filled = (0..size - 1).try_for_each(|index| {
            let length = Term::constant(index.into());
            let byte = self.follow_if(count, Relation::GREATER, length, &mut ends).and_then(|()| {
                let byte =
                    self.packet_read(at.plus(index.into()), Size::Byte, Endian::Little).ok()?;
                self.follow_if(byte, Relation::UNEQUAL, ZERO, &mut ends).map(|()| byte)
            });
            lengths.resize(ends.len(), length);
            byte.map(|byte| {
                self.builder.settled_store(buffer.start().plus(index), Size::Byte, byte)
            })
        });
        ends.extend(filled.map(|()| self.builder.current));
        lengths.resize(ends.len(), Term::constant((size - 1).into()));
        self.builder.join_any(&ends).ok_or(Faulted)?;
        let length =
            self.builder.choose(&ends, &lengths.into_iter().enumerate().collect::<Vec<_>>());
        Ok(self.buffer_value(buffer, length))
    }

    pub(super) fn packet_has(
        &mut self,
        at: Term,
        count: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let (at, count) =
            match (self.builder.range(at).constant(), self.builder.range(count).constant()) {
                (_, Some(count)) => (at, count),
                (Some(at), None) => (count, at),
                (None, None) => {
                    for term in [at, count] {
                        self.follow_if(
                            term,
                            Relation::AT_MOST,
                            Term::constant(PACKET_WINDOW),
                            failures,
                        )?;
                    }
                    (self.builder.wide(Binary::Add, at, count), 0)
                }
            };
        let extent = self.builder.extent(at, count);
        let fork = self.builder.branch_on_extent(extent);
        self.follow(fork, failures)
    }

    /// The blocks in which the packet has the text.
    pub(super) fn packet_matches(
        &mut self,
        at: Term,
        text: Partial,
        failures: &mut Vec<BlockId>,
    ) -> Vec<BlockId> {
        self.for_chars(text, |this, chars| {
            let mut matched = Vec::new();
            let whole = match chars.length().as_constant() {
                Some(length) => this.match_words(at, &chars, length as u32, failures),
                None => this.match_buffer(at, &chars, &mut matched, failures),
            };
            matched.extend(whole.map(|()| this.builder.current));
            matched
        })
    }

    fn match_buffer(
        &mut self,
        at: Term,
        text: &Chars,
        shorter: &mut Vec<BlockId>,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        self.packet_has(at, ZERO, failures)?;
        (0..u64::from(text.capacity())).try_for_each(|index| {
            self.follow_if(text.length(), Relation::GREATER, Term::constant(index), shorter)?;
            let wanted = self.bytes_at(text, ZERO, index as u32, Size::Byte);
            self.packet_has(at.plus(index), Term::constant(1), failures)?;
            let found = self.packet_read(at.plus(index), Size::Byte, Endian::Little).ok()?;
            self.follow_if(found, Relation::EQUAL, wanted, failures)
        })
    }

    fn match_words(
        &mut self,
        at: Term,
        text: &Chars,
        length: u32,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let whole = self.builder.extent(at, length.into());
        let fork = self.builder.branch_on_extent(whole);
        self.follow(fork, failures)?;
        let mut extent = whole?;
        extent.end -= length;
        // Every jump goes forward, so a second test would lie in the way of the usual mismatch.
        for mut offset in (0..length).step_by(BYTES_PER_BRANCH) {
            let (mut differences, end) = (ZERO, length.min(offset + BYTES_PER_BRANCH as u32));
            while let Some(size) = [Size::Word, Size::Half, Size::Byte]
                .into_iter()
                .find(|size| offset + size.bytes() <= end)
            {
                extent.end += size.bytes();
                let wanted = self.bytes_at(text, ZERO, offset, size);
                offset += size.bytes();
                let found = self.builder.packet_load(extent, size);
                let difference = self.builder.binary(Binary::Xor, Width::Narrow, found, wanted);
                differences =
                    self.builder.binary(Binary::Or, Width::Narrow, differences, difference);
            }
            self.follow_if(differences, Relation::EQUAL, ZERO, failures)?;
        }
        Some(())
    }
}
