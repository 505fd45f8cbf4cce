//! Decides which calls are inlined and which become functions.
//!
//! # Terms
//!
//! - A *unit* is a function or a recursive group, which is shared or inlined as a whole.
//! - The *plan* says how each unit is shared: whole, in bands or in layers. The scheduler in
//!   `specialise/schedule` explains those and carries them out.
//! - *Work* counts the specialiser's steps and the nodes that it makes. It stands for both the size
//!   of the result and the time to compile it, and is the same on every machine.
//!
//! # Phases
//!
//! 1. The entry point is specialised under the plan. The first plan shares nothing, because
//!    inlining keeps constants and costs nothing at run time.
//! 2. Whenever the attempt has spent its budget, its profile is read. The attempt stops if some
//!    change to the plan would save much, or if it has passed the work limit. Else its budget
//!    doubles.
//! 3. One of the changes that would save most is made, and the first phase begins again. A unit
//!    that turned out not to be shareable is taken out of the plan instead.
//! 4. When no change is worth making, the last attempt is the result.

use crate::graph::Module;
use crate::specialise::{Attempt, Cost, Costs, Halt, Inputs, MAX_CALL_DEPTH, Unit, WORK_PER_NODE};
use std::collections::{BTreeMap, BTreeSet};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{Fuel, GroupId};

/// With more work than this, the verifier would refuse the result, or it would take seconds.
pub const WORK_LIMIT: u64 = 300_000 * WORK_PER_NODE;
/// After attempts that took this much in all, the plan stays as it is.
const MAX_PLANNING_WORK: u64 = 3 * WORK_LIMIT / 2;
/// A band is not cut into fewer levels than this.
const LEAST_BAND: u64 = 16;
/// The frames that tree recursion gets at first, which leaves some for what it calls.
const FIRST_LAYERS: u64 = 4;
/// A layer of a tree with more levels than this is past the work limit.
const MAX_TREE_LEVELS: u64 = 16;

/// The sizes at which code is shared. They change the object's shape, never its meaning.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Up to this much work, everything is inlined: the result about fits the instruction cache.
    inline_work: u64,
    /// Up to this much, a recursion with work after its one call stays in one function.
    chain_work: u64,
    /// A band is about this big: it fits the instruction cache, and hides the cost of its call.
    band_work: u64,
    /// Code smaller than this gains nothing from being called.
    call_work: u64,
    /// Whether functions of a middling size are called even if they are used once.
    splits: bool,
    /// Whether a string or a `Buf` that grows at its front gets twice its room, to grow in place.
    pub(crate) keeps_headroom: bool,
    /// A choice becomes a table if a run can make this many tests in it.
    pub(crate) least_tabulated: u32,
}

impl Tuning {
    pub const NORMAL: Self = Self {
        inline_work: 12_000 * WORK_PER_NODE,
        chain_work: 30_000 * WORK_PER_NODE,
        band_work: 3_000 * WORK_PER_NODE,
        call_work: 60 * WORK_PER_NODE,
        splits: false,
        keeps_headroom: true,
        least_tabulated: 6,
    };
    /// For a program with more branches or far jumps than one function can have.
    pub const SPLIT: Self = Self { splits: true, ..Self::NORMAL };
    /// For a program whose buffers do not fit otherwise.
    pub const fn without_headroom(self) -> Self {
        Self { keeps_headroom: false, ..self }
    }

    /// Treats small programs as large ones are treated, so that tests reach those paths cheaply.
    pub const CRAMPED: Self = Self {
        inline_work: 30 * WORK_PER_NODE,
        chain_work: 30 * WORK_PER_NODE,
        band_work: 30 * WORK_PER_NODE,
        call_work: 4 * WORK_PER_NODE,
        splits: false,
        keeps_headroom: true,
        least_tabulated: 2,
    };
}

/// The ways in which a unit is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sharing {
    /// Each call from outside is a real call.
    pub(crate) whole: bool,
    /// For tail recursion: one function holds this many levels, and is called again and again.
    pub(crate) band: Option<u64>,
    /// For other recursion: after this many levels, the next is a function.
    pub(crate) layer: Option<u64>,
}

impl Sharing {
    pub(crate) fn starts_layer(self, bodies: u64) -> bool {
        self.layer.is_some_and(|levels| bodies.is_multiple_of(levels))
    }
}

#[derive(Default)]
pub(crate) struct Plan {
    shared: BTreeMap<Unit, Sharing>,
    unshareable: BTreeSet<Unit>,
    never_whole: BTreeSet<Unit>,
}

impl Plan {
    pub(crate) const NOTHING_SHARED: &Self = &Self {
        shared: BTreeMap::new(),
        unshareable: BTreeSet::new(),
        never_whole: BTreeSet::new(),
    };

    pub(crate) fn get(&self, unit: Unit) -> Option<Sharing> {
        self.shared.get(&unit).copied()
    }
}

/// An entry point's graph, or the news that it is too large.
pub struct Lowered {
    /// `None` past the work limit.
    pub module: Option<Module>,
    /// Of the last attempt.
    pub work: u64,
    /// Of all the attempts.
    pub total_work: u64,
    /// The groups that were reached, the costliest first, each with the most fuel that it was seen
    /// to have. The levels of a band do not show that.
    pub groups: Vec<(GroupId, Option<Fuel>)>,
}

/// Whether a level's copies multiply with the depth. A few may come from paths that did not merge.
fn is_tree(cost: &Cost) -> bool {
    cost.most_copies > 4 * cost.entries.max(1)
}

/// A change to the plan, and the work that it is expected to save.
struct Proposal {
    unit: Unit,
    sharing: Sharing,
    saving: u64,
    /// How much code one call would then stand for.
    grain: u64,
}

struct Planner<'a> {
    inputs: Inputs<'a>,
    plan: Plan,
    trees: BTreeSet<Unit>,
    tuning: Tuning,
    /// Of the attempts that have ended.
    total_work: u64,
}

impl Planner<'_> {
    fn propose(&self, unit: Unit, cost: &Cost) -> Option<Proposal> {
        let Tuning { inline_work, chain_work, band_work, call_work, .. } = self.tuning;
        let now = self.plan.get(unit).unwrap_or_default();
        let proposal = |sharing, saving, grain| Proposal { unit, sharing, saving, grain };
        let each = cost.total / cost.entries.max(1);
        let whole = (!now.whole
            && !self.plan.never_whole.contains(&unit)
            && cost.entries > 1
            && each >= call_work)
            .then(|| proposal(Sharing { whole: true, ..now }, cost.total - each, each));
        let Unit::Group(group) = unit else { return whole };

        let levels_for = |layers: u64| cost.highest / (layers + 1) + 1;
        // Bands for calls of different shapes are copies of one level too, but no tree.
        let by_levels = if is_tree(cost) && now.band.is_none() {
            let mut layerings = (FIRST_LAYERS..=MAX_CALL_DEPTH.into()).map(levels_for);
            let finer = |&levels: &u64| {
                levels <= MAX_TREE_LEVELS && now.layer.is_none_or(|now| levels < now)
            };
            let layer = layerings.find(finer);
            layer.map(|_| proposal(Sharing { layer, ..now }, cost.total, 0))
        } else if let Some(levels) = now.band {
            // Calls that differ in shape each need bands of their own, which should then be small.
            let many = levels >= 4 * LEAST_BAND && cost.entries > 1 && cost.own > inline_work;
            many.then(|| proposal(Sharing { band: Some(levels / 4), ..now }, cost.total, u64::MAX))
        } else if !self.inputs.functions.group(group).works_after_calls {
            // What a level calls is in the band with it.
            let per_level = cost
                .total
                .div_ceil((cost.depth.saturating_mul(cost.entries)).clamp(1, cost.bodies))
                .max(1);
            let levels = (band_work / per_level).max(1);
            let saving = (cost.depth.saturating_sub(3 * levels) * per_level)
                .saturating_mul(cost.entries)
                .min(cost.total);
            (cost.total > inline_work)
                .then(|| proposal(Sharing { band: Some(levels), ..now }, saving, band_work))
        } else {
            // Layers save nothing here, but keep jumps short and the verifier's stack shallow.
            let layer = Some(levels_for(FIRST_LAYERS));
            // Each member of a group would need its own copy of a layer.
            let alone = self.inputs.program.groups[group].members.len() == 1;
            let long = alone && now.layer.is_none() && cost.own > cost.entries * chain_work;
            long.then(|| proposal(Sharing { layer, ..now }, cost.total / 4, 0))
        };
        whole.into_iter().chain(by_levels).max_by_key(|proposal| proposal.saving)
    }

    /// One more thing to share, if anything is worth it.
    fn next_change(&self, costs: &Costs, work: u64) -> Option<Proposal> {
        if work <= self.tuning.inline_work || self.total_work > MAX_PLANNING_WORK {
            return None;
        }
        let open = costs.iter().filter(|(unit, _)| !self.plan.unshareable.contains(unit));
        let proposals: Vec<_> = open.filter_map(|(&unit, cost)| self.propose(unit, cost)).collect();
        let best = proposals.iter().map(|proposal| proposal.saving).max()?;
        // Among near equals, the one that makes the fewest calls.
        let worthwhile =
            proposals.into_iter().filter(|p| p.saving >= work / 10 && p.saving >= best / 2);
        worthwhile.max_by_key(|proposal| proposal.grain)
    }

    /// Makes functions of all that is neither tiny nor too large itself, if there is any.
    fn split(&mut self, costs: &Costs) -> bool {
        let before = self.plan.shared.clone();
        let Tuning { chain_work, call_work, .. } = self.tuning;
        for (&unit, cost) in costs.iter().filter(|(unit, _)| !self.plan.unshareable.contains(unit))
        {
            if (call_work..chain_work).contains(&(cost.total / cost.entries.max(1))) {
                self.plan.shared.entry(unit).or_default().whole = true;
            }
        }
        self.tuning.splits = false;
        self.plan.shared != before
    }

    /// An attempt goes on for as long as nothing better is in sight.
    fn extend(&self, work: u64, costs: &Costs) -> Option<u64> {
        let goes_on = work <= WORK_LIMIT && self.next_change(costs, work).is_none();
        goes_on.then(|| (2 * work).min(WORK_LIMIT))
    }

    fn costliest_groups(&self, costs: &Costs) -> Vec<(GroupId, Option<Fuel>)> {
        let mut groups = Vec::new();
        for (unit, cost) in costs {
            let Unit::Group(group) = *unit else { continue };
            let depth = cost.depth as f64;
            let copies = if self.trees.contains(unit) { depth.exp2() } else { depth };
            let weight = copies * cost.own as f64 / cost.bodies as f64;
            groups.push((weight, group, cost.highest.checked_sub(1).map(Fuel)));
        }
        groups.sort_by(|a, b| b.0.total_cmp(&a.0));
        groups.into_iter().map(|(_, group, fuel)| (group, fuel)).collect()
    }
}

pub(crate) fn specialise_entry(inputs: Inputs, tuning: Tuning) -> Result<Lowered, Diagnostic> {
    let mut planner =
        Planner { inputs, plan: Plan::default(), trees: BTreeSet::new(), tuning, total_work: 0 };
    loop {
        let extend = |work, costs: &Costs| planner.extend(work, costs);
        let mut attempt = Attempt::new(inputs, &planner.plan, tuning.inline_work * 5 / 4, &extend);
        let outcome = attempt.entry_point();
        let (module, work, costs) = attempt.finish();
        let change = planner.next_change(&costs, work);
        planner.total_work += work;
        planner.trees.extend(costs.iter().filter(|(_, cost)| is_tree(cost)).map(|(unit, _)| unit));
        match (outcome, change) {
            (Err(Halt::Refused(error)), _) => return Err(error),
            (Err(Halt::Unshareable(unit)), _) => {
                planner.plan.shared.remove(&unit);
                planner.plan.unshareable.insert(unit);
            }
            (Err(Halt::NeverReused(unit)), _) => {
                planner.plan.shared.entry(unit).or_default().whole = false;
                planner.plan.never_whole.insert(unit);
            }
            (_, Some(change)) => _ = planner.plan.shared.insert(change.unit, change.sharing),
            (_, None) if planner.tuning.splits && planner.split(&costs) => {}
            (outcome, None) => {
                let (groups, total_work) = (planner.costliest_groups(&costs), planner.total_work);
                return Ok(Lowered {
                    module: outcome.is_ok().then_some(module),
                    work,
                    total_work,
                    groups,
                });
            }
        }
    }
}
