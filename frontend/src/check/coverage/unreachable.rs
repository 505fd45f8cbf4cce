//! Finds the alternatives of a `match` that no value reaches.
//!
//! The values are split as for coverage, into classes that the patterns cannot tell apart. The
//! first row that is left for a class is the one that takes it.

use super::{Accepts, Row, Search, TooHard};
use crate::core::{Pattern, PatternId, Program};
use crate::{Diagnostic, Span};
use std::collections::{BTreeMap, BTreeSet};

/// Steps for each alternative. A warning is not worth more, so an intricate `match` gets none.
const ALLOWANCE: usize = 1000;

/// A row, with the position of the alternative that it is left of.
type Numbered = (usize, Row);

pub(in crate::check) fn unreachable_arms(
    program: &Program,
    alternatives: &[(PatternId, Span)],
) -> Vec<Diagnostic> {
    let mut search = Search::new(program, ALLOWANCE * alternatives.len());
    let rows = alternatives.iter().map(|&(pattern, _)| search.push(Some(pattern), Row::EMPTY));
    let rows: Vec<_> = rows.enumerate().collect();
    let catch_all = rows.iter().find(|(_, row)| row.matches_all).map(|&(position, _)| position);
    let mut reached = vec![false; rows.len()];
    if search.reach(rows, &mut reached).is_err() {
        return Vec::new();
    }
    let warn = |position: usize| {
        let warning = Diagnostic::new("this pattern is never reached")
            .label(alternatives[position].1, "earlier patterns match all that this does");
        let Some((pattern, span)) =
            catch_all.filter(|&it| it < position).map(|it| alternatives[it])
        else {
            return warning.hint("remove it, or move it before the pattern that hides it");
        };
        warning.label(span, "this matches every value").hint(match program.patterns[pattern] {
            Pattern::Bind(_) => "a `lower_case` name in a pattern is a new name, not a comparison",
            _ => "arms are tried in order, so `_` goes last",
        })
    };
    (0..reached.len()).filter(|&position| !reached[position]).map(warn).collect()
}

impl Search<'_> {
    /// Marks each row that is the first to match some value.
    fn reach(&mut self, mut rows: Vec<Numbered>, reached: &mut [bool]) -> Result<(), TooHard> {
        rows.sort_by_key(|&(position, _)| position);
        self.steps += rows.len();
        if let Some(last) = rows.iter().position(|(_, row)| row.matches_all) {
            reached[rows[0].0] |= last == 0;
            rows.truncate(if last == 0 { 0 } else { last + 1 });
        }
        if rows.iter().all(|&(position, _)| reached[position]) {
            return Ok(());
        }
        self.deeper(|search| search.reach_by_first_column(&rows, reached))
    }

    fn reach_by_first_column(
        &mut self,
        rows: &[Numbered],
        reached: &mut [bool],
    ) -> Result<(), TooHard> {
        let (program, mut column) = (self.program, None);
        let mut exact = BTreeMap::<u64, Vec<_>>::new();
        let mut texts = BTreeMap::new();
        // Each with the least value that it takes.
        let mut open = Vec::new();
        for &(position, row) in rows {
            let Some((pattern, rest)) = row.first.map(|cell| self.cells[cell]) else { continue };
            column = column.or_else(|| self.column(pattern?));
            let accepts = match pattern.map(|id| (id, &program.patterns[id])) {
                None => Accepts::All,
                Some((_, Pattern::Text(text))) => {
                    let next = texts.len() as u64;
                    Accepts::Exactly(*texts.entry(text).or_insert(next), &[])
                }
                Some((id, _)) => self.accepts(id),
            };
            match accepts {
                Accepts::All => open.push((0, position, rest)),
                Accepts::AtLeast(least) => open.push((least, position, rest)),
                Accepts::Exactly(value, fields) => {
                    exact.entry(value).or_default().push((fields, position, rest))
                }
                Accepts::Negligible => {}
            }
        }
        // Between two bounds, one value that no row names stands for all such.
        let bounds: BTreeSet<_> = open.iter().map(|&(least, ..)| least).collect();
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
            for &(_, position, rest) in open.iter().filter(|&&(least, ..)| least <= value) {
                rows.push((position, self.pad(arity, rest)?));
            }
            self.check_steps()?;
            self.reach(rows, reached)?;
            self.cells.truncate(cells);
        }
        Ok(())
    }
}
