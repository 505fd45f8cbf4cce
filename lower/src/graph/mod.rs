//! The acyclic SSA graph: 64-bit numbers, with no pointers, closures or loops.
//!
//! Blocks are numbered so that every edge goes to a higher number, and a branch's two targets have
//! no other predecessor. A value is always defined before a use that matters, but its definition
//! need not dominate that use: a constructor's field is defined only on the paths that built that
//! constructor. [`confine`](crate::confine) restores dominance for the register allocator.

mod buffer;
mod check;
mod dominators;
mod memory;
mod op;
mod print;
mod splice;

pub use buffer::*;
pub use dominators::Dominators;
pub use memory::*;
pub use op::*;

use crate::layout::{KernelField, TraceField};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use sysr_frontend::Span;
use sysr_frontend::core::FaultKind;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueId(u32);
entity_impl!(ValueId, "v");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BlockId(u32);
entity_impl!(BlockId, "b");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(u32);
entity_impl!(FunctionId, "f");

/// A place where the program can stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub kind: FaultKind,
    pub span: Span,
}

/// One entry point with the functions that it calls. Callees come first, and the entry is last.
#[derive(Clone, Debug, Default)]
pub struct Module {
    pub functions: PrimaryMap<FunctionId, Function>,
    /// The size of [`Area::Buffers`].
    pub buffer_bytes: u32,
    /// How far into the transfer area the long copies reach, which name it by its position.
    pub copied_transfer_bytes: u32,
    pub forced_copies: Vec<ForcedCopy>,
    pub tables: PrimaryMap<TableId, Vec<u8>>,
    pub kernel_fields: Vec<KernelField>,
    pub trace_fields: Vec<TraceField>,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    pub span: Span,
    pub argument_count: usize,
    pub blocks: PrimaryMap<BlockId, Block>,
    pub value_count: u32,
    /// How many words of [`Area::Scratch`] it uses.
    pub scratch_words: u32,
    pub(crate) notes: Notes,
}

/// What the specialiser knew of a function, for the first passes to use up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Notes {
    /// For the load of a variant's field, that of its tag, which must come before it.
    pub(crate) tags: FxHashMap<ValueId, ValueId>,
    pub(crate) repeats: Vec<RepeatedLookup>,
}

/// A look-up of a key that has been looked up before.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RepeatedLookup {
    /// It ends with the first look-up, and dominates `again`.
    pub(crate) first: BlockId,
    /// It ends with a branch that never holds. A pass makes it hold where the entry that the first
    /// look-up found is still at hand.
    pub(crate) again: BlockId,
}

#[derive(Clone, Debug)]
pub struct Block {
    pub parameters: Vec<ValueId>,
    pub instructions: Vec<Instruction>,
    pub end: End,
    /// Of `end`.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Instruction {
    /// Unused by a store or a call.
    pub result: ValueId,
    pub op: Op,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum End {
    Jump(BlockId, Vec<Term>),
    Branch {
        condition: Condition,
        then: BlockId,
        otherwise: BlockId,
    },
    /// Only an entry point returns a term. Others leave their results in the transfer area.
    Return(Option<Term>),
    /// A fault in a callee ends its callers too.
    Fault(FaultKind),
}

impl Module {
    /// How many frames the deepest chain of calls takes, beside the entry point's.
    pub(crate) fn call_depth(&self) -> u32 {
        let mut depths = SecondaryMap::<FunctionId, u32>::new();
        for (id, function) in &self.functions {
            depths[id] = function.callees().map(|callee| depths[callee] + 1).max().unwrap_or(0);
        }
        depths.values().copied().max().unwrap_or(0)
    }

    /// Adds a function that calls no other, ahead of all that there are.
    pub(crate) fn insert_first(&mut self, function: Function) -> FunctionId {
        let others = std::mem::take(&mut self.functions);
        let first = self.functions.push(function);
        for (_, mut function) in others {
            for instruction in
                function.blocks.values_mut().flat_map(|block| &mut block.instructions)
            {
                if let Op::Call(callee, _) = &mut instruction.op {
                    callee.0 += 1;
                }
            }
            self.functions.push(function);
        }
        first
    }
}

impl End {
    pub fn successors(&self) -> impl DoubleEndedIterator<Item = BlockId> + use<> {
        let targets = match *self {
            Self::Jump(target, _) => [Some(target), None],
            Self::Branch { then, otherwise, .. } => [Some(then), Some(otherwise)],
            Self::Return(_) | Self::Fault(_) => [None, None],
        };
        targets.into_iter().flatten()
    }

    pub(crate) fn retarget(&mut self, mut rename: impl FnMut(BlockId) -> BlockId) {
        match self {
            Self::Jump(target, _) => *target = rename(*target),
            Self::Branch { then, otherwise, .. } => {
                (*then, *otherwise) = (rename(*then), rename(*otherwise))
            }
            Self::Return(_) | Self::Fault(_) => {}
        }
    }

    pub fn each_use(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        match self {
            Self::Jump(_, terms) => {
                terms.iter_mut().flat_map(|term| &mut term.base).for_each(visit)
            }
            Self::Return(term) => term.iter_mut().flat_map(|term| &mut term.base).for_each(visit),
            Self::Branch { condition, .. } => condition.each_use(&mut visit),
            Self::Fault(_) => {}
        }
    }
}

impl Block {
    pub(crate) fn new(end: End, span: Span) -> Self {
        Self { parameters: Vec::new(), instructions: Vec::new(), end, span }
    }

    /// The fault that this block does nothing but raise.
    pub fn only_faults(&self) -> Option<Site> {
        match self.end {
            End::Fault(kind) if self.instructions.is_empty() => {
                Some(Site { kind, span: self.span })
            }
            _ => None,
        }
    }

    pub(crate) fn each_use(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        self.instructions.iter_mut().for_each(|instruction| instruction.op.each_use(&mut visit));
        self.end.each_use(visit);
    }

    pub(crate) fn definitions(&self) -> impl Iterator<Item = ValueId> {
        let results = self.instructions.iter().map(|instruction| instruction.result);
        self.parameters.iter().copied().chain(results)
    }
}

/// For each value of a block that has been copied, the values that stand for it in the copies.
pub(crate) type Twins = FxHashMap<ValueId, SmallVec<[ValueId; 1]>>;

pub type Predecessors = SecondaryMap<BlockId, SmallVec<[BlockId; 2]>>;

impl Function {
    pub const START: BlockId = BlockId(0);

    pub(crate) fn new_value(&mut self) -> ValueId {
        self.value_count += 1;
        ValueId(self.value_count - 1)
    }

    /// Adds the copy of a block, with a twin in place of each value that it defines. The uses in
    /// the copy are left as they are.
    pub(crate) fn add_copy(&mut self, mut copy: Block, twins: &mut Twins) -> BlockId {
        let results = copy.instructions.iter_mut().map(|instruction| &mut instruction.result);
        for value in copy.parameters.iter_mut().chain(results) {
            let twin = self.new_value();
            twins.entry(std::mem::replace(value, twin)).or_default().push(twin);
        }
        self.blocks.push(copy)
    }

    pub fn operations(&self) -> impl Iterator<Item = &Op> {
        self.blocks
            .values()
            .flat_map(|block| &block.instructions)
            .map(|instruction| &instruction.op)
    }

    /// The kernel allows no call under a lock, so no pass may add one to such a function.
    pub(crate) fn takes_lock(&self) -> bool {
        self.operations().any(|op| matches!(op, Op::Lock(_)))
    }

    pub fn callees(&self) -> impl Iterator<Item = FunctionId> {
        self.operations()
            .filter_map(|op| if let Op::Call(callee, _) = op { Some(*callee) } else { None })
    }

    pub fn predecessors(&self) -> Predecessors {
        let mut predecessors = Predecessors::with_capacity(self.blocks.len());
        for (id, block) in &self.blocks {
            block.end.successors().for_each(|successor| predecessors[successor].push(id));
        }
        predecessors
    }

    pub fn use_counts(&self) -> SecondaryMap<ValueId, u32> {
        let mut counts = SecondaryMap::with_capacity(self.value_count as usize);
        for block in self.blocks.values() {
            for instruction in &block.instructions {
                instruction.op.clone().each_use(|value| counts[*value] += 1);
            }
            block.end.clone().each_use(|value| counts[*value] += 1);
        }
        counts
    }

    /// The block that defines each value.
    pub(crate) fn homes(&self) -> SecondaryMap<ValueId, Option<BlockId>> {
        let mut homes = SecondaryMap::with_capacity(self.value_count as usize);
        for (id, block) in &self.blocks {
            block.definitions().for_each(|value| homes[value] = Some(id));
        }
        homes
    }
}
