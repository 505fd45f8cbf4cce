//! The model checker behind `sysr verify`: two searches for faults, and the solver that they share.
//!
//! [`events`] searches `main` and the hooks against any kernel, and [`games`] searches a library
//! against any client. The interpreter confirms whatever either finds.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

pub mod events;
pub mod games;
pub mod solver;
