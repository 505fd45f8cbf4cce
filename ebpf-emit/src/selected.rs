//! A function after instruction selection, with virtual registers, as `regalloc2` reads it.

use crate::isa::{Insn, Label, Labels, Reg};
use regalloc2::{Block, Inst, InstRange, Operand, PReg, PRegSet, RegClass, VReg};
use smallvec::SmallVec;
use std::fmt;
use std::ops::Range;
use sysr_frontend::Span;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Virtual {
    /// Whichever register this operand of the group gets.
    Operand(u8),
    Fixed(Reg),
}

/// Instructions that are allocated as one, so nothing comes between them. They may jump within the
/// group, and out of it to a stub, which needs no live value.
#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) operands: Range<usize>,
    pub(crate) insns: Range<usize>,
    pub(crate) kind: GroupKind,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum GroupKind {
    Plain,
    Call,
    Branch,
    Leave,
}

pub(crate) struct SelectedBlock {
    pub(crate) label: Label,
    pub(crate) groups: Range<usize>,
    pub(crate) parameters: Vec<VReg>,
    /// For the one successor, if it has parameters.
    pub(crate) arguments: Vec<VReg>,
    pub(crate) predecessors: SmallVec<[Block; 2]>,
    /// The likely one has the higher number.
    pub(crate) successors: SmallVec<[Block; 2]>,
}

#[derive(Default)]
pub(crate) struct Selected {
    pub(crate) blocks: Vec<SelectedBlock>,
    pub(crate) groups: Vec<Group>,
    pub(crate) operands: Vec<Operand>,
    pub(crate) insns: Vec<Insn<Virtual>>,
    /// The ways out on a fault, which follow all the blocks.
    pub(crate) stubs: Vec<(Insn, Span)>,
    pub(crate) labels: Labels,
    pub(crate) register_count: usize,
    /// The slots of the frame that come before the allocator's.
    pub(crate) reserved_slots: u32,
    pub(crate) pointer_arguments: usize,
}

pub(crate) fn physical(reg: Reg) -> PReg {
    PReg::new(reg.0.into(), RegClass::Int)
}

pub(crate) fn register_set(numbers: Range<u8>) -> PRegSet {
    numbers.fold(PRegSet::empty(), |set, number| set.with(physical(Reg(number))))
}

impl regalloc2::Function for Selected {
    fn num_insts(&self) -> usize {
        self.groups.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn entry_block(&self) -> Block {
        Block::new(0)
    }

    fn block_insns(&self, block: Block) -> InstRange {
        let groups = &self.blocks[block.index()].groups;
        InstRange::new(Inst::new(groups.start), Inst::new(groups.end))
    }

    fn block_succs(&self, block: Block) -> &[Block] {
        &self.blocks[block.index()].successors
    }

    fn block_preds(&self, block: Block) -> &[Block] {
        &self.blocks[block.index()].predecessors
    }

    fn block_params(&self, block: Block) -> &[VReg] {
        &self.blocks[block.index()].parameters
    }

    fn is_ret(&self, inst: Inst) -> bool {
        self.groups[inst.index()].kind == GroupKind::Leave
    }

    fn is_branch(&self, inst: Inst) -> bool {
        self.groups[inst.index()].kind == GroupKind::Branch
    }

    fn branch_blockparams(&self, block: Block, _: Inst, _: usize) -> &[VReg] {
        &self.blocks[block.index()].arguments
    }

    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        &self.operands[self.groups[inst.index()].operands.clone()]
    }

    /// A call's result register is a definition instead.
    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        match self.groups[inst.index()].kind {
            GroupKind::Call => register_set(1..Reg::FIRST_PRESERVED),
            _ => PRegSet::empty(),
        }
    }

    fn num_vregs(&self) -> usize {
        self.register_count
    }

    fn spillslot_size(&self, _: RegClass) -> usize {
        1
    }
}

impl fmt::Display for Selected {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for block in &self.blocks {
            writeln!(f, "  {}: {:?}", block.label, block.parameters)?;
            for group in &self.groups[block.groups.clone()] {
                let operands = &self.operands[group.operands.clone()];
                let name = |reg| match reg {
                    Virtual::Operand(at) => operands[usize::from(at)].vreg().to_string(),
                    Virtual::Fixed(reg) => reg.to_string(),
                };
                for insn in &self.insns[group.insns.clone()] {
                    writeln!(f, "{:<44} ; {operands:?}", insn.with_registers(name).to_string())?;
                }
            }
            if !block.arguments.is_empty() {
                writeln!(f, "    with {:?}", block.arguments)?;
            }
        }
        self.stubs.iter().try_for_each(|(insn, _)| writeln!(f, "{insn}"))
    }
}
