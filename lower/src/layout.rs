//! How a global's value lies in memory: as C would lay it out, little-endian, with zero padding.

use sysr_frontend::core::NumberType;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// In bytes; a multiple of `align`.
    pub size: u32,
    pub align: u32,
    pub shape: LayoutShape,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LayoutShape {
    Number(NumberType),
    /// One byte. Any value but zero is `true`.
    Bool,
    /// `unit` is the empty tuple, of size zero.
    Tuple(Vec<Field>),
    Record {
        name: String,
        fields: Vec<(String, Field)>,
    },
    /// A `u32` at offset 0 holds the constructor's position, and a larger number means the last.
    /// The constructors' fields do not overlap, and those of the other constructors are zero.
    Variant {
        name: String,
        constructors: Vec<(String, Vec<Field>)>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// From the start of the enclosing value.
    pub offset: u32,
    pub layout: Layout,
}
