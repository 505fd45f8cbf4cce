//! The steps that the operations on maps are made of. A key goes at the start of the transfer area,
//! and a value after it.
//!
//! A hash table reuses a replaced element at once, while other CPUs may still point into it. So the
//! kernel is asked only to create an entry, and one that exists is changed in place.

use super::Operations;
use crate::graph::{Address, Area, Binary, BlockId, Helper, HelperArgument, Op, Size, Term};
use crate::specialise::value::{Key, Partial};
use crate::storage::{Form, Storage};
use sysr_frontend::core::{MapId, MapKind};
use sysr_kernel::{Callers, KEY_EXISTS, ONLY_IF_ABSENT};

/// No flag of `bpf_map_update_elem`.
pub(super) const ANY: u64 = 0;

pub(super) const KEY_AT: Address = Address { area: Area::Transfer, offset: 0 };

/// Where each outcome of creating an entry goes on.
pub(crate) struct Creation {
    pub(crate) created: BlockId,
    /// The very key was present.
    pub(crate) present: BlockId,
    /// There was no room, and the loss has been counted.
    pub(crate) lost: BlockId,
}

impl Operations<'_, '_> {
    /// Writes a value with its padding zeroed, since the kernel compares and shows every byte.
    fn write_for_helper(
        &mut self,
        at: Address,
        storage: &Storage,
        value: Partial,
    ) -> Option<HelperArgument> {
        if storage.has_padding() {
            self.clear(at, storage.size.next_multiple_of(8));
        } else if !storage.size.is_multiple_of(8) {
            // The verifier compares a stack word whole, with whatever each path left in the rest.
            self.clear(at.plus(storage.size / 8 * 8), 8);
        }
        self.write(at, storage, Some(value))?;
        Some(HelperArgument::Memory(at, storage.size))
    }

    /// A prefix of more bits than the address has is the whole address.
    fn clamped(&mut self, key: Partial, storage: &Storage) -> Option<Partial> {
        let parts = self.values.as_tuple(key, 2)?;
        let most = 8 * (storage.size - Size::Word.bytes());
        let bits = self.builder.at_most(self.values.as_number(parts[0])?, most.into());
        Some(self.values.tuple(&[Partial::Number(bits), parts[1]]))
    }

    pub(crate) fn pass_key(&mut self, map: MapId, mut key: Partial) -> Option<HelperArgument> {
        let storage = &self.storage.maps[map].key;
        if self.program.maps[map].kind == MapKind::Prefix {
            key = self.clamped(key, storage)?;
        }
        let mut numbers = Vec::new();
        if self.numbers_in(key, storage, 0, &mut numbers).is_none() {
            return self.write_for_helper(KEY_AT, storage, key);
        }
        // The kernel hashes a key by words, and a load that spans two recent stores waits for both.
        let mut words = vec![Term::constant(0); storage.size.div_ceil(8) as usize];
        for (offset, number) in numbers {
            let (word, bits) = (&mut words[offset as usize / 8], 8 * (offset % 8));
            let shifted = self.builder.wide_by(Binary::ShiftLeft, number, bits.into());
            *word = self.builder.wide(Binary::Or, shifted, *word);
        }
        (0..).zip(words).for_each(|(at, word)| self.store(KEY_AT.plus(8 * at), Size::Double, word));
        Some(HelperArgument::Memory(KEY_AT, storage.size))
    }

    /// Appends each number of a value with its offset, if it holds nothing but numbers.
    fn numbers_in(
        &self,
        value: Partial,
        storage: &Storage,
        at: u32,
        numbers: &mut Vec<(u32, Term)>,
    ) -> Option<()> {
        if let Form::Number(_) | Form::Bool = storage.form {
            numbers.push((at, self.values.as_number(value)?));
            return Some(());
        }
        let mut parts = self.parts_of(value, storage)?;
        parts.try_for_each(|((offset, part), field)| {
            self.numbers_in(field, part, at + offset, numbers)
        })
    }

    /// The parts of a tuple or a record, each with its field.
    fn parts_of<'s>(
        &self,
        value: Partial,
        storage: &'s Storage,
    ) -> Option<impl Iterator<Item = (&'s (u32, Storage), Partial)> + use<'s>> {
        let (parts, fields) = match &storage.form {
            Form::Tuple(parts) => (parts, self.values.as_tuple(value, parts.len())?),
            Form::Record(record, parts) => (parts, self.values.fields_as(value, Key::of(*record))?),
            _ => return None,
        };
        Some(parts.iter().zip(fields))
    }

    pub(super) fn pass_value(&mut self, map: MapId, value: Partial) -> Option<HelperArgument> {
        let storage = &self.storage.maps[map];
        let at = KEY_AT.plus(storage.key.size.next_multiple_of(8));
        self.write_for_helper(at, &storage.value, value)
    }

    /// Counts a loss in the block, and returns it.
    pub(crate) fn lose(&mut self, map: MapId, block: BlockId) -> BlockId {
        self.builder.current = block;
        self.builder.effect(Op::CountLoss(map));
        block
    }

    /// Adds an entry under the key that has been passed, unless there is one.
    pub(crate) fn create(&mut self, map: MapId, value: Partial) -> Option<Creation> {
        let value = self.pass_value(map, value)?;
        Some(self.create_in(map, HelperArgument::Map(map), value))
    }

    /// The table is the map, or another with the same keys.
    pub(super) fn create_in(
        &mut self,
        map: MapId,
        table: HelperArgument,
        value: HelperArgument,
    ) -> Creation {
        let key = HelperArgument::Memory(KEY_AT, self.storage.maps[map].key.size);
        let arguments = vec![table, key, value, HelperArgument::constant(ONLY_IF_ABSENT)];
        let status = self.builder.status_of(Helper::MapUpdate, arguments);
        let (created, failed) = self.builder.branch_on_status(status, 0);
        self.builder.current = failed;
        let (present, full) = self.builder.branch_on_status(status, KEY_EXISTS);
        Creation { created, present, lost: self.lose(map, full) }
    }

    /// Looks up the key that has been passed. It goes on where that is present, and returns the
    /// block in which it is absent.
    pub(crate) fn find(&mut self, map: MapId) -> BlockId {
        let (found, absent) = self.builder.look_up(map);
        self.builder.current = found;
        absent
    }

    pub(super) fn can_lock(&self) -> bool {
        Callers::Locking.include(self.entry.hook)
    }

    /// Works on the entry that was just found, under its lock if `Map.update` may be at work on it.
    pub(super) fn holding<T>(&mut self, map: MapId, work: impl FnOnce(&mut Self) -> T) -> T {
        if !(self.updated_maps.contains(map) && self.can_lock()) {
            return work(self);
        }
        self.builder.effect(Op::Lock(map));
        self.builder.holds_lock = true;
        let result = work(self);
        self.builder.holds_lock = false;
        self.builder.effect(Op::Unlock);
        result
    }

    pub(crate) fn read_found(&mut self, map: MapId) -> Partial {
        self.read(Area::Found.at(0), &self.storage.maps[map].value)
    }

    pub(crate) fn write_found(&mut self, map: MapId, value: Partial) -> Option<()> {
        self.write(Area::Found.at(0), &self.storage.maps[map].value, Some(value))
    }

    /// The value that was just found, as no `Map.update` leaves it halfway.
    pub(super) fn read_found_whole(&mut self, map: MapId) -> Partial {
        match self.storage.maps[map].value.form {
            Form::Number(_) | Form::Bool => self.read_found(map),
            _ => self.holding(map, |this| this.read_found(map)),
        }
    }

    /// Adds each number of the amount to its like in memory.
    pub(super) fn add_at(&mut self, at: Address, storage: &Storage, amount: Partial) -> Option<()> {
        if let Form::Number(ty) = storage.form {
            let amount = self.values.as_number(amount)?;
            if amount.as_constant() != Some(0) {
                self.builder.effect(Op::AtomicAdd(at.sized(Size::of_bits(ty.bits())), amount));
            }
            return Some(());
        }
        let mut pairs = self.parts_of(amount, storage)?;
        pairs.try_for_each(|((offset, part), amount)| self.add_at(at.plus(*offset), part, amount))
    }
}
