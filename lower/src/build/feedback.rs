//! Shortens the path from one entry of a table to the index of the next.
//!
//! A table-driven hash mixes an entry into its state with an exclusive or, and takes the next index
//! from a byte of that state. The entry comes last, since it waits for memory. So all else is mixed
//! first, and the entry's byte is loaded by itself.

use super::Builder;
use crate::graph::{Area, Binary, Op, Place, Region, Size, Term, Width};

impl Builder {
    fn as_entry(&self, term: Term) -> Option<Place> {
        match *self.source(term)? {
            Op::Load(place) if matches!(place.address.area, Area::Within(Region::Table(..), _)) => {
                Some(place)
            }
            _ => None,
        }
    }

    /// The entry and the rest, if a term mixes one entry with something that holds no other.
    fn as_mixture(&self, term: Term) -> Option<(Term, Term)> {
        let &Op::Binary(Binary::Xor, _, a, b) = self.source(term)? else { return None };
        let (entry, rest) = if self.as_entry(a).is_some() { (a, b) } else { (b, a) };
        (self.as_entry(entry).is_some() && self.is_early(rest)).then_some((entry, rest))
    }

    fn is_early(&self, term: Term) -> bool {
        self.as_entry(term).is_none()
            && !matches!(self.source(term), Some(&Op::Binary(Binary::Xor, _, a, b)) if self.as_entry(a).or(self.as_entry(b)).is_some())
    }

    /// The result of an operation on a mixture, with the entry mixed in last.
    pub(super) fn with_entry_last(&mut self, op: Binary, left: Term, right: Term) -> Option<Term> {
        let swaps = op == Binary::Xor && self.as_mixture(left).is_none();
        let (mixture, other) = if swaps { (right, left) } else { (left, right) };
        let (mut entry, rest) = self.as_mixture(mixture)?;
        let Place { address, size } = self.as_entry(entry)?;
        let byte = match (op, other.as_constant()) {
            (Binary::Xor, None) if self.is_early(other) => None,
            (Binary::And, Some(0xff)) => Some(0),
            (Binary::ShiftRight, Some(bits)) if bits + 8 == u64::from(8 * size.bytes()) => {
                Some(size.bytes() - 1)
            }
            _ => return None,
        };
        if let Some(byte) = byte {
            entry = self.settled_load(address.plus(byte), Size::Byte);
        }
        let rest = self.wide(op, rest, other);
        Some(self.binary(Binary::Xor, Width::Wide, entry, rest))
    }
}
