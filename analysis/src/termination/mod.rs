//! Termination and sufficient fuel, by symbolic execution over linear integer facts.
//!
//! The language has no recursion but its groups. So a program terminates if, in each group, no
//! chain of calls goes on for ever, where a call belongs to the body that it is written in, even
//! under a lambda. The one exception is a `var` that holds a function, which can tie a knot.

mod calls;
mod depth;
mod execute;
mod lengths;
mod linear;
mod low_bits;
mod merge;
mod numbers;
mod order;
mod pattern;
mod plan;
mod recursion;
mod results;
mod size_change;
mod system;
mod value;

pub use plan::{FuelSource, Planning, plan_fuel};
pub(crate) use value::is_on_spine;

use crate::Functions;
use crate::demand::Facts as Ranges;
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap};
use depth::Depth;
use execute::{Executor, GaveUp, Tracking};
use order::Step;
use recursion::Event;
use size_change::Descent;
use std::cell::LazyCell;
use std::ops::Deref;
use sysr_frontend::core::{DefId, ExprId, ExprKind, Fuel, GlobalId, GroupId, Program};
use sysr_frontend::{Diagnostic, Span};
use system::System;
use value::{Measured, Norm, Scope};

/// What one question may cost. It is counted in work, so the answer is the same on every machine.
const ALLOWANCE: u64 = 400_000;
/// A bound above this is of no use as fuel.
const MAX_INFERRED_FUEL: u128 = 1 << 24;
/// With this many, a question that took too much work is tried again on the counters alone.
const MANY_PARAMETERS: usize = 6;
const TOO_LARGE: &str = "the analysis gave up, since the code has too many paths";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Termination {
    /// With the reason.
    Proved(String),
    /// With the reason, and any cycle of calls that could not be proved: each call and its callee.
    NotProved(String, Vec<(Span, String)>),
}

/// Fuel that cannot run out, with the reason; or why there is none.
pub type Inference = Result<(Fuel, String), String>;

pub struct Prover<'p> {
    program: &'p Program,
    functions: Functions,
    recursive: EntitySet<DefId>,
    /// The definition or the global's first value that each group lies in.
    homes: SecondaryMap<GroupId, Option<ExprId>>,
}

impl<'p> Prover<'p> {
    pub fn new(program: &'p Program) -> Self {
        let (mut recursive, mut homes) = (EntitySet::new(), SecondaryMap::new());
        let defs =
            program.order.iter().filter_map(|&def| Some((Some(def), program.defs[def].body?)));
        for (def, root) in defs.chain(program.globals.values().map(|global| (None, global.initial)))
        {
            let (mut pending, mut recurses) = (vec![root], false);
            while let Some(id) = pending.pop() {
                let kind = &program.exprs[id].kind;
                kind.each_child(|child| pending.push(child));
                match *kind {
                    ExprKind::Def(named) => recurses |= recursive.contains(named),
                    ExprKind::RecursiveDef(..) => recurses = true,
                    ExprKind::LetRec { group, .. } => (recurses, homes[group]) = (true, Some(root)),
                    _ => {}
                }
            }
            recursive.extend(def.filter(|_| recurses));
        }
        Self { program, functions: Functions::of(program), recursive, homes }
    }

    /// A `var` through which a function could call itself without any group.
    pub fn back_door(&self) -> Option<GlobalId> {
        self.program
            .globals
            .iter()
            .find(|(_, global)| self.program.holds_function(global.ty))
            .map(|(id, _)| id)
    }

    /// The group's recursion for every way into it, with nothing known of the arguments.
    fn systems(
        &self,
        group: GroupId,
        generalise: bool,
        tracking: Tracking,
    ) -> Result<(Executor<'_>, Vec<System>), GaveUp> {
        let program = self.program;
        let (mut executor, facts) =
            Executor::new(program, &self.functions, &self.recursive, ALLOWANCE);
        executor.generalised = generalise.then_some(group);
        executor.tracking = tracking;
        let in_home = |def: &DefId| match self.homes[group] {
            Some(home) => program.defs[*def].body == Some(home),
            None => program.defs[*def].group == Some(group),
        };
        let defs: Vec<_> = program.defs.keys().filter(in_home).collect();
        for &def in &defs {
            let mut outcomes = executor.definition(def, &facts)?;
            // Named arguments let a reason say `stop - at`.
            for &parameter in program.defs[def]
                .body
                .iter()
                .flat_map(|&body| &self.functions.function(body).parameters)
            {
                let argument = executor.unknown();
                let local = &program.locals[parameter];
                let label = lengths::number_label(program, &local.name, local.ty);
                executor.names.insert(argument.atom(Norm::Number), label);
                outcomes = executor.then(&facts, outcomes, |this, so_far| {
                    this.apply(&so_far.value, Measured::Unknown(argument), &so_far.facts)
                })?;
            }
            outcomes
                .iter()
                .try_for_each(|outcome| executor.explore(&outcome.value, &outcome.facts))?;
        }
        if let Some(initial) = self.homes[group].filter(|_| defs.is_empty()) {
            let outcomes = executor.evaluate(initial, &Scope::default(), &facts)?;
            outcomes
                .iter()
                .try_for_each(|outcome| executor.explore(&outcome.value, &outcome.facts))?;
        }
        let systems =
            std::mem::take(&mut executor.log).into_iter().filter_map(|event| match event {
                Event::Entered { group: entered, system, .. } if entered == group => Some(system),
                _ => None,
            });
        Ok((executor, systems.collect()))
    }

    /// Whether the group's own recursion ends, for all arguments, given that what it calls does.
    /// An error is a declared order that does not hold.
    pub fn termination(&self, group: GroupId) -> Result<Termination, Diagnostic> {
        let not_proved = |reason: &str| Termination::NotProved(reason.to_owned(), Vec::new());
        let members = &self.program.groups[group].members;
        let found = match members.iter().all(|member| member.descent.is_some()) {
            true => self.check_declared(group).map_err(|GaveUp| {
                Diagnostic::new("the declared order could not be checked")
                    .label(members[0].span, TOO_LARGE)
            })??,
            false => self.size_change(group, Tracking::All).unwrap_or_else(|GaveUp| {
                match self.has_wide_recursion().then(|| self.size_change(group, Tracking::Counters))
                {
                    Some(Ok(proved @ Termination::Proved(_))) => proved,
                    _ => not_proved(TOO_LARGE),
                }
            }),
        };
        Ok(match (self.back_door(), found) {
            (Some(var), Termination::Proved(_)) => not_proved(&format!(
                "`{}` holds a function, which could call itself",
                self.program.globals[var].name
            )),
            (_, found) => found,
        })
    }

    fn has_wide_recursion(&self) -> bool {
        let mut members = self.program.groups.values().flat_map(|group| &group.members);
        members
            .any(|member| self.functions.function(member.body).parameters.len() >= MANY_PARAMETERS)
    }

    fn size_change(&self, group: GroupId, tracking: Tracking) -> Result<Termination, GaveUp> {
        let (mut executor, systems) = self.systems(group, false, tracking)?;
        let mut names = Vec::new();
        for system in &systems {
            match executor.descent(system)? {
                Descent::By(measures) => {
                    names.extend(measures.iter().map(|measure| executor.describe(measure)))
                }
                Descent::Cycle(_) if let Some((word, _)) = executor.cleared_word(system) => names
                    .push(format!(
                        "the bits above the trailing zeros of {}",
                        executor.describe(&word)
                    )),
                Descent::Cycle(calls) => {
                    let members = &self.program.groups[group].members;
                    let cycle = calls
                        .into_iter()
                        .map(|(span, callee)| (span, members[callee].name.clone()));
                    return Ok(Termination::NotProved(
                        "nothing was seen to get smaller in this cycle of calls".to_owned(),
                        cycle.collect(),
                    ));
                }
            }
        }
        names.sort();
        names.dedup();
        Ok(Termination::Proved(match names.is_empty() {
            true => "no call can be repeated".to_owned(),
            false => format!("every cycle of calls lowers {}", names.join(" or ")),
        }))
    }

    fn check_declared(&self, group: GroupId) -> Result<Result<Termination, Diagnostic>, GaveUp> {
        let (mut executor, systems) = self.systems(group, true, Tracking::All)?;
        let members = &self.program.groups[group].members;
        for (system, call) in systems
            .iter()
            .flat_map(|system| system.transitions.iter().map(move |call| (system, call)))
        {
            executor.spend()?;
            let (caller, callee) = (&members[call.from], &members[call.to]);
            let Some((before, after)) = caller.descent.as_ref().zip(callee.descent.as_ref()) else {
                continue;
            };
            // An earlier member may call a later one with arguments that are only no larger.
            let (needed, wording) = if call.from < call.to {
                (Step::NoLarger, "no larger")
            } else {
                (Step::Smaller, "smaller")
            };
            if executor.step(system, call, before, after) > needed {
                let error = Diagnostic::new(format!("this call of `{}` does not follow the declared order", callee.name))
                    .label(call.calls[0].0, format!("its arguments were not shown to be {wording}"))
                    .label(caller.span, "than those of this function, in its `@terminates` order")
                    .hint("declare another order, or remove `@terminates` to let the compiler look for one");
                return Ok(Err(error));
            }
        }
        Ok(Ok(Termination::Proved("every call follows the declared order".to_owned())))
    }

    /// For each group, fuel that is enough at every use that an entry point reaches and that has
    /// none written at it. A group that no such use reaches gets zero.
    pub fn infer_fuel(&self) -> PrimaryMap<GroupId, Inference> {
        let bounds = self.bounds(ALLOWANCE, None);
        let informed = LazyCell::new(|| self.informed_bounds(ALLOWANCE));
        self.program.groups.keys().map(|group| bounds.sufficient_or(&informed, group)).collect()
    }

    /// With the ranges of the demand analysis, which follows numbers through data and closures.
    fn informed_bounds(&self, allowance: u64) -> Bounds {
        let ranges = Ranges::briefly(self.program);
        self.bounds(allowance, Some(&ranges))
    }

    fn bounds(&self, allowance: u64, ranges: Option<&Ranges>) -> Bounds {
        let mut tries = [Tracking::All]
            .into_iter()
            .chain(self.has_wide_recursion().then_some(Tracking::Counters));
        Bounds(tries.find_map(|tracking| self.depths(allowance, ranges, tracking).ok()))
    }

    fn depths(
        &self,
        allowance: u64,
        ranges: Option<&Ranges>,
        tracking: Tracking,
    ) -> Result<Depths, GaveUp> {
        let (mut executor, facts) =
            Executor::new(self.program, &self.functions, &self.recursive, allowance);
        (executor.wants_depth, executor.ranges, executor.tracking) = (true, ranges, tracking);
        let initials = self
            .program
            .globals
            .values()
            .map(|global| executor.evaluate(global.initial, &Scope::default(), &facts));
        let mut outcomes: Vec<_> = initials.collect::<Result<Vec<_>, _>>()?.concat();
        for entry in self.program.entries() {
            outcomes.extend(executor.definition(entry, &facts)?);
        }
        outcomes.iter().try_for_each(|outcome| executor.explore(&outcome.value, &outcome.facts))?;
        let mut depths = SecondaryMap::<_, Vec<_>>::new();
        for event in executor.log {
            if let Event::Entered { group, written: None, depth, .. } = event {
                depths[group].push(depth);
            }
        }
        Ok(depths)
    }
}

/// How deep each group goes from each use that has no fuel written.
type Depths = SecondaryMap<GroupId, Vec<Option<Depth>>>;

/// `None` if the analysis gave up.
struct Bounds(Option<Depths>);

impl Bounds {
    /// The other bounds are worked out only if these have none.
    fn sufficient_or(&self, other: &impl Deref<Target = Self>, group: GroupId) -> Inference {
        self.sufficient(group).or_else(|why| other.sufficient(group).map_err(|_| why))
    }

    fn sufficient(&self, group: GroupId) -> Inference {
        let depths = self.0.as_ref().ok_or(TOO_LARGE)?;
        if depths[group].iter().any(Option::is_none) {
            return Err("no measure with a known bound falls at every call".to_owned());
        }
        match depths[group].iter().flatten().max_by_key(|depth| depth.fuel) {
            None => Ok((Fuel(0), "it is never called".to_owned())),
            Some(Depth { fuel: fuel @ ..=MAX_INFERRED_FUEL, reason }) => {
                Ok((Fuel(*fuel as u64), reason.clone()))
            }
            Some(Depth { fuel, reason }) => {
                Err(format!("the best bound is {fuel}, since {reason}"))
            }
        }
    }

    /// The greatest bound of any one use, of those within the ceiling.
    fn greatest_within(&self, group: GroupId, ceiling: u64) -> Option<(Fuel, String)> {
        let ceiling = MAX_INFERRED_FUEL.min(ceiling.into());
        let depths = self.0.as_ref()?[group].iter().flatten();
        let greatest = depths.filter(|depth| depth.fuel <= ceiling).max_by_key(|depth| depth.fuel);
        greatest.map(|depth| (Fuel(depth.fuel as u64), depth.reason.clone()))
    }
}
