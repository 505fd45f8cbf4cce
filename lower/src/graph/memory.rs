//! The memory that the graph reads and writes, and the kernel's helpers.

use super::{Size, Term, ValueId};
use sysr_frontend::core::{GlobalId, MapId};

pub use sysr_kernel::Helper;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Area {
    Global(GlobalId),
    /// This function's own scratch space.
    Scratch,
    /// Where arguments, results, keys and values are handed to and from a call or a helper.
    Transfer,
    /// The buffers of all run-time strings, from this position on.
    Strings(Term),
    /// The value that the last [`Condition::MapHas`](super::Condition::MapHas) found.
    Found,
    /// Set by the loader: a process id, and its namespace's device and inode, as three `u64`.
    TracedProcess,
    /// Set by a loader that is not in the first PID namespace: its own's device and inode.
    PidNamespace,
    /// Set by the loader: four `u16` about this entry of [`Module::trace_fields`](super::Module).
    TraceField(usize),
}

impl Area {
    pub fn at(self, offset: u32) -> Address {
        Address { area: self, offset }
    }

    /// Whether other runs can see it.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Self::Global(_) | Self::Found)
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

    pub(crate) fn sized(self, size: Size) -> Place {
        Place { address: self, size }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub address: Address,
    pub size: Size,
}

impl Place {
    pub(crate) fn base_mut(&mut self) -> Option<&mut ValueId> {
        if let Area::Strings(term) = &mut self.address.area { term.base.as_mut() } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HelperArgument {
    Number(Term),
    /// A size that is at most this, which the verifier has to be shown.
    Bounded(Term, u32),
    /// A pointer to this many bytes of the transfer area, or of a buffer at a constant position.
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
}
