//! One step of a regular expression's table, on a symbolic state and symbol.

use super::bytes::has_bit;
use crate::solver::{Operator, Term, Terms};
use sysr_frontend::core::Automaton;

pub(super) fn step(terms: &mut Terms, automaton: &Automaton, state: Term, symbol: Term) -> Term {
    let end = terms.constant(Automaton::END.into());
    let symbol = terms.lesser(symbol, end);
    let column = entry(terms, &automaton.columns, symbol);
    let state = terms.apply_by(Operator::And, state, automaton.state_mask().into());
    let row = terms.apply_by(Operator::ShiftLeft, state, automaton.row_bits.into());
    let index = terms.apply(Operator::Or, row, column);
    entry(terms, &automaton.transitions, index)
}

/// Chooses by the bits of an index that is within the table, so that equal parts share a term.
fn entry(terms: &mut Terms, table: &[u16], index: Term) -> Term {
    if let [only] = *table {
        return terms.constant(only.into());
    }
    let bit = (table.len() - 1).ilog2();
    let (low, high) = table.split_at(1 << bit);
    match has_bit(terms, index, bit) {
        Term::FALSE => entry(terms, low, index),
        Term::TRUE => entry(terms, high, index),
        is_high => {
            let (high, low) = (entry(terms, high, index), entry(terms, low, index));
            terms.select(is_high, high, low)
        }
    }
}
