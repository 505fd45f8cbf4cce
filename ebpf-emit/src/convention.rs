//! How the functions of one program call each other, and the memory that they share.
//!
//! The memory holds the buffers, the transfer area, and each function's scratch words. If it is
//! only a small transfer area it lies in the entry point's frame; otherwise it is an entry of a
//! per-CPU array, after a claim, unless one of the [`shortcuts`] applies. A callee takes the memory,
//! the context if it needs that, and then numbers. It returns zero, or the status of the fault that
//! stopped it.

mod shortcuts;

use crate::object::{Parameter, SCRATCH_PAGE_BYTES};
use cranelift_entity::PrimaryMap;
use sysr_frontend::core::{HookKind, PACKET_WINDOW};
use sysr_kernel::{Context, SideEffect};
use sysr_lower::graph::{
    Address, Area, Block, Condition, End, Extent, Function, FunctionId, HelperArgument, Module, Op,
};

const MAX_TRANSFER_WORDS_ON_STACK: u32 = 16;
/// The kernel sets this aside for every entry on every CPU, which makes 2 MiB a CPU.
pub(crate) const MAX_SCRATCH_BYTES: u32 = 8 * SCRATCH_PAGE_BYTES;

/// What kind of program the entry point is.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Main,
    Hook { kind: HookKind, on_fault: u64 },
}

impl Kind {
    pub(crate) fn hook(self) -> Option<HookKind> {
        if let Self::Hook { kind, .. } = self { Some(kind) } else { None }
    }

    /// The kernel runs `main` as a classifier.
    pub(crate) fn context(self) -> Context {
        self.hook().map_or(Context::Classifier, HookKind::context)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Memory {
    None,
    Stack,
    /// In the entry point's frame too, but behind a pointer that keeps the verifier from following
    /// what is stored there.
    BlindedStack,
    PerCpu,
}

/// When the bytes that a program reads are moved to the linear part of its packet, which is all that
/// pointers reach.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pull {
    Never,
    /// All that any run could read.
    AtStart,
    /// Where an access finds that its bytes lie elsewhere.
    OnDemand,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    context: bool,
    /// Its scratch words start here, after those of everything that it calls.
    scratch_start: u32,
    scratch_end: u32,
}

#[derive(Clone)]
pub(crate) struct Convention {
    pub(crate) kind: Kind,
    pub(crate) memory: Memory,
    pub(crate) transfer_words: u32,
    pub(crate) buffer_bytes: u32,
    /// No access goes past this many bytes of the packet.
    pub(crate) packet_reach: u32,
    pub(crate) pull: Pull,
    needs: PrimaryMap<FunctionId, Needs>,
}

/// The memory that an operation touches, and how many bytes from there.
pub(crate) fn accesses(op: &Op) -> impl Iterator<Item = (Address, u32)> {
    let (place, arguments) = match op {
        Op::Load(place) | Op::Store(place, _) | Op::AtomicAdd(place, _) => (Some(place), &[][..]),
        Op::Helper(_, arguments) => (None, &arguments[..]),
        _ => (None, &[][..]),
    };
    let passed = arguments.iter().filter_map(|argument| match *argument {
        HelperArgument::Memory(address, bytes) => Some((address, bytes)),
        _ => None,
    });
    place.map(|place| (place.address, place.size.bytes())).into_iter().chain(passed)
}

/// Whether what a block writes to the transfer area is still unread when it ends. The verifier
/// follows what is on the stack, so there the paths into a later join could differ.
fn leaves_transfer_unread(block: &Block) -> bool {
    let last = block.instructions.iter().rev().find_map(|instruction| match instruction.op {
        Op::Store(place, _) if place.address.area == Area::Transfer => Some(true),
        Op::Call(..) | Op::Helper(..) => Some(false),
        _ => None,
    });
    let read_at_once =
        matches!(block.end, End::Return(_) | End::Branch { condition: Condition::MapHas(_), .. });
    last == Some(true) && !read_at_once
}

pub(crate) fn uses_maps(function: &Function) -> bool {
    let looks_up =
        |block: &Block| matches!(block.end, End::Branch { condition: Condition::MapHas(_), .. });
    function.blocks.values().any(looks_up)
        || function.operations().any(
            |op| matches!(op, Op::Helper(helper, _) if helper.has_effect(SideEffect::ChangesMap)),
        )
}

fn extents(function: &Function) -> impl Iterator<Item = Extent> {
    let checked = function.blocks.values().filter_map(|block| match block.end {
        End::Branch { condition: Condition::PacketHas(extent), .. } => Some(extent),
        _ => None,
    });
    let accessed = function.operations().filter_map(|op| match *op {
        Op::PacketLoad(extent, _) | Op::PacketStore(extent, ..) => Some(extent),
        _ => None,
    });
    checked.chain(accessed)
}

impl Convention {
    pub(crate) fn of(module: &Module, kind: Kind) -> Self {
        let mut needs = PrimaryMap::<FunctionId, Needs>::new();
        let (mut transfer_bytes, mut packet_reach, mut uses_kernel) =
            (module.copied_transfer_bytes, 0, false);
        for function in module.functions.values() {
            let mut own = Needs::default();
            for extent in extents(function) {
                own.context = true;
                packet_reach = packet_reach.max(extent.base_max.saturating_add(extent.end.into()));
            }
            for op in function.operations() {
                for (address, bytes) in
                    accesses(op).filter(|access| access.0.area == Area::Transfer)
                {
                    transfer_bytes = transfer_bytes.max(address.offset + bytes);
                }
                match op {
                    Op::PacketLength => own.context = true,
                    Op::Helper(_, arguments) => {
                        own.context |= arguments.contains(&HelperArgument::Context);
                        uses_kernel = true;
                    }
                    Op::Call(callee, _) => {
                        own.context |= needs[*callee].context;
                        own.scratch_start = own.scratch_start.max(needs[*callee].scratch_end);
                    }
                    _ => {}
                }
            }
            needs.push(Needs { scratch_end: own.scratch_start + function.scratch_words, ..own });
        }
        let blocks = || module.functions.values().flat_map(|function| function.blocks.values());
        uses_kernel |= blocks()
            .any(|block| matches!(block.end, End::Branch { condition: Condition::MapHas(_), .. }));
        let (transfer_words, has_calls) = (transfer_bytes.div_ceil(8), module.functions.len() > 1);
        let memory = match transfer_words {
            _ if module.buffer_bytes > 0 || needs.values().any(|needs| needs.scratch_end > 0) => {
                Memory::PerCpu
            }
            0 => Memory::None,
            // A call reads the whole transfer area, so it would keep a helper's old arguments
            // alive.
            _ if has_calls && uses_kernel || blocks().any(leaves_transfer_unread) => Memory::PerCpu,
            1..=MAX_TRANSFER_WORDS_ON_STACK => Memory::Stack,
            _ => Memory::PerCpu,
        };
        let packet_reach = packet_reach.min(PACKET_WINDOW) as u32;
        let is_tc = kind.hook().is_some_and(|hook| hook.context() == Context::Classifier);
        Self {
            pull: if is_tc && packet_reach > 0 { Pull::AtStart } else { Pull::Never },
            kind,
            memory,
            transfer_words,
            buffer_bytes: module.buffer_bytes,
            packet_reach,
            needs,
        }
    }

    pub(crate) fn has_calls(&self) -> bool {
        self.needs.len() > 1
    }

    pub(crate) fn is_entry(&self, function: FunctionId) -> bool {
        self.needs.last().is_some_and(|(last, _)| last == function)
    }

    pub(crate) fn takes_context(&self, function: FunctionId) -> bool {
        self.needs[function].context
    }

    /// Where an area starts in the memory. A per-CPU entry starts with its claim.
    pub(crate) fn buffers_start(&self) -> u32 {
        if self.memory == Memory::PerCpu { 8 } else { 0 }
    }

    pub(crate) fn transfer_start(&self) -> u32 {
        self.buffers_start() + self.buffer_bytes
    }

    /// Everything before this must lie in the first page, which is the one that callees are given.
    pub(crate) fn transfer_end(&self) -> u32 {
        self.transfer_start() + 8 * self.transfer_words
    }

    pub(crate) fn scratch_start(&self, function: FunctionId) -> u32 {
        self.transfer_end() + 8 * self.needs[function].scratch_start
    }

    pub(crate) fn memory_bytes(&self) -> u32 {
        self.transfer_end()
            + 8 * self.needs.values().map(|needs| needs.scratch_end).max().unwrap_or(0)
    }

    /// What a run needs of the per-CPU array, if anything.
    pub(crate) fn scratch_bytes(&self) -> Option<u32> {
        (self.memory == Memory::PerCpu).then(|| self.memory_bytes())
    }

    pub(crate) fn parameters(&self, id: FunctionId, function: &Function) -> Vec<Parameter> {
        let first_page = Parameter::Memory(self.memory_bytes().min(SCRATCH_PAGE_BYTES));
        let memory = (self.memory != Memory::None).then_some(first_page);
        let context = match self.kind {
            Kind::Hook { kind, .. } if self.takes_context(id) => Some(Parameter::Context(kind)),
            _ => None,
        };
        let numbers = std::iter::repeat_n(Parameter::Number, function.argument_count);
        memory.into_iter().chain(context).chain(numbers).collect()
    }
}
