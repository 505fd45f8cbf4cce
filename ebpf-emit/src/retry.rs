//! Runs the [passes](crate::pipeline) again with other settings, until the result fits.
//!
//! There are two retries, one inside the other.
//!
//! 1. If the result passes a limit or would be slow to load, the entry point is specialised again
//!    with a remedy for that. The last remedy is to share all that can be shared. So a program is
//!    not refused for having too little fuel to be shared, when it would fit with more.
//! 2. If the frames do not fit the stack, the optimised graph is confined again, with more of its
//!    values in scratch space.

use crate::Error;
use crate::limits::Limit;
use crate::load_time::LoadTime;
use crate::pipeline::{Job, Misfit, Outcome};
use crate::sites::Sites;
use sysr_frontend::FuelPlan;
use sysr_lower::Tuning;
use sysr_lower::graph::Module;

/// How many values may be live at once outside scratch space. Each is tried until the stack fits.
const LIVE_LIMITS: [usize; 4] = [48, 10, 4, 0];
/// By how much bands may lengthen the longest run, where they hide that ranges end a recursion early.
const MAX_HIDDEN_FACTOR: u64 = 2_000;

impl Job<'_> {
    /// The tuning that is tried first.
    pub(crate) fn tuning(&self) -> Tuning {
        if self.options.cramped { Tuning::CRAMPED } else { Tuning::NORMAL }
    }

    pub(crate) fn run(&self, fuel: &FuelPlan, sites: &Sites) -> Result<Outcome, Error> {
        let mut tuning = self.tuning();
        let mut best = self.fit_stack(self.specialise(fuel, tuning)?, sites)?;
        while let Some(remedy) = self.remedies(&best, tuning).into_iter().find(|&it| it != tuning) {
            tuning = remedy;
            let (module, mut next) = self.specialise(fuel, tuning)?;
            // The same size means that the remedy changed nothing.
            let is_new = module.is_some() && next.usage[Limit::Size] != best.usage[Limit::Size]
                || self.first_passed(&best) == Some(Limit::Buffers);
            if is_new {
                next = self.fit_stack((module, next), sites)?;
            }
            let totals = (best.effort + next.effort, best.specialising + next.specialising);
            if is_new && self.is_better(&next, &best) {
                best = next;
            }
            (best.effort, best.specialising) = totals;
        }
        Ok(best)
    }

    fn first_passed(&self, outcome: &Outcome) -> Option<Limit> {
        outcome.usage.first_passed(self.options.run_limit)
    }

    /// What may help, the least costly at run time first.
    fn remedies(&self, outcome: &Outcome, tuning: Tuning) -> Vec<Tuning> {
        match self.first_passed(outcome) {
            None => match load_time(outcome) {
                Some(time) if time.is_slow() => vec![tuning.in_parts(), tuning.tight()],
                Some(time) if time.is_noticeable() => vec![tuning.in_parts()],
                _ => vec![],
            },
            // The planner has already tightened a program that grew so large.
            Some(Limit::Size | Limit::CallTree) => vec![],
            Some(Limit::Buffers) => vec![tuning.without_headroom(), tuning.tight()],
            Some(Limit::PendingBranches | Limit::FarJumps) => vec![tuning.split(), tuning.tight()],
            Some(Limit::Run)
                if outcome.used_foresight
                    && outcome.usage[Limit::Run] / MAX_HIDDEN_FACTOR < self.options.run_limit =>
            {
                vec![tuning.without_foresight()]
            }
            Some(Limit::Run) => vec![],
            Some(Limit::Scratch | Limit::Stack | Limit::VerifierSteps) => {
                vec![tuning.tight()]
            }
        }
    }

    fn is_better(&self, new: &Outcome, old: &Outcome) -> bool {
        match (load_time(new), load_time(old)) {
            (Some(new), Some(old)) => new.total() < old.total(),
            (None, None) => self.first_passed(new) != Some(Limit::Size),
            (new, _) => new.is_some(),
        }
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
        outcome.usage[Limit::Stack] = u64::MAX;
        Ok(outcome)
    }
}

/// `None` for a program that does not fit.
fn load_time(outcome: &Outcome) -> Option<LoadTime> {
    outcome.fitted.as_ref().map(|fitted| LoadTime::of(fitted, &outcome.usage))
}
