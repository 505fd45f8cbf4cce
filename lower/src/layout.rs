//! How a global's value lies in memory: as C would lay it out, little-endian, with zero padding.

use sysr_frontend::core::NumberType;
use sysr_kernel::metadata::Words;

pub use sysr_kernel::metadata::FieldFact;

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
    /// A word in the address of a `Prefix` map's key, where the kernel wants the high bits first.
    /// Such an address is packed: its parts have no padding and an alignment of 1.
    BigEndian(NumberType),
    /// `size` bytes: the text, then at least one zero.
    Str,
    /// A `u32` length, and then this many bytes, which are zero past the length.
    Buf(u32),
    /// This many items, one after another.
    Vector(u32, Box<Layout>),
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

/// A field of a kernel structure, whose place only the running kernel knows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct KernelField {
    /// From the outermost structure in: each one's name in the kernel, and the member taken from it,
    /// as the kernel names that: `pid`, or `addr[3]`.
    pub path: Vec<(String, String)>,
    pub kind: KernelFieldKind,
    /// For a number that is declared with fewer than 64 bits, how many.
    pub narrow_bits: Option<u32>,
    /// Set if the path leads to the last of these.
    pub words: Option<Words>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum KernelFieldKind {
    /// Of any size, and perhaps a bit field.
    Integer,
    Pointer,
    /// An array of `char`, of any length.
    Text,
    /// An embedded structure of this name.
    Structure(String),
}

/// A field of a tracepoint, which the loader finds by name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceField {
    pub name: String,
    /// Otherwise it is read as a number.
    pub is_text: bool,
    /// As for a [`KernelField`].
    pub narrow_bits: Option<u32>,
    /// Set if it is an array.
    pub words: Option<Words>,
}
