//! Packet pointers. The graph has none; they are made here, as the verifier needs to see them.

use super::{A, B, Selector};
use crate::convention::Kind;
use crate::isa::{Address, Insn, Label, Source, Test};
use crate::selected::Virtual;
use regalloc2::{Operand, VReg};
use smallvec::{SmallVec, smallvec};
use sysr_frontend::core::{FaultKind, HookKind, PACKET_WINDOW};
use sysr_lower::graph::{Binary, BlockId, Extent, Relation, Site, Size, Value, Width};

/// More pointers than this would crowd out numbers.
const MAX_POINTERS: usize = 3;

/// A register that points `bias` bytes past a base.
#[derive(Clone, Copy, PartialEq)]
struct Pointer {
    base: Option<Value>,
    reg: VReg,
    bias: u32,
    /// The most that the verifier thinks the base can be.
    base_max: u64,
    /// How far past the base the verifier has seen the packet reach.
    checked: u32,
}

/// The packet pointers in registers, with what the verifier knows of them.
#[derive(Clone, Default, PartialEq)]
pub(super) struct View {
    data: Option<VReg>,
    data_end: Option<VReg>,
    pointers: SmallVec<[Pointer; MAX_POINTERS]>,
    /// Changes with every check, since one check can teach the verifier about several pointers.
    checks: usize,
}

impl Selector<'_> {
    /// A path is pruned only if its pointers are checked as far as an earlier path's were
    /// (`regsafe`), so where the paths into a block differ, it loads them afresh.
    pub(super) fn pass_view_to(&mut self, block: BlockId) {
        match &mut self.views[block] {
            Some(earlier) if *earlier == self.view => {}
            Some(earlier) => {
                let data_end = earlier.data_end.filter(|&end| Some(end) == self.view.data_end);
                *earlier = View { data_end, checks: self.out.groups.len(), ..View::default() };
            }
            first => *first = Some(self.view.clone()),
        }
    }

    /// Loads the packet's start, or its end, from the context.
    fn context_field(&mut self, field: i16) -> VReg {
        let data_at = match self.context.convention.kind {
            Kind::Main => 76,
            Kind::Hook { kind: HookKind::Xdp, .. } => 0,
        };
        let context =
            self.incoming.context.expect("a function that reads the packet takes the context");
        self.define(
            &[context],
            Insn::Load(Size::Word, A, Address { base: B, offset: data_at + 4 * field }),
        )
    }

    fn data(&mut self) -> VReg {
        let data = self.view.data.unwrap_or_else(|| self.context_field(0));
        *self.view.data.insert(data)
    }

    fn data_end(&mut self) -> VReg {
        let end = self.view.data_end.unwrap_or_else(|| self.context_field(1));
        *self.view.data_end.insert(end)
    }

    pub(super) fn packet_length(&mut self) -> VReg {
        let (data, end) = (self.data(), self.data_end());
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
        let usable = |pointer: &&Pointer| pointer.base == extent.base && pointer.base_max <= room;
        let known = self.view.pointers.iter().find(usable).copied();
        let (data_end, probe) = (self.data_end(), self.fresh());
        let [probe_at, end_at, origin_at, base_at] = [0, 1, 2, 3].map(Virtual::Operand);
        let origin = known.map_or_else(|| self.data(), |pointer| pointer.reg);
        let mut operands: SmallVec<[_; 4]> = smallvec![
            Operand::reg_def_at_start(probe),
            Operand::reg_use(data_end),
            Operand::reg_use(origin)
        ];
        let mut insns: SmallVec<[_; 6]> = smallvec![Insn::copy(probe_at, origin_at)];
        let mut pointer = Pointer { base: None, reg: origin, bias: 0, base_max: 0, checked: 0 };
        if let Some(known) = known {
            pointer = known;
        } else if let Some(base) = extent.base {
            // The verifier may know nothing of the base, so bound a copy of it right here.
            operands.push(Operand::reg_use(self.name(base)));
            let mask = extent
                .base_max
                .saturating_add(1)
                .checked_next_power_of_two()
                .map(|power| power - 1);
            let (base_max, bound) = match mask.filter(|&mask| mask <= room) {
                Some(mask) => {
                    (mask, Insn::Alu(Binary::And, Width::Wide, probe_at, Source::Imm(mask as i32)))
                }
                None => {
                    let limit = extent.base_max.min(room);
                    let beyond =
                        Test::numbers(probe_at, Relation::GREATER, Source::Imm(limit as i32));
                    (limit, Insn::JumpIf(beyond, failed))
                }
            };
            insns = smallvec![
                Insn::copy(probe_at, base_at),
                bound,
                Insn::AddPointer(probe_at, origin_at)
            ];
            pointer = Pointer { base: extent.base, reg: probe, base_max, ..pointer };
        }
        if extent.end != pointer.bias {
            insns.push(Insn::add(probe_at, Source::Imm(extent.end as i32 - pointer.bias as i32)));
        }
        insns.push(Insn::JumpIf(
            Test::pointers(probe_at, Relation::GREATER, Source::Reg(end_at)),
            failed,
        ));
        self.guard(&operands, &insns, passed);

        let on_failure = self.view.clone();
        pointer.checked = pointer.checked.max(extent.end);
        if pointer.reg == probe {
            pointer.bias = extent.end;
        }
        let pointers = &mut self.view.pointers;
        pointers.retain(|other| other.base != extent.base);
        pointers.truncate(MAX_POINTERS - 1);
        pointers.insert(0, pointer);
        self.view.checks = self.out.groups.len();
        on_failure
    }

    /// Where the last bytes of an extent are: a register, and an offset from it.
    pub(super) fn packet_address(&mut self, extent: Extent, size: Size) -> (VReg, i16) {
        let covers =
            |pointer: &&Pointer| pointer.base == extent.base && pointer.checked >= extent.end;
        if !self.view.pointers.iter().any(|pointer| covers(&pointer)) {
            // The packet has it, but the verifier has to be shown again.
            let never = self.fault_stub(Site { kind: FaultKind::OutOfBounds, span: self.span });
            self.check_extent(extent, never, None);
        }
        let pointer = *self.view.pointers.iter().find(covers).expect("it has just been checked");
        let offset = (extent.end - size.bytes()) as i32 - pointer.bias as i32;
        match i16::try_from(offset) {
            Ok(near) => (pointer.reg, near),
            Err(_) => (self.modify(pointer.reg, None, Insn::add(A, Source::Imm(offset))), 0),
        }
    }

    pub(super) fn packet_load(&mut self, extent: Extent, size: Size) -> VReg {
        let (pointer, offset) = self.packet_address(extent, size);
        self.define(&[pointer], Insn::Load(size, A, Address { base: B, offset }))
    }
}
