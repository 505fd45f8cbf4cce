//! Everything that goes into an object, with nothing left to decide but where.

use crate::Architecture;
use std::collections::BTreeSet;
use sysr_frontend::Span;
use sysr_frontend::core::{FaultKind, GlobalKind, HookKind, MapKind};
use sysr_kernel::AfterPass;
use sysr_kernel::Verdict;
use sysr_kernel::metadata::PacketUses;
use sysr_lower::layout::{FieldFact, KernelField, Layout, TraceField};

pub(crate) use sysr_kernel::metadata::{MAIN_ARGUMENTS_AT, Scalar};

/// What `main` returns for a packet too short for its arguments and result. Otherwise it returns
/// 0 with a result, or one more than the index of the fault site that it stopped at.
pub(crate) const MAIN_SHORT_PACKET: u32 = u32::MAX;
/// How many runs on one CPU can hold scratch space at once.
pub(crate) const SCRATCH_ENTRIES: u32 = 8;
/// The largest value of a per-CPU array (`PCPU_MIN_UNIT_SIZE`). A run that needs more has several
/// pages: page p of entry e has the key `p * SCRATCH_ENTRIES + e`.
pub(crate) const SCRATCH_PAGE_BYTES: u32 = 32 << 10;
/// How many spin locks the entries of all maps share. A power of two.
pub(crate) const LOCKS: u32 = 256;

#[derive(Debug, Default)]
pub(crate) struct Image {
    pub(crate) functions: Vec<Function>,
    pub(crate) globals: Vec<Global>,
    pub(crate) maps: Vec<Map>,
    /// The indices of those to which some program adds an entry only if its key is absent.
    pub(crate) inserted_maps: BTreeSet<usize>,
    /// Constants that programs index. Several programs may have the same one.
    pub(crate) tables: Vec<Vec<u8>>,
    pub(crate) kernel_fields: Vec<KernelField>,
    /// The name of each tracepoint field that some hook reads, with that hook's index in `functions`.
    pub(crate) trace_fields: Vec<(usize, TraceField)>,
    /// Whose registers kprobes and uprobes read.
    pub(crate) architecture: Architecture,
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
    /// `target` is as in the core's `Hook`. A tracing program returns 0.
    Hook {
        kind: HookKind,
        target: Option<String>,
        on_fault: Option<Verdict>,
        pass: Option<AfterPass>,
        uses: PacketUses,
    },
    /// A global function that returns a 64-bit number.
    Subprogram { parameters: Vec<Parameter> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    /// The context of the packet hook that the function serves.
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

/// A call for `Function`, and a move of an immediate for `KernelField`; otherwise a 64-bit load of the address, or of the map.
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
    /// An index into [`Image::tables`].
    Table(usize),
    ScratchMap,
    /// The array of spin locks.
    Locks,
    /// The table of the keys that are being taken from the map at this index.
    Claims(usize),
    /// An index into [`Image::maps`].
    Map(usize),
    /// A CO-RE relocation, by index into [`Image::kernel_fields`]. The writer sets `imm` to the
    /// value that its own description of the structure gives, as loaders check.
    KernelField(usize, FieldFact),
    /// Three read-only `u64`, all zero unless the loader limits tracing to one process: its id in
    /// its own PID namespace, then that namespace's device (as the kernel encodes it) and inode.
    /// With those two zero, the id is the first namespace's.
    TracedProcess,
    /// Two read-only `u64`: zeros, or the device and inode of the PID namespace whose ids to give.
    PidNamespace,
    /// Four read-only `u16` that the loader sets from the tracepoint's format, by index into
    /// [`Image::trace_fields`]: the field's offset; 64 minus its size in bits, for a number;
    /// 1 if the number is signed; and 1 if it is a `__data_loc` string or 2 if a `__rel_loc` one.
    /// The last is 3 for a number at which the loader has aimed the program's load.
    /// For an array of `char` the second is its length. While the offset is `u16::MAX`, as it is
    /// in the object, the program faults with `error`.
    TraceField(usize),
}

/// Its definition is in `.maps`. The keys and values are zero-padded, and neither is of size zero.
#[derive(Debug)]
pub(crate) struct Map {
    pub(crate) name: String,
    pub(crate) kind: MapKind,
    /// Unset for a ring.
    pub(crate) key: Option<Layout>,
    pub(crate) value: Layout,
    /// As written: entries, or a ring's bytes, which the writer rounds up as the kernel requires.
    pub(crate) capacity: u32,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    Fault(FaultKind),
    /// Every scratch entry of this CPU was held by a run that this one interrupted.
    ScratchBusy,
    /// An entry or an event was lost, since the map of this index had no room. The run went on.
    Full(usize),
}
