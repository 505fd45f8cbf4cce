//! Checks the invariants that every pass must keep.

use super::{End, Function, HelperArgument, Module, Op, ValueId};
use cranelift_entity::EntitySet;
use sysr_kernel::HelperParameter;

impl Module {
    /// The first invariant that is broken, if any.
    pub fn check(&self) -> Result<(), String> {
        for (id, function) in &self.functions {
            function.check().map_err(|problem| format!("{id}: {problem}"))?;
            for instruction in function.blocks.values().flat_map(|block| &block.instructions) {
                if let Op::Call(callee, arguments) = &instruction.op
                    && (*callee >= id || self.functions[*callee].argument_count != arguments.len())
                {
                    return Err(format!("{id}: a bad call of {callee}"));
                }
                if let Op::Helper(helper, arguments) = &instruction.op
                    && !fits(helper.facts().parameters, arguments)
                {
                    return Err(format!("{id}: a bad call of {helper:?}"));
                }
            }
        }
        Ok(())
    }
}

fn fits(parameters: &[HelperParameter], arguments: &[HelperArgument]) -> bool {
    use HelperParameter::{Context, Input, Map, Number, Output, Size};
    let fits = |(parameter, argument): (&HelperParameter, &HelperArgument)| match argument {
        HelperArgument::Number(term) => {
            *parameter == Number || *parameter == Size && term.base.is_none()
        }
        HelperArgument::Bounded(..) | HelperArgument::Positive(..) => *parameter == Size,
        HelperArgument::Memory(..) => matches!(parameter, Input | Output),
        HelperArgument::Map(_) | HelperArgument::Claims(_) => *parameter == Map,
        HelperArgument::Context => *parameter == Context,
    };
    parameters.len() == arguments.len() && parameters.iter().zip(arguments).all(fits)
}

impl Function {
    fn check(&self) -> Result<(), String> {
        let (predecessors, homes) = (self.predecessors(), self.homes());
        let mut defined = EntitySet::<ValueId>::new();
        for (id, block) in &self.blocks {
            let require = |holds: bool, problem: &str| match holds {
                true => Ok(()),
                false => Err(format!("{id} {problem}")),
            };
            require(predecessors[id].is_empty() == (id == Self::START), "is unreachable")?;
            require(block.end.successors().all(|target| target > id), "jumps back")?;
            let edges_fit = match &block.end {
                End::Jump(target, terms) => self.blocks[*target].parameters.len() == terms.len(),
                end => end.successors().all(|target| {
                    predecessors[target].len() == 1 && self.blocks[target].parameters.is_empty()
                }),
            };
            require(edges_fit, "has an edge that does not fit its target")?;

            let mut block = block.clone();
            let mut in_order = block.parameters.iter().all(|&value| defined.insert(value));
            // A use elsewhere may be of a constructor's field on a path that never built it.
            let ready =
                |defined: &EntitySet<_>, value| defined.contains(value) || homes[value] != Some(id);
            for instruction in &mut block.instructions {
                instruction.op.each_use(|value| in_order &= ready(&defined, *value));
                in_order &= defined.insert(instruction.result);
            }
            require(in_order, "defines a value twice, or uses one too early")?;
        }
        Ok(())
    }
}
