//! Takes out of the plan what is shared in vain.
//!
//! Where nearly all calls differ in shape, each gets a function of its own. That saves nothing, and
//! takes a frame from the callees. A recursion that builds a list or walks a constant one is like that.

use super::Scheduler;
use super::outline::Callee;
use crate::sharing::{Part, WORK_LIMIT};
use crate::specialise::{Halt, Unit};

/// How many functions a unit gets before any is called twice.
const MAX_UNUSED_WHOLES: u32 = 4;
/// The same for bands. A value that stands for any part of a constant tree changes its shape until
/// the recursion is as deep as the tree.
const MAX_UNUSED_BANDS: u32 = 16;
/// The same where the shapes differ in the lengths of strings.
const MAX_UNUSED_LENGTHS: u32 = 40;
/// How many more functions each call of an old one pays for.
const SHAPES_PER_REUSE: u32 = 4;

/// The real calls of a unit that needed a new function, and those that did not.
#[derive(Default)]
pub(super) struct Reuse {
    shapes: u32,
    reuses: u32,
}

impl Scheduler<'_, '_> {
    /// Counts a real call, and says whether to go on with it.
    pub(super) fn may_be_reused(
        &mut self,
        unit: Unit,
        part: Part,
        callee: &Callee,
    ) -> Result<bool, Halt> {
        let sharing = self.plan.get(unit);
        let is_layer = !sharing.whole || self.inside.is_some_and(|inside| inside.0 == unit);
        let spare = match part {
            Part::Band => MAX_UNUSED_BANDS,
            Part::Whole if is_layer => return Ok(true),
            Part::Whole if sharing.stores_literals => MAX_UNUSED_LENGTHS,
            Part::Whole => MAX_UNUSED_WHOLES,
        };
        let is_old = self.built.outlined.contains_key(callee);
        let reuse = self.built.reuse.entry((unit, part)).or_default();
        *(if is_old { &mut reuse.reuses } else { &mut reuse.shapes }) += 1;
        if reuse.shapes <= spare + SHAPES_PER_REUSE * reuse.reuses {
            return Ok(true);
        }
        self.built.reuse.remove(&(unit, part));
        self.give_up(unit, part, callee.shape().has_literal(self.values()))
    }

    /// The functions so far are waste, but in a large attempt that costs less than a new start.
    pub(super) fn give_up(
        &mut self,
        unit: Unit,
        part: Part,
        has_literals: bool,
    ) -> Result<bool, Halt> {
        self.plan.note_never_reused(unit, part, has_literals);
        let is_early = self.evaluator.residual.meter.work() < WORK_LIMIT / 16;
        if is_early { Err(Halt::NeverReused) } else { Ok(false) }
    }
}
