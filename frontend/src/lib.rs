//! Source text to typed System R.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod compile;
pub mod core;
mod diagnostic;
mod fuel;
pub mod print;
mod source;

pub use compile::{Rejection, compile};
pub use diagnostic::{Diagnostic, Label};
pub use fuel::{FuelOptions, FuelPlan};
pub use source::{FileId, Position, SourceFile, Sources, Span};
