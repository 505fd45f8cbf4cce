//! Where there are very many divisions, makes them calls of one function that divides.
//!
//! The kernel adds a check to each division by a register, and moves the whole program to make room
//! for it, so the time to load grows with their number times the program's size.

use crate::graph::{
    Area, Binary, Block, End, Function, FunctionId, Instruction, Module, Op, Term, Width,
};
use crate::specialise::MAX_CALL_DEPTH;
use cranelift_entity::EntityRef;

/// Up to this many, they load in a fraction of a second.
const MAX_INLINE_DIVISIONS: usize = 1_000;
const DIVISIONS: [Binary; 2] = [Binary::Divide, Binary::Remainder];

/// The position in [`DIVISIONS`] and the operands, if the kernel would patch the operation.
fn as_division(op: &Op) -> Option<(usize, [Term; 2])> {
    let Op::Binary(binary, _, left, right) = *op else { return None };
    let is_immediate = right.as_constant().is_some_and(|divisor| i32::try_from(divisor).is_ok());
    DIVISIONS
        .iter()
        .position(|&shared| shared == binary && !is_immediate)
        .map(|at| (at, [left, right]))
}

fn divider(op: Binary, like: &Function) -> Function {
    let (name, span) = (format!("{op:?}").to_lowercase(), like.span);
    let mut function = Function {
        name,
        span,
        argument_count: 2,
        blocks: Default::default(),
        value_count: 0,
        scratch_words: 0,
        notes: Default::default(),
    };
    let values = [(); 4].map(|()| function.new_value());
    let ops = [
        Op::Argument(0),
        Op::Argument(1),
        Op::Binary(op, Width::Wide, values[0].into(), values[1].into()),
        Op::Store(Area::Transfer.word(0), values[2].into()),
    ];
    let instructions =
        values.into_iter().zip(ops).map(|(result, op)| Instruction { result, op, span }).collect();
    function.blocks.push(Block { instructions, ..Block::new(End::Return(None), span) });
    function
}

pub(super) fn share_divisions(module: &mut Module) {
    let operations =
        module.functions.values().filter(|it| !it.takes_lock()).flat_map(Function::operations);
    let divisions: Vec<_> = operations.filter_map(as_division).map(|division| division.0).collect();
    if divisions.len() <= MAX_INLINE_DIVISIONS || module.call_depth() >= MAX_CALL_DEPTH {
        return;
    }
    let old = std::mem::take(&mut module.functions);
    let Some((_, entry)) = old.last() else { return };
    let dividers = [0, 1].map(|at| {
        divisions.contains(&at).then(|| module.functions.push(divider(DIVISIONS[at], entry)))
    });
    let shift = module.functions.len();
    for (_, mut function) in old {
        let may_call = !function.takes_lock();
        for id in function.blocks.keys() {
            for mut instruction in std::mem::take(&mut function.blocks[id].instructions) {
                if let Op::Call(callee, _) = &mut instruction.op {
                    *callee = FunctionId::new(callee.index() + shift);
                } else if may_call
                    && let Some((at, operands)) = as_division(&instruction.op)
                    && let Some(divider) = dividers[at]
                {
                    let (result, op) = (function.new_value(), Op::Call(divider, operands.into()));
                    function.blocks[id].instructions.push(Instruction {
                        result,
                        op,
                        span: instruction.span,
                    });
                    instruction.op = Op::Load(Area::Transfer.word(0));
                }
                function.blocks[id].instructions.push(instruction);
            }
        }
        module.functions.push(function);
    }
}
