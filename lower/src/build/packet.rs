//! Bounds checks and loads, with the checks that earlier ones decide left out.

use super::{Builder, Fork};
use crate::graph::{
    Binary, Comparison, Condition, Extent, Op, Relation, Size, Term, ValueId, Width,
};
use sysr_analysis::Range;
use sysr_frontend::core::PACKET_WINDOW;

/// How the program being built gets at its packet.
#[derive(Clone, Copy)]
pub(crate) struct PacketAccess {
    /// It has no pointers into the packet, so bounds are checked against the length.
    pub(crate) by_helper: bool,
    /// Two loads of one place may differ.
    pub(crate) written: bool,
}

/// For one base: the greatest end that the packet is known to reach, and the least it does not.
#[derive(Clone, Copy, Default)]
pub(super) struct PacketFacts {
    reaches: Option<u32>,
    lacks: Option<u32>,
}

impl Builder {
    /// The extent that ends `count` bytes after `at`, unless that is surely past the window.
    pub(crate) fn extent(&mut self, at: Term, count: u64) -> Option<Extent> {
        let range = self.range(at);
        if range.min().checked_add(count)? > PACKET_WINDOW {
            return None;
        }
        let mut at = range.constant().map_or(at, Term::constant);
        if self.range(at.without_offset()).max().checked_add(at.offset).is_none() {
            // The offset wraps, so it cannot be part of an exact sum: make the whole a value.
            let offset = Term::constant(at.offset);
            let sum = Op::Binary(Binary::Add, Width::Wide, at.without_offset(), offset);
            at = self.compute(sum, range);
        }
        let base_max = self.range(at.without_offset()).max();
        Some(Extent { base: at.base, base_max, end: (at.offset + count) as u32 })
    }

    fn packet_facts(&self, extent: Extent) -> PacketFacts {
        self.packet.get(&self.scopes[self.current].packet, &extent.base).unwrap_or_default()
    }

    /// Branches on whether the packet has an extent; `None` is one past the window.
    pub(crate) fn branch_on_extent(&mut self, extent: Option<Extent>) -> Fork {
        let Some(extent) = extent else { return self.decided(false) };
        let facts = self.packet_facts(extent);
        if facts.reaches >= Some(extent.end) || (extent.base, extent.end) == (None, 0) {
            return self.decided(true);
        }
        if facts.lacks.is_some_and(|lacks| lacks <= extent.end) {
            return self.decided(false);
        }
        if self.access.by_helper {
            return self.branch_on_length(extent);
        }
        self.split(Condition::PacketHas(extent), |builder, holds| {
            let mut facts = facts;
            if holds {
                facts.reaches = Some(extent.end);
                let base = Term { base: extent.base, offset: 0 };
                builder.assume(base, Range::up_to(PACKET_WINDOW - u64::from(extent.end)));
            } else {
                facts.lacks = Some(extent.end);
            }
            builder.packet.set(&mut builder.scopes[builder.current].packet, extent.base, facts);
        })
    }

    fn branch_on_length(&mut self, extent: Extent) -> Fork {
        let (base, end) = (Term { base: extent.base, offset: 0 }, u64::from(extent.end));
        let within = self.branch(Comparison::new(
            base,
            Relation::AT_MOST,
            Term::constant(PACKET_WINDOW - end),
        ));
        let Some(block) = within.then else { return within };
        self.current = block;
        let length = self.whole_length();
        let fits = self.branch(Comparison::new(base.plus(end), Relation::AT_MOST, length));
        let failures: Vec<_> = within.otherwise.into_iter().chain(fits.otherwise).collect();
        Fork { then: fits.then, otherwise: self.join_any(&failures).map(|()| self.current) }
    }

    fn with_known_base(&self, extent: Extent) -> Extent {
        Extent { base_max: self.range(Term { base: extent.base, offset: 0 }).max(), ..extent }
    }

    pub(crate) fn packet_store(&mut self, extent: Extent, size: Size, term: Term) {
        self.effect(Op::PacketStore(self.with_known_base(extent), size, term));
    }

    fn whole_length(&mut self) -> Term {
        self.compute(Op::PacketLength, Range::up_to(u32::MAX.into()))
    }

    /// The last bytes of an extent that the packet has, little-endian.
    pub(crate) fn packet_load(&mut self, extent: Extent, size: Size) -> Term {
        self.compute(Op::PacketLoad(self.with_known_base(extent), size), Range::up_to(size.mask()))
    }

    /// Whether the packet may have been written since a value was defined. Along any
    /// path, values are defined in ascending order.
    pub(super) fn is_stale(&self, value: ValueId) -> bool {
        self.scopes[self.current].last_write > Some(value)
    }

    pub(crate) fn packet_length(&mut self) -> Term {
        let whole = self.whole_length();
        self.at_most(whole, PACKET_WINDOW)
    }

    /// Whether a term is bytes of the packet, which do not wait for any other result.
    pub(crate) fn is_from_packet(&self, term: Term) -> bool {
        self.as_load(term).is_some()
    }

    /// The load that gave a term, and whether its bytes were then swapped.
    fn as_load(&self, term: Term) -> Option<(Extent, Size, bool)> {
        let (load, swapped) = match *self.source(term)? {
            Op::SwapBytes(size, inner) => (inner, Some(size)),
            _ => (term, None),
        };
        let &Op::PacketLoad(extent, size) = self.source(load)? else { return None };
        (swapped.is_none_or(|swapped| swapped == size) && !self.is_stale(load.base?)).then_some((
            extent,
            size,
            swapped.is_some(),
        ))
    }

    /// Reads `high << bits | low` with one load, where the two halves are neighbours.
    pub(super) fn wider_load(&mut self, shifted: Term, low: Term) -> Option<Term> {
        let &Op::Binary(Binary::ShiftLeft, width, high, count) = self.source(shifted)? else {
            return None;
        };
        let (high, size, high_swapped) = self.as_load(high)?;
        let (low, low_size, swapped) = self.as_load(low)?;
        let bits = 8 * size.bytes();
        let halves = (high.base, size, high_swapped) == (low.base, low_size, swapped)
            && count == Term::constant(bits.into())
            && 2 * bits <= width.bits();
        let whole = Size::of_bits(2 * bits);
        if halves && high.end == low.end + size.bytes() && !swapped {
            Some(self.packet_load(high, whole))
        } else if halves && low.end == high.end + size.bytes() && (swapped || size == Size::Byte) {
            let load = self.packet_load(low, whole);
            Some(self.swap_bytes(whole, load))
        } else {
            None
        }
    }
}
