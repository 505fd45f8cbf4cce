//! The `.sysr` section: what a loader needs and BTF cannot say.
//!
//! The compiler writes these types as JSON and the loader reads them, ignoring fields that it does
//! not know. Released objects must stay readable, so follow the rules in `docs/object-format.md`
//! when changing them.

use crate::{AfterPass, Architecture, HookKind, MapKind, Verdict};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

pub const SECTION: &str = ".sysr";
/// The format that is written. Every earlier one is read too.
pub const FORMAT: u64 = 3;
/// Offset in the packet of `main`'s first argument. Each argument takes 8 bytes, little-endian,
/// and the result takes the 8 after them. The bytes before stand in for an Ethernet header.
pub const MAIN_ARGUMENTS_AT: u32 = 16;
/// The size of the length that a `Buf` starts with.
pub const LENGTH_BYTES: u32 = 4;

#[derive(Debug, Serialize, Deserialize)]
pub struct Metadata {
    pub format: u64,
    pub producer: String,
    /// Unset in format 1, which has no probes.
    pub architecture: Option<Architecture>,
    pub programs: Vec<Program>,
    /// Each names only earlier ones.
    pub types: Vec<Type>,
    pub globals: Vec<Global>,
    #[serde(default)]
    pub maps: Vec<Map>,
    #[serde(default)]
    pub guards: Vec<Guard>,
    #[serde(default)]
    pub kernel_fields: Vec<KernelField>,
    /// The symbol of the three read-only words that limit tracing to one process.
    pub traced_process: Option<String>,
    /// The symbol of the two read-only words that say which PID namespace's ids programs get.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pid_namespace: Option<String>,
    pub faults: Faults,
}

/// An entry point.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Program {
    /// As in the source.
    pub name: String,
    /// As other loaders know it.
    pub symbol: String,
    pub entry: Entry,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Entry {
    Main {
        parameters: Vec<Scalar>,
        result: Scalar,
    },
    #[serde(untagged)]
    Hook(Hook),
}

/// Where a program is meant to run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hook {
    pub kind: HookKind,
    /// For a tracing hook, in the form that its kind has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// For a packet hook.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_fault: Option<Verdict>,
    /// For a TC hook whose attribute states it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pass: Option<AfterPass>,
    #[serde(flatten)]
    pub uses: PacketUses,
    /// For a tracepoint.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<TraceField>,
}

/// What a packet program does that goes wrong where the kernel keeps part of a packet elsewhere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PacketUses {
    /// Those of a transport header.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub mends_checksums: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub mends_udp_checksums: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub reads_vlan_tags: bool,
}

/// A field that a program reads from its tracepoint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TraceField {
    pub name: String,
    /// Otherwise it is read as a number.
    pub is_text: bool,
    /// As for a [`KernelField`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub narrow_bits: Option<u32>,
    /// Set if it is an array.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub words: Option<Words>,
    /// Of the four read-only `u16` that say where the field lies.
    pub symbol: String,
}

impl TraceField {
    /// As the last of a number's four `u16`: the loader has aimed the program's own load at it.
    pub const LOADED: u16 = 3;

    /// The offset that a load of the field at this position has until a loader aims it. The
    /// verifier refuses any negative one.
    pub fn unaimed_offset(position: usize) -> Option<i16> {
        i16::try_from(position).ok().map(|position| !position)
    }
}

/// The first items of an array of numbers or pointers, which a program reads all at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Words {
    pub length: u32,
    /// Of each, in bytes.
    pub size: u32,
}

impl Words {
    pub fn bytes(self) -> u32 {
        self.length.saturating_mul(self.size)
    }
}

/// An item of an array, as C names it: `addr[3]`.
pub fn item_name(array: &str, index: u32) -> String {
    format!("{array}[{index}]")
}

/// The name of a member, and the index that follows it if it is an item.
pub fn member_and_index(name: &str) -> (&str, Option<u32>) {
    let item = name.strip_suffix(']').and_then(|open| open.split_once('['));
    item.and_then(|(array, index)| Some((array, Some(index.parse().ok()?)))).unwrap_or((name, None))
}

/// A type that fits one 64-bit word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scalar {
    Nat,
    Int,
    U8,
    U16,
    U32,
    U64,
    Bool,
    Unit,
}

/// A position in [`Metadata::types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TypeId(pub usize);

/// How a global, a key, a value or an event lies in memory. Sizes and offsets are in bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Type {
    Scalar {
        name: Scalar,
    },
    BigEndian {
        name: Scalar,
    },
    Str {
        size: usize,
    },
    /// A `u32` that says how many of the bytes after it are in use. It may hold `room` of them.
    Buf {
        size: usize,
        room: usize,
    },
    /// Its items lie one after another.
    Vector {
        size: usize,
        length: usize,
        item: TypeId,
    },
    Tuple {
        size: usize,
        fields: Vec<Field>,
    },
    Record {
        name: Arc<str>,
        size: usize,
        fields: Vec<Field>,
    },
    Variant {
        #[serde(default)]
        name: String,
        size: usize,
        constructors: Vec<Constructor>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Constructor {
    pub name: Arc<str>,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    /// Empty outside records.
    #[serde(default, skip_serializing_if = "str::is_empty")]
    pub name: Arc<str>,
    pub offset: usize,
    #[serde(rename = "type")]
    pub ty: TypeId,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Global {
    /// As in the source.
    pub name: String,
    pub kind: GlobalKind,
    /// As other loaders know it. A global of size zero has none.
    pub symbol: Option<String>,
    #[serde(rename = "type")]
    pub ty: TypeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GlobalKind {
    Var,
    /// A constant that the loader may set.
    Param,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Map {
    /// As in the source.
    pub name: String,
    /// As other loaders know it.
    pub symbol: String,
    pub kind: MapKind,
    /// In entries; for a ring, in bytes.
    pub capacity: u32,
    /// A ring has none.
    pub key: Option<TypeId>,
    pub value: TypeId,
    /// Whether some program adds an entry only if its key is absent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_inserted_into: bool,
}

/// A map that the compiler adds to make operations atomic. It holds nothing between runs.
#[derive(Debug, Serialize, Deserialize)]
pub struct Guard {
    pub symbol: String,
    pub kind: GuardKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GuardKind {
    /// An array of spin locks.
    Locks,
    /// A hash table of the keys that are being taken from one map.
    Claims,
}

/// A field of a kernel structure, whose place only the running kernel knows.
#[derive(Debug, Serialize, Deserialize)]
pub struct KernelField {
    /// From the outermost structure in: its name, and the member or the [item](item_name) taken from it.
    pub path: Vec<(String, String)>,
    pub kind: FieldKind,
    /// For a number that is declared with fewer than 64 bits, how many.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub narrow_bits: Option<u32>,
    /// Set if the path leads to the last of these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub words: Option<Words>,
    pub uses: Vec<FieldUse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FieldKind {
    Integer,
    Pointer,
    Text,
    Structure,
}

/// An instruction that moves a fact about the field into a register.
#[derive(Debug, Serialize, Deserialize)]
pub struct FieldUse {
    pub function: String,
    pub slot: usize,
    pub fact: FieldFact,
}

/// What a CO-RE relocation asks about a field, numbered as in `enum bpf_core_relo_kind`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FieldFact {
    ByteOffset = 0,
    ByteSize = 1,
    Signed = 3,
    LeftShift = 4,
    RightShift = 5,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Faults {
    /// Of the counters.
    pub symbol: Option<String>,
    pub sites: Vec<FaultSite>,
}

/// A place in the source where a run can end in a fault, or lose an entry or an event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FaultSite {
    /// As it follows `fault: `.
    pub kind: String,
    pub file: String,
    /// From 1.
    pub line: u32,
    /// From 1, in characters.
    pub column: u32,
    /// The source line. A very long one is cut short, perhaps before `column`.
    pub text: String,
    /// The name of the map or ring, if this site counts losses. The run goes on after a loss.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub full_map: Option<String>,
}

impl Program {
    /// `None` for `main`.
    pub fn hook(&self) -> Option<&Hook> {
        match &self.entry {
            Entry::Main { .. } => None,
            Entry::Hook(hook) => Some(hook),
        }
    }

    pub fn takes_packet(&self) -> bool {
        self.hook().is_some_and(|hook| hook.kind.takes_packet())
    }

    /// Whether it is neither `main` nor a packet program.
    pub fn traces(&self) -> bool {
        self.hook().is_some_and(|hook| !hook.kind.takes_packet())
    }
}

impl Hook {
    pub fn after_pass(&self) -> AfterPass {
        self.pass.unwrap_or_default()
    }

    /// What a packet program meant by the number that it returned.
    pub fn verdict(&self, returned: u32) -> Option<Verdict> {
        let code = |verdict| self.after_pass().code(self.kind, verdict);
        Verdict::ALL.into_iter().find(|&verdict| code(verdict) == Some(returned))
    }
}

impl Scalar {
    /// In bytes, as part of a global.
    pub fn size(self) -> usize {
        match self {
            Self::Unit => 0,
            Self::U8 | Self::Bool => 1,
            Self::U16 => 2,
            Self::U32 => 4,
            Self::Nat | Self::Int | Self::U64 => 8,
        }
    }
}

impl Type {
    pub fn size(&self) -> usize {
        match *self {
            Self::Scalar { name } | Self::BigEndian { name } => name.size(),
            Self::Str { size }
            | Self::Buf { size, .. }
            | Self::Vector { size, .. }
            | Self::Tuple { size, .. }
            | Self::Record { size, .. }
            | Self::Variant { size, .. } => size,
        }
    }

    pub fn fields(&self) -> Vec<&Field> {
        match self {
            Self::Scalar { .. }
            | Self::BigEndian { .. }
            | Self::Str { .. }
            | Self::Buf { .. }
            | Self::Vector { .. } => Vec::new(),
            Self::Tuple { fields, .. } | Self::Record { fields, .. } => fields.iter().collect(),
            Self::Variant { constructors, .. } => {
                constructors.iter().flat_map(|constructor| &constructor.fields).collect()
            }
        }
    }
}

impl KernelField {
    /// As C would name it: `dentry.d_name.len`.
    pub fn name(&self) -> String {
        self.name_after(self.path.len())
    }

    /// The name of what the first steps of the path lead to.
    pub fn name_after(&self, steps: usize) -> String {
        let root = self.path.first().map(|(structure, _)| structure.as_str());
        let members = self.path.iter().take(steps).map(|(_, member)| member.as_str());
        root.into_iter().chain(members).collect::<Vec<_>>().join(".")
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl fmt::Display for FaultSite {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} at {}:{}:{}", self.kind, self.file, self.line, self.column)
    }
}
