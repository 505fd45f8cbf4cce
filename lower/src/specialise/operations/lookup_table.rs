//! Reads the results of a computation from the table that stands for it.

use super::Operations;
use crate::graph::{Area, Binary, Comparison, Distance, Region, Relation, TableId, Term};
use crate::tabulate::{Axis, Column, Interval, Tabulation};
use sysr_analysis::Range;

/// A tabulation whose bytes are in the object.
pub(crate) struct LookupTable {
    id: TableId,
    /// For the last axis, and for the sum of the others.
    masks: [u32; 2],
    tabulation: Tabulation,
}

impl Operations<'_, '_> {
    pub(crate) fn lookup_table(&mut self, mut tabulation: Tabulation) -> LookupTable {
        let (mut bytes, axes) = (std::mem::take(&mut tabulation.bytes), &tabulation.axes);
        let mask_of = |length: u64| length.next_power_of_two() as u32 - 1;
        let Axis { window, shift, .. } = axes[axes.len() - 1];
        // A mask that any byte is within can be left out after the load of a byte.
        let inner = mask_of((window.last - window.first + 1).max(256) << shift);
        let outer = if axes.len() > 1 { mask_of(bytes.len() as u64) } else { 0 };
        bytes.resize((inner + outer + tabulation.row_bytes).next_multiple_of(8) as usize + 8, 0);
        LookupTable { id: self.reservations.add_table(bytes), masks: [inner, outer], tabulation }
    }

    /// The results for these inputs, unless they always fault.
    pub(crate) fn look_up_results(
        &mut self,
        table: &LookupTable,
        inputs: &[Term],
    ) -> Option<Vec<Term>> {
        let Tabulation { axes, columns, faults, .. } = &table.tabulation;
        let (mut outer, mut inner) = (Term::constant(0), Term::constant(0));
        for axis in axes {
            outer = self.builder.wide(Binary::Add, outer, inner);
            let index = self.index_within(inputs[axis.input], axis.window);
            inner = self.builder.wide_by(Binary::ShiftLeft, index, axis.shift.into());
        }
        let [inner_mask, outer_mask] = table.masks;
        let area = match axes.len() {
            1 => Area::Within(Region::Table(table.id, inner_mask), inner),
            _ => Area::Cell(
                table.id,
                [(outer, outer_mask), (inner, inner_mask)]
                    .map(|(term, mask)| Distance { value: self.builder.as_value(term), mask }),
            ),
        };
        let mut results: Vec<_> =
            columns.iter().map(|column| self.read_column(area, column, inputs)).collect();
        let (outcome, span) = (results.pop()?, self.builder.span);
        for (code, site) in (1..).zip(faults) {
            self.builder.span = site.span;
            self.builder
                .require(outcome, Relation::UNEQUAL, Term::constant(code), site.kind)
                .ok()?;
        }
        self.builder.span = span;
        Some(results)
    }

    /// How far past the window's start the nearest value in it is.
    fn index_within(&mut self, input: Term, Interval { first, last }: Interval) -> Term {
        let is_below = Comparison::new(input, Relation::LESS, Term::constant(first));
        let fork = self.builder.branch(is_below);
        let ways =
            [(fork.then, Term::constant(0)), (fork.otherwise, input.plus(first.wrapping_neg()))];
        let index = self.builder.join_with(&Vec::from_iter(
            ways.into_iter().filter_map(|(block, term)| Some((block?, term))),
        ));
        self.builder.at_most_unbranched(index, (last - first) as u32)
    }

    fn read_column(&mut self, row: Area, column: &Column, inputs: &[Term]) -> Term {
        let Interval { first, last } = column.numbers;
        let mut number = Term::constant(first);
        if let Some((offset, size)) = column.place {
            number = self.builder.settled_load(row.at(offset), size);
            self.builder.assume(number, Range::up_to(last));
        }
        column.input.map_or(number, |input| self.builder.wide(Binary::Add, inputs[input], number))
    }
}
