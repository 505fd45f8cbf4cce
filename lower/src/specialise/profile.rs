//! Where the specialiser's work went, which says what is worth sharing.

use super::value::{Code, Floor, Level};
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use sysr_frontend::core::{ExprId, GroupId};

/// One inlined copy of a function's body. Each of its variables is bound at most once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Activation(u32);
entity_impl!(Activation, "activation");

impl Activation {
    pub(super) const OUTSIDE: Self = Self(0);
}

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

pub(super) struct Profile {
    records: PrimaryMap<Activation, Record>,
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

pub(crate) type Costs = BTreeMap<Unit, Cost>;

impl Profile {
    /// With only [`Activation::OUTSIDE`].
    pub(super) fn new() -> Self {
        Self {
            records: [Record::default()].into_iter().collect(),
            outer_levels: FxHashSet::default(),
        }
    }

    pub(super) fn note_outer_use(&mut self, level: Level) {
        self.outer_levels.insert(level);
    }

    /// Whether a use from outside the group starts at this level.
    pub(super) fn is_outer(&self, level: Level) -> bool {
        self.outer_levels.contains(&level)
    }

    pub(super) fn enter(&mut self, caller: Activation, callee: Code) -> Activation {
        self.records.push(Record { caller: Some(caller), callee: Some(callee), work: 0 })
    }

    pub(super) fn charge(&mut self, scope: Activation, work: u64) {
        self.records[scope].work += work;
    }

    /// Whether a use from outside the group starts fewer than this many levels above.
    pub(super) fn is_near_outer(&self, level: Level, levels: u64) -> bool {
        let above =
            |outer: &Level| outer.bodies.checked_sub(level.bodies).is_some_and(|by| by < levels);
        self.outer_levels
            .iter()
            .any(|outer| (outer.group, outer.floor) == (level.group, level.floor) && above(outer))
    }

    /// The activations that lie inside another of the same unit, whose cost includes theirs.
    fn nested(&self) -> EntitySet<Activation> {
        // Each activation's callees, as a list through `sibling`.
        let mut first = SecondaryMap::<Activation, Option<Activation>>::new();
        let mut sibling = first.clone();
        for (scope, record) in self.records.iter() {
            sibling[scope] = record.caller.and_then(|caller| first[caller].replace(scope));
        }
        let (mut nested, mut open) = (EntitySet::new(), FxHashSet::default());
        let mut stack = vec![(first[Activation::OUTSIDE], None)];
        while let Some((next, opened)) = stack.last_mut() {
            let Some(scope) = *next else {
                opened.map(|unit| open.remove(&unit));
                stack.pop();
                continue;
            };
            *next = sibling[scope];
            let opened = self.records[scope].callee.map(Unit::of).filter(|&unit| open.insert(unit));
            if opened.is_none() {
                nested.insert(scope);
            }
            stack.push((first[scope], opened));
        }
        nested
    }

    pub(super) fn costs(&self) -> Costs {
        let mut inlined = SecondaryMap::<Activation, u64>::new();
        let (mut costs, nested) = (Costs::new(), self.nested());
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
            let work = work + inlined[scope];
            let total = work + in_callees[scope];
            let cost = costs.entry(unit).or_default();
            if !nested.contains(scope) || level.is_some_and(|level| self.is_outer(level)) {
                cost.entries += 1;
                cost.total += if nested.contains(scope) { 0 } else { total };
            }
            let Some(level) = level else {
                inlined[caller] += work;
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
