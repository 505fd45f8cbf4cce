//! Facts about the kernel and the object format, which the compiler and the loader both need.
//!
//! Each helper, hook and kind of map is one row of a table here. The crate holds data only: it
//! knows neither the language's syntax tree nor how anything is loaded or run.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

pub mod btf;
mod helper;
mod hook;
mod map;
pub mod metadata;
pub mod opcode;
mod query;
mod table;
pub mod world;

pub use helper::{Callers, Helper, HelperFacts, HelperParameter, Returns, SideEffect};
pub use hook::{
    AfterPass, Architecture, Context, HookFacts, HookKind, PacketContext, ProbeSees, TargetForm,
    Verdict,
};
pub use map::{KEY_EXISTS, MapFacts, MapKeys, MapKind, MapType, ONLY_IF_ABSENT};
pub use query::{FOREIGN_TASK_IDS, Part, Query, QueryFacts, Variation};
