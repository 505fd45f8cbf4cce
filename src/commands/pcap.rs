//! Packets as a capture file.

use pcap_file::pcap::{PcapPacket, PcapWriter};
use std::time::Duration;

/// Ethernet frames, none longer than a program can see.
pub(super) fn bytes<'a>(packets: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut file = Vec::new();
    let written = PcapWriter::new(&mut file).ok().and_then(|mut writer| {
        packets.into_iter().try_for_each(|bytes| {
            let packet = PcapPacket::new(Duration::ZERO, bytes.len() as u32, bytes).ok()?;
            writer.write_packet(&packet).ok().map(drop)
        })
    });
    written.expect("each packet fits the default snap length");
    file
}
