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
//!
//! Alternatives within a pattern give a row for each when their column is split. A column with a
//! range is cut wherever a pattern starts or ends, and one value stands for each piece.

mod unreachable;

pub(super) use unreachable::{unreachable_arms, unreachable_else};

use super::choice::{ChoiceKind, Choices};
use crate::core::{ConstructorId, NumberType, Pattern, PatternId, Program};
use crate::limits::{COVERAGE_DEPTH, COVERAGE_STEPS};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::EntityRef;
use std::collections::{BTreeMap, BTreeSet};

/// The patterns as they were written.
#[derive(Clone, Copy)]
pub(super) struct Patterns<'p> {
    program: &'p Program,
    choices: &'p Choices,
}

impl<'p> Patterns<'p> {
    pub(super) fn of(program: &'p Program, choices: &'p Choices) -> Self {
        Self { program, choices }
    }
}

/// One of the patterns at the top of an arm.
#[derive(Clone, Copy)]
pub(super) struct Alternative {
    pub pattern: PatternId,
    pub span: Span,
    /// Then it covers nothing.
    pub is_guarded: bool,
}

/// The work that this takes is added to `steps`.
pub(super) fn check_match(
    written: Patterns,
    alternatives: &[Alternative],
    span: Span,
    steps: &mut usize,
) -> Result<()> {
    let patterns = alternatives.iter().filter(|it| !it.is_guarded).map(|it| it.pattern);
    missing_case(written, patterns, span, steps)?.map_or(Ok(()), |case| {
        let arm =
            if alternatives.iter().any(|it| it.is_guarded) { "arm without a guard" } else { "arm" };
        Err(Diagnostic::new("this `match` misses a case")
            .label(span, format!("no {arm} matches `{case}`"))
            .hint(match case.as_str() {
                "_" => "add `| _ -> ...` for all that is left".to_owned(),
                _ => format!("add `| {case} -> ...`, or `| _ -> ...` for all that is left"),
            }))
    })
}

pub(super) fn check_binding(
    written: Patterns,
    pattern: PatternId,
    span: Span,
    steps: &mut usize,
) -> Result<()> {
    missing_case(written, [pattern].into_iter(), span, steps)?.map_or(Ok(()), |case| {
        Err(Diagnostic::new("this pattern misses a case")
            .label(span, format!("it does not match `{case}`"))
            .hint("it must match every value; use `match`, or `let pattern = a else b in body`"))
    })
}

/// Whether the patterns are known to match every value.
pub(super) fn covers_all(
    written: Patterns,
    patterns: &[PatternId],
    span: Span,
    steps: &mut usize,
) -> bool {
    matches!(missing_case(written, patterns.iter().copied(), span, steps), Ok(None))
}

fn missing_case(
    written: Patterns,
    patterns: impl Iterator<Item = PatternId>,
    span: Span,
    steps: &mut usize,
) -> Result<Option<String>> {
    let mut search = Search::new(written, COVERAGE_STEPS);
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
    /// From the first number to the second.
    Between(u64, u64),
    /// Strings are too many to ever complete a column.
    Text(&'p [u8]),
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
    choices: &'p Choices,
    /// A pattern, or `None` for a wildcard, and the rest of its row.
    cells: Vec<(Option<PatternId>, Row)>,
    steps: usize,
    most_steps: usize,
    depth: usize,
}

impl<'p> Search<'p> {
    fn new(Patterns { program, choices }: Patterns<'p>, most_steps: usize) -> Self {
        Self {
            program,
            choices,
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
        let (mut wild, mut ranges, mut accepted) = (Vec::new(), Vec::new(), Vec::new());
        for cell in rows.iter().filter_map(|row| row.first) {
            let (pattern, rest) = self.cells[cell];
            column = column.or_else(|| self.column(pattern?));
            self.accepts(pattern, &mut accepted);
            for accepts in accepted.drain(..) {
                match accepts {
                    Accepts::All => wild.push(rest),
                    Accepts::Exactly(value, fields) => {
                        exact.entry(value).or_default().push((fields, rest))
                    }
                    Accepts::Between(least, most) => ranges.push((least, most, rest)),
                    Accepts::Text(_) => {}
                }
            }
        }
        let Some(column) = column else {
            let cases = self.missing(wild, width - 1)?;
            return Ok(cases.map(|cases| followed_by(cases, Case::atom("_"))));
        };
        let is_peano = matches!(column, Column::Number(NumberType::Nat));
        if ranges.iter().any(|&(_, most, _)| most < u64::MAX || !is_peano) {
            for (&value, named) in &exact {
                ranges.extend(named.iter().map(|&(_, rest)| (value, value, rest)));
            }
            return self.split_ranges(column, &wild, &ranges, width);
        }
        let unnamed_rows = |value| {
            let reached = ranges.iter().filter(move |&&(least, ..)| least <= value);
            wild.iter().copied().chain(reached.map(|&(.., rest)| rest))
        };

        // Every row that matches the first unnamed value matches all later values too.
        let gap =
            (0..).zip(exact.keys()).take_while(|(count, value)| count == *value).count() as u64;
        if gap <= column.last() {
            if let Some(cases) = self.missing(unnamed_rows(gap).collect(), width - 1)? {
                let case = match (gap, exact.len(), ranges.len()) {
                    (0, _, 1..) => Case::atom("zero"),
                    (1, 1, 0) if is_peano => Case { text: "suc _".to_owned(), form: Form::Applied },
                    _ => self.case(column, gap, vec![Case::atom("_"); self.arity(column, gap)]),
                };
                return Ok(Some(followed_by(cases, case)));
            }
            if ranges.is_empty() {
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

    /// Splits a column of numbers. Each of `ranges` is a least value, a greatest and a row.
    fn split_ranges(
        &mut self,
        column: Column,
        wild: &[Row],
        ranges: &[(u64, u64, Row)],
        width: usize,
    ) -> Result<Option<Vec<Case>>, TooHard> {
        if self.missing(wild.to_vec(), width - 1)?.is_none() {
            return Ok(None);
        }
        // Where each piece starts, with the ranges that begin or end there.
        let mut cuts = BTreeMap::from([(0, Vec::new())]);
        for (index, &(least, most, _)) in ranges.iter().enumerate() {
            for cut in [least].into_iter().chain((most < column.last()).then(|| most + 1)) {
                cuts.entry(cut).or_default().push(index);
            }
        }
        let mut within = BTreeSet::new();
        for (value, changes) in cuts {
            for index in changes {
                if !within.remove(&index) {
                    within.insert(index);
                }
            }
            let rows: Vec<_> =
                within.iter().map(|&index| ranges[index].2).chain(wild.iter().copied()).collect();
            self.steps += rows.len();
            self.check_steps()?;
            if let Some(cases) = self.missing(rows, width - 1)? {
                return Ok(Some(followed_by(cases, self.case(column, value, Vec::new()))));
            }
        }
        Ok(None)
    }

    fn column(&self, pattern: PatternId) -> Option<Column<'p>> {
        let program = self.program;
        match self.choices.get(pattern).map(|choice| &choice.kind) {
            Some(ChoiceKind::Range([(_, least), _])) => return self.column(*least),
            Some(ChoiceKind::Alternatives(all, _)) => {
                return all.iter().find_map(|&it| self.column(it));
            }
            None => {}
        }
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

    /// Adds what a pattern accepts, or a wildcard does, to `found`.
    fn accepts(&mut self, pattern: Option<PatternId>, found: &mut Vec<Accepts<'p>>) {
        let Some(pattern) = pattern else { return found.push(Accepts::All) };
        let program = self.program;
        match self.choices.get(pattern).map(|choice| &choice.kind) {
            // An `int` is numbered by its two's complement, so the negative ones come last.
            Some(&ChoiceKind::Range([(least, _), (most, _)])) => {
                let halves = [(least.max(0), most), (least, most.min(-1))].into_iter();
                let halves = halves.filter(|(least, most)| least <= most);
                return found.extend(
                    halves.map(|(least, most)| Accepts::Between(least as u64, most as u64)),
                );
            }
            Some(ChoiceKind::Alternatives(all, _)) => {
                self.steps += all.len();
                return all.iter().for_each(|&it| self.accepts(Some(it), found));
            }
            None => {}
        }
        let only = match &program.patterns[pattern] {
            Pattern::Wildcard | Pattern::Bind(_) => Accepts::All,
            Pattern::Text(text) => Accepts::Text(text),
            Pattern::Number(_, value) => Accepts::Exactly(*value, &[]),
            Pattern::Bool(value) => Accepts::Exactly(u64::from(*value), &[]),
            Pattern::Tuple(items) => Accepts::Exactly(0, items),
            Pattern::Construct(id, fields) => {
                let first = program.data[program.constructors[*id].data].constructors[0];
                Accepts::Exactly((id.index() - first.index()) as u64, fields)
            }
            Pattern::Suc(predecessor) => {
                let mut below = Vec::new();
                self.accepts(Some(*predecessor), &mut below);
                return found.extend(below.into_iter().filter_map(Accepts::successors));
            }
        };
        found.push(only);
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
            Column::Number(NumberType::Int) if value.cast_signed() < 0 => {
                return Case { text: value.cast_signed().to_string(), form: Form::Applied };
            }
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

impl Accepts<'_> {
    /// The numbers that are one more, if there are any.
    fn successors(self) -> Option<Self> {
        Some(match self {
            Self::All => Self::Between(1, u64::MAX),
            Self::Exactly(value, _) => Self::Exactly(value.checked_add(1)?, &[]),
            Self::Between(least, most) => {
                Self::Between(least.checked_add(1)?, most.saturating_add(1))
            }
            Self::Text(_) => return None,
        })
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
