//! The bytes of a TC packet that lie outside its linear part, which is all that pointers reach.
//!
//! To *pull* is to have the kernel move them there. A run for which it has no memory to do that
//! faults. Most packets have their headers in the linear part already, and pulling any more costs a
//! copy of it. So where the convention allows, a bounds check only looks at the packet's length, and
//! the first access after it pulls if its pointer falls short.

use super::packet::{Pointer, bound_base};
use super::{A, B, Selector, fixed};
use crate::isa::{Address, Callee, Insn, Label, Reg, Slot, Source, Test};
use crate::selected::{GroupKind, Virtual, physical};
use regalloc2::{Operand, OperandConstraint, OperandKind, OperandPos};
use smallvec::SmallVec;
use sysr_frontend::core::{FaultKind, PACKET_WINDOW};
use sysr_lower::graph::{Binary, Extent, Helper, Op, Relation, Site, Size, ValueId, Width};

/// Older ones are seldom asked for, and forgetting one only costs code.
const MAX_EXTENTS: usize = 8;
/// The fields of one header lie this close, and share a pull.
const NEARBY_BYTES: u32 = 64;
/// Takes the number of bytes to pull.
const WANTED: Reg = Reg(2);
/// The others that the call overwrites.
const SAVED: [Reg; 5] = [Reg(0), Reg(1), Reg(3), Reg(4), Reg(5)];

/// For each of a few bases, the latest first, an end of which something is known.
#[derive(Clone, Default)]
pub(super) struct Extents(SmallVec<[(Option<ValueId>, u32); MAX_EXTENTS]>);

impl Extents {
    fn end(&self, base: Option<ValueId>) -> u32 {
        self.0.iter().find(|entry| entry.0 == base).map_or(0, |entry| entry.1)
    }

    pub(super) fn covers(&self, extent: Extent) -> bool {
        extent.end <= self.end(extent.base)
    }

    fn add(&mut self, Extent { base, end, .. }: Extent) {
        let end = end.max(self.end(base));
        self.0.retain(|entry| entry.0 != base);
        self.0.truncate(MAX_EXTENTS - 1);
        self.0.insert(0, (base, end));
    }

    pub(super) fn keep_common(&mut self, other: &Self) {
        self.0.iter_mut().for_each(|(base, end)| *end = other.end(*base).min(*end));
    }
}

impl Selector<'_> {
    /// Pulls all that the program could read.
    pub(super) fn pull_at_start(&mut self) {
        let convention = self.context.convention;
        let [context, wanted, linear, data] = [0, 1, 2, 3].map(Reg::argument);
        let layout = self.packet_context();
        let length_at = layout.length_at.expect("a socket buffer has its length");
        let field = |offset| Address { base: context, offset: offset as i16 };
        let (reach, [short, done]) = (
            Source::Imm(convention.packet_reach as i32),
            [(); 2].map(|()| self.out.labels.fresh()),
        );
        let failed = self.fault_stub(Site { kind: FaultKind::OutOfBounds, span: self.span });
        let insns = [
            Insn::LoadPointer(Size::Word, linear, field(layout.data_end_at)),
            Insn::LoadPointer(Size::Word, data, field(layout.data_at)),
            Insn::SubtractPointer(linear, data),
            Insn::JumpIf(Test::numbers(linear, Relation::AT_LEAST, reach), done),
            Insn::Load(Size::Word, wanted, field(length_at)),
            Insn::JumpIf(Test::numbers(linear, Relation::AT_LEAST, Source::Reg(wanted)), done),
            Insn::JumpIf(Test::numbers(wanted, Relation::AT_MOST, reach), short),
            Insn::Move(Width::Narrow, wanted, reach),
            Insn::Label(short),
            Insn::Call(Callee::Helper(Helper::PullPacket), 2),
            Insn::JumpIf(Test::numbers(Reg::RESULT, Relation::UNEQUAL, Source::Imm(0)), failed),
            Insn::Label(done),
        ];
        let operands = [
            Operand::reg_fixed_use(self.context_pointer(), physical(context)),
            Operand::reg_fixed_def(self.fresh(), physical(Reg::RESULT)),
        ];
        self.call_group(&operands, insns);
    }

    /// Jumps to `failed` unless the packet has the extent, in any of its parts.
    pub(super) fn check_length(&mut self, extent: Extent, failed: Label, passed: Option<Label>) {
        let (length, end) = (self.packet_length(), extent.end as i32);
        let Some(base) = extent.base else {
            let is_short = Test::numbers(A, Relation::LESS, Source::Imm(end));
            self.guard(&[Operand::reg_use(length)], &[Insn::JumpIf(is_short, failed)], passed);
            return self.view.present.add(extent);
        };
        let last_base = self.modify(length, None, Insn::add(A, Source::Imm(-end)));
        let room = PACKET_WINDOW - u64::from(extent.end);
        let past_window = Test::numbers(A, Relation::GREATER, Source::Imm(room as i32));
        let past_packet = Test::numbers(A, Relation::GREATER.signed(), Source::Reg(B));
        let tests =
            (extent.base_max > room).then_some(past_window).into_iter().chain([past_packet]);
        let insns = Vec::from_iter(tests.map(|test| Insn::JumpIf(test, failed)));
        self.guard(&[self.name(base), last_base].map(Operand::reg_use), &insns, passed);
        self.view.present.add(extent);
    }

    /// As much of what the packet is known to have as the nearby accesses from the same base need.
    fn widened(&self, extent: Extent) -> Extent {
        let most = self.view.present.end(extent.base).min(extent.end + NEARBY_BYTES);
        let ends = self.function.operations().filter_map(|op| match *op {
            Op::PacketLoad(other, _) | Op::PacketStore(other, ..) => {
                (other.base == extent.base && other.end <= most).then_some(other.end)
            }
            _ => None,
        });
        Extent { end: ends.fold(extent.end, u32::max), ..extent }
    }

    /// Makes a checked pointer for an extent that the packet has, and pulls if that fails. The pull
    /// saves its own registers, so that it costs the runs that skip it nothing.
    pub(super) fn pull_on_demand(&mut self, extent: Extent) {
        let (extent, layout) = (self.widened(extent), self.packet_context());
        let failed = self.fault_stub(Site { kind: FaultKind::OutOfBounds, span: self.span });
        let [probe, end, pointer, context, base] = [0, 1, 2, 3, 4].map(Virtual::Operand);
        let field = |offset| Address { base: context, offset: offset as i16 };
        let (base_max, bound) = bound_base(extent, pointer, failed);
        let mut point = match extent.base {
            None => vec![Insn::LoadPointer(Size::Word, pointer, field(layout.data_at))],
            Some(_) => vec![
                Insn::LoadPointer(Size::Word, probe, field(layout.data_at)),
                Insn::copy(pointer, base),
                bound,
                Insn::AddPointer(pointer, probe),
            ],
        };
        point.extend([
            Insn::LoadPointer(Size::Word, end, field(layout.data_end_at)),
            Insn::copy(probe, pointer),
            Insn::add(probe, Source::Imm(extent.end as i32)),
        ]);
        let is_linear = Test::pointers(probe, Relation::AT_MOST, Source::Reg(end));
        let [counted, done] = [(); 2].map(|()| self.out.labels.fresh());

        let mut insns = point.clone();
        insns.push(Insn::JumpIf(is_linear, done));
        // Twice what is needed, so that a walk over the payload pulls only a few times.
        insns.push(Insn::set(probe, (2 * extent.end).into()));
        let add_base = Insn::Alu(Binary::Add, Width::Narrow, probe, Source::Reg(base));
        insns.extend(extent.base.into_iter().flat_map(|_| [add_base; 2]));
        let length_at = layout.length_at.expect("a socket buffer has its length");
        insns.extend([
            Insn::Load(Size::Word, end, field(length_at)),
            Insn::JumpIf(Test::numbers(probe, Relation::AT_MOST, Source::Reg(end)), counted),
            Insn::copy(probe, end),
            Insn::Label(counted),
        ]);
        let saves = SAVED.into_iter().zip(self.save_slots());
        insns.extend(saves.clone().map(|(reg, slot)| fixed(Insn::Spill(slot, reg))));
        insns.push(Insn::copy(Virtual::Fixed(Reg::argument(0)), context));
        insns.push(Insn::Call(Callee::Helper(Helper::PullPacket), 2));
        insns.extend(saves.map(|(reg, slot)| fixed(Insn::Fill(reg, slot))));
        insns.extend(point);
        insns.extend([Insn::JumpIf(is_linear.negated(), failed), Insn::Label(done)]);

        let [wanted, data_end, reg] = [(); 3].map(|()| self.fresh());
        let in_place = OperandConstraint::FixedReg(physical(WANTED));
        let mut operands = vec![
            Operand::new(wanted, in_place, OperandKind::Def, OperandPos::Early),
            Operand::reg_def_at_start(data_end),
            Operand::reg_def_at_start(reg),
            Operand::reg_use(self.context_pointer()),
        ];
        operands.extend(extent.base.map(|base| Operand::reg_use(self.name(base))));
        self.group(GroupKind::Plain, &operands, &insns);
        self.view.start_again(
            data_end,
            extent.base,
            Pointer { reg, base_max, checked: extent.end },
        );
        self.view.linear.add(extent);
    }

    fn save_slots(&mut self) -> [Slot; SAVED.len()] {
        self.temporary_slot();
        let reserved = &mut self.out.reserved_slots;
        let first = *self
            .first_save_slot
            .get_or_insert_with(|| std::mem::replace(reserved, *reserved + SAVED.len() as u32));
        std::array::from_fn(|index| Slot(first + index as u32))
    }
}
