//! Instruction selection: from the graph to instructions on virtual registers.
//!
//! # Terms
//!
//! - A *group* is a few instructions that the allocator treats as one, so nothing comes between
//!   them.
//! - A *stub* is a way out of the function on a fault. It needs no live value, so a branch to it
//!   can leave from the middle of a block.
//! - The *view* is the packet pointers that are in registers, with how far the verifier has seen
//!   each of them checked. The graph has no pointers, so they are made here.
//! - A *chain* is a series of registers that the allocator will try to merge into one.
//!
//! # Phases
//!
//! 1. The prologue takes the function's arguments, and finds its memory.
//! 2. The blocks are selected in order. A block whose branch only guards against a fault goes on in
//!    the same selected block, so the allocator sees few of them. Each block starts with the part
//!    of the view on which all the paths into it agree.
//! 3. The stubs that were used are written after all the blocks.

mod blinded_stack;
mod event;
mod frame;
mod helper;
mod indexed;
mod lock;
mod memory;
mod numbers;
mod packet;
mod process;
mod pull;

use crate::Architecture;
use crate::convention::{Convention, Pull};
use crate::isa::{Insn, Label, Test};
use crate::object::{Cause, Target};
use crate::selected::{Group, GroupKind, Selected, SelectedBlock, Virtual};
use crate::sites::Sites;
use cranelift_entity::{EntitySet, SecondaryMap};
use frame::{Held, Stub};
use packet::View;
use regalloc2::{Operand, RegClass, VReg};
use std::collections::BTreeMap;
use sysr_frontend::Span;
use sysr_frontend::core::Program;
use sysr_lower::graph::{
    BlockId, Comparison, Condition, End, Function, FunctionId, Op, Predecessors, Site, Term,
    ValueId,
};

/// The operands of a group, by position.
const A: Virtual = Virtual::Operand(0);
const B: Virtual = Virtual::Operand(1);
const C: Virtual = Virtual::Operand(2);

const MAX_CHAIN: u32 = 200;

fn fixed(insn: Insn) -> Insn<Virtual> {
    insn.with_registers(Virtual::Fixed)
}

/// What all the functions of one program are selected with.
pub(crate) struct Context<'a> {
    pub(crate) program: &'a Program,
    pub(crate) convention: &'a Convention,
    pub(crate) architecture: Architecture,
    pub(crate) first: FirstIndices,
}

/// Where the program's own lists start in those of the image.
#[derive(Clone, Copy)]
pub(crate) struct FirstIndices {
    pub(crate) function: usize,
    pub(crate) kernel_field: usize,
    pub(crate) trace_field: usize,
    pub(crate) table: usize,
}

struct Selector<'a> {
    context: &'a Context<'a>,
    id: FunctionId,
    function: &'a Function,
    predecessors: Predecessors,
    out: Selected,
    sites: &'a mut Sites,
    span: Span,
    names: SecondaryMap<ValueId, Option<VReg>>,
    /// The uses that have not been selected yet, with those of the current instruction.
    uses_left: SecondaryMap<ValueId, u32>,
    /// Each has its register once its base is defined.
    shared_terms: BTreeMap<Term, Option<VReg>>,
    /// For each register, how many others the allocator will try to merge with it.
    chains: Vec<u32>,
    /// The longest of those among the arguments of each block.
    incoming_chains: SecondaryMap<BlockId, u32>,
    labels: SecondaryMap<BlockId, Option<Label>>,
    /// Each with what is held when it is entered.
    stubs: BTreeMap<(Stub, Held), (Label, Span)>,
    /// What the verifier knows of the packet here, and at the start of each block ahead.
    view: View,
    views: SecondaryMap<BlockId, Option<View>>,
    incoming: frame::Incoming,
    indexed: indexed::Pointers,
    /// Where a pull saves registers, once one has needed to.
    first_save_slot: Option<u32>,
}

pub(crate) fn select(
    context: &Context,
    id: FunctionId,
    function: &Function,
    sites: &mut Sites,
) -> Selected {
    let mut selector = Selector {
        context,
        id,
        function,
        predecessors: function.predecessors(),
        out: Selected::default(),
        sites,
        span: function.span,
        names: SecondaryMap::new(),
        uses_left: function.use_counts(),
        shared_terms: numbers::shared_terms(function),
        chains: Vec::new(),
        incoming_chains: SecondaryMap::new(),
        labels: SecondaryMap::new(),
        stubs: BTreeMap::new(),
        view: View::default(),
        views: SecondaryMap::new(),
        incoming: frame::Incoming::default(),
        indexed: indexed::Pointers::default(),
        first_save_slot: None,
    };
    selector.blocks();
    selector.write_stubs();
    selector.out
}

/// How a run of the graph's blocks goes on.
enum Next {
    /// In the same selected block.
    Within(BlockId),
    Ends {
        successors: Vec<BlockId>,
        arguments: Vec<VReg>,
    },
}

impl Selector<'_> {
    fn fresh(&mut self) -> VReg {
        self.chains.push(0);
        self.out.register_count += 1;
        VReg::new(self.out.register_count - 1, RegClass::Int)
    }

    fn name(&self, value: ValueId) -> VReg {
        self.names[value].expect("definitions dominate their uses")
    }

    fn label(&mut self, block: BlockId) -> Label {
        *self.labels[block].get_or_insert_with(|| self.out.labels.fresh())
    }

    fn group(&mut self, kind: GroupKind, operands: &[Operand], insns: &[Insn<Virtual>]) {
        let out = &mut self.out;
        let (first_operand, first_insn) = (out.operands.len(), out.insns.len());
        out.operands.extend_from_slice(operands);
        out.insns.extend_from_slice(insns);
        let (operands, insns) = (first_operand..out.operands.len(), first_insn..out.insns.len());
        out.groups.push(Group { operands, insns, kind, span: self.span });
    }

    /// One instruction that defines `A` from the inputs, which are `B` and on.
    fn define(&mut self, inputs: &[VReg], insn: Insn<Virtual>) -> VReg {
        let result = self.fresh();
        let inputs = inputs.iter().map(|&input| Operand::reg_use(input));
        let operands: smallvec::SmallVec<[_; 3]> =
            [Operand::reg_def(result)].into_iter().chain(inputs).collect();
        self.group(GroupKind::Plain, &operands, &[insn]);
        result
    }

    /// The register, or a copy of it if it ends a long chain: merging takes the allocator time that
    /// grows with the square of a chain's length.
    fn unchained(&mut self, reg: VReg) -> VReg {
        self.chains[reg.vreg()] += 1;
        if self.chains[reg.vreg()] < MAX_CHAIN {
            reg
        } else {
            self.define(&[reg], Insn::copy(A, B))
        }
    }

    /// One instruction that changes `A`, which starts as `input`; `other` is `C`.
    fn modify(&mut self, input: VReg, other: Option<VReg>, insn: Insn<Virtual>) -> VReg {
        let (input, result) = (self.unchained(input), self.fresh());
        self.chains[result.vreg()] = self.chains[input.vreg()];
        let operands = [
            Operand::reg_reuse_def(result, 1),
            Operand::reg_use(input),
            Operand::reg_use(other.unwrap_or(input)),
        ];
        self.group(GroupKind::Plain, &operands[..2 + usize::from(other.is_some())], &[insn]);
        result
    }

    /// A branch to a fault leaves from the middle of a block, so the allocator sees few blocks.
    fn blocks(&mut self) {
        let mut absorbed = EntitySet::new();
        let mut numbers = SecondaryMap::<BlockId, usize>::new();
        let mut edges = Vec::new();
        for (first, block) in &self.function.blocks {
            if absorbed.contains(first) {
                continue;
            }
            numbers[first] = self.out.blocks.len();
            let first_group = self.out.groups.len();
            let parameters: Vec<_> = block.parameters.iter().map(|_| self.fresh()).collect();
            parameters.iter().for_each(|reg| self.chains[reg.vreg()] = self.incoming_chains[first]);
            block
                .parameters
                .iter()
                .zip(&parameters)
                .for_each(|(&value, &reg)| self.bind(value, reg));
            match self.views[first].take() {
                Some(view) => self.view = view,
                None => self.prologue(),
            }
            let mut current = first;
            let (successors, arguments) = loop {
                match self.block(current) {
                    Next::Within(next) => {
                        absorbed.extend(self.function.blocks[current].end.successors());
                        current = next;
                    }
                    Next::Ends { successors, arguments } => break (successors, arguments),
                }
            };
            edges.extend(successors.into_iter().map(|successor| (numbers[first], successor)));
            let (label, groups) = (self.label(first), first_group..self.out.groups.len());
            let (predecessors, successors) = Default::default();
            self.out.blocks.push(SelectedBlock {
                label,
                groups,
                parameters,
                arguments,
                predecessors,
                successors,
            });
        }
        for (from, to) in edges {
            self.out.blocks[from].successors.push(regalloc2::Block::new(numbers[to]));
            self.out.blocks[numbers[to]].predecessors.push(regalloc2::Block::new(from));
        }
    }

    fn block(&mut self, id: BlockId) -> Next {
        let block = &self.function.blocks[id];
        self.indexed = indexed::Pointers::for_block(block);
        for instruction in &block.instructions {
            self.span = instruction.span;
            if let Some(reg) = self.operation(&instruction.op) {
                self.bind(instruction.result, reg);
            }
            instruction.op.clone().each_use(|value| self.uses_left[*value] -= 1);
        }
        self.span = block.span;
        block.end.clone().each_use(|value| self.uses_left[*value] -= 1);
        match block.end {
            End::Jump(target, ref terms) => return self.jump(target, terms),
            End::Branch { condition, then, otherwise } => {
                return self.branch(condition, then, otherwise);
            }
            End::Return(result) => self.leave(result),
            End::Fault(kind) => {
                let stub = self.fault_stub(Site { kind, span: block.span });
                self.group(GroupKind::Leave, &[], &[Insn::Jump(stub)]);
            }
        }
        Next::Ends { successors: Vec::new(), arguments: Vec::new() }
    }

    fn operation(&mut self, op: &Op) -> Option<VReg> {
        Some(match *op {
            Op::Argument(position) => self.argument(position),
            Op::Binary(op, width, left, right) => self.binary(op, width, left, right),
            Op::SwapBytes(size, term) => {
                let input = self.register(term);
                self.modify(input, None, Insn::SwapBytes(size, A))
            }
            Op::AtMost(term, limit) => self.at_most(term, limit),
            Op::Test(comparison) => self.flag(comparison),
            Op::PacketLength => self.packet_length(),
            Op::PacketLoad(extent, size) => self.packet_load(extent, size),
            Op::Load(place) => self.load(place),
            Op::Helper(helper, ref arguments) => self.helper(helper, arguments),
            Op::Buffer(_) | Op::Copy(_) => unreachable!("the buffers have been placed"),
            Op::Probe(value) => self.probe(value),
            Op::KernelField(index, fact) => {
                let target = Target::KernelField(self.context.first.kernel_field + index, fact);
                self.define(&[], Insn::Relocated(A, target))
            }
            _ => {
                self.effect(op);
                return None;
            }
        })
    }

    fn effect(&mut self, op: &Op) {
        match *op {
            Op::Store(place, term) => self.store(place, term),
            Op::AtomicAdd(place, term) => self.atomic_add(place, term),
            Op::PacketStore(extent, size, term) => {
                let (pointer, offset) = self.packet_address(extent, size);
                self.write(size, Some(pointer), offset, term);
            }
            Op::Call(callee, ref arguments) => self.call(callee, arguments),
            Op::Lock(map) => self.lock(map),
            Op::Unlock => self.unlock(),
            Op::Submit => self.submit(),
            Op::CountLoss(map) => self.count_loss(map),
            _ => unreachable!("the others have a result"),
        }
    }

    fn fault_stub(&mut self, Site { kind, span }: Site) -> Label {
        let site = self.sites.index(Cause::Fault(kind), span);
        self.stub(Stub::Fault(site), span)
    }

    fn jump(&mut self, target: BlockId, terms: &[Term]) -> Next {
        let arguments: Vec<_> = terms.iter().map(|&term| self.register(term)).collect();
        if self.predecessors[target].len() == 1 {
            let parameters = self.function.blocks[target].parameters.iter();
            parameters.zip(arguments).for_each(|(&value, reg)| self.bind(value, reg));
            return Next::Within(target);
        }
        let arguments: Vec<_> = arguments.into_iter().map(|reg| self.unchained(reg)).collect();
        let longest = arguments.iter().map(|reg| self.chains[reg.vreg()]).max();
        self.incoming_chains[target] = self.incoming_chains[target].max(longest.unwrap_or(0));
        let label = self.label(target);
        self.group(GroupKind::Branch, &[], &[Insn::Jump(label)]);
        self.pass_view_to(target);
        Next::Ends { successors: vec![target], arguments }
    }

    fn branch(
        &mut self,
        mut condition: Condition,
        mut then: BlockId,
        mut otherwise: BlockId,
    ) -> Next {
        let fault_in = |block: BlockId| self.function.blocks[block].only_faults();
        if let Condition::Compare(comparison) = condition
            && fault_in(then).is_some()
        {
            (condition, then, otherwise) =
                (Condition::Compare(comparison.negated()), otherwise, then);
        }
        let (failed, passed) = match fault_in(otherwise) {
            Some(site) => (self.fault_stub(site), None),
            None => (self.label(otherwise), Some(self.label(then))),
        };
        let mut view_on_failure = self.view.clone();
        match condition {
            Condition::PacketHas(extent) if self.context.convention.pull == Pull::OnDemand => {
                self.check_length(extent, failed, passed)
            }
            Condition::PacketHas(extent) => {
                view_on_failure = self.check_extent(extent, failed, passed)
            }
            Condition::MapHas(map) => self.find_in_map(map, failed, passed),
            Condition::RingHasRoom(ring, bytes) => self.reserve(ring, bytes, failed, passed),
            Condition::Compare(comparison) => {
                let (operands, mut test) = self.comparison(comparison, 0);
                // A guard is left open, so that all the code is verified even if nothing is set.
                if passed.is_some() && self.tests_setting(comparison, self.predecessors[then][0]) {
                    test = Test::setting(test.left, test.relation, test.right);
                }
                self.guard(&operands, &[Insn::JumpIf(Test::negated(test), failed)], passed);
            }
        }
        if passed.is_none() {
            return Next::Within(then);
        }
        self.pass_view_to(then);
        self.views[otherwise] = Some(view_on_failure);
        Next::Ends { successors: vec![then, otherwise], arguments: Vec::new() }
    }

    /// Whether it compares a constant with a loader's setting that the block has just loaded.
    fn tests_setting(&self, Comparison { left, right, .. }: Comparison, block: BlockId) -> bool {
        let last = self.function.blocks[block].instructions.last();
        right.base.is_none()
            && last.is_some_and(|last| {
                left == last.result.into()
                    && matches!(last.op, Op::Load(place) if place.address.area.is_setting())
            })
    }

    /// A group that may jump away, and otherwise goes on, at `passed` if it ends the block.
    fn guard(&mut self, operands: &[Operand], insns: &[Insn<Virtual>], passed: Option<Label>) {
        let insns: smallvec::SmallVec<[_; 8]> =
            insns.iter().copied().chain(passed.map(Insn::Jump)).collect();
        self.group(
            if passed.is_some() { GroupKind::Branch } else { GroupKind::Plain },
            operands,
            &insns,
        );
    }
}
