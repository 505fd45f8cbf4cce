//! Counts the work of an attempt, and stops it when its budget is spent.

use super::Halt;
use super::profile::{Activation, Profile};
use crate::build::Builder;

/// What a block or an instruction costs, where a step of evaluation costs 1.
pub(crate) const WORK_PER_NODE: u64 = 12;
/// The same for the size, to which a step that leaves no code should add little.
pub(crate) const SIZE_PER_NODE: u64 = 48;

/// Given the work so far, where it went and who pays now: a larger budget, or `None` to stop.
pub(super) type Extend<'p> = &'p dyn Fn(u64, &mut Profile, Activation) -> Option<u64>;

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
        let nodes = builder.take_growth();
        self.profile.charge(self.payer, steps + SIZE_PER_NODE * nodes);
        self.work += steps + WORK_PER_NODE * nodes;
        while self.work > self.budget {
            let extended = (self.extend)(self.work, &mut self.profile, self.payer);
            self.budget = extended.ok_or(Halt::OverBudget)?;
        }
        Ok(())
    }
}
