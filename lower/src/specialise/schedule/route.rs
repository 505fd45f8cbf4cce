//! Reads from the plan whether a call is inlined, is a real call, or starts a band.

use super::Scheduler;
use crate::sharing::{Band, Sharing};
use crate::specialise::Unit;
use crate::specialise::value::{Code, Floor, Partial};

/// The kernel allows 8 frames, and the entry point takes one.
pub(crate) const MAX_CALL_DEPTH: u32 = 7;
/// Each link of a longer chain of closures would be a function of its own, called once.
const MAX_CLOSURE_DEPTH: u8 = 40;

/// How a call is made.
pub(super) enum Route {
    Inline,
    Whole,
    /// This many levels run in a function, which hands back any call that goes deeper.
    Band(u64),
}

impl Scheduler<'_, '_> {
    pub(super) fn route(&self, call: Partial, code: Code) -> Route {
        let frames = MAX_CALL_DEPTH - self.depth;
        let (unit, sharing) = (Unit::of(code), self.plan.get(Unit::of(code)));
        if frames == 0 || sharing == Sharing::default() {
            return Route::Inline;
        }
        // A callee that can call back into a level would be a new function at every level.
        let own = code.level.map(|level| self.functions.group(level.group).rank);
        let calls_back = self.values().reach(call).is_some_and(|(rank, ..)| Some(rank) != own);
        let Sharing { whole, band, .. } = sharing;
        let Some(level) = code.level else {
            let is_long_chain = self.values().closure_depth(call) > MAX_CLOSURE_DEPTH;
            return if whole && !calls_back && !is_long_chain {
                Route::Whole
            } else {
                Route::Inline
            };
        };
        let own_span = self.inside.filter(|inside| inside.0 == unit).map(|inside| inside.1);
        if whole
            && !calls_back
            && self.evaluator.residual.meter.profile.is_outer(level)
            && own_span.is_none()
            || sharing.starts_layer(level.bodies)
        {
            return Route::Whole;
        }
        let Some(Band { levels, fan, lead }) = band else { return Route::Inline };
        // The last body faults at a name, which a band cannot do, so it is never part of one.
        let spare = level.bodies - u64::from(level.floor == Floor::OutOfFuel);
        let own_span = own_span.filter(|_| level.floor == Floor::Yield).unwrap_or(u64::MAX);
        let spans = std::iter::successors(Some(levels), |span| span.checked_mul(fan));
        let fitting =
            spans.take(frames as usize).take_while(|&span| span <= spare && span < own_span);
        let starts_band = spare % levels == 0
            && !self.evaluator.residual.meter.profile.is_near_outer(level, lead);
        match fitting.last() {
            Some(span) if starts_band => Route::Band(span),
            _ => Route::Inline,
        }
    }

    pub(super) fn starts_layer(&self, call: Partial) -> bool {
        let (_, code) = self.values().open_call(call);
        code.level.is_some_and(|level| self.plan.get(Unit::of(code)).starts_layer(level.bodies))
    }

    pub(super) fn stays_inline(&self, call: Partial) -> bool {
        let (_, code) = self.values().open_call(call);
        matches!(self.route(call, code), Route::Inline)
    }
}
