//! Spills within long stretches of straight code, before the allocator sees them.
//!
//! The allocator treats a variable that is changed in place as one long life, and once that has no
//! register it goes to the stack and back at every step. A cipher's rounds are nothing but such
//! lives. In straight code a better rule is known: give up the value whose next use is furthest
//! away (Belady's). Each fill here defines a new value, so what is left fits the registers.

use crate::isa::{Insn, Slot};
use crate::selected::{Group, GroupKind, Selected, Virtual};
use regalloc2::{Operand, OperandKind, RegClass, VReg};
use rustc_hash::FxHashMap;
use std::ops::Range;
use sysr_frontend::Span;

/// One of the ten is left free, since the allocator does not find the best assignment.
const REGISTERS: usize = 9;
/// In a shorter stretch, the values that come from outside matter most.
const LEAST_GROUPS: usize = 100;

/// A value with a further use in the stretch.
#[derive(Clone, Copy, Default)]
struct Home {
    /// What it is called since it was last filled.
    name: Option<VReg>,
    slot: Option<Slot>,
}

struct Relief<'a> {
    code: &'a mut Selected,
    homes: FxHashMap<VReg, Home>,
    /// The values in registers, each with the position of its next use.
    held: Vec<(VReg, usize)>,
    first_slot: u32,
    next_slot: u32,
    free_slots: Vec<Slot>,
}

impl Relief<'_> {
    fn add_group(&mut self, operand: Operand, insn: Insn<Virtual>, span: Span) {
        let Selected { groups, operands, insns, .. } = self.code;
        operands.push(operand);
        insns.push(insn);
        let last = |length: usize| length - 1..length;
        groups.push(Group {
            operands: last(operands.len()),
            insns: last(insns.len()),
            kind: GroupKind::Plain,
            span,
        });
    }

    /// Spills until so many more values have a register. Those that are used at `now` stay.
    fn make_room(&mut self, wanted: usize, now: usize, span: Span) {
        while self.held.len() + wanted > REGISTERS
            && let Some(at) = (0..self.held.len())
                .max_by_key(|&at| self.held[at].1)
                .filter(|&at| self.held[at].1 > now)
        {
            let (value, _) = self.held.swap_remove(at);
            let mut home = self.homes.get(&value).copied().unwrap_or_default();
            if home.slot.is_none() {
                let slot = self.free_slots.pop().unwrap_or(Slot(self.next_slot));
                self.next_slot = self.next_slot.max(slot.0 + 1);
                self.add_group(
                    Operand::reg_use(value),
                    Insn::Spill(slot, Virtual::Operand(0)),
                    span,
                );
                home.slot = Some(slot);
            }
            self.homes.insert(value, home);
        }
    }

    /// Brings a value into a register, and gives its name there.
    fn fetch(&mut self, value: VReg, now: usize, span: Span) -> VReg {
        if self.held.iter().all(|held| held.0 != value) {
            self.make_room(1, now, span);
            self.held.push((value, now));
            if let Some(Home { name, slot: Some(slot) }) = self.homes.get_mut(&value) {
                let (filled, slot) =
                    (*name.insert(VReg::new(self.code.register_count, RegClass::Int)), *slot);
                self.code.register_count += 1;
                self.add_group(
                    Operand::reg_def(filled),
                    Insn::Fill(Virtual::Operand(0), slot),
                    span,
                );
            }
        }
        self.homes.get(&value).and_then(|home| home.name).unwrap_or(value)
    }

    /// Notes the next use of a value that is in a register, or that it has none.
    fn pass(&mut self, value: VReg, next_use: Option<usize>) {
        self.held.retain(|held| held.0 != value);
        match next_use {
            Some(next) => self.held.push((value, next)),
            None => self.free_slots.extend(self.homes.remove(&value).and_then(|home| home.slot)),
        }
    }

    /// For each operand of a stretch from the last to the first: its value, whether it is a use, and
    /// the position of the group that uses the value next.
    fn futures(&self, stretch: &[Group]) -> Vec<(VReg, bool, Option<usize>)> {
        let (mut next_uses, mut futures) = (FxHashMap::default(), Vec::new());
        for (position, group) in stretch.iter().enumerate().rev() {
            let operands = &self.code.operands[group.operands.clone()];
            let future = |it: &Operand| {
                (it.vreg(), it.kind() == OperandKind::Use, next_uses.get(&it.vreg()).copied())
            };
            futures.extend(operands.iter().rev().map(future));
            next_uses.extend(operands.iter().map(|operand| (operand.vreg(), position)));
        }
        futures
    }

    fn relieve(&mut self, stretch: &[Group]) {
        let mut futures = self.futures(stretch);
        (self.next_slot, self.free_slots) = (self.first_slot, Vec::new());
        for (now, group) in stretch.iter().enumerate() {
            let mut own = futures.split_off(futures.len() - group.operands.len());
            own.reverse();
            for (at, &(value, ..)) in group.operands.clone().zip(&own).filter(|(_, it)| it.1) {
                let (name, old) = (self.fetch(value, now, group.span), self.code.operands[at]);
                self.code.operands[at] =
                    Operand::new(name, old.constraint(), old.kind(), old.pos());
            }
            let results = own.iter().filter(|it| !it.1).count();
            let last_uses = own.iter().filter(|it| it.1 && it.2.is_none()).count();
            self.make_room(results.saturating_sub(last_uses), now, group.span);
            own.into_iter().for_each(|(value, _, next_use)| self.pass(value, next_use));
            self.code.groups.push(group.clone());
        }
        self.code.reserved_slots = self.code.reserved_slots.max(self.next_slot);
    }
}

pub(crate) fn relieve_pressure(code: &mut Selected) {
    let (groups, first_slot) = (std::mem::take(&mut code.groups), code.reserved_slots);
    let mut relief = Relief {
        code,
        homes: FxHashMap::default(),
        held: Vec::new(),
        first_slot,
        next_slot: first_slot,
        free_slots: Vec::new(),
    };
    for block in 0..relief.code.blocks.len() {
        let (old, start): (Range<usize>, _) =
            (relief.code.blocks[block].groups.clone(), relief.code.groups.len());
        for stretch in groups[old].chunk_by(|a, b| a.kind == b.kind) {
            match stretch[0].kind == GroupKind::Plain && stretch.len() >= LEAST_GROUPS {
                true => relief.relieve(stretch),
                false => relief.code.groups.extend_from_slice(stretch),
            }
        }
        relief.code.blocks[block].groups = start..relief.code.groups.len();
    }
}
