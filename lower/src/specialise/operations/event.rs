//! Events. Most are written straight into their ring, and the rest are gathered in the transfer area
//! for a helper to copy. One that ends in a `Buf` stops after the bytes that are in use.
//!
//! Room is reserved only once the event's value is known, so nothing can fault while it is held, and
//! the ring fills just as it does in the interpreter.

use super::Operations;
use crate::graph::{Address, Area, BlockId, Helper, HelperArgument, Op, Term};
use crate::specialise::value::{Key, Partial};
use crate::storage::{Form, LENGTH_BYTES, Storage, TAG_BYTES};
use sysr_frontend::core::MapId;

/// Each word that goes straight into a ring takes code of its own. A larger event shares the
/// function that copies instead.
const LARGEST_RESERVED: u32 = 2304;

fn parts(storage: &Storage) -> Vec<&(u32, Storage)> {
    match &storage.form {
        Form::Tuple(parts) | Form::Record(_, parts) => parts.iter().collect(),
        Form::Variant(cases) => cases.iter().flat_map(|case| &case.1).collect(),
        _ => Vec::new(),
    }
}

/// The copy of a vector may be a call, which cannot reach the ring.
fn has_vector(storage: &Storage) -> bool {
    matches!(storage.form, Form::Vector(..))
        || parts(storage).iter().any(|part| has_vector(&part.1))
}

fn is_written_in_ring(event: &Storage) -> bool {
    event.size <= LARGEST_RESERVED && event.open_end().is_none() && !has_vector(event)
}

impl Operations<'_, '_> {
    /// Gives the blocks in which the event has been sent, or counted as lost.
    pub(super) fn send(&mut self, ring: MapId, event: Partial) -> Option<Vec<BlockId>> {
        let storage = &self.storage.maps[ring].value;
        if !is_written_in_ring(storage) {
            let [event, size] = self.pass_event(ring, event)?;
            let arguments =
                vec![HelperArgument::Map(ring), event, size, HelperArgument::constant(0u32)];
            return Some(self.store_or_count(ring, Helper::RingOutput, arguments));
        }
        let (reserved, full) = self.builder.reserve(ring, storage.size);
        self.builder.current = reserved;
        self.clear_padding(Area::Event.at(0), storage);
        self.write(Area::Event.at(0), storage, Some(event))?;
        self.builder.effect(Op::Submit);
        Some(vec![self.builder.current, self.lose(ring, full)])
    }

    fn clear_padding(&mut self, at: Address, storage: &Storage) {
        if !storage.has_padding() {
            return;
        }
        let mut done = if let Form::Variant(_) = storage.form { TAG_BYTES } else { 0 };
        for (offset, part) in parts(storage) {
            self.clear(at.plus(done), offset - done);
            self.clear_padding(at.plus(*offset), part);
            done = offset + part.size;
        }
        self.clear(at.plus(done), storage.size - done);
    }

    /// Writes an event, and gives its memory and its size for the helper that sends it.
    fn pass_event(&mut self, ring: MapId, event: Partial) -> Option<[HelperArgument; 2]> {
        let (at, storage) = (Area::Transfer.at(0), &self.storage.maps[ring].value);
        let Some((start, room)) = storage.open_end() else {
            let memory = self.pass_value(ring, event)?;
            return Some([memory, HelperArgument::constant(storage.size)]);
        };
        if storage.has_padding() {
            self.clear(at, start);
        }
        let (head, used) = (start + LENGTH_BYTES, self.write_open(at, storage, event)?);
        let size = HelperArgument::Bounded(used.plus(head.into()), head + room);
        Some([HelperArgument::Memory(at, head + room), size])
    }

    /// Gives the length of the final `Buf`.
    fn write_open(&mut self, at: Address, storage: &Storage, value: Partial) -> Option<Term> {
        let (parts, fields) = match &storage.form {
            Form::Tuple(parts) => (parts, self.values.as_tuple(value, parts.len())?),
            Form::Record(constructor, parts) => {
                (parts, self.values.fields_as(value, Key::of(*constructor))?)
            }
            _ => return self.write_open_buf(at, value),
        };
        let ((offset, last), others) = parts.split_last()?;
        for ((offset, part), &field) in others.iter().zip(&fields) {
            self.write(at.plus(*offset), part, Some(field))?;
        }
        self.write_open(at.plus(*offset), last, *fields.last()?)
    }
}
