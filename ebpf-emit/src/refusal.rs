//! Explains a program that passes a limit: which function costs most, and what fuel would fit.
//!
//! # Terms
//!
//! - A *probe* compiles the entry point with less fuel. A probe of the size only specialises it,
//!   and a whole probe runs every pass.
//! - A *bracket* holds the greatest fuel that is known to fit, and the least that is known not to.
//!   It is *closed* when no fuel lies between them.
//!
//! # Phases
//!
//! 1. The costliest recursive group is named. Its fuel alone is lowered first, and if that is not
//!    enough, the fuel of every group is.
//! 2. The search climbs from the least fuel, because small programs are quick to try. It chooses
//!    each probe by extending the use of each limit from the last two probes that fitted.
//! 3. Where the size is the nearest limit, probes of the size narrow the bracket, and a whole probe
//!    confirms their answer.
//! 4. The search ends when the bracket is closed or its effort is spent. The hint says which.
//! 5. The fuel is not offered if every run that reaches the recursion would run out of it.

use crate::Error;
use crate::limits::{Limit, Usage};
use crate::pipeline::{Job, Outcome};
use crate::sites::Sites;
use sysr_frontend::core::{Fuel, GroupId};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_lower::{Starvation, WORK_LIMIT};

/// What the search for a fuel may cost. It is counted in work, not time, so the message is the
/// same on every machine.
const SEARCH_EFFORT: u64 = 28 * WORK_LIMIT / 3;
/// However long the refused program took, the search gets this much.
const LEAST_SEARCH_EFFORT: u64 = WORK_LIMIT;
/// The limits that grow with the fuel. Those on jumps start afresh when a function is split.
const GROWING_LIMITS: [Limit; 5] =
    [Limit::Size, Limit::Buffers, Limit::Scratch, Limit::Run, Limit::VerifierSteps];

/// With no fuel at all a program faults at once, which says nothing of what would fit.
const LEAST_FUEL: u64 = 1;

/// More than one recursion inside another can have.
const AMPLE_FUEL: u64 = 100_000;

/// Groups, each with the fuel that it has. A probe lowers those that have more than its own.
type Groups = [(GroupId, u64)];

#[derive(Clone, Copy, PartialEq)]
enum Probe {
    Size,
    Whole,
}

/// What a program used at one fuel.
#[derive(Clone, Copy)]
struct Sample {
    fuel: u64,
    usage: Usage,
}

enum Probed {
    Fits(Sample),
    /// There is no sample past the limit on size, where compiling stops.
    TooMuch(Option<Sample>),
}

struct Search<'a> {
    job: &'a Job<'a>,
    plan: &'a FuelPlan,
    effort: u64,
    /// The specialiser's attempts at the last large probe, as a percentage of its final one.
    attempts: u64,
}

/// What is known of one group's fuel.
struct Bracket {
    /// The two greatest fuels that fit.
    before: Sample,
    last: Sample,
    too_much: u64,
    /// The least fuel that was compiled in full and then passed a limit.
    over: Option<Sample>,
}

impl Bracket {
    fn is_closed(&self) -> bool {
        self.last.fuel + 1 >= self.too_much
    }

    /// What a limit's use would grow by over this much more fuel, in a straight line.
    fn growth(&self, limit: Limit, more: u64) -> u64 {
        let rise = self.last.usage[limit].saturating_sub(self.before.usage[limit]);
        scale(rise, more, self.last.fuel - self.before.fuel).unwrap_or(0)
    }

    /// The limit that a straight line meets first, and after how much more fuel.
    fn room(&self, run_limit: u64) -> Option<(Limit, u64)> {
        let Self { before, last, .. } = self;
        let rooms = GROWING_LIMITS.into_iter().filter_map(|limit| {
            let (left, rise) = (
                limit.allowed(run_limit) - last.usage[limit],
                last.usage[limit].checked_sub(before.usage[limit])?,
            );
            Some((limit, scale(left, last.fuel - before.fuel, rise)?))
        });
        rooms.min_by_key(|room| room.1)
    }

    /// After how much more fuel a limit is met, if its use grows as a power of the fuel on the way
    /// to the sample that passed it.
    fn room_below_failure(&self, run_limit: u64) -> Option<u64> {
        let (last, over) = (self.last, self.over?);
        let limit = over.usage.first_passed(run_limit)?;
        let ratio = |above: u64, below: u64| above as f64 / below as f64;
        let power = match last.usage[limit] {
            0 => 1.0,
            used => ratio(over.usage[limit], used).log(ratio(over.fuel, last.fuel)),
        };
        let share = ratio(limit.allowed(run_limit), over.usage[limit]).powf(power.recip());
        Some(((over.fuel as f64 * share) as u64).saturating_sub(last.fuel))
    }

    /// How far a straight line can be trusted.
    fn stride(&self) -> u64 {
        let factor =
            |of: &dyn Fn(Sample) -> u64| (of(self.last) + 1) as f64 / (of(self.before) + 1) as f64;
        let outgrows_fuel = |limit| factor(&|fit| fit.usage[limit]) > 1.3 * factor(&|fit| fit.fuel);
        match self.last.fuel {
            0..8 => 4,
            8..64 if outgrows_fuel(Limit::Run) => 2,
            8..64 => 64,
            fuel if outgrows_fuel(Limit::Size) => fuel,
            fuel => fuel.saturating_mul(24),
        }
    }
}

fn scale(value: u64, by: u64, over: u64) -> Option<u64> {
    let scaled = (u128::from(value) * u128::from(by)).checked_div(over.into())?;
    Some(scaled.try_into().unwrap_or(u64::MAX))
}

/// A program that takes long to plan is full of closures, and a step on those takes twice the time.
fn effort_of(outcome: &Outcome) -> u64 {
    let planning = outcome.specialising.saturating_sub(outcome.usage[Limit::Size]);
    outcome.effort + planning.saturating_sub(WORK_LIMIT / 8)
}

fn lowered_to(plan: &FuelPlan, groups: &Groups, fuel: u64) -> FuelPlan {
    let mut plan = plan.clone();
    groups.iter().filter(|group| group.1 > fuel).for_each(|group| plan.force(group.0, Fuel(fuel)));
    plan
}

/// Whether this fuel would give a program that only faults.
fn starves(job: &Job, plan: &FuelPlan, groups: &Groups, fuel: u64) -> bool {
    let lowered: Vec<_> =
        groups.iter().filter(|group| group.1 > fuel).map(|group| group.0).collect();
    match job.lowering.starves(job.entry, &lowered_to(plan, groups, fuel), &lowered) {
        Starvation::Certain => true,
        // Fuel that was inferred from constants is what those constants need.
        Starvation::IfNeeded => lowered.iter().all(|&group| plan.is_inferred(group)),
        Starvation::Unseen => false,
    }
}

impl Search<'_> {
    fn probe(&mut self, groups: &Groups, fuel: u64, probe: Probe) -> Result<Probed, Error> {
        let plan = lowered_to(self.plan, groups, fuel);
        let outcome = match probe {
            Probe::Size => self.job.specialise(&plan, self.job.tuning())?.1,
            Probe::Whole => self.job.run(&plan, &Sites::default())?,
        };
        self.effort += effort_of(&outcome);
        if outcome.usage[Limit::Size] > WORK_LIMIT / 8 {
            self.attempts = 100 * outcome.specialising / outcome.usage[Limit::Size];
        }
        let sample = Sample { fuel, usage: outcome.usage };
        Ok(match sample.usage.first_passed(self.job.options.run_limit) {
            None => Probed::Fits(sample),
            Some(Limit::Size) => Probed::TooMuch(None),
            Some(_) => Probed::TooMuch(Some(sample)),
        })
    }

    /// Narrows the bracket for as long as the effort lasts, leaving enough for one whole probe
    /// after probes of the size. Whole probes stop early where only the size is in doubt.
    fn narrow(
        &mut self,
        groups: &Groups,
        bracket: &mut Bracket,
        probe: Probe,
        hand_over: bool,
    ) -> Result<(), Error> {
        let (mut nudge, mut failures) = (1, 0u32);
        while !bracket.is_closed() {
            let (from, gap) = (bracket.last.fuel, bracket.too_much - bracket.last.fuel);
            let (limit, room) =
                bracket.room(self.job.options.run_limit).unwrap_or((Limit::Run, u64::MAX));
            let below_failure = bracket.room_below_failure(self.job.options.run_limit);
            let mut more = below_failure.unwrap_or(room.min(bracket.stride()));
            let size_after = |more| {
                bracket.last.usage[Limit::Size]
                    .saturating_add(bracket.growth(Limit::Size, more))
                    .min(WORK_LIMIT)
            };
            if size_after(more) > WORK_LIMIT / 4 && probe == Probe::Whole {
                if limit == Limit::Size && hand_over {
                    return Ok(());
                }
                // Only a few large programs can be tried, so those should be ones that fit.
                more -= more / 50;
            }
            while self.effort + size_after(more) * (self.attempts + 300) / 100 > SEARCH_EFFORT {
                more = more / 4 * 3;
                if probe == Probe::Size || more <= from / 4 {
                    return Ok(());
                }
            }
            let size = size_after(more);
            if failures > u32::from(below_failure.is_some()) {
                more = more.min(gap - (gap >> 6u32.saturating_sub(2 * failures).max(1)));
            }
            // A line that falls short again and again is no guide, so take longer and longer steps.
            let least = nudge.min(gap / 2);
            let more = more.clamp(least, gap - 1);
            match self.probe(groups, from + more, probe)? {
                Probed::Fits(fit) => {
                    nudge = if more == least { nudge.saturating_mul(2) } else { nudge };
                    (bracket.before, bracket.last) = (bracket.last, fit);
                    if probe == Probe::Size && fit.usage[Limit::Size] < size / 2 {
                        // Sharing has set in, so another limit will be met first.
                        return Ok(());
                    }
                }
                Probed::TooMuch(over) => {
                    (bracket.too_much, bracket.over, failures) = (from + more, over, failures + 1);
                }
            }
        }
        Ok(())
    }

    /// Climbs from below, since small programs are quick to try. `None` if no fuel fits.
    fn largest(&mut self, groups: &Groups) -> Result<Option<Bracket>, Error> {
        let too_much = groups.iter().map(|group| group.1).max().unwrap_or(0);
        if too_much <= LEAST_FUEL {
            return Ok(None);
        }
        let Probed::Fits(least) = self.probe(groups, LEAST_FUEL, Probe::Whole)? else {
            return Ok(None);
        };
        let mut whole = Bracket { before: least, last: least, too_much, over: None };
        loop {
            self.narrow(groups, &mut whole, Probe::Whole, true)?;
            if whole.is_closed()
                || whole.over.is_some()
                || !matches!(whole.room(self.job.options.run_limit), Some((Limit::Size, _)))
            {
                break;
            }
            let mut sized = Bracket { ..whole };
            self.narrow(groups, &mut sized, Probe::Size, false)?;
            whole.too_much = sized.too_much;
            if sized.last.fuel == whole.last.fuel {
                break;
            }
            match self.probe(groups, sized.last.fuel, Probe::Whole)? {
                Probed::Fits(fit) => (whole.before, whole.last) = (whole.last, fit),
                Probed::TooMuch(over) => {
                    (whole.too_much, whole.over) = (sized.last.fuel, over);
                    break;
                }
            }
        }
        self.narrow(groups, &mut whole, Probe::Whole, false)?;
        Ok(Some(whole))
    }
}

pub(crate) fn explain(job: &Job, plan: &FuelPlan, outcome: &Outcome) -> Result<Diagnostic, Error> {
    let (def, run_limit) = (&job.program.defs[job.entry.def], job.options.run_limit);
    let limit = outcome
        .usage
        .first_passed(run_limit)
        .ok_or(Error::Bug("a refusal without a cause".to_owned()))?;
    let complaint = limit.complaint(outcome.usage[limit], limit.allowed(run_limit));
    let error = Diagnostic::new(format!("`{}` {complaint}", def.name));
    let raise = if limit == Limit::Run { "; `--run-limit` raises the limit" } else { "" };
    let cure = format!("{}{raise}", limit.cure());
    // The attempt may have stopped before it reached a group, or saw what fuel that has.
    let seen = |group| outcome.groups.iter().find(|seen| seen.0 == group)?.1;
    let given = |group| Some((group, seen(group).or(plan.fuel(group, None))?.0));
    let Some((costliest, fuel)) = outcome.groups.iter().find_map(|seen| given(seen.0)) else {
        let error = error.label(def.span, "with all that it calls");
        return Ok(error.hint(cure));
    };
    let member = &job.program.groups[costliest].members[0];
    let error = error.label(member.span, format!("`{}` costs most, at fuel {fuel}", member.name));

    // Lowering one function is tried first, unless another plainly has too much fuel as well.
    let effort = effort_of(outcome).min(SEARCH_EFFORT - LEAST_SEARCH_EFFORT);
    let mut search = Search { job, plan, effort, attempts: 100 };
    let all: Vec<_> = job.program.groups.keys().filter_map(given).collect();
    let alone = all.iter().all(|other| other.0 == costliest || other.1 < fuel.max(AMPLE_FUEL));
    let attempts = [
        (&[(costliest, fuel)][..], format!("`{}`", member.name)),
        (&all[..], "every function".to_owned()),
    ];
    let in_vain =
        format!("less fuel does not help, since every run that needs it would run out: {cure}");
    for (groups, whom) in &attempts[usize::from(!alone)..all.len().min(2)] {
        // Inferred fuel often has none to spare, which saves the search.
        if groups.iter().all(|group| plan.is_inferred(group.0))
            && starves(job, plan, groups, fuel.saturating_sub(1))
        {
            return Ok(error.hint(in_vain));
        }
        if let Some(bracket) = search.largest(groups)? {
            if starves(job, plan, groups, bracket.last.fuel) {
                return Ok(error.hint(in_vain));
            }
            let found = if bracket.is_closed() { "that fits" } else { "that was found to fit" };
            return Ok(error
                .hint(format!("the largest fuel {found} {whom} is {}{raise}", bracket.last.fuel)));
        }
    }
    Ok(error.hint(format!("less fuel is not enough: {cure}")))
}
