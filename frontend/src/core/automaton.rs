//! A regular expression as a table of transitions.

use std::sync::Arc;

/// It reads the bytes one by one, and then [`Self::END`]. `regex.sr` names its first three states.
#[derive(Clone, Debug)]
pub struct Automaton {
    pub pattern: Vec<u8>,
    /// The column of each byte, and then of the end. Symbols that act alike share one.
    pub columns: Arc<[u16]>,
    /// A row has 2 to the power of this many columns.
    pub row_bits: u32,
    /// A row for each state, of which there is a power of two.
    pub transitions: Arc<[u16]>,
}

impl Automaton {
    /// No more input can make the pattern match.
    pub const FAILED: u16 = 0;
    pub const MATCHED: u16 = 1;
    pub const START: u16 = 2;
    /// The symbol after the last byte. Any larger one means the same.
    pub const END: u16 = 256;

    /// The bits of a state that count.
    pub fn state_mask(&self) -> u16 {
        ((self.transitions.len() >> self.row_bits) - 1) as u16
    }

    pub fn step(&self, state: u16, symbol: u16) -> u16 {
        let row = usize::from(state & self.state_mask()) << self.row_bits;
        self.transitions[row + usize::from(self.columns[usize::from(symbol.min(Self::END))])]
    }
}
