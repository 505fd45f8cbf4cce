//! One module a command, and the steps that several of them take.

pub(crate) mod analyze;
pub(crate) mod build;
pub(crate) mod check;
pub(crate) mod eval;
pub(crate) mod fmt;
pub(crate) mod fuzz;
pub(crate) mod inspect;
pub(crate) mod run;
pub(crate) mod test;
pub(crate) mod unroll;
pub(crate) mod verify;

mod flags;
mod folders;
mod pcap;
mod source;
mod violation;
mod z3;
