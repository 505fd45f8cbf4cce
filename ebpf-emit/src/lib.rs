//! The acyclic graph to an eBPF object.
//!
//! This crate is a part of `sysr` and changes with it. The stable interface is the `sysr` crate.

mod allocate;
mod compile;
mod convention;
mod encode;
mod isa;
mod jumps;
mod limits;
mod load_time;
mod object;
mod packet_uses;
mod pipeline;
mod print;
mod refusal;
mod relieve;
mod retry;
mod select;
mod selected;
mod sites;
#[cfg(test)]
mod snapshots;
mod spills;
mod used_maps;
mod verifier;

pub use compile::compile;
pub use sysr_kernel::Architecture;
pub use sysr_lower::graph::ForcedCopy;

use sysr_frontend::Diagnostic;

/// A point between passes, at which the program can be printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Specialised,
    Optimised,
    Confined,
    Selected,
    Allocated,
    Final,
}

impl Stage {
    pub const ALL: [Self; 6] = [
        Self::Specialised,
        Self::Optimised,
        Self::Confined,
        Self::Selected,
        Self::Allocated,
        Self::Final,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Specialised => "specialised",
            Self::Optimised => "optimised",
            Self::Confined => "confined",
            Self::Selected => "selected",
            Self::Allocated => "allocated",
            Self::Final => "final",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub architecture: Architecture,
    /// What to put in [`Output::listing`].
    pub stage: Option<Stage>,
    /// Checks the program between passes, and the register allocator's result.
    pub check_passes: bool,
    /// The most instructions that one run may be able to execute.
    pub run_limit: u64,
    /// Makes functions, bands and scratch space at sizes where they do not pay, so that small test
    /// programs reach the code that large ones do.
    pub cramped: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            architecture: Architecture::default(),
            stage: None,
            check_passes: false,
            run_limit: 100_000_000,
            cramped: false,
        }
    }
}

/// What one program of an object costs.
#[derive(Clone, Debug)]
pub struct Report {
    pub name: String,
    /// In 8-byte words, with the functions that it calls.
    pub instructions: u64,
    /// Over its deepest chain of calls, as the verifier counts it.
    pub stack_bytes: u32,
    pub scratch_bytes: u32,
    /// An upper bound.
    pub verifier_steps: u64,
    /// In instructions; an upper bound.
    pub longest_run: u64,
    /// Where a string, a `Buf` or a vector is copied whole, in source order.
    pub forced_copies: Vec<ForcedCopy>,
    /// A warning, if the kernel may take more than a few seconds to load it.
    pub slow_load: Option<Diagnostic>,
}

#[derive(Debug)]
pub struct Output {
    pub object: Vec<u8>,
    pub listing: Option<String>,
    /// `main` first, then the hooks.
    pub reports: Vec<Report>,
}

#[derive(Debug)]
pub enum Error {
    /// The program cannot be compiled.
    Refused(Diagnostic),
    /// It passes a limit, and might fit with less fuel.
    TooLarge(Diagnostic),
    /// The compiler broke one of its own invariants.
    Bug(String),
}
