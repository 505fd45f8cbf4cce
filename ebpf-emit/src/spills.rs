//! Drops the spills and fills that move a value to where it already is.
//!
//! The allocator splits a long life into pieces, and stores the value again after each piece that it
//! spent in a register. It sees that the slot is unchanged only within one block.

use crate::isa::{Code, Insn, Label, Reg, Slot, Source};
use crate::verifier::written_registers;
use cranelift_entity::SecondaryMap;
use sysr_lower::graph::Width;

/// For each register, a slot that holds the same on every path.
type Mirrors = [Option<Slot>; Reg::FRAME.0 as usize + 1];

fn common(ours: Option<Mirrors>, theirs: Option<Mirrors>) -> Option<Mirrors> {
    let Some((ours, theirs)) = ours.zip(theirs) else { return ours.or(theirs) };
    Some(std::array::from_fn(|reg| ours[reg].filter(|_| ours[reg] == theirs[reg])))
}

pub(crate) fn remove_idle_spills(code: &mut Code) {
    let mut at_labels = SecondaryMap::<Label, Option<Mirrors>>::new();
    let mut here = Some(Mirrors::default());
    code.insns.retain(|&(insn, _)| {
        if let Insn::Label(label) = insn {
            here = common(here, at_labels[label]);
        }
        let Some(mirrors) = &mut here else { return true };
        let at = |reg: Reg| usize::from(reg.0);
        match insn {
            Insn::Spill(slot, reg) | Insn::Fill(reg, slot) if mirrors[at(reg)] == Some(slot) => {
                return false;
            }
            Insn::Spill(slot, reg) => {
                mirrors.iter_mut().for_each(|mirror| _ = mirror.take_if(|it| *it == slot));
                mirrors[at(reg)] = Some(slot);
            }
            Insn::Fill(reg, slot) => mirrors[at(reg)] = Some(slot),
            Insn::Move(Width::Wide, to, Source::Reg(from)) => mirrors[at(to)] = mirrors[at(from)],
            _ => written_registers(insn).for_each(|reg| mirrors[at(reg)] = None),
        }
        if let Some(label) = insn.target() {
            at_labels[label] = common(here, at_labels[label]);
        }
        here = here.filter(|_| insn.falls_through());
        true
    });
}
