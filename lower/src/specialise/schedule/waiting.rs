//! The calls that wait, in the order in which they are made.

use crate::specialise::evaluate::{Call, Continuation};
use crate::specialise::value::{Key, Reach, TreeId};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use sysr_analysis::Rank;

/// Calls with the same target become one.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Target {
    Level(Key),
    /// One closure, known by its captures; and unless it is large or part of a chain, in one
    /// continuation.
    Closure(Key, Option<TreeId>, Option<Continuation>),
}

/// The greatest goes first, so that a callee waits for whatever could still call it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Urgency {
    pub(super) reach: Reach,
    pub(super) own_level: Reach,
    pub(super) depth: u32,
    /// A closure can only have captured older ones.
    pub(super) captures: Option<TreeId>,
    pub(super) rank: Rank,
    pub(super) target: Target,
}

#[derive(Default)]
pub(super) struct Waiting {
    calls: FxHashMap<Target, Vec<(Call, Urgency)>>,
    by_urgency: BTreeSet<Urgency>,
    by_depth: BTreeSet<(u32, Urgency)>,
}

impl Waiting {
    pub(super) fn add(&mut self, call: Call, urgency: Urgency) {
        self.calls.entry(urgency.target).or_default().push((call, urgency));
        self.by_urgency.insert(urgency);
        self.by_depth.insert((urgency.depth, urgency));
    }

    /// The call with the most work after it goes first, since that work may lead to the others;
    /// but before it goes any call that leads to a higher level of the same instance.
    pub(super) fn take(&mut self) -> Option<Vec<Call>> {
        let &(_, deepest) = self.by_depth.last()?;
        let first = deepest.reach.and_then(|(rank, instance, _)| {
            let highest = |rank| Some((rank, instance, u64::MAX));
            let bound =
                Urgency { reach: highest(rank), own_level: highest(Rank::HIGHEST), ..deepest };
            self.by_urgency.range(..=bound).next_back().copied()
        });
        let calls = self.calls.remove(&first.unwrap_or(deepest).target)?;
        let unlisted = calls.into_iter().map(|(call, urgency)| {
            self.by_urgency.remove(&urgency);
            self.by_depth.remove(&(urgency.depth, urgency));
            call
        });
        Some(unlisted.collect())
    }
}
