//! Whether one function of a file calls another.
//!
//! Nothing is disassembled. Every place where a call could start is read as one, and other bytes
//! hardly ever spell a call of exactly the function that is sought.

use super::image::{Image, Symbol};
use crate::Architecture;

/// Where a call or a jump goes.
#[derive(Clone, Copy)]
enum Destination {
    Code(u64),
    /// To the address that the dynamic linker puts at this one.
    Slot(u64),
}

/// By a call or a jump of its own, which may go through the procedure linkage table.
pub(super) fn reaches(image: &Image<'_>, caller: &Symbol<'_>, callee: u64) -> bool {
    let (start, code) = (caller.address(), image.code_at(caller.address()));
    let body = code.get(..caller.entry.st_size as usize).unwrap_or_default();
    let destination = |at: usize| destination(&body[at..], start.wrapping_add(at as u64));
    (0..body.len()).filter_map(destination).any(|destination| match destination {
        Destination::Code(address) => {
            address == callee
                || stub_slot(image, address).is_some_and(|it| holds(image, it, callee))
        }
        Destination::Slot(slot) => holds(image, slot, callee),
    })
}

fn holds(image: &Image<'_>, slot: u64, function: u64) -> bool {
    let elf = &image.elf;
    let relocation = elf.pltrelocs.iter().chain(&elf.dynrelas).find(|it| it.r_offset == slot);
    relocation.and_then(|it| elf.dynsyms.get(it.r_sym)).is_some_and(|it| it.st_value == function)
}

/// `code` runs to the end of its function.
fn destination(code: &[u8], address: u64) -> Option<Destination> {
    let from = |length: u64, distance: i32| {
        address.wrapping_add(length).wrapping_add_signed(distance.into())
    };
    let far = |length, bytes| from(length, i32::from_le_bytes(bytes));
    Some(match (Architecture::host()?, code) {
        // `call` and `jmp`, then a conditional jump, then `call` and `jmp` through memory.
        (Architecture::X86_64, &[0xe8 | 0xe9, a, b, c, d, ..]) => {
            Destination::Code(far(5, [a, b, c, d]))
        }
        (Architecture::X86_64, &[0x0f, 0x80..=0x8f, a, b, c, d, ..]) => {
            Destination::Code(far(6, [a, b, c, d]))
        }
        (Architecture::X86_64, &[0xff, 0x15 | 0x25, a, b, c, d, ..]) => {
            Destination::Slot(far(6, [a, b, c, d]))
        }
        // Two bytes spell a short `jmp` too easily to be believed anywhere but at the end.
        (Architecture::X86_64, &[0xeb, distance]) => {
            Destination::Code(from(2, distance.cast_signed().into()))
        }
        // `b` and `bl`
        (Architecture::Arm64, &[a, b, c, d, ..])
            if address.is_multiple_of(4) && d & 0x7c == 0x14 =>
        {
            Destination::Code(from(0, i32::from_le_bytes([a, b, c, d]) << 6 >> 4))
        }
        _ => return None,
    })
}

/// The slot that an entry of the procedure linkage table jumps through.
fn stub_slot(image: &Image<'_>, address: u64) -> Option<u64> {
    let code = image.code_at(address);
    match Architecture::host()? {
        Architecture::X86_64 => {
            const END_BRANCH: &[u8] = &[0xf3, 0x0f, 0x1e, 0xfa];
            const BOUND_PREFIX: &[u8] = &[0xf2];
            let jump = code.strip_prefix(END_BRANCH).unwrap_or(code);
            let jump = jump.strip_prefix(BOUND_PREFIX).unwrap_or(jump);
            match destination(jump, address.wrapping_add((code.len() - jump.len()) as u64))? {
                Destination::Slot(slot) => Some(slot),
                Destination::Code(_) => None,
            }
        }
        Architecture::Arm64 => {
            // `adrp x16, PAGE`, then `ldr x17, [x16, OFFSET]`
            let [page, load] = code.as_chunks().0.first_chunk()?.map(u32::from_le_bytes);
            let is_stub = page & 0x9f00_001f == 0x9000_0010 && load & 0xffc0_03ff == 0xf940_0211;
            let pages = (page.cast_signed() << 8 >> 13) << 2 | (page >> 29 & 3).cast_signed();
            let start = (address & !0xfff).wrapping_add_signed(i64::from(pages) << 12);
            is_stub.then(|| start + u64::from(load >> 10 & 0xfff) * 8)
        }
    }
}
