//! System R to System L, and System L to an optimised acyclic graph.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

pub mod layout;
pub mod unroll;
