//! Instructions as bytes (RFC 9669).

use crate::isa::{Address, Callee, Code, Insn, Label, Reg, Source};
use crate::object::{Reference, Target};
use cranelift_entity::SecondaryMap;
use sysr_frontend::Span;
use sysr_kernel::opcode::{
    ATOMIC, CALL, EXIT, FROM_REGISTER, JUMP, LOAD, LOAD_WIDE, SLOT, STORE, STORE_IMMEDIATE,
    TO_BIG_ENDIAN, alu, atomic, class, condition, size,
};
use sysr_lower::graph::{Binary, Relation, Size, Width};

#[derive(Clone, Copy, Default)]
struct Word {
    opcode: u8,
    dst: u8,
    src: u8,
    offset: i16,
    imm: i32,
}

impl Word {
    fn with_source(opcode: u8, dst: Reg, source: Source<Reg>) -> Self {
        let word = Self { opcode, dst: dst.0, ..Self::default() };
        match source {
            Source::Reg(src) => Self { opcode: opcode | FROM_REGISTER, src: src.0, ..word },
            Source::Imm(imm) => Self { imm, ..word },
        }
    }

    fn alu(operation: u8, width: Width, dst: Reg, source: Source<Reg>) -> Self {
        let class = if width == Width::Wide { class::ALU64 } else { class::ALU32 };
        Self::with_source(operation | class, dst, source)
    }

    fn load(size: Size, dst: Reg, Address { base, offset }: Address<Reg>) -> Self {
        Self { opcode: LOAD | size_bits(size), dst: dst.0, src: base.0, offset, imm: 0 }
    }

    fn store(size: Size, Address { base, offset }: Address<Reg>, source: Source<Reg>) -> Self {
        let (opcode, src, imm) = match source {
            Source::Reg(src) => (STORE, src.0, 0),
            Source::Imm(imm) => (STORE_IMMEDIATE, 0, imm),
        };
        Self { opcode: opcode | size_bits(size), dst: base.0, src, offset, imm }
    }

    fn write(self, bytes: &mut Vec<u8>) {
        bytes.extend([self.opcode, self.src << 4 | self.dst]);
        bytes.extend(self.offset.to_le_bytes());
        bytes.extend(self.imm.to_le_bytes());
    }
}

fn size_bits(size: Size) -> u8 {
    match size {
        Size::Word => size::WORD,
        Size::Half => size::HALF,
        Size::Byte => size::BYTE,
        Size::Double => size::DOUBLE,
    }
}

fn operation_bits(op: Binary) -> u8 {
    match op {
        Binary::Add => alu::ADD,
        Binary::Subtract => alu::SUBTRACT,
        Binary::Multiply => alu::MULTIPLY,
        Binary::Divide => alu::DIVIDE,
        Binary::Or => alu::OR,
        Binary::And => alu::AND,
        Binary::ShiftLeft => alu::SHIFT_LEFT,
        Binary::ShiftRight => alu::SHIFT_RIGHT,
        Binary::Remainder => alu::REMAINDER,
        Binary::Xor => alu::XOR,
        Binary::ShiftRightSigned => alu::SHIFT_RIGHT_SIGNED,
    }
}

fn relation_bits(relation: Relation) -> u8 {
    let (unsigned, signed) = match (relation.less, relation.equal, relation.greater) {
        (true, false, false) => (condition::BELOW, condition::LESS),
        (true, true, false) => (condition::BELOW_OR_EQUAL, condition::LESS_OR_EQUAL),
        (false, false, true) => (condition::ABOVE, condition::GREATER),
        (false, true, true) => (condition::ABOVE_OR_EQUAL, condition::GREATER_OR_EQUAL),
        (_, true, _) => (condition::EQUAL, condition::EQUAL),
        (_, false, _) => (condition::NOT_EQUAL, condition::NOT_EQUAL),
    };
    if relation.signed { signed } else { unsigned }
}

/// The first word of an instruction, apart from a jump's offset.
fn first_word(insn: Insn) -> Option<Word> {
    let plain = |opcode, dst: Reg, imm| Word { opcode, dst: dst.0, imm, ..Word::default() };
    let wide = |op, to, from| Word::alu(operation_bits(op), Width::Wide, to, Source::Reg(from));
    let in_frame = |offset| Address { base: Reg::FRAME, offset };
    let atomic = |size, at, from, operation: u8| Word {
        opcode: ATOMIC | size_bits(size),
        imm: operation.into(),
        ..Word::store(size, at, Source::Reg(from))
    };
    Some(match insn {
        Insn::Label(_) => return None,
        Insn::Move(width, to, from) => Word::alu(alu::MOVE, width, to, from),
        Insn::Alu(op, width, to, from) => Word::alu(operation_bits(op), width, to, from),
        Insn::SwapBytes(size, reg) => plain(TO_BIG_ENDIAN, reg, 8 * size.bytes() as i32),
        Insn::Constant(to, value) => plain(LOAD_WIDE, to, value as i32),
        Insn::AddressOf(to, _) => plain(LOAD_WIDE, to, 0),
        Insn::Relocated(to, _) => Word::alu(alu::MOVE, Width::Wide, to, Source::Imm(0)),
        Insn::AddPointer(to, from) => wide(Binary::Add, to, from),
        Insn::SubtractPointer(to, from) => wide(Binary::Subtract, to, from),
        Insn::Load(size, to, from)
        | Insn::LoadPointer(size, to, from)
        | Insn::LoadFrozen(size, to, from) => Word::load(size, to, from),
        Insn::Store(size, to, from) => Word::store(size, to, from),
        Insn::Spill(slot, from) => {
            Word::store(Size::Double, in_frame(slot.offset()), Source::Reg(from))
        }
        Insn::Fill(to, slot) => Word::load(Size::Double, to, in_frame(slot.offset())),
        Insn::AtomicAdd(size, at, from) => atomic(size, at, from, alu::ADD),
        Insn::AtomicExchange(at, with) => atomic(Size::Double, at, with, atomic::EXCHANGE),
        Insn::Jump(_) => plain(JUMP, Reg(0), 0),
        Insn::JumpIf(test, _) => {
            let class = if test.width == Width::Wide { class::JUMP } else { class::JUMP32 };
            Word::with_source(class | relation_bits(test.relation), test.left, test.right)
        }
        Insn::Call(Callee::Function(_), _) => plain(CALL, Reg(0), 0),
        Insn::Call(Callee::Helper(helper), _) => plain(CALL, Reg(0), helper.facts().number),
        Insn::Exit => plain(EXIT, Reg(0), 0),
    })
}

#[derive(Default)]
pub(crate) struct Encoded {
    pub(crate) bytes: Vec<u8>,
    pub(crate) references: Vec<Reference>,
    pub(crate) lines: Vec<(u32, Span)>,
}

/// Fails on a jump that goes back or too far, which is a bug in an earlier pass.
pub(crate) fn encode(code: &Code) -> Result<Encoded, String> {
    let mut places = SecondaryMap::<Label, u32>::new();
    let mut slot = 0;
    for (insn, _) in &code.insns {
        if let Insn::Label(label) = insn {
            places[*label] = slot;
        }
        slot += insn.words();
    }
    let mut out = Encoded::default();
    for &(insn, span) in &code.insns {
        let Some(mut word) = first_word(insn) else { continue };
        let slot = (out.bytes.len() / SLOT) as u32;
        if let Some(label) = insn.target() {
            let distance =
                places[label].checked_sub(slot + 1).and_then(|distance| distance.try_into().ok());
            word.offset =
                distance.ok_or_else(|| format!("the jump at {slot} cannot reach {label}"))?;
        }
        word.write(&mut out.bytes);
        match insn {
            Insn::Constant(_, value) => {
                Word { imm: (value >> 32) as i32, ..Word::default() }.write(&mut out.bytes)
            }
            Insn::AddressOf(_, target) => {
                out.references.push(Reference { slot, target });
                Word::default().write(&mut out.bytes);
            }
            Insn::Relocated(_, target) => out.references.push(Reference { slot, target }),
            Insn::Call(Callee::Function(index), _) => {
                out.references.push(Reference { slot, target: Target::Function(index) })
            }
            _ => {}
        }
        if out.lines.last().is_none_or(|line| line.1 != span) {
            out.lines.push((slot, span));
        }
    }
    Ok(out)
}
