//! The sizes at which code is shared. They change the object's shape, never its meaning.

use crate::specialise::SIZE_PER_NODE;

/// A band of this many levels hides the cost of its call, however little of each level a run takes.
const LEVELS_PER_CALL: u64 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Splitting {
    Nothing,
    /// The outermost units that hide the cost of their call.
    LargeParts,
    /// Every unit that is neither tiny nor too large itself.
    AllMiddling,
}

/// The sizes at which code is shared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    /// Up to this size, everything is inlined: the result about fits the instruction cache.
    pub(super) inline_size: u64,
    /// Up to this size, tree recursion is not cut into finer layers.
    pub(super) tree_size: u64,
    /// Up to this size, a recursion with work after its one call stays in one function.
    pub(super) chain_size: u64,
    /// A band is about this big. Code of this size hides the cost of its call.
    pub(super) band_size: u64,
    /// A band of large levels may grow to this, so that a run makes few calls. With the kernel's
    /// defences against speculation, a return takes as long as 200 instructions.
    pub(super) long_band_size: u64,
    /// Code smaller than this gains nothing from being called.
    pub(super) call_size: u64,
    /// Past this size, the copies of a unit for different literal strings become one.
    pub(super) literal_size: u64,
    /// After this many, the operations on maps are real calls.
    pub(super) inline_map_operations: u32,
    /// Whether a recursion is judged by its first levels, before it has grown large.
    pub(super) foresees: bool,
    /// What is called even if it is used once.
    pub(super) splitting: Splitting,
    /// Whether a string or a `Buf` that grows at its front gets twice its room, to grow in place.
    pub(crate) keeps_headroom: bool,
    /// A choice becomes a table if a run can make this many tests in it.
    pub(crate) least_tabulated: u32,
}

impl Tuning {
    pub const NORMAL: Self = Self {
        inline_size: 9_000 * SIZE_PER_NODE,
        tree_size: 9_000 * SIZE_PER_NODE,
        chain_size: 22_000 * SIZE_PER_NODE,
        band_size: 1_000 * SIZE_PER_NODE,
        long_band_size: 3_600 * SIZE_PER_NODE,
        call_size: 40 * SIZE_PER_NODE,
        literal_size: 55_000 * SIZE_PER_NODE,
        inline_map_operations: 256,
        foresees: true,
        splitting: Splitting::Nothing,
        keeps_headroom: true,
        least_tabulated: 6,
    };

    /// Treats small programs as large ones are treated, so that tests reach those paths cheaply.
    pub const CRAMPED: Self = Self {
        inline_size: 20 * SIZE_PER_NODE,
        tree_size: 20 * SIZE_PER_NODE,
        chain_size: 20 * SIZE_PER_NODE,
        band_size: 12 * SIZE_PER_NODE,
        long_band_size: 12 * SIZE_PER_NODE,
        call_size: 3 * SIZE_PER_NODE,
        literal_size: 20 * SIZE_PER_NODE,
        inline_map_operations: 2,
        least_tabulated: 2,
        ..Self::NORMAL
    };

    /// How many levels of this size make a band, in a program that has this size without it.
    pub(super) fn band_levels(self, level_size: u64, size: u64) -> u64 {
        let room = (self.inline_size.saturating_sub(size) / 2).min(self.long_band_size);
        (self.band_size / level_size).max((room / level_size).min(LEVELS_PER_CALL)).max(1)
    }

    /// For a program that must be small, whatever that costs at run time.
    pub fn tight(self) -> Self {
        Self {
            inline_size: self.inline_size.min(600 * SIZE_PER_NODE),
            band_size: self.band_size.min(150 * SIZE_PER_NODE),
            long_band_size: self.long_band_size.min(150 * SIZE_PER_NODE),
            call_size: self.call_size.min(12 * SIZE_PER_NODE),
            literal_size: self.literal_size.min(3_000 * SIZE_PER_NODE),
            inline_map_operations: self.inline_map_operations.min(32),
            ..self
        }
    }

    /// For a program with more branches or far jumps than one function can have.
    pub const fn split(self) -> Self {
        Self { splitting: Splitting::AllMiddling, ..self }
    }

    /// For a program whose functions are so long that the kernel is slow to check them.
    pub fn in_parts(self) -> Self {
        Self { splitting: self.splitting.max(Splitting::LargeParts), ..self }
    }

    /// For a program whose recursions may end long before their fuel does, which a band would hide.
    pub const fn without_foresight(self) -> Self {
        Self { foresees: false, ..self }
    }

    /// For a program whose buffers do not fit otherwise.
    pub const fn without_headroom(self) -> Self {
        Self { keeps_headroom: false, ..self }
    }
}
