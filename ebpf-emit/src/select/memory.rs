//! Memory other than the packet: globals, the transfer area and scratch space.

use super::frame::Stub;
use super::numbers::immediate;
use super::{A, B, Selector, fixed};
use crate::convention::{Memory, uses_maps};
use crate::isa::{Address, Callee, Insn, Label, Reg, Slot, Source, Test};
use crate::object::{Cause, SCRATCH_ENTRIES, SCRATCH_PAGE_BYTES, Target};
use crate::selected::{GroupKind, Virtual, physical};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use sysr_frontend::core::{GlobalKind, MapId};
use sysr_lower::graph::{Area, Helper, Place, Region, Relation, Size, Term, Width};

/// Holds a key while it is looked up, or what a helper hands back. A transfer area on the stack is
/// next.
pub(super) const KEY_SLOT: Slot = Slot(0);
/// In an entry point, holds the pointer to its scratch entry, for the stubs to release it by.
const CLAIMED_SLOT: Slot = Slot(1);
/// Zero in a free entry, and otherwise one more than the entry's key.
const CLAIM_WORD: u32 = 0;
/// Free in a stub, and after a call.
pub(super) const TEMPORARY: Reg = Reg(1);

pub(super) fn at<R>(base: R, word: u32) -> Address<R> {
    Address { base, offset: (8 * word) as i16 }
}

pub(super) fn in_frame(slot: Slot) -> Address<Reg> {
    Address { base: Reg::FRAME, offset: slot.offset() }
}

/// Leaves a pointer to a value of one of the compiler's own arrays in the result register.
pub(super) fn look_up(array: Target, key: Source<Reg>, missing: Label) -> [Insn; 6] {
    let (map, key_pointer) = (Reg::argument(0), Reg::argument(1));
    [
        Insn::Store(Size::Word, in_frame(KEY_SLOT), key),
        Insn::AddressOf(map, array),
        Insn::copy(key_pointer, Reg::FRAME),
        Insn::add(key_pointer, Source::Imm(KEY_SLOT.offset().into())),
        Insn::Call(Callee::Helper(Helper::MapLookup), 2),
        Insn::JumpIf(Test::pointers(Reg::RESULT, Relation::EQUAL, Source::Imm(0)), missing),
    ]
}

impl Selector<'_> {
    pub(super) fn set_up_memory(&mut self) {
        let convention = self.context.convention;
        match convention.memory {
            Memory::Stack if self.is_entry() => self.reserve_transfer(),
            Memory::BlindedStack if self.is_entry() => self.blind_frame(),
            Memory::PerCpu if self.is_entry() => self.claim_scratch(),
            // Linux 6.1 takes a key or a value from a map's memory, but not from a function's
            // argument.
            Memory::PerCpu if uses_maps(self.function) => self.find_page(0),
            _ => {}
        }
        if let Some(last) = self.function.scratch_words.checked_sub(1) {
            let [first, last] = [0, last]
                .map(|word| (convention.scratch_start(self.id) + 8 * word) / SCRATCH_PAGE_BYTES);
            (first.max(1)..=last).for_each(|page| self.find_page(page));
        }
    }

    /// Older kernels pass only initialised stack to a function. The opaque zero leaves it as
    /// unknown as a call does, so paths with and without a call look alike.
    fn reserve_transfer(&mut self) {
        self.out.reserved_slots = 1 + self.context.convention.transfer_words;
        if !self.context.convention.has_calls() {
            return;
        }
        let address = self.define(&[], Insn::AddressOf(A, Target::OpaqueZero));
        let zero = self.define(&[address], Insn::Load(Size::Double, A, at(B, 0)));
        let clear = |slot| {
            Insn::Store(
                Size::Double,
                Address { base: Virtual::Fixed(Reg::FRAME), offset: Slot(slot).offset() },
                Source::Reg(A),
            )
        };
        let insns: Vec<_> = (1..self.out.reserved_slots).map(clear).collect();
        self.group(GroupKind::Plain, &[Operand::reg_use(zero)], &insns);
    }

    /// Takes the first entry of this CPU that no interrupted or preempted run holds. A try that
    /// fails writes what the holder wrote, so it changes nothing.
    fn claim_scratch(&mut self) {
        self.out.reserved_slots = CLAIMED_SLOT.0 + 1;
        let site = self.sites.index(Cause::ScratchBusy, self.span);
        let (busy, claimed) =
            (self.stub(Stub::ScratchBusy(site), self.span), self.out.labels.fresh());
        let tries = (0..SCRATCH_ENTRIES).flat_map(|entry| {
            look_up(Target::ScratchMap, Source::Imm(entry as i32), busy).into_iter().chain([
                Insn::set(TEMPORARY, (entry + 1).into()),
                Insn::AtomicExchange(at(Reg::RESULT, CLAIM_WORD), TEMPORARY),
                Insn::JumpIf(Test::numbers(TEMPORARY, Relation::EQUAL, Source::Imm(0)), claimed),
            ])
        });
        let keep = Insn::Store(Size::Double, in_frame(CLAIMED_SLOT), Source::Reg(Reg::RESULT));
        let insns: Vec<_> =
            tries.chain([Insn::Jump(busy), Insn::Label(claimed), keep]).map(fixed).collect();
        let page = self.fresh();
        self.group(GroupKind::Call, &[Operand::reg_fixed_def(page, physical(Reg::RESULT))], &insns);
        self.incoming.pages.insert(0, page);
    }

    pub(super) fn temporary_slot(&mut self) -> Slot {
        self.out.reserved_slots = self.out.reserved_slots.max(KEY_SLOT.0 + 1);
        KEY_SLOT
    }

    /// Looks up a page of the claimed entry.
    fn find_page(&mut self, page: u32) {
        self.temporary_slot();
        let claim =
            self.define(&[self.incoming.pages[&0]], Insn::Load(Size::Double, A, at(B, CLAIM_WORD)));
        let key = self.modify(
            claim,
            None,
            Insn::add(A, Source::Imm((page * SCRATCH_ENTRIES) as i32 - 1)),
        );
        let insns = look_up(
            Target::ScratchMap,
            Source::Reg(TEMPORARY),
            self.stub(Stub::BadCall, self.span),
        )
        .map(fixed);
        let found = self.fresh();
        let operands = [
            Operand::reg_fixed_use(key, physical(TEMPORARY)),
            Operand::reg_fixed_def(found, physical(Reg::RESULT)),
        ];
        self.group(GroupKind::Call, &operands, &insns);
        self.incoming.pages.insert(page, found);
    }

    /// Gives the scratch entry back, if this function holds one, and returns.
    pub(super) fn epilogue(&self) -> Vec<Insn> {
        let release = [
            Insn::LoadPointer(Size::Double, TEMPORARY, in_frame(CLAIMED_SLOT)),
            Insn::Store(Size::Double, at(TEMPORARY, CLAIM_WORD), Source::Imm(0)),
        ];
        let holds = self.is_entry() && self.context.convention.memory == Memory::PerCpu;
        release.into_iter().filter(|_| holds).chain([Insn::Exit]).collect()
    }

    /// A position in the shared memory: a base, which is the frame if it is `None`, and an offset.
    pub(super) fn in_memory(&self, position: u32) -> (Option<VReg>, i16) {
        match self.incoming.pages.get(&(position / SCRATCH_PAGE_BYTES)) {
            Some(&page) => (Some(page), (position % SCRATCH_PAGE_BYTES) as i16),
            None => (None, Slot(self.context.convention.transfer_words).offset() + position as i16),
        }
    }

    pub(super) fn locate(&mut self, Place { address, size }: Place) -> (Option<VReg>, i16) {
        let (convention, offset) = (self.context.convention, address.offset);
        let target = match address.area {
            Area::Global(global) => Target::Global(global.index()),
            Area::PidNamespace => Target::PidNamespace,
            Area::TraceField(field) => Target::TraceField(self.context.first.trace_field + field),
            Area::Found => {
                return (
                    Some(self.view.found.expect("all paths have found one entry")),
                    offset as i16,
                );
            }
            Area::Event => {
                return (
                    Some(self.view.event.expect("all paths have reserved one event")),
                    offset as i16,
                );
            }
            Area::Transfer => return self.in_memory(convention.transfer_start() + offset),
            Area::Scratch => return self.in_memory(convention.scratch_start(self.id) + offset),
            Area::Buffers(position) => return self.in_buffers(position, offset, size.bytes()),
            Area::Within(region, position) => return self.in_region(region, position, offset),
            Area::Cell(table, distances) => return self.in_cell(table, distances, offset),
            Area::Buffer(..) => unreachable!("the buffers have been placed"),
        };
        (Some(self.define(&[], Insn::AddressOf(A, target))), offset as i16)
    }

    pub(super) fn load(&mut self, place: Place) -> VReg {
        let (base, offset) = self.locate(place);
        if let Some(memory) = self.if_misaligned(base, offset, place.size) {
            return self.load_in_pieces(memory, offset, place.size);
        }
        let from = Address { base: base.map_or(Virtual::Fixed(Reg::FRAME), |_| B), offset };
        let frozen = match place.address.area {
            Area::Global(global) => self.context.program.globals[global].kind == GlobalKind::Param,
            Area::Within(region, position) => {
                let is_constant = match region {
                    Region::Table(..) => true,
                    Region::Global(global, _) => {
                        self.context.program.globals[global].kind == GlobalKind::Param
                    }
                };
                is_constant && super::indexed::near_offset(position, place.address.offset).is_some()
            }
            area => area.is_setting(),
        };
        let load = if frozen { Insn::LoadFrozen } else { Insn::Load };
        self.define(base.as_slice(), load(place.size, A, from))
    }

    pub(super) fn atomic_add(&mut self, place: Place, amount: Term) {
        let (base, offset) = self.locate(place);
        let operands = [base.expect("no counter is on the stack"), self.register(amount)]
            .map(Operand::reg_use);
        self.group(
            GroupKind::Plain,
            &operands,
            &[Insn::AtomicAdd(place.size, Address { base: A, offset }, B)],
        );
    }

    pub(super) fn count_loss(&mut self, map: MapId) {
        let site = self.sites.index(Cause::Full(map.index()), self.span);
        let counter = self.define(&[], Insn::AddressOf(A, Target::FaultCounter(site)));
        let operands = [counter, self.register(Term::constant(1))].map(Operand::reg_use);
        self.group(GroupKind::Plain, &operands, &[Insn::AtomicAdd(Size::Double, at(A, 0), B)]);
    }

    pub(super) fn store(&mut self, place: Place, term: Term) {
        let (base, offset) = self.locate(place);
        match self.if_misaligned(base, offset, place.size) {
            Some(memory) => self.store_in_pieces(memory, offset, place.size, term),
            None => self.write(place.size, base, offset, term),
        }
    }

    pub(super) fn write(&mut self, size: Size, base: Option<VReg>, offset: i16, term: Term) {
        let to = Address { base: base.map_or(Virtual::Fixed(Reg::FRAME), |_| A), offset };
        let mut operands = Vec::from_iter(base.map(Operand::reg_use));
        let width = if size == Size::Double { Width::Wide } else { Width::Narrow };
        let source = immediate(term, width).map(Source::Imm).unwrap_or_else(|| {
            operands.push(Operand::reg_use(self.register(term)));
            Source::Reg(Virtual::Operand(operands.len() as u8 - 1))
        });
        self.group(GroupKind::Plain, &operands, &[Insn::Store(size, to, source)]);
    }
}
