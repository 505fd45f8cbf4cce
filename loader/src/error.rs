//! What can go wrong in reading, loading and running an object.

use std::io;

use crate::kernel::{LONGEST_PACKET, SHORTEST_PACKET};
use crate::object::FORMAT;
use crate::{Scalar, ScalarValue};

/// Why some bytes are not an object that this loader can use.
#[derive(Debug, thiserror::Error)]
pub enum ObjectError {
    #[error("not a sysr object: {0}")]
    Foreign(&'static str),
    #[error("the object is cut short: it has {found} bytes, and needs at least {needed}")]
    Cut { found: usize, needed: u64 },
    #[error("the object is corrupt: {0}")]
    Corrupt(String),
    #[error(
        "the object has format {0}, and this release reads formats up to {FORMAT}: upgrade sysr"
    )]
    NewerFormat(u64),
}

/// Returns [`ObjectError::Corrupt`] with a formatted reason unless the condition holds.
macro_rules! require {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err($crate::error::corrupt(format!($($reason)+)));
        }
    };
}
pub(crate) use require;

pub(crate) fn corrupt(reason: impl ToString) -> ObjectError {
    ObjectError::Corrupt(reason.to_string())
}

/// Why an object could not be loaded or run. A fault of the program is not an error.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Object(#[from] ObjectError),
    /// This process may not load programs at all. The VM still can.
    #[error(
        "loading into the kernel needs root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN \
         ({call}: {errno})"
    )]
    MissingPrivileges { call: &'static str, errno: io::Error },
    /// The kernel refused `subject`. The message quotes only the end of `log`.
    #[error("the kernel refused {subject} ({call}: {errno}){}", end_of(log))]
    Refused { subject: String, call: &'static str, errno: io::Error, log: String },
    #[error(
        "map `{map}` is too large for this kernel ({errno}): lower the capacity in its \
         `Map.create`, or make its keys and values smaller"
    )]
    MapTooLarge { map: String, errno: io::Error },
    #[error("{call} failed: {errno}")]
    System { call: &'static str, errno: io::Error },
    #[error("cannot load the object: {0}")]
    Unloadable(String),
    /// `field` is a structure's name and the members taken from it, with dots between.
    #[error("cannot read the kernel field `{field}`: {reason}")]
    KernelField { field: String, reason: String },
    #[error(
        "reading kernel structures needs the kernel's BTF, which a kernel built with \
         CONFIG_DEBUG_INFO_BTF has ({path}: {reason})"
    )]
    NoKernelTypes { path: &'static str, reason: String },
    #[error("cannot set `{setting}`: {reason}")]
    Setting { setting: String, reason: String },
    #[error("ring `{ring}` holds an event of {size} bytes, which is not the size of its type")]
    EventSize { ring: String, size: usize },
    #[error("`{0}` is a tracing program, and runs only when it is attached")]
    TracingProgram(String),
    #[error("the object has no `main`")]
    NoMain,
    #[error("the object has no program named `{0}`")]
    NoSuchProgram(String),
    #[error("`{0}` is not a packet program")]
    NotAPacketProgram(String),
    #[error("`main` takes {expected} argument{}, not {given}", if *expected == 1 { "" } else { "s" })]
    ArgumentCount { expected: usize, given: usize },
    /// `position` counts from 1.
    #[error("argument {position} of `main` has type `{expected}`, which cannot hold `{given}`")]
    ArgumentType { position: usize, expected: Scalar, given: ScalarValue },
    #[error(
        "the packet's length is {0}, and a test run in the kernel takes {SHORTEST_PACKET} bytes (an \
         Ethernet header) to {LONGEST_PACKET}, and for a TC program no IP packet cut inside its \
         header; the VM takes any length"
    )]
    PacketLength(usize),
    /// The program did what no compiled program does.
    #[error("`{program}` broke the calling convention: {reason}")]
    Convention { program: String, reason: String },
    /// The program did what the kernel's verifier would have refused.
    #[error("the VM stopped `{program}` at instruction {slot}, `{instruction}`: {reason}")]
    Trap { program: String, slot: usize, instruction: String, reason: String },
}

/// The verifier names the cause last, after a trace that can run to megabytes.
fn end_of(log: &str) -> String {
    const LINES_SHOWN: usize = 12;
    let last: Vec<_> = log.trim_end().lines().rev().take(LINES_SHOWN).collect();
    last.iter().rev().flat_map(|line| ["\n  ", line]).collect()
}
