//! Vectors to and from globals, maps and events, and into read-only data.

use super::{MOST_IN_REGISTERS, ZERO};
use crate::graph::{Address, Area, BufferOp, Region, Term};
use crate::specialise::Halt;
use crate::specialise::operations::{Operations, encode};
use crate::specialise::value::{Case, Fields, Head, Holding, Partial, Vector};
use crate::storage::{Form, Storage};
use std::sync::Arc;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{GlobalId, GlobalKind, TypeId};

/// The most read-only data that one table may take, in bytes.
const LARGEST_TABLE: u64 = 4 << 20;

impl Operations<'_, '_> {
    /// Puts bytes in read-only data, where an access may reach this far past any position in them.
    pub(in super::super) fn table(&mut self, mut bytes: Vec<u8>, reach: u32) -> Address {
        let mask = (bytes.len() as u32 + 1).next_power_of_two() - 1;
        // No position is as large as the length, unless the reach is for a string's end.
        let mask = if reach < bytes.len() as u32 {
            (bytes.len() as u32).next_power_of_two() - 1
        } else {
            mask
        };
        bytes.resize((mask + reach).next_multiple_of(8) as usize + 8, 0);
        let id = self.reservations.add_table(bytes);
        Area::Within(Region::Table(id, mask), ZERO).at(0)
    }

    /// The read-only data of a vector whose items are all constants.
    pub(super) fn constant_table(
        &mut self,
        vector: &Vector,
        case: Case,
    ) -> Result<Option<Address>, Halt> {
        let value = self.values.tree(case.key.tag(), [case].into());
        let identity = match vector.holding {
            Holding::Table(root) => (vector.item.clone(), vec![root]),
            _ => (vector.item.clone(), self.values.fields(case).to_vec()),
        };
        if let Some(&known) = self.reservations.tabled.get(&identity) {
            return Ok(Some(known));
        }
        if vector.item_bytes() > LARGEST_TABLE {
            let title = format!(
                "this table takes {} bytes, and the limit is {LARGEST_TABLE}",
                vector.item_bytes()
            );
            let error = Diagnostic::new(title).label(self.builder.span, "it is indexed here");
            return Err(Halt::Refused(error.hint("use narrower items, or an `Array` map")));
        }
        let Some((bytes, item)) = self.encoded(vector, value).zip(vector.item.as_ref()) else {
            return Ok(None);
        };
        let start = self.table(bytes, item.size);
        self.reservations.tabled.insert(identity, start);
        Ok(Some(start))
    }

    fn encoded(&self, vector: &Vector, value: Partial) -> Option<Vec<u8>> {
        let storage = Storage::of_vector(vector.length, vector.item.clone()?);
        let mut bytes = vec![0; storage.size as usize];
        encode(self.values, value, &storage, &mut bytes).map(|()| bytes)
    }

    pub(in super::super) fn read_vector(
        &mut self,
        at: Address,
        length: u32,
        item: &Arc<Storage>,
    ) -> Partial {
        let mut vector = Vector { length, item: Some(Arc::clone(item)), holding: Holding::Items };
        if item.size == 0 {
            vector.item = None;
        } else if let Some((region, position)) = self.unchanging(at) {
            return self.vector_value(&vector, Holding::View(region), &[Partial::Number(position)]);
        } else if length > MOST_IN_REGISTERS {
            let buffer = self.builder.buffer(BufferOp::New(vector.buffer_bytes()));
            let start = Area::Buffer(buffer, ZERO).at(0);
            if item.has_variant() {
                // Shared memory keeps the fields of earlier constructors, which no key may hold.
                for offset in (0..length).map(|index| index * item.size) {
                    let value = self.read(at.plus(offset), item);
                    self.write_item(start.plus(offset), item, value);
                }
            } else {
                self.copy_in(start, at, length * item.size);
            }
            return self.rows_value(&vector, buffer);
        }
        let items: Fields =
            (0..length).map(|index| self.read(at.plus(index * item.size), item)).collect();
        self.vector_value(&vector, Holding::Items, &items)
    }

    pub(in super::super) fn vector_of(&mut self, item: TypeId, items: &[Partial]) -> Partial {
        let (length, item) = (items.len() as u32, Storage::of_item(self.program, item));
        self.vector_value(&Vector { length, item, holding: Holding::Items }, Holding::Items, items)
    }

    /// A vector of this type, and the start of its items, which a helper must fill at once.
    pub(in super::super) fn unfilled_rows(&mut self, ty: TypeId) -> Option<(Partial, Address)> {
        let (length, item) = self.program.as_array(ty)?;
        let vector =
            Vector { length, item: Storage::of_item(self.program, item), holding: Holding::Rows };
        let buffer = self.builder.buffer(BufferOp::New(vector.buffer_bytes()));
        Some((self.rows_value(&vector, buffer), Area::Buffer(buffer, ZERO).at(0)))
    }

    fn region_of(&self, global: GlobalId) -> Region {
        Region::Global(global, self.storage.globals[global].size)
    }

    /// The region and the position of an address that nothing writes.
    fn unchanging(&self, Address { area, offset }: Address) -> Option<(Region, Term)> {
        let (region, position) = match area {
            Area::Global(global) => (self.region_of(global), ZERO),
            Area::Within(region, position) => (region, position),
            _ => return None,
        };
        let is_constant = match region {
            Region::Table(..) => true,
            Region::Global(global, _) => self.program.globals[global].kind == GlobalKind::Param,
        };
        is_constant.then_some((region, position.plus(offset.into())))
    }

    /// A global vector where it lies. It must be used at once, before anything can write it.
    pub(crate) fn view_of_global(&mut self, global: GlobalId) -> Option<Partial> {
        let Form::Vector(length, item) = &self.storage.globals[global].form else { return None };
        let holding = Holding::View(self.region_of(global));
        let vector = Vector { length: *length, item: Some(Arc::clone(item)), holding };
        (item.size > 0).then(|| self.vector_value(&vector, holding, &[Partial::Number(ZERO)]))
    }

    /// Writes one item of a global vector. `None` if the index is always past its end.
    pub(crate) fn set_in_global(
        &mut self,
        global: GlobalId,
        index: Partial,
        value: Partial,
    ) -> Option<()> {
        let Form::Vector(length, item) = &self.storage.globals[global].form else { return None };
        let index = self.checked_index(index, *length)?;
        let at = self.item_address(Area::Within(self.region_of(global), ZERO).at(0), item, index);
        self.write(at, item, Some(value))
    }

    /// Vectors are compared and copied whole, so the padding of their items is kept zero.
    pub(super) fn write_item(&mut self, at: Address, item: &Storage, value: Partial) -> Option<()> {
        // A global's padding stays zero, and another CPU must not see a cleared item.
        if item.has_padding() && !at.area.is_shared() {
            self.clear(at, item.size);
        }
        self.write(at, item, Some(value))
    }

    pub(in super::super) fn write_vector(
        &mut self,
        to: Address,
        length: u32,
        item: &Arc<Storage>,
        value: Partial,
    ) -> Option<()> {
        let mut written = Vec::new();
        for (block, case) in self.split(value) {
            self.builder.current = block;
            let Head::Vector(vector) = self.values.head(case.key) else { continue };
            // A vector of another type comes here only on a path that no run takes.
            if vector.length == length && vector.item.as_ref().is_none_or(|own| own == item) {
                let vector = Vector { item: Some(Arc::clone(item)), ..vector.clone() };
                written.extend(self.write_items(to, &vector, case).map(|()| self.builder.current));
            }
        }
        self.builder.join_any(&written)
    }

    pub(super) fn write_items(&mut self, to: Address, vector: &Vector, case: Case) -> Option<()> {
        let (item, bytes) = (vector.item.as_ref()?, vector.item_bytes() as u32);
        match vector.holding {
            Holding::Items => {
                for index in 0..vector.length {
                    let value = self.values.fields(case)[index as usize];
                    self.write(to.plus(index * item.size), item, Some(value))?;
                }
            }
            Holding::Table(_) => {
                let value = self.values.tree(case.key.tag(), [case].into());
                self.store_bytes(to, &self.encoded(vector, value)?);
            }
            Holding::Rows if matches!(to.area, Area::Transfer | Area::Buffer(..)) => {
                let from = self.start_of(vector, case)?;
                self.builder.copy(to, from, Term::constant(bytes.into()), bytes);
            }
            Holding::Rows | Holding::View(_) => {
                let from = self.start_of(vector, case)?;
                self.builder.copy_inline(to, from, bytes);
            }
        }
        Some(())
    }
}
