//! Checks a map's metadata against its definition.

use sysr_kernel::metadata::{GuardKind, Map};
use sysr_kernel::{MapKeys, MapType};

use super::elf::LARGEST_DATA;

use super::types::Types;

/// Whether the metadata makes sense, and says what the definition in `.maps` does.
pub(super) fn agrees(map: &Map, definition: &aya_obj::Map, types: &Types) -> bool {
    const LARGEST_ENTRY: usize = 1 << 24;
    let size = |ty| types.size(ty).filter(|size| (1..=LARGEST_ENTRY).contains(size));
    let (facts, Some(value_size)) = (map.kind.facts(), size(map.value)) else { return false };
    let sizes = match (facts.keys, map.key.map(size)) {
        (MapKeys::None, None) if map.capacity.is_power_of_two() => (0, 0),
        (MapKeys::Index, Some(Some(key_size @ 4)))
        | (MapKeys::Prefix, Some(Some(key_size @ 5..)))
        | (MapKeys::Any | MapKeys::Bucket, Some(Some(key_size))) => {
            (key_size as u32, value_size as u32)
        }
        _ => return false,
    };
    map.capacity > 0
        && definition.map_type() == facts.kernel_type as u32
        && (definition.key_size(), definition.value_size()) == sizes
        && (definition.max_entries(), definition.map_flags()) == (map.capacity, facts.flags)
}

/// Whether a definition is of the type, and about the size, that the compiler gives this guard.
pub(super) fn suits(kind: GuardKind, definition: &aya_obj::Map) -> bool {
    let (key_size, value_size) = (definition.key_size(), definition.value_size());
    let (kernel_type, has_shape) = match kind {
        GuardKind::Locks => (MapType::Array, key_size == 4 && value_size >= 4),
        GuardKind::Claims => (MapType::Hash, key_size > 0 && value_size == 1),
    };
    let entry_size = u64::from(key_size) + u64::from(value_size);
    has_shape
        && (definition.map_type(), definition.map_flags()) == (kernel_type as u32, 0)
        && (1..=LARGEST_DATA).contains(&entry_size.saturating_mul(definition.max_entries().into()))
}
