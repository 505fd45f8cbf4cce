//! Decides which calls are inlined and which become functions.
//!
//! # Terms
//!
//! - A *unit* is a function or an instance of a recursive group, which is shared or inlined as a
//!   whole.
//! - The *plan* says how each unit is shared: whole, in bands or in layers. The scheduler in
//!   `specialise/schedule` explains those and carries them out.
//! - *Work* counts the specialiser's steps and the nodes that it makes, and stands for the time to
//!   compile. *Size* counts the same, but gives a step less weight. Neither depends on the machine.
//! - A change to the plan is *late* if the attempt has already inlined much that it would share.
//!
//! # Phases
//!
//! 1. The entry point is specialised under the plan. The first plan shares nothing, because
//!    inlining keeps constants and costs nothing at run time.
//! 2. The attempt's profile is reviewed at short intervals. [`foresight`] judges the recursions
//!    that are under way, and [`hindsight`] all that has been built.
//! 3. A change takes effect at once. After a late one the first phase begins again, as long as that
//!    is cheap. Otherwise the attempt goes on, so that a program of many parts is planned in one
//!    attempt, and is built by the next.
//! 4. A program that grows very large is shared tightly from there on.

mod foresight;
mod hindsight;
mod plan;
mod tuning;

pub(crate) use plan::{Band, Part, Plan, Sharing};
pub use tuning::Tuning;

use crate::graph::Module;
use crate::specialise::{
    Activation, Attempt, Costs, Halt, Inputs, Profile, SIZE_PER_NODE, Unit, WORK_PER_NODE,
};
use std::cell::RefCell;
use std::collections::BTreeSet;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{Fuel, GroupId};
use tuning::Splitting;

/// With more work than this, the verifier would refuse the result, or it would take seconds.
pub const WORK_LIMIT: u64 = 300_000 * WORK_PER_NODE;
/// Until attempts have taken this much in all, a late change ends the attempt.
const CHEAP_WORK: u64 = WORK_LIMIT / 4;
/// After attempts that took this much in all, no other is made only to be smaller.
const MAX_PLANNING_WORK: u64 = WORK_LIMIT;
/// Past this size, a program's size matters more than its speed.
const CROWDED_SIZE: u64 = 120_000 * SIZE_PER_NODE;
/// The frames that recursion in layers gets at first, which leaves some for what it calls.
const FIRST_LAYERS: u64 = 4;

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
    /// Whether a recursion was shared before it had grown large.
    pub used_foresight: bool,
}

struct Change {
    unit: Unit,
    sharing: Sharing,
    is_late: bool,
}

struct Planner<'a> {
    inputs: Inputs<'a>,
    plan: &'a Plan,
    tuning: Tuning,
    unshareable: BTreeSet<Unit>,
    trees: BTreeSet<Unit>,
    used_foresight: bool,
    /// The size that the program may reach with a recursion that foresight has chosen to inline.
    granted_size: u64,
    /// Of the attempts that have ended.
    total_work: u64,
    /// The units with a late change in this attempt, and the size that they had by then.
    changed: BTreeSet<Unit>,
    wasted: u64,
}

impl Planner<'_> {
    fn is_tail_recursion(&self, unit: Unit) -> bool {
        let is_tail = |group| !self.inputs.functions.group(group).works_after_calls;
        matches!(unit, Unit::Group(group, _) if is_tail(group))
    }

    fn may_be_banded(&self, unit: Unit) -> bool {
        self.is_tail_recursion(unit)
            && !self.plan.was_never_reused(unit, Part::Band)
            && !self.unshareable.contains(&unit)
    }

    fn may_become_whole(&self, unit: Unit) -> bool {
        !self.plan.get(unit).whole
            && !self.plan.was_never_reused(unit, Part::Whole)
            && !self.unshareable.contains(&unit)
    }

    fn next_change(&mut self, profile: &Profile, payer: Activation) -> Option<Change> {
        let size = profile.size();
        if size > CROWDED_SIZE {
            self.tuning = self.tuning.tight();
        }
        self.plan.inline_map_operations(self.tuning.inline_map_operations);
        if size < self.tuning.band_size {
            return None;
        }
        if let Some(change) = self.foresee(profile, &profile.under_way(payer)) {
            self.used_foresight = true;
            return Some(change);
        }
        (size > self.tuning.inline_size.max(self.granted_size))
            .then(|| self.look_back(&profile.costs(), size))?
    }

    /// The work at which to review the attempt again, or `None` to end it.
    fn review(&mut self, work: u64, profile: &mut Profile, payer: Activation) -> Option<u64> {
        while let Some(Change { unit, sharing, is_late }) = self.next_change(profile, payer) {
            self.plan.set(unit, sharing);
            if is_late {
                self.changed.insert(unit);
                self.note_trees(&profile.costs());
                self.wasted += profile.forget(unit);
                if self.total_work + work < CHEAP_WORK {
                    return None;
                }
            }
        }
        // A review takes time in proportion to the profile.
        let interval = (self.tuning.band_size / SIZE_PER_NODE * WORK_PER_NODE / 4)
            .max(WORK_PER_NODE * profile.context_count());
        (work <= WORK_LIMIT).then(|| (work + interval).min(WORK_LIMIT))
    }

    fn note_trees(&mut self, costs: &Costs) {
        self.trees.extend(costs.iter().filter(|(_, cost)| cost.is_tree()).map(|(unit, _)| unit));
    }

    /// Makes functions of what the tuning asks for even if it is used once, if there is any.
    fn split(&mut self, profile: &Profile) -> bool {
        let Tuning { chain_size, band_size, call_size, .. } = self.tuning;
        let units = match std::mem::replace(&mut self.tuning.splitting, Splitting::Nothing) {
            Splitting::Nothing => return false,
            Splitting::LargeParts => profile.outermost(|unit, size| {
                (band_size / 2..chain_size).contains(&size) && self.may_become_whole(unit)
            }),
            Splitting::AllMiddling => {
                let middling = profile.costs().into_iter().filter(|(unit, cost)| {
                    (call_size..chain_size).contains(&(cost.total / cost.entries.max(1)))
                        && self.may_become_whole(*unit)
                });
                middling.map(|(unit, _)| unit).collect()
            }
        };
        for &unit in &units {
            self.plan.set(unit, Sharing { whole: true, ..self.plan.get(unit) });
        }
        !units.is_empty()
    }

    fn costliest_groups(&self, costs: &Costs) -> Vec<(GroupId, Option<Fuel>)> {
        let mut groups = Vec::<(f64, GroupId, u64)>::new();
        for (unit, cost) in costs {
            let Unit::Group(group, _) = *unit else { continue };
            let depth = cost.depth as f64;
            let copies = if self.trees.contains(unit) { depth.exp2() } else { depth };
            let weight = copies * cost.own as f64 / cost.bodies as f64;
            match groups.last_mut().filter(|last| last.1 == group) {
                Some(last) => *last = (last.0 + weight, group, last.2.max(cost.highest)),
                None => groups.push((weight, group, cost.highest)),
            }
        }
        groups.sort_by(|a, b| b.0.total_cmp(&a.0));
        let with_fuel =
            |(_, group, highest): (_, _, u64)| (group, highest.checked_sub(1).map(Fuel));
        groups.into_iter().map(with_fuel).collect()
    }

    /// Whether to make another attempt, after one that took so much work and ended like this.
    fn goes_again(&mut self, outcome: &Result<(), Halt>, work: u64, profile: &Profile) -> bool {
        let (costs, can_afford) = (profile.costs(), self.total_work <= MAX_PLANNING_WORK);
        let was_changed = !std::mem::take(&mut self.changed).is_empty();
        let wasted = std::mem::take(&mut self.wasted);
        self.total_work += work;
        self.note_trees(&costs);
        match *outcome {
            Err(Halt::Unshareable(unit)) => {
                self.plan.set(unit, Sharing::default());
                self.unshareable.insert(unit);
                true
            }
            Err(Halt::NeverReused) => true,
            // Another attempt cannot help if the last was over the limit before it wasted much.
            Err(_) if was_changed && can_afford && (work <= WORK_LIMIT || wasted > 0) => true,
            Ok(()) if can_afford && wasted > profile.size() / 4 => true,
            _ => self.split(profile),
        }
    }
}

pub(crate) fn specialise_entry(inputs: Inputs, tuning: Tuning) -> Result<Lowered, Diagnostic> {
    let plan = &Plan::default();
    let planner = RefCell::new(Planner {
        inputs,
        plan,
        tuning,
        unshareable: BTreeSet::new(),
        trees: BTreeSet::new(),
        used_foresight: false,
        granted_size: 0,
        total_work: 0,
        changed: BTreeSet::new(),
        wasted: 0,
    });
    let review = |work, profile: &mut _, payer| planner.borrow_mut().review(work, profile, payer);
    loop {
        let mut attempt = Attempt::new(inputs, plan, 0, &review);
        let outcome = attempt.entry_point();
        let (module, work, profile) = attempt.finish();
        if let Err(Halt::Refused(error)) = outcome {
            return Err(error);
        }
        let mut planner = planner.borrow_mut();
        if !planner.goes_again(&outcome, work, &profile) {
            return Ok(Lowered {
                module: outcome.is_ok().then_some(module),
                work,
                total_work: planner.total_work,
                groups: planner.costliest_groups(&profile.costs()),
                used_foresight: planner.used_foresight,
            });
        }
    }
}
