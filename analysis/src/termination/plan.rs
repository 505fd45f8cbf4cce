//! Completes a program's fuel by inference. A program that needs no proof pays for none.

use super::{ALLOWANCE, Prover};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::cell::LazyCell;
use sysr_frontend::core::{
    Arithmetic, ExprId, ExprKind, Fuel, GroupId, NumberType, Origin, Primitive, Program,
};
use sysr_frontend::{Diagnostic, FuelOptions, FuelPlan, OuterUse};

/// What it may cost, for each expression, to look for a bound above the library's default.
const OPTIONAL_WORK: u64 = 40;

/// Where a group's fuel came from, at the uses that have none written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum FuelSource {
    /// No entry point reaches such a use, and nothing gives the group any.
    #[default]
    Unneeded,
    CommandLine,
    Written,
    Library,
    /// With the reason that it suffices.
    Inferred(String),
    /// Above the library's default, with the bound of the use that needs most.
    Raised(String),
    /// With the reason that none was inferred.
    Missing(String),
}

/// A plan that may be incomplete, and how it came about.
pub struct Planning {
    pub plan: FuelPlan,
    pub sources: SecondaryMap<GroupId, FuelSource>,
    pub uses: Vec<OuterUse>,
}

/// The fuel to compile with. It is an error if a use has none, or a declared order does not hold.
pub fn plan_fuel(program: &Program, options: &FuelOptions) -> Result<FuelPlan, Diagnostic> {
    let Planning { plan, sources, uses } = Planning::new(program, options)?;
    for used in uses.iter().filter(|used| used.written.is_none()) {
        if let FuelSource::Missing(why) = &sources[used.group] {
            return Err(used.lacks_fuel(program, why));
        }
    }
    Ok(plan)
}

impl Planning {
    pub fn new(program: &Program, options: &FuelOptions) -> Result<Self, Diagnostic> {
        let mut plan = FuelPlan::stated(program, options)?;
        let prover = LazyCell::new(|| Prover::new(program));
        let mut sources = SecondaryMap::new();
        for (id, group) in &program.groups {
            if group.members[0].descent.is_some() {
                prover.termination(id)?;
            }
            sources[id] = match (group.fuel, group.origin) {
                _ if plan.is_forced(id) => FuelSource::CommandLine,
                (Some(_), Origin::Program) => FuelSource::Written,
                (Some(_), _) => FuelSource::Library,
                (None, _) if options.default.is_some() => FuelSource::CommandLine,
                (None, _) => FuelSource::Unneeded,
            };
        }
        let uses = OuterUse::reachable(program);
        let mut open = EntitySet::new();
        open.extend(uses.iter().filter(|used| used.written.is_none()).map(|used| used.group));
        let lacking: Vec<_> = open.iter().filter(|&id| plan.fuel(id, None).is_none()).collect();
        let is_fold = |id| program.groups[id].origin == Origin::LibraryFold && !plan.is_forced(id);
        let folds: Vec<_> = open.iter().filter(|&id| is_fold(id)).collect();

        let optional = ALLOWANCE / 20 + OPTIONAL_WORK * program.exprs.len() as u64;
        let allowance = if lacking.is_empty() { optional } else { optional.max(ALLOWANCE) };
        let bounds = LazyCell::new(|| prover.bounds(allowance));
        for &group in &lacking {
            sources[group] = match bounds.sufficient(group) {
                Ok((fuel, reason)) => {
                    plan.supply(group, fuel);
                    FuelSource::Inferred(reason)
                }
                Err(why) => FuelSource::Missing(why),
            };
        }
        let own = uses.iter().filter(|used| program.groups[used.group].origin == Origin::Program);
        let own_fuel = own.filter_map(|used| plan.fuel(used.group, used.written));
        let own_fuel = own_fuel.fold(0, |sum: u64, fuel| sum.saturating_add(fuel.0));
        let ceiling = LazyCell::new(|| stated_sizes(program).saturating_add(own_fuel));
        for group in folds {
            let default = plan.fuel(group, None);
            if Some(Fuel(*ceiling)) > default
                && let Some((fuel, reason)) = bounds.greatest_within(group, *ceiling)
                && Some(fuel) > default
            {
                plan.supply(group, fuel);
                sources[group] = FuelSource::Raised(reason);
            }
        }
        Ok(Self { plan, sources, uses })
    }
}

/// The sum of all that the program says of sizes: its `nat`s, what it compares with or divides by,
/// and the cells of its lists. A bound above this comes from the width of a word or of the packet
/// window, and to unroll that far unasked could make a program too large.
fn stated_sizes(program: &Program) -> u64 {
    let word = |id: ExprId| match program.exprs[id].kind {
        ExprKind::Number(ty, number) if ty != NumberType::Nat => number,
        _ => 0,
    };
    let library = program.groups.values().filter(|group| group.origin != Origin::Program);
    let library: Vec<_> = library.map(|group| group.members[0].span.file).collect();
    let own = program.exprs.values().filter(|expr| !library.contains(&expr.span.file));
    let sizes = own.map(|expr| match &expr.kind {
        ExprKind::Number(NumberType::Nat, number) => *number,
        ExprKind::Primitive(
            Primitive::Order(..) | Primitive::Arithmetic(Arithmetic::Remainder, _),
            operands,
        ) => word(operands[0]).max(word(operands[1])),
        ExprKind::Construct(_, fields) => u64::from(!fields.is_empty()),
        _ => 0,
    });
    sizes.fold(0, u64::saturating_add)
}
