//! Checksums and VLAN tags that the kernel keeps outside a packet's bytes.

use crate::attach::Built;
use crate::machine::trials;
use crate::network::{Host, pair, receive};
use crate::packet_examples::{checksum_errors, connect, transfer};
use libtest_mimic::Trial;
use serde_json::json;
use std::net::IpAddr;
use sysr_loader::{Engine, Object, Verdict};

const EXPERIMENTAL: u16 = 0x88b5;

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: xdp_warns_of_unfinished_checksums, only_a_program_that_looks_at_tags_is_warned;
        CompleteChecksums: every_write_keeps_a_complete_checksum;
        VirtualLinks: the_outer_checksum_of_a_tunnel_is_mended, xdp_sees_a_tag_once_it_is_not_warned,
            a_tunnel_is_warned_of_until_its_offload_is_off;
    }
}

fn built() -> Built {
    Built::from("tests/hooks/programs/offloads.sr")
}

fn ethtool(host: &Host, settings: &str) {
    host.run(&["ethtool", "-K", "wire"].into_iter().chain(settings.split(' ')).collect::<Vec<_>>());
}

fn every_write_keeps_a_complete_checksum() {
    let bytes = std::fs::read(Built::from("tests/hooks/programs/checksum_complete.sr").object());
    let object = Object::parse(&bytes.unwrap()).unwrap();
    let loaded = object.load(Engine::Kernel).unwrap();
    let ipv4 =
        |protocol| [&[8, 0, 0x45, 0, 0, 60, 0, 0, 0, 0, 64, protocol][..], &[3; 10]].concat();
    let ipv6 = |protocol| [&[0x86, 0xdd, 0x60, 0, 0, 0, 0, 40, protocol][..], &[3; 33]].concat();
    // As UDP the second has no checksum.
    let segments = [vec![0x55; 40], [&[0x55; 6][..], &[0; 2], &[0x55; 32]].concat()];
    let headers = [ipv4(6), ipv4(17), ipv6(6), ipv6(17)];
    let frames = headers
        .iter()
        .flat_map(|ip| segments.iter().map(move |it| [&[2; 12], &ip[..], it].concat()));
    for (frame, at) in frames.flat_map(|frame| (0..20).map(move |at| (frame.clone(), at))) {
        let frame = [frame, vec![at]].concat();
        for name in object.programs().iter().map(|program| &program.name) {
            let run = loaded.run_packet(name, &frame).unwrap();
            assert_eq!((run.verdict, run.fault), (Verdict::Pass, None), "{name} on {frame:02x?}");
            let kept = loaded.keeps_complete_checksum(name, &frame).unwrap();
            assert_eq!(kept, Some(true), "{name} on {frame:02x?}");
        }
    }
}

/// Gives the addresses of the two ends.
fn join_by_tunnel(client: &Host, server: &Host, version: usize) -> [IpAddr; 2] {
    [(client, server, 1), (server, client, 2)].map(|(host, other, number)| {
        let (remote, own) = (other.addresses[version], IpAddr::from([198, 51, 100, number]));
        host.ip(&format!(
            "link add tunnel type vxlan id 1 remote {remote} dstport 4789 dev wire udpcsum nolearning"
        ));
        host.ip(&format!("address add {own}/24 dev tunnel"));
        host.ip("link set tunnel up");
        own
    })
}

fn a_tunnel_is_warned_of_until_its_offload_is_off() {
    let ((client, server), built) = (pair(1500), built());
    let _resident = client.keep_in_sight();
    client.attach(&built, "--program outer_header").assert_warns(&[]);
    let [from, to] = join_by_tunnel(&client, &server, 0);
    const CURE: &str = "`ethtool -K tunnel tx off`";
    client.attach(&built, "--program outer_header").assert_warns(&[&["65,535", CURE]]);
    server.attach(&built, "--program arriving_udp").assert_warns(&[&[CURE, "at the other end"]]);
    client.attach(&built, "--program leaving_tcp").assert_warns(&[]);

    client.run(&["ethtool", "-K", "tunnel", "tx", "off"]);
    server.attach(&built, "--program arriving_udp").assert_warns(&[]);
    let attached = client.attach(&built, "--program outer_header");
    attached.assert_warns(&[]);
    let (sender, service) = (client.udp(from, 0), server.udp(to, 4000));
    sender.send_to(b"finished", (to, 4000)).unwrap();
    assert_eq!(receive(&service), b"finished");
    attached.stop(0);
    assert_eq!(checksum_errors(&server), 0);
}

/// A datagram's outer checksum is finished when the program runs, and its inner one is not. What
/// TCP sends in bulk has neither finished.
fn the_outer_checksum_of_a_tunnel_is_mended() {
    let built = built();
    for version in 0..2 {
        let (client, server) = pair(1500);
        let [from, to] = join_by_tunnel(&client, &server, version);
        let attached = client.attach(&built, "--program outer_header");
        let (ether_type, udp_at) = [(0x0800, 34), (0x86dd, 54)][version];
        let (service, outer) = (server.udp(to, 4000), server.frames(ether_type));
        client.udp(from, 0).send_to(b"tunnelled", (to, 4000)).unwrap();
        assert_eq!(receive(&service), b"tunnelled");
        let mut frames = std::iter::repeat_with(|| receive(&outer));
        let frame = frames.find(|frame| frame.ends_with(b"tunnelled")).unwrap();
        assert_eq!(frame[udp_at..][..2], 4444u16.to_be_bytes());
        assert_ne!(frame[udp_at + 6..][..2], [0, 0]);

        let [near, far] = connect(&client, &server, to, 80, 80);
        transfer(&near, &far, &[7; 100_001]);
        attached.stop(0);
        assert_eq!(checksum_errors(&server), 0);
    }
}

fn xdp_warns_of_unfinished_checksums() {
    let ((client, server), built) = (pair(1500), built());
    let resident = client.keep_in_sight();
    ethtool(&client, "tx on");
    let attached = server.attach(&built, "--program redirect_port");
    attached.assert_warns(&[&["mends checksums", "`ethtool -K wire tx off` at the other end"]]);
    attached.stop(0);
    server.attach(&built, "--program indifferent").assert_warns(&[]);

    // With the other end out of sight, this end stands for it.
    drop(resident);
    ethtool(&server, "tx on");
    let attached = server.attach(&built, "--program redirect_port");
    attached.assert_warns(&[&["mends checksums", "and the same at the other end"]]);
    attached.stop(0);

    let _resident = client.keep_in_sight();
    ethtool(&client, "tx off");
    let attached = server.attach(&built, "--program redirect_port");
    attached.assert_warns(&[]);
    let (to, service) = (server.addresses[0], server.udp(server.addresses[0], 8080));
    client.udp(client.addresses[0], 0).send_to(b"finished", (to, 80)).unwrap();
    assert_eq!(receive(&service), b"finished");
}

fn only_a_program_that_looks_at_tags_is_warned() {
    let ((_client, server), built) = (pair(1500), built());
    let attach = |program| server.attach(&built, &format!("--program {program}"));
    attach("tag_at_tc").assert_warns(&[&["VLAN tags", "use `@xdp`"]]);
    attach("tag_at_socket").assert_warns(&[&["VLAN tags", "use `@xdp`"]]);
    attach("own_parser").assert_warns(&[&["VLAN tags", "txvlan off"]]);
    attach("indifferent").assert_warns(&[]);
}

/// A bridge takes the tag out of a frame's bytes, and hands it on beside them.
fn xdp_sees_a_tag_once_it_is_not_warned() {
    let ((client, server), built) = (pair(1500), built());
    let _resident = client.keep_in_sight();
    client.ip("link add switch up type bridge");
    client.ip("link add inlet up type veth peer name port");
    client.ip("link set port master switch up");
    client.ip("link set wire master switch");
    client.await_forwarding();
    let frame = [&[0xff; 6][..], &[2; 6], &[0x81, 0, 0, 5], &EXPERIMENTAL.to_be_bytes(), &[0; 46]];
    let seen = |warnings: &[&[&str]]| {
        let attached = server.attach(&built, "--program tag_at_xdp");
        attached.assert_warns(warnings);
        let receiver = server.frames(EXPERIMENTAL);
        client.frames_on("inlet", 0).send(&frame.concat()).unwrap();
        receive(&receiver);
        attached.stop(0).global("tag").clone()
    };
    const CURE: &str = "txvlan off tx-vlan-stag-hw-insert off";
    assert_eq!(seen(&[&["VLAN tags", CURE]]), json!("None"));
    ethtool(&client, CURE);
    assert_eq!(seen(&[]), json!({"Some": [5]}));
}
