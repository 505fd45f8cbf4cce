//! The constants of BTF, the kernel's format for types.

/// The magic number, version 1 and no flags. `.BTF.ext` starts the same way.
pub const PREAMBLE: u32 = 0x0001_eb9f;
pub const HEADER_SIZE: u32 = 24;
/// Of `.BTF.ext`, with CO-RE relocations.
pub const EXT_HEADER_SIZE: u32 = 32;
/// A source position is one word: the line, above this many bits of column.
pub const COLUMN_BITS: u32 = 10;
/// Of a function or a variable.
pub const GLOBAL_LINKAGE: u32 = 1;

pub mod kind {
    pub const INT: u32 = 1;
    pub const POINTER: u32 = 2;
    pub const ARRAY: u32 = 3;
    pub const STRUCT: u32 = 4;
    pub const UNION: u32 = 5;
    pub const ENUM: u32 = 6;
    pub const FORWARD: u32 = 7;
    pub const TYPEDEF: u32 = 8;
    pub const VOLATILE: u32 = 9;
    pub const CONST: u32 = 10;
    pub const RESTRICT: u32 = 11;
    pub const FUNCTION: u32 = 12;
    pub const PROTOTYPE: u32 = 13;
    pub const VARIABLE: u32 = 14;
    pub const SECTION: u32 = 15;
    pub const FLOAT: u32 = 16;
    pub const DECLARATION_TAG: u32 = 17;
    pub const TYPE_TAG: u32 = 18;
    pub const ENUM64: u32 = 19;
}

/// The high byte of the word that follows an integer type.
#[derive(Clone, Copy)]
pub enum Encoding {
    Unsigned = 0,
    Signed = 1 << 24,
    Bool = 4 << 24,
}
