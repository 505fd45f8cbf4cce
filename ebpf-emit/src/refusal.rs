//! Explains a program that passes a limit: which function costs most, and what fuel would fit.

use crate::Error;
use crate::limits::{Limit, Usage};
use crate::pipeline::{Job, Outcome};
use crate::sites::Sites;
use sysr_frontend::core::{Fuel, GroupId};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_lower::WORK_LIMIT;

/// What the search for a fuel may cost. It is counted in work, not time, so the message is the
/// same on every machine.
const SEARCH_EFFORT: u64 = 12 * WORK_LIMIT;

#[derive(Clone, Copy)]
struct Fit {
    fuel: u64,
    usage: Usage,
}

struct Search<'a> {
    job: &'a Job<'a>,
    plan: &'a FuelPlan,
    effort: u64,
}

impl Search<'_> {
    fn probe(&mut self, group: GroupId, fuel: u64) -> Result<Option<Fit>, Error> {
        let mut plan = self.plan.clone();
        plan.force(group, Fuel(fuel));
        let outcome = self.job.run(&plan, &Sites::default())?;
        self.effort += outcome.effort;
        Ok(outcome.fitted.map(|_| Fit { fuel, usage: outcome.usage }))
    }

    /// Where the first limit would be met, if what two fits use goes on in a straight line.
    fn extrapolate(&self, before: Fit, last: Fit) -> u64 {
        let stride = u128::from(last.fuel - before.fuel);
        let room = Limit::ALL.into_iter().filter_map(|limit| {
            let left = limit.allowed(self.job.options.run_limit) - last.usage[limit];
            (u128::from(left) * stride)
                .checked_div(last.usage[limit].checked_sub(before.usage[limit])?.into())
        });
        last.fuel
            .saturating_add(room.min().and_then(|room| room.try_into().ok()).unwrap_or(u64::MAX))
    }

    /// The most fuel found to fit, and whether one more is known not to. It climbs from below,
    /// since small programs are quick to try.
    fn largest(&mut self, group: GroupId, mut too_much: u64) -> Result<Option<(u64, bool)>, Error> {
        let Some(mut last) = self.probe(group, 0)? else { return Ok(None) };
        let (mut before, mut nudge, mut retreat) = (last, 1u64, 0);
        while last.fuel + 1 < too_much && self.effort < SEARCH_EFFORT {
            let gap = too_much - last.fuel;
            let growth = |of: fn(&Fit) -> u64| (of(&last) + 1) as f64 / (of(&before) + 1) as f64;
            let explodes = growth(|fit| fit.usage[Limit::Run]) > 1.1 * growth(|fit| fit.fuel);
            let boldest = last.fuel.saturating_add(
                if explodes { last.fuel / 3 } else { last.fuel.saturating_mul(7) } + 2,
            );
            let mut guess = self.extrapolate(before, last).min(boldest);
            if retreat > 0 {
                guess = guess.min(too_much - (gap >> 7u32.saturating_sub(retreat).max(1)));
            }
            // A line that falls short again and again is no guide, so take longer and longer steps.
            let least = last.fuel + nudge.min(gap / 2);
            let guess = guess.clamp(least, too_much - 1);
            match self.probe(group, guess)? {
                Some(fit) => {
                    nudge = if guess == least { nudge.saturating_mul(2) } else { nudge };
                    (before, last) = (last, fit);
                }
                None => (too_much, retreat) = (guess, retreat + 2),
            }
        }
        Ok(Some((last.fuel, last.fuel + 1 >= too_much)))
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
    let blame = |group: GroupId, fuel: u64| {
        let member = &job.program.groups[group].members[0];
        (
            &member.name,
            error
                .clone()
                .label(member.span, format!("`{}` costs most, at fuel {fuel}", member.name)),
        )
    };

    let mut search = Search { job, plan, effort: outcome.effort };
    for &(group, fuel) in outcome.groups.iter().filter(|group| group.1 > 0) {
        if let Some((fits, largest)) = search.largest(group, fuel)? {
            let (name, error) = blame(group, fuel);
            return Ok(error.hint(match largest {
                true => format!("the largest fuel that fits `{name}` is {fits}{raise}"),
                false => {
                    format!("the largest fuel that was found to fit `{name}` is {fits}{raise}")
                }
            }));
        }
        if search.effort >= SEARCH_EFFORT {
            break;
        }
    }
    Ok(match outcome.groups.first() {
        Some(&(group, fuel)) => blame(group, fuel).1.hint(format!(
            "less fuel for this function alone is not enough: lower the others' too{raise}"
        )),
        None => error
            .label(def.span, "with all that it calls")
            .hint(format!("split it into smaller programs{raise}")),
    })
}
