//! Restates a function so that all that happens to its buffers is a step of its own.

use super::Interfaces;
use crate::graph::{BlockId, BufferOp, End, Function, FunctionId, Instruction, Op, ValueId};
use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;
use sysr_frontend::Span;

/// Where a buffer's first contents come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    /// The steps after it fill it.
    New,
    /// No run looks at it on this path.
    Unused,
    /// The argument in this slot.
    Parameter(u32),
    /// Another buffer, which the steps after it go on to change.
    Changed(ValueId),
    /// Another buffer, which is passed to a join as it is.
    Joined(ValueId),
}

pub(super) enum Step {
    /// It defines no buffer, but may use some.
    Plain(Instruction),
    /// A buffer that paths bring to a join is defined on each of them.
    Define(ValueId, Source, Span),
    /// Tells the callee of the next call where a buffer lies.
    Lend { buffer: ValueId, cell: u32, extent: u32, span: Span },
    /// A call, whose callee has this extent.
    Call(Instruction, u32),
    /// The result in this slot.
    Return(u32, ValueId),
}

pub(super) struct Steps {
    /// In the order of the function's blocks, whose own instructions have been taken.
    pub(super) blocks: Vec<Vec<Step>>,
    /// The size of each value that is a buffer.
    pub(super) sizes: SecondaryMap<ValueId, Option<u32>>,
}

/// For each way into a join, the buffer that it brings, if any.
type Brought = Vec<Option<ValueId>>;

struct Restater<'a> {
    function: &'a mut Function,
    interfaces: &'a Interfaces,
    steps: Steps,
    /// The buffers that turned out to be another name for an earlier one.
    aliases: FxHashMap<ValueId, ValueId>,
    /// By slot: the arguments of the next call, or else the function's results.
    passed: Vec<(u32, ValueId)>,
    /// By slot: the results of the last call.
    results: FxHashMap<u32, ValueId>,
}

pub(super) fn restate(function: &mut Function, interfaces: &Interfaces) -> Steps {
    let predecessors = function.predecessors();
    let steps = Steps { blocks: Vec::new(), sizes: SecondaryMap::new() };
    let (aliases, passed, results) = Default::default();
    let mut restater = Restater { function, interfaces, steps, aliases, passed, results };
    for id in restater.function.blocks.keys() {
        restater.join(id, &predecessors[id]);
        restater.steps.blocks.push(Vec::new());
        for instruction in std::mem::take(&mut restater.function.blocks[id].instructions) {
            restater.instruction(instruction);
        }
        let Restater { function, aliases, .. } = &mut restater;
        function.blocks[id].end.each_use(|value| *value = resolved(aliases, *value));
        for (slot, buffer) in std::mem::take(&mut restater.passed) {
            restater.push(Step::Return(slot, buffer));
        }
    }
    restater.steps
}

fn resolved(aliases: &FxHashMap<ValueId, ValueId>, value: ValueId) -> ValueId {
    aliases.get(&value).copied().unwrap_or(value)
}

impl Restater<'_> {
    fn push(&mut self, step: Step) {
        self.steps.blocks.last_mut().expect("a block has been started").push(step);
    }

    fn define(&mut self, buffer: ValueId, source: Source, bytes: u32, span: Span) {
        self.steps.sizes[buffer] = Some(bytes);
        let source = match source {
            // No path that a run takes has made it.
            Source::Changed(old) if self.steps.sizes[old].is_none() => Source::New,
            other => other,
        };
        self.push(Step::Define(buffer, source, span));
    }

    fn instruction(&mut self, mut instruction: Instruction) {
        instruction.op.each_use(|value| *value = resolved(&self.aliases, *value));
        let Instruction { result, span, .. } = instruction;
        match instruction.op {
            Op::Buffer(BufferOp::New(bytes)) => self.define(result, Source::New, bytes, span),
            Op::Buffer(BufferOp::Change(old, bytes)) => {
                self.define(result, Source::Changed(old), bytes, span)
            }
            Op::Buffer(BufferOp::Parameter(slot, bytes)) => {
                self.define(result, Source::Parameter(slot), bytes, span)
            }
            Op::Buffer(BufferOp::Pass(slot, buffer)) => {
                self.passed.extend(self.steps.sizes[buffer].map(|_| (slot, buffer)))
            }
            Op::Buffer(BufferOp::Result(slot)) => match self.results.get(&slot) {
                Some(&lent) => _ = self.aliases.insert(result, lent),
                None => self.define(result, Source::Unused, 0, span),
            },
            Op::Call(callee, _) => self.call(callee, instruction),
            _ => self.push(Step::Plain(instruction)),
        }
    }

    fn call(&mut self, callee: FunctionId, call: Instruction) {
        let (interface, span) = (&self.interfaces[callee], call.span);
        let arguments: FxHashMap<_, _> = self.passed.drain(..).collect();
        let mut lent = Vec::new();
        for loan in &interface.loans {
            let source = match loan.argument.and_then(|slot| arguments.get(&slot)) {
                Some(&argument) if !loan.is_written => {
                    lent.push(argument);
                    continue;
                }
                Some(&argument) => Source::Changed(argument),
                None => Source::New,
            };
            let buffer = self.function.new_value();
            self.define(buffer, source, loan.bytes, span);
            lent.push(buffer);
        }
        let extent = interface.extent;
        for (loan, &buffer) in interface.loans.iter().zip(&lent) {
            self.push(Step::Lend { buffer, cell: loan.cell, extent, span });
        }
        self.results = interface.results.iter().map(|(&slot, &loan)| (slot, lent[loan])).collect();
        self.push(Step::Call(call, extent));
    }

    /// Moves the buffers among a block's parameters to the ends of its predecessors.
    fn join(&mut self, id: BlockId, predecessors: &[BlockId]) {
        // Two parameters that no path gives different buffers are one, as the fields of two
        // constructors often are. Apart they would clash, and one of them would be a copy.
        let mut joined: Vec<(ValueId, Brought)> = Vec::new();
        for (parameter, brought) in self.take_buffer_parameters(id, predecessors) {
            let agrees = |other: &Brought| {
                other.iter().zip(&brought).all(|(a, b)| a.is_none() || b.is_none() || a == b)
            };
            match joined.iter_mut().find(|(_, other)| agrees(other)) {
                Some((same, other)) => {
                    other.iter_mut().zip(&brought).for_each(|(a, b)| *a = a.or(*b));
                    self.aliases.insert(parameter, *same);
                }
                None => joined.push((parameter, brought)),
            }
        }
        for (buffer, brought) in &joined {
            self.steps.sizes[*buffer] =
                brought.iter().flatten().filter_map(|&each| self.steps.sizes[each]).max();
        }
        for (way, &from) in predecessors.iter().enumerate() {
            let span = self.function.blocks[from].span;
            // Those that are unused come last, so that they clash with no source of the others.
            joined.sort_by_key(|(_, brought)| brought[way].is_none());
            let steps = joined.iter().map(|(buffer, brought)| {
                Step::Define(*buffer, brought[way].map_or(Source::Unused, Source::Joined), span)
            });
            self.steps.blocks[from.index()].extend(steps);
        }
    }

    fn take_buffer_parameters(
        &mut self,
        id: BlockId,
        predecessors: &[BlockId],
    ) -> Vec<(ValueId, Brought)> {
        let (blocks, sizes) = (&mut self.function.blocks, &self.steps.sizes);
        let mut taken = Vec::new();
        for position in (0..blocks[id].parameters.len()).rev() {
            let brought = predecessors.iter().map(|&from| match &blocks[from].end {
                End::Jump(_, terms) => terms[position].base.filter(|&base| sizes[base].is_some()),
                _ => None,
            });
            if brought.clone().all(|buffer| buffer.is_none()) {
                continue;
            }
            let brought = brought.collect();
            taken.push((blocks[id].parameters.remove(position), brought));
            for &from in predecessors {
                if let End::Jump(_, terms) = &mut blocks[from].end {
                    terms.remove(position);
                }
            }
        }
        taken.reverse();
        taken
    }
}
