//! Passes over a finished graph, one a file.

mod bounds;
mod dead;
mod divide;
mod order;
mod repair;
#[cfg(test)]
mod snapshots;
mod spill;

use crate::graph::Module;

/// Optimises every function. `inspect` sees the module after each pass, and may stop the rest.
pub fn optimise<E>(
    module: &mut Module,
    mut inspect: impl FnMut(&Module) -> Result<(), E>,
) -> Result<(), E> {
    let passes = [dead::remove_dead_code, bounds::merge_bounds_checks];
    for pass in passes {
        for function in module.functions.values_mut() {
            pass(function);
            order::sort_blocks(function);
        }
        inspect(module)?;
    }
    divide::share_divisions(module);
    inspect(module)
}

/// The module as a register allocator needs it: about `limit` values are live at once, the rest
/// are in scratch space, and every definition dominates its uses.
pub fn confine(module: &Module, limit: usize) -> Module {
    let mut module = module.clone();
    for function in module.functions.values_mut() {
        spill::move_to_scratch(function, limit);
        repair::restore_dominance(function);
    }
    module
}
