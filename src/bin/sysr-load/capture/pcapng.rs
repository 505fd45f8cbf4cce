//! Reads the packets of a pcapng file, and of its options only those that bear on them.
//!
//! The `pcap-file` crate decodes every option, and gives up on a file that has one which it does not
//! like, such as a comment that is not UTF-8.

use super::{Input, PCAPNG_MAGIC, Packet, Problem, require_ethernet};
use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

const SECTION_HEADER: u32 = PCAPNG_MAGIC;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
/// A block's type and its length come before its body, and its length again after it.
const FRAMING: usize = 12;
/// As in libpcap.
const LONGEST_BLOCK: usize = 16 << 20;

const END_OF_OPTIONS: u16 = 0;
const PACKET_FLAGS: u16 = 2;
const TIME_RESOLUTION: u16 = 9;
const CHECK_LENGTH: u16 = 13;
const TIME_OFFSET: u16 = 14;

pub(super) struct Reader {
    input: BufReader<Input>,
    is_big_endian: bool,
    /// Of the present section.
    interfaces: Vec<Interface>,
}

struct Interface {
    link: u16,
    /// Zero for no limit.
    snap_length: u32,
    ticks_per_second: u128,
    /// Seconds to add to each time.
    time_offset: i64,
    /// Bytes of frame check sequence at the end of each packet.
    check_length: u32,
}

/// What is left to read of a block's body, or of an option's value.
#[derive(Clone, Copy)]
struct Fields<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
}

fn corrupt(reason: impl std::fmt::Display) -> Problem {
    Problem::Other(format!("the capture is corrupt: {reason}"))
}

impl Fields<'_> {
    /// Also passes the padding that takes them to a multiple of four bytes.
    fn padded(&mut self, count: usize) -> Result<Self, Problem> {
        let taken = self.rest.get(..count).ok_or_else(|| corrupt("a block is too short"))?;
        self.rest = self.rest.get(count.next_multiple_of(4)..).unwrap_or_default();
        Ok(Self { rest: taken, ..*self })
    }

    /// The next bytes, least significant first.
    fn number<const SIZE: usize>(&mut self) -> Result<[u8; SIZE], Problem> {
        let (&(mut bytes), rest) =
            self.rest.split_first_chunk().ok_or_else(|| corrupt("a field is too short"))?;
        self.rest = rest;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn u16(&mut self) -> Result<u16, Problem> {
        self.number().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Result<u32, Problem> {
        self.number().map(u32::from_le_bytes)
    }

    /// The value of one of the options that the rest holds. Damage ends the search.
    fn option(mut self, wanted: u16) -> Option<Self> {
        loop {
            let (code, length) = (self.u16().ok()?, self.u16().ok()?);
            let value = self.padded(length.into()).ok().filter(|_| code != END_OF_OPTIONS)?;
            if code == wanted {
                return Some(value);
            }
        }
    }
}

impl Interface {
    fn parse(mut body: Fields<'_>) -> Result<Self, Problem> {
        let (link, _reserved, snap_length) = (body.u16()?, body.u16()?, body.u32()?);
        let byte = |code| body.option(code).map(|mut value| value.number().map(u8::from_le_bytes));
        let ticks_per_second = match byte(TIME_RESOLUTION).transpose()?.unwrap_or(6) {
            power @ ..0x80 => 10u128.saturating_pow(power.into()),
            power => 1 << (power & 0x7f),
        };
        let offset = body.option(TIME_OFFSET).map(|mut value| value.number()).transpose()?;
        // The specification says bits, and its example has bytes, so files have both.
        let check_length = match byte(CHECK_LENGTH).transpose()?.unwrap_or(0) {
            bytes @ ..8 => bytes,
            bits => bits / 8,
        };
        Ok(Self {
            link,
            snap_length,
            ticks_per_second,
            time_offset: offset.map_or(0, i64::from_le_bytes),
            check_length: check_length.into(),
        })
    }

    fn time(&self, ticks: u128) -> Duration {
        let (seconds, rest) = (ticks / self.ticks_per_second, ticks % self.ticks_per_second);
        let nanoseconds = rest * 1_000_000_000 / self.ticks_per_second;
        Duration::new((seconds as u64).saturating_add_signed(self.time_offset), nanoseconds as u32)
    }
}

impl Reader {
    pub(super) fn new(input: Input) -> Self {
        Self { input: BufReader::new(input), is_big_endian: false, interfaces: Vec::new() }
    }

    /// A packet with no time of its own gets `last_time`.
    pub(super) fn next_packet(&mut self, last_time: Duration) -> Result<Option<Packet>, Problem> {
        while !self.input.fill_buf()?.is_empty() {
            let (kind, body) = self.next_block()?;
            let mut body = self.fields(&body);
            match kind {
                SECTION_HEADER => match (body.u32()?, body.u16()?) {
                    (_, 1) => self.interfaces.clear(),
                    (_, version) => {
                        return Err(Problem::Other(format!("pcapng {version} is not known")));
                    }
                },
                INTERFACE => self.interfaces.push(Interface::parse(body)?),
                ENHANCED_PACKET => return self.timed_packet(body.u32()?, body).map(Some),
                OBSOLETE_PACKET => {
                    let (interface, _drops) = (body.u16()?, body.u16()?);
                    return self.timed_packet(interface.into(), body).map(Some);
                }
                SIMPLE_PACKET => return self.simple_packet(body, last_time).map(Some),
                _ => {}
            }
        }
        Ok(None)
    }

    fn fields<'a>(&self, rest: &'a [u8]) -> Fields<'a> {
        Fields { rest, is_big_endian: self.is_big_endian }
    }

    /// Its type and its body.
    fn next_block(&mut self) -> Result<(u32, Vec<u8>), Problem> {
        let mut block = vec![0; FRAMING];
        self.input.read_exact(&mut block)?;
        if block[..4] == SECTION_HEADER.to_le_bytes() {
            self.is_big_endian = block[8..] == BYTE_ORDER_MAGIC.to_be_bytes();
            if self.fields(&block[8..]).u32()? != BYTE_ORDER_MAGIC {
                return Err(corrupt("a section has no byte order"));
            }
        }
        let mut start = self.fields(&block);
        let (kind, length) = (start.u32()?, start.u32()? as usize);
        if !(FRAMING..=LONGEST_BLOCK).contains(&length) || !length.is_multiple_of(4) {
            return Err(corrupt(format!("a block has a length of {length}")));
        }
        block.resize(length, 0);
        self.input.read_exact(&mut block[FRAMING..])?;
        if block[4..8] != block[length - 4..] {
            return Err(corrupt("a block's two lengths differ"));
        }
        Ok((kind, block[8..length - 4].to_vec()))
    }

    fn interface(&self, index: u32) -> Result<&Interface, Problem> {
        let interface = self.interfaces.get(index as usize);
        let interface = interface.ok_or_else(|| corrupt(format!("it has no interface {index}")))?;
        require_ethernet(u32::from(interface.link).into()).map(|()| interface)
    }

    fn timed_packet(&self, interface: u32, mut body: Fields<'_>) -> Result<Packet, Problem> {
        let interface = self.interface(interface)?;
        let time = interface.time(u128::from(body.u32()?) << 32 | u128::from(body.u32()?));
        let (kept, length) = (body.u32()?, body.u32()?);
        let bytes = body.padded(kept as usize)?.rest.to_vec();
        let flags = body.option(PACKET_FLAGS).map(|mut value| value.u32()).transpose()?;
        let check_length = match flags.unwrap_or(0) >> 5 & 0xf {
            0 => interface.check_length,
            own => own,
        };
        Ok(Packet { time, length, bytes }.without_check_sequence(check_length))
    }

    fn simple_packet(&self, mut body: Fields<'_>, time: Duration) -> Result<Packet, Problem> {
        let (interface, length) = (self.interface(0)?, body.u32()?);
        let kept =
            if interface.snap_length == 0 { length } else { length.min(interface.snap_length) };
        let bytes = body.rest.iter().copied().take(kept as usize).collect();
        Ok(Packet { time, length, bytes }.without_check_sequence(interface.check_length))
    }
}
