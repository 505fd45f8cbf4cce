//! Everything that goes into an object, with nothing left to decide but where.

use sysr_frontend::Span;
use sysr_frontend::core::{FaultKind, GlobalKind, HookKind, NumberType};
use sysr_lower::layout::Layout;

/// Offset in the packet of `main`'s first argument. Each argument takes 8 bytes, little-endian,
/// and the result takes the 8 after them. The bytes before stand in for an Ethernet header.
pub(crate) const MAIN_ARGUMENTS_AT: u32 = 16;
/// What `main` returns for a packet too short for its arguments and result. Otherwise it returns
/// 0 with a result, or one more than the index of the fault site that it stopped at.
pub(crate) const MAIN_SHORT_PACKET: u32 = u32::MAX;
/// How many runs on one CPU can hold scratch space at once.
pub(crate) const SCRATCH_ENTRIES: u32 = 8;
/// The largest value of a per-CPU array (`PCPU_MIN_UNIT_SIZE`). A run that needs more has several
/// pages: page p of entry e has the key `p * SCRATCH_ENTRIES + e`.
pub(crate) const SCRATCH_PAGE_BYTES: u32 = 32 << 10;

#[derive(Debug, Default)]
pub(crate) struct Image {
    pub(crate) functions: Vec<Function>,
    pub(crate) globals: Vec<Global>,
    pub(crate) fault_sites: Vec<FaultSite>,
    /// What one run needs of the per-CPU scratch array, if any code refers to it.
    pub(crate) scratch_bytes: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct Function {
    /// From the source, so neither unique nor always a C name.
    pub(crate) name: String,
    pub(crate) role: Role,
    /// Encoded instructions, 8 bytes a slot.
    pub(crate) code: Vec<u8>,
    /// The writer fills in `src_reg` and `imm` of these instructions as the loaders expect.
    pub(crate) references: Vec<Reference>,
    /// Ascending slots where the source position changes. The first is slot 0.
    pub(crate) lines: Vec<(u32, Span)>,
}

#[derive(Debug)]
pub(crate) enum Role {
    /// A `classifier` program.
    Main { parameters: Vec<Scalar>, result: Scalar },
    /// `on_fault` is the name of a verdict.
    Hook { kind: HookKind, on_fault: String },
    /// A global function that returns a 64-bit number.
    Subprogram { parameters: Vec<Parameter> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    Number(NumberType),
    Bool,
    Unit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    /// The context of the hook that the function serves.
    Context(HookKind),
    /// A pointer to this many bytes of plain memory; a multiple of 8, and not zero.
    Memory(u32),
    Number,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reference {
    pub(crate) slot: u32,
    pub(crate) target: Target,
}

/// A call for `Function`; otherwise a 64-bit load of the address, or of the map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    /// An index into [`Image::functions`].
    Function(usize),
    /// An index into [`Image::globals`].
    Global(usize),
    /// A writable `u64` that is always zero, which the verifier cannot know.
    OpaqueZero,
    /// The `u64` counter for an index into [`Image::fault_sites`].
    FaultCounter(usize),
    ScratchMap,
}

#[derive(Debug)]
pub(crate) struct Global {
    pub(crate) name: String,
    pub(crate) kind: GlobalKind,
    pub(crate) layout: Layout,
    /// `layout.size` bytes. No code refers to a global of size zero.
    pub(crate) initial: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FaultSite {
    pub(crate) cause: Cause,
    pub(crate) span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Fault(FaultKind),
    /// Every scratch entry of this CPU was held by a run that this one interrupted.
    ScratchBusy,
}
