//! Source text to typed System R.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod builtin;
mod check;
mod compile;
pub mod core;
mod decode;
mod diagnostic;
mod format;
mod fuel;
mod habit;
mod library;
mod limits;
mod load;
pub mod print;
mod regex;
mod source;
mod spelling;
mod syntax;
pub mod tree;

pub use builtin::builtin_reference;
pub use compile::{Examination, Rejection, compile, examine};
pub use decode::{MAX_SOURCE_BYTES, decode};
pub use diagnostic::{Diagnostic, Label};
pub use format::format;
pub use fuel::{FuelOptions, FuelPlan, OuterUse};
pub use source::{FileId, Position, SourceFile, Sources, Span};
pub use syntax::kernel_field_name;

type Result<T, E = Diagnostic> = std::result::Result<T, E>;
