//! Where the code of an attempt came from, which says what is worth sharing.
//!
//! The profile is a tree of *contexts*: a unit together with the units that it was entered through.
//! All the levels of a recursion have one context, so the tree is far smaller than the code, and
//! can be read often.

use super::value::{Code, Floor, Instance, Level};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use sysr_frontend::core::{ExprId, GroupId};

/// How many callers are searched for a context of the same unit. Missing one only blurs the costs.
const MAX_CALLERS: usize = 200;
/// A function with more contexts than this is not taken for the step of a recursion.
const MAX_PLACES: u64 = 2;

/// One inlined copy of a function's body. Each of its variables is bound at most once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Activation(u32);
entity_impl!(Activation, "activation");

impl Activation {
    pub(super) const OUTSIDE: Self = Self(0);
}

/// Code that is shared or inlined as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Unit {
    Function(ExprId),
    Group(GroupId, Instance),
}

impl Unit {
    pub(super) fn of(code: Code) -> Self {
        code.level.map_or(Self::Function(code.function), Self::of_level)
    }

    pub(super) fn of_level(level: Level) -> Self {
        Self::Group(level.group, level.instance)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ContextId(u32);
entity_impl!(ContextId, "context");

#[derive(Clone, Copy, Default)]
struct Context {
    caller: Option<ContextId>,
    /// `None` at the start of a function of the graph, whose size is no part of its caller's.
    unit: Option<Unit>,
    /// Whether it lies inside another context of its unit, whose cost includes it.
    is_nested: bool,
    entries: u64,
    /// Without what it called.
    size: u64,
    /// For a group: the levels that were entered, and the tests in them that needed no branch.
    levels: u64,
    decided_tests: u64,
    has_open_test: bool,
    /// For a group: the first level of its latest use, and the last one so far.
    first_level: u64,
    last_level: u64,
}

pub(crate) struct Profile {
    activations: PrimaryMap<Activation, ContextId>,
    contexts: PrimaryMap<ContextId, Context>,
    callees: FxHashMap<(ContextId, Option<Unit>), ContextId>,
    /// The counts of each unit. Its sizes are summed from the contexts when they are asked for.
    counts: FxHashMap<Unit, Cost>,
    copies: FxHashMap<(ExprId, Level), u64>,
    /// The levels at which uses from outside start.
    outer_levels: FxHashMap<Unit, BTreeSet<u64>>,
    size: u64,
}

/// What one unit cost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// How many times it was inlined from outside itself.
    pub(crate) entries: u64,
    /// The size of those, with all that they inlined.
    pub(crate) total: u64,
    /// For a group: the size of its bodies, with what they inlined apart from other groups.
    pub(crate) own: u64,
    /// For a group: its uses from outside, those that were [forgotten](Profile::forget) included.
    pub(crate) uses: u64,
    /// For a group: how many bodies were inlined, and the most of one member at one level.
    pub(crate) bodies: u64,
    pub(crate) most_copies: u64,
    /// For a group: its highest level, and how many levels from there down were reached.
    pub(crate) highest: u64,
    pub(crate) depth: u64,
    /// Whether a test in its own body depends on the input.
    pub(crate) has_open_test: bool,
    /// How many contexts it has.
    places: u64,
}

impl Cost {
    /// Whether a level's copies multiply with the depth. A few may come from paths that did not
    /// merge.
    pub(crate) fn is_tree(&self) -> bool {
        self.most_copies > 4 * self.uses.max(1)
    }
}

pub(crate) type Costs = BTreeMap<Unit, Cost>;

/// How far a recursion has come that shows no sign of ending before its fuel does.
pub(crate) struct Progress {
    pub(crate) unit: Unit,
    pub(crate) level_size: u64,
    /// The levels before the one under way, and those after it.
    pub(crate) done: u64,
    pub(crate) left: u64,
    /// The units that make up most of a level, outermost first, each with the size of one copy.
    pub(crate) large_callees: Vec<(Unit, u64)>,
}

impl Profile {
    /// With only [`Activation::OUTSIDE`].
    pub(super) fn new() -> Self {
        let mut contexts = PrimaryMap::new();
        Self {
            activations: [contexts.push(Context::default())].into_iter().collect(),
            contexts,
            callees: FxHashMap::default(),
            counts: FxHashMap::default(),
            copies: FxHashMap::default(),
            outer_levels: FxHashMap::default(),
            size: 0,
        }
    }

    /// Without what has been [forgotten](Self::forget).
    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn context_count(&self) -> u64 {
        self.contexts.len() as u64
    }

    pub(super) fn note_outer_use(&mut self, level: Level) {
        self.outer_levels.entry(Unit::of_level(level)).or_default().insert(level.bodies);
    }

    /// Whether a use from outside the group starts at this level.
    pub(super) fn is_outer(&self, level: Level) -> bool {
        self.is_near_outer(level, 1)
    }

    /// Whether a use from outside the group starts fewer than this many levels above.
    pub(super) fn is_near_outer(&self, level: Level, levels: u64) -> bool {
        let near = level.bodies..level.bodies.saturating_add(levels);
        level.floor == Floor::OutOfFuel
            && (self.outer_levels.get(&Unit::of_level(level)))
                .is_some_and(|outer| outer.range(near).next().is_some())
    }

    /// A context and its callers, innermost first.
    fn chain(&self, from: ContextId) -> impl Iterator<Item = ContextId> {
        std::iter::successors(Some(from), |&id| self.contexts[id].caller).take(MAX_CALLERS)
    }

    /// Whether the activation was reached through this unit.
    pub(super) fn is_within(&self, scope: Activation, unit: Unit) -> bool {
        self.chain(self.activations[scope]).any(|id| self.contexts[id].unit == Some(unit))
    }

    fn context_for(&mut self, caller: ContextId, unit: Option<Unit>) -> ContextId {
        if let Some(&known) = self.callees.get(&(caller, unit)) {
            return known;
        }
        let was_seen = unit.is_some_and(|unit| self.counts.contains_key(&unit));
        let around = (self.chain(caller))
            .take_while(|&id| was_seen && self.contexts[id].unit.is_some())
            .find(|&id| self.contexts[id].unit == unit);
        let count = self.contexts.len();
        let context = match around {
            Some(same) if same == caller || matches!(unit, Some(Unit::Group(..))) => same,
            _ => self.contexts.push(Context {
                caller: Some(caller),
                unit,
                is_nested: around.is_some(),
                ..Context::default()
            }),
        };
        if let Some(unit) = unit.filter(|_| self.contexts.len() > count) {
            self.counts.entry(unit).or_default().places += 1;
        }
        self.callees.insert((caller, unit), context);
        context
    }

    /// Who pays for a function of the graph that this activation is the first to call.
    pub(super) fn enter_outlined(&mut self, caller: Activation) -> Activation {
        let context = self.context_for(self.activations[caller], None);
        self.activations.push(context)
    }

    pub(super) fn enter(&mut self, caller: Activation, callee: Code) -> Activation {
        let (unit, caller) = (Unit::of(callee), self.activations[caller]);
        let id = self.context_for(caller, Some(unit));
        if callee.level.is_some_and(|level| !self.is_outer(level)) {
            // A function that the recursion goes on through may end it too.
            let between: Vec<_> = self.chain(caller).take_while(|&it| it != id).collect();
            self.contexts[id].has_open_test |=
                between.iter().any(|&it| self.contexts[it].has_open_test);
        }
        let is_entry = callee.level.map_or(id != caller, |level| self.is_outer(level));
        let (context, counts) = (&mut self.contexts[id], self.counts.entry(unit).or_default());
        context.entries += u64::from(is_entry);
        if let Some(level) = callee.level {
            let copies = self.copies.entry((callee.function, level)).or_default();
            *copies += 1;
            counts.uses += u64::from(is_entry);
            counts.bodies += 1;
            counts.most_copies = counts.most_copies.max(*copies);
            if level.floor == Floor::OutOfFuel {
                let lowest =
                    if counts.depth == 0 { u64::MAX } else { counts.highest - (counts.depth - 1) };
                counts.highest = counts.highest.max(level.bodies);
                counts.depth = counts.highest - lowest.min(level.bodies) + 1;
                context.levels += u64::from(context.last_level != level.bodies);
                context.last_level = level.bodies;
                if is_entry {
                    context.first_level = level.bodies;
                }
            }
        }
        self.activations.push(id)
    }

    pub(super) fn charge(&mut self, scope: Activation, size: u64) {
        self.contexts[self.activations[scope]].size += size;
        self.size += size;
    }

    /// Notes an `if` or a `match` that can go so many ways. A recursion with tests that go one way
    /// may end at any level, and one with no others goes equally deep on every run.
    pub(super) fn note_test(&mut self, scope: Activation, ways: usize) {
        let context = &mut self.contexts[self.activations[scope]];
        context.decided_tests += u64::from(ways == 1);
        context.has_open_test |= ways > 1;
    }

    /// The size of each context with all that it inlined, and the same apart from groups.
    fn sizes(&self) -> SecondaryMap<ContextId, (u64, u64)> {
        let mut sizes = SecondaryMap::<_, (u64, u64)>::with_capacity(self.contexts.len());
        // A callee comes after its caller, so this order sums each subtree before its root.
        for (id, context) in self.contexts.iter().rev() {
            let (total, own) = (sizes[id].0 + context.size, sizes[id].1 + context.size);
            sizes[id] = (total, own);
            if let (Some(caller), Some(unit)) = (context.caller, context.unit) {
                sizes[caller].0 += total;
                sizes[caller].1 += if matches!(unit, Unit::Function(_)) { own } else { 0 };
            }
        }
        sizes
    }

    pub(crate) fn costs(&self) -> Costs {
        let (mut costs, sizes) = (Costs::new(), self.sizes());
        for (id, context) in self.contexts.iter().filter(|(_, context)| !context.is_nested) {
            let Some(unit) = context.unit else { continue };
            let cost = costs.entry(unit).or_insert_with(|| self.counts[&unit]);
            cost.entries += context.entries;
            cost.total += sizes[id].0;
            cost.own += sizes[id].1;
            cost.has_open_test |= context.has_open_test;
        }
        costs
    }

    /// The units that are wanted, given the size of one copy, and are not inlined in such a one.
    /// A function's own unit is not among them.
    pub(crate) fn outermost(&self, is_wanted: impl Fn(Unit, u64) -> bool) -> Vec<Unit> {
        let (sizes, mut covered, mut units) = (self.sizes(), FxHashSet::default(), Vec::new());
        for (id, context) in &self.contexts {
            let Some((unit, caller)) = context.unit.zip(context.caller) else { continue };
            if covered.contains(&caller) {
                covered.insert(id);
            } else if self.contexts[caller].unit.is_some()
                && is_wanted(unit, sizes[id].0 / context.entries.max(1))
            {
                covered.insert(id);
                units.push(unit);
            }
        }
        units
    }

    /// The recursions that this activation lies in, innermost first, if they have finished a level.
    pub(crate) fn under_way(&self, scope: Activation) -> Vec<Progress> {
        let sizes = self.sizes();
        let progress = |id: ContextId| {
            let Context { unit, levels, decided_tests, first_level, last_level, .. } =
                self.contexts[id];
            let done = first_level.saturating_sub(last_level);
            (done > 0 && 2 * decided_tests < levels).then_some(())?;
            Some(Progress {
                unit: unit?,
                // The last level has only begun.
                level_size: (sizes[id].0 / (levels - 1).max(1)).max(1),
                done,
                left: last_level - 1,
                large_callees: self.large_callees(id, &sizes),
            })
        };
        self.chain(self.activations[scope]).filter_map(progress).collect()
    }

    fn large_callees(
        &self,
        of: ContextId,
        sizes: &SecondaryMap<ContextId, (u64, u64)>,
    ) -> Vec<(Unit, u64)> {
        let (mut caller, mut callees) = (of, Vec::new());
        for (id, context) in &self.contexts {
            if let Some(unit) = context.unit
                && context.caller == Some(caller)
                && sizes[id].0 > sizes[of].0 / 2
            {
                // A function that is used all over, such as a combinator, is given other closures
                // at each place.
                if self.counts[&unit].places <= MAX_PLACES || matches!(unit, Unit::Group(..)) {
                    callees.push((unit, sizes[id].0 / context.entries.max(1)));
                }
                caller = id;
            }
        }
        callees
    }

    /// Drops what has been inlined of a unit that is now shared, so that it does not count against
    /// the unit's callers and callees as well. Returns its size.
    pub(crate) fn forget(&mut self, unit: Unit) -> u64 {
        let (mut inside, mut size) = (FxHashSet::default(), 0);
        for (id, context) in &mut self.contexts {
            let is_inlined =
                context.unit.and(context.caller).is_some_and(|it| inside.contains(&it));
            if context.unit == Some(unit) || is_inlined {
                inside.insert(id);
                size += std::mem::take(&mut context.size);
                (context.entries, context.levels, context.decided_tests) = (0, 0, 0);
            }
        }
        self.size -= size;
        size
    }
}
