//! The acyclic graph to an eBPF object.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

pub mod object;
