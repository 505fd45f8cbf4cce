//! All that a program can learn of the running system in one run, stated beforehand.
//!
//! The interpreter and the VM take the same world, and each reads it in its own way.

use crate::Query;
use crate::metadata::{Words, member_and_index};
use std::collections::BTreeMap;

/// A number that is not stated is zero, a text is empty, and memory cannot be read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct World {
    /// The calls get these answers in turn, and all later calls get the last.
    pub answers: BTreeMap<Query, Vec<u64>>,
    /// The name of the task.
    pub command: Vec<u8>,
    /// The address of its `task_struct`.
    pub task: u64,
    pub arguments: [u64; 6],
    pub result: u64,
    /// Those of a tracepoint.
    pub fields: Fields,
    pub user: Memory,
    /// It does not hold the bytes of the structures, whose layout only a real kernel has.
    pub kernel: Memory,
    /// One that is embedded in another has an entry of its own.
    pub structures: BTreeMap<StructureAt, Fields>,
    /// How far into its owner an embedded structure lies.
    pub offsets: BTreeMap<Member, u16>,
}

/// No program declares more items, so only a damaged object can.
const LONGEST_ARRAY: u32 = 1 << 16;

/// By the kernel's names for them.
pub type Fields = BTreeMap<String, FieldValue>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FieldValue {
    /// Or a pointer. A negative number is its two's complement.
    Number(u64),
    /// Without a final zero.
    Text(Vec<u8>),
    /// An array of numbers or pointers.
    Words(Vec<u64>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StructureAt {
    pub address: u64,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub structure: String,
    pub name: String,
}

/// The bytes that can be read. Where regions overlap, the later one counts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Memory(pub Vec<Region>);

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Region {
    pub address: u64,
    pub bytes: Vec<u8>,
}

impl World {
    pub fn structure(&self, name: &str, address: u64) -> Option<&Fields> {
        self.structures.get(&StructureAt { address, name: name.into() })
    }

    /// The structures of an array lie a byte apart.
    pub fn offset(&self, structure: &str, member: &str) -> u64 {
        let (name, index) = member_and_index(member);
        let member = Member { structure: structure.into(), name: name.into() };
        u64::from(self.offsets.get(&member).copied().unwrap_or(0)) + u64::from(index.unwrap_or(0))
    }
}

impl FieldValue {
    /// Zero unless it is a number.
    pub fn number(&self) -> u64 {
        if let Self::Number(number) = self { *number } else { 0 }
    }

    /// The items that a program reads, as they lie in memory. One that is not stated is zero.
    pub fn packed(stated: Option<&Self>, Words { length, size }: Words) -> Vec<u8> {
        let items = if let Some(Self::Words(items)) = stated { &items[..] } else { &[] };
        let items =
            items.iter().chain(std::iter::repeat(&0)).take(length.min(LONGEST_ARRAY) as usize);
        items.flat_map(|item| item.to_le_bytes().into_iter().take(size as usize)).collect()
    }

    /// Empty unless it is a text.
    pub fn text(&self) -> &[u8] {
        if let Self::Text(text) = self { text } else { &[] }
    }
}

impl Memory {
    pub fn byte(&self, address: u64) -> Option<u8> {
        self.0.iter().rev().find_map(|region| {
            let index = usize::try_from(address.checked_sub(region.address)?).ok()?;
            region.bytes.get(index).copied()
        })
    }
}
