//! What a program shares with the kernel: hooks, maps, and facts about the running system.

use super::{ConstructorId, DataId, DefId, NumberType, TypeId};
use crate::Span;

/// The parts of the prelude that primitives make or take apart.
#[derive(Clone, Copy, Debug)]
pub struct Prelude {
    pub none: ConstructorId,
    pub some: ConstructorId,
    /// `type Ptr 'a = { address : u64 }`
    pub pointer: DataId,
}

/// A definition that is a kernel program.
///
/// A packet hook has the type `packet -> Verdict`, and a tracing hook `Probe -> unit`. A
/// tracepoint takes `unit` instead, or a record of numbers, `bool`s, `Ptr`s and `Str`s that names
/// some of its fields.
#[derive(Clone, Debug)]
pub struct Hook {
    pub def: DefId,
    pub kind: HookKind,
    /// For a tracing hook: a kernel function or raw tracepoint, `category/name` for a tracepoint,
    /// or `binary:symbol` for a user probe.
    pub target: Option<String>,
    /// For a packet hook: a constructor of `Verdict` that it offers.
    pub on_fault: Option<ConstructorId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HookKind {
    /// Offers every verdict. The other packet hooks offer `Pass` and `Drop`, and fault with
    /// `error` where they would return another.
    Xdp,
    TcIngress,
    TcEgress,
    /// Cannot write its packet.
    Socket,
    Kprobe,
    Kretprobe,
    Tracepoint,
    RawTracepoint,
    Uprobe,
    Uretprobe,
    Fentry,
    Fexit,
}

impl HookKind {
    /// The attribute that declares it, without the `@`.
    pub fn attribute(self) -> &'static str {
        match self {
            Self::Xdp => "xdp",
            Self::TcIngress | Self::TcEgress => "tc",
            Self::Socket => "socket",
            Self::Kprobe => "kprobe",
            Self::Kretprobe => "kretprobe",
            Self::Tracepoint => "tracepoint",
            Self::RawTracepoint => "raw_tracepoint",
            Self::Uprobe => "uprobe",
            Self::Uretprobe => "uretprobe",
            Self::Fentry => "fentry",
            Self::Fexit => "fexit",
        }
    }

    pub fn takes_packet(self) -> bool {
        matches!(self, Self::Xdp | Self::TcIngress | Self::TcEgress | Self::Socket)
    }
}

/// From `var name : Kind ... = Map.create capacity`.
#[derive(Clone, Debug)]
pub struct Map {
    pub name: String,
    pub span: Span,
    pub kind: MapKind,
    /// Like `value`, it has no type variables.
    pub key: TypeId,
    pub value: TypeId,
    /// At least 1. In entries; for a ring, in bytes.
    pub capacity: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MapKind {
    /// `Hash k v`
    Hash,
    /// `Lru k v`: makes room by forgetting entries, and may do so before it is full.
    Lru,
    /// `PerCpuHash k v`
    PerCpuHash,
    /// `Array v`, with `u32` keys. Every key below the capacity is present, at first as zero bytes.
    Array,
    /// `PerCpuArray v`
    PerCpuArray,
    /// `Prefix a v`, with keys `(u32, a)`: a number of bits, of which more than `a` has count as
    /// all, and an address, which is a word, a tuple of words or a `Str`. Keys that agree in that
    /// number and in those first bits are the same key, and the last one set is kept. `Get` and
    /// `Add` find the longest stored prefix of the key.
    Prefix,
    /// `Histogram k`: a hash from `(k, u32)` to `u64`. Bucket 0 counts zeros, and bucket b the
    /// numbers from 2^(b-1) up to 2^b.
    Histogram,
    /// `Ring v`, whose key is `unit`. It takes only `Send`, which no other map takes.
    Ring,
}

impl MapKind {
    pub const ALL: [Self; 8] = [
        Self::Hash,
        Self::Lru,
        Self::PerCpuHash,
        Self::Array,
        Self::PerCpuArray,
        Self::Prefix,
        Self::Histogram,
        Self::Ring,
    ];

    /// The name of its type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hash => "Hash",
            Self::Lru => "Lru",
            Self::PerCpuHash => "PerCpuHash",
            Self::Array => "Array",
            Self::PerCpuArray => "PerCpuArray",
            Self::Prefix => "Prefix",
            Self::Histogram => "Histogram",
            Self::Ring => "Ring",
        }
    }
}

/// The first operand is the map. Where there is no room, the loss is counted by source position
/// and the run goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MapOp {
    /// `key`, to an `Option` of the value.
    Get,
    /// `key, value`
    Set,
    /// `key`. Not for arrays.
    Remove,
    /// `key, amount`: adds atomically to a `u32` or `u64`, which starts at zero if it is absent.
    Add(NumberType),
    /// `value`
    Send,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AddressSpace {
    Kernel,
    User,
}

/// All but `Time` and `Cpu` are for tracing hooks only. Those without operands here take `unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SystemOp {
    /// Nanoseconds since boot, as a `u64`.
    Time,
    /// A `u32`, like the four ids.
    Cpu,
    Pid,
    Tid,
    Uid,
    Gid,
    /// A `Str 16`.
    Command,
    /// A `Ptr 'a` to the current `task_struct`.
    CurrentTask,
    /// `probe`: the argument at this position, from 0 to 5, as a `u64`.
    Argument(u8),
    /// `probe`: the returned register, as an `int`.
    Result,
    /// `address`: an `Option` of this word.
    Read(AddressSpace, NumberType),
    /// `address`: an `Option` of as much of that C string as fits a `Str` of this size.
    ReadStr(AddressSpace, u32),
    /// `Ptr r`: an `Option` of this kernel record, which is `None` if any field cannot be read.
    ReadRecord(DataId),
    /// `Ptr r`: a `Ptr` to the embedded structure at this position of the kernel record.
    Member(DataId, usize),
    /// The inverse of `Member`.
    Container(DataId, usize),
}
