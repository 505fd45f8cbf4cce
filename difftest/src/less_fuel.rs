//! Checks that a program which fits at one fuel fits at a lower one.

use crate::compare::Comparison;
use crate::failure::{Failure, FailureKind};
use std::collections::BTreeMap;
use sysr_ebpf_emit::{Error, Report};
use sysr_frontend::core::Fuel;
use sysr_frontend::{FuelPlan, OuterUse};

/// A program with fewer instructions and less fuel is too far from every limit to be worth a build.
const LARGE_PROGRAM: u64 = 30_000;
const MUCH_FUEL: u64 = 10_000;

impl Comparison<'_> {
    /// `reports` are those of the program under `plan`.
    pub(crate) fn less_fuel_fits(
        &self,
        plan: &FuelPlan,
        reports: &[Report],
    ) -> Result<(), Failure> {
        let instructions: u64 = reports.iter().map(|report| report.instructions).sum();
        let uses = OuterUse::reachable(self.program);
        // By group, the least fuel that any use has, so that no use gets more than it had.
        let mut fuels = BTreeMap::new();
        for used in uses {
            let Some(Fuel(fuel)) = plan.fuel(used.group, used.written) else { continue };
            fuels.entry(used.group).and_modify(|least| *least = fuel.min(*least)).or_insert(fuel);
        }
        let is_own = |group| !self.program.groups[group].members[0].name.contains('.');
        let most = fuels.into_iter().filter(|&(group, _)| is_own(group)).max_by_key(|it| it.1);
        let Some((group, fuel)) = most else { return Ok(()) };
        if instructions < LARGE_PROGRAM && fuel < MUCH_FUEL {
            return Ok(());
        }
        // The size serves as a random number that every run of this program agrees on.
        let less = Fuel(fuel.saturating_mul(1 + instructions % 63) / 64);
        let mut lower = plan.clone();
        lower.force(group, less);
        let Err(Error::TooLarge(why)) =
            sysr_ebpf_emit::compile(self.program, &lower, &self.setup.options)
        else {
            return Ok(());
        };
        let name = self.program.groups[group].members[0].name.clone();
        let why = why.render(&self.program.sources, false);
        let detail =
            format!("it fits with fuel {fuel} for `{name}`, and not with {}: {why}", less.0);
        Err(Failure::new(FailureKind::LessFuelRefused, detail))
    }
}
