//! Counts the work of an attempt, and stops it when its budget is spent.

use super::Halt;
use super::profile::{Activation, Costs, Profile};
use crate::build::Builder;

/// What a block or an instruction costs, where a step of evaluation costs 1.
pub(crate) const WORK_PER_NODE: u64 = 12;

/// Given the work so far and where it went: a larger budget, or `None` to stop.
pub(super) type Extend<'p> = &'p dyn Fn(u64, &Costs) -> Option<u64>;

pub(super) struct Meter<'p> {
    /// Who pays for the current work.
    pub(super) payer: Activation,
    pub(super) profile: Profile,
    work: u64,
    /// The work at which `extend` is next asked.
    budget: u64,
    extend: Extend<'p>,
}

impl<'p> Meter<'p> {
    pub(super) fn new(budget: u64, extend: Extend<'p>) -> Self {
        Self { payer: Activation::OUTSIDE, profile: Profile::new(), work: 0, budget, extend }
    }

    pub(super) fn work(&self) -> u64 {
        self.work
    }

    /// Accounts for these steps, and for what the graph has grown by.
    pub(super) fn spend(&mut self, steps: u64, builder: &mut Builder) -> Result<(), Halt> {
        let work = steps + WORK_PER_NODE * builder.take_growth();
        self.profile.charge(self.payer, work);
        self.work += work;
        while self.work > self.budget {
            let extended = (self.extend)(self.work, &self.profile.costs());
            self.budget = extended.ok_or(Halt::OverBudget)?;
        }
        Ok(())
    }
}
