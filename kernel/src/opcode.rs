//! How instructions are encoded (RFC 9669). An opcode is a class, joined with `|` to the parts
//! that its class has.

/// In bytes. A 64-bit constant takes two slots, and every other instruction one.
pub const SLOT: usize = 8;

pub mod class {
    pub const MASK: u8 = 0x07;
    pub const LOAD_CONSTANT: u8 = 0x00;
    pub const LOAD: u8 = 0x01;
    pub const STORE_IMMEDIATE: u8 = 0x02;
    pub const STORE: u8 = 0x03;
    pub const ALU32: u8 = 0x04;
    pub const JUMP: u8 = 0x05;
    pub const JUMP32: u8 = 0x06;
    pub const ALU64: u8 = 0x07;
}

/// Of a load or a store.
pub mod size {
    pub const MASK: u8 = 0x18;
    pub const WORD: u8 = 0x00;
    pub const HALF: u8 = 0x08;
    pub const BYTE: u8 = 0x10;
    pub const DOUBLE: u8 = 0x18;
}

pub mod alu {
    pub const ADD: u8 = 0x00;
    pub const SUBTRACT: u8 = 0x10;
    pub const MULTIPLY: u8 = 0x20;
    pub const DIVIDE: u8 = 0x30;
    pub const OR: u8 = 0x40;
    pub const AND: u8 = 0x50;
    pub const SHIFT_LEFT: u8 = 0x60;
    pub const SHIFT_RIGHT: u8 = 0x70;
    pub const NEGATE: u8 = 0x80;
    pub const REMAINDER: u8 = 0x90;
    pub const XOR: u8 = 0xa0;
    pub const MOVE: u8 = 0xb0;
    pub const SHIFT_RIGHT_SIGNED: u8 = 0xc0;
}

/// Of a conditional jump. "Above" and "below" are unsigned.
pub mod condition {
    pub const EQUAL: u8 = 0x10;
    pub const ABOVE: u8 = 0x20;
    pub const ABOVE_OR_EQUAL: u8 = 0x30;
    pub const ANY_BITS: u8 = 0x40;
    pub const NOT_EQUAL: u8 = 0x50;
    pub const GREATER: u8 = 0x60;
    pub const GREATER_OR_EQUAL: u8 = 0x70;
    pub const BELOW: u8 = 0xa0;
    pub const BELOW_OR_EQUAL: u8 = 0xb0;
    pub const LESS: u8 = 0xc0;
    pub const LESS_OR_EQUAL: u8 = 0xd0;
}

/// The immediate of an atomic instruction: one of these, or an [`alu`] operation.
pub mod atomic {
    /// Joined to an operation, it gives the old value back.
    pub const FETCH: u8 = 0x01;
    pub const EXCHANGE: u8 = 0xe0 | FETCH;
    pub const COMPARE_EXCHANGE: u8 = 0xf0 | FETCH;
}

/// The bits of an [`alu`] operation or a [`condition`].
pub const OPERATION_MASK: u8 = 0xf0;
/// The second operand is a register, and not the immediate.
pub const FROM_REGISTER: u8 = 0x08;

const IN_MEMORY: u8 = 0x60;

pub const LOAD_WIDE: u8 = class::LOAD_CONSTANT | size::DOUBLE;
pub const LOAD: u8 = class::LOAD | IN_MEMORY;
pub const STORE_IMMEDIATE: u8 = class::STORE_IMMEDIATE | IN_MEMORY;
pub const STORE: u8 = class::STORE | IN_MEMORY;
pub const ATOMIC: u8 = class::STORE | 0xc0;
pub const TO_LITTLE_ENDIAN: u8 = class::ALU32 | 0xd0;
pub const TO_BIG_ENDIAN: u8 = TO_LITTLE_ENDIAN | FROM_REGISTER;
pub const JUMP: u8 = class::JUMP;
pub const CALL: u8 = class::JUMP | 0x80;
pub const EXIT: u8 = class::JUMP | 0x90;

/// As a call's source register: the callee is a function of the object, not a helper.
pub const PSEUDO_CALL: u8 = 1;

/// The instructions that set a register to their immediate, which a loader may fill in.
pub const MOVES_OF_IMMEDIATE: [u8; 2] = [class::ALU32 | alu::MOVE, class::ALU64 | alu::MOVE];
