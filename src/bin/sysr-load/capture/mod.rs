//! Reads pcap and pcapng files, and writes pcap.

mod pcapng;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapTsResolution, PcapWriter};
use std::error::Error;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Cursor, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, files};
use tempfile::TempPath;

const PCAPNG_MAGIC: u32 = 0x0a0d_0d0a;
/// For times in microseconds, and in nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
/// The most that tcpdump captures of a packet.
const SNAP_LENGTH: u32 = 1 << 18;

pub(crate) struct Packet {
    /// Since 1970.
    pub time: Duration,
    /// As it was on the wire: more than `bytes` has, if the capture kept only its start.
    pub length: u32,
    pub bytes: Vec<u8>,
}

impl Packet {
    /// A device takes the frame check sequence off before any program runs. A snapped packet has
    /// lost all or part of it already.
    fn without_check_sequence(mut self, check_length: u32) -> Self {
        self.length = self.length.max(self.bytes.len() as u32).saturating_sub(check_length);
        self.bytes.truncate(self.length as usize);
        self
    }
}

/// A capture need not be a file that can be read twice, so its first bytes are put back.
type Input = io::Chain<Cursor<Vec<u8>>, File>;

enum Format {
    Pcap(PcapReader<Input>),
    PcapNg(pcapng::Reader),
}

enum Problem {
    Cut,
    Link(DataLink),
    Other(String),
}

impl<E: Error + 'static> From<E> for Problem {
    fn from(error: E) -> Self {
        let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
        let cause = chain.last().unwrap_or(&error);
        match cause.downcast_ref::<io::Error>() {
            Some(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Self::Cut,
            Some(cause) => Self::Other(cause.to_string()),
            None => Self::Other(format!("the capture is corrupt: {cause}")),
        }
    }
}

impl Problem {
    /// `packets` is how many were read before it.
    fn failure(self, path: &Path, packets: u64) -> Failure {
        let place = if packets == 0 { String::new() } else { format!(" after packet {packets}") };
        let failure = |reason: &str| {
            Failure::new(Access::Read.failed(format_args!("`{}`{place}", path.display()), reason))
        };
        match self {
            Self::Cut => failure("the capture is cut short"),
            Self::Other(reason) => failure(&reason),
            Self::Link(link) => {
                let number = u32::from(link);
                failure(&format!(
                    "its link type is {link:?} ({number}), and programs take Ethernet"
                ))
                .hint("capture on one Ethernet interface, not on `any` or a tunnel")
            }
        }
    }
}

pub(crate) struct Reader {
    format: Format,
    path: PathBuf,
    packets: u64,
    /// Of the last packet, for one that has no time of its own.
    time: Duration,
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self, Failure> {
        let name = files::name(path);
        let format = Format::open(path).map_err(|problem| problem.failure(name, 0))?;
        Ok(Self { format, path: name.into(), packets: 0, time: Duration::ZERO })
    }

    /// `None` at the end of the file.
    pub(crate) fn next_packet(&mut self) -> Result<Option<Packet>, Failure> {
        let packet = match &mut self.format {
            Format::Pcap(reader) => next_in_pcap(reader),
            Format::PcapNg(reader) => reader.next_packet(self.time),
        };
        let packet = packet.map_err(|problem| problem.failure(&self.path, self.packets))?;
        if let Some(packet) = &packet {
            (self.packets, self.time) = (self.packets + 1, packet.time);
        }
        Ok(packet)
    }
}

impl Format {
    fn open(path: &Path) -> Result<Self, Problem> {
        let (mut file, mut start) = (files::open(path)?, Vec::new());
        file.by_ref().take(4).read_to_end(&mut start)?;
        let (magic, is_capture) = (magic(&start), is_capture(&start));
        let input = Cursor::new(start).chain(file);
        if magic == PCAPNG_MAGIC {
            Ok(Self::PcapNg(pcapng::Reader::new(input)))
        } else if is_capture {
            let reader = PcapReader::new(input)?;
            // The upper bits say whether frames end in a check sequence.
            require_ethernet((u32::from(reader.header().datalink) & 0xffff).into())?;
            Ok(Self::Pcap(reader))
        } else {
            Err(Problem::Other("it is not a pcap or pcapng file".into()))
        }
    }
}

fn magic(start: &[u8]) -> u32 {
    start.first_chunk().map_or(0, |&magic| u32::from_le_bytes(magic))
}

/// Whether a file starts as pcap or pcapng does.
pub(crate) fn is_capture(start: &[u8]) -> bool {
    let either_order = [magic(start), magic(start).swap_bytes()];
    either_order.iter().any(|magic| *magic == PCAPNG_MAGIC || PCAP_MAGICS.contains(magic))
}

fn require_ethernet(link: DataLink) -> Result<(), Problem> {
    if link == DataLink::ETHERNET { Ok(()) } else { Err(Problem::Link(link)) }
}

/// Raw, since many tools write a snap length that their packets then exceed.
fn next_in_pcap(reader: &mut PcapReader<Input>) -> Result<Option<Packet>, Problem> {
    let tick = match reader.header().ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(1),
        PcapTsResolution::NanoSecond => Duration::from_nanos(1),
    };
    // One bit says that the highest four count the 16-bit words of a check sequence.
    let link = u32::from(reader.header().datalink);
    let check_length = if link & 1 << 26 == 0 { 0 } else { 2 * (link >> 28) };
    Ok(reader.next_raw_packet().transpose()?.map(|raw| {
        let time = Duration::from_secs(raw.ts_sec.into()) + tick * raw.ts_frac;
        let packet = Packet { time, length: raw.orig_len, bytes: raw.data.into_owned() };
        packet.without_check_sequence(check_length)
    }))
}

/// A file that takes its name only when it is whole.
pub(crate) struct Writer {
    pcap: PcapWriter<BufWriter<File>>,
    path: PathBuf,
    /// None for a pipe, a device or a link, which is written to as it is.
    temporary: Option<TempPath>,
}

impl Writer {
    pub(crate) fn create(path: &Path) -> Result<Self, Failure> {
        let (file, temporary) = if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            (File::create(path).map_err(unwritable(path))?, None)
        } else {
            let folder = path.parent().unwrap_or(path);
            let made = tempfile::Builder::new()
                .permissions(Permissions::from_mode(0o666))
                .tempfile_in(folder);
            let (file, temporary) = made.map_err(unwritable(path))?.into_parts();
            (file, Some(temporary))
        };
        let header = PcapHeader {
            snaplen: SNAP_LENGTH,
            datalink: DataLink::ETHERNET,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let pcap =
            PcapWriter::with_header(BufWriter::new(file), header).map_err(unwritable(path))?;
        Ok(Self { pcap, path: path.into(), temporary })
    }

    pub(crate) fn write(&mut self, Packet { time, length, bytes }: &Packet) -> Result<(), Failure> {
        let packet = PcapPacket::new(*time, (bytes.len() as u32).max(*length), bytes);
        let packet = packet.map_err(unwritable(&self.path))?;
        self.pcap.write_packet(&packet).map(drop).map_err(unwritable(&self.path))
    }

    pub(crate) fn finish(mut self) -> Result<(), Failure> {
        self.pcap.flush().map_err(unwritable(&self.path))?;
        let persisted = self.temporary.map_or(Ok(()), |temporary| temporary.persist(&self.path));
        persisted.map_err(unwritable(&self.path))
    }
}

fn unwritable<E: Error>(path: &Path) -> impl Fn(E) -> Failure {
    move |error| cannot(Access::Write, path)(error.source().unwrap_or(&error))
}
