//! Where the specialiser's work went, which says what is worth sharing.

use super::Activation;
use super::value::{Code, Floor, Level};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use sysr_frontend::core::{ExprId, GroupId};

/// Code that is shared or inlined as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Unit {
    Function(ExprId),
    Group(GroupId),
}

impl Unit {
    pub(super) fn of(code: Code) -> Self {
        code.level.map_or(Self::Function(code.function), |level| Self::Group(level.group))
    }
}

#[derive(Clone, Copy, Default)]
struct Record {
    caller: Option<Activation>,
    callee: Option<Code>,
    work: u64,
}

#[derive(Default)]
pub(super) struct Profile {
    records: SecondaryMap<Activation, Record>,
    outer_levels: FxHashSet<Level>,
}

/// What one unit cost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// How many times it was inlined from outside itself.
    pub(crate) entries: u64,
    /// The work in those, with all that they called.
    pub(crate) total: u64,
    /// For a group: the work in its bodies, with what they called apart from other groups.
    pub(crate) own: u64,
    /// For a group: how many bodies were inlined, and the most of one member at one level.
    pub(crate) bodies: u64,
    pub(crate) most_copies: u64,
    /// For a group: its highest level, and how many levels from there down were reached.
    pub(crate) highest: u64,
    pub(crate) depth: u64,
}

impl Profile {
    pub(super) fn note_outer_use(&mut self, level: Level) {
        self.outer_levels.insert(level);
    }

    /// Whether a use from outside the group starts at this level.
    pub(super) fn is_outer(&self, level: Level) -> bool {
        self.outer_levels.contains(&level)
    }

    pub(super) fn enter(&mut self, scope: Activation, caller: Activation, callee: Code) {
        self.records[scope] = Record { caller: Some(caller), callee: Some(callee), work: 0 };
    }

    pub(super) fn charge(&mut self, scope: Activation, work: u64) {
        self.records[scope].work += work;
    }

    pub(super) fn costs(mut self) -> BTreeMap<Unit, Cost> {
        let mut costs = BTreeMap::<Unit, Cost>::new();
        let mut copies = FxHashMap::<(ExprId, Level), u64>::default();
        let mut in_callees = SecondaryMap::<Activation, u64>::new();
        let mut lowest = FxHashMap::<Unit, u64>::default();
        // A callee is entered after its caller, so this order sums each subtree before its root.
        for scope in self.records.keys().rev() {
            let Record { caller: Some(caller), callee: Some(code), work } = self.records[scope]
            else {
                continue;
            };
            let (unit, level) = (Unit::of(code), code.level);
            let total = work + in_callees[scope];
            let cost = costs.entry(unit).or_default();
            if level.is_none_or(|level| self.is_outer(level)) {
                cost.entries += 1;
                cost.total += total;
            }
            let Some(level) = level else {
                self.records[caller].work += work;
                let below = in_callees[scope];
                in_callees[caller] += below;
                continue;
            };
            in_callees[caller] += total;
            let copies = copies.entry((code.function, level)).or_default();
            *copies += 1;
            cost.own += work;
            cost.bodies += 1;
            cost.most_copies = cost.most_copies.max(*copies);
            if level.floor == Floor::OutOfFuel {
                let lowest = lowest.entry(unit).or_insert(level.bodies);
                *lowest = level.bodies.min(*lowest);
                cost.highest = cost.highest.max(level.bodies);
                cost.depth = cost.highest - *lowest + 1;
            }
        }
        costs
    }
}
