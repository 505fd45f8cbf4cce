//! The kernel's helper functions that programs call.

use super::maps::Errno;
use super::memory::{Memory, Trap};
use super::tracing;
use crate::instruction::Helper;
use sysr_kernel::Context;

/// The flags of `bpf_l4_csum_replace` for a 16-bit word. Whether that word is in the pseudo-header
/// matters only to a packet whose checksum a device computes, and the VM has none.
const WORD_FLAGS: [u64; 2] = [2, 2 | 1 << 4];

/// The kernel's own `ENOTSUPP`.
const NOT_SUPPORTED: Errno = 524;

/// `arguments` are `r1` to `r5`.
#[inline(never)]
pub(super) fn call(number: i32, arguments: [u64; 5], memory: &mut Memory) -> Result<u64, Trap> {
    let [first, second, third, fourth, fifth] = arguments;
    let helper = Helper::numbered(number).ok_or(Trap::Helper)?;
    let expected_lock = (helper == Helper::SpinUnlock).then_some(first);
    if memory.held_lock.take() != expected_lock {
        return Err(Trap::Lock);
    }
    let status = match helper {
        Helper::SpinLock => {
            memory.held_lock = Some(first);
            memory.read(first, size_of::<u32>()).map(|_| Ok(()))?
        }
        Helper::SpinUnlock => Ok(()),
        Helper::MapLookup => return memory.look_up(first, second),
        Helper::MapUpdate => {
            let table = memory.table(first)?;
            let (key_size, value_size) = (table.key_size, table.value_size);
            let (key, value) = (memory.read(second, key_size)?, memory.read(third, value_size)?);
            memory.table(first)?.update(&key, &value, fourth)
        }
        Helper::MapDelete => {
            let key_size = memory.table(first)?.key_size;
            let key = memory.read(second, key_size)?;
            memory.table(first)?.remove(&key)
        }
        Helper::RingOutput => {
            let event = memory.read(second, third as usize)?;
            memory.ring(first)?.send(event)
        }
        Helper::RingReserve => return memory.reserve(first, second as u32 as usize),
        Helper::RingSubmit | Helper::RingDiscard => {
            memory.release(first, helper == Helper::RingSubmit).map(Ok)?
        }
        helper @ (Helper::StorePacketBytes | Helper::StoreXdpBytes) => {
            let (offset, bytes) =
                (second as u32 as usize, memory.read(third, fourth as u32 as usize)?);
            let context =
                if helper == Helper::StoreXdpBytes { Context::Xdp } else { Context::Classifier };
            let place = memory.packet(first, &[context])?.get_mut(offset..offset + bytes.len());
            place.map(|place| place.copy_from_slice(&bytes)).ok_or(libc::EFAULT)
        }
        helper @ (Helper::LoadPacketBytes | Helper::LoadXdpBytes) => {
            let contexts: &[_] = match helper {
                Helper::LoadXdpBytes => &[Context::Xdp],
                _ => &[Context::Classifier, Context::Socket],
            };
            let (offset, length) = (second as u32 as usize, fourth as u32 as usize);
            let packet = memory.packet(first, contexts)?;
            let bytes = packet.get(offset..offset + length).map(<[u8]>::to_vec);
            // A failed read leaves zeros.
            let padded = bytes.iter().flatten().copied().chain(std::iter::repeat(0));
            memory.write(third, padded.take(length))?;
            bytes.map(drop).ok_or(libc::EFAULT)
        }
        Helper::PullPacket => {
            let length = memory.packet(first, &[Context::Classifier])?.len();
            let wanted = Some(second as u32 as usize).filter(|&wanted| wanted <= length);
            memory.linear_bytes = memory.linear_bytes.max(wanted.unwrap_or(0));
            wanted.map(drop).ok_or(libc::ENOMEM)
        }
        Helper::ReplaceTransportChecksum if WORD_FLAGS.contains(&fifth) => {
            let packet = memory.packet(first, &[Context::Classifier])?;
            mend_checksum(packet, second as u32 as usize, third as u16, fourth as u16)
        }
        // No device has summed the VM's packet.
        Helper::AddToDeviceSum => {
            memory.packet(first, &[Context::Classifier])?;
            Err(NOT_SUPPORTED)
        }
        helper => {
            let answer = memory.answers.result_of(helper);
            return answer
                .map_or_else(|| tracing::call(helper, [first, second, third], memory), Ok);
        }
    };
    Ok(status.map_or_else(|errno| -i64::from(errno) as u64, |()| 0))
}

/// The words are as a little-endian load gives them. Ones' complement has two zeros, so this takes
/// the kernel's very steps.
fn mend_checksum(packet: &mut [u8], at: usize, old: u16, new: u16) -> Result<(), Errno> {
    let field = packet.get_mut(at..).and_then(<[u8]>::first_chunk_mut);
    let field = field.filter(|_| at <= 0xffff && at.is_multiple_of(2)).ok_or(libc::EFAULT)?;
    let mut sum = u64::from(!u32::from(u16::from_le_bytes(*field)))
        + u64::from(!u32::from(old))
        + u64::from(new);
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    *field = (!(sum as u16)).to_le_bytes();
    Ok(())
}
