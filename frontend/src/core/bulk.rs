//! The primitives that make strings, and those on `Buf`s and vectors.
//!
//! A string or a `Buf` that is made has a size, and what does not fit that size is cut off.

/// The size of a result, or `None` where it is a variable that stands for the first operand's size.
pub type MadeSize = Option<u32>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StrOp {
    /// `text, byte`. A zero adds nothing.
    Push(u32),
    /// `text, at, count`: as many of those bytes as there are.
    Sub(MadeSize),
    /// `text`, with the ASCII capitals in lower case.
    Lower(MadeSize),
    /// A `nat`, in decimal digits.
    OfNat(u32),
    /// A `Buf`: its bytes before the first zero.
    OfBuf(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BufOp {
    /// It has no operands.
    Empty(u32),
    /// `bytes`, to a `nat`.
    Len,
    /// `bytes, at`. Faults with `out of bounds` past the end.
    Byte,
    /// `bytes, byte`
    Push(MadeSize),
    /// `first, second`
    Append(MadeSize),
    /// `bytes, at, count`: as many of those bytes as there are.
    Sub(MadeSize),
    /// A string: its text, without the zero.
    OfStr(u32),
    /// `bytes`, as a packet that cannot be written. Two such packets are equal if their bytes are,
    /// and neither equals the hook's own.
    AsPacket,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VecOp {
    /// `item`: a vector of so many copies.
    Fill(u32),
    /// `vector, item`: as many copies as the vector has items.
    FillLike,
    /// `vector`, to a `nat`.
    Len,
    /// `vector, index`. Faults with `out of bounds` past the end.
    Get,
    /// `vector, index, item`. Faults as `Get` does.
    Set,
}
