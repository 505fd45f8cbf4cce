//! Test runs on a packet whose checksum a device has taken (`CHECKSUM_COMPLETE`).
//!
//! Such a device hands the kernel the sum of all the bytes after the Ethernet header. A TC program
//! that changes them must change that sum too.

use std::io;
use std::os::fd::BorrowedFd;

use rustix::io::Errno;

use super::sys;

/// `BPF_F_TEST_SKB_CHECKSUM_COMPLETE`, which Aya's test runs cannot pass.
const CHECKSUM_COMPLETE: u32 = 1 << 2;

/// Whether the sum was right after the run. A kernel before 6.11 cannot tell.
pub(super) fn is_kept(program: BorrowedFd<'_>, packet: &[u8]) -> io::Result<Option<bool>> {
    match sys::test_run(program, packet, CHECKSUM_COMPLETE) {
        Ok(()) => Ok(Some(true)),
        Err(error) => match Errno::from_io_error(&error) {
            Some(Errno::BADMSG) => Ok(Some(false)),
            Some(Errno::INVAL) => Ok(None),
            _ => Err(error),
        },
    }
}
