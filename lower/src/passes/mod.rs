//! Passes over a finished graph, one a file.

mod bounds;
mod buffers;
mod copies;
mod dead;
mod divide;
mod lookups;
mod order;
mod planes;
mod repair;
mod sink;
#[cfg(test)]
mod snapshots;
mod spill;
mod thread;

use crate::graph::{Function, Module};

pub(crate) use buffers::place_buffers;

/// Optimises every function. `inspect` sees the module after each pass, and may stop the rest.
pub fn optimise<E>(
    module: &mut Module,
    mut inspect: impl FnMut(&Module) -> Result<(), E>,
) -> Result<(), E> {
    let passes: [fn(&mut Module); 9] = [
        |module| module.functions.values_mut().for_each(lookups::reuse_lookups),
        planes::split_planes,
        |module| on_each_function(module, dead::remove_dead_code),
        |module| module.functions.values_mut().for_each(thread::thread_jumps),
        // Its calls write the transfer area, so no load may have moved past a division yet.
        divide::share_divisions,
        |module| module.functions.values_mut().for_each(sink::sink_loads),
        place_buffers,
        copies::lower_copies,
        |module| on_each_function(module, bounds::merge_bounds_checks),
    ];
    passes.into_iter().try_for_each(|pass| {
        pass(module);
        inspect(module)
    })
}

fn on_each_function(module: &mut Module, pass: fn(&mut Function)) {
    for function in module.functions.values_mut() {
        pass(function);
        order::sort_blocks(function);
    }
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
