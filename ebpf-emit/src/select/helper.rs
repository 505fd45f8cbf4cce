//! Calls of the kernel's helpers, and what a probe reads from its context.

use super::frame::Stub;
use super::memory::in_frame;
use super::{A, B, Selector, fixed};
use crate::isa::{Address, Callee, Insn, Label, Reg, Source, Test};
use crate::object::Target;
use crate::selected::{GroupKind, physical};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use sysr_frontend::core::MapId;
use sysr_kernel::metadata::TraceField;
use sysr_kernel::{Context, SideEffect};
use sysr_lower::graph::{Area, Helper, HelperArgument, Place, ProbeValue, Relation, Size, Term};

/// What an argument register is set from.
#[derive(Clone, Copy)]
pub(super) enum Argument {
    Graph(HelperArgument),
    /// A pointer to the frame's temporary slot.
    Temporary,
}

impl Selector<'_> {
    /// The operands and instructions of a helper's call. Constants and addresses are set right at
    /// the call, where they take no register from anything else.
    fn helper_call(
        &mut self,
        helper: Helper,
        arguments: &[Argument],
    ) -> (Vec<Operand>, Vec<Insn>, VReg) {
        let (mut operands, mut insns) = (Vec::new(), Vec::new());
        for (position, &argument) in arguments.iter().enumerate() {
            let reg = Reg::argument(position);
            let mut point_at = |(base, offset): (Option<VReg>, i16)| {
                insns.extend(base.is_none().then(|| Insn::copy(reg, Reg::FRAME)));
                insns.push(Insn::add(reg, Source::Imm(offset.into())));
                base
            };
            let input = match argument {
                Argument::Temporary => point_at((None, self.temporary_slot().offset())),
                Argument::Graph(HelperArgument::Memory(address, _)) => {
                    point_at(self.locate(Place { address, size: Size::Byte }))
                }
                Argument::Graph(HelperArgument::Context) => Some(self.context_pointer()),
                Argument::Graph(HelperArgument::Map(map)) => {
                    insns.push(Insn::AddressOf(reg, Target::Map(map.index())));
                    None
                }
                Argument::Graph(HelperArgument::Claims(map)) => {
                    insns.push(Insn::AddressOf(reg, Target::Claims(map.index())));
                    None
                }
                Argument::Graph(
                    HelperArgument::Number(term)
                    | HelperArgument::Bounded(term, _)
                    | HelperArgument::Positive(term, _),
                ) if term.base.is_none() => {
                    insns.push(Insn::set(reg, term.offset));
                    None
                }
                Argument::Graph(HelperArgument::Number(term)) => Some(self.register(term)),
                // One test shows both bounds. Blinding between two would lose the first.
                Argument::Graph(HelperArgument::Positive(term, most)) => {
                    let beyond =
                        Test::numbers(reg, Relation::GREATER, Source::Imm(most as i32 - 1));
                    insns.push(Insn::add(reg, Source::Imm(-1)));
                    insns.push(Insn::JumpIf(beyond, self.stub(Stub::BadCall, self.span)));
                    insns.push(Insn::add(reg, Source::Imm(1)));
                    Some(self.register(term))
                }
                Argument::Graph(HelperArgument::Bounded(term, most)) => {
                    let beyond = Test::numbers(reg, Relation::GREATER, Source::Imm(most as i32));
                    insns.push(Insn::JumpIf(beyond, self.stub(Stub::BadCall, self.span)));
                    Some(self.register(term))
                }
            };
            operands.extend(input.map(|input| Operand::reg_fixed_use(input, physical(reg))));
        }
        let result = self.fresh();
        operands.push(Operand::reg_fixed_def(result, physical(Reg::RESULT)));
        insns.push(Insn::Call(Callee::Helper(helper), arguments.len() as u8));
        (operands, insns, result)
    }

    pub(super) fn call_group(
        &mut self,
        operands: &[Operand],
        insns: impl IntoIterator<Item = Insn>,
    ) {
        let insns: Vec<_> = insns.into_iter().map(fixed).collect();
        self.group(GroupKind::Call, operands, &insns);
    }

    pub(super) fn helper(&mut self, helper: Helper, arguments: &[HelperArgument]) -> VReg {
        if let (Helper::PidAndTid, Some(ids)) = (helper, self.incoming.task_ids) {
            return ids;
        }
        let arguments: Vec<_> = arguments.iter().copied().map(Argument::Graph).collect();
        let (operands, insns, result) = self.helper_call(helper, &arguments);
        self.call_group(&operands, insns);
        if helper.has_effect(SideEffect::MovesPacket) {
            self.view.forget_packet();
        }
        result
    }

    /// What a helper writes to the temporary slot, or zero if it fails.
    pub(super) fn fetch(&mut self, helper: Helper, arguments: &[Argument], size: Size) -> VReg {
        let (operands, insns, result) = self.helper_call(helper, arguments);
        let slot = in_frame(self.temporary_slot());
        let clear = Insn::Store(Size::Double, slot, Source::Imm(0));
        self.call_group(
            &operands,
            [clear].into_iter().chain(insns).chain([Insn::Load(size, Reg::RESULT, slot)]),
        );
        result
    }

    pub(super) fn find_in_map(&mut self, map: MapId, failed: Label, passed: Option<Label>) {
        let key = HelperArgument::Memory(
            sysr_lower::graph::Address { area: Area::Transfer, offset: 0 },
            0,
        );
        let found = self.helper(Helper::MapLookup, &[HelperArgument::Map(map), key]);
        let is_null = Test::pointers(A, Relation::EQUAL, Source::Imm(0));
        self.guard(&[Operand::reg_use(found)], &[Insn::JumpIf(is_null, failed)], passed);
        self.view.found = Some(found);
    }

    pub(super) fn probe(&mut self, value: ProbeValue) -> VReg {
        let context = self.context_pointer();
        let argument = match value {
            ProbeValue::Argument(position) => Some(position),
            ProbeValue::Result => None,
            ProbeValue::Field(position) => {
                let offset = TraceField::unaimed_offset(position).expect("a helper reads the rest");
                // The loader sets the size too, so what the verifier knows of the number is open.
                return self.define(
                    &[context],
                    Insn::LoadFrozen(Size::Double, A, Address { base: B, offset }),
                );
            }
            ProbeValue::Address => {
                // Swapped twice it is the same, but a number to the verifier.
                let swapped = self.modify(context, None, Insn::SwapBytes(Size::Double, A));
                return self.modify(swapped, None, Insn::SwapBytes(Size::Double, A));
            }
        };
        let offset = match self.context.convention.kind.context() {
            Context::Trampoline => {
                // A direct read would be typed by the function, and refused past its last argument.
                let position = argument
                    .map(|position| HelperArgument::Number(Term::constant(position.into())));
                let inputs =
                    [HelperArgument::Context].into_iter().chain(position).map(Argument::Graph);
                let helper = if argument.is_some() {
                    Helper::FunctionArgument
                } else {
                    Helper::FunctionResult
                };
                return self.fetch(
                    helper,
                    &inputs.chain([Argument::Temporary]).collect::<Vec<_>>(),
                    Size::Double,
                );
            }
            Context::RawArguments => 8 * i16::from(argument.unwrap_or(0)),
            Context::Registers => {
                let machine = self.context.architecture;
                argument.map_or(machine.result_offset(), |at| machine.argument_offset(at))
            }
            Context::Xdp | Context::Classifier | Context::Socket | Context::Record => {
                unreachable!("the hook's type has no `Probe`")
            }
        };
        self.define(&[context], Insn::Load(Size::Double, A, Address { base: B, offset }))
    }
}
