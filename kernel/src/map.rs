//! The kinds of map that a program can declare.

use crate::table::table;
use serde::{Deserialize, Serialize};

#[derive(Debug)]
pub struct MapFacts {
    /// The name of its type.
    pub name: &'static str,
    pub keys: MapKeys,
    pub kernel_type: MapType,
    pub flags: u32,
    /// Each CPU has a value of its own under every key.
    pub is_per_cpu: bool,
    /// It makes room by forgetting entries, and may do so before it is full.
    pub evicts: bool,
}

/// How a map is keyed. That decides the parameters of its type, and the operations that it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MapKeys {
    /// `Hash k v`: by any value that can be stored.
    Any,
    /// `Array v`: by a `u32`. Every key below the capacity is present, at first as zero bytes.
    Index,
    /// `Prefix a v`: by `(u32, a)`, a number of bits and an address. More bits than `a` has count
    /// as all, and `a` is a word, a tuple of words or a `Str`. Keys that agree in that number and
    /// in those first bits are the same key, and the last one set is kept. A look-up finds the
    /// longest stored prefix of its key.
    Prefix,
    /// `Histogram k`: by `(k, u32)`, to a `u64`. Bucket 0 counts zeros, and bucket b the numbers
    /// from 2^(b-1) up to 2^b.
    Bucket,
    /// `Ring v`: it has no keys, and only takes events.
    None,
}

/// `enum bpf_map_type`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MapType {
    Hash = 1,
    Array = 2,
    PerCpuHash = 5,
    PerCpuArray = 6,
    LruHash = 9,
    PrefixTrie = 11,
    RingBuffer = 27,
}

impl MapType {
    /// The largest `max_entries` that a kernel takes, however much memory it has.
    pub fn largest_capacity(self) -> u32 {
        match self {
            // The buckets are a power of two in number, of 16 bytes each, and must total under 4 GiB.
            Self::Hash | Self::PerCpuHash | Self::LruHash => 1 << 27,
            // An inlined look-up compares the index with the capacity as a signed immediate.
            Self::Array | Self::PerCpuArray => i32::MAX as u32,
            Self::PrefixTrie => u32::MAX,
            // A power of two in 32 bits.
            Self::RingBuffer => 1 << 31,
        }
    }
}

/// A flag of `bpf_map_update_elem`: `BPF_NOEXIST`.
pub const ONLY_IF_ABSENT: u64 = 1;

/// What `bpf_map_update_elem` gives for a key that is present and was not to be replaced: `-EEXIST`.
pub const KEY_EXISTS: i32 = -17;

/// `BPF_F_NO_PREALLOC`
const NO_PREALLOCATION: u32 = 1;

const fn map(name: &'static str, keys: MapKeys, kernel_type: MapType) -> MapFacts {
    MapFacts { name, keys, kernel_type, flags: 0, is_per_cpu: false, evicts: false }
}

const fn per_cpu(facts: MapFacts) -> MapFacts {
    MapFacts { is_per_cpu: true, ..facts }
}

table! {
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum MapKind: MapFacts {
        Hash => map("Hash", MapKeys::Any, MapType::Hash),
        Lru => MapFacts { evicts: true, ..map("Lru", MapKeys::Any, MapType::LruHash) },
        PerCpuHash => per_cpu(map("PerCpuHash", MapKeys::Any, MapType::PerCpuHash)),
        Array => map("Array", MapKeys::Index, MapType::Array),
        PerCpuArray => per_cpu(map("PerCpuArray", MapKeys::Index, MapType::PerCpuArray)),
        Prefix => MapFacts {
            flags: NO_PREALLOCATION,
            ..map("Prefix", MapKeys::Prefix, MapType::PrefixTrie)
        },
        Histogram => map("Histogram", MapKeys::Bucket, MapType::Hash),
        Ring => map("Ring", MapKeys::None, MapType::RingBuffer),
    }
}

impl MapKind {
    pub fn name(self) -> &'static str {
        self.facts().name
    }

    pub fn keys(self) -> MapKeys {
        self.facts().keys
    }

    pub fn is_per_cpu(self) -> bool {
        self.facts().is_per_cpu
    }

    pub fn is_array(self) -> bool {
        self.keys() == MapKeys::Index
    }

    pub fn evicts(self) -> bool {
        self.facts().evicts
    }
}

impl MapKeys {
    /// What each parameter of the map's type stands for.
    pub fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Any => &["key", "value"],
            Self::Index => &["value"],
            Self::Prefix => &["address", "value"],
            Self::Bucket => &["key"],
            Self::None => &["event"],
        }
    }

    /// What follows the name of the map's type, given the key, the value, and the way to take one
    /// half of a key that is a pair.
    pub fn arguments<T>(self, key: T, value: T, half: impl FnOnce(T, usize) -> T) -> Vec<T> {
        match self {
            Self::Any => vec![key, value],
            Self::Index | Self::None => vec![value],
            Self::Prefix => vec![half(key, 1), value],
            Self::Bucket => vec![half(key, 0)],
        }
    }
}
