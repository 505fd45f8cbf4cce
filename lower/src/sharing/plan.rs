//! What is shared, and how. The planner writes the plan and the scheduler reads it.

use crate::specialise::Unit;
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// The bounds on how many bands of one size make a band of the next.
const LEAST_FAN: u64 = 16;
const MOST_FAN: u64 = 64;

/// How a tail recursion is cut up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Band {
    /// One function holds this many levels, and is called again and again.
    pub(crate) levels: u64,
    /// This many bands make a band of bands.
    pub(crate) fan: u64,
}

impl Band {
    /// Bands of about so many levels, for a recursion that has `left` of them to go. Those that do
    /// not fill a band are inlined, so a length that leaves few is preferred.
    pub(super) fn of_about(levels: u64, left: u64) -> Self {
        let levels = levels.max(1);
        let lengths = (levels - levels / 4..=levels + levels / 4).rev();
        let levels = lengths.min_by_key(|length| left % length).unwrap_or(levels);
        Self { levels, fan: ((left / levels).isqrt() + 1).clamp(LEAST_FAN, MOST_FAN) }
    }
}

/// The ways in which a unit is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sharing {
    /// Each call from outside is a real call.
    pub(crate) whole: bool,
    /// For tail recursion.
    pub(crate) band: Option<Band>,
    /// For other recursion: after this many levels, the next is a function.
    pub(crate) layer: Option<u64>,
}

impl Sharing {
    pub(crate) fn starts_layer(self, bodies: u64) -> bool {
        self.layer.is_some_and(|levels| bodies.is_multiple_of(levels))
    }
}

/// It may change while an attempt runs, since any way to make a call is correct.
#[derive(Default)]
pub(crate) struct Plan(RefCell<FxHashMap<Unit, Sharing>>);

impl Plan {
    pub(crate) fn get(&self, unit: Unit) -> Sharing {
        self.0.borrow().get(&unit).copied().unwrap_or_default()
    }

    pub(super) fn set(&self, unit: Unit, sharing: Sharing) {
        self.0.borrow_mut().insert(unit, sharing);
    }
}
