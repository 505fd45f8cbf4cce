//! Shares a tail recursion after its first levels, if the rest would make the program large.

use super::{Band, Change, Planner, Sharing};
use crate::specialise::{Profile, Progress};

/// With fewer levels in a band, its calls take a large share of the time.
const FEW_LEVELS: u64 = 28;
/// To spare a recursion its calls, a program may grow as large as this many long bands.
const LONG_BANDS_INLINED: u64 = 5;

impl Planner<'_> {
    /// A change for the innermost recursion under way that needs one.
    pub(super) fn foresee(&mut self, profile: &Profile, under_way: &[Progress]) -> Option<Change> {
        under_way.iter().find_map(|progress| self.foresee_one(profile, progress))
    }

    fn foresee_one(&mut self, profile: &Profile, progress: &Progress) -> Option<Change> {
        let &Progress { unit, level_size, done, left, .. } = progress;
        let (now, band_size) = (self.plan.get(unit), self.tuning.band_size);
        let ahead = level_size.saturating_mul(left);
        let is_due = self.tuning.foresees
            && now.band.is_none()
            && now.layer.is_none()
            && self.may_be_banded(unit)
            && done * level_size >= band_size
            && ahead > 2 * band_size.max(level_size)
            && profile.size().saturating_add(ahead) > self.tuning.inline_size;
        if !is_due {
            return None;
        }
        // A step that hides the cost of its call is better called than copied into a band, into the
        // levels before it and into the last.
        let mut steps = progress
            .large_callees
            .iter()
            .filter(|(callee, each)| *each >= band_size && self.may_become_whole(*callee));
        if let Some(&(step, _)) = steps.next() {
            let sharing = Sharing { whole: true, ..self.plan.get(step) };
            return Some(Change { unit: step, sharing, is_late: true });
        }
        // Even a long band would be called every few levels, and there is room to do without one.
        let whole = profile.size().saturating_add(ahead);
        if self.tuning.long_band_size / level_size < FEW_LEVELS
            && whole <= LONG_BANDS_INLINED * self.tuning.long_band_size
        {
            self.granted_size = self.granted_size.max(whole + whole / 4);
            return None;
        }
        // The level under way and the last one are in no band.
        let levels = self.tuning.band_levels(level_size, profile.size());
        let band = Band::of_about(levels, left.saturating_sub(1));
        let band = Band { lead: band.lead.min(done), ..band };
        let is_late = done * level_size > 3 * band_size.max(level_size);
        Some(Change { unit, sharing: Sharing { band: Some(band), ..now }, is_late })
    }
}
