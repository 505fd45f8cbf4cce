//! What each packet hook sees of real frames, and what its verdict does to them.

use crate::attach::{Built, Report, items};
use crate::machine::trials;
use crate::network::{pair, receive};
use libtest_mimic::Trial;
use serde_json::{Value, json};

const EXPERIMENTAL: u16 = 0x88b5;
/// A packet socket keeps only the Ethernet header of so long a frame in the linear part.
const JUMBO: usize = 9000;

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: xdp_native, xdp_generic, tc_ingress, tc_egress, socket_filter, jumbo_frames_are_not_linear,
            tc_pulls_only_for_what_it_reads;
    }
}

fn frame(first: u8, length: usize) -> Vec<u8> {
    let mut frame = [&[0xff; 6][..], &[2; 6], &EXPERIMENTAL.to_be_bytes(), &[first]].concat();
    frame.extend((frame.len()..length).map(|at| b'a' + (at % 23) as u8));
    frame
}

fn seen(hook: &str, frame: &[u8]) -> Value {
    let length = frame.len();
    let word = |at: usize| u32::from_be_bytes(*frame[at..].first_chunk().unwrap());
    json!({
        "hook": hook, "length": length, "early": word(14),
        "middle": u64::from_be_bytes(*frame[length / 2..].first_chunk().unwrap()),
        "last": word(length - 4), "text": str::from_utf8(&frame[length - 12..][..8]).unwrap(),
        "beyond": false,
    })
}

/// Sends a frame to drop, a short one and a long one, through one hook.
fn exchange(hook: &str, options: &str, length: usize) -> Report {
    let (client, server) = pair(length as u32);
    let built = Built::from("tests/hooks/programs/frames.sr");
    let host = if hook == "egress" { &client } else { &server };
    let attached = host.attach(&built, &format!("--program {hook} {options}"));
    let (sender, receiver) = (client.frames(EXPERIMENTAL), server.frames(EXPERIMENTAL));
    let frames = [frame(0, 60), frame(1, 61), frame(2, length)];
    // A sender may be told of a drop.
    let _ = sender.send(&frames[0]);
    // A socket filter drops only its own socket's copy.
    if hook == "socket" {
        assert_eq!(receive(&receiver), frames[0]);
    }
    for frame in &frames[1..] {
        sender.send(frame).unwrap();
        assert_eq!(&receive(&receiver), frame);
    }
    let report = attached.stop(0);
    assert_eq!(report.events("frames"), json!(frames.map(|frame| seen(hook, &frame))));
    report
}

fn xdp_native() {
    exchange("xdp", "--xdp-mode native", 1500);
}

fn xdp_generic() {
    exchange("xdp", "--xdp-mode generic", 1500);
}

fn tc_ingress() {
    exchange("ingress", "", JUMBO);
}

fn tc_egress() {
    exchange("egress", "", JUMBO);
}

fn socket_filter() {
    exchange("socket", "", JUMBO);
}

/// Otherwise the three tests above would prove less than they seem to.
fn jumbo_frames_are_not_linear() {
    let report =
        exchange("ingress", &format!("--program sent --pid {}", std::process::id()), JUMBO + 1);
    let paged = report.events("paged");
    assert!(items(&paged).contains(&json!(JUMBO + 1 - 14)), "{paged}");
}

/// A pull takes twice as much as the read needs.
fn tc_pulls_only_for_what_it_reads() {
    let (client, server) = pair(JUMBO as u32);
    let built = Built::from("tests/hooks/programs/frames.sr");
    let options = format!("--program sparing --program sent --pid {}", std::process::id());
    let attached = client.attach(&built, &options);
    let (sender, receiver) = (client.frames(EXPERIMENTAL), server.frames(EXPERIMENTAL));
    // No other test sends frames of this length.
    let length = JUMBO - 100;
    for frame in [frame(1, length), frame(3, length)] {
        sender.send(&frame).unwrap();
        assert_eq!(receive(&receiver), frame);
    }
    let paged = attached.stop(0).events("paged");
    for read in [15, 2000] {
        assert!(items(&paged).contains(&json!(length - 2 * read)), "{paged}");
    }
}
