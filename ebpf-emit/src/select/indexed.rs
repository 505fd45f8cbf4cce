//! Pointers to places that are known only at run time: in the buffers, in a table or in a global.
//!
//! The graph has proved each position in range, but the verifier has to be shown. That is done once
//! for all the accesses of a block that start from one position.

use super::frame::Stub;
use super::{A, C, Selector};
use crate::convention::accesses;
use crate::isa::{Insn, Source, Test};
use crate::object::Target;
use crate::selected::{GroupKind, Virtual};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use rustc_hash::FxHashMap;
use sysr_lower::graph::{
    Address, Area, Binary, Block, Distance, Region, Relation, TableId, Term, Width,
};

/// Those of the block that is being selected.
#[derive(Default)]
pub(super) struct Pointers {
    /// How far past each position the block's accesses go.
    reaches: FxHashMap<Area, u32>,
    made: FxHashMap<Area, VReg>,
}

impl Pointers {
    pub(super) fn for_block(block: &Block) -> Self {
        let mut pointers = Self::default();
        for (Address { area, offset }, bytes) in
            block.instructions.iter().flat_map(|it| accesses(&it.op))
        {
            if let Area::Buffers(_) | Area::Within(..) = area {
                let reach = pointers.reaches.entry(area).or_default();
                *reach = (offset + bytes).max(*reach);
            }
        }
        pointers
    }
}

impl Selector<'_> {
    pub(super) fn in_buffers(
        &mut self,
        position: Term,
        offset: u32,
        bytes: u32,
    ) -> (Option<VReg>, i16) {
        let (convention, area) = (self.context.convention, Area::Buffers(position));
        let (start, size) =
            (convention.buffers_start(), convention.transfer_end() - convention.buffers_start());
        // Anything lies past the end only on a path that no run takes.
        let last = size.saturating_sub(bytes);
        if let Some(known) = position.as_constant() {
            return self
                .in_memory(start + known.saturating_add(offset.into()).min(last.into()) as u32);
        }
        let pointer = self.indexed_pointer(area, position, |this| {
            (this.checked(area, size), this.incoming.pages[&0])
        });
        (Some(pointer), (start + offset.min(last)) as i16)
    }

    pub(super) fn in_region(
        &mut self,
        region: Region,
        position: Term,
        offset: u32,
    ) -> (Option<VReg>, i16) {
        let area = Area::Within(region, position);
        let target = match region {
            Region::Table(table, _) => self.table(table),
            Region::Global(global, _) => Target::Global(global.index()),
        };
        if let Some(near) = near_offset(position, offset) {
            return (Some(self.define(&[], Insn::AddressOf(A, target))), near);
        }
        let pointer = self.indexed_pointer(area, position, |this| {
            let bound = match region {
                Region::Table(_, mask) => masked(mask),
                Region::Global(_, size) => this.checked(area, size),
            };
            (bound, this.define(&[], Insn::AddressOf(A, target)))
        });
        (Some(pointer), offset as i16)
    }

    pub(super) fn in_cell(
        &mut self,
        table: TableId,
        [row, column]: [Distance; 2],
        offset: u32,
    ) -> (Option<VReg>, i16) {
        let pointer =
            self.indexed_pointer(Area::Cell(table, [row, column]), column.value.into(), |this| {
                let (start, _) =
                    this.in_region(Region::Table(table, row.mask), row.value.into(), 0);
                (masked(column.mask), start.expect("no table is on the stack"))
            });
        (Some(pointer), offset as i16)
    }

    fn table(&self, table: TableId) -> Target {
        Target::Table(self.context.first.table + table.index())
    }

    /// Leaves if the position in `A` would take the block's accesses past this size.
    fn checked(&mut self, area: Area, size: u32) -> Insn<Virtual> {
        let last = Source::Imm(size.saturating_sub(self.indexed.reaches[&area]) as i32);
        Insn::JumpIf(Test::numbers(A, Relation::GREATER, last), self.stub(Stub::BadCall, self.span))
    }

    /// `start` gives the instruction that bounds the position, and the pointer to add it to.
    fn indexed_pointer(
        &mut self,
        area: Area,
        position: Term,
        start: impl FnOnce(&mut Self) -> (Insn<Virtual>, VReg),
    ) -> VReg {
        if let Some(&pointer) = self.indexed.made.get(&area) {
            return pointer;
        }
        let ((bound, base), position, pointer) =
            (start(self), self.register(position), self.fresh());
        let operands = [
            Operand::reg_reuse_def(pointer, 1),
            Operand::reg_use(position),
            Operand::reg_use(base),
        ];
        self.group(GroupKind::Plain, &operands, &[bound, Insn::AddPointer(A, C)]);
        self.indexed.made.insert(area, pointer);
        pointer
    }
}

fn masked(mask: u32) -> Insn<Virtual> {
    Insn::Alu(Binary::And, Width::Wide, A, Source::Imm(mask as i32))
}

/// The offset of a constant position, if an instruction can hold it.
pub(super) fn near_offset(position: Term, offset: u32) -> Option<i16> {
    position.as_constant()?.checked_add(offset.into())?.try_into().ok()
}
