//! How a tracing hook starts. It returns at once in any process but the one that the loader has
//! named, before it has claimed any memory.

use super::Selector;
use super::frame::Stub;
use super::memory::{at, in_frame};
use crate::isa::{Address, Callee, Insn, Reg, Source, Test};
use crate::object::Target;
use crate::selected::physical;
use regalloc2::Operand;
use sysr_lower::graph::{Binary, Helper, Op, Relation, Size, Width};

/// The words of [`Target::TracedProcess`].
const ID: u32 = 0;
const DEVICE: u32 = 1;
const INODE: u32 = 2;

impl Selector<'_> {
    pub(super) fn skip_other_processes(&mut self) {
        if self.function.operations().any(|op| matches!(op, Op::Helper(Helper::PidAndTid, _))) {
            self.incoming.task_ids = Some(self.helper(Helper::PidAndTid, &[]));
        }
        let [first, second, ids, size] = [0, 1, 2, 3].map(Reg::argument);
        let [nested, known, traced] = [(); 3].map(|()| self.out.labels.fresh());
        let (other, slot) = (self.stub(Stub::OtherProcess, self.span), self.temporary_slot());
        let setting = |to, word| Insn::LoadFrozen(Size::Double, to, at(first, word));
        let is_zero = |reg| Test::setting(reg, Relation::EQUAL, Source::Imm(0));

        let mut insns = vec![
            Insn::AddressOf(first, Target::TracedProcess),
            setting(second, ID),
            Insn::JumpIf(is_zero(second), traced),
            setting(second, INODE),
            Insn::JumpIf(is_zero(second).negated(), nested),
        ];
        let ask = Insn::Call(Callee::Helper(Helper::PidAndTid), 0);
        insns.extend(self.incoming.task_ids.is_none().then_some(ask));
        let failed = Test::numbers(Reg::RESULT, Relation::UNEQUAL, Source::Imm(0));
        insns.extend([
            Insn::Alu(Binary::ShiftRight, Width::Wide, Reg::RESULT, Source::Imm(32)),
            Insn::Jump(known),
            Insn::Label(nested),
            setting(first, DEVICE),
            Insn::copy(ids, Reg::FRAME),
            Insn::add(ids, Source::Imm(slot.offset().into())),
            Insn::set(size, 8),
            Insn::Call(Callee::Helper(Helper::PidInNamespace), 4),
            Insn::JumpIf(Test { width: Width::Narrow, ..failed }, other),
            // `struct bpf_pidns_info` has the thread's id, and then the process's.
            Insn::Load(
                Size::Word,
                Reg::RESULT,
                Address { offset: slot.offset() + 4, ..in_frame(slot) },
            ),
            Insn::Label(known),
            Insn::AddressOf(first, Target::TracedProcess),
            setting(first, ID),
            Insn::JumpIf(Test::setting(Reg::RESULT, Relation::UNEQUAL, Source::Reg(first)), other),
            Insn::Label(traced),
        ]);
        let asked =
            self.incoming.task_ids.map(|ids| Operand::reg_fixed_use(ids, physical(Reg::RESULT)));
        let operands = Vec::from_iter(asked.into_iter().chain([self.unused_result()]));
        self.call_group(&operands, insns);
    }
}
