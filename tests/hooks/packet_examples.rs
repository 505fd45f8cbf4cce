//! The examples that filter packets, between real sockets.

use crate::attach::Built;
use crate::machine::trials;
use crate::network::{Host, TIMEOUT, assert_nothing_came, pair, receive};
use libtest_mimic::Trial;
use serde_json::json;
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: vlan_filter, firewall, dns_deny, tls_names, port_rewriter, a_wrong_checksum_is_noticed;
    }
}

fn vlan_filter() {
    let (client, server) = pair(1500);
    let attached = server.attach(&Built::from("examples/vlan_filter.sr"), "--set blocked=0x88b5");
    let (blocked, allowed) = (server.frames(0x88b5), server.frames(0x88b6));
    let sender = client.frames(0);
    for types in [&[0x88, 0xb5][..], &[0x81, 0, 0, 0, 0x88, 0xb5], &[0x88, 0xb6]] {
        sender.send(&[&[0xff; 12], types, &[0; 46]].concat()).unwrap();
    }
    assert_eq!(receive(&allowed).len(), 60);
    assert_nothing_came(&blocked);
    assert_eq!(attached.stop(0).global("dropped"), 2);
}

fn firewall() {
    let (client, server) = pair(1500);
    let attached = server.attach(&Built::from("examples/firewall.sr"), "");
    let (from, to) = (client.addresses[0], server.addresses[0]);
    client.ip("address add 198.51.100.7/32 dev wire");
    server.ip("route add 198.51.100.0/24 dev wire");
    let (stranger, friend) = (client.udp(from, 0), client.udp([198, 51, 100, 7].into(), 0));
    // Each port is closed by a rule near the top, in the middle or at the end of the list.
    let closed = [7, 69, 11211].map(|port| server.udp(to, port));
    let open = server.udp(to, 4000);
    for socket in closed.iter().chain([&open]) {
        stranger.send_to(b"stranger", socket.local_addr().unwrap()).unwrap();
    }
    assert_eq!(receive(&open), b"stranger");
    friend.send_to(b"friend", (to, 69)).unwrap();
    assert_eq!(receive(&closed[1]), b"friend");
    closed.iter().for_each(assert_nothing_came);
    let entry = |port| json!([{"source": 0xc000_0201u32, "protocol": 17, "port": port}, 1]);
    assert_eq!(attached.stop(0).entries("dropped"), json!([7, 69, 11211].map(entry)));
}

fn dns_query(name: &str) -> Vec<u8> {
    let labels =
        name.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
    [0x12, 0x34, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0]
        .into_iter()
        .chain(labels)
        .chain([0, 0, 1, 0, 1])
        .collect()
}

fn dns_deny() {
    let (client, server) = pair(1500);
    let attached = server.attach(&Built::from("examples/dns_deny.sr"), "");
    for (from, to) in client.addresses.into_iter().zip(server.addresses) {
        let (asker, resolver) = (client.udp(from, 0), server.udp(to, 53));
        let allowed = ["example", "bads.example", "ads.example.org"];
        for name in ["ads.example", "Cdn.EU.ADS.example", "malware.test"].iter().chain(&allowed) {
            asker.send_to(&dns_query(name), (to, 53)).unwrap();
        }
        assert_eq!(allowed.map(|_| receive(&resolver)), allowed.map(dns_query));
    }
    assert_eq!(
        attached.stop(0).entries("denied"),
        json!([["ads.example", 4], ["malware.test", 2]])
    );
}

/// The two ends of a connection to `port`, which is served on `served`.
pub(crate) fn connect(
    client: &Host,
    server: &Host,
    to: IpAddr,
    port: u16,
    served: u16,
) -> [TcpStream; 2] {
    let listener = server.enter(|| TcpListener::bind((to, served)).unwrap());
    let near = client.enter(|| TcpStream::connect_timeout(&(to, port).into(), TIMEOUT).unwrap());
    let ends = [near, listener.accept().unwrap().0];
    for end in &ends {
        end.set_read_timeout(Some(TIMEOUT)).unwrap();
        end.set_write_timeout(Some(TIMEOUT)).unwrap();
    }
    ends
}

pub(crate) fn transfer(mut from: &TcpStream, mut to: &TcpStream, bytes: &[u8]) {
    let mut received = vec![0; bytes.len()];
    std::thread::scope(|scope| {
        scope.spawn(move || from.write_all(bytes).unwrap());
        to.read_exact(&mut received).unwrap();
    });
    assert!(received == bytes);
}

fn client_hello(name: &str) -> Vec<u8> {
    let sized = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
    let names = sized(&[&[0][..], &sized(name.as_bytes())].concat());
    let padding = [&[0, 21][..], &sized(&[0; 300])].concat();
    let extensions = sized(&[&padding[..], &[0, 23, 0, 0], &[0, 0], &sized(&names)].concat());
    let session = [&[32][..], &[9; 32]].concat();
    let hello =
        [&[3, 3][..], &[7; 32], &session, &sized(&[0x13, 1]), &[1, 0], &extensions].concat();
    [&[22, 3, 1][..], &sized(&[&[1, 0][..], &sized(&hello)].concat())].concat()
}

/// What TCP sends lies in pages, outside the linear part of the packet.
fn tls_names() {
    let (client, server) = pair(1500);
    let attached = client.attach(&Built::from("examples/tls_names.sr"), "");
    let names = ["www.example.org".to_owned(), vec!["n".repeat(49); 5].join(".")];
    for (to, name) in server.addresses.into_iter().zip(&names) {
        let [near, far] = connect(&client, &server, to, 443, 443);
        transfer(&near, &far, &client_hello(name));
        transfer(&near, &far, b"and then something else");
    }
    assert_eq!(
        attached.stop(0).events("hellos"),
        json!(names.map(|name| json!({"port": 443, "name": name})))
    );
}

/// Each receiver drops what has a wrong checksum. On the way out, TCP's is still to be computed
/// when the program runs, and UDP's is complete.
fn port_rewriter() {
    let (client, server) = pair(1500);
    let attached = server.attach(&Built::from("examples/port_rewriter.sr"), "");
    let bytes: Vec<_> = (0..100_001u32).map(|at| (at % 251) as u8).collect();
    for (from, to) in client.addresses.into_iter().zip(server.addresses) {
        let [near, far] = connect(&client, &server, to, 80, 8080);
        transfer(&near, &far, &bytes);
        transfer(&far, &near, &bytes);

        let (asker, service) = (client.udp(from, 0), server.udp(to, 8080));
        asker.connect(SocketAddr::new(to, 80)).unwrap();
        for datagram in [0, 1, 2, 1001].map(|length| &bytes[7..][..length]) {
            asker.send(datagram).unwrap();
            assert_eq!(receive(&service), datagram);
            service.send_to(datagram, asker.local_addr().unwrap()).unwrap();
            assert_eq!(receive(&asker), datagram);
        }
    }
    attached.stop(0);
    assert_eq!([checksum_errors(&client), checksum_errors(&server)], [0, 0]);
}

fn a_wrong_checksum_is_noticed() {
    let (client, server) = pair(1500);
    let _attached = server.attach(&Built::from("tests/hooks/programs/careless.sr"), "");
    let to = server.addresses[0];
    let (asker, service) = (client.udp(client.addresses[0], 0), server.udp(to, 8080));
    asker.send_to(b"rewritten", (to, 80)).unwrap();
    asker.send_to(b"direct", (to, 8080)).unwrap();
    assert_eq!(receive(&service), b"direct");
    assert_eq!(checksum_errors(&server), 1);
}

/// The file has a line of names, then a line of counts, for each protocol.
pub(crate) fn checksum_errors(host: &Host) -> u64 {
    let table = host.enter(|| std::fs::read_to_string("/proc/thread-self/net/snmp").unwrap());
    let lines: Vec<_> = table.lines().collect();
    let counters = lines.chunks(2).flat_map(|pair| pair[0].split(' ').zip(pair[1].split(' ')));
    counters
        .filter(|(name, _)| *name == "InCsumErrors")
        .map(|(_, count)| count.parse::<u64>().unwrap())
        .sum()
}
