//! Finds the instructions by which a probe reads its arguments, to point them at other registers.
//!
//! An entry point reads all that it needs of its context itself, and every jump goes forward, so
//! one pass can follow the context from `r1` through the registers and the stack.

use std::collections::{BTreeSet, HashMap};

use super::{Function, Object, elf};
use crate::instruction::{Alu, FRAME_POINTER, Operand, Operation, Register, SLOT};
use crate::{ObjectError, Program};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Register(u8),
    /// By its offset from the frame pointer.
    Stack(i16),
}

impl From<Register> for Holder {
    fn from(register: Register) -> Self {
        Self::Register(register.0)
    }
}

/// A load from the context.
pub(super) struct Read {
    pub(super) slot: usize,
    pub(super) offset: i16,
}

impl Object {
    /// Whether a probe reads any register of the function that it traces.
    pub(crate) fn reads_registers(&self, program: &Program) -> bool {
        !self.context_reads(program).is_empty()
    }

    /// A copy in which a probe reads each argument at another offset of `struct pt_regs`.
    pub(crate) fn with_arguments_at(
        &self,
        program: &Program,
        offsets: [i16; 6],
    ) -> Result<Self, ObjectError> {
        const OFFSET_AT: usize = 2;
        let machine = self.architecture().unwrap_or_default();
        let mut file = elf::unsealed(self.bytes()).to_vec();
        for Read { slot, offset } in self.context_reads(program) {
            let moved = (0..).zip(offsets).find(|&(it, _)| machine.argument_offset(it) == offset);
            if let Some((_, offset)) = moved {
                let at = self.0.code_at[&program.symbol] + slot * SLOT + OFFSET_AT;
                file[at..at + 2].copy_from_slice(&offset.to_le_bytes());
            }
        }
        Self::parse(&file)
    }

    pub(super) fn context_reads(&self, program: &Program) -> Vec<Read> {
        let entry = self.functions().iter().find(|function| function.symbol == program.symbol);
        entry.map(context_reads).unwrap_or_default()
    }
}

/// The verifier lets an instruction read the context only if it does so on every path.
fn context_reads(function: &Function) -> Vec<Read> {
    let mut reads = Vec::new();
    let mut by_jump: HashMap<usize, Vec<BTreeSet<Holder>>> = HashMap::new();
    let mut from_above = Some(BTreeSet::from([Holder::Register(1)]));
    for &(slot, instruction) in &function.instructions {
        let paths = from_above.take().into_iter().chain(by_jump.remove(&slot).unwrap_or_default());
        let Some(mut holders) = paths.reduce(|one, other| &one & &other) else { continue };
        match instruction.0 {
            Operation::Load { from, .. } if holders.contains(&from.base.into()) => {
                reads.push(Read { slot, offset: from.offset });
            }
            Operation::Jump(skip) | Operation::Branch { skip, .. } => {
                by_jump.entry(slot + 1 + usize::from(skip)).or_default().push(holders.clone());
            }
            _ => {}
        }
        follow(instruction.0, &mut holders);
        from_above =
            (!matches!(instruction.0, Operation::Jump(_) | Operation::Exit)).then_some(holders);
    }
    reads
}

fn follow(operation: Operation, holders: &mut BTreeSet<Holder>) {
    let held = |operand| match operand {
        Operand::Register(register) => Some(Holder::from(register)),
        Operand::Constant(_) => None,
    };
    let (written, source) = match operation {
        Operation::Alu64 { op: Alu::Move, to, from } => (to.into(), held(from)),
        Operation::Load { to, from } if from.base == FRAME_POINTER => {
            (to.into(), Some(Holder::Stack(from.offset)))
        }
        Operation::Store { to, from } if to.base == FRAME_POINTER => {
            (Holder::Stack(to.offset), held(from))
        }
        Operation::Alu64 { to, .. }
        | Operation::Alu32 { to, .. }
        | Operation::ByteOrder { to, .. }
        | Operation::LoadWide { to, .. }
        | Operation::Load { to, .. } => (to.into(), None),
        Operation::Helper(_) | Operation::Call(_) => {
            return holders.retain(|holder| !matches!(holder, Holder::Register(0..=5)));
        }
        // What an atomic operation fetches is a number, which nothing is loaded through.
        Operation::Store { .. }
        | Operation::Atomic { .. }
        | Operation::Jump(_)
        | Operation::Branch { .. }
        | Operation::Exit => return,
    };
    if source.is_some_and(|source| holders.contains(&source)) {
        holders.insert(written);
    } else {
        holders.remove(&written);
    }
}
