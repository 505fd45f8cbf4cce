//! An object in format 1. Every release must go on opening it, so it is never rewritten.
//!
//! Its code was assembled directly, and `sysr inspect` lists it with the source that it follows:
//!
//! - `main a b` is `a + b`, or an `error` when `b` is zero.
//! - `filter` sets `result` to twice byte 14 plus `port`, by way of two nested subprograms, the
//!   scratch map and the opaque zero.
//! - `blank` does nothing, and has room for a test's own code.

use sysr_loader::{Engine, Loaded, Object, ObjectError};

pub(crate) const SEALED: &[u8] = include_bytes!("../objects/format-1.elf");

pub(crate) type Slot = [u8; 8];

pub(crate) const EXIT: Slot = slot(0x95, 0, 0, 0, 0);
const BLANK_SLOTS: usize = 64;

pub(crate) const fn slot(opcode: u8, dst: u8, src: u8, offset: i16, immediate: i32) -> Slot {
    let ([a, b], [c, d, e, f]) = (offset.to_le_bytes(), immediate.to_le_bytes());
    [opcode, dst | src << 4, a, b, c, d, e, f]
}

pub(crate) fn load(engine: Engine) -> Loaded {
    Object::parse(SEALED).unwrap().load(engine).unwrap()
}

/// Without its checksum, so that it can be changed.
pub(crate) fn unsealed() -> Vec<u8> {
    SEALED[..SEALED.len() - 16].to_vec()
}

/// With `new` written over the first place that holds `old`.
pub(crate) fn patched(old: &[u8], new: &[u8]) -> Result<Object, ObjectError> {
    let mut bytes = unsealed();
    let at = bytes.windows(old.len()).position(|here| here == old).unwrap();
    bytes[at..at + new.len()].copy_from_slice(new);
    Object::parse(&bytes)
}

/// With `code` as the end of `blank`, after instructions that set `r0` to zero.
pub(crate) fn with_code(code: &[Slot]) -> Result<Object, ObjectError> {
    let padding = vec![slot(0xb7, 0, 0, 0, 0); BLANK_SLOTS - code.len()];
    patched(&slot(0xb7, 0, 0, 0, 0x5a5a_5a5a), [&padding, code].concat().as_flattened())
}

/// Code that sets `r6` to the packet's start, or exits if the packet is shorter than `length`.
pub(crate) fn packet_in_r6(length: i32) -> Vec<Slot> {
    vec![
        slot(0x61, 6, 1, 0, 0),
        slot(0x61, 7, 1, 4, 0),
        slot(0xbf, 8, 6, 0, 0),
        slot(0x07, 8, 0, 0, length),
        slot(0xbd, 8, 7, 1, 0),
        EXIT,
    ]
}
