//! What programs leave behind: globals, maps, events and counters, in either engine or in pins.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use crate::object::{DataSection, Destination, FOREIGN, Place};
use crate::{Datum, Error, FaultSite, Global, GlobalKind, Map, MapKind, Object, Setting};

/// Where the state is kept.
pub(crate) trait Store: Send + Sync {
    /// Fills `bytes`, which has the section's size.
    fn read(&self, section: DataSection, bytes: &mut [u8]) -> Result<(), Error>;
    fn write(&self, section: DataSection, bytes: &[u8]) -> Result<(), Error>;
    /// In any order. It may leave out an array's entries that are all zeros.
    fn entries(&self, map: &Map) -> Result<Vec<RawEntry>, Error>;
    /// Says whether there was room.
    fn insert(&self, map: &Map, key: &[u8], value: &[u8]) -> Result<bool, Error>;
    /// Not for a ring.
    fn clear(&self, map: &Map) -> Result<(), Error>;
    /// Takes events, oldest first, and stops after a ringful even if more keep coming.
    fn drain(&self, ring: &Map, take: &mut dyn FnMut(&[u8]));
    fn ring_descriptors(&self) -> Vec<BorrowedFd<'_>>;
}

pub(crate) struct RawEntry {
    pub(crate) key: Vec<u8>,
    /// One, or one for each CPU.
    pub(crate) values: Vec<Vec<u8>>,
}

impl RawEntry {
    pub(crate) fn is_zero(&self) -> bool {
        self.values.iter().flatten().all(|&byte| byte == 0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MapEntry {
    pub key: Datum,
    /// In a per-CPU map each number is the sum over the CPUs, wrapping in its type, and any other
    /// part is that of the first CPU on which it is not all zeros.
    pub value: Datum,
    /// Empty unless the map is per-CPU.
    pub per_cpu: Vec<Datum>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event<'a> {
    pub ring: &'a Map,
    pub value: Datum,
}

/// The globals, maps and counters of a loaded object.
pub struct State {
    pub(crate) object: Object,
    pub(crate) store: Arc<dyn Store>,
}

impl State {
    pub fn object(&self) -> &Object {
        &self.object
    }

    /// Every global in source order, with its present value in the language's own syntax.
    pub fn globals(&self) -> Result<Vec<(&Global, String)>, Error> {
        let data = self.global_data()?.into_iter();
        Ok(data.map(|(global, value)| (global, value.to_string())).collect())
    }

    /// Every global in source order, with its present value.
    pub fn global_data(&self) -> Result<Vec<(&Global, Datum)>, Error> {
        let (data, constants) = (self.read(DataSection::Data)?, self.read(DataSection::Rodata)?);
        let decode = |global: &Global| {
            self.object.decode(global, |place| match place.section {
                DataSection::Rodata => &constants,
                _ => &data,
            })
        };
        Ok(self.object.globals().iter().map(|global| (global, decode(global))).collect())
    }

    /// The entries of one of this object's maps, in the order of their keys. An array's entries
    /// that are all zeros are left out, and a ring has none.
    pub fn entries(&self, map: &Map) -> Result<Vec<MapEntry>, Error> {
        let (types, Some(key_type)) = (self.object.types(), map.key) else { return Ok(Vec::new()) };
        let decode = |RawEntry { key, values }| {
            let each = values.iter().filter(|_| map.kind.is_per_cpu());
            MapEntry {
                key: types.decode(key_type, &key),
                value: types.decode(map.value, &types.sum(map.value, &values)),
                per_cpu: each.map(|value| types.decode(map.value, value)).collect(),
            }
        };
        let raw = self.store.entries(map)?.into_iter();
        let is_zero = |value: &Vec<u8>| types.is_zero(map.value, value);
        let raw = raw.filter(|entry| !(map.kind.is_array() && entry.values.iter().all(is_zero)));
        let mut entries: Vec<_> = raw.map(decode).collect();
        entries.sort_by(|a, b| a.key.cmp(&b.key));
        Ok(entries)
    }

    /// Takes the events that wait, ring by ring and oldest first. One call takes at most a ringful
    /// from each, so it ends however fast programs send.
    pub fn drain_events(&self) -> Result<Vec<Event<'_>>, Error> {
        let (types, mut events) = (self.object.types(), Vec::new());
        for ring in self.object.maps().iter().filter(|map| map.kind == MapKind::Ring) {
            let mut wrong_size = None;
            self.store.drain(ring, &mut |bytes| match types.decode_event(ring.value, bytes) {
                Some(value) => events.push(Event { ring, value }),
                None => wrong_size = Some(bytes.len()),
            });
            if let Some(size) = wrong_size {
                return Err(Error::EventSize { ring: ring.name.clone(), size });
            }
        }
        Ok(events)
    }

    /// Each is readable while its ring has events. The VM has none.
    pub(crate) fn ring_descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.store.ring_descriptors()
    }

    /// The sites that have faulted, in source order, and how often each did.
    pub fn fault_counts(&self) -> Result<Vec<(&FaultSite, u64)>, Error> {
        self.counts(|site| site.full_map.is_none())
    }

    /// The sites that found a map or a ring full, in source order, and how much each lost.
    pub fn losses(&self) -> Result<Vec<(&FaultSite, u64)>, Error> {
        self.counts(|site| site.full_map.is_some())
    }

    /// Sets a `var` or an entry. Setting a `var` rewrites them all, so no program should be
    /// running. A per-CPU entry gets the value on the calling thread's CPU, and zeros elsewhere.
    pub fn set(&self, setting: &Setting) -> Result<(), Error> {
        match &setting.destination {
            Destination::Global(GlobalKind::Param, _) => {
                Err(setting.refused("a `param` is fixed once the object is loaded"))
            }
            Destination::Global(GlobalKind::Var, None) => Ok(()),
            Destination::Global(GlobalKind::Var, Some(place)) => {
                let mut bytes = self.read(place.section)?;
                place.write(&mut bytes, &setting.value).ok_or_else(|| setting.refused(FOREIGN))?;
                self.store.write(place.section, &bytes)
            }
            Destination::Entry { map, .. } if !self.object.maps().contains(map) => {
                Err(setting.refused(FOREIGN))
            }
            Destination::Entry { map, key } => {
                let Map { name, capacity, .. } = map;
                let full =
                    || setting.refused(format!("`{name}` is full: its capacity is {capacity}"));
                self.store.insert(map, key, &setting.value)?.then_some(()).ok_or_else(full)
            }
        }
    }

    /// Applies those settings that loading did not.
    pub(crate) fn set_all(&self, settings: &[Setting]) -> Result<(), Error> {
        settings.iter().filter(|setting| !setting.is_param()).try_for_each(|each| self.set(each))
    }

    pub(crate) fn clear(&self) -> Result<(), Error> {
        for section in [DataSection::Data, DataSection::Bss] {
            let initial = self.object.initial(section);
            if !initial.is_empty() {
                self.store.write(section, initial)?;
            }
        }
        for map in self.object.maps() {
            match map.kind {
                MapKind::Ring => self.store.drain(map, &mut |_| {}),
                _ => self.store.clear(map)?,
            }
        }
        Ok(())
    }

    fn counts(&self, wanted: fn(&FaultSite) -> bool) -> Result<Vec<(&FaultSite, u64)>, Error> {
        let counts = self.object.fault_sites().iter().zip(self.counters()?);
        let mut counts: Vec<_> = counts.filter(|&(site, n)| n > 0 && wanted(site)).collect();
        counts.sort_by_key(|&(at, _)| (&at.file, at.line, at.column, &at.kind, &at.full_map));
        counts.dedup_by(|(site, count), (kept, total)| {
            let same = site == kept;
            *total = total.saturating_add(if same { *count } else { 0 });
            same
        });
        Ok(counts)
    }

    fn read(&self, section: DataSection) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; self.object.initial(section).len()];
        if !bytes.is_empty() {
            self.store.read(section, &mut bytes)?;
        }
        Ok(bytes)
    }

    /// One for each fault site.
    pub(crate) fn counters(&self) -> Result<Vec<u64>, Error> {
        let Some(Place { section, offset, size }) = self.object.fault_counters() else {
            return Ok(Vec::new());
        };
        let bytes = self.read(section)?;
        let (words, _) = bytes[offset..offset + size].as_chunks();
        Ok(words.iter().copied().map(u64::from_le_bytes).collect())
    }
}
