//! How the functions of one program call each other, and the memory that they share.
//!
//! The memory holds the mailbox, then each function's scratch words. If it is only a small mailbox
//! it lies in the entry point's frame; otherwise it is an entry of a per-CPU array, after a claim.
//! A callee takes the memory, the context if it needs that, and then numbers. It returns zero, or
//! the status of the fault that stopped it.

use crate::object::{Parameter, SCRATCH_PAGE_BYTES};
use cranelift_entity::PrimaryMap;
use sysr_frontend::core::HookKind;
use sysr_lower::graph::{Condition, End, Function, FunctionId, Module, Op, Place};

const MAX_MAILBOX_WORDS_ON_STACK: u32 = 16;
/// The kernel sets this aside for every entry on every CPU, which makes 2 MiB a CPU.
pub(crate) const MAX_SCRATCH_BYTES: u32 = 8 * SCRATCH_PAGE_BYTES;

/// What kind of program the entry point is.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Main,
    Hook { kind: HookKind, on_fault: u64 },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Memory {
    None,
    Stack,
    PerCpu,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    context: bool,
    /// Its scratch words start here, after those of everything that it calls.
    scratch_start: u32,
    scratch_end: u32,
}

pub(crate) struct Convention {
    pub(crate) kind: Kind,
    pub(crate) memory: Memory,
    pub(crate) mailbox_words: u32,
    needs: PrimaryMap<FunctionId, Needs>,
}

pub(crate) fn operations(function: &Function) -> impl Iterator<Item = &Op> {
    function
        .blocks
        .values()
        .flat_map(|block| &block.instructions)
        .map(|instruction| &instruction.op)
}

impl Convention {
    pub(crate) fn of(module: &Module, kind: Kind) -> Self {
        let (mut needs, mut mailbox_words) = (PrimaryMap::<FunctionId, Needs>::new(), 0);
        for function in module.functions.values() {
            let checks_bounds =
                |end: &End| matches!(end, End::Branch { condition: Condition::PacketHas(_), .. });
            let context = function.blocks.values().any(|block| checks_bounds(&block.end));
            let mut own = Needs { context, ..Needs::default() };
            for op in operations(function) {
                match *op {
                    Op::PacketLength | Op::PacketLoad(..) => own.context = true,
                    Op::Load(Place::Mailbox(word)) | Op::Store(Place::Mailbox(word), _) => {
                        mailbox_words = mailbox_words.max(word + 1)
                    }
                    Op::Call(callee, _) => {
                        own.context |= needs[callee].context;
                        own.scratch_start = own.scratch_start.max(needs[callee].scratch_end);
                    }
                    _ => {}
                }
            }
            needs.push(Needs { scratch_end: own.scratch_start + function.scratch_words, ..own });
        }
        let memory = match mailbox_words {
            _ if needs.values().any(|needs| needs.scratch_end > 0) => Memory::PerCpu,
            0 => Memory::None,
            1..=MAX_MAILBOX_WORDS_ON_STACK => Memory::Stack,
            _ => Memory::PerCpu,
        };
        Self { kind, memory, mailbox_words, needs }
    }

    pub(crate) fn is_entry(&self, function: FunctionId) -> bool {
        self.needs.last().is_some_and(|(last, _)| last == function)
    }

    pub(crate) fn takes_context(&self, function: FunctionId) -> bool {
        self.needs[function].context
    }

    /// A per-CPU entry starts with its claim.
    pub(crate) fn mailbox_word(&self, word: u32) -> u32 {
        u32::from(self.memory == Memory::PerCpu) + word
    }

    pub(crate) fn scratch_word(&self, function: FunctionId, word: u32) -> u32 {
        self.mailbox_word(self.mailbox_words) + self.needs[function].scratch_start + word
    }

    fn memory_bytes(&self) -> u32 {
        let scratch_words = self.needs.values().map(|needs| needs.scratch_end).max().unwrap_or(0);
        8 * (self.mailbox_word(self.mailbox_words) + scratch_words)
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
