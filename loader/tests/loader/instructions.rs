//! The VM against the kernel: each instruction, on every pair of edge values.

use sysr_loader::Engine;

use crate::sample::{self, EXIT, Slot, slot};
use crate::{Test, named};

pub(crate) const KERNEL_TESTS: &[Test] = named![
    arithmetic_agrees,
    byte_swaps_agree,
    wide_constants_agree,
    branches_agree,
    loads_and_stores_agree,
    atomics_agree,
    the_kernel_knows_every_opcode_that_decodes,
];

#[rustfmt::skip]
const VALUES: [u64; 22] = [
    0, 1, 2, 7, 31, 32, 33, 63, 64, 0x80, 0xffff, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff, 1 << 32,
    (1 << 32) + 1, 0x0123_4567_89ab_cdef, i64::MAX as u64, 1 << 63, 0xffff_ffff_8000_0000,
    u64::MAX - 1, u64::MAX,
];
const CONSTANTS: [i32; 11] = [0, 1, 2, 7, 31, 32, 63, -1, -2, i32::MAX, i32::MIN];
const FROM_REGISTER: u8 = 8;
/// Word, half, byte and double, as they appear in an opcode.
const WIDTHS: [u8; 4] = [0x00, 0x08, 0x10, 0x18];

/// Runs `body` with one value in `r2` and the top stack slot, and another in `r3`. The two
/// registers, `r0` and the slot must then be the same on both engines.
fn compare(body: &[Slot]) {
    let load = |register, at| slot(0x79, register, 6, at, 0);
    let save = |register, at| slot(0x7b, 6, register, at, 0);
    let before = [load(2, 16), load(3, 24), load(0, 32), slot(0x7b, 10, 2, -8, 0)];
    let after = [save(2, 16), save(3, 24), save(0, 32), slot(0x79, 2, 10, -8, 0), save(2, 40)];
    let end = [slot(0xb7, 0, 0, 0, 2), EXIT];
    let code = [&sample::packet_in_r6(48)[..], &before, body, &after, &end].concat();
    let object = sample::with_code(&code).unwrap();
    let [kernel, vm] = [Engine::Kernel, Engine::Vm].map(|engine| object.load(engine).unwrap());
    for (a, b) in VALUES.iter().flat_map(|&a| VALUES.map(|b| (a, b))) {
        // A compare-and-exchange meets `r0` equal, and equal only in its low half.
        for r0 in [a, a ^ (1 << 40), b] {
            let packet = [0, 0, a, b, r0, 0].map(u64::to_le_bytes).concat();
            let expected = kernel.run_raw("blank", &packet).unwrap();
            assert_eq!(expected.returned, 2);
            assert_eq!(
                vm.run_raw("blank", &packet).unwrap(),
                expected,
                "{body:x?} on {a:#x}, {b:#x}"
            );
        }
    }
}

fn arithmetic_agrees() {
    for (class, bits) in [(0x04, 32), (0x07, 64)] {
        compare(&[slot(0x80 | class, 2, 0, 0, 0)]);
        for code in [0x00, 0x10, 0x20, 0x30, 0x40, 0x50, 0x60, 0x70, 0x90, 0xa0, 0xb0, 0xc0] {
            compare(&[slot(code | class | FROM_REGISTER, 2, 3, 0, 0)]);
            compare(&[slot(code | class | FROM_REGISTER, 2, 2, 0, 0)]);
            let allowed = |constant: &i32| match code {
                0x30 | 0x90 => *constant != 0,
                0x60 | 0x70 | 0xc0 => (0..bits).contains(constant),
                _ => true,
            };
            for constant in CONSTANTS.into_iter().filter(allowed) {
                compare(&[slot(code | class, 2, 0, 0, constant)]);
            }
        }
    }
}

fn byte_swaps_agree() {
    for bits in [16, 32, 64] {
        compare(&[slot(0xd4, 2, 0, 0, bits), slot(0xdc, 3, 0, 0, bits)]);
    }
}

fn wide_constants_agree() {
    for value in VALUES {
        compare(&[slot(0x18, 2, 0, 0, value as i32), slot(0, 0, 0, 0, (value >> 32) as i32)]);
    }
}

fn branches_agree() {
    let skipped = slot(0xa7, 0, 0, 0, -1);
    for class in [0x05, 0x06] {
        for code in [0x10, 0x20, 0x30, 0x40, 0x50, 0x60, 0x70, 0xa0, 0xb0, 0xc0, 0xd0] {
            compare(&[slot(code | class | FROM_REGISTER, 2, 3, 1, 0), skipped]);
            for constant in CONSTANTS {
                compare(&[slot(code | class, 2, 0, 1, constant), skipped]);
            }
        }
    }
    compare(&[slot(0x1d, 2, 3, 1, 0), slot(0x05, 0, 0, 1, 0), skipped]);
}

fn loads_and_stores_agree() {
    for width in WIDTHS {
        // The stack, and the packet at an odd offset.
        for (base, offset) in [(10, -8), (6, 3), (6, 17)] {
            let read_back = slot(0x61 | width, 0, base, offset, 0);
            compare(&[read_back]);
            compare(&[slot(0x63 | width, base, 3, offset, 0), read_back]);
            for constant in [1, -2, i32::MIN] {
                compare(&[slot(0x62 | width, base, 0, offset, constant), read_back]);
            }
        }
    }
}

fn atomics_agree() {
    for (opcode, offset) in [(0xc3, -8), (0xc3, -4), (0xdb, -8)] {
        for operation in [0x00, 0x01, 0x40, 0x41, 0x50, 0x51, 0xa0, 0xa1, 0xe1, 0xf1] {
            compare(&[slot(opcode, 10, 3, offset, operation)]);
        }
    }
}

fn the_kernel_knows_every_opcode_that_decodes() {
    let mut decoded = 0;
    for opcode in 0..=u8::MAX {
        for (source, immediate) in [(0, 0), (3, 0), (0, 16)] {
            if let Ok(object) = sample::with_code(&[slot(opcode, 2, source, 0, immediate), EXIT]) {
                let refusal = object.load(Engine::Kernel).err().map(|error| error.to_string());
                let refusal = refusal.unwrap_or_default();
                assert!(!refusal.contains("opcode") && !refusal.contains("reserved"), "{refusal}");
                decoded += 1;
            }
        }
    }
    assert!(decoded >= 100, "only {decoded} instructions were tried");
}
