//! The maps that a program declares.

use aya_obj::generated::{BPF_F_NO_PREALLOC, bpf_map_type};
use serde::{Deserialize, Serialize};

use super::types::{TypeId, Types};

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Map {
    /// As in the source.
    pub name: String,
    /// As other loaders know it.
    pub symbol: String,
    pub kind: MapKind,
    /// In entries; for a ring, in bytes.
    pub capacity: u32,
    /// A ring has none.
    pub(crate) key: Option<TypeId>,
    pub(crate) value: TypeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MapKind {
    Hash,
    Lru,
    PerCpuHash,
    Array,
    PerCpuArray,
    /// Its keys are a number of bits and an address.
    Prefix,
    /// A hash from a key and a bucket to a count. Bucket 0 counts zeros, and bucket b the numbers
    /// from 2^(b-1) up to 2^b.
    Histogram,
    Ring,
}

impl MapKind {
    pub(crate) fn is_per_cpu(self) -> bool {
        matches!(self, Self::PerCpuHash | Self::PerCpuArray)
    }

    pub(crate) fn is_array(self) -> bool {
        matches!(self, Self::Array | Self::PerCpuArray)
    }

    pub(crate) fn kernel_type(self) -> bpf_map_type {
        match self {
            Self::Hash | Self::Histogram => bpf_map_type::BPF_MAP_TYPE_HASH,
            Self::Lru => bpf_map_type::BPF_MAP_TYPE_LRU_HASH,
            Self::PerCpuHash => bpf_map_type::BPF_MAP_TYPE_PERCPU_HASH,
            Self::Array => bpf_map_type::BPF_MAP_TYPE_ARRAY,
            Self::PerCpuArray => bpf_map_type::BPF_MAP_TYPE_PERCPU_ARRAY,
            Self::Prefix => bpf_map_type::BPF_MAP_TYPE_LPM_TRIE,
            Self::Ring => bpf_map_type::BPF_MAP_TYPE_RINGBUF,
        }
    }
}

impl Map {
    /// Whether the metadata makes sense, and says what the definition in `.maps` does.
    pub(super) fn agrees_with(&self, definition: &aya_obj::Map, types: &Types) -> bool {
        const LARGEST_ENTRY: usize = 1 << 24;
        let size = |ty| types.size(ty).filter(|size| (1..=LARGEST_ENTRY).contains(size));
        let Some(value_size) = size(self.value) else { return false };
        let sizes = match (self.kind, self.key.map(size)) {
            (MapKind::Ring, None) if self.capacity.is_power_of_two() => (0, 0),
            (MapKind::Array | MapKind::PerCpuArray, Some(Some(key_size @ 4)))
            | (MapKind::Prefix, Some(Some(key_size @ 5..)))
            | (
                MapKind::Hash | MapKind::Lru | MapKind::PerCpuHash | MapKind::Histogram,
                Some(Some(key_size)),
            ) => (key_size as u32, value_size as u32),
            _ => return false,
        };
        let flags = if self.kind == MapKind::Prefix { BPF_F_NO_PREALLOC } else { 0 };
        self.capacity > 0
            && definition.map_type() == self.kind.kernel_type() as u32
            && (definition.key_size(), definition.value_size()) == sizes
            && (definition.max_entries(), definition.map_flags()) == (self.capacity, flags)
    }
}
