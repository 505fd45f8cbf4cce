//! Removes what nothing uses, and branches that decide nothing. One backward sweep is enough,
//! because the graph has no cycle.

use crate::graph::{Block, BlockId, Condition, End, Extent, Function, ValueId};
use cranelift_entity::{EntitySet, SecondaryMap};

fn is_empty(block: &Block) -> bool {
    block.parameters.is_empty() && block.instructions.is_empty()
}

/// Ends a block as an empty one ends, unless that would give a branch's targets a second edge.
fn skip_to(function: &mut Function, id: BlockId, empty: BlockId) -> bool {
    let target = &function.blocks[empty];
    let skips = is_empty(target) && !matches!(target.end, End::Branch { .. });
    if skips {
        (function.blocks[id].end, function.blocks[id].span) = (target.end.clone(), target.span);
    }
    skips
}

/// A packet that lacks an extent fails the next check of a longer one too, so go where that goes.
fn skip_longer_check(function: &mut Function, lacked: Extent, failed: BlockId) {
    if let End::Jump(next, _) = function.blocks[failed].end
        && is_empty(&function.blocks[next])
        && let End::Branch { condition: Condition::PacketHas(longer), otherwise, .. } =
            function.blocks[next].end
        && longer.base == lacked.base
        && longer.end >= lacked.end
    {
        skip_to(function, failed, otherwise);
    }
}

pub(super) fn remove_dead_code(function: &mut Function) {
    let mut live = EntitySet::<ValueId>::with_capacity(function.value_count as usize);
    let mut kept_parameters = SecondaryMap::<BlockId, Vec<bool>>::new();
    for id in function.blocks.keys().rev() {
        match function.blocks[id].end {
            End::Jump(target, ref mut arguments) => {
                let mut kept = kept_parameters[target].iter();
                arguments.retain(|_| kept.next() == Some(&true));
                skip_to(function, id, target);
            }
            End::Branch { condition, then, otherwise } => {
                if let Condition::PacketHas(extent) = condition {
                    skip_longer_check(function, extent, otherwise);
                }
                let (first, second) = (&function.blocks[then], &function.blocks[otherwise]);
                if is_empty(second) && first.end == second.end {
                    skip_to(function, id, then);
                }
            }
            End::Return(_) | End::Fault(_) => {}
        }
        let block = &mut function.blocks[id];
        block.end.each_use(|value| _ = live.insert(*value));
        for instruction in block.instructions.iter_mut().rev() {
            // A buffer that nothing reads later need not be filled.
            let is_seen = instruction.op.filled_buffer().is_none_or(|buffer| live.contains(buffer));
            if instruction.op.has_effect() && is_seen || live.contains(instruction.result) {
                live.insert(instruction.result);
                instruction.op.each_use(|value| _ = live.insert(*value));
            }
        }
        block.instructions.retain(|instruction| live.contains(instruction.result));
        if !block.parameters.is_empty() {
            kept_parameters[id] =
                block.parameters.iter().map(|&value| live.contains(value)).collect();
            block.parameters.retain(|&value| live.contains(value));
        }
    }
}
