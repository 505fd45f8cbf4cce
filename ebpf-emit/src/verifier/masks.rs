//! Drops the masks that clear no bit, where the verifier can see that too.
//!
//! An index into a table is masked for the verifier's sake, often on the critical path. The verifier
//! tracks which bits of a register may be set (its `tnum`), so this pass tracks less than that, on
//! the code as it is after blinding, and forgets it all at each label.

use super::liveness::written_registers;
use crate::isa::{Code, Insn, Reg, Source};
use sysr_lower::graph::Binary;

/// For each register, the bits that may be set.
struct Bits([u64; Reg::FRAME.0 as usize + 1]);

impl Bits {
    const ANY: Self = Self([u64::MAX; _]);

    fn of(&self, source: Source<Reg>) -> u64 {
        match source {
            Source::Reg(reg) => self.0[usize::from(reg.0)],
            Source::Imm(value) => i64::from(value) as u64,
        }
    }

    /// The bits that may be set in the register that an instruction writes.
    fn result(&self, insn: Insn) -> u64 {
        match insn {
            Insn::Load(size, ..) => size.mask(),
            Insn::Move(width, _, from) => self.of(from) & width.mask(),
            Insn::Alu(op, width, to, from) => {
                let (left, right) = (self.of(Source::Reg(to)), self.of(from));
                match (op, from) {
                    (Binary::And, _)
                    | (Binary::Or | Binary::ShiftLeft | Binary::ShiftRight, Source::Imm(_)) => {
                        op.apply(width, left, right)
                    }
                    (Binary::Xor, Source::Imm(_)) => Binary::Or.apply(width, left, right),
                    // Linux 6.1 knows nothing of these with an operand that is no constant.
                    _ => u64::MAX,
                }
            }
            _ => u64::MAX,
        }
    }

    fn step(&mut self, insn: Insn) {
        let result = self.result(insn);
        match insn {
            Insn::Label(_) => *self = Self::ANY,
            _ => written_registers(insn).for_each(|reg| self.0[usize::from(reg.0)] = result),
        }
    }
}

pub(crate) fn remove_idle_masks(code: &mut Code) {
    let (mut bits, mut is_idle) = (Bits::ANY, Vec::with_capacity(code.insns.len()));
    for (at, &(insn, _)) in code.insns.iter().enumerate() {
        // A mask also parts a register from its copies, as adding a pointer to it does.
        is_idle.push(match (insn, code.insns.get(at + 1)) {
            (
                Insn::Alu(Binary::And, _, index, Source::Imm(_)),
                Some((Insn::AddPointer(to, _), _)),
            ) => index == *to && bits.result(insn) == bits.of(Source::Reg(index)),
            _ => false,
        });
        bits.step(insn);
    }
    let mut is_idle = is_idle.into_iter();
    code.insns.retain(|_| is_idle.next() == Some(false));
}
