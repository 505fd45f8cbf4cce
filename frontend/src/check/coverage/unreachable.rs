//! Finds the alternatives of a `match` that no value reaches.
//!
//! The values are split as for coverage, into classes that the patterns cannot tell apart. The
//! first row that is left for a class is the one that takes it. One with a guard is reached, and
//! leaves the class to the next.

use super::{Accepts, Alternative, Patterns, Row, Search, TooHard};
use crate::core::Pattern;
use crate::{Diagnostic, Span};
use std::collections::{BTreeMap, BTreeSet};

/// Steps for each alternative. A warning is not worth more, so an intricate `match` gets none.
const ALLOWANCE: usize = 1000;

/// A row, with the position of the alternative that it is left of.
type Numbered = (usize, Row);

pub(in crate::check) fn unreachable_arms(
    written: Patterns,
    alternatives: &[Alternative],
) -> Vec<Diagnostic> {
    let mut search = Search::new(written, ALLOWANCE * alternatives.len());
    let rows = alternatives.iter().map(|it| search.push(Some(it.pattern), Row::EMPTY));
    let rows: Vec<_> = rows.enumerate().collect();
    let mut marks = Marks { alternatives, reached: vec![false; rows.len()] };
    let catch_all = rows.iter().position(|&row| marks.takes_all(row));
    if search.reach(rows, &mut marks).is_err() {
        return Vec::new();
    }
    let warn = |position: usize| {
        let warning = Diagnostic::new("this pattern is never reached")
            .label(alternatives[position].span, "earlier patterns match all that this does");
        let Some(Alternative { pattern, span, .. }) =
            catch_all.filter(|&it| it < position).map(|it| alternatives[it])
        else {
            return warning.hint("remove it, or move it before the pattern that hides it");
        };
        warning.label(span, "this matches every value").hint(
            match written.program.patterns[pattern] {
                Pattern::Bind(_) => {
                    "a `lower_case` name in a pattern is a new name, not a comparison"
                }
                _ => "arms are tried in order, so `_` goes last",
            },
        )
    };
    (0..alternatives.len()).filter(|&position| !marks.reached[position]).map(warn).collect()
}

pub(in crate::check) fn unreachable_else(span: Span) -> Diagnostic {
    Diagnostic::new("this `else` is never reached")
        .label(span, "the pattern of its `let` matches every value")
        .hint("remove it; if it is meant for an `if` before a `;`, write `then (a; b) else c`")
}

struct Marks<'m> {
    alternatives: &'m [Alternative],
    reached: Vec<bool>,
}

impl Marks<'_> {
    fn takes_all(&self, (position, row): Numbered) -> bool {
        row.matches_all && !self.alternatives[position].is_guarded
    }
}

impl Search<'_> {
    /// Marks each row that is the first to match some value.
    fn reach(&mut self, mut rows: Vec<Numbered>, marks: &mut Marks) -> Result<(), TooHard> {
        rows.sort_by_key(|&(position, _)| position);
        self.steps += rows.len();
        if let Some(last) = rows.iter().position(|&row| marks.takes_all(row)) {
            rows.truncate(last + 1);
        }
        let decided = rows.iter().take_while(|(_, row)| row.matches_all).count();
        rows.drain(..decided).for_each(|(position, _)| marks.reached[position] = true);
        if rows.iter().all(|&(position, _)| marks.reached[position]) {
            return Ok(());
        }
        self.deeper(|search| search.reach_by_first_column(&rows, marks))
    }

    fn reach_by_first_column(
        &mut self,
        rows: &[Numbered],
        marks: &mut Marks,
    ) -> Result<(), TooHard> {
        let (mut column, mut accepted) = (None, Vec::new());
        let mut exact = BTreeMap::<u64, Vec<_>>::new();
        let mut texts = BTreeMap::new();
        // Each with the values that it takes.
        let mut open = Vec::new();
        for &(position, row) in rows {
            let Some((pattern, rest)) = row.first.map(|cell| self.cells[cell]) else { continue };
            column = column.or_else(|| self.column(pattern?));
            self.accepts(pattern, &mut accepted);
            for accepts in accepted.drain(..) {
                match accepts {
                    Accepts::All => open.push((0..=u64::MAX, position, rest)),
                    Accepts::Between(least, most) => open.push((least..=most, position, rest)),
                    Accepts::Exactly(value, fields) => {
                        exact.entry(value).or_default().push((fields, position, rest))
                    }
                    Accepts::Text(text) => {
                        let next = texts.len() as u64;
                        let value = *texts.entry(text).or_insert(next);
                        exact.entry(value).or_default().push((&[], position, rest))
                    }
                }
            }
        }
        // Between two bounds, one value that no row names stands for all such.
        let ends = open.iter().filter_map(|(values, ..)| values.end().checked_add(1));
        let bounds: BTreeSet<_> =
            open.iter().map(|(values, ..)| *values.start()).chain(ends).collect();
        let last = column.map_or(u64::MAX, |column| column.last());
        self.steps += bounds.len() * exact.len();
        self.check_steps()?;
        let unnamed = |least: u64| (least..=last).find(|value| !exact.contains_key(value));
        let values: BTreeSet<_> =
            bounds.into_iter().filter_map(unnamed).chain(exact.keys().copied()).collect();
        for value in values {
            let named = exact.get(&value).map_or(&[][..], |named| named);
            let arity = named.first().map_or(0, |(fields, ..)| fields.len());
            let (mut rows, cells) = (Vec::new(), self.cells.len());
            for &(fields, position, rest) in named {
                rows.push((position, self.expand(fields, rest)));
            }
            self.steps += open.len();
            for &(_, position, rest) in open.iter().filter(|(values, ..)| values.contains(&value)) {
                rows.push((position, self.pad(arity, rest)?));
            }
            self.check_steps()?;
            self.reach(rows, marks)?;
            self.cells.truncate(cells);
        }
        Ok(())
    }
}
