//! Evaluates System L at compile time, and leaves a graph of what depends on the input.
//!
//! # Terms
//!
//! - A *partial value* is a tree of closures and constructors that is known at compile time, with
//!   run-time numbers as its leaves. The graph therefore has no heap and no indirect call.
//! - A *path* is one way through the function. A condition that is not known parts a path in two,
//!   and each path has a block of its own.
//! - An *arrival* is a path together with the value that it has computed.
//! - An *activation* is one inlined copy of a function's body.
//! - The *residual* is the function of the graph that is being built.
//! - An *attempt* specialises one entry point under one plan of what to share.
//!
//! # Parts
//!
//! Each part calls only those after it.
//!
//! 1. The scheduler in [`schedule`] drives the evaluator. It decides when each call is made, which
//!    calls become one, and whether a call is inlined or real.
//! 2. The evaluator in [`evaluate`] takes one step of System L at a time. It makes no call itself,
//!    and knows nothing of the plan or of the kernel.
//! 3. The [`operations`] turn each primitive into instructions, helpers and memory accesses. They
//!    know nothing of variables, continuations or calls.
//!
//! All three write to the [`residual`], and the [`meter`] stops them when they have done too much.

mod attempt;
mod evaluate;
mod meter;
mod operations;
mod profile;
mod residual;
mod schedule;
mod value;

pub(crate) use attempt::Attempt;
pub(crate) use meter::{SIZE_PER_NODE, WORK_PER_NODE};
pub use operations::Entry;
pub(crate) use profile::{Activation, Cost, Costs, Profile, Progress, Unit};
pub(crate) use schedule::MAX_CALL_DEPTH;

use crate::build::PacketAccess;
use crate::storage::Stores;
use cranelift_entity::EntitySet;
use sysr_analysis::{Choices, Counters, Functions};
use sysr_frontend::core::{MapId, Program};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_kernel::Context;

/// Why specialisation stopped early.
pub(crate) enum Halt {
    OverBudget,
    /// Its result is too big to cross a real call.
    Unshareable(Unit),
    /// The calls of some unit are never alike, and the plan has been told so.
    NeverReused,
    Refused(Diagnostic),
}

/// What every attempt at an entry point starts from.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'p> {
    pub(crate) program: &'p Program,
    pub(crate) functions: &'p Functions,
    pub(crate) choices: &'p Choices,
    pub(crate) counters: &'p Counters<'p>,
    pub(crate) updated_maps: &'p EntitySet<MapId>,
    pub(crate) storage: &'p Stores,
    pub(crate) writes_packet: bool,
    /// Then one frame is left free for the function that copies between buffers.
    pub(crate) may_copy_by_call: bool,
    /// Whether no operation of the program but `Map.set` can create an entry.
    pub(crate) only_sets_create: bool,
    /// As in [`Tuning`](crate::Tuning).
    pub(crate) keeps_headroom: bool,
    /// A choice becomes a table if a run can make this many tests in it. Unset, the graph follows
    /// the source, with no such table and no look-up saved, which suits `sysr verify`.
    pub(crate) least_tabulated: Option<u32>,
    pub(crate) fuel: &'p FuelPlan,
    pub(crate) entry: Entry<'p>,
}

impl Inputs<'_> {
    /// Otherwise the graph follows the source.
    fn optimises(&self) -> bool {
        self.least_tabulated.is_some()
    }

    fn packet_access(&self) -> PacketAccess {
        PacketAccess {
            by_helper: self.entry.hook.is_some_and(|hook| hook.context() == Context::Socket),
            written: self.writes_packet,
        }
    }
}
