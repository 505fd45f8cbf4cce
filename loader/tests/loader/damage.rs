//! Objects that are cut, corrupt, foreign or too new.

use sysr_loader::{Engine, Object, ObjectError, ScalarValue};

use crate::sample::{self, EXIT, SEALED, slot};
use crate::{Test, named};

pub(crate) const TESTS: &[Test] = named![
    every_cut_is_reported,
    the_seal_catches_any_changed_byte,
    no_damage_to_an_unsealed_object_panics,
    foreign_files_are_told_apart,
    a_newer_format_asks_for_an_upgrade,
    unknown_metadata_fields_are_ignored,
    code_that_might_not_end_is_refused,
];

fn message(parsed: Result<Object, ObjectError>) -> String {
    parsed.map(drop).unwrap_err().to_string()
}

fn every_cut_is_reported() {
    for length in 4..sample::unsealed().len() {
        assert!(
            matches!(Object::parse(&SEALED[..length]), Err(ObjectError::Cut { .. })),
            "{length}"
        );
    }
}

fn the_seal_catches_any_changed_byte() {
    for at in 4..SEALED.len() - b"sysrseal".len() {
        let mut bytes = SEALED.to_vec();
        bytes[at] ^= 1 << (at % 8);
        assert!(message(Object::parse(&bytes)).contains("checksum"), "{at}");
    }
}

fn no_damage_to_an_unsealed_object_panics() {
    let intact = sample::unsealed();
    let changes: [fn(u8) -> u8; 7] = [
        |_| 0,
        |_| 0xff,
        |byte| byte.wrapping_add(1),
        |byte| byte.wrapping_sub(1),
        |byte| byte ^ 2,
        |byte| byte ^ 8,
        |byte| byte ^ 0x10,
    ];
    let (mut refused, mut taken) = (0, 0);
    for (at, change) in (0..intact.len()).flat_map(|at| changes.map(|change| (at, change))) {
        let mut bytes = intact.clone();
        bytes[at] = change(bytes[at]);
        match Object::parse(&bytes).ok().and_then(|object| object.load(Engine::Vm).ok()) {
            None => refused += 1,
            Some(loaded) => {
                taken += 1;
                let _may_trap = loaded.run_main(&[ScalarValue::Number(1); 2]);
                let _may_trap = loaded.run_packet("filter", &[1; 15]);
                loaded.globals().unwrap();
                loaded.fault_counts().unwrap();
                loaded.reset().unwrap();
            }
        }
    }
    assert!(refused > intact.len() && taken > intact.len(), "{refused} refused, {taken} taken");
}

fn foreign_files_are_told_apart() {
    assert_eq!(
        message(Object::parse(b"def main : nat = 1")),
        "not a sysr object: it is not an ELF file"
    );
    assert_eq!(message(Object::parse(b"")), "not a sysr object: it is not an ELF file");
    assert_eq!(
        message(sample::patched(&[1, 0, 247, 0], &[1, 0, 62, 0])),
        "not a sysr object: it is an ELF file, but not little-endian eBPF"
    );
    assert_eq!(
        message(sample::patched(b".sysr\0", b".note\0")),
        "not a sysr object: it has no `.sysr` section"
    );
}

fn a_newer_format_asks_for_an_upgrade() {
    let newer = sample::patched(br#"{"format":1,"producer""#, br#"{"format":9,"whatever""#);
    assert!(
        message(newer).starts_with("the object has format 9, and this release reads formats up to")
    );
}

fn unknown_metadata_fields_are_ignored() {
    let object = sample::patched(br#""name":"Option""#, br#""more":"Option""#).unwrap();
    assert_eq!(object.initial_value(&object.globals()[2]), "Some (-3)");
}

fn code_that_might_not_end_is_refused() {
    for (code, reason) in [
        ([slot(0x05, 0, 0, -1, 0), EXIT], "instruction 62 of `blank` jumps backward"),
        ([slot(0x05, 0, 0, 1, 0), EXIT], "instruction 62 of `blank` jumps to no instruction"),
        (
            [EXIT, slot(0xb7, 0, 0, 0, 0)],
            "instruction 63 of `blank` is the last, and is not `exit`",
        ),
        ([slot(0x85, 0, 1, 0, -1), EXIT], "a call in `blank` has no relocation"),
    ] {
        assert_eq!(message(sample::with_code(&code)), format!("the object is corrupt: {reason}"));
    }
}
