//! Static facts about System R programs.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod choices;
mod counters;
pub mod demand;
mod flow;
mod functions;
mod range;
mod reachable;
mod smt;
mod termination;
mod updated;

pub use choices::{Choice, Choices};
pub use counters::{Counter, Counters};
pub use functions::{FunctionFacts, Functions, GroupFacts, Rank};
pub use range::Range;
pub use reachable::each_reachable;
pub use smt::SmtProcess;
pub use termination::{FuelSource, Inference, Planning, Prover, Termination, plan_fuel};
pub use updated::updated_maps;
