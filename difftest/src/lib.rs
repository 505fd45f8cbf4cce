//! Differential testing: generated programs, run on every evaluator, with failures shrunk.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod campaign;
mod compare;
mod compiled;
mod complete_checksum;
mod demand;
mod exhaustive;
mod failure;
mod full;
mod generated;
mod given;
mod inputs;
mod less_fuel;
mod loops;
mod observe;
mod paper;
mod probes;
mod random;
mod setters;
mod shortfall;
mod shrink;
mod small;
mod soundness;
mod summary;
mod syntax;

pub use campaign::{Campaign, Counterexample, Findings};
pub use compare::{Setup, restore_names};
pub use failure::{Evaluator, FailureKind};
pub use generated::Generator;
pub use observe::{Call, Observation, execute, interpret, load_given};
pub use probes::serve_as_child;
pub use shortfall::{Shortfall, find_shortfalls};
pub use summary::{Counts, Summary};
