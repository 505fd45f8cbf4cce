//! Checks a declared order, as Twelf's `%terminates` does.

use super::execute::Executor;
use super::linear::{Linear, Maximum};
use super::system::{System, Transition};
use super::value::Norm;
use sysr_frontend::core::Descent;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    Smaller,
    NoLarger,
    Unknown,
}

/// A number itself, and for anything else its size. The parts of a tuple add up.
fn measure(system: &System, member: usize, parameter: usize) -> Option<Linear> {
    let own: Vec<_> = system.variables[member]
        .iter()
        .filter(|variable| variable.parameter == parameter)
        .collect();
    let is_tag = |at: usize| {
        own[at].norm == Norm::Number && own.get(at + 1).is_some_and(|next| next.norm == Norm::Size)
    };
    let counted = (0..own.len()).filter(|&at| own[at].norm != Norm::Spine && !is_tag(at));
    counted.map(|at| Linear::from(own[at].atom)).reduce(|sum, term| sum.plus(&term))
}

impl Executor<'_> {
    /// How the callee's arguments, in its order, compare with the caller's in theirs.
    pub(super) fn step(
        &mut self,
        system: &System,
        call: &Transition,
        caller: &Descent,
        callee: &Descent,
    ) -> Step {
        let mut parts = |before: &[Descent], after: &[Descent]| -> Vec<Step> {
            before
                .iter()
                .zip(after)
                .map(|(before, after)| self.step(system, call, before, after))
                .collect()
        };
        match (caller, callee) {
            (Descent::Lexicographic(before), Descent::Lexicographic(after)) => parts(before, after)
                .into_iter()
                .find(|&step| step != Step::NoLarger)
                .unwrap_or(Step::NoLarger),
            (Descent::Simultaneous(before), Descent::Simultaneous(after)) => {
                let steps = parts(before, after);
                if steps.contains(&Step::Unknown) {
                    Step::Unknown
                } else {
                    steps.into_iter().min().unwrap_or(Step::NoLarger)
                }
            }
            (&Descent::Parameter(before), &Descent::Parameter(after)) => {
                let after =
                    measure(system, call.to, after).and_then(|after| system.after(call, &after));
                let Some((before, after)) = measure(system, call.from, before).zip(after) else {
                    return Step::Unknown;
                };
                match call.facts.maximum(&after.minus(&before), &mut self.work) {
                    rise if rise < Maximum::At(0) && call.facts.imply(&before, &mut self.work) => {
                        Step::Smaller
                    }
                    rise if rise <= Maximum::At(0) => Step::NoLarger,
                    _ => Step::Unknown,
                }
            }
            _ => Step::Unknown,
        }
    }
}
