//! Static facts about System R programs.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod counters;
mod functions;
mod range;
mod termination;

pub use counters::counted_amount;
pub use functions::{FunctionFacts, Functions, GroupFacts, Rank};
pub use range::Range;
pub use termination::{FuelSource, Inference, Planning, Prover, Termination, plan_fuel};
