//! Packet pointers. The graph has none; they are made here, as the verifier needs to see them.

use super::helper::Argument;
use super::pull::Extents;
use super::{A, B, Selector};
use crate::convention::Pull;
use crate::isa::{Address, Insn, Label, Source, Test};
use crate::selected::Virtual;
use regalloc2::{Operand, VReg};
use smallvec::{SmallVec, smallvec};
use sysr_frontend::core::{FaultKind, PACKET_WINDOW};
use sysr_kernel::{Context, PacketContext};
use sysr_lower::graph::{
    Binary, BlockId, Extent, Helper, HelperArgument, Relation, Site, Size, Term, ValueId, Width,
};

/// More pointers than this would crowd out numbers.
const MAX_POINTERS: usize = 3;

/// A register that points at a base in the packet.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pointer {
    pub(super) reg: VReg,
    /// The most that the verifier thinks the base can be.
    pub(super) base_max: u64,
    /// How far past the base the verifier has seen the packet reach.
    pub(super) checked: u32,
}

/// The packet pointers in registers, with what the verifier knows of them.
#[derive(Clone, Default)]
pub(super) struct View {
    data: Option<Pointer>,
    data_end: Option<VReg>,
    /// Into the value that a map was last found to have.
    pub(super) found: Option<VReg>,
    /// Into the ring, while an event is reserved there. All the paths into a block agree on it.
    pub(super) event: Option<VReg>,
    /// Whether the found value's spin lock is held. All the paths into a block agree on it.
    pub(super) holds_lock: bool,
    /// The latest first. Each has an id of its own in the verifier, since its base is no constant.
    variable: SmallVec<[(ValueId, Pointer); MAX_POINTERS]>,
    /// Where the packet is pulled on demand: what it is known to have, and to have in its linear part.
    pub(super) present: Extents,
    pub(super) linear: Extents,
}

/// The verifier may know nothing of a base, so this instruction bounds a copy of it. Also gives the
/// most that the copy can then be.
pub(super) fn bound_base(extent: Extent, copy: Virtual, failed: Label) -> (u64, Insn<Virtual>) {
    let room = PACKET_WINDOW - u64::from(extent.end);
    let mask = extent.base_max.saturating_add(1).checked_next_power_of_two().map(|power| power - 1);
    match mask.filter(|&mask| mask <= room) {
        Some(mask) => (mask, Insn::Alu(Binary::And, Width::Wide, copy, Source::Imm(mask as i32))),
        None => {
            let limit = extent.base_max.min(room);
            let beyond = Test::numbers(copy, Relation::GREATER, Source::Imm(limit as i32));
            (limit, Insn::JumpIf(beyond, failed))
        }
    }
}

impl View {
    pub(super) fn forget_packet(&mut self) {
        *self = Self { found: self.found, event: self.event, ..Self::default() };
    }

    /// The packet may have moved, and these are the only pointers into it.
    pub(super) fn start_again(&mut self, data_end: VReg, base: Option<ValueId>, pointer: Pointer) {
        (self.data, self.data_end) = (None, Some(data_end));
        self.variable.clear();
        self.record(base, pointer);
    }

    fn pointer(&self, base: Option<ValueId>) -> Option<Pointer> {
        let Some(base) = base else { return self.data };
        self.variable.iter().find(|entry| entry.0 == base).map(|entry| entry.1)
    }

    fn record(&mut self, base: Option<ValueId>, pointer: Pointer) {
        let Some(base) = base else { return self.data = Some(pointer) };
        self.variable.retain(|entry| entry.0 != base);
        self.variable.truncate(MAX_POINTERS - 1);
        self.variable.insert(0, (base, pointer));
    }
}

impl Selector<'_> {
    /// A path is pruned only if its pointers are checked as far as an earlier path's were
    /// (`regsafe`), so a block keeps only those on which all the paths into it agree.
    pub(super) fn pass_view_to(&mut self, block: BlockId) {
        let Some(earlier) = &mut self.views[block] else {
            return self.views[block] = Some(self.view.clone());
        };
        earlier.data.take_if(|data| Some(*data) != self.view.data);
        earlier.data_end.take_if(|end| Some(*end) != self.view.data_end);
        earlier.found.take_if(|found| Some(*found) != self.view.found);
        earlier.variable.retain(|entry| self.view.variable.contains(entry));
        earlier.present.keep_common(&self.view.present);
        earlier.linear.keep_common(&self.view.linear);
    }

    pub(super) fn packet_context(&self) -> &'static PacketContext {
        self.context.convention.kind.context().packet().expect("only a packet hook has a packet")
    }

    /// Loads the packet's start, or its end, from the context.
    fn context_field(&mut self, field: fn(&PacketContext) -> u32) -> VReg {
        let from = Address { base: B, offset: field(self.packet_context()) as i16 };
        self.define(&[self.context_pointer()], Insn::LoadPointer(Size::Word, A, from))
    }

    fn data(&mut self) -> Pointer {
        let data = self.view.data.unwrap_or_else(|| Pointer {
            reg: self.context_field(|it| it.data_at),
            base_max: 0,
            checked: 0,
        });
        *self.view.data.insert(data)
    }

    fn data_end(&mut self) -> VReg {
        let end = self.view.data_end.unwrap_or_else(|| self.context_field(|it| it.data_end_at));
        *self.view.data_end.insert(end)
    }

    pub(super) fn packet_length(&mut self) -> VReg {
        if let Some(length_at) = self.packet_context().length_at {
            return self.define(
                &[self.context_pointer()],
                Insn::Load(Size::Word, A, Address { base: B, offset: length_at as i16 }),
            );
        }
        // Pointers of its own. The verifier traces a length back into both, and on into all that
        // were compared with them. At a store through one of those it gives up and makes every
        // number precise (`backtrack_insn`), and then it cannot prune.
        let (data, end) =
            (self.context_field(|it| it.data_at), self.context_field(|it| it.data_end_at));
        self.modify(end, Some(data), Insn::SubtractPointer(A, Virtual::Operand(2)))
    }

    /// Jumps to `failed` unless the packet has the extent. Returns the view that holds there.
    pub(super) fn check_extent(
        &mut self,
        extent: Extent,
        failed: Label,
        passed: Option<Label>,
    ) -> View {
        // A check counts only if it cannot point past 64 KiB (`find_good_pkt_pointers`).
        let room = PACKET_WINDOW - u64::from(extent.end);
        let known = self.view.pointer(extent.base).filter(|pointer| pointer.base_max <= room);
        let mut pointer = known.unwrap_or_else(|| self.data());
        let [probe, end, origin, base, derived] = [0, 1, 2, 3, 4].map(Virtual::Operand);
        let mut operands: SmallVec<[_; 5]> = smallvec![
            Operand::reg_def_at_start(self.fresh()),
            Operand::reg_use(self.data_end()),
            Operand::reg_use(pointer.reg),
        ];
        let mut insns: SmallVec<[_; 6]> = smallvec![Insn::copy(probe, origin)];
        if let (None, Some(value)) = (known, extent.base) {
            let (base_max, bound) = bound_base(extent, derived, failed);
            pointer = Pointer { reg: self.fresh(), base_max, checked: 0 };
            operands.extend([
                Operand::reg_use(self.name(value)),
                Operand::reg_def_at_start(pointer.reg),
            ]);
            insns = smallvec![
                Insn::copy(derived, base),
                bound,
                Insn::AddPointer(derived, origin),
                Insn::copy(probe, derived)
            ];
        }
        insns.push(Insn::add(probe, Source::Imm(extent.end as i32)));
        insns
            .push(Insn::JumpIf(Test::pointers(probe, Relation::GREATER, Source::Reg(end)), failed));
        self.guard(&operands, &insns, passed);

        let on_failure = self.view.clone();
        self.view
            .record(extent.base, Pointer { checked: pointer.checked.max(extent.end), ..pointer });
        on_failure
    }

    /// Where the last bytes of an extent are: a register, and an offset from it.
    pub(super) fn packet_address(&mut self, extent: Extent, size: Size) -> (VReg, i16) {
        if self.view.pointer(extent.base).is_none_or(|pointer| pointer.checked < extent.end) {
            if self.context.convention.pull == Pull::OnDemand && !self.view.linear.covers(extent) {
                self.pull_on_demand(extent);
            } else {
                // The packet has it, but the verifier has to be shown again.
                let never = self.fault_stub(Site { kind: FaultKind::OutOfBounds, span: self.span });
                self.check_extent(extent, never, None);
            }
        }
        let pointer = self.view.pointer(extent.base).expect("it has just been checked");
        let offset = (extent.end - size.bytes()) as i32;
        match i16::try_from(offset) {
            Ok(near) => (pointer.reg, near),
            Err(_) => (self.modify(pointer.reg, None, Insn::add(A, Source::Imm(offset))), 0),
        }
    }

    pub(super) fn packet_load(&mut self, extent: Extent, size: Size) -> VReg {
        if self.context.convention.kind.context() == Context::Socket {
            let at = Term { base: extent.base, offset: (extent.end - size.bytes()).into() };
            let [at, bytes] = [at, Term::constant(size.bytes().into())]
                .map(|term| Argument::Graph(HelperArgument::Number(term)));
            let arguments =
                [Argument::Graph(HelperArgument::Context), at, Argument::Temporary, bytes];
            return self.fetch(Helper::LoadPacketBytes, &arguments, size);
        }
        let (pointer, offset) = self.packet_address(extent, size);
        self.define(&[pointer], Insn::Load(size, A, Address { base: B, offset }))
    }
}
