//! Conventions that run faster than the plain one, but take more stack or more code. So they are
//! offered only to a small program, and are given up if it then passes a limit.

use super::{Convention, Memory, Pull, uses_maps};
use crate::verifier::MAX_STACK_BYTES;
use cranelift_entity::EntitySet;
use sysr_frontend::core::HookKind;
use sysr_lower::graph::{Area, Function, Module, Op, Place};

/// Each may become a place where the packet is pulled, which takes about 30 instructions.
const MAX_PACKET_ACCESSES: usize = 500;
/// The verifier copies the whole frame with each state that it keeps.
const MAX_BLOCKS_WITH_BLINDED_STACK: usize = 1_000;
/// The stack takes such an access in pieces. With more of them, a claim is quicker.
const MAX_MISALIGNED: usize = 32;

fn is_packet_access(op: &Op) -> bool {
    matches!(op, Op::PacketLoad(..) | Op::PacketStore(..))
}

fn accesses_packet_under_lock(function: &Function) -> bool {
    let mut locked = EntitySet::new();
    for (id, block) in &function.blocks {
        let mut is_locked = locked.contains(id);
        for instruction in &block.instructions {
            match instruction.op {
                Op::Lock(_) => is_locked = true,
                Op::Unlock => is_locked = false,
                ref op if is_locked && is_packet_access(op) => return true,
                _ => {}
            }
        }
        locked.extend(block.end.successors().filter(|_| is_locked));
    }
    false
}

impl Convention {
    /// The quickest first.
    pub(crate) fn shortcuts(&self, module: &Module) -> Vec<Self> {
        let on_demand =
            self.can_pull_on_demand(module).then(|| Self { pull: Pull::OnDemand, ..self.clone() });
        let on_stack =
            Self { memory: Memory::BlindedStack, ..on_demand.as_ref().unwrap_or(self).clone() };
        let fits = self.memory == Memory::PerCpu && on_stack.suits_stack(module);
        fits.then_some(on_stack).into_iter().chain(on_demand).collect()
    }

    /// A pull is a call, and the kernel allows none under a lock.
    fn can_pull_on_demand(&self, module: &Module) -> bool {
        let operations = module.functions.values().flat_map(Function::operations);
        self.pull == Pull::AtStart
            && operations.filter(|op| is_packet_access(op)).count() <= MAX_PACKET_ACCESSES
            && !module.functions.values().any(accesses_packet_under_lock)
    }

    fn suits_stack(&self, module: &Module) -> bool {
        let mut functions = module.functions.values();
        let entry = functions.next_back().expect("the entry is last");
        // From Linux 6.13 on, a probe's frame of 64 bytes or more lies in memory of the CPU's
        // (`bpf_enable_priv_stack`), which two runs of a uprobe share if one preempts the other.
        let is_uprobe = matches!(self.kind.hook(), Some(HookKind::Uprobe | HookKind::Uretprobe));
        !is_uprobe
            && self.memory_bytes() == self.transfer_end()
            && self.memory_bytes() < MAX_STACK_BYTES
            && entry.blocks.len() <= MAX_BLOCKS_WITH_BLINDED_STACK
            // Linux 6.1 takes no key or value from a function's argument.
            && !functions.any(uses_maps)
            && self.misaligned_accesses(entry).is_some_and(|count| count <= MAX_MISALIGNED)
    }

    /// `None` if the alignment of one is not known. A callee sees plain memory, which needs none.
    fn misaligned_accesses(&self, entry: &Function) -> Option<usize> {
        let is_misaligned = |Place { address, size }| {
            let start = match address.area {
                Area::Buffers(position) if size.bytes() > 1 => position.as_constant()?,
                Area::Transfer => self.transfer_start().into(),
                _ => return Some(false),
            };
            Some(!start.wrapping_add(address.offset.into()).is_multiple_of(size.bytes().into()))
        };
        let places = entry.operations().filter_map(|op| match *op {
            Op::Load(place) | Op::Store(place, _) => Some(place),
            _ => None,
        });
        places.map(|place| is_misaligned(place).map(usize::from)).sum()
    }
}
