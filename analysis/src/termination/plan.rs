//! Completes a program's fuel by inference. A program that needs no proof pays for none.

use super::{ALLOWANCE, Prover};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::cell::LazyCell;
use sysr_frontend::core::{
    Arithmetic, BufOp, Expr, ExprId, ExprKind, Fuel, GroupId, NumberType, Origin, Primitive,
    Program, Type, TypeId, VecOp,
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
    Planning::new(program, options)?.into_plan(program)
}

impl Planning {
    /// It is an error if a use has no fuel.
    pub fn into_plan(self, program: &Program) -> Result<FuelPlan, Diagnostic> {
        for used in self.uses.iter().filter(|used| used.written.is_none()) {
            if let FuelSource::Missing(why) = &self.sources[used.group] {
                return Err(used.lacks_fuel(program, why));
            }
        }
        Ok(self.plan)
    }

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
        let bounds = LazyCell::new(|| prover.bounds(allowance, None));
        let informed = LazyCell::new(|| prover.informed_bounds(allowance));
        for &group in &lacking {
            sources[group] = match bounds.sufficient_or(&informed, group) {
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
        let stated = LazyCell::new(|| StatedSizes::of(program));
        for group in folds {
            let is_over_list = program.groups[group].members[0].name.starts_with("List.");
            let ceiling = match is_over_list && !stated.lists_grow {
                true => stated.cells,
                false => stated.cells.saturating_add(stated.numbers).saturating_add(own_fuel),
            };
            let default = plan.fuel(group, None);
            if Some(Fuel(ceiling)) > default
                && let Some((fuel, reason)) = bounds.greatest_within(group, ceiling)
                && Some(fuel) > default
            {
                plan.supply(group, fuel);
                sources[group] = FuelSource::Raised(reason);
            }
        }
        Ok(Self { plan, sources, uses })
    }
}

/// All that the program says of sizes. A bound above their sum comes from the width of a word or of
/// the packet window, and to unroll that far unasked could make a program too large.
#[derive(Default)]
struct StatedSizes {
    /// The sum of its `nat`s, of the words that it compares with or divides by, and of the sizes of
    /// the `Buf`s and vectors that it measures or reads as packets.
    numbers: u64,
    /// Of its lists.
    cells: u64,
    /// Whether a list can be longer than it was written.
    lists_grow: bool,
}

impl StatedSizes {
    fn of(program: &Program) -> Self {
        let word = |id: ExprId| match program.exprs[id].kind {
            ExprKind::Number(ty, number) if ty != NumberType::Nat => number,
            _ => 0,
        };
        let size = |ty: TypeId| match program.types[ty] {
            Type::Buf(size) | Type::Vec(size, _) if let Type::Size(size) = program.types[size] => {
                u64::from(size)
            }
            _ => 0,
        };
        let is_own = |expr: &&Expr| !program.sources.file(expr.span.file).is_embedded();
        let mut stated = Self::default();
        for expr in program.exprs.values().filter(is_own) {
            let mut add = |number| stated.numbers = stated.numbers.saturating_add(number);
            match &expr.kind {
                ExprKind::Number(NumberType::Nat, number) => add(*number),
                ExprKind::Primitive(
                    Primitive::Order(..) | Primitive::Arithmetic(Arithmetic::Remainder, _),
                    operands,
                ) => add(word(operands[0]).max(word(operands[1]))),
                ExprKind::Primitive(
                    Primitive::Buf(BufOp::Len | BufOp::AsPacket) | Primitive::Vec(VecOp::Len),
                    operands,
                ) => add(size(program.exprs[operands[0]].ty)),
                ExprKind::Def(def) if program.defs[*def].name == "Vec.to_list" => {
                    stated.cells += program.signature(expr.ty).0.into_iter().map(size).sum::<u64>()
                }
                ExprKind::Construct(id, fields) if program.constructors[*id].name == "::" => {
                    stated.cells += 1;
                    stated.lists_grow |=
                        !matches!(program.exprs[fields[1]].kind, ExprKind::Construct(..));
                }
                ExprKind::Def(def) => {
                    let mut joining = ["List.append", "List.concat"].into_iter();
                    stated.lists_grow |=
                        joining.any(|name| program.defs[*def].name.starts_with(name));
                }
                _ => {}
            }
        }
        stated
    }
}
