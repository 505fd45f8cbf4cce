//! Version 3 of the eBPF instruction set, decoded.

mod display;
mod helper;

pub(crate) use helper::Helper;

/// In bytes. A 64-bit constant takes two slots, and every other instruction one.
pub(crate) const SLOT: usize = 8;
pub(crate) const FRAME_POINTER: Register = Register(10);

/// One instruction. It prints in the notation of the kernel's verifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction(pub(crate) Operation);

/// From 0 to 10.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register(pub(crate) u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Register(Register),
    /// Sign-extended to 64 bits.
    Constant(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    Byte = 1,
    Half = 2,
    Word = 4,
    Double = 8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) base: Register,
    pub(crate) offset: i16,
    pub(crate) width: Width,
}

/// Jumps and calls count slots from the next instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Alu64 {
        op: Alu,
        to: Register,
        from: Operand,
    },
    Alu32 {
        op: Alu,
        to: Register,
        from: Operand,
    },
    /// Keeps the low `width` bytes, and reverses them if `big_endian`.
    ByteOrder {
        to: Register,
        width: Width,
        big_endian: bool,
    },
    LoadWide {
        to: Register,
        value: u64,
    },
    Load {
        to: Register,
        from: Address,
    },
    Store {
        to: Address,
        from: Operand,
    },
    Atomic {
        op: Atomic,
        to: Address,
        from: Register,
    },
    Jump(u16),
    Branch {
        condition: Condition,
        wide: bool,
        left: Register,
        right: Operand,
        skip: u16,
    },
    Helper(i32),
    Call(i32),
    Exit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alu {
    Add,
    Subtract,
    Multiply,
    Divide,
    Or,
    And,
    ShiftLeft,
    ShiftRight,
    Negate,
    Remainder,
    Xor,
    Move,
    ShiftRightSigned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Atomic {
    Update(Alu),
    FetchAndUpdate(Alu),
    Exchange,
    CompareExchange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Equal,
    NotEqual,
    AnyBits,
    Above,
    AboveOrEqual,
    Below,
    BelowOrEqual,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

type Reason = &'static str;
const INVALID: Reason = "is not valid eBPF v3";

impl Instruction {
    /// The slot that the instruction at `slot` may jump to.
    pub fn jump_target(self, slot: usize) -> Option<usize> {
        match self.0 {
            Operation::Jump(skip) | Operation::Branch { skip, .. } => {
                Some(slot + 1 + usize::from(skip))
            }
            _ => None,
        }
    }

    /// How the instruction reads when a relocation makes it refer to `name`.
    pub fn naming(self, name: &str) -> String {
        match self.0 {
            Operation::LoadWide { to, .. } => format!("r{} = &{name}", to.0),
            _ => format!("call {name}"),
        }
    }

    pub(crate) fn slots(self) -> usize {
        1 + usize::from(matches!(self.0, Operation::LoadWide { .. }))
    }

    /// Decodes code that control can leave only by `exit`, giving each instruction's slot. An
    /// error gives the slot at fault.
    pub(crate) fn decode_function(
        code: &[[u8; SLOT]],
    ) -> Result<Vec<(usize, Self)>, (usize, Reason)> {
        let mut decoded = Vec::with_capacity(code.len());
        let mut slot = 0;
        while slot < code.len() {
            let instruction = Self(decode(&code[slot..]).map_err(|reason| (slot, reason))?);
            // Only the second half of a 64-bit constant has opcode zero.
            let target = instruction.jump_target(slot);
            if target.is_some_and(|target| code.get(target).is_none_or(|there| there[0] == 0)) {
                return Err((slot, "jumps to no instruction"));
            }
            decoded.push((slot, instruction));
            slot += instruction.slots();
        }
        match decoded.last() {
            Some((_, Self(Operation::Exit))) => Ok(decoded),
            last => Err((last.map_or(0, |&(slot, _)| slot), "is the last, and is not `exit`")),
        }
    }
}

/// An instruction's fields as they are encoded.
#[derive(Clone, Copy)]
struct Fields {
    opcode: u8,
    dst: Register,
    src: Register,
    offset: i16,
    immediate: i32,
}

fn decode(code: &[[u8; SLOT]]) -> Result<Operation, Reason> {
    let [opcode, registers, offset_low, offset_high, immediate @ ..] = code[0];
    let fields = Fields {
        opcode,
        dst: Register(registers & 0xf),
        src: Register(registers >> 4),
        offset: i16::from_le_bytes([offset_low, offset_high]),
        immediate: i32::from_le_bytes(immediate),
    };
    if fields.dst.0.max(fields.src.0) > FRAME_POINTER.0 {
        return Err(INVALID);
    }
    match opcode & 7 {
        0 => match (opcode, fields.src.0, fields.offset, code.get(1)) {
            (0x18, 0, 0, Some(&[0, 0, 0, 0, high @ ..])) => {
                let high = u64::from(u32::from_le_bytes(high)) << 32;
                let value = high | u64::from(fields.immediate as u32);
                Ok(Operation::LoadWide { to: writable(fields.dst)?, value })
            }
            _ => Err(INVALID),
        },
        1..=3 => fields.memory(),
        4 | 7 => fields.arithmetic(),
        _ => fields.control(),
    }
}

fn writable(register: Register) -> Result<Register, Reason> {
    if register == FRAME_POINTER { Err("writes the frame pointer") } else { Ok(register) }
}

fn alu(code: u8) -> Result<Alu, Reason> {
    use Alu::*;
    let by_code = [
        Add,
        Subtract,
        Multiply,
        Divide,
        Or,
        And,
        ShiftLeft,
        ShiftRight,
        Negate,
        Remainder,
        Xor,
        Move,
        ShiftRightSigned,
    ];
    by_code.get(usize::from(code >> 4)).copied().ok_or(INVALID)
}

impl Fields {
    fn operand(self) -> Result<Operand, Reason> {
        match (self.opcode & 8, self.src.0, self.immediate) {
            (0, 0, constant) => Ok(Operand::Constant(constant)),
            (8, _, 0) => Ok(Operand::Register(self.src)),
            _ => Err(INVALID),
        }
    }

    fn arithmetic(self) -> Result<Operation, Reason> {
        let to = writable(self.dst)?;
        // Version 4 uses the offset to mean signed division and sign extension.
        if self.offset != 0 {
            return Err(INVALID);
        }
        if let 0xd4 | 0xdc = self.opcode {
            let width = match (self.src.0, self.immediate) {
                (0, 16) => Width::Half,
                (0, 32) => Width::Word,
                (0, 64) => Width::Double,
                _ => return Err(INVALID),
            };
            return Ok(Operation::ByteOrder { to, width, big_endian: self.opcode == 0xdc });
        }
        let (op, from, wide) = (alu(self.opcode)?, self.operand()?, self.opcode & 7 == 7);
        let bits = if wide { 64 } else { 32 };
        match (op, from) {
            (Alu::Negate, _) if from != Operand::Constant(0) => Err(INVALID),
            (Alu::Divide | Alu::Remainder, Operand::Constant(0)) => Err("divides by constant zero"),
            (
                Alu::ShiftLeft | Alu::ShiftRight | Alu::ShiftRightSigned,
                Operand::Constant(count),
            ) if !(0..bits).contains(&count) => Err("shifts by a constant that is out of range"),
            _ if wide => Ok(Operation::Alu64 { op, to, from }),
            _ => Ok(Operation::Alu32 { op, to, from }),
        }
    }

    fn memory(self) -> Result<Operation, Reason> {
        let widths = [Width::Word, Width::Half, Width::Byte, Width::Double];
        let width = widths[usize::from(self.opcode >> 3 & 3)];
        let at = |base| Address { base, offset: self.offset, width };
        let to = at(self.dst);
        match (self.opcode & !0x18, self.src.0, self.immediate) {
            (0x61, _, 0) => Ok(Operation::Load { to: writable(self.dst)?, from: at(self.src) }),
            (0x62, 0, constant) => Ok(Operation::Store { to, from: Operand::Constant(constant) }),
            (0x63, _, 0) => Ok(Operation::Store { to, from: Operand::Register(self.src) }),
            (0xc3, _, code) if matches!(width, Width::Word | Width::Double) => {
                let (op, from) = match code {
                    0x00 | 0x40 | 0x50 | 0xa0 => (Atomic::Update(alu(code as u8)?), self.src),
                    0x01 | 0x41 | 0x51 | 0xa1 => {
                        (Atomic::FetchAndUpdate(alu(code as u8)?), writable(self.src)?)
                    }
                    0xe1 => (Atomic::Exchange, writable(self.src)?),
                    0xf1 => (Atomic::CompareExchange, self.src),
                    _ => return Err(INVALID),
                };
                Ok(Operation::Atomic { op, to, from })
            }
            _ => Err(INVALID),
        }
    }

    fn control(self) -> Result<Operation, Reason> {
        let skip = u16::try_from(self.offset).map_err(|_| "jumps backward")?;
        match (self.opcode, self.dst.0, self.src.0, skip, self.immediate) {
            (0x05, 0, 0, _, 0) => return Ok(Operation::Jump(skip)),
            (0x85, 0, 0, 0, helper) => return Ok(Operation::Helper(helper)),
            (0x85, 0, 1, 0, distance) => return Ok(Operation::Call(distance)),
            (0x95, 0, 0, 0, 0) => return Ok(Operation::Exit),
            _ => {}
        }
        let condition = match self.opcode >> 4 {
            0x1 => Condition::Equal,
            0x2 => Condition::Above,
            0x3 => Condition::AboveOrEqual,
            0x4 => Condition::AnyBits,
            0x5 => Condition::NotEqual,
            0x6 => Condition::Greater,
            0x7 => Condition::GreaterOrEqual,
            0xa => Condition::Below,
            0xb => Condition::BelowOrEqual,
            0xc => Condition::Less,
            0xd => Condition::LessOrEqual,
            _ => return Err(INVALID),
        };
        let wide = self.opcode & 7 == 5;
        Ok(Operation::Branch { condition, wide, left: self.dst, right: self.operand()?, skip })
    }
}
