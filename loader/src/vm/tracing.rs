//! What a tracing program sees in the VM: its context, its task and memory.

use sysr_kernel::world::{self, World};
use sysr_kernel::{Architecture, Context, Helper, HookKind};

use super::fields::{self, Cells};
use super::memory::{Memory, Trap};

/// The world of a run, with its fields laid out as a kernel might have them.
pub(super) struct Firing {
    pub(super) world: World,
    pub(super) record: world::Memory,
    pub(super) cells: Cells,
}

/// The part of a context that a program loads from.
pub(super) fn context_bytes(kind: HookKind, machine: Architecture, world: &World) -> Vec<u8> {
    let words: Vec<(usize, u64)> = match kind.context() {
        Context::RawArguments => (0..).step_by(8).zip(world.arguments).collect(),
        Context::Registers if kind.facts().sees.result => {
            vec![(machine.result_offset() as usize, world.result)]
        }
        Context::Registers => {
            let places = (0..6).map(|position| machine.argument_offset(position) as usize);
            places.zip(world.arguments).collect()
        }
        _ => Vec::new(),
    };
    let mut bytes = vec![0; words.iter().map(|(at, _)| at + 8).max().unwrap_or(0)];
    for (at, word) in words {
        bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
    }
    bytes
}

impl Firing {
    /// The readable bytes from an address on.
    fn bytes(&self, helper: Helper, start: u64, most: usize) -> Vec<u8> {
        let is_user = matches!(helper, Helper::ReadUser | Helper::ReadUserStr);
        if let Some(cell) = self.cells.get(&start).filter(|_| !is_user) {
            return cell.iter().copied().chain(fields::clutter()).take(most).collect();
        }
        let byte = |address| match is_user {
            true => self.world.user.byte(address),
            false => self.record.byte(address).or_else(|| self.world.kernel.byte(address)),
        };
        (start..=u64::MAX).take(most).map_while(byte).collect()
    }
}

/// `arguments` are `r1` to `r3`.
pub(super) fn call(helper: Helper, arguments: [u64; 3], memory: &mut Memory) -> Result<u64, Trap> {
    /// No area that a program can write is larger.
    const LONGEST_OUTPUT: usize = 1 << 24;
    let firing = memory.firing.as_ref().ok_or(Trap::Helper)?;
    let (world, [first, second, third]) = (&firing.world, arguments);
    let size = (second as u32 as usize).min(LONGEST_OUTPUT);
    let zeros = |errno: i32| (first, vec![0; size], -i64::from(errno));
    let (to, bytes, returned) = match helper {
        Helper::CurrentTask => return Ok(world.task),
        Helper::Command => {
            let name = world.command.iter().copied().take_while(|&byte| byte != 0);
            let mut bytes: Vec<_> = name.take(size.saturating_sub(1)).collect();
            bytes.resize(size, 0);
            (first, bytes, 0)
        }
        Helper::ReadUser | Helper::ReadKernel => match firing.bytes(helper, third, size) {
            bytes if bytes.len() == size => (first, bytes, 0),
            _ => zeros(libc::EFAULT),
        },
        Helper::ReadUserStr | Helper::ReadKernelStr => {
            let mut bytes = firing.bytes(helper, third, size);
            let full = size.checked_sub(1).filter(|_| bytes.len() == size);
            match bytes.iter().position(|&byte| byte == 0).or(full) {
                Some(end) => {
                    bytes.truncate(end);
                    bytes.push(0);
                    (first, bytes, end as i64 + 1)
                }
                None => zeros(if size == 0 { 0 } else { libc::EFAULT }),
            }
        }
        Helper::FunctionArgument => match world.arguments.get(second as u32 as usize) {
            Some(argument) => (third, argument.to_le_bytes().into(), 0),
            None => return Ok(-i64::from(libc::EINVAL) as u64),
        },
        Helper::FunctionResult => (second, world.result.to_le_bytes().into(), 0),
        _ => return Err(Trap::Helper),
    };
    memory.write(to, bytes.into_iter())?;
    Ok(returned as u64)
}
