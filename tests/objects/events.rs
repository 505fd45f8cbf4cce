//! The very bytes of events, as a reader that knows nothing of sysr gets them.

use crate::{Built, Test, named};
use aya::maps::RingBuf;
use aya::programs::{TestRun, TestRunOptions, Xdp};

pub(crate) const KERNEL_TESTS: &[Test] = named![no_byte_of_an_earlier_event_is_left];

const TEXTS: &str = "
var texts : Ring (u8, Option (Str 70), u64, Str 203) = Map.create 4096

@xdp(on_fault = Drop)
def note (p : packet) : Verdict =
  let length = Packet.u8 p 14 as nat in
  let short = if length % 2 == 0 then Some (Packet.str p 15 length) else None in
  Ring.send texts (length as u8, short, 7, Packet.str p 15 length);
  Pass";

fn event(text: &[u8]) -> [u8; 296] {
    let mut event = [0; 296];
    event[0] = text.len() as u8;
    if text.len().is_multiple_of(2) {
        let short = &text[..text.len().min(69)];
        event[4] = 1;
        event[8..][..short.len()].copy_from_slice(short);
    }
    event[80] = 7;
    event[88..][..text.len()].copy_from_slice(text);
    event
}

/// The ring wraps many times, and each text is shorter than those that lay there before.
fn no_byte_of_an_earlier_event_is_left() {
    let mut ebpf = aya::Ebpf::load(&Built::from(TEXTS).read("a.o").unwrap()).unwrap();
    let mut ring = RingBuf::try_from(ebpf.take_map("texts").unwrap()).unwrap();
    let note: &mut Xdp = ebpf.program_mut("note").unwrap().try_into().unwrap();
    note.load().unwrap();
    for length in (0..=202).rev() {
        let text = Vec::from_iter((0..length).map(|at| b'a' + at % 26));
        let packet = [&[0; 14][..], &[length], &text].concat();
        note.test_run(TestRunOptions { data_in: Some(&packet), ..Default::default() }).unwrap();
        assert_eq!(*ring.next().unwrap(), event(&text));
    }
}
