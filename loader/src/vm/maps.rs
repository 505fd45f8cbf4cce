//! Maps and rings, which fill up and refuse as those of Linux 6.18 do.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use crate::MapKind;
use crate::kernel::EVENT_HEADER_SIZE;
use crate::object::PREFIX_LENGTH_SIZE;

/// Why a helper failed, as `errno` has it.
pub(super) type Errno = i32;

/// The flags of an update.
pub(super) const ANY: u64 = 0;
const ONLY_IF_ABSENT: u64 = 1;
const ONLY_IF_PRESENT: u64 = 2;

/// In bytes, for each entry or event: its place in the indices and in a report.
const ENTRY_OVERHEAD_BYTES: usize = 768;

/// Any map but a ring. The VM has one CPU, so a per-CPU map is a plain one.
pub(super) struct Table {
    kind: MapKind,
    capacity: usize,
    pub(super) key_size: usize,
    pub(super) value_size: usize,
    /// Of the key's and the value's types.
    weight: usize,
    /// A removed entry stays here until its place is needed, since a program may still point to it.
    entries: Vec<Entry>,
    free: Vec<usize>,
    /// By [`Self::identity`]. An array has only the entries that were touched.
    positions: HashMap<Vec<u8>, usize>,
    /// For an LRU map: positions by when they were last used.
    by_age: BTreeMap<u64, usize>,
    clock: u64,
    /// For a prefix map: each length that a key has had.
    lengths: BTreeSet<u32>,
}

struct Entry {
    key: Vec<u8>,
    value: Vec<u8>,
    used_at: u64,
}

impl Table {
    pub(super) fn new(
        kind: MapKind,
        capacity: usize,
        key_size: usize,
        value_size: usize,
        weight: usize,
    ) -> Self {
        Self {
            kind,
            capacity,
            key_size,
            value_size,
            weight,
            entries: Vec::new(),
            free: Vec::new(),
            positions: HashMap::new(),
            by_age: BTreeMap::new(),
            clock: 0,
            lengths: BTreeSet::new(),
        }
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.kind, self.capacity, self.key_size, self.value_size, self.weight);
    }

    /// About how much memory it takes to hold the entries and to print them.
    pub(super) fn footprint(&self) -> usize {
        self.entries.len()
            * (ENTRY_OVERHEAD_BYTES + 3 * (self.key_size + self.value_size) + self.weight)
    }

    pub(super) fn value(&mut self, position: usize) -> Option<&mut [u8]> {
        Some(&mut self.entries.get_mut(position)?.value)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.positions.values().map(|&at| (&*self.entries[at].key, &*self.entries[at].value))
    }

    /// The position of a key's value.
    pub(super) fn look_up(&mut self, key: &[u8]) -> Option<usize> {
        let identity = self.identity(key).ok()?;
        let position = match (self.positions.get(&identity), self.kind) {
            (Some(&position), _) => position,
            (None, MapKind::Array | MapKind::PerCpuArray) => self.allocate(identity),
            (None, MapKind::Prefix) => {
                let mut shorter = self.lengths.range(..leading_word(key)).rev();
                *shorter.find_map(|&bits| self.positions.get(&shortened(key, bits)))?
            }
            (None, _) => return None,
        };
        self.touch(position);
        Some(position)
    }

    pub(super) fn update(&mut self, key: &[u8], value: &[u8], flags: u64) -> Result<(), Errno> {
        let identity = self.identity(key)?;
        let found = self.positions.get(&identity).copied();
        match (flags, found.is_some() || self.kind.is_array()) {
            (ONLY_IF_ABSENT, true) => return Err(libc::EEXIST),
            (ONLY_IF_PRESENT, false) => return Err(libc::ENOENT),
            (ANY | ONLY_IF_ABSENT | ONLY_IF_PRESENT, _) => {}
            _ => return Err(libc::EINVAL),
        }
        if found.is_none() && self.positions.len() == self.capacity {
            match self.by_age.first_key_value() {
                Some((_, &oldest)) => self.remove(&self.entries[oldest].key.clone())?,
                None if self.kind == MapKind::Prefix => return Err(libc::ENOSPC),
                None => return Err(libc::E2BIG),
            }
        }
        if self.kind == MapKind::Prefix {
            self.lengths.insert(leading_word(key));
        }
        let position = found.unwrap_or_else(|| self.allocate(identity));
        self.entries[position].key.copy_from_slice(key);
        self.entries[position].value.copy_from_slice(value);
        self.touch(position);
        Ok(())
    }

    pub(super) fn remove(&mut self, key: &[u8]) -> Result<(), Errno> {
        if self.kind.is_array() {
            return Err(libc::EINVAL);
        }
        let position = self.positions.remove(&self.identity(key)?).ok_or(libc::ENOENT)?;
        self.by_age.remove(&self.entries[position].used_at);
        self.free.push(position);
        Ok(())
    }

    /// Equal for keys that name the same entry. An error for a key that can name none.
    fn identity(&self, key: &[u8]) -> Result<Vec<u8>, Errno> {
        let word = leading_word(key);
        match self.kind {
            MapKind::Prefix if word as usize > 8 * (key.len() - PREFIX_LENGTH_SIZE) => {
                Err(libc::EINVAL)
            }
            MapKind::Prefix => Ok(shortened(key, word)),
            kind if kind.is_array() && word as usize >= self.capacity => Err(libc::E2BIG),
            _ => Ok(key.to_vec()),
        }
    }

    fn allocate(&mut self, identity: Vec<u8>) -> usize {
        let entry = Entry { key: identity.clone(), value: vec![0; self.value_size], used_at: 0 };
        let position = self.free.pop().unwrap_or(self.entries.len());
        match self.entries.get_mut(position) {
            Some(old) => *old = entry,
            None => self.entries.push(entry),
        }
        self.positions.insert(identity, position);
        position
    }

    fn touch(&mut self, position: usize) {
        if self.kind == MapKind::Lru {
            self.clock += 1;
            self.by_age.remove(&std::mem::replace(&mut self.entries[position].used_at, self.clock));
            self.by_age.insert(self.clock, position);
        }
    }
}

/// An array's index, or a prefix's length.
fn leading_word(key: &[u8]) -> u32 {
    key.first_chunk().map_or(0, |&word| u32::from_le_bytes(word))
}

/// A prefix map's key, with only the first `bits` of its address.
fn shortened(key: &[u8], bits: u32) -> Vec<u8> {
    let address = key[PREFIX_LENGTH_SIZE..].iter().zip(0..).map(|(byte, index)| {
        let kept = bits.saturating_sub(8 * index).min(8);
        byte & (0xff00u32 >> kept) as u8
    });
    bits.to_le_bytes().into_iter().chain(address).collect()
}

pub(super) struct Ring {
    size: usize,
    used: usize,
    /// Of the events' type.
    weight: usize,
    events: VecDeque<Vec<u8>>,
}

impl Ring {
    pub(super) fn new(size: usize, weight: usize) -> Self {
        Self { size, used: 0, weight, events: VecDeque::new() }
    }

    /// As [`Table::footprint`].
    pub(super) fn footprint(&self) -> usize {
        self.used + self.events.len() * (ENTRY_OVERHEAD_BYTES + self.weight)
    }

    pub(super) fn send(&mut self, event: Vec<u8>) -> Result<(), Errno> {
        self.reserve(event.len()).map(|()| self.submit(event))
    }

    pub(super) fn reserve(&mut self, size: usize) -> Result<(), Errno> {
        let used = self.used + (EVENT_HEADER_SIZE + size).next_multiple_of(8);
        // The kernel never lets a ring fill to its last byte.
        if used >= self.size {
            return Err(libc::EAGAIN);
        }
        self.used = used;
        Ok(())
    }

    /// For an event that has its room.
    pub(super) fn submit(&mut self, event: Vec<u8>) {
        self.events.push_back(event);
    }

    pub(super) fn drain(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.used = 0;
        self.events.drain(..)
    }
}
