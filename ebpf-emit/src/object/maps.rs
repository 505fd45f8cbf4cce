//! Map definitions. By libbpf's convention a definition is a structure of pointers, whose types
//! carry all the information: a number is the length of the array pointed to.

use sysr_frontend::core::{MapKind, NumberType};
use sysr_lower::layout::Layout;

use super::btf::{Btf, Member, TypeId};
use super::variables::WORD;
use super::{Image, LOCKS, Map, SCRATCH_ENTRIES, SCRATCH_PAGE_BYTES, Target, describe};
use std::collections::BTreeSet;
use sysr_kernel::MapType;

/// Loaders round a ring up again where pages are larger.
const SMALLEST_PAGE: u32 = 4096;
/// An event has a header of this size, and is padded to a multiple of it.
const EVENT_HEADER: u32 = 8;
/// Each lock has a cache line to itself.
const LOCK_BYTES: u32 = 64;
/// How many runs can be taking entries from one map at once.
const CLAIMS: u32 = 1024;

/// A map that the compiler adds to make operations atomic.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Guard {
    Locks,
    /// With an index into [`Image::maps`].
    Claims(usize),
}

impl Guard {
    pub(super) fn of(target: Target) -> Option<Self> {
        match target {
            Target::Locks => Some(Self::Locks),
            Target::Claims(map) => Some(Self::Claims(map)),
            _ => None,
        }
    }

    pub(super) fn all(image: &Image) -> BTreeSet<Self> {
        let references = image.functions.iter().flat_map(|function| &function.references);
        references.filter_map(|reference| Self::of(reference.target)).collect()
    }
}

#[derive(Clone, Copy)]
enum Attribute<'a> {
    Number(u32),
    Layout(&'a Layout),
    Index,
    Byte,
    Lock,
    /// This many bytes.
    Memory(u32),
}

pub(super) struct Definition<'a>(Vec<(&'static str, Attribute<'a>)>);

impl<'a> Definition<'a> {
    fn new(ty: MapType, entries: u32) -> Self {
        Self(vec![
            ("type", Attribute::Number(ty as u32)),
            ("max_entries", Attribute::Number(entries)),
        ])
    }

    pub(super) fn of_scratch(bytes: u32) -> Self {
        let entries = SCRATCH_ENTRIES * bytes.div_ceil(SCRATCH_PAGE_BYTES);
        let mut definition = Self::new(MapType::PerCpuArray, entries);
        let page = Attribute::Memory(bytes.min(SCRATCH_PAGE_BYTES));
        definition.0.extend([("key", Attribute::Index), ("value", page)]);
        definition
    }

    pub(super) fn of_guard(guard: Guard, image: &'a Image) -> Self {
        let (mut definition, key, value) = match guard {
            Guard::Locks => (Self::new(MapType::Array, LOCKS), Attribute::Index, Attribute::Lock),
            Guard::Claims(map) => {
                let key = image.maps[map].key.as_ref().expect("nothing is taken from a ring");
                (Self::new(MapType::Hash, CLAIMS), Attribute::Layout(key), Attribute::Byte)
            }
        };
        definition.0.extend([("key", key), ("value", value)]);
        definition
    }

    pub(super) fn of(map: &'a Map) -> Result<Self, String> {
        let facts = map.kind.facts();
        let mut definition = Self::new(facts.kernel_type, capacity(map)?);
        if let Some(key) = &map.key {
            definition.0.push(("key", Attribute::Layout(key)));
            definition.0.push(("value", Attribute::Layout(&map.value)));
        }
        if facts.flags != 0 {
            definition.0.push(("map_flags", Attribute::Number(facts.flags)));
        }
        Ok(definition)
    }

    pub(super) fn size(&self) -> u32 {
        WORD * self.0.len() as u32
    }

    pub(super) fn describe(&self, btf: &mut Btf) -> TypeId {
        let member = |(&(name, attribute), index)| {
            let pointee = match attribute {
                Attribute::Number(number) => {
                    // Of bytes, since the kernel refuses an array type of 4 GiB.
                    let byte = describe::number(btf, NumberType::U8);
                    btf.array(byte, number)
                }
                Attribute::Layout(layout) => describe::key_or_value(btf, layout),
                Attribute::Index => describe::number(btf, NumberType::U32),
                Attribute::Byte => describe::number(btf, NumberType::U8),
                Attribute::Lock => lock(btf),
                Attribute::Memory(size) => describe::memory(btf, size),
            };
            Member { name, ty: btf.pointer(pointee), offset: WORD * index }
        };
        let members: Vec<_> = self.0.iter().zip(0u32..).map(member).collect();
        btf.structure("", self.size(), &members)
    }
}

/// The kernel finds a lock in a value by the name of its structure.
fn lock(btf: &mut Btf) -> TypeId {
    let word = describe::number(btf, NumberType::U32);
    let ty = btf.structure("bpf_spin_lock", 4, &[Member { name: "val", ty: word, offset: 0 }]);
    btf.structure("sysr_lock", LOCK_BYTES, &[Member { name: "lock", ty, offset: 0 }])
}

/// In entries, or for a ring in bytes, of which the kernel wants a power of two of pages.
pub(super) fn capacity(map: &Map) -> Result<u32, String> {
    if map.kind != MapKind::Ring {
        return Ok(map.capacity);
    }
    // A ring is never filled to its last byte, so it must be larger than one event.
    let event = EVENT_HEADER + map.value.size.next_multiple_of(EVENT_HEADER);
    let rounded = map.capacity.max(SMALLEST_PAGE).max(event + 1).checked_next_power_of_two();
    rounded.ok_or_else(|| format!("ring `{}` is larger than the kernel's limit of 2 GiB", map.name))
}
