//! Shares what has already made the program large.

use super::{Band, Change, FIRST_LAYERS, Planner, Sharing, Tuning};
use crate::specialise::{Cost, Costs, MAX_CALL_DEPTH, Unit};

/// A layer of a tree with more levels than this is past the work limit.
const MAX_TREE_LEVELS: u64 = 16;
/// A change must save this share of the program, so that the functions do not run out.
const LEAST_SHARE: u64 = 200;

/// A change to the plan, and the size that it is expected to save.
struct Proposal {
    unit: Unit,
    sharing: Sharing,
    saving: u64,
    /// How much code one call would then stand for.
    grain: u64,
}

impl Planner<'_> {
    /// One more thing to share, if anything is worth it.
    pub(super) fn look_back(&self, costs: &Costs, size: u64) -> Option<Change> {
        let Tuning { inline_size, band_size, .. } = self.tuning;
        // The bar does not rise with the program, so a part of one is shared as it would be alone.
        let is_worthwhile = |proposal: &Proposal| {
            let bar = if proposal.grain >= band_size { band_size } else { inline_size / 2 };
            proposal.saving >= bar.max(size / LEAST_SHARE)
        };
        let open = costs.iter().filter(|(unit, _)| !self.unshareable.contains(unit));
        let proposals = open.flat_map(|(&unit, cost)| {
            let by_levels = || self.by_levels(unit, cost, size);
            let is_settled = self.changed.contains(&unit);
            [self.whole(unit, cost), if is_settled { None } else { by_levels() }]
        });
        let proposals: Vec<_> = proposals.flatten().filter(is_worthwhile).collect();
        let best = proposals.iter().map(|proposal| proposal.saving).max()?;
        // Among near equals, the one that makes the fewest calls.
        let near = proposals.into_iter().filter(|proposal| proposal.saving >= best / 2);
        let Proposal { unit, sharing, .. } = near.max_by_key(|proposal| proposal.grain)?;
        Some(Change { unit, sharing, is_late: true })
    }

    fn whole(&self, unit: Unit, cost: &Cost) -> Option<Proposal> {
        let each = cost.total / cost.entries.max(1);
        let now = self.plan.get(unit);
        if !now.whole && self.plan.differs_in_literals(unit) {
            // Its bands are planned afresh, since there will be few of them.
            let sharing = Sharing { whole: true, stores_literals: true, band: None, ..now };
            let proposal = Proposal { unit, sharing, saving: cost.total - each, grain: each };
            return (cost.total > self.tuning.literal_size).then_some(proposal);
        }
        let sharing = Sharing { whole: true, ..now };
        (self.may_become_whole(unit) && cost.entries > 1 && each >= self.tuning.call_size)
            .then_some(Proposal { unit, sharing, saving: cost.total - each, grain: each })
    }

    fn by_levels(&self, unit: Unit, cost: &Cost, size: u64) -> Option<Proposal> {
        let Unit::Group(group, _) = unit else { return None };
        let Tuning { inline_size, tree_size, chain_size, band_size, .. } = self.tuning;
        let now = self.plan.get(unit);
        let proposal = |sharing, saving, grain| Proposal { unit, sharing, saving, grain };
        let levels_for = |layers: u64| cost.highest / (layers + 1) + 1;
        let levels_seen = cost.depth.saturating_mul(cost.uses).clamp(1, cost.bodies.max(1));
        // What a level calls is in the band with it.
        let level_size = cost.total.div_ceil(levels_seen).max(1);
        let band_of = |levels| Some(Band::of_about(levels, cost.highest.saturating_sub(1)));

        if let Some(Band { levels, .. }) = now.band {
            // Calls that differ in shape each need bands of their own, which should then be small.
            let many = !now.whole && cost.uses > 1 && cost.own > tree_size.max(inline_size);
            let body_size = (cost.total / cost.bodies.max(1)).max(1);
            let can_shrink = levels >= 4 && levels * body_size > band_size / 2;
            let sharing = Sharing { band: band_of(levels / 4), ..now };
            (many && can_shrink).then(|| proposal(sharing, cost.total / 2, 0))
        } else if cost.is_tree() {
            let mut layerings = (FIRST_LAYERS..=MAX_CALL_DEPTH.into()).map(levels_for);
            let finer = |&levels: &u64| {
                levels <= MAX_TREE_LEVELS
                    && now.layer.is_none_or(|now| levels < now && cost.total > tree_size)
            };
            let layer = Some(layerings.find(finer)?);
            Some(proposal(Sharing { layer, ..now }, cost.total, 0))
        } else if self.is_tail_recursion(unit) {
            self.may_be_banded(unit).then_some(())?;
            let levels = self.tuning.band_levels(level_size, size.saturating_sub(cost.total));
            let each = cost.depth.saturating_sub(3 * levels).saturating_mul(level_size);
            let saving = each.saturating_mul(cost.uses).min(cost.total);
            let sharing = Sharing { band: band_of(levels), ..now };
            (cost.total > inline_size * 3 / 4).then(|| proposal(sharing, saving, band_size))
        } else {
            // Layers save nothing here, but keep jumps short and the verifier's stack shallow.
            let layer = Some(levels_for(FIRST_LAYERS));
            // Each member of a group would need its own copy of a layer.
            let alone = self.inputs.program.groups[group].members.len() == 1;
            let long = alone && now.layer.is_none() && cost.own > cost.uses * chain_size;
            long.then(|| proposal(Sharing { layer, ..now }, cost.total / 4, 0))
        }
    }
}
