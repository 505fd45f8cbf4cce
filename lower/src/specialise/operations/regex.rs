//! The step of a regular expression: a load of the symbol's column, and one of the next state.

use super::Operations;
use crate::graph::{Address, Binary, Size, Term};
use sysr_analysis::Range;
use sysr_frontend::core::{Automaton, AutomatonId};

impl Operations<'_, '_> {
    pub(super) fn next_state(&mut self, id: AutomatonId, state: Term, symbol: Term) -> Term {
        let automaton = &self.program.automata[id];
        let known = [state, symbol].map(|term| self.builder.range(term).constant());
        if let [Some(state), Some(symbol)] = known {
            return Term::constant(automaton.step(state as u16, symbol as u16).into());
        }
        // The columns are stored as distances in bytes, so that a step need not double them.
        let [columns, transitions] = self.tables_of(id);
        let column = match known[1] {
            Some(symbol) => {
                let column = automaton.columns[symbol.min(Automaton::END.into()) as usize];
                Term::constant(2 * u64::from(column))
            }
            None => {
                let symbol = self.builder.at_most(symbol, Automaton::END.into());
                let distance = self.builder.wide_by(Binary::ShiftLeft, symbol, 1);
                self.entry_at(columns, distance, (2 << automaton.row_bits) - 2)
            }
        };
        let mask = automaton.state_mask().into();
        let state = self.builder.wide_by(Binary::And, state, mask);
        let row = self.builder.wide_by(Binary::ShiftLeft, state, (automaton.row_bits + 1).into());
        let distance = self.builder.wide(Binary::Add, row, column);
        self.entry_at(transitions, distance, mask)
    }

    fn entry_at(&mut self, table: Address, distance: Term, most: u64) -> Term {
        let at = self.item_at_distance(table, distance);
        let entry = self.builder.settled_load(at, Size::Half);
        self.builder.assume(entry, Range::up_to(most));
        entry
    }

    fn tables_of(&mut self, id: AutomatonId) -> [Address; 2] {
        if let Some(&known) = self.reservations.automata.get(&id) {
            return known;
        }
        let automaton = &self.program.automata[id];
        let columns = automaton.columns.iter().flat_map(|column| (2 * column).to_le_bytes());
        let transitions = automaton.transitions.iter().flat_map(|state| state.to_le_bytes());
        let tables = [columns.collect(), transitions.collect()];
        let tables = tables.map(|bytes| self.table(bytes, Size::Half.bytes()));
        *self.reservations.automata.entry(id).or_insert(tables)
    }
}
