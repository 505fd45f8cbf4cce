//! The types of System R.

use super::{ConstructorId, DataId, TypeId};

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
    /// A string of bytes, fixed when the program is written.
    Text,
    /// `unit` is the empty tuple.
    Tuple(Vec<TypeId>),
    Function(TypeId, TypeId),
    Data(DataId, Vec<TypeId>),
    /// Named without its quote.
    Variable(String),
}

/// A variant type, or a record, which is a type with one constructor and named fields.
#[derive(Clone, Debug)]
pub struct Data {
    pub name: String,
    pub parameters: Vec<String>,
    pub constructors: Vec<ConstructorId>,
    /// Set for a record.
    pub field_names: Option<Vec<String>>,
}

/// The prelude's lists use the names `[]` and `::`.
#[derive(Clone, Debug)]
pub struct Constructor {
    pub name: String,
    pub data: DataId,
    /// In terms of the type's parameters.
    pub fields: Vec<TypeId>,
}
