//! The records in a journal, laid out as `linux/perf_event.h` describes them.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use aya_obj::generated::perf_event_type::{PERF_RECORD_EXIT, PERF_RECORD_FORK, PERF_RECORD_MMAP2};

pub(super) enum Record<'a> {
    NewProcess,
    NewThread,
    /// The time is on the monotonic clock.
    EndOfThread {
        is_main: bool,
        time: Duration,
    },
    /// Code was mapped.
    Code {
        address: u64,
        inode: u64,
        path: &'a Path,
    },
}

/// Records of other kinds are left out.
pub(super) fn parse_all(mut bytes: &[u8]) -> impl Iterator<Item = Record<'_>> {
    let records = std::iter::from_fn(move || {
        let size = u16::from_ne_bytes(field(bytes, 6)?);
        bytes.split_off(..usize::from(size)).filter(|record| !record.is_empty())
    });
    records.filter_map(parse)
}

fn parse(record: &[u8]) -> Option<Record<'_>> {
    let word = |at| field(record, at).map(u32::from_ne_bytes);
    let double = |at| field(record, at).map(u64::from_ne_bytes);
    let (kind, process) = (word(0)?, word(8)?);
    if kind == PERF_RECORD_FORK as u32 {
        let parent = word(12)?;
        Some(if process == parent { Record::NewThread } else { Record::NewProcess })
    } else if kind == PERF_RECORD_EXIT as u32 {
        let (thread, time) = (word(16)?, Duration::from_nanos(double(24)?));
        Some(Record::EndOfThread { is_main: thread == process, time })
    } else if kind == PERF_RECORD_MMAP2 as u32 {
        let path =
            OsStr::from_bytes(CStr::from_bytes_until_nul(record.get(72..)?).ok()?.to_bytes());
        Some(Record::Code { address: double(16)?, inode: double(48)?, path: Path::new(path) })
    } else {
        None
    }
}

fn field<const N: usize>(record: &[u8], at: usize) -> Option<[u8; N]> {
    record.get(at..)?.first_chunk().copied()
}
