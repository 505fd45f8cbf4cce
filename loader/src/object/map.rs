//! Checks a map's metadata against its definition.

use sysr_kernel::MapKeys;
use sysr_kernel::metadata::Map;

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
