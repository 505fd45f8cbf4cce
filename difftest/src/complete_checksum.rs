//! Runs a TC program again, on a packet that a device has summed, and has the kernel check the sum.

use crate::failure::{Evaluator, Failure, FailureKind};
use crate::observe::{Call, Observation};
use crate::summary::Summary;
use sysr_interp::expectation::Claim;
use sysr_kernel::PacketContext;
use sysr_loader::Loaded;

/// `ended` is what an ordinary run of the call gave.
pub(crate) fn check(
    loaded: &Loaded,
    call: &Call,
    ended: &Observation,
    summary: &mut Summary,
) -> Result<(), Failure> {
    let (Call::Hook { hook, packet }, Some(Claim::Packet(left))) = (call, ended.claims.last())
    else {
        return Ok(());
    };
    if sums_to_zero(left.get(PacketContext::SUMMED_FROM as usize..).unwrap_or_default()) {
        return Ok(());
    }
    let kept = loaded.reset().and_then(|()| loaded.keeps_complete_checksum(hook, packet));
    match kept {
        Ok(None) => Ok(()),
        Ok(Some(true)) => {
            summary.count_check("a complete checksum");
            Ok(())
        }
        Ok(Some(false)) => {
            let detail = "a test run with BPF_F_TEST_SKB_CHECKSUM_COMPLETE gave EBADMSG";
            Err(Failure::new(FailureKind::CompleteChecksum, detail).on(call))
        }
        Err(error) => Err(Failure::new(FailureKind::Engine(Evaluator::Kernel), error).on(call)),
    }
}

/// Ones' complement has two zeros. The network stack takes either, but a test run tells them apart.
fn sums_to_zero(bytes: &[u8]) -> bool {
    let weighted = bytes.iter().zip([256, 1].into_iter().cycle());
    weighted.map(|(&byte, weight)| u64::from(byte) * weight).sum::<u64>().is_multiple_of(0xffff)
}
