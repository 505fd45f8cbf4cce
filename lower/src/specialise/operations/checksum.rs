//! Internet checksums: those in a packet, and the one that the kernel may keep beside it.
//!
//! At TC a device may have summed the packet (`CHECKSUM_COMPLETE`), and every write must then be
//! added to that sum. Or a checksum may be left for a device to finish (`CHECKSUM_PARTIAL`), and
//! only the kernel's helper knows that. All sums here are of little-endian words, modulo 0xffff.

use super::Operations;
use crate::build::{Faulted, Fork};
use crate::graph::{Binary, BlockId, Helper, HelperArgument, Relation, Size, Term};
use sysr_frontend::core::{ChecksumPart, Endian, FaultKind};
use sysr_kernel::{Context, PacketContext};

/// `BPF_F_PSEUDO_HDR`
const IN_PSEUDO_HEADER: u32 = 1 << 4;
const ZERO: Term = Term::constant(0);
const ONES: u64 = 0xffff;
/// A multiple of [`ONES`] that no [shortened](Operations::shortened) number exceeds.
const LARGE_ZERO: u64 = 4 * ONES;

impl Operations<'_, '_> {
    pub(super) fn is_at_tc(&self) -> bool {
        self.entry.hook.is_some_and(|hook| hook.context() == Context::Classifier)
    }

    pub(super) fn mend_checksum(
        &mut self,
        part: ChecksumPart,
        at: Term,
        old: Term,
        new: Term,
    ) -> Result<(), Faulted> {
        let odd = self.builder.wide_by(Binary::And, at, 1);
        self.builder.require(odd, Relation::EQUAL, ZERO, FaultKind::OutOfBounds)?;
        let sum = self.packet_read(at, Size::Half, Endian::Big)?;
        if self.is_at_tc() {
            return self.mend_by_helper(part, at, old, new);
        }
        let mut total = new.plus(ONES);
        for word in [sum, old] {
            let complement = self.builder.wide_by(Binary::Xor, word, ONES);
            total = self.builder.wide(Binary::Add, total, complement);
        }
        for _ in 0..2 {
            total = self.add_halves(total, 16);
        }
        let mended = self.builder.wide_by(Binary::Xor, total, ONES);
        self.packet_write(at, Size::Half, Endian::Big, mended)
    }

    fn mend_by_helper(
        &mut self,
        part: ChecksumPart,
        at: Term,
        old: Term,
        new: Term,
    ) -> Result<(), Faulted> {
        let [old, new] = [old, new].map(|word| self.builder.swap_bytes(Size::Half, word));
        let (mended, failed) = self.replace_checksum(part, at, old, new);
        let fork = Fork { then: Some(mended), otherwise: Some(failed) };
        self.builder.fault_unless(fork, FaultKind::OutOfBounds)?;

        // The checksum has moved by `old - new`. For a pseudo-header the helper has added that to a
        // device's sum, wherever the checksum lies, and for a segment it has not.
        let first = Term::constant(PacketContext::SUMMED_FROM);
        let (relation, before, after) = match part {
            ChecksumPart::Segment => (Relation::AT_LEAST, new, old),
            ChecksumPart::PseudoHeader => (Relation::LESS, old, new),
        };
        let mut done = Vec::new();
        if self.follow_if(at, relation, first, &mut done).is_some() {
            let change = self.difference(Size::Half, before, after);
            self.add_to_device_sum(change);
            done.push(self.builder.current);
        }
        self.builder.join_any(&done).ok_or(Faulted)
    }

    /// The blocks for success and for failure.
    fn replace_checksum(
        &mut self,
        part: ChecksumPart,
        at: Term,
        old: Term,
        new: Term,
    ) -> (BlockId, BlockId) {
        let flags = Size::Half.bytes()
            | if part == ChecksumPart::PseudoHeader { IN_PSEUDO_HEADER } else { 0 };
        let numbers = [at, old, new, Term::constant(flags.into())].map(HelperArgument::Number);
        let arguments = [HelperArgument::Context].into_iter().chain(numbers).collect();
        self.builder.try_helper(Helper::ReplaceTransportChecksum, arguments)
    }

    /// Goes on if a checksum is left for a device to finish. No helper tells that, but one then
    /// declines to mend a segment, so it is tried on the first two bytes, and those are put back.
    pub(super) fn is_offloaded(&mut self, failures: &mut Vec<BlockId>) -> Option<()> {
        if !self.is_at_tc() {
            failures.push(self.builder.current);
            return None;
        }
        let extent = self.builder.extent(ZERO, Size::Half.bytes().into());
        let fork = self.builder.branch_on_extent(extent);
        self.follow(fork, failures)?;
        let before = self.builder.packet_load(extent?, Size::Half);
        let (tried, failed) =
            self.replace_checksum(ChecksumPart::Segment, ZERO, ZERO, Term::constant(1));
        self.follow(Fork { then: Some(tried), otherwise: Some(failed) }, failures)?;
        let after = self.builder.packet_load(extent?, Size::Half);
        self.builder.packet_store(extent?, Size::Half, before);
        self.follow_if(after, Relation::EQUAL, before, failures)
    }

    /// Accounts for bytes at `at` that were `old` and are `new`, as little-endian loads give them.
    pub(super) fn keep_device_sum(&mut self, at: Term, size: Size, old: Term, new: Term) {
        let first = PacketContext::SUMMED_FROM;
        let range = self.builder.range(at);
        if range.max().saturating_add(size.bytes().into()) <= first {
            return;
        }
        let mut words = [old, new];
        if range.min() < first {
            // Bytes of the Ethernet header are cleared. A shift by 64 is none, so there are two.
            let start = self.builder.at_most(at, first);
            let outside = self.builder.wide(Binary::Subtract, Term::constant(first), start);
            let outside = self.builder.at_most(outside, size.bytes().into());
            let bits = self.builder.wide_by(Binary::ShiftLeft, outside, 2);
            let half = self.builder.wide(Binary::ShiftLeft, Term::constant(u64::MAX), bits);
            let inside = self.builder.wide(Binary::ShiftLeft, half, bits);
            words = words.map(|word| self.builder.wide(Binary::And, word, inside));
        }
        let change = self.difference(size, words[0], words[1]);
        // At an odd offset the two bytes of each word change places, which multiplies it by 256.
        let odd = self.builder.wide_by(Binary::And, at, 1);
        let bits = self.builder.wide_by(Binary::ShiftLeft, odd, 3);
        let change = self.builder.wide(Binary::ShiftLeft, change, bits);
        self.add_to_device_sum(change);
    }

    /// The helper fails, and does nothing, where there is no such sum.
    fn add_to_device_sum(&mut self, change: Term) {
        let arguments = vec![HelperArgument::Context, HelperArgument::Number(change)];
        self.builder.helper(Helper::AddToDeviceSum, arguments);
    }

    /// `new - old`, in at most 19 bits.
    fn difference(&mut self, size: Size, old: Term, new: Term) -> Term {
        let [old, new] = [old, new].map(|word| self.shortened(size, word));
        self.builder.wide(Binary::Subtract, new.plus(LARGE_ZERO), old)
    }

    fn shortened(&mut self, size: Size, word: Term) -> Term {
        let widths: &[u64] = match size {
            Size::Byte | Size::Half => &[],
            Size::Word => &[16],
            Size::Double => &[32, 16],
        };
        widths.iter().fold(word, |word, &bits| self.add_halves(word, bits))
    }

    fn add_halves(&mut self, word: Term, low_bits: u64) -> Term {
        let high = self.builder.wide_by(Binary::ShiftRight, word, low_bits);
        let low = self.builder.wide_by(Binary::And, word, (1 << low_bits) - 1);
        self.builder.wide(Binary::Add, high, low)
    }
}
