//! Capture files, put together byte by byte.

pub(crate) const ETHERNET: u32 = 1;

/// For `filter.sr`: its address is 10.0.0.`host`.
pub(crate) fn packet(host: u8, name: &[u8]) -> Vec<u8> {
    [&[0; 12][..], &[0x88, 0xb5, 10, 0, 0, host], name].concat()
}

pub(crate) fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Packet n, from 1, comes at n seconds and 5 microseconds.
pub(crate) fn pcap(link: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = words(&[0xa1b2_c3d4, 0x4_0002, 0, 0, 0xffff, link]);
    for (packet, second) in packets.iter().zip(1..) {
        file.extend(words(&[second, 5, packet.len() as u32, packet.len() as u32]));
        file.extend(packet);
    }
    file
}

/// With the times of [`pcap`].
pub(crate) fn pcapng(link: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[link, 0], &[]));
    for (packet, second) in packets.iter().zip(1..) {
        let length = packet.len() as u32;
        file.extend(block(6, &[0, 0, second * 1_000_000 + 5, length, length], packet));
    }
    file
}

pub(crate) fn block(kind: u32, head: &[u32], data: &[u8]) -> Vec<u8> {
    let mut body = [&words(head), data].concat();
    body.resize(body.len().next_multiple_of(4), 0);
    let size = body.len() as u32 + 12;
    [words(&[kind, size]), body, words(&[size])].concat()
}

pub(crate) fn option(code: u32, value: &[u8]) -> Vec<u8> {
    let mut option = [&words(&[code | (value.len() as u32) << 16]), value].concat();
    option.resize(option.len().next_multiple_of(4), 0);
    option
}
