//! Well-formed frames, whose checksums are computed afresh from all the bytes that they cover.

use crate::random::Random;

const AUTHENTICATION: u8 = 51;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Version {
    Four,
    Six,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Protocol {
    Tcp = 6,
    Udp = 17,
    Icmpv6 = 58,
}

/// An IPv4 source route or an IPv6 routing header, with one address.
#[derive(Clone, Copy)]
struct Route {
    address: u128,
    /// Until the packet gets there, that address is the destination in the pseudo-header.
    is_pending: bool,
    /// Chooses between a loose and a strict route, or between two types of routing header.
    is_strict: bool,
}

#[derive(Clone)]
pub(super) struct Frame {
    pub link_destination: u64,
    pub link_source: u64,
    /// The priority and the id.
    pub tag: Option<u16>,
    pub version: Version,
    pub tos: u8,
    pub hops: u8,
    pub source: u128,
    pub destination: u128,
    route: Option<Route>,
    /// In IPv6 it is the source in the pseudo-header.
    home: Option<u128>,
    /// How many bytes of padding come before an option.
    filler: usize,
    is_authenticated: bool,
    pub protocol: Protocol,
    /// With zero for its checksum.
    pub segment: Vec<u8>,
    /// UDP may do without.
    has_checksum: bool,
    /// What follows the IP packet.
    trailer: Vec<u8>,
}

impl Protocol {
    pub(super) fn checksum_at(self) -> usize {
        match self {
            Self::Tcp => 16,
            Self::Udp => 6,
            Self::Icmpv6 => 2,
        }
    }
}

pub(super) fn any_address(random: &mut Random, version: Version) -> u128 {
    let bytes = noise(random, if version == Version::Four { 4 } else { 16 });
    bytes.into_iter().fold(0, |high, low| high << 8 | u128::from(low))
}

/// Rich in the bytes that make carries, and the two zeros of ones' complement.
pub(super) fn noise(random: &mut Random, count: usize) -> Vec<u8> {
    let mut byte = |_| match random.percent(25) {
        true => random.pick(&[0, 0xff]),
        false => random.within(0..=255) as u8,
    };
    (0..count).map(&mut byte).collect()
}

fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) * 256 + u64::from(*pair.get(1).unwrap_or(&0));
    let sum: u64 = bytes.chunks(2).map(word).sum();
    (0xffff - sum % 0xffff) as u16 % 0xffff
}

fn length_of(bytes: usize) -> [u8; 2] {
    (bytes as u16).to_be_bytes()
}

impl Frame {
    pub(super) fn any(random: &mut Random) -> Self {
        let version = random.pick(&[Version::Four, Version::Six]);
        let protocols = [Protocol::Tcp, Protocol::Udp, Protocol::Icmpv6];
        let protocol = random.pick(&protocols[..if version == Version::Six { 3 } else { 2 }]);
        let length = random.within(24..=41) as usize;
        let mut segment = noise(random, length);
        segment[protocol.checksum_at()..][..2].fill(0);
        match protocol {
            Protocol::Tcp => segment[12] = 0x60,
            Protocol::Udp => segment[4..6].copy_from_slice(&length_of(length)),
            Protocol::Icmpv6 => {}
        }
        let route = random.percent(30).then(|| Route {
            address: any_address(random, version),
            is_pending: random.percent(70),
            is_strict: random.percent(50),
        });
        let has_home = version == Version::Six && random.percent(30);
        let trailer = random.pick(&[0, 0, 1, 6]);
        Self {
            link_destination: random.within(0..=0xffff_ffff_ffff),
            link_source: random.within(0..=0xffff_ffff_ffff),
            tag: random.percent(25).then(|| random.within(0..=0xffff) as u16),
            version,
            tos: random.within(0..=255) as u8,
            hops: random.within(0..=255) as u8,
            source: any_address(random, version),
            destination: any_address(random, version),
            route,
            home: has_home.then(|| any_address(random, version)),
            filler: random.index(5),
            is_authenticated: random.percent(20),
            protocol,
            segment,
            has_checksum: protocol != Protocol::Udp || random.percent(80),
            trailer: noise(random, trailer),
        }
    }

    pub(super) fn bytes(&self) -> Vec<u8> {
        let link = [self.link_destination, self.link_source].map(u64::to_be_bytes);
        let mut frame = [&link[0][2..], &link[1][2..]].concat();
        frame.extend(self.tag.iter().flat_map(|tag| [[0x81, 0], tag.to_be_bytes()].concat()));
        let (mut next, mut payload) = (self.protocol as u8, self.summed_segment());
        if self.is_authenticated {
            payload = [&[next, 2, 0, 0][..], &[7; 12], &payload].concat();
            next = AUTHENTICATION;
        }
        frame.extend(match self.version {
            Version::Four => [vec![0x08, 0x00], self.ipv4(next, &payload)].concat(),
            Version::Six => [vec![0x86, 0xdd], self.ipv6(next, payload)].concat(),
        });
        frame.extend(&self.trailer);
        frame
    }

    fn address(&self, address: u128) -> Vec<u8> {
        address.to_be_bytes()[if self.version == Version::Four { 12 } else { 0 }..].to_vec()
    }

    fn summed_segment(&self) -> Vec<u8> {
        let pending = self.route.filter(|route| route.is_pending);
        let covered = [
            &self.address(self.home.unwrap_or(self.source))[..],
            &self.address(pending.map_or(self.destination, |route| route.address)),
            &[0, self.protocol as u8],
            &length_of(self.segment.len()),
            &self.segment,
        ];
        let sum = match checksum(&covered.concat()) {
            _ if !self.has_checksum => 0,
            0 if self.protocol == Protocol::Udp => 0xffff,
            sum => sum,
        };
        let mut segment = self.segment.clone();
        segment[self.protocol.checksum_at()..][..2].copy_from_slice(&sum.to_be_bytes());
        segment
    }

    fn ipv4(&self, next: u8, payload: &[u8]) -> Vec<u8> {
        let mut options = vec![1; self.filler];
        if let Some(Route { address, is_pending, is_strict }) = self.route {
            // A record of the route, which looks much like a source route and is none.
            options.extend([7, 7, 4, 131, 7, 4, 0]);
            options.extend([if is_strict { 137 } else { 131 }, 7, if is_pending { 4 } else { 8 }]);
            options.extend(self.address(address));
        }
        options.resize(options.len().next_multiple_of(4), 0);
        let size = 20 + options.len();
        let mut header = [
            &[0x40 | (size / 4) as u8, self.tos][..],
            &length_of(size + payload.len()),
            &[0, 1, 0x40, 0, self.hops, next, 0, 0],
            &self.address(self.source),
            &self.address(self.destination),
            &options,
        ]
        .concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum.to_be_bytes());
        [&header, payload].concat()
    }

    fn ipv6(&self, mut next: u8, mut payload: Vec<u8>) -> Vec<u8> {
        if self.home.is_some() || self.filler > 0 {
            // An experimental option, whose data look like the start of a Home Address option.
            let mut header = [&[next, 0, 0x1e, 2, 0xc9, 16][..], &vec![0; self.filler]].concat();
            if let Some(home) = self.home {
                header.extend([&[0xc9, 16][..], &self.address(home)].concat());
            }
            header.resize(header.len().next_multiple_of(8), 0);
            header[1] = (header.len() / 8 - 1) as u8;
            (next, payload) = (DESTINATION_OPTIONS, [header, payload].concat());
        }
        if let Some(Route { address, is_pending, is_strict }) = self.route {
            let start = [next, 2, if is_strict { 2 } else { 4 }, is_pending.into(), 0, 0, 0, 0];
            (next, payload) = (ROUTING, [&start[..], &self.address(address), &payload].concat());
        }
        [
            &[0x60 | self.tos >> 4, self.tos << 4, 0, 0][..],
            &length_of(payload.len()),
            &[next, self.hops],
            &self.address(self.source),
            &self.address(self.destination),
            &payload,
        ]
        .concat()
    }
}
