//! Entering and leaving a function, and calls.

use super::event::discard_event;
use super::lock::release_lock;
use super::memory::{TEMPORARY, at};
use super::{A, Selector, fixed};
use crate::convention::{Kind, Memory, Pull};
use crate::isa::{Callee, Insn, Label, Reg, Source, Test};
use crate::object::{MAIN_ARGUMENTS_AT, MAIN_SHORT_PACKET, Target};
use crate::selected::{GroupKind, Virtual, physical};
use cranelift_entity::EntityRef;
use regalloc2::{Operand, VReg};
use std::collections::BTreeMap;
use sysr_frontend::Span;
use sysr_lower::graph::{Extent, FunctionId, Relation, Size, Term};

const ARGUMENT_REGISTERS: usize = 5;

/// A way out of a function that needs no live value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stub {
    /// With the site's index.
    Fault(usize),
    /// Like a fault, but no scratch entry is held.
    ScratchBusy(usize),
    /// A callee has faulted, and its status is in the result register.
    Unwind,
    /// The caller broke the calling convention.
    BadCall,
    /// A tracing hook has fired in a process that is not traced.
    OtherProcess,
}

/// What a stub must give back before it leaves.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Held {
    Nothing,
    Lock,
    Event,
}

/// What a function was called with.
#[derive(Default)]
pub(super) struct Incoming {
    /// The pages of the shared memory that it uses; none if that is in its own frame.
    pub(super) pages: BTreeMap<u32, VReg>,
    pub(super) context: Option<VReg>,
    /// In a tracing hook that asks for them, what [`Helper::PidAndTid`](sysr_lower::graph::Helper) gave.
    pub(super) task_ids: Option<VReg>,
    numbers: Vec<VReg>,
}

impl Selector<'_> {
    pub(super) fn context_pointer(&self) -> VReg {
        self.incoming.context.expect("a function that needs the context takes it")
    }

    pub(super) fn is_entry(&self) -> bool {
        self.context.convention.is_entry(self.id)
    }

    pub(super) fn stub(&mut self, stub: Stub, span: Span) -> Label {
        let held = match self.view.event {
            Some(_) => Held::Event,
            None if self.view.holds_lock => Held::Lock,
            None => Held::Nothing,
        };
        self.stubs.entry((stub, held)).or_insert_with(|| (self.out.labels.fresh(), span)).0
    }

    /// The part of `main`'s packet that ends with this word of its arguments and result.
    fn main_word(position: usize) -> Extent {
        Extent { base: None, base_max: 0, end: MAIN_ARGUMENTS_AT + 8 * (position as u32 + 1) }
    }

    pub(super) fn prologue(&mut self) {
        let convention = self.context.convention;
        let (has_memory, has_context, numbers) = match self.is_entry() {
            true => (false, true, 0),
            false => (
                convention.memory != Memory::None,
                convention.takes_context(self.id),
                self.function.argument_count,
            ),
        };
        let memory = has_memory.then(|| self.fresh());
        let context = has_context.then(|| self.fresh());
        let numbers: Vec<_> = (0..numbers).map(|_| self.fresh()).collect();
        self.out.pointer_arguments = usize::from(has_memory) + usize::from(has_context);
        let all = memory.iter().chain(&context).chain(&numbers).enumerate();
        let operands: Vec<_> = all
            .map(|(at, &reg)| Operand::reg_fixed_def(reg, physical(Reg::argument(at))))
            .collect();
        // The verifier assumes that a global function's pointer may be null.
        let is_null = Test::pointers(A, Relation::EQUAL, Source::Imm(0));
        let null_check = memory.map(|_| Insn::JumpIf(is_null, self.stub(Stub::BadCall, self.span)));
        self.group(GroupKind::Plain, &operands, null_check.as_slice());
        self.incoming = Incoming {
            pages: memory.map(|page| (0, page)).into_iter().collect(),
            context,
            task_ids: None,
            numbers,
        };
        if let Kind::Main = convention.kind
            && self.is_entry()
        {
            let short = self.stub(Stub::BadCall, self.span);
            self.check_extent(Self::main_word(self.function.argument_count), short, None);
        }
        if self.is_entry() && convention.kind.hook().is_some_and(|hook| !hook.takes_packet()) {
            self.skip_other_processes();
        }
        self.set_up_memory();
        if self.is_entry() && convention.pull == Pull::AtStart {
            self.pull_at_start();
        }
    }

    pub(super) fn argument(&mut self, position: usize) -> VReg {
        match self.is_entry() {
            true => self.packet_load(Self::main_word(position), Size::Double),
            false => self.incoming.numbers[position],
        }
    }

    pub(super) fn leave(&mut self, result: Option<Term>) {
        let mut status = result.unwrap_or(Term::constant(0));
        if let (Kind::Main, Some(result)) = (self.context.convention.kind, result) {
            let (pointer, offset) =
                self.packet_address(Self::main_word(self.function.argument_count), Size::Double);
            self.write(Size::Double, Some(pointer), offset, result);
            status = Term::constant(0);
        }
        let status = Operand::reg_fixed_use(self.register(status), physical(Reg::RESULT));
        let insns: Vec<_> = self.epilogue().into_iter().map(fixed).collect();
        self.group(GroupKind::Leave, &[status], &insns);
    }

    pub(super) fn write_stubs(&mut self) {
        let verdict = match self.context.convention.kind {
            Kind::Hook { on_fault, .. } if self.is_entry() => Some(on_fault),
            _ => None,
        };
        for ((stub, held), (label, span)) in std::mem::take(&mut self.stubs) {
            let mut insns = vec![Insn::Label(label)];
            match held {
                Held::Nothing => {}
                Held::Lock => insns.extend(release_lock()),
                Held::Event => insns.extend(discard_event()),
            }
            let status = match stub {
                Stub::Fault(site) | Stub::ScratchBusy(site) => {
                    insns.extend([
                        Insn::AddressOf(TEMPORARY, Target::FaultCounter(site)),
                        Insn::set(Reg::RESULT, 1),
                        Insn::AtomicAdd(Size::Double, at(TEMPORARY, 0), Reg::RESULT),
                    ]);
                    Some(site as u64 + 1)
                }
                Stub::Unwind | Stub::OtherProcess => None,
                Stub::BadCall => Some(MAIN_SHORT_PACKET.into()),
            };
            insns.extend(verdict.or(status).map(|status| Insn::set(Reg::RESULT, status)));
            match stub {
                Stub::Fault(_) | Stub::Unwind => insns.extend(self.epilogue()),
                Stub::ScratchBusy(_) | Stub::BadCall | Stub::OtherProcess => insns.push(Insn::Exit),
            }
            self.out.stubs.extend(insns.into_iter().map(|insn| (insn, span)));
        }
    }

    pub(super) fn call(&mut self, callee: FunctionId, numbers: &[Term]) {
        let convention = self.context.convention;
        let mut arguments = Vec::from_iter(self.incoming.pages.get(&0).copied());
        if convention.memory == Memory::Stack && self.is_entry() {
            let frame = self.define(&[], Insn::copy(A, Virtual::Fixed(Reg::FRAME)));
            let start = Source::Imm(self.in_memory(0).1.into());
            arguments.push(self.modify(frame, None, Insn::add(A, start)));
        }
        arguments.extend(self.incoming.context.filter(|_| convention.takes_context(callee)));
        arguments.extend(numbers.iter().map(|&term| self.register(term)));
        let in_place = |(at, &reg)| Operand::reg_fixed_use(reg, physical(Reg::argument(at)));
        let mut operands: Vec<_> = arguments.iter().enumerate().map(in_place).collect();
        operands.push(Operand::reg_fixed_def(self.fresh(), physical(Reg::RESULT)));
        let call = Insn::Call(
            Callee::Function(self.context.first.function + callee.index()),
            ARGUMENT_REGISTERS as u8,
        );
        let faulted = Test::numbers(Reg::RESULT, Relation::UNEQUAL, Source::Imm(0));
        let unwind = Insn::JumpIf(faulted, self.stub(Stub::Unwind, self.function.span));
        // The verifier takes every argument register for live, and would compare what they last held.
        let unused = (arguments.len()..ARGUMENT_REGISTERS)
            .map(|position| Insn::set(Reg::argument(position), 0));
        self.call_group(&operands, unused.chain([call, unwind]));
        if let Kind::Hook { .. } = convention.kind {
            // Few registers survive a call, and the context gives these pointers again.
            self.view.forget_packet();
        }
    }
}
