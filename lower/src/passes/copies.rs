//! Turns each copy between buffers into loads and stores, or into a call of one function that
//! copies. A loop-free copy takes code in proportion to its longest length, so it is worth sharing.

use crate::build::{Builder, PacketAccess, pieces};
use crate::graph::{Address, Area, Copy, End, Function, Instruction, Module, Op, Term};
use crate::specialise::MAX_CALL_DEPTH;
use sysr_frontend::Span;

/// A copy of a known length up to this is quicker than a call.
const LONGEST_INLINE: u64 = 128;
/// With so few long copies, each has the code of the copier to itself, and saves its call.
const MAX_SPLICED: usize = 2;

pub(super) fn lower_copies(module: &mut Module) {
    let reaches = module.functions.values().flat_map(Function::operations).map(|op| match op {
        Op::Copy(copy) if copy.to.area == Area::Transfer => copy.to.offset + copy.most,
        _ => 0,
    });
    module.copied_transfer_bytes = reaches.max().unwrap_or(0);
    // The scheduler leaves a frame free wherever a length may be known only at run time.
    let has_frame = module.call_depth() < MAX_CALL_DEPTH;
    let is_called_in = |function: &Function| {
        let may_call = has_frame && !function.takes_lock();
        move |copy: &Copy| {
            copy.count.as_constant().is_none_or(|count| may_call && count > LONGEST_INLINE)
        }
    };
    let longest = module.functions.values().flat_map(|function| {
        let is_called = is_called_in(function);
        function.operations().filter_map(move |op| match op {
            Op::Copy(copy) => Some(is_called(copy).then_some(copy.most)),
            _ => None,
        })
    });
    let longest: Vec<_> = longest.collect();
    let (sites, Some(&longest)) = (longest.iter().flatten().count(), longest.iter().max()) else {
        return;
    };
    let span = module.functions.values().next_back().expect("the entry is last").span;
    let transfer_at = module.buffer_bytes;
    let copier =
        longest.filter(|_| sites > MAX_SPLICED).map(|most| module.insert_first(copier(most, span)));
    for function in module.functions.values_mut() {
        let is_called = is_called_in(function);
        if copier.is_none() {
            splice_copiers(function, is_called, transfer_at);
        }
        for id in function.blocks.keys() {
            let mut block = Rewriter { instructions: Vec::new(), function, span };
            for instruction in std::mem::take(&mut block.function.blocks[id].instructions) {
                block.span = instruction.span;
                match (&instruction.op, copier) {
                    (Op::Copy(copy), Some(copier)) if is_called(copy) => {
                        block.append(Op::Call(copier, arguments(copy, transfer_at)));
                    }
                    (Op::Copy(copy), _) => block.inline(copy),
                    _ => block.instructions.push(instruction),
                }
            }
            function.blocks[id].instructions = block.instructions;
        }
    }
}

/// The positions that a copy is to and from, and its count.
fn arguments(copy: &Copy, transfer_at: u32) -> Vec<Term> {
    let [to, from] = [copy.to, copy.from].map(|Address { area, offset }| match area {
        Area::Buffers(position) => position.plus(offset.into()),
        Area::Transfer => Term::constant((transfer_at + offset).into()),
        other => unreachable!("{other:?} is outside the memory that functions share"),
    });
    vec![to, from, copy.count]
}

/// Puts the body of a copier in place of each long copy.
fn splice_copiers(function: &mut Function, is_long: impl Fn(&Copy) -> bool, transfer_at: u32) {
    let mut pending: Vec<_> = function.blocks.keys().collect();
    let before = pending.len();
    while let Some(id) = pending.pop() {
        let mut instructions = function.blocks[id].instructions.iter().enumerate();
        let found = instructions.find_map(|(at, it)| match &it.op {
            Op::Copy(copy) if is_long(copy) => {
                Some((at, copier(copy.most, it.span), arguments(copy, transfer_at)))
            }
            _ => None,
        });
        pending
            .extend(found.map(|(at, body, arguments)| function.splice(id, at, body, &arguments)));
    }
    if function.blocks.len() > before {
        super::order::sort_blocks(function);
    }
}

/// Takes the positions to copy to and from, and a count of at most `most`.
fn copier(most: u32, span: Span) -> Function {
    let access = PacketAccess { by_helper: false, written: false };
    let mut builder = Builder::new("copy".to_owned(), span, access);
    let [to, from, count] = [(); 3].map(|()| builder.next_argument());
    builder.copy_in_pieces(Area::Buffers(to).at(0), Area::Buffers(from).at(0), count, most);
    builder.end(End::Return(None));
    let mut function = builder.finish();
    super::order::sort_blocks(&mut function);
    function
}

struct Rewriter<'a> {
    function: &'a mut Function,
    instructions: Vec<Instruction>,
    span: Span,
}

impl Rewriter<'_> {
    fn append(&mut self, op: Op) -> Term {
        let result = self.function.new_value();
        self.instructions.push(Instruction { result, op, span: self.span });
        result.into()
    }

    fn inline(&mut self, copy: &Copy) {
        for (offset, size) in pieces(copy.to, copy.count.offset as u32) {
            let piece = self.append(Op::Load(copy.from.plus(offset).sized(size)));
            self.append(Op::Store(copy.to.plus(offset).sized(size), piece));
        }
    }
}
