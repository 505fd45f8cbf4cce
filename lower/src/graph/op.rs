//! Operations and conditions.

use super::{
    Address, BufferOp, Copy, FunctionId, Helper, HelperArgument, Place, ProbeValue, ValueId,
};
use crate::layout::FieldFact;
use sysr_frontend::core::MapId;

/// A value plus a constant, wrapping; with no value, a constant.
///
/// Counters and offsets then cost nothing until something uses them, and the same one is the same
/// term on every path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term {
    pub base: Option<ValueId>,
    pub offset: u64,
}

impl Term {
    pub const fn constant(offset: u64) -> Self {
        Self { base: None, offset }
    }

    pub fn as_constant(self) -> Option<u64> {
        self.base.is_none().then_some(self.offset)
    }

    pub fn plus(self, offset: u64) -> Self {
        Self { offset: self.offset.wrapping_add(offset), ..self }
    }

    pub(crate) fn without_offset(self) -> Self {
        Self { offset: 0, ..self }
    }
}

impl From<ValueId> for Term {
    fn from(value: ValueId) -> Self {
        Self { base: Some(value), offset: 0 }
    }
}

/// A narrow operation reads the low halves of its operands and zeroes the result's high half.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Width {
    Narrow,
    Wide,
}

impl Width {
    pub fn bits(self) -> u32 {
        match self {
            Self::Narrow => 32,
            Self::Wide => 64,
        }
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Size {
    Byte = 1,
    Half = 2,
    Word = 4,
    Double = 8,
}

impl Size {
    pub(crate) fn of_bits(bits: u32) -> Self {
        match bits {
            8 => Self::Byte,
            16 => Self::Half,
            32 => Self::Word,
            _ => Self::Double,
        }
    }

    /// The smallest that holds a number.
    pub(crate) fn holding(number: u64) -> Self {
        Self::of_bits((u64::BITS - number.leading_zeros()).next_power_of_two().max(8))
    }

    /// Reverses the bytes of a number that fits.
    pub(crate) fn swap(self, number: u64) -> u64 {
        number.swap_bytes() >> (64 - 8 * self.bytes())
    }

    pub fn bytes(self) -> u32 {
        self as u32
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - 8 * self.bytes())
    }
}

/// All wrap. Division is unsigned and never by zero, and a shift counts modulo the width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
}

impl Binary {
    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Multiply | Self::And | Self::Or | Self::Xor)
    }

    pub fn is_shift(self) -> bool {
        matches!(self, Self::ShiftLeft | Self::ShiftRight | Self::ShiftRightSigned)
    }

    /// The result on constants. Division by zero gives what eBPF gives.
    pub fn apply(self, width: Width, a: u64, b: u64) -> u64 {
        let (a, b) = (a & width.mask(), b & width.mask());
        let count = b % u64::from(width.bits());
        let result = match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide => a.checked_div(b).unwrap_or(0),
            Self::Remainder => a.checked_rem(b).unwrap_or(a),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => a << count,
            Self::ShiftRight => a >> count,
            Self::ShiftRightSigned if width == Width::Narrow => (a as i32 >> count) as u64,
            Self::ShiftRightSigned => (a as i64 >> count) as u64,
        };
        result & width.mask()
    }
}

/// The set of outcomes, of less, equal and greater, for which a comparison holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Relation {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
    pub signed: bool,
}

impl Relation {
    pub const EQUAL: Self = Self { less: false, equal: true, greater: false, signed: false };
    pub const UNEQUAL: Self = Self::EQUAL.negated();
    pub const LESS: Self = Self { less: true, equal: false, greater: false, signed: false };
    pub const GREATER: Self = Self::LESS.swapped();
    pub const AT_MOST: Self = Self::GREATER.negated();
    pub const AT_LEAST: Self = Self::LESS.negated();

    pub const fn signed(self) -> Self {
        Self { signed: true, ..self }
    }

    pub const fn negated(self) -> Self {
        Self { less: !self.less, equal: !self.equal, greater: !self.greater, ..self }
    }

    /// The same comparison with its operands exchanged.
    pub const fn swapped(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }

    pub fn is_equality(self) -> bool {
        self.less == self.greater
    }

    pub fn holds(self, a: u64, b: u64) -> bool {
        match if self.signed { (a as i64).cmp(&(b as i64)) } else { a.cmp(&b) } {
            std::cmp::Ordering::Less => self.less,
            std::cmp::Ordering::Equal => self.equal,
            std::cmp::Ordering::Greater => self.greater,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub relation: Relation,
    /// Narrow only where both operands fit 32 bits, so that it means the same.
    pub width: Width,
    pub left: Term,
    pub right: Term,
}

impl Comparison {
    pub(crate) fn new(left: Term, relation: Relation, right: Term) -> Self {
        Self { relation, width: Width::Wide, left, right }
    }

    pub fn negated(self) -> Self {
        Self { relation: self.relation.negated(), ..self }
    }
}

/// The first `base + end` bytes of the packet, added exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    pub base: Option<ValueId>,
    /// What `base` is proved not to exceed here.
    pub base_max: u64,
    /// At most the packet window.
    pub end: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Compare(Comparison),
    PacketHas(Extent),
    /// Looks up the key at the start of the transfer area.
    MapHas(MapId),
    /// Reserves so many bytes, until [`Op::Submit`]. Nothing is called meanwhile.
    RingHasRoom(MapId, u32),
}

impl Condition {
    pub(crate) fn each_use(&mut self, visit: impl FnMut(&mut ValueId)) {
        match self {
            Self::Compare(Comparison { left, right, .. }) => {
                left.base.iter_mut().chain(&mut right.base).for_each(visit)
            }
            Self::MapHas(_) | Self::RingHasRoom(..) => {}
            Self::PacketHas(extent) => extent.base.iter_mut().for_each(visit),
        }
    }
}

/// How many arguments a call has registers for, beside the transfer area and the context.
pub(crate) const REGISTER_ARGUMENTS: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Of an entry point, or one of the [`REGISTER_ARGUMENTS`]. Only at the start.
    Argument(usize),
    Binary(Binary, Width, Term, Term),
    /// Reverses the bytes of a number that fits the size.
    SwapBytes(Size, Term),
    /// The smaller of an unsigned term and a limit.
    AtMost(Term, u32),
    /// One if it holds, else zero.
    Test(Comparison),
    /// Of the whole packet, which may pass the window.
    PacketLength,
    /// The last bytes of an extent that the packet is known to have, little-endian.
    PacketLoad(Extent, Size),
    Load(Place),
    Store(Place, Term),
    AtomicAdd(Place, Term),
    /// To the last bytes of an extent that the packet is known to have.
    PacketStore(Extent, Size, Term),
    Call(FunctionId, Vec<Term>),
    Helper(Helper, Vec<HelperArgument>),
    /// Only in an entry point.
    Probe(ProbeValue),
    /// A fact about this entry of [`Module::kernel_fields`](super::Module), which the loader fills in.
    KernelField(usize, FieldFact),
    Buffer(BufferOp),
    Copy(Box<Copy>),
    /// Counts, at its source position, something that the map had no room for.
    CountLoss(MapId),
    /// Keeps every other `Lock` of the entry that was just found waiting, until `Unlock` or a fault.
    /// Nothing is called meanwhile.
    Lock(MapId),
    Unlock,
    /// Hands the reserved event, of which every byte has been written, to the ring's reader.
    Submit,
}

impl Op {
    pub(crate) fn has_effect(&self) -> bool {
        matches!(
            self,
            Self::Store(..)
                | Self::AtomicAdd(..)
                | Self::PacketStore(..)
                | Self::Copy(_)
                | Self::Buffer(BufferOp::Pass(..))
                | Self::Call(..)
                | Self::Helper(..)
                | Self::CountLoss(_)
                | Self::Lock(_)
                | Self::Unlock
                | Self::Submit
        )
    }

    /// Visits the address of each piece of memory that it reads or writes.
    pub(crate) fn each_address(&mut self, mut visit: impl FnMut(&mut Address)) {
        match self {
            Self::Load(place) | Self::Store(place, _) | Self::AtomicAdd(place, _) => {
                visit(&mut place.address)
            }
            Self::Copy(copy) => [&mut copy.to, &mut copy.from].into_iter().for_each(visit),
            Self::Helper(_, arguments) => {
                for argument in arguments {
                    if let HelperArgument::Memory(address, _) = argument {
                        visit(address)
                    }
                }
            }
            Self::Argument(_)
            | Self::Binary(..)
            | Self::SwapBytes(..)
            | Self::AtMost(..)
            | Self::Test(_)
            | Self::PacketLength
            | Self::PacketLoad(..)
            | Self::PacketStore(..)
            | Self::Call(..)
            | Self::Probe(_)
            | Self::KernelField(..)
            | Self::Buffer(_)
            | Self::Lock(_)
            | Self::Unlock
            | Self::Submit
            | Self::CountLoss(_) => {}
        }
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = Address> {
        let mut addresses = smallvec::SmallVec::<[_; 2]>::new();
        self.clone().each_address(|address| addresses.push(*address));
        addresses.into_iter()
    }

    /// The buffer that it writes, if that is all that it does.
    pub(crate) fn filled_buffer(&self) -> Option<ValueId> {
        match self {
            Self::Store(place, _) => place.address.buffer(),
            Self::Copy(copy) => copy.to.buffer(),
            _ => None,
        }
    }

    pub fn each_use(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        self.each_address(|address| address.each_use(&mut visit));
        match self {
            Self::Argument(_)
            | Self::Load(_)
            | Self::PacketLength
            | Self::Probe(_)
            | Self::KernelField(..)
            | Self::Lock(_)
            | Self::Unlock
            | Self::Submit
            | Self::Buffer(BufferOp::New(_) | BufferOp::Parameter(..) | BufferOp::Result(_))
            | Self::CountLoss(_) => {}
            Self::Buffer(BufferOp::Change(buffer, _) | BufferOp::Pass(_, buffer)) => visit(buffer),
            Self::Copy(copy) => copy.count.base.iter_mut().for_each(visit),
            Self::Store(_, term) | Self::AtomicAdd(_, term) => term.base.iter_mut().for_each(visit),
            Self::PacketStore(extent, _, term) => {
                extent.base.iter_mut().chain(&mut term.base).for_each(visit)
            }
            Self::Helper(_, arguments) => {
                let bases = arguments.iter_mut().filter_map(|argument| match argument {
                    HelperArgument::Number(term)
                    | HelperArgument::Bounded(term, _)
                    | HelperArgument::Positive(term, _) => term.base.as_mut(),
                    _ => None,
                });
                bases.for_each(visit)
            }
            Self::Binary(_, _, left, right) | Self::Test(Comparison { left, right, .. }) => {
                left.base.iter_mut().chain(&mut right.base).for_each(visit)
            }
            Self::SwapBytes(_, term) | Self::AtMost(term, _) => {
                term.base.iter_mut().for_each(visit)
            }
            Self::PacketLoad(extent, _) => extent.base.iter_mut().for_each(visit),
            Self::Call(_, terms) => {
                terms.iter_mut().flat_map(|term| &mut term.base).for_each(visit)
            }
        }
    }
}
