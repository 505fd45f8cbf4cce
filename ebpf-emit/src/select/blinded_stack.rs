//! Buffers and the transfer area in the entry point's frame, where a run needs no claim on them.
//!
//! The verifier follows what is stored at a known place on the stack, and then tells paths apart by
//! it. So this memory is reached through a pointer that may, for all the verifier knows, lie a word
//! higher. What goes through such a pointer is only ever unknown bytes to it
//! (`check_stack_write_var_off`), as those of a map are. Unlike those, they must be aligned.

use super::memory::{KEY_SLOT, at};
use super::{A, B, C, Selector};
use crate::convention::Memory;
use crate::isa::{Address, Insn, Reg, Slot, Source};
use crate::object::Target;
use crate::selected::{GroupKind, Virtual};
use regalloc2::{Operand, VReg};
use sysr_lower::graph::{Binary, Size, Term, Width};

const WORD: i32 = 8;

/// The aligned accesses that cover one that is not, each with its distance from the start.
fn aligned_pieces(offset: i16, whole: Size) -> impl Iterator<Item = (i16, Size)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let fits =
            |&size: &Size| (offset + done) % size as i16 == 0 && done + size as i16 <= whole as i16;
        let size = [Size::Word, Size::Half, Size::Byte].into_iter().find(fits)?;
        done += size as i16;
        Some((done - size as i16, size))
    })
}

impl Selector<'_> {
    pub(super) fn blind_frame(&mut self) {
        let bytes = self.context.convention.memory_bytes().next_multiple_of(WORD as u32);
        // The last word is for the pointer's doubt.
        let lowest = Slot(KEY_SLOT.0 + bytes / WORD as u32 + 1);
        self.out.reserved_slots = lowest.0 + 1;
        let (memory, anywhere, frame) = (A, B, Virtual::Fixed(Reg::FRAME));
        let at_most = |reg, most| Insn::Alu(Binary::And, Width::Wide, reg, Source::Imm(most));
        let insns = [
            Insn::AddressOf(memory, Target::OpaqueZero),
            Insn::Load(Size::Double, memory, at(memory, 0)),
            // One store that could go to any word makes them all count as written. Its offset also
            // tells an older kernel how deep the frame is.
            Insn::copy(anywhere, memory),
            at_most(anywhere, bytes as i32),
            Insn::AddPointer(anywhere, frame),
            Insn::Store(
                Size::Double,
                Address { base: anywhere, offset: lowest.offset() },
                Source::Imm(0),
            ),
            at_most(memory, WORD),
            Insn::add(memory, Source::Imm(lowest.offset().into())),
            Insn::AddPointer(memory, frame),
        ];
        let registers = [(); 2].map(|()| self.fresh());
        self.group(GroupKind::Plain, &registers.map(Operand::reg_def), &insns);
        self.incoming.pages.insert(0, registers[0]);
    }

    /// The base, if it is this memory and the stack would refuse the access.
    pub(super) fn if_misaligned(
        &self,
        base: Option<VReg>,
        offset: i16,
        size: Size,
    ) -> Option<VReg> {
        let is_stack = self.context.convention.memory == Memory::BlindedStack && self.is_entry();
        base.filter(|&base| {
            is_stack && base == self.incoming.pages[&0] && offset % size as i16 != 0
        })
    }

    pub(super) fn load_in_pieces(&mut self, memory: VReg, offset: i16, whole: Size) -> VReg {
        let mut lower = None;
        for (distance, size) in aligned_pieces(offset, whole) {
            let from = Address { base: B, offset: offset + distance };
            let piece = self.define(&[memory], Insn::Load(size, A, from));
            lower = Some(lower.map_or(piece, |lower| {
                let raised = self.shifted(Binary::ShiftLeft, piece, distance);
                self.modify(
                    lower,
                    Some(raised),
                    Insn::Alu(Binary::Or, Width::Wide, A, Source::Reg(C)),
                )
            }));
        }
        lower.expect("an access has a byte")
    }

    pub(super) fn store_in_pieces(&mut self, memory: VReg, offset: i16, whole: Size, term: Term) {
        let number = term.base.map(|_| self.register(term));
        for (distance, size) in aligned_pieces(offset, whole) {
            let Some(number) = number else {
                let piece = Term::constant(term.offset >> (8 * distance) & size.mask());
                self.write(size, Some(memory), offset + distance, piece);
                continue;
            };
            let piece = if distance == 0 {
                number
            } else {
                self.shifted(Binary::ShiftRight, number, distance)
            };
            let store =
                Insn::Store(size, Address { base: A, offset: offset + distance }, Source::Reg(B));
            self.group(GroupKind::Plain, &[memory, piece].map(Operand::reg_use), &[store]);
        }
    }

    fn shifted(&mut self, direction: Binary, number: VReg, bytes: i16) -> VReg {
        self.modify(
            number,
            None,
            Insn::Alu(direction, Width::Wide, A, Source::Imm(8 * i32::from(bytes))),
        )
    }
}
