//! Finds a value that no pattern matches, after Maranget's "Warnings for pattern matching".
//!
//! A *row* is the list of patterns that one alternative has left to match, and a *column* is the
//! patterns at one position in all the rows. The values of a column are numbered from zero, be they
//! numbers, truth values or constructors, so one procedure splits them all. The *gap* is the least
//! value that no pattern of the column names.
//!
//! The search splits the first column. It tries the gap first, with the rows that match it without
//! naming it. If that does not decide, it tries each value below the gap, with that value's fields
//! as new columns. A branch with no rows is a missing case, which is written out on the way back,
//! and a branch with a row of wildcards is covered.

mod unreachable;

pub(super) use unreachable::unreachable_arms;

use crate::core::{ConstructorId, NumberType, Pattern, PatternId, Program};
use crate::limits::{COVERAGE_DEPTH, COVERAGE_STEPS};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::EntityRef;
use std::collections::BTreeMap;

/// The work that this takes is added to `steps`.
pub(super) fn check_match(
    program: &Program,
    alternatives: &[(PatternId, Span)],
    span: Span,
    steps: &mut usize,
) -> Result<()> {
    missing_case(program, alternatives.iter().map(|&(pattern, _)| pattern), span, steps)?.map_or(
        Ok(()),
        |case| {
            Err(Diagnostic::new("this `match` misses a case")
                .label(span, format!("no arm matches `{case}`"))
                .hint(format!("add `| {case} -> ...`, or `| _ -> ...` for all that is left")))
        },
    )
}

pub(super) fn check_binding(
    program: &Program,
    pattern: PatternId,
    span: Span,
    steps: &mut usize,
) -> Result<()> {
    missing_case(program, [pattern].into_iter(), span, steps)?.map_or(Ok(()), |case| {
        Err(Diagnostic::new("this pattern misses a case")
            .label(span, format!("it does not match `{case}`"))
            .hint("a `let` or a parameter must match every value; use `match`"))
    })
}

fn missing_case(
    program: &Program,
    patterns: impl Iterator<Item = PatternId>,
    span: Span,
    steps: &mut usize,
) -> Result<Option<String>> {
    let mut search = Search::new(program, COVERAGE_STEPS);
    let rows = patterns.map(|pattern| search.push(Some(pattern), Row::EMPTY)).collect();
    let outcome = search.missing(rows, 1);
    *steps += search.steps;
    match outcome {
        Ok(cases) => Ok(cases.and_then(|mut cases| cases.pop()).map(|case| case.text)),
        Err(TooHard) => Err(Diagnostic::new("this `match` is too intricate to check")
            .label(span, "its cases could not be counted")
            .hint("end it with `| _ -> ...`, or split it into nested matches")),
    }
}

/// The patterns that one alternative has left to match: a list whose tails are shared.
#[derive(Clone, Copy)]
struct Row {
    first: Option<usize>,
    /// Whether they are all wildcards.
    matches_all: bool,
}

impl Row {
    const EMPTY: Self = Self { first: None, matches_all: true };
}

/// The values that a pattern's outermost part accepts.
enum Accepts<'p> {
    All,
    Exactly(u64, &'p [PatternId]),
    AtLeast(u64),
    /// Too few to ever complete a column, such as one string.
    Negligible,
}

#[derive(Clone, Copy)]
enum Column<'p> {
    Number(NumberType),
    Bool,
    Tuple(usize),
    Data(&'p [ConstructorId]),
}

/// A missing value, written as a pattern.
#[derive(Clone)]
struct Case {
    text: String,
    form: Form,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Form {
    Atom,
    Applied,
    Cons,
}

struct TooHard;

struct Search<'p> {
    program: &'p Program,
    /// A pattern, or `None` for a wildcard, and the rest of its row.
    cells: Vec<(Option<PatternId>, Row)>,
    steps: usize,
    most_steps: usize,
    depth: usize,
}

impl<'p> Search<'p> {
    fn new(program: &'p Program, most_steps: usize) -> Self {
        Self {
            program,
            cells: Vec::new(),
            steps: 0,
            most_steps: most_steps.min(COVERAGE_STEPS),
            depth: 0,
        }
    }

    fn check_steps(&self) -> Result<(), TooHard> {
        if self.steps > self.most_steps || self.depth > COVERAGE_DEPTH {
            Err(TooHard)
        } else {
            Ok(())
        }
    }

    fn deeper<T>(
        &mut self,
        go: impl FnOnce(&mut Self) -> Result<T, TooHard>,
    ) -> Result<T, TooHard> {
        self.check_steps()?;
        self.depth += 1;
        let outcome = go(self);
        self.depth -= 1;
        outcome
    }

    /// The row with a constructor's fields before it.
    fn expand(&mut self, fields: &[PatternId], rest: Row) -> Row {
        fields.iter().rfold(rest, |row, &field| self.push(Some(field), row))
    }

    /// The row with that many wildcards before it.
    fn pad(&mut self, count: usize, rest: Row) -> Result<Row, TooHard> {
        self.check_steps()?;
        Ok((0..count).fold(rest, |row, _| self.push(None, row)))
    }

    fn push(&mut self, pattern: Option<PatternId>, rest: Row) -> Row {
        let pattern = pattern.filter(|&id| {
            !matches!(self.program.patterns[id], Pattern::Wildcard | Pattern::Bind(_))
        });
        self.steps += 1;
        self.cells.push((pattern, rest));
        Row {
            first: Some(self.cells.len() - 1),
            matches_all: rest.matches_all && pattern.is_none(),
        }
    }

    /// Values for `width` columns that no row matches, the last column first.
    fn missing(&mut self, rows: Vec<Row>, width: usize) -> Result<Option<Vec<Case>>, TooHard> {
        if rows.is_empty() {
            return Ok(Some(vec![Case::atom("_"); width]));
        }
        if rows.iter().any(|row| row.matches_all) {
            return Ok(None);
        }
        self.steps += rows.len();
        self.deeper(|search| search.split_first_column(rows, width))
    }

    fn split_first_column(
        &mut self,
        rows: Vec<Row>,
        width: usize,
    ) -> Result<Option<Vec<Case>>, TooHard> {
        let mut column = None;
        let mut exact = BTreeMap::<u64, Vec<_>>::new();
        let (mut wild, mut open) = (Vec::new(), Vec::new());
        for (pattern, rest) in rows.iter().filter_map(|row| Some(self.cells[row.first?])) {
            column = column.or_else(|| self.column(pattern?));
            match pattern.map_or(Accepts::All, |pattern| self.accepts(pattern)) {
                Accepts::All => wild.push(rest),
                Accepts::Exactly(value, fields) => {
                    exact.entry(value).or_default().push((fields, rest))
                }
                Accepts::AtLeast(least) => open.push((least, rest)),
                Accepts::Negligible => {}
            }
        }
        let Some(column) = column else {
            let cases = self.missing(wild, width - 1)?;
            return Ok(cases.map(|cases| followed_by(cases, Case::atom("_"))));
        };
        let unnamed_rows = |value| {
            let reached = open.iter().filter(move |&&(least, _)| least <= value);
            wild.iter().copied().chain(reached.map(|&(_, rest)| rest))
        };

        // Every row that matches the first unnamed value matches all later values too.
        let gap =
            (0..).zip(exact.keys()).take_while(|(count, value)| count == *value).count() as u64;
        if gap <= column.last() {
            if let Some(cases) = self.missing(unnamed_rows(gap).collect(), width - 1)? {
                let peano = matches!(column, Column::Number(NumberType::Nat));
                let case = match (gap, exact.len(), open.len()) {
                    (0, _, 1..) => Case::atom("zero"),
                    (1, 1, 0) if peano => Case { text: "suc _".to_owned(), form: Form::Applied },
                    _ => self.case(column, gap, vec![Case::atom("_"); self.arity(column, gap)]),
                };
                return Ok(Some(followed_by(cases, case)));
            }
            if open.is_empty() {
                return Ok(None);
            }
        }
        for (&value, named) in exact.range(..gap) {
            let (arity, cells) = (self.arity(column, value), self.cells.len());
            let mut rows = Vec::new();
            for &(fields, rest) in named {
                rows.push(self.expand(fields, rest));
            }
            for rest in unnamed_rows(value) {
                rows.push(self.pad(arity, rest)?);
            }
            if let Some(mut cases) = self.missing(rows, width - 1 + arity)? {
                let fields = cases.drain(width - 1..).rev().collect();
                return Ok(Some(followed_by(cases, self.case(column, value, fields))));
            }
            self.cells.truncate(cells);
        }
        Ok(None)
    }

    fn column(&self, pattern: PatternId) -> Option<Column<'p>> {
        let program = self.program;
        match &program.patterns[pattern] {
            Pattern::Wildcard | Pattern::Bind(_) | Pattern::Text(_) => None,
            Pattern::Number(number, _) => Some(Column::Number(*number)),
            Pattern::Suc(_) => Some(Column::Number(NumberType::Nat)),
            Pattern::Bool(_) => Some(Column::Bool),
            Pattern::Tuple(items) => Some(Column::Tuple(items.len())),
            Pattern::Construct(id, _) => {
                Some(Column::Data(&program.data[program.constructors[*id].data].constructors))
            }
        }
    }

    fn accepts(&self, pattern: PatternId) -> Accepts<'p> {
        let program = self.program;
        match &program.patterns[pattern] {
            Pattern::Wildcard | Pattern::Bind(_) => Accepts::All,
            Pattern::Text(_) => Accepts::Negligible,
            Pattern::Number(_, value) => Accepts::Exactly(*value, &[]),
            Pattern::Bool(value) => Accepts::Exactly(u64::from(*value), &[]),
            Pattern::Tuple(items) => Accepts::Exactly(0, items),
            Pattern::Construct(id, fields) => {
                let first = program.data[program.constructors[*id].data].constructors[0];
                Accepts::Exactly((id.index() - first.index()) as u64, fields)
            }
            Pattern::Suc(predecessor) => match self.accepts(*predecessor) {
                Accepts::All => Accepts::AtLeast(1),
                Accepts::AtLeast(least) => Accepts::AtLeast(least + 1),
                Accepts::Exactly(value, _) if value < u64::MAX => Accepts::Exactly(value + 1, &[]),
                _ => Accepts::Negligible,
            },
        }
    }

    fn arity(&self, column: Column, value: u64) -> usize {
        match column {
            Column::Number(_) | Column::Bool => 0,
            Column::Tuple(width) => width,
            Column::Data(all) => self.program.constructors[all[value as usize]].fields.len(),
        }
    }

    fn case(&self, column: Column, value: u64, fields: Vec<Case>) -> Case {
        let constructor = match column {
            Column::Number(_) => return Case::atom(value.to_string()),
            Column::Bool => return Case::atom((value == 1).to_string()),
            Column::Tuple(_) => {
                let items: Vec<_> = fields.into_iter().map(|field| field.text).collect();
                return Case::atom(format!("({})", items.join(", ")));
            }
            Column::Data(all) => &self.program.constructors[all[value as usize]],
        };
        let name = &constructor.name;
        match (&self.program.data[constructor.data].field_names, &fields[..]) {
            (Some(names), _) => {
                let fields = names.iter().zip(&fields).filter(|(_, field)| field.text != "_");
                let fields: Vec<_> =
                    fields.map(|(name, field)| format!("{name} = {}", field.text)).collect();
                match fields.is_empty() {
                    true => Case::atom("_"),
                    false => Case::atom(format!("{name} {{ {} }}", fields.join(", "))),
                }
            }
            (None, []) => Case::atom(name),
            (None, [head, tail]) if name == "::" => {
                let text = format!("{} :: {}", head.within(Form::Applied), tail.text);
                Case { text, form: Form::Cons }
            }
            (None, _) => {
                let fields: Vec<_> = fields.iter().map(|field| field.within(Form::Atom)).collect();
                Case { text: format!("{name} {}", fields.join(" ")), form: Form::Applied }
            }
        }
    }
}

impl Column<'_> {
    /// The number of the last value.
    fn last(self) -> u64 {
        match self {
            Self::Number(number) => u64::MAX >> (64 - number.bits()),
            Self::Bool => 1,
            Self::Tuple(_) => 0,
            Self::Data(constructors) => constructors.len() as u64 - 1,
        }
    }
}

impl Case {
    fn atom(text: impl Into<String>) -> Self {
        Self { text: text.into(), form: Form::Atom }
    }

    /// The text, for a place that takes forms up to `loosest` without parentheses.
    fn within(&self, loosest: Form) -> String {
        if self.form > loosest { format!("({})", self.text) } else { self.text.clone() }
    }
}

fn followed_by(mut cases: Vec<Case>, case: Case) -> Vec<Case> {
    cases.push(case);
    cases
}
