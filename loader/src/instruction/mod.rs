//! Version 3 of the eBPF instruction set, decoded.

mod display;

pub(crate) use sysr_kernel::Helper;
pub(crate) use sysr_kernel::opcode::SLOT;
use sysr_kernel::opcode::{
    self, FROM_REGISTER, OPERATION_MASK, PSEUDO_CALL, atomic, class, condition, size,
};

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
    match opcode & class::MASK {
        class::LOAD_CONSTANT => match (opcode, fields.src.0, fields.offset, code.get(1)) {
            (opcode::LOAD_WIDE, 0, 0, Some(&[0, 0, 0, 0, high @ ..])) => {
                let high = u64::from(u32::from_le_bytes(high)) << 32;
                let value = high | u64::from(fields.immediate as u32);
                Ok(Operation::LoadWide { to: writable(fields.dst)?, value })
            }
            _ => Err(INVALID),
        },
        class::LOAD | class::STORE_IMMEDIATE | class::STORE => fields.memory(),
        class::ALU32 | class::ALU64 => fields.arithmetic(),
        _ => fields.control(),
    }
}

fn writable(register: Register) -> Result<Register, Reason> {
    if register == FRAME_POINTER { Err("writes the frame pointer") } else { Ok(register) }
}

fn alu(code: u8) -> Result<Alu, Reason> {
    Ok(match code & OPERATION_MASK {
        opcode::alu::ADD => Alu::Add,
        opcode::alu::SUBTRACT => Alu::Subtract,
        opcode::alu::MULTIPLY => Alu::Multiply,
        opcode::alu::DIVIDE => Alu::Divide,
        opcode::alu::OR => Alu::Or,
        opcode::alu::AND => Alu::And,
        opcode::alu::SHIFT_LEFT => Alu::ShiftLeft,
        opcode::alu::SHIFT_RIGHT => Alu::ShiftRight,
        opcode::alu::NEGATE => Alu::Negate,
        opcode::alu::REMAINDER => Alu::Remainder,
        opcode::alu::XOR => Alu::Xor,
        opcode::alu::MOVE => Alu::Move,
        opcode::alu::SHIFT_RIGHT_SIGNED => Alu::ShiftRightSigned,
        _ => return Err(INVALID),
    })
}

impl Fields {
    fn operand(self) -> Result<Operand, Reason> {
        match (self.opcode & FROM_REGISTER, self.src.0, self.immediate) {
            (0, 0, constant) => Ok(Operand::Constant(constant)),
            (FROM_REGISTER, _, 0) => Ok(Operand::Register(self.src)),
            _ => Err(INVALID),
        }
    }

    fn arithmetic(self) -> Result<Operation, Reason> {
        let to = writable(self.dst)?;
        // Version 4 uses the offset to mean signed division and sign extension.
        if self.offset != 0 {
            return Err(INVALID);
        }
        if let opcode::TO_LITTLE_ENDIAN | opcode::TO_BIG_ENDIAN = self.opcode {
            let width = match (self.src.0, self.immediate) {
                (0, 16) => Width::Half,
                (0, 32) => Width::Word,
                (0, 64) => Width::Double,
                _ => return Err(INVALID),
            };
            return Ok(Operation::ByteOrder {
                to,
                width,
                big_endian: self.opcode == opcode::TO_BIG_ENDIAN,
            });
        }
        let (op, from, wide) =
            (alu(self.opcode)?, self.operand()?, self.opcode & class::MASK == class::ALU64);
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
        let width = match self.opcode & size::MASK {
            size::BYTE => Width::Byte,
            size::HALF => Width::Half,
            size::WORD => Width::Word,
            _ => Width::Double,
        };
        let at = |base| Address { base, offset: self.offset, width };
        let to = at(self.dst);
        match (self.opcode & !size::MASK, self.src.0, self.immediate) {
            (opcode::LOAD, _, 0) => {
                Ok(Operation::Load { to: writable(self.dst)?, from: at(self.src) })
            }
            (opcode::STORE_IMMEDIATE, 0, constant) => {
                Ok(Operation::Store { to, from: Operand::Constant(constant) })
            }
            (opcode::STORE, _, 0) => Ok(Operation::Store { to, from: Operand::Register(self.src) }),
            (opcode::ATOMIC, _, code) if matches!(width, Width::Word | Width::Double) => {
                use opcode::alu::{ADD, AND, OR, XOR};
                let code = u8::try_from(code).map_err(|_| INVALID)?;
                let (op, from) = match code {
                    ADD | OR | AND | XOR => (Atomic::Update(alu(code)?), self.src),
                    _ if matches!(code ^ atomic::FETCH, ADD | OR | AND | XOR) => {
                        (Atomic::FetchAndUpdate(alu(code)?), writable(self.src)?)
                    }
                    atomic::EXCHANGE => (Atomic::Exchange, writable(self.src)?),
                    atomic::COMPARE_EXCHANGE => (Atomic::CompareExchange, self.src),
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
            (opcode::JUMP, 0, 0, _, 0) => return Ok(Operation::Jump(skip)),
            (opcode::CALL, 0, 0, 0, helper) => return Ok(Operation::Helper(helper)),
            (opcode::CALL, 0, PSEUDO_CALL, 0, distance) => return Ok(Operation::Call(distance)),
            (opcode::EXIT, 0, 0, 0, 0) => return Ok(Operation::Exit),
            _ => {}
        }
        let condition = match self.opcode & OPERATION_MASK {
            condition::EQUAL => Condition::Equal,
            condition::ABOVE => Condition::Above,
            condition::ABOVE_OR_EQUAL => Condition::AboveOrEqual,
            condition::ANY_BITS => Condition::AnyBits,
            condition::NOT_EQUAL => Condition::NotEqual,
            condition::GREATER => Condition::Greater,
            condition::GREATER_OR_EQUAL => Condition::GreaterOrEqual,
            condition::BELOW => Condition::Below,
            condition::BELOW_OR_EQUAL => Condition::BelowOrEqual,
            condition::LESS => Condition::Less,
            condition::LESS_OR_EQUAL => Condition::LessOrEqual,
            _ => return Err(INVALID),
        };
        let wide = self.opcode & class::MASK == class::JUMP;
        Ok(Operation::Branch { condition, wide, left: self.dst, right: self.operand()?, skip })
    }
}
