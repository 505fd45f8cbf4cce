//! Runs objects in the kernel or a built-in VM.
//!
//! [`Object::parse`] checks an object's bytes, and [`Object::load`] makes it runnable. This crate
//! knows the object format and nothing of the compiler.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

pub mod attach;
mod datum;
mod error;
mod instruction;
mod kernel;
mod loaded;
mod object;
mod state;
mod value;
mod vm;

pub use datum::Datum;
pub use error::{Error, ObjectError};
pub use instruction::Instruction;
pub use kernel::{check_privileges, stay_on_one_cpu};
pub use loaded::{Engine, Loaded, Outcome, PacketRun, RawRun};
pub use object::{Function, Object, Reference, Setting, SourceLine};
pub use state::{Event, MapEntry, State};
pub use sysr_kernel::metadata::{
    Entry, FaultSite, Global, GlobalKind, Hook, Map, Program, Scalar, TraceField,
};
pub use sysr_kernel::{AfterPass, Architecture, HookKind, MapKind, Query, Verdict};
pub use value::ScalarValue;
