//! Builds a function's graph, and optimises each operation as it is added.
//!
//! # Terms
//!
//! - A *term* is a value plus a constant, or only a constant. Adding a constant emits nothing.
//! - A *fact* is something that holds in a block: the range of a value, an operation whose result
//!   is at hand, the outcomes that remain for a comparison, or how far the packet reaches.
//! - A *fork* is the pair of blocks that a condition leads to. A side that no run can take is
//!   absent.
//!
//! # Phases
//!
//! A new block starts with the facts at the end of its immediate dominator. The graph has no cycle,
//! so those are final, and no block is visited again. Each operation then goes through three steps.
//!
//! 1. It is simplified by the constants and ranges of its operands. A condition that the facts
//!    decide makes no branch.
//! 2. If it depends only on its operands and has been computed already, that result is used.
//! 3. Else it is appended, and its range is recorded. Each side of a branch also learns what its
//!    outcome implies.

mod compare;
mod dispatch;
mod feedback;
mod fold;
mod helper;
mod memory;
mod packet;
mod purity;
mod scoped_map;

use crate::graph::{
    Binary, Block, BlockId, Comparison, Condition, Dominators, End, Function, Instruction, Op,
    Relation, Term, ValueId, Width,
};
pub(crate) use compare::refine;
use cranelift_entity::{PrimaryMap, SecondaryMap};
pub(crate) use fold::result_range;
pub(crate) use memory::{SHORT_COPY, pieces};
pub(crate) use packet::PacketAccess;
use packet::PacketFacts;
use rustc_hash::{FxHashMap, FxHashSet};
use scoped_map::{Scope, ScopedMap};
use sysr_analysis::Range;
use sysr_frontend::Span;
use sysr_frontend::core::{FaultKind, MapId};

#[derive(Clone, Default)]
struct Scopes {
    ranges: Scope,
    numbered: Scope,
    relations: Scope,
    packet: Scope,
    /// The latest operation on any path to here that could have written the packet.
    last_write: Option<ValueId>,
}

struct Definition {
    range: Range,
    /// Kept for operations that depend on nothing but their operands.
    op: Option<Op>,
}

/// Where control goes on for each outcome of a condition, if that outcome is possible.
#[derive(Clone, Copy)]
pub(crate) struct Fork {
    pub(crate) then: Option<BlockId>,
    pub(crate) otherwise: Option<BlockId>,
}

/// The current path has ended in a fault.
pub(crate) struct Faulted;

pub(crate) struct Builder {
    function: Function,
    /// The block that new instructions go to.
    pub(crate) current: BlockId,
    /// The source position that they get.
    pub(crate) span: Span,
    dominators: Dominators,
    definitions: PrimaryMap<ValueId, Definition>,
    scopes: SecondaryMap<BlockId, Scopes>,
    ranges: ScopedMap<ValueId, Range>,
    numbered: ScopedMap<Op, ValueId>,
    /// The outcomes that remain possible for two terms, compared as signed or not.
    relations: ScopedMap<(Term, Term, bool), Relation>,
    packet: ScopedMap<Option<ValueId>, PacketFacts>,
    /// The kernel allows no call under a lock.
    pub(crate) holds_lock: bool,
    /// The buffers that hold only zeros from a length on.
    padded: FxHashSet<(ValueId, Term)>,
    /// The buffers that vectors in registers were stored to, each with the block that filled it.
    spilled: FxHashMap<u32, (BlockId, ValueId)>,
    /// For a map and the terms of a key, the block that last looked it up.
    lookups: FxHashMap<(MapId, Vec<Term>), BlockId>,
    size: u64,
    access: PacketAccess,
}

impl Builder {
    pub(crate) fn new(name: String, span: Span, access: PacketAccess) -> Self {
        let blocks = [Self::open_block(span)].into_iter().collect();
        Self {
            function: Function {
                name,
                span,
                argument_count: 0,
                blocks,
                value_count: 0,
                scratch_words: 0,
                notes: Default::default(),
            },
            current: Function::START,
            span,
            dominators: Dominators::new(),
            definitions: PrimaryMap::new(),
            scopes: SecondaryMap::new(),
            ranges: ScopedMap::new(),
            numbered: ScopedMap::new(),
            relations: ScopedMap::new(),
            packet: ScopedMap::new(),
            holds_lock: false,
            padded: FxHashSet::default(),
            spilled: FxHashMap::default(),
            lookups: FxHashMap::default(),
            size: 0,
            access,
        }
    }

    /// A block that is never given an end is one that no run reaches.
    fn open_block(span: Span) -> Block {
        Block::new(End::Fault(FaultKind::Error), span)
    }

    pub(crate) fn finish(self) -> Function {
        self.function
    }

    /// How many blocks, instructions and jump arguments were made since this was last asked.
    pub(crate) fn take_growth(&mut self) -> u64 {
        std::mem::take(&mut self.size)
    }

    fn range_in(&self, block: BlockId, term: Term) -> Range {
        let Some(base) = term.base else { return Range::exactly(term.offset) };
        let known = self.ranges.get(&self.scopes[block].ranges, &base);
        let range = known.unwrap_or(self.definitions[base].range);
        if term.offset == 0 { range } else { range.plus(Range::exactly(term.offset)) }
    }

    pub(crate) fn range(&self, term: Term) -> Range {
        self.range_in(self.current, term)
    }

    /// Records that from here on the term lies in the range.
    pub(crate) fn assume(&mut self, term: Term, range: Range) {
        let Some(base) = term.base else { return };
        let before = self.range(base.into());
        let range = if term.offset == 0 { range } else { range.minus(Range::exactly(term.offset)) };
        if let Some(after) = before.intersect(range).filter(|&after| after != before) {
            self.ranges.set(&mut self.scopes[self.current].ranges, base, after);
        }
    }

    /// The operation that gave exactly this term.
    fn source(&self, term: Term) -> Option<&Op> {
        self.definitions[term.base.filter(|_| term.offset == 0)?].op.as_ref()
    }

    fn define(&mut self, range: Range, op: Option<Op>) -> ValueId {
        self.size += 1;
        self.definitions.push(Definition { range, op });
        self.function.new_value()
    }

    fn append(&mut self, result: ValueId, op: Op) -> Term {
        let instruction = Instruction { result, op, span: self.span };
        self.function.blocks[self.current].instructions.push(instruction);
        result.into()
    }

    /// Adds an operation that has an effect or depends on one, so is never shared.
    pub(crate) fn emit(&mut self, op: Op, range: Range) -> Term {
        let result = self.define(range, None);
        if self.access.written && matches!(op, Op::PacketStore(..) | Op::Call(..) | Op::Helper(..))
        {
            self.scopes[self.current].last_write = Some(result);
        }
        self.append(result, op)
    }

    pub(crate) fn effect(&mut self, op: Op) {
        self.emit(op, Range::ANY);
    }

    /// Adds an operation that depends only on its operands, unless its result is at hand.
    fn compute(&mut self, op: Op, range: Range) -> Term {
        if let Some(constant) = range.constant() {
            return Term::constant(constant);
        }
        if let Some(earlier) = self.numbered.get(&self.scopes[self.current].numbered, &op)
            && !(matches!(op, Op::PacketLoad(..)) && self.is_stale(earlier))
        {
            self.assume(earlier.into(), range);
            return earlier.into();
        }
        let result = self.define(range, Some(op.clone()));
        self.numbered.set(&mut self.scopes[self.current].numbered, op.clone(), result);
        self.append(result, op)
    }

    pub(crate) fn next_argument(&mut self) -> Term {
        self.function.argument_count += 1;
        self.emit(Op::Argument(self.function.argument_count - 1), Range::ANY)
    }

    fn new_block(&mut self, predecessors: &[BlockId]) -> BlockId {
        self.size += 1;
        let dominator = self.dominators.push(predecessors);
        let block = self.function.blocks.push(Self::open_block(self.span));
        let above = &self.scopes[dominator];
        self.scopes[block] = Scopes {
            ranges: self.ranges.fork(&above.ranges),
            numbered: self.numbered.fork(&above.numbered),
            relations: self.relations.fork(&above.relations),
            packet: self.packet.fork(&above.packet),
            last_write: predecessors.iter().filter_map(|&from| self.scopes[from].last_write).max(),
        };
        block
    }

    pub(crate) fn end(&mut self, end: End) {
        let block = &mut self.function.blocks[self.current];
        (block.end, block.span) = (end, self.span);
    }

    pub(crate) fn fault(&mut self, kind: FaultKind) -> Faulted {
        self.end(End::Fault(kind));
        Faulted
    }

    fn decided(&self, holds: bool) -> Fork {
        Fork { then: holds.then_some(self.current), otherwise: (!holds).then_some(self.current) }
    }

    /// Ends the block with a branch, and lets `learn` record facts in each target.
    fn split(&mut self, condition: Condition, mut learn: impl FnMut(&mut Self, bool)) -> Fork {
        let from = [self.current];
        let (then, otherwise) = (self.new_block(&from), self.new_block(&from));
        self.end(End::Branch { condition, then, otherwise });
        for (block, holds) in [(then, true), (otherwise, false)] {
            self.current = block;
            learn(self, holds);
        }
        Fork { then: Some(then), otherwise: Some(otherwise) }
    }

    /// Goes on where the condition held, and faults where it did not.
    pub(crate) fn fault_unless(&mut self, fork: Fork, kind: FaultKind) -> Result<(), Faulted> {
        if let Some(block) = fork.otherwise {
            self.current = block;
            self.fault(kind);
        }
        self.current = fork.then.ok_or(Faulted)?;
        Ok(())
    }

    pub(crate) fn require(
        &mut self,
        left: Term,
        relation: Relation,
        right: Term,
        kind: FaultKind,
    ) -> Result<(), Faulted> {
        let fork = self.branch(Comparison::new(left, relation, right));
        self.fault_unless(fork, kind)
    }

    /// Makes the blocks, of which there is at least one, go on as one.
    pub(crate) fn join(&mut self, blocks: &[BlockId]) {
        if let [only] = blocks {
            self.current = *only;
            return;
        }
        let joined = self.new_block(blocks);
        for &block in blocks {
            self.current = block;
            self.end(End::Jump(joined, Vec::new()));
        }
        self.current = joined;
    }

    /// The same for blocks of which there may be none.
    pub(crate) fn join_any(&mut self, blocks: &[BlockId]) -> Option<()> {
        (!blocks.is_empty()).then(|| self.join(blocks))
    }

    /// The term that is each input where control came from that one of the blocks just joined.
    /// From a block with no input, its value does not matter.
    pub(crate) fn choose(&mut self, blocks: &[BlockId], inputs: &[(usize, Term)]) -> Term {
        if inputs.iter().all(|input| input.1 == inputs[0].1) {
            return inputs[0].1;
        }
        let ranges = inputs.iter().map(|&(index, term)| self.range_in(blocks[index], term));
        let range = ranges.reduce(Range::union).expect("there are inputs that differ");
        if let Some(constant) = range.constant() {
            return Term::constant(constant);
        }
        // An offset that all inputs have stays outside, where a packet read takes it for free.
        let common =
            inputs.iter().map(|input| input.1.offset).min().filter(|&least| least <= range.min());
        let common = common.unwrap_or(0);
        let parameter = self.define(range.minus(Range::exactly(common)), None);
        self.function.blocks[self.current].parameters.push(parameter);
        self.size += blocks.len() as u64 / 2;
        let mut terms = vec![Term::constant(0); blocks.len()];
        inputs.iter().for_each(|&(index, term)| terms[index] = term.plus(common.wrapping_neg()));
        for (&block, term) in blocks.iter().zip(terms) {
            if let End::Jump(_, arguments) = &mut self.function.blocks[block].end {
                arguments.push(term);
            }
        }
        Term::from(parameter).plus(common)
    }

    /// Joins blocks, of which there is at least one, and gives the term that each of them brings.
    pub(crate) fn join_with(&mut self, ways: &[(BlockId, Term)]) -> Term {
        let blocks: Vec<_> = ways.iter().map(|way| way.0).collect();
        self.join(&blocks);
        self.choose(&blocks, &Vec::from_iter(ways.iter().map(|way| way.1).enumerate()))
    }

    /// Like [`at_most`](Self::at_most), but with no branch in the graph, so that it can be moved or
    /// dropped. A comparison of the result teaches nothing about the result's own range.
    pub(crate) fn at_most_unbranched(&mut self, term: Term, limit: u32) -> Term {
        let range = self.range(term);
        match range.within(0, limit.into()) {
            Some(within) if within == range => term,
            Some(within) => {
                self.compute(Op::AtMost(term, limit), within.union(Range::exactly(limit.into())))
            }
            None => Term::constant(limit.into()),
        }
    }

    /// A value that is the term, with no offset.
    pub(crate) fn as_value(&mut self, term: Term) -> ValueId {
        match term.base.filter(|_| term.offset == 0) {
            Some(value) => value,
            None => {
                let sum = Op::Binary(
                    Binary::Add,
                    Width::Wide,
                    term.without_offset(),
                    Term::constant(term.offset),
                );
                self.emit(sum, self.range(term)).base.expect("an operation has a value")
            }
        }
    }

    /// The smaller of an unsigned term and a limit.
    pub(crate) fn at_most(&mut self, term: Term, limit: u64) -> Term {
        self.smaller(term, Term::constant(limit))
    }

    pub(crate) fn smaller(&mut self, term: Term, limit: Term) -> Term {
        let fork = self.branch(Comparison::new(term, Relation::AT_MOST, limit));
        let (Some(within), Some(beyond)) = (fork.then, fork.otherwise) else {
            return if fork.then.is_some() { term } else { limit };
        };
        self.join_with(&[(within, term), (beyond, limit)])
    }
}
