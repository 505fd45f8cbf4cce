//! System R to System L, and System L to an optimised acyclic graph.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod build;
pub mod graph;
pub mod layout;
mod lowering;
mod passes;
mod sharing;
#[cfg(test)]
mod snapshots;
mod specialise;
pub mod storage;
mod tabulate;
pub mod unroll;

pub use lowering::{Lowering, Starvation};
pub use passes::{confine, optimise};
pub use sharing::{Lowered, Tuning, WORK_LIMIT};
pub use specialise::Entry;
