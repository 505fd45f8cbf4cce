//! Runs the [passes](crate::pipeline) again with other settings, until the result fits.
//!
//! There are three retries, each inside the one before.
//!
//! 1. If the buffers do not fit, all is done again with no headroom in them.
//! 2. If a function has too many branches or far jumps, the entry point is specialised once more,
//!    with even the functions that are used once made into real calls.
//! 3. If the frames do not fit the stack, the optimised graph is confined again, with more of its
//!    values in scratch space.

use crate::Error;
use crate::limits::Limit;
use crate::pipeline::{Job, Misfit, Outcome};
use crate::sites::Sites;
use sysr_frontend::FuelPlan;
use sysr_lower::Tuning;
use sysr_lower::graph::Module;

/// How many values may be live at once outside scratch space. Each is tried until the stack fits.
const LIVE_LIMITS: [usize; 4] = [48, 10, 4, 0];

impl Job<'_> {
    /// The tuning that is tried first.
    pub(crate) fn tuning(&self) -> Tuning {
        if self.options.cramped { Tuning::CRAMPED } else { Tuning::NORMAL }
    }

    pub(crate) fn run(&self, fuel: &FuelPlan, sites: &Sites) -> Result<Outcome, Error> {
        let first = self.fit_branches(fuel, [self.tuning(), Tuning::NORMAL.split()], sites)?;
        if first.usage.first_passed(self.options.run_limit) != Some(Limit::Buffers) {
            return Ok(first);
        }
        let tunings = [self.tuning(), Tuning::NORMAL.split()].map(Tuning::without_headroom);
        let second = self.fit_branches(fuel, tunings, sites)?;
        Ok(Outcome { effort: first.effort + second.effort, ..second })
    }

    fn fit_branches(
        &self,
        fuel: &FuelPlan,
        [whole, split]: [Tuning; 2],
        sites: &Sites,
    ) -> Result<Outcome, Error> {
        let first = self.fit_stack(self.specialise(fuel, whole)?, sites)?;
        let passed = first.usage.first_passed(self.options.run_limit);
        if !matches!(passed, Some(Limit::PendingBranches | Limit::FarJumps)) {
            return Ok(first);
        }
        let (module, split) = self.specialise(fuel, split)?;
        if split.usage[Limit::Size] == first.usage[Limit::Size] {
            // There was nothing to split.
            return Ok(Outcome { effort: first.effort + split.effort, ..first });
        }
        let second = self.fit_stack((module, split), sites)?;
        Ok(Outcome { effort: first.effort + second.effort, ..second })
    }

    fn fit_stack(
        &self,
        (module, mut outcome): (Option<Module>, Outcome),
        sites: &Sites,
    ) -> Result<Outcome, Error> {
        let Some(mut module) = module else { return Ok(outcome) };
        self.optimise(&mut module, &mut outcome)?;
        let listed = outcome.listing.len();
        for &live_limit in &LIVE_LIMITS[if self.options.cramped { 2 } else { 0 }..] {
            outcome.listing.truncate(listed);
            let confined = self.confine(&module, live_limit, &mut outcome)?;
            // Once scratch space is claimed it is as quick as the stack, and quicker to allocate.
            let spills = confined.functions.values().any(|function| function.scratch_words > 0);
            if spills && live_limit == LIVE_LIMITS[0] {
                continue;
            }
            match self.generate(confined, sites.clone(), &mut outcome) {
                Ok(fitted) => return Ok(Outcome { fitted: Some(fitted), ..outcome }),
                Err(Misfit::Limit) => return Ok(outcome),
                Err(Misfit::Stack) => {}
                Err(Misfit::Bug(what)) => return Err(Error::Bug(what)),
            }
        }
        Err(Error::Bug("the stack does not fit with every value in scratch space".to_owned()))
    }
}
