//! Bounds how deep a recursion goes, from a measure and what it can be at the start.

use super::execute::{Executor, GaveUp};
use super::linear::{Linear, Maximum};
use super::system::System;
use super::value::Norm;

/// How many ways to give each member a measure are tried.
const MAX_CHOICES: usize = 400;
/// A bound above this is worth a search for a smaller one.
const LARGE_BOUND: u128 = 64;
const MAX_PAIRED_FOR_DEPTH: usize = 3;
const DIVISORS: [i128; 8] = [2, 3, 4, 8, 10, 16, 128, 256];

#[derive(Clone, Debug)]
pub(super) struct Depth {
    /// Fuel that cannot run out.
    pub(super) fuel: u128,
    pub(super) reason: String,
}

/// How a measure changes over the transitions that lower it.
struct Fall {
    /// The least that it is before one of them, and the least that it then falls by.
    floor: i128,
    step: i128,
    /// The transitions that lower it.
    lowering: Vec<usize>,
    /// The most transitions in a row that leave it as it is.
    idle: u128,
}

impl Executor<'_> {
    /// `None` if the measure may rise, or stay the same for ever.
    fn fall(&mut self, system: &System, measure: &[&Linear]) -> Option<Fall> {
        let mut fall = Fall { floor: i128::MAX, step: i128::MAX, lowering: Vec::new(), idle: 0 };
        let mut idle = Vec::new();
        for (at, transition) in system.transitions.iter().enumerate() {
            let before = measure[transition.from];
            let rise = system.after(transition, measure[transition.to])?.minus(before);
            match transition.facts.maximum(&rise, &mut self.work) {
                Maximum::Impossible => {}
                Maximum::At(rise @ ..0)
                    if let Some(least) = self.least(&transition.facts, before) =>
                {
                    (fall.floor, fall.step) = (fall.floor.min(least), fall.step.min(-rise));
                    fall.lowering.push(at);
                }
                Maximum::At(..=0) => idle.push((transition.from, transition.to)),
                _ => return None,
            }
        }
        let mut reached: Vec<_> = (0..measure.len()).collect();
        loop {
            reached = (0..measure.len())
                .filter(|&to| idle.iter().any(|edge| edge.1 == to && reached.contains(&edge.0)))
                .collect();
            if reached.is_empty() {
                return Some(fall);
            }
            fall.idle += 1;
            if fall.idle > measure.len() as u128 {
                return None;
            }
        }
    }

    /// What each of these transitions divides the shifted measure by, at the least.
    fn divisor(
        &mut self,
        system: &System,
        lowering: &[usize],
        measure: &[&Linear],
        shift: i128,
    ) -> Option<i128> {
        let divides = |divisor: &i128| {
            lowering.iter().map(|&at| &system.transitions[at]).all(|call| {
                let before = measure[call.from].offset(shift);
                let after = system.after(call, &measure[call.to].offset(shift));
                let scaled = after.and_then(|after| after.times(*divisor));
                scaled
                    .is_some_and(|scaled| call.facts.imply(&before.minus(&scaled), &mut self.work))
            })
        };
        DIVISORS.into_iter().take_while(divides).last()
    }

    /// Whether a recursive name may be evaluated with the measure below its floor. That takes fuel
    /// too, though the arguments may then fault or never be given.
    pub(super) fn is_named_early(
        &mut self,
        system: &System,
        measure: &[&Linear],
        floor: i128,
    ) -> bool {
        let mut mentions = system.mentions.iter();
        mentions
            .any(|(member, facts)| !facts.imply(&measure[*member].offset(-floor), &mut self.work))
    }

    /// `start` is the most that the measure is at first, if that is known.
    fn depth_by(
        &mut self,
        system: &System,
        measure: &[&Linear],
        start: Option<i128>,
    ) -> Option<Depth> {
        let Fall { floor, step, lowering, idle } = self.fall(system, measure)?;
        if lowering.is_empty() {
            let fuel = idle + u128::from(!system.mentions.is_empty());
            return Some(Depth { fuel, reason: "no call can be repeated".to_owned() });
        }
        // Some bounds are known only once a body has looked, such as the size of a string.
        let start = start.or_else(|| {
            let mut highest = lowering
                .iter()
                .map(|&at| &system.transitions[at])
                .map(|call| self.most(&call.facts, measure[call.from]));
            highest.try_fold(i128::MIN, |so_far, most| most.map(|most| most.max(so_far)))
        })?;
        let name = self.describe(measure[system.entry.to]);
        let span = if start < floor { None } else { Some((start - floor) as u128) };
        let mut falls = span.map_or(0, |span| span / step as u128 + 1);
        let mut reason = format!(
            "{name} falls by at least {step} over a range of {}",
            span.map_or(0, |span| span + 1)
        );
        // Where a division rounds up, what is divided is only the part above the floor.
        for shift in [0, 1 - floor].into_iter().filter(|shift| floor + shift > 0) {
            if falls > LARGE_BOUND
                && let Some(divisor) = self.divisor(system, &lowering, measure, shift)
            {
                falls = u128::from(((start + shift) / (floor + shift)).ilog(divisor)) + 1;
                reason = format!("{name} is at most {start}, and is divided by at least {divisor}");
            }
        }
        let named_early = self.is_named_early(system, measure, floor);
        Some(Depth { fuel: falls * (idle + 1) + idle + u128::from(named_early), reason })
    }

    fn least_depth(
        &mut self,
        system: &System,
        measures: &[Vec<Linear>],
    ) -> Result<Option<Depth>, GaveUp> {
        let (entry, mut best) = (&system.entry, None::<Depth>);
        let choices = measures.iter().fold(1, |count: usize, own| count.saturating_mul(own.len()));
        for mut choice in 0..choices.min(MAX_CHOICES) {
            self.spend()?;
            let pick = |own: &'_ Vec<Linear>| {
                let at = choice % own.len();
                choice /= own.len();
                at
            };
            let picked: Vec<_> = measures.iter().map(pick).collect();
            let measure: Vec<_> = measures.iter().zip(picked).map(|(own, at)| &own[at]).collect();
            let start = system
                .after(entry, measure[entry.to])
                .and_then(|first| self.most(&entry.facts, &first));
            let depth = self.depth_by(system, &measure, start);
            best = best.into_iter().chain(depth).min_by_key(|depth| depth.fuel);
        }
        Ok(best)
    }

    /// The calls that can follow one another while a term is not negative, if none makes it so.
    fn while_not_negative(&mut self, system: &System, term: &Linear) -> Option<System> {
        let mut part = system.clone();
        part.entry.facts = system.entry.facts.with(system.after(&system.entry, term)?);
        part.strengthen(&[vec![term.clone()]], &mut self.work);
        let stays = part.transitions.iter().all(|call| {
            system.after(call, term).is_some_and(|after| call.facts.imply(&after, &mut self.work))
        });
        (stays && part.transitions.len() < system.transitions.len()).then_some(part)
    }

    /// An `int` that keeps its sign on its way to zero has one measure for each sign.
    fn depth_by_sign(
        &mut self,
        system: &System,
        measures: &[Vec<Linear>],
    ) -> Result<Option<Depth>, GaveUp> {
        let [variables] = &system.variables[..] else { return Ok(None) };
        for variable in variables.iter().filter(|variable| variable.norm == Norm::Number) {
            self.spend()?;
            let number = Linear::from(variable.atom);
            if let Some(negative) = self.while_not_negative(system, &number.negated())
                && let Some(positive) = self.while_not_negative(system, &number)
                && let Some(below) = self.least_depth(&negative, measures)?
                && let Some(above) = self.least_depth(&positive, measures)?
            {
                return Ok(Some(std::cmp::max_by_key(below, above, |depth| depth.fuel)));
            }
        }
        Ok(None)
    }

    pub(super) fn depth(&mut self, system: &System) -> Result<Option<Depth>, GaveUp> {
        if system.transitions.is_empty() {
            let fuel = u128::from(!system.mentions.is_empty());
            return Ok(Some(Depth { fuel, reason: "no recursive call is reached".to_owned() }));
        }
        // A member with nothing to measure may still lie between two that have.
        let own = |member| {
            Some(system.measures(member, Norm::Spine))
                .filter(|own| !own.is_empty())
                .unwrap_or(vec![0.into()])
        };
        let measures: Vec<_> = (0..system.variables.len()).map(own).collect();
        let single = match self.least_depth(system, &measures)? {
            None => self.depth_by_sign(system, &measures)?,
            found => found,
        };
        let single =
            single.into_iter().chain(self.depth_by_low_bits(system)).min_by_key(|depth| depth.fuel);
        if single.as_ref().is_some_and(|depth| depth.fuel < 1 << 16)
            || system.transitions.len() > MAX_PAIRED_FOR_DEPTH
        {
            return Ok(single);
        }
        // A remainder is only smaller than the divisor, but two in a row are less than half of it.
        let pairs = self.squared(system)?.map(|pairs| System { mentions: Vec::new(), ..pairs });
        let paired = pairs.map(|pairs| self.least_depth(&pairs, &measures)).transpose()?.flatten();
        let paired = paired.map(|Depth { fuel, reason }| Depth {
            fuel: 2 * fuel + 2,
            reason: reason + ", counting calls in pairs",
        });
        Ok(single.into_iter().chain(paired).min_by_key(|depth| depth.fuel))
    }
}
