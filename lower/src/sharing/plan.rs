//! What is shared, and how. The planner writes the plan and the scheduler reads it.

use crate::specialise::Unit;
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use sysr_frontend::core::ExprId;

/// The bounds on how many bands of one size make a band of the next.
const LEAST_FAN: u64 = 16;
const MOST_FAN: u64 = 64;
/// One failure may be due to the arguments, and not to the code.
const MAX_FAILED_TABLES: u32 = 2;

/// How a tail recursion is cut up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Band {
    /// One function holds this many levels, and is called again and again.
    pub(crate) levels: u64,
    /// This many bands make a band of bands.
    pub(crate) fan: u64,
    /// At least this many levels are inlined first. They keep their constants, and a short run makes
    /// no call.
    pub(crate) lead: u64,
}

impl Band {
    /// Bands of about so many levels, for a recursion that has `left` of them to go. Those that do
    /// not fill a band are inlined, so a length that leaves few is preferred.
    pub(super) fn of_about(levels: u64, left: u64) -> Self {
        let levels = levels.max(1);
        let lengths = (levels - levels / 4..=levels + levels / 4).rev();
        let levels = lengths.min_by_key(|length| left % length).unwrap_or(levels);
        Self {
            levels,
            lead: levels / 2,
            fan: ((left / levels).isqrt() + 1).clamp(LEAST_FAN, MOST_FAN),
        }
    }
}

/// The ways in which a unit is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sharing {
    /// Each call from outside is a real call.
    pub(crate) whole: bool,
    /// Those calls pass their literal strings in buffers, as if they were not known.
    pub(crate) stores_literals: bool,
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

/// What a real call stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Whole,
    Band,
}

/// It may change while an attempt runs, since any way to make a call is correct. By default it
/// shares nothing.
#[derive(Default)]
pub(crate) struct Plan {
    shared: RefCell<FxHashMap<Unit, Sharing>>,
    /// The parts whose calls were never alike, each with whether literal strings may be the cause.
    never_reused: RefCell<FxHashMap<(Unit, Part), bool>>,
    inline_map_operations: Cell<Option<u32>>,
    /// How often each function or choice has used up the budget of a table, in all the attempts.
    failed_tables: RefCell<FxHashMap<ExprId, u32>>,
}

impl Plan {
    pub(crate) fn get(&self, unit: Unit) -> Sharing {
        self.shared.borrow().get(&unit).copied().unwrap_or_default()
    }

    pub(super) fn set(&self, unit: Unit, sharing: Sharing) {
        self.shared.borrow_mut().insert(unit, sharing);
    }

    pub(crate) fn note_never_reused(&self, unit: Unit, part: Part, has_literals: bool) {
        let now = self.get(unit);
        self.never_reused.borrow_mut().insert((unit, part), has_literals && !now.stores_literals);
        self.set(
            unit,
            match part {
                Part::Whole => Sharing { whole: false, stores_literals: false, ..now },
                Part::Band => Sharing { band: None, ..now },
            },
        );
    }

    pub(super) fn was_never_reused(&self, unit: Unit, part: Part) -> bool {
        self.never_reused.borrow().contains_key(&(unit, part))
    }

    pub(super) fn differs_in_literals(&self, unit: Unit) -> bool {
        self.never_reused.borrow().get(&(unit, Part::Whole)) == Some(&true)
    }

    pub(crate) fn note_too_large_to_tabulate(&self, code: ExprId) {
        *self.failed_tables.borrow_mut().entry(code).or_default() += 1;
    }

    pub(crate) fn may_tabulate(&self, code: ExprId) -> bool {
        self.failed_tables.borrow().get(&code).is_none_or(|&count| count < MAX_FAILED_TABLES)
    }

    /// Whether the operation on a map that has this number in its attempt is a real call.
    pub(crate) fn shares_map_operation(&self, number: u32) -> bool {
        self.inline_map_operations.get().is_some_and(|most| number > most)
    }

    pub(super) fn inline_map_operations(&self, most: u32) {
        self.inline_map_operations.set(Some(most));
    }
}
