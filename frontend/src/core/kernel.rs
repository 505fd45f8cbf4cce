//! What a program shares with the kernel: hooks, maps, and facts about the running system.

use super::{ConstructorId, DataId, DefId, NumberType, TypeId};
use crate::Span;

pub use sysr_kernel::{AfterPass, HookKind, MapKind, Query};

/// The size of a command's name, with its final zero (`TASK_COMM_LEN`).
pub const COMMAND_SIZE: u32 = 16;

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
    /// For a TC hook whose attribute states it.
    pub pass: Option<AfterPass>,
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
    /// `key, value`, to whether the key was absent and has been added.
    Insert,
    /// `key`, to an `Option` of the value that it removes. Not for arrays or prefixes.
    Take,
    /// `key, amount`: adds atomically to each `u32` and `u64` of the value, which starts at zero if
    /// it is absent.
    Add,
    /// `key, initial, f`, to the new value. It is the one primitive that calls an operand. Not for
    /// prefixes.
    Update,
    /// `value`
    Send,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AddressSpace {
    Kernel,
    User,
}

/// Those without operands here take `unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SystemOp {
    /// A number that one call of a helper gives.
    Ask(Query),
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
    /// `address, count`: an `Option` of as many of those bytes as fit a `Buf` of this size. A count of
    /// zero never fails.
    ReadBytes(AddressSpace, u32),
    /// `Ptr r`: an `Option` of this kernel record, which is `None` if any field cannot be read.
    ReadRecord(DataId),
    /// `Ptr r`: a `Ptr` to the embedded structure at this position of the kernel record.
    Member(DataId, usize),
    /// The inverse of `Member`.
    Container(DataId, usize),
}
