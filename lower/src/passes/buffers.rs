//! Gives each buffer a place, so that a change is made in place wherever that cannot be seen.
//!
//! # Terms
//!
//! - A *transfer* defines a buffer with the contents of another. A change is one, and so is handing
//!   a buffer to a join, or to a callee that changes it.
//! - Two buffers *clash* if one is defined while the other is live.
//! - A *class* is a set of buffers without clashes, which share one place. A transfer within a class
//!   costs nothing, and any other is a copy.
//! - A class that holds a function's argument or result is *lent*: it lies wherever the caller has
//!   put it. The caller writes that position in a *cell* of the callee before each call.
//! - A function's *extent* is the memory that it and its callees use for themselves, from position
//!   zero on. What a caller lends, or keeps during a call, lies above the callee's extent.
//!
//! # Phases
//!
//! The functions are taken callees first, so each call knows its callee's [`Interface`].
//!
//! 1. [`steps`] restates the function as definitions, transfers and loans, with no buffer left
//!    among the parameters of its blocks.
//! 2. [`classes`] finds the clashes, merges the two sides of as many transfers as those allow, and
//!    gives each class that is not lent the lowest position at which it fits.
//! 3. [`rewrite`] turns every address in a buffer into a position, and the remaining transfers into
//!    copies.

mod classes;
mod rewrite;
mod steps;

use super::repair::restore_dominance;
use crate::graph::{Function, FunctionId, Module, Op};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

/// A class that callers lend.
#[derive(Clone)]
struct Loan {
    /// The slot of the argument that it starts as, if any.
    argument: Option<u32>,
    bytes: u32,
    /// Otherwise the function only reads it, so its caller may go on using it.
    is_written: bool,
    cell: u32,
}

/// What a caller must know of a function's buffers.
#[derive(Clone, Default)]
struct Interface {
    loans: Vec<Loan>,
    /// For the slot of each result, the position in `loans` of the class that holds it.
    results: FxHashMap<u32, usize>,
    extent: u32,
}

type Interfaces = SecondaryMap<FunctionId, Interface>;

/// Leaves no [`BufferOp`](crate::graph::BufferOp) in the module, and sets its `buffer_bytes`.
pub(crate) fn place_buffers(module: &mut Module) {
    let mut interfaces = Interfaces::new();
    for (id, function) in &mut module.functions {
        let below = function.callees().map(|callee| interfaces[callee].extent).max().unwrap_or(0);
        if !has_buffers(function, &interfaces) {
            interfaces[id].extent = below;
            continue;
        }
        // Else a buffer that only one path has made would seem live on all the others.
        restore_dominance(function);
        let steps = steps::restate(function, &interfaces);
        let (places, interface) = classes::place(function, &steps, below);
        rewrite::rewrite(function, steps, &places, &mut module.forced_copies);
        interfaces[id] = interface;
    }
    module.buffer_bytes = interfaces.values().map(|interface| interface.extent).max().unwrap_or(0);
    module.forced_copies.sort();
    module.forced_copies.dedup_by_key(|copy| copy.span);
}

fn has_buffers(function: &Function, interfaces: &Interfaces) -> bool {
    function.operations().any(|op| match op {
        Op::Call(callee, _) => !interfaces[*callee].loans.is_empty(),
        other => {
            matches!(other, Op::Buffer(_)) || other.addresses().any(|at| at.buffer().is_some())
        }
    })
}
