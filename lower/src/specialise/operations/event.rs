//! Events in the transfer area. One that ends in a `Buf` stops after the bytes that are in use.

use super::Operations;
use crate::graph::{Address, Area, HelperArgument, Term};
use crate::specialise::value::{Key, Partial};
use crate::storage::{Form, LENGTH_BYTES, Storage};
use sysr_frontend::core::MapId;

impl Operations<'_, '_> {
    /// Writes an event, and gives its memory and its size for the helper that sends it.
    pub(super) fn pass_event(
        &mut self,
        ring: MapId,
        event: Partial,
    ) -> Option<[HelperArgument; 2]> {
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
