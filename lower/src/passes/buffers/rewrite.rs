//! Writes a function's instructions again, with positions in place of its buffers.

use super::classes::{Place, Places};
use super::steps::{Source, Step, Steps};
use crate::graph::{
    Address, Area, Binary, Copy, ForcedCopy, Function, Instruction, Op, Term, ValueId, Width,
};
use rustc_hash::FxHashMap;
use sysr_frontend::Span;

const ZERO: Term = Term::constant(0);

/// Writes one block.
struct Rewriter<'a> {
    function: &'a mut Function,
    places: &'a Places,
    instructions: Vec<Instruction>,
    /// What this block has computed of each cell plus an index. Loading a cell again in the next
    /// block is cheaper than the register that would keep it.
    positions: FxHashMap<(u32, Term), Term>,
}

pub(super) fn rewrite(
    function: &mut Function,
    Steps { blocks, sizes }: Steps,
    places: &Places,
    forced_copies: &mut Vec<ForcedCopy>,
) {
    for (id, steps) in function.blocks.keys().zip(blocks) {
        let (instructions, positions) = Default::default();
        let mut rewriter = Rewriter { function, places, instructions, positions };
        for step in steps {
            match step {
                Step::Plain(instruction) | Step::Call(instruction, _) => rewriter.keep(instruction),
                Step::Define(new, Source::Changed(old) | Source::Joined(old), span)
                    if places[&new] != places[&old] =>
                {
                    let bytes = sizes[new].min(sizes[old]).unwrap_or(0);
                    forced_copies.push(ForcedCopy { span, bytes });
                    rewriter.copy(new, old, bytes, span);
                }
                Step::Lend { buffer, cell, span, .. } => {
                    let position = match places[&buffer] {
                        Place::At(position) => Term::constant(position.into()),
                        Place::Lent(own) => rewriter.position(own, ZERO, span),
                    };
                    rewriter.append(Op::Store(cell_place(cell), position), span);
                }
                Step::Define(..) | Step::Return(..) => {}
            }
        }
        function.blocks[id].instructions = rewriter.instructions;
    }
}

fn cell_place(cell: u32) -> crate::graph::Place {
    Area::Buffers(ZERO).word(cell / 8)
}

impl Rewriter<'_> {
    fn append(&mut self, op: Op, span: Span) -> Term {
        let result = self.function.new_value();
        self.instructions.push(Instruction { result, op, span });
        result.into()
    }

    fn keep(&mut self, mut instruction: Instruction) {
        let span = instruction.span;
        instruction.op.each_address(|address| *address = self.placed(*address, span));
        self.instructions.push(instruction);
    }

    fn copy(&mut self, new: ValueId, old: ValueId, bytes: u32, span: Span) {
        let [to, from] =
            [new, old].map(|buffer| self.placed(Area::Buffer(buffer, ZERO).at(0), span));
        let copy = Copy { to, from, count: Term::constant(bytes.into()), most: bytes };
        self.append(Op::Copy(copy.into()), span);
    }

    fn placed(&mut self, address: Address, span: Span) -> Address {
        let Area::Buffer(buffer, index) = address.area else { return address };
        // A buffer that has no place is used only on a path that no run takes.
        match self.places.get(&buffer).copied().unwrap_or(Place::At(0)) {
            Place::At(position) => Area::Buffers(index).at(position + address.offset),
            Place::Lent(cell) => Area::Buffers(self.position(cell, index, span)).at(address.offset),
        }
    }

    fn position(&mut self, cell: u32, index: Term, span: Span) -> Term {
        if let Some(&known) = self.positions.get(&(cell, index)) {
            return known;
        }
        let op = match index {
            ZERO => Op::Load(cell_place(cell)),
            _ => Op::Binary(Binary::Add, Width::Wide, self.position(cell, ZERO, span), index),
        };
        let position = self.append(op, span);
        self.positions.insert((cell, index), position);
        position
    }
}
