//! Puts the body of one function into another.

use super::{Binary, Block, BlockId, End, Function, Op, Term, ValueId, Width};
use cranelift_entity::EntityRef;

impl Function {
    /// Replaces an instruction by a body that calls nothing. Returns the block with the instructions
    /// that came after it. The blocks must be sorted again.
    pub(crate) fn splice(
        &mut self,
        block: BlockId,
        position: usize,
        body: Function,
        arguments: &[Term],
    ) -> BlockId {
        let (first_block, first_value) = (self.blocks.len() + 1, self.value_count);
        let placed = |id: BlockId| BlockId::new(first_block + id.index());
        let rename = |value: &mut ValueId| value.0 += first_value;
        self.value_count += body.value_count;

        let before = &mut self.blocks[block];
        let end = std::mem::replace(&mut before.end, End::Jump(placed(Self::START), Vec::new()));
        let after = Block {
            instructions: before.instructions.split_off(position + 1),
            ..Block::new(end, before.span)
        };
        before.instructions.pop();
        let after = self.blocks.push(after);
        for (_, mut own) in body.blocks {
            own.each_use(rename);
            own.parameters.iter_mut().for_each(rename);
            for instruction in &mut own.instructions {
                rename(&mut instruction.result);
                if let Op::Argument(position) = instruction.op {
                    let term = arguments[position];
                    instruction.op = Op::Binary(
                        Binary::Add,
                        Width::Wide,
                        term.without_offset(),
                        Term::constant(term.offset),
                    );
                }
            }
            match own.end {
                End::Return(_) => own.end = End::Jump(after, Vec::new()),
                ref mut end => end.retarget(placed),
            }
            self.blocks.push(own);
        }
        after
    }
}
