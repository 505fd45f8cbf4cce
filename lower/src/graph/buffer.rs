//! Buffers, which hold strings, bytes and vectors, and the constant tables beside them.
//!
//! In a specialised graph a buffer is a value with no place. The operation that defines it is
//! followed by the stores that fill it, and after those it never changes.
//! [`place_buffers`](crate::passes) then gives each one a position, and removes these operations.

use super::{Address, Term, ValueId};
use cranelift_entity::entity_impl;
use sysr_frontend::Span;
use sysr_frontend::core::GlobalId;

/// Sizes are in bytes. A *slot* numbers the buffers among a call's arguments, or among its results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BufferOp {
    /// A buffer of this size, which holds whatever was there before.
    New(u32),
    /// A buffer of this size that starts with the contents of another. It takes that one's place
    /// if nothing needs the old contents, and is a copy otherwise.
    Change(ValueId, u32),
    /// The buffer in this slot of the function's arguments, with its size.
    Parameter(u32, u32),
    /// Fills a slot for the call or the return that ends this run of operations.
    Pass(u32, ValueId),
    /// The buffer in this slot of the results of the call before it.
    Result(u32),
}

/// A copy of bytes that do not overlap, from a buffer to a buffer or to the transfer area.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Copy {
    pub to: Address,
    pub from: Address,
    pub count: Term,
    /// What the count cannot exceed.
    pub most: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TableId(u32);
entity_impl!(TableId, "table");

/// Memory with a name of its own, which can be indexed at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Region {
    /// Constants. Every position in use is within this mask, and the table reaches far enough
    /// past the mask that masking alone satisfies the verifier.
    Table(TableId, u32),
    /// With its size.
    Global(GlobalId, u32),
}

/// A place where a buffer could not be changed in place, because its old value is still needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ForcedCopy {
    pub span: Span,
    pub bytes: u32,
}
