//! Memory other than the packet: globals, the mailbox and scratch space.

use super::frame::Stub;
use super::numbers::immediate;
use super::{A, B, Selector, fixed};
use crate::convention::Memory;
use crate::isa::{Address, Callee, Insn, Label, Reg, Slot, Source, Test};
use crate::object::{Cause, SCRATCH_ENTRIES, SCRATCH_PAGE_BYTES, Target};
use crate::selected::{GroupKind, Virtual, physical};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use sysr_frontend::core::GlobalKind;
use sysr_lower::graph::{Place, Relation, Size, Term, Width};

/// Holds a key while it is looked up.
const KEY_SLOT: Slot = Slot(0);
/// In an entry point, holds the pointer to its scratch entry, for the stubs to release it by.
const CLAIMED_SLOT: Slot = Slot(1);
/// Zero in a free entry, and otherwise one more than the entry's key.
const CLAIM_WORD: u32 = 0;
const PAGE_WORDS: u32 = SCRATCH_PAGE_BYTES / 8;
/// Free in a stub, and after a call.
pub(super) const TEMPORARY: Reg = Reg(1);

pub(super) fn at<R>(base: R, word: u32) -> Address<R> {
    Address { base, offset: (8 * word) as i16 }
}

fn in_frame(slot: Slot) -> Address<Reg> {
    Address { base: Reg::FRAME, offset: slot.offset() }
}

/// Leaves a pointer to the scratch array's value in the result register.
fn look_up(key: Source<Reg>, missing: Label) -> [Insn; 6] {
    let (map, key_pointer) = (Reg::argument(0), Reg::argument(1));
    [
        Insn::Store(Size::Word, in_frame(KEY_SLOT), key),
        Insn::AddressOf(map, Target::ScratchMap),
        Insn::copy(key_pointer, Reg::FRAME),
        Insn::add(key_pointer, Source::Imm(KEY_SLOT.offset().into())),
        Insn::Call(Callee::MapLookup, 2),
        Insn::JumpIf(Test::pointers(Reg::RESULT, Relation::EQUAL, Source::Imm(0)), missing),
    ]
}

impl Selector<'_> {
    pub(super) fn set_up_memory(&mut self) {
        let convention = self.context.convention;
        match convention.memory {
            Memory::Stack if self.is_entry() => self.clear_mailbox(),
            Memory::PerCpu if self.is_entry() => self.claim_scratch(),
            _ => {}
        }
        if let Some(last) = self.function.scratch_words.checked_sub(1) {
            let [first, last] =
                [0, last].map(|word| convention.scratch_word(self.id, word) / PAGE_WORDS);
            (first.max(1)..=last).for_each(|page| self.find_page(page));
        }
    }

    /// Older kernels pass only initialised stack to a function. The opaque zero leaves it as
    /// unknown as a call does, so paths with and without a call look alike.
    fn clear_mailbox(&mut self) {
        self.out.reserved_slots = self.context.convention.mailbox_words;
        let address = self.define(&[], Insn::AddressOf(A, Target::OpaqueZero));
        let zero = self.define(&[address], Insn::Load(Size::Double, A, at(B, 0)));
        let clear = |slot| {
            Insn::Store(
                Size::Double,
                Address { base: Virtual::Fixed(Reg::FRAME), offset: Slot(slot).offset() },
                Source::Reg(A),
            )
        };
        let insns: Vec<_> = (0..self.out.reserved_slots).map(clear).collect();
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
            look_up(Source::Imm(entry as i32), busy).into_iter().chain([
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

    /// Looks up a further page of the claimed entry.
    fn find_page(&mut self, page: u32) {
        self.out.reserved_slots = self.out.reserved_slots.max(KEY_SLOT.0 + 1);
        let claim =
            self.define(&[self.incoming.pages[&0]], Insn::Load(Size::Double, A, at(B, CLAIM_WORD)));
        let key = self.modify(
            claim,
            None,
            Insn::add(A, Source::Imm((page * SCRATCH_ENTRIES - 1) as i32)),
        );
        let insns = look_up(Source::Reg(TEMPORARY), self.stub(Stub::BadCall, self.span)).map(fixed);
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
            Insn::Load(Size::Double, TEMPORARY, in_frame(CLAIMED_SLOT)),
            Insn::Store(Size::Double, at(TEMPORARY, CLAIM_WORD), Source::Imm(0)),
        ];
        let holds = self.is_entry() && self.context.convention.memory == Memory::PerCpu;
        release.into_iter().filter(|_| holds).chain([Insn::Exit]).collect()
    }

    /// A word of the shared memory: a base, which is the frame if it is `None`, and an offset.
    pub(super) fn memory_word(&self, word: u32) -> (Option<VReg>, i16) {
        match self.incoming.pages.get(&(word / PAGE_WORDS)) {
            Some(&page) => (Some(page), at((), word % PAGE_WORDS).offset),
            None => (None, Slot(self.context.convention.mailbox_words - 1 - word).offset()),
        }
    }

    fn locate(&mut self, place: Place) -> (Size, Option<VReg>, i16) {
        let (base, offset) = match place {
            Place::Global { global, offset, size } => {
                let address = self.define(&[], Insn::AddressOf(A, Target::Global(global.index())));
                return (size, Some(address), offset as i16);
            }
            Place::Mailbox(word) => self.memory_word(self.context.convention.mailbox_word(word)),
            Place::Scratch(word) => {
                self.memory_word(self.context.convention.scratch_word(self.id, word))
            }
        };
        (Size::Double, base, offset)
    }

    pub(super) fn load(&mut self, place: Place) -> VReg {
        let (size, base, offset) = self.locate(place);
        let from = Address { base: base.map_or(Virtual::Fixed(Reg::FRAME), |_| B), offset };
        let frozen = matches!(place, Place::Global { global, .. } if self.context.program.globals[global].kind == GlobalKind::Param);
        self.define(
            base.as_slice(),
            if frozen { Insn::LoadFrozen(size, A, from) } else { Insn::Load(size, A, from) },
        )
    }

    pub(super) fn store(&mut self, place: Place, term: Term) {
        let (size, base, offset) = self.locate(place);
        self.write(size, base, offset, term);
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
