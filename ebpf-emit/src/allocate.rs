//! Allocates registers, and lays the blocks out with the likely path straight.
//!
//! # Phases
//!
//! 1. `regalloc2` gives each operand a register, and says where to move, spill and fill. Its own
//!    checker confirms the result when the passes are checked.
//! 2. The blocks are ordered so that every jump goes forward.
//! 3. The instructions are written in that order with their registers, and with the allocator's
//!    moves between them. The stubs, which are the ways out on a fault, come last.

use crate::isa::{Code, Insn, Reg, Slot};
use crate::selected::{Selected, SelectedBlock, Virtual, register_set};
use regalloc2::checker::Checker;
use regalloc2::{Allocation, Block, Edit, InstOrEdit, MachineEnv, PRegSet, RegallocOptions};
use std::collections::BinaryHeap;

/// An order in which every jump goes forward. A block is followed by its likely successor where
/// that may come next, and else by whatever has most left to do, so that the ways out come last.
fn layout(blocks: &[SelectedBlock]) -> Vec<Block> {
    let mut heights = vec![0; blocks.len()];
    for (number, block) in blocks.iter().enumerate().rev() {
        heights[number] = block.groups.len()
            + block.successors.iter().map(|next| heights[next.index()]).max().unwrap_or(0);
    }
    let mut unplaced: Vec<_> = blocks.iter().map(|block| block.predecessors.len()).collect();
    let (mut order, mut ready, mut next) = (Vec::new(), BinaryHeap::new(), Some(Block::new(0)));
    while let Some(block) = next.take().or_else(|| ready.pop().map(|(_, block)| block)) {
        order.push(block);
        let successors = &blocks[block.index()].successors;
        for &successor in successors {
            unplaced[successor.index()] -= 1;
            match unplaced[successor.index()] {
                0 if successors.iter().max() == Some(&successor) => next = Some(successor),
                0 => ready.push((heights[successor.index()], successor)),
                _ => {}
            }
        }
    }
    order
}

fn machine() -> MachineEnv {
    let only_integers = |set| [set, PRegSet::empty(), PRegSet::empty()];
    MachineEnv {
        preferred_regs_by_class: only_integers(register_set(0..Reg::FIRST_PRESERVED)),
        // The JIT saves these on entry, if they are used.
        non_preferred_regs_by_class: only_integers(register_set(
            Reg::FIRST_PRESERVED..Reg::FRAME.0,
        )),
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    }
}

fn register(allocation: Allocation) -> Option<Reg> {
    allocation.as_reg().map(|reg| Reg(reg.hw_enc() as u8))
}

/// With `check`, the allocator's input and its result are both verified.
pub(crate) fn allocate(selected: Selected, check: bool) -> Result<Code, String> {
    let machine = machine();
    let options = RegallocOptions { validate_ssa: check, ..RegallocOptions::default() };
    let output = regalloc2::run(&selected, &machine, &options)
        .map_err(|error| format!("register allocation: {error}"))?;
    if check {
        let mut checker = Checker::new(&selected, &machine);
        checker.prepare(&output);
        checker.run().map_err(|errors| format!("register allocation: {errors:?}"))?;
    }
    let slot = |allocation: Allocation| Slot(selected.reserved_slots + allocation.index() as u32);

    let mut insns = Vec::with_capacity(selected.insns.len() + 2 * selected.blocks.len());
    for number in layout(&selected.blocks) {
        let block = &selected.blocks[number.index()];
        let mut span = selected.groups[block.groups.start].span;
        insns.push((Insn::Label(block.label), span));
        for item in output.block_insts_and_edits(&selected, number) {
            match item {
                InstOrEdit::Edit(&Edit::Move { from, to }) => {
                    let insn = match (register(to), register(from)) {
                        (Some(to), Some(from)) => Insn::copy(to, from),
                        (Some(to), None) => Insn::Fill(to, slot(from)),
                        (None, Some(from)) => Insn::Spill(slot(to), from),
                        (None, None) => return Err("a move from stack to stack".to_owned()),
                    };
                    insns.push((insn, span));
                }
                InstOrEdit::Inst(inst) => {
                    let (group, allocations) =
                        (&selected.groups[inst.index()], output.inst_allocs(inst));
                    let place = |reg| match reg {
                        Virtual::Operand(at) => register(allocations[usize::from(at)])
                            .expect("operands ask for registers"),
                        Virtual::Fixed(reg) => reg,
                    };
                    span = group.span;
                    let placed = selected.insns[group.insns.clone()]
                        .iter()
                        .map(|insn| insn.with_registers(place));
                    insns.extend(placed.map(|insn| (insn, span)));
                }
            }
        }
    }
    insns.extend(selected.stubs);
    let frame_slots = selected.reserved_slots + output.num_spillslots as u32;
    Ok(Code {
        insns,
        labels: selected.labels,
        frame_slots,
        pointer_arguments: selected.pointer_arguments,
    })
}
