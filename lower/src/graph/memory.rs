//! The memory that the graph reads and writes, and the kernel's helpers.

use super::{Region, Size, TableId, Term, ValueId};
use sysr_frontend::core::{GlobalId, MapId};

pub use sysr_kernel::Helper;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Area {
    Global(GlobalId),
    /// This function's own scratch space.
    Scratch,
    /// Where arguments, results, keys and values are handed to and from a call or a helper.
    Transfer,
    /// A buffer that has no place yet, from this index on.
    Buffer(ValueId, Term),
    /// The memory that all buffers are placed in, from this position on. The transfer area is next.
    Buffers(Term),
    /// A table or a global, from this position on.
    Within(Region, Term),
    /// A table, from the sum of two distances on. Adding them to the pointer one by one keeps the
    /// first off the critical path.
    Cell(TableId, [Distance; 2]),
    /// The value that the last [`Condition::MapHas`](super::Condition::MapHas) found.
    Found,
    /// The room that [`Condition::RingHasRoom`](super::Condition::RingHasRoom) has reserved.
    Event,
    /// Set by a loader that is not in the first PID namespace: its own's device and inode.
    PidNamespace,
    /// Set by the loader: four `u16` about this entry of [`Module::trace_fields`](super::Module).
    TraceField(usize),
}

/// A number of bytes that is within a mask, which the table reaches past.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Distance {
    pub value: ValueId,
    pub mask: u32,
}

impl Area {
    pub fn at(self, offset: u32) -> Address {
        Address { area: self, offset }
    }

    /// Whether other runs can see it.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Self::Global(_) | Self::Found | Self::Within(Region::Global(..), _))
    }

    /// Whether the loader sets it once and for all.
    pub fn is_setting(self) -> bool {
        matches!(self, Self::PidNamespace | Self::TraceField(_))
    }

    pub(crate) fn word(self, index: u32) -> Place {
        self.at(8 * index).sized(Size::Double)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub area: Area,
    pub offset: u32,
}

impl Address {
    pub(crate) fn plus(self, offset: u32) -> Self {
        self.area.at(self.offset + offset)
    }

    /// The buffer that it lies in, if that has no place yet.
    pub(crate) fn buffer(self) -> Option<ValueId> {
        if let Area::Buffer(buffer, _) = self.area { Some(buffer) } else { None }
    }

    pub(crate) fn each_use(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        match &mut self.area {
            Area::Buffer(buffer, index) => {
                visit(buffer);
                index.base.iter_mut().for_each(visit)
            }
            Area::Buffers(position) | Area::Within(_, position) => {
                position.base.iter_mut().for_each(visit)
            }
            Area::Cell(_, distances) => distances.iter_mut().for_each(|it| visit(&mut it.value)),
            _ => {}
        }
    }

    pub(crate) fn sized(self, size: Size) -> Place {
        Place { address: self, size }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub address: Address,
    pub size: Size,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HelperArgument {
    Number(Term),
    /// A size that is at most this, which the verifier has to be shown.
    Bounded(Term, u32),
    /// The same, for a helper that takes no size of zero.
    Positive(Term, u32),
    /// A pointer to this many bytes of the transfer area or of a buffer.
    Memory(Address, u32),
    Map(MapId),
    /// The table of the keys that are being taken from this map.
    Claims(MapId),
    Context,
}

impl HelperArgument {
    pub(crate) fn constant(value: impl Into<u64>) -> Self {
        Self::Number(Term::constant(value.into()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProbeValue {
    Argument(u8),
    Result,
    /// Of a tracepoint's record.
    Address,
    /// The bits of the number in this entry of [`Module::trace_fields`](super::Module). It may be
    /// asked for only where the loader has said so.
    Field(usize),
}
