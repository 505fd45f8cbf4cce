//! An object's maps in the kernel, whether just made or opened from pins.

use std::collections::{BTreeSet, HashMap};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex, PoisonError};

use aya::maps::{MapData, RingBuf};
use aya_obj::generated::bpf_map_type;
use rustix::io::Errno;

use super::sys::{self, MapHandle};
use super::{failed, from_map_error};
use crate::object::DataSection;
use crate::state::{RawEntry, Store};
use crate::{Error, Map, MapKind, Object, State};

/// A data section is an array of one value.
const SECTION_KEY: [u8; 4] = [0; 4];
/// What a ring spends on an event besides its bytes.
pub(crate) const EVENT_HEADER_SIZE: usize = 8;

#[derive(Default)]
struct KernelStore {
    /// By section name or symbol.
    maps: HashMap<String, MapHandle>,
    rings: HashMap<String, Ring>,
}

struct Ring {
    reader: Mutex<RingBuf<MapData>>,
    descriptor: OwnedFd,
    /// Where pages are large, more than the object asked for.
    bytes: usize,
}

impl State {
    /// `open` is given each of [`Object::kernel_maps`].
    pub(crate) fn of_kernel_maps(
        object: &Object,
        mut open: impl FnMut(&str) -> Result<MapData, Error>,
    ) -> Result<Self, Error> {
        let mut store = KernelStore::default();
        for name in object.kernel_maps() {
            let (data, wanted) = (open(name)?, &object.unrelocated().maps[name]);
            let info = data.info().map_err(from_map_error)?;
            let ty = info.map_type().map_err(from_map_error)? as u32;
            let is_ring = ty == bpf_map_type::BPF_MAP_TYPE_RINGBUF as u32;
            if (ty, info.key_size(), info.value_size())
                != (wanted.map_type(), wanted.key_size(), wanted.value_size())
                || !(is_ring || info.max_entries() == wanted.max_entries())
            {
                return Err(Error::Unloadable(format!("map `{name}` is not the one it defines")));
            }
            let descriptor = data.fd().as_fd().try_clone_to_owned().map_err(failed("dup"))?;
            if is_ring {
                let reader = aya::maps::Map::RingBuf(data).try_into().map_err(from_map_error)?;
                let (reader, bytes) = (Mutex::new(reader), info.max_entries() as usize);
                store.rings.insert(name.into(), Ring { reader, descriptor, bytes });
            } else {
                let handle = MapHandle::new(descriptor, &info).map_err(failed("counting CPUs"))?;
                store.maps.insert(name.into(), handle);
            }
        }
        Ok(Self { object: object.clone(), store: Arc::new(store) })
    }
}

impl KernelStore {
    fn keys(&self, map: &Map) -> Result<BTreeSet<Vec<u8>>, Error> {
        let (handle, mut keys) = (&self.maps[&map.symbol], BTreeSet::new());
        let mut previous = None;
        // The walk starts again whenever a program removes the key that it stands on, so it can
        // meet keys twice, and needs a bound.
        for _ in 0..4 * u64::from(map.capacity) + 1024 {
            previous =
                handle.key_after(previous.as_deref()).map_err(failed("BPF_MAP_GET_NEXT_KEY"))?;
            let Some(key) = &previous else { break };
            keys.insert(key.clone());
        }
        Ok(keys)
    }
}

impl Store for KernelStore {
    fn read(&self, section: DataSection, bytes: &mut [u8]) -> Result<(), Error> {
        let values = self.maps[section.name()].get(&SECTION_KEY).map_err(failed(LOOK_UP))?;
        values.iter().flatten().for_each(|value| bytes.copy_from_slice(value));
        Ok(())
    }

    fn write(&self, section: DataSection, bytes: &[u8]) -> Result<(), Error> {
        self.maps[section.name()].set(&SECTION_KEY, bytes, 0).map_err(failed(UPDATE))
    }

    fn entries(&self, map: &Map) -> Result<Vec<RawEntry>, Error> {
        let keys: Box<dyn Iterator<Item = Vec<u8>>> = match map.kind.is_array() {
            true => Box::new((0..map.capacity).map(|index| index.to_le_bytes().to_vec())),
            false => Box::new(self.keys(map)?.into_iter()),
        };
        let (handle, mut entries) = (&self.maps[&map.symbol], Vec::new());
        for key in keys {
            let entry =
                handle.get(&key).map_err(failed(LOOK_UP))?.map(|values| RawEntry { key, values });
            entries.extend(entry.filter(|entry| !(map.kind.is_array() && entry.is_zero())));
        }
        Ok(entries)
    }

    fn insert(&self, map: &Map, key: &[u8], value: &[u8]) -> Result<bool, Error> {
        let cpu = if map.kind.is_per_cpu() { sys::current_cpu() } else { 0 };
        match self.maps[&map.symbol].set(key, value, cpu) {
            Err(errno)
                if matches!(Errno::from_io_error(&errno), Some(Errno::TOOBIG | Errno::NOSPC)) =>
            {
                Ok(false)
            }
            other => other.map(|()| true).map_err(failed(UPDATE)),
        }
    }

    fn clear(&self, map: &Map) -> Result<(), Error> {
        let handle = &self.maps[&map.symbol];
        self.entries(map)?.iter().try_for_each(|RawEntry { key, values }| match map.kind {
            MapKind::Array | MapKind::PerCpuArray => {
                handle.set(key, &vec![0; values[0].len()], 0).map_err(failed(UPDATE))
            }
            _ => handle.remove(key).map_err(failed("BPF_MAP_DELETE_ELEM")),
        })
    }

    fn drain(&self, ring: &Map, take: &mut dyn FnMut(&[u8])) {
        let ring = &self.rings[&ring.symbol];
        let mut reader = ring.reader.lock().unwrap_or_else(PoisonError::into_inner);
        let mut taken = 0;
        while taken < ring.bytes
            && let Some(event) = reader.next()
        {
            taken += EVENT_HEADER_SIZE + event.len();
            take(&event);
        }
    }

    fn ring_descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.rings.values().map(|ring| ring.descriptor.as_fd()).collect()
    }
}

const LOOK_UP: &str = "BPF_MAP_LOOKUP_ELEM";
const UPDATE: &str = "BPF_MAP_UPDATE_ELEM";
