//! The types of System R.

use super::{ConstructorId, DataId, MapKind, TypeId};

/// The largest `Str`, which holds a path of `PATH_MAX`.
pub const MAX_STR_SIZE: u32 = 4096;

/// The largest `Buf`. One of these and an event that holds it fit in one page of scratch space.
pub const MAX_BUF_SIZE: u32 = 16_000;
pub const MAX_VEC_LENGTH: u32 = 65_536;

/// The size of `string`.
pub(crate) const STRING_SIZE: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NumberType {
    Nat,
    Int,
    U8,
    U16,
    U32,
    U64,
}

impl NumberType {
    pub const ALL: [Self; 6] = [Self::Nat, Self::Int, Self::U8, Self::U16, Self::U32, Self::U64];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nat => "nat",
            Self::Int => "int",
            Self::U8 => "u8",
            Self::U16 => "u16",
            Self::U32 => "u32",
            Self::U64 => "u64",
        }
    }

    pub fn bits(self) -> u32 {
        match self {
            Self::U8 => 8,
            Self::U16 => 16,
            Self::U32 => 32,
            Self::Nat | Self::Int | Self::U64 => 64,
        }
    }

    /// Words wrap; the other types are exact, and fault.
    pub fn is_word(self) -> bool {
        !matches!(self, Self::Nat | Self::Int)
    }
}

/// Equal types need not have equal ids.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Number(NumberType),
    Bool,
    Packet,
    /// `Str 16`: at most 15 bytes, none of them zero. The argument is a `Size` or a variable.
    /// `string` is `Str 256`.
    Str(TypeId),
    /// `Buf 16`: at most 16 bytes of any value.
    Buf(TypeId),
    /// `Vec 16 u8`: exactly 16 items.
    Vec(TypeId, TypeId),
    /// At least 1; only as the size of one of those three, or of a type that passes it there.
    Size(u32),
    /// With the key and the value as the primitives take them: see [`sysr_kernel::MapKeys`].
    Map(MapKind, TypeId, TypeId),
    /// What a tracing hook is called with.
    Probe,
    /// `unit` is the empty tuple.
    Tuple(Vec<TypeId>),
    Function(TypeId, TypeId),
    Data(DataId, Vec<TypeId>),
    /// Named without its quote.
    Variable(String),
}

impl Type {
    /// The types directly within this one.
    pub fn parts(&self) -> Vec<TypeId> {
        self.clone().parts_mut().into_iter().map(|part| *part).collect()
    }

    pub fn parts_mut(&mut self) -> Vec<&mut TypeId> {
        match self {
            Self::Str(size) | Self::Buf(size) => vec![size],
            Self::Map(_, first, second)
            | Self::Function(first, second)
            | Self::Vec(first, second) => vec![first, second],
            Self::Tuple(parts) | Self::Data(_, parts) => parts.iter_mut().collect(),
            Self::Number(_)
            | Self::Bool
            | Self::Packet
            | Self::Size(_)
            | Self::Probe
            | Self::Variable(_) => Vec::new(),
        }
    }
}

/// A variant type, or a record, which is a type with one constructor and named fields.
#[derive(Clone, Debug)]
pub struct Data {
    pub name: String,
    pub parameters: Vec<String>,
    pub constructors: Vec<ConstructorId>,
    /// Set for a record.
    pub field_names: Option<Vec<String>>,
    /// From `@kernel("task_struct")` before a record without parameters, which then names some of
    /// that structure's fields. Each is a number, a `bool`, a `Str` (an array of `char`), a `Ptr`,
    /// or another such record (an embedded structure).
    pub kernel_name: Option<String>,
}

/// The prelude's lists use the names `[]` and `::`.
#[derive(Clone, Debug)]
pub struct Constructor {
    pub name: String,
    pub data: DataId,
    /// In terms of the type's parameters.
    pub fields: Vec<TypeId>,
}
