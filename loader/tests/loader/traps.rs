//! The VM stops whatever the verifier would have refused.

use sysr_loader::{Engine, Error};

use crate::sample::{self, EXIT, Slot, slot};
use crate::{Test, named};

pub(crate) const TESTS: &[Test] = named![
    the_packet_is_bounded,
    the_stack_is_bounded_and_must_be_written,
    only_addresses_are_followed,
    constants_are_read_only,
    a_key_past_the_array_finds_nothing,
    a_callee_cannot_see_an_earlier_frame,
];

/// Why the VM stopped `body`, which starts with a 20-byte packet in `r6`.
fn trap(body: &[Slot]) -> Option<String> {
    let code = [&sample::packet_in_r6(0)[..], body, &[EXIT]].concat();
    match sample::with_code(&code).unwrap().load(Engine::Vm).unwrap().run_raw("blank", &[0; 20]) {
        Ok(_) => None,
        Err(Error::Trap { reason, .. }) => Some(reason),
        Err(other) => panic!("{other}"),
    }
}

/// How the VM stops `filter` once one of its instructions is changed.
fn trap_in_filter(old: &[Slot], new: &[Slot]) -> String {
    let object = sample::patched(old.as_flattened(), new.as_flattened()).unwrap();
    object.load(Engine::Vm).unwrap().run_raw("filter", &[0; 15]).unwrap_err().to_string()
}

fn the_packet_is_bounded() {
    let outside =
        |offset| Some(format!("it reaches outside the packet, at offset {offset} of 20 bytes"));
    assert_eq!(trap(&[slot(0x79, 0, 6, 12, 0)]), None);
    assert_eq!(trap(&[slot(0x79, 0, 6, 13, 0)]), outside(13));
    assert_eq!(trap(&[slot(0x71, 0, 6, -1, 0)]), outside(-1));
    assert_eq!(trap(&[slot(0x72, 6, 0, 20, 0)]), outside(20));
}

fn the_stack_is_bounded_and_must_be_written() {
    let store = |offset| slot(0x62, 10, 0, offset, 1);
    assert_eq!(trap(&[store(-512), slot(0x61, 0, 10, -512, 0)]), None);
    for offset in [-516, 0] {
        assert!(trap(&[store(offset)]).unwrap().starts_with("it reaches outside the stack frame"));
    }
    let half_written = [store(-8), slot(0x79, 0, 10, -8, 0)];
    assert_eq!(trap(&half_written).unwrap(), "it reads stack that was never written");
    assert_eq!(trap(&[store(-6)]).unwrap(), "its address is not aligned");
}

fn only_addresses_are_followed() {
    assert_eq!(trap(&[slot(0x79, 0, 0, 8, 0)]).unwrap(), "0x8 is not the address of memory");
    assert_eq!(trap(&[slot(0x79, 0, 1, 0, 0)]).unwrap(), "the VM has no such field of the context");
    assert_eq!(trap(&[slot(0x85, 0, 0, 0, 1)]).unwrap(), "its first argument is not a map");
    assert_eq!(trap(&[slot(0x85, 0, 0, 0, 6)]).unwrap(), "the VM has no such helper");
    let pull_in_xdp = trap(&[slot(0x85, 0, 0, 0, 39)]).unwrap();
    assert_eq!(pull_in_xdp, "its first argument is not a context that has this helper");
}

fn constants_are_read_only() {
    let trap = trap_in_filter(&[slot(0x69, 1, 1, 0, 0)], &[slot(0x6b, 1, 3, 0, 0)]);
    assert!(
        trap.ends_with("`*(u16 *)(r1 + 0) = r3`: it writes to memory that is read-only"),
        "{trap}"
    );
}

fn a_key_past_the_array_finds_nothing() {
    let object = sample::patched(&slot(0x62, 10, 0, -12, 7), &slot(0x62, 10, 0, -12, 8)).unwrap();
    let loaded = object.load(Engine::Vm).unwrap();
    assert_eq!(
        loaded.run_packet("filter", &[0; 15]).unwrap().fault.unwrap().kind,
        "scratch space busy"
    );
}

fn a_callee_cannot_see_an_earlier_frame() {
    // `filter` has written this offset of its own frame, and `twice` now reads it without writing.
    let trap = trap_in_filter(&[slot(0x7b, 10, 1, -8, 0)], &[slot(0xbf, 1, 1, 0, 0)]);
    assert!(trap.ends_with("it reads stack that was never written"), "{trap}");
}
