//! What each pass does to the graphs of the programs in `snapshots/`.

use super::{
    bounds, copies, dead, divide, lookups, order, place_buffers, planes, repair, sink, spill,
    thread,
};
use crate::Tuning;
use crate::graph::{Function, Module};
use crate::snapshots::specialised;
use sysr_snapshots::{check, effect};

type Pass = fn(&mut Function);

/// Few enough live values for a short program to have more.
const LIVE_LIMIT: usize = 2;
const TIDYING: [Pass; 2] = [dead::remove_dead_code, order::sort_blocks];

fn run(passes: &[Pass], module: &mut Module) {
    for function in module.functions.values_mut() {
        passes.iter().for_each(|pass| pass(function));
    }
}

/// Shows what `pass` does to a graph that has been through `earlier`.
fn check_after(earlier: &[Pass], folder: &str, pass: impl Fn(&mut Module)) {
    check(folder, |source| {
        let mut module = specialised(source, Tuning::NORMAL);
        run(earlier, &mut module);
        effect(module, &pass)
    });
}

#[test]
fn dead_code() {
    check_after(&[], "dead", |module| run(&[dead::remove_dead_code], module));
}

#[test]
fn block_order() {
    check_after(&[dead::remove_dead_code], "order", |module| run(&[order::sort_blocks], module));
}

#[test]
fn repeated_lookups() {
    check_after(&[], "lookups", |module| run(&[lookups::reuse_lookups], module));
}

#[test]
fn jump_threading() {
    check_after(&TIDYING, "thread", |module| run(&[thread::thread_jumps], module));
}

#[test]
fn sunk_loads() {
    check_after(&TIDYING, "sink", |module| run(&[sink::sink_loads], module));
}

#[test]
fn byte_planes() {
    check_after(&TIDYING, "planes", planes::split_planes);
}

#[test]
fn buffers() {
    check_after(&TIDYING, "buffers", place_buffers);
}

#[test]
fn long_copies() {
    check("copies", |source| {
        let mut module = specialised(source, Tuning::NORMAL);
        run(&TIDYING, &mut module);
        place_buffers(&mut module);
        effect(module, copies::lower_copies)
    });
}

#[test]
fn bounds_checks() {
    check_after(&TIDYING, "bounds", |module| run(&[bounds::merge_bounds_checks], module));
}

#[test]
fn shared_divisions() {
    check_after(&TIDYING, "divide", divide::share_divisions);
}

#[test]
fn spilling() {
    let pass: Pass = |function| spill::move_to_scratch(function, LIVE_LIMIT);
    check_after(&TIDYING, "spill", |module| run(&[pass], module));
}

#[test]
fn dominance() {
    check_after(&TIDYING, "repair", |module| run(&[repair::restore_dominance], module));
}
