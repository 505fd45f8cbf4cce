//! Replaces a computation on a few small numbers by a table of its results.
//!
//! Two things are tried: an `if` or a `match` with many tests, and a call of a function that has no
//! effect and is given a long constant, such as `List.nth` on a written list. Either is specialised
//! apart, with its run-time numbers as the inputs, and that graph is [tabulated](crate::tabulate).

use super::Scheduler;
use super::shape::Shape;
use crate::graph::{Op, Term};
use crate::sharing::Plan;
use crate::specialise::evaluate::{Call, Continuation, Evaluator, Question};
use crate::specialise::meter::Meter;
use crate::specialise::operations::{LookupTable, Reservations};
use crate::specialise::value::{Fields, Head, Holding, Key, Partial, Store, Vector};
use crate::specialise::{Halt, WORK_PER_NODE};
use crate::tabulate::{Computation, Interval, tabulate};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::{ExprId, LocalId, TypeId};

const MAX_INPUTS: usize = 4;
const MAX_RESULTS: usize = 16;
/// Of the parts of a value that are not constants.
const MAX_PARTS: usize = 64;
/// The work that the graph of one table may take, and that all of them may.
const BUDGET: u64 = 120_000 * WORK_PER_NODE;
const TOTAL_BUDGET: u64 = 3 * BUDGET;
/// Code whose constants differ at every level would get a table for each.
const MAX_TRIES_OF_A_CHOICE: u32 = 16;
const MAX_TRIES_OF_A_FUNCTION: u32 = 32;

/// A constant counts by its identity, so that a long list costs nothing to look up.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Constant(Partial),
    Input(usize),
    Cases(usize),
    Case(Key),
}

/// A value's parts in prefix order, and its distinct run-time numbers.
#[derive(Default)]
struct Outline {
    parts: Vec<Part>,
    inputs: Vec<Term>,
}

impl Outline {
    /// `None` if the value is large, can call a level, or lies in memory.
    fn of(store: &mut Store, value: Partial, most_inputs: usize) -> Option<Self> {
        let mut outline = Self::default();
        outline.add(store, value, most_inputs)?;
        Some(outline)
    }

    fn add(&mut self, store: &mut Store, value: Partial, most_inputs: usize) -> Option<()> {
        match value {
            _ if self.parts.len() > MAX_PARTS => return None,
            _ if store.is_fixed(value) => self.parts.push(Part::Constant(value)),
            Partial::Number(term) => {
                let input =
                    self.inputs.iter().position(|&it| it == term).unwrap_or(self.inputs.len());
                self.inputs.extend((input == self.inputs.len()).then_some(term));
                self.parts.push((input < most_inputs).then_some(Part::Input(input))?);
            }
            Partial::Tree(_) => {
                let (tag, cases) = store.open(value);
                self.parts.push(Part::Cases(cases.len()));
                self.add(store, Partial::Number(tag), most_inputs)?;
                for case in cases {
                    if let Head::Bytes(_)
                    | Head::Vector(Vector {
                        holding: Holding::View(_) | Holding::Rows, ..
                    }) = store.head(case.key)
                    {
                        return None;
                    }
                    self.parts.push(Part::Case(case.key));
                    Fields::from(store.fields(case))
                        .into_iter()
                        .try_for_each(|field| self.add(store, field, most_inputs))?;
                }
            }
        }
        Some(())
    }
}

/// The value with other terms in place of these.
fn substitute(store: &mut Store, value: Partial, old: &[Term], new: &[Term]) -> Partial {
    let replaced = |term| old.iter().position(|&it| it == term).map_or(term, |at| new[at]);
    match value {
        _ if store.is_fixed(value) => value,
        Partial::Number(term) => Partial::Number(replaced(term)),
        Partial::Tree(_) => {
            let (tag, cases) = store.open(value);
            let cases = cases.into_iter().map(|case| {
                let fields = Fields::from(store.fields(case)).into_iter();
                let fields: Fields =
                    fields.map(|field| substitute(store, field, old, new)).collect();
                store.case(case.key, &fields)
            });
            let cases = cases.collect();
            store.tree(replaced(tag), cases)
        }
    }
}

/// Wider than it need be, so that the next level finds the same table.
fn widened(range: Range) -> Interval {
    let mut ends = [1, 4, 7, 8, 10, 12, 16, 32].into_iter().map(|bits| (1 << bits) - 1);
    Interval { first: 0, last: ends.find(|&end| end >= range.max()).unwrap_or(u64::MAX) }
}

/// Whether a constant has at least this many parts.
fn has_parts(store: &Store, constant: Partial, count: u32) -> bool {
    let mut pending = vec![constant];
    (0..count).all(|_| pending.pop().map(|part| pending.extend(store.only_fields(part))).is_some())
}

/// A table, with the value that its results are the numbers of.
struct Answer {
    table: LookupTable,
    value: Partial,
    results: Vec<Term>,
}

/// One try at a table, which serves all inputs within those that it was made for.
struct Try {
    inputs: Vec<Interval>,
    answer: Option<Rc<Answer>>,
}

type Variables = Rc<[(LocalId, TypeId)]>;

/// The tables of an attempt so far.
#[derive(Default)]
pub(super) struct Tables {
    tries: FxHashMap<(ExprId, Vec<Part>), Vec<Try>>,
    counts: FxHashMap<ExprId, u32>,
    variables: FxHashMap<ExprId, Variables>,
    /// For each constant tree, the first that was equal to it.
    firsts: FxHashMap<Partial, Partial>,
    by_shape: FxHashMap<Shape, Partial>,
    work: u64,
}

/// What is tried.
#[derive(Clone, Copy)]
enum Candidate<'a> {
    Call,
    Choice(Question, &'a [(LocalId, TypeId)]),
}

impl Scheduler<'_, '_> {
    pub(super) fn answer(&mut self, question: Question) -> Result<(), Halt> {
        let (program, tables) = (self.program, &mut self.built.tables);
        let Some(choice) = self
            .evaluator
            .inputs
            .choices
            .choice(question.expr)
            .filter(|_| tables.work < TOTAL_BUDGET)
        else {
            return self.evaluator.evaluate_choice(question);
        };
        let variables = tables.variables.entry(question.expr);
        let variables =
            Rc::clone(variables.or_insert_with(|| choice.variables(program, question.expr).into()));
        let operands = self.evaluator.operands_of(question, &variables);
        let outline = Outline::of(self.evaluator.residual.values, operands, MAX_INPUTS);
        self.builder().span = program.exprs[question.expr].span;
        if let Some(outline) = outline.filter(|_| self.values().reach(operands).is_none())
            && self.use_table(
                question.expr,
                Candidate::Choice(question, &variables),
                operands,
                outline,
                question.continuation,
            )?
        {
            return Ok(());
        }
        self.evaluator.evaluate_choice(question)
    }

    /// Gives a call its result from a table, if it has a long constant and a table can stand for it.
    pub(super) fn try_table(&mut self, call: &Call) -> Result<bool, Halt> {
        let ((block, closure), inputs) = (call.closure, self.evaluator.inputs);
        let Some(least) = inputs.least_tabulated else { return Ok(false) };
        let (values, profile) = (self.values(), &self.evaluator.residual.meter.profile);
        let (case, code) = values.open_call(closure);
        // A combinator's closures have many parts too, but are code and no table.
        let is_long_constant = |&field: &Partial| {
            values.is_fixed(field)
                && values.closure_depth(field) == 0
                && has_parts(values, field, 2 * least)
        };
        if !inputs.choices.is_pure(code.function)
            || code.enclosing.is_some()
            || code.level.is_some_and(|level| !profile.is_outer(level))
            || !values.fields(case).iter().any(is_long_constant)
            || values.fields(case).iter().any(|&field| values.reach(field).is_some())
        {
            return Ok(false);
        }
        let Some(outline) = Outline::of(self.evaluator.residual.values, closure, MAX_INPUTS) else {
            return Ok(false);
        };
        self.builder().current = block;
        self.use_table(code.function, Candidate::Call, closure, outline, call.continuation)
    }

    fn use_table(
        &mut self,
        code: ExprId,
        candidate: Candidate,
        operands: Partial,
        mut outline: Outline,
        to: Continuation,
    ) -> Result<bool, Halt> {
        let builder = &self.evaluator.residual.builder;
        let ranges: Vec<_> = outline.inputs.iter().map(|&term| builder.range(term)).collect();
        if ranges.iter().all(|range| range.constant().is_some()) {
            return Ok(false);
        }
        // The first input is added to the pointer last, so it should be the one that comes latest.
        let mut order: Vec<_> = (0..ranges.len()).collect();
        order.sort_by_key(|&input| builder.is_from_packet(outline.inputs[input]));
        let inputs: Vec<_> = order.iter().map(|&input| outline.inputs[input]).collect();
        for part in &mut outline.parts {
            match part {
                Part::Constant(constant @ Partial::Tree(_)) => {
                    *constant = self.first_like(*constant)
                }
                Part::Input(input) => {
                    *input = order.iter().position(|it| it == input).unwrap_or(*input)
                }
                _ => {}
            }
        }
        let wanted: Vec<_> = order.iter().map(|&input| widened(ranges[input])).collect();

        let (key, tables) = ((code, outline.parts), &mut self.built.tables);
        let mut earlier = tables.tries.get(&key).into_iter().flatten();
        let serves = |it: &&Try| {
            it.inputs == wanted
                || it.answer.is_some()
                    && it.inputs.iter().zip(&wanted).all(|(own, wanted)| own.last >= wanted.last)
        };
        let answer = match earlier.find(serves) {
            Some(earlier) => earlier.answer.clone(),
            None => {
                let count = tables.counts.entry(code).or_default();
                let most = if let Candidate::Call = candidate {
                    MAX_TRIES_OF_A_FUNCTION
                } else {
                    MAX_TRIES_OF_A_CHOICE
                };
                if *count >= most || tables.work >= TOTAL_BUDGET || !self.plan.may_tabulate(code) {
                    return Ok(false);
                }
                *count += 1;
                let answer =
                    self.make_table(code, candidate, operands, &inputs, &wanted).map(Rc::new);
                self.built
                    .tables
                    .tries
                    .entry(key)
                    .or_default()
                    .push(Try { inputs: wanted, answer: answer.clone() });
                answer
            }
        };
        let Some(answer) = answer else { return Ok(false) };
        let results = self.evaluator.operations().look_up_results(&answer.table, &inputs);
        let value = results.map(|results| {
            substitute(self.evaluator.residual.values, answer.value, &answer.results, &results)
        });
        let arrival = value.map(|value| (self.builder().current, value));
        self.evaluator.deliver(Vec::from_iter(arrival), to)?;
        Ok(true)
    }

    fn first_like(&mut self, constant: Partial) -> Partial {
        let (Tables { firsts, by_shape, .. }, values) =
            (&mut self.built.tables, &mut *self.evaluator.residual.values);
        *firsts.entry(constant).or_insert_with(|| match Shape::of_result(values, constant) {
            Some((shape, _)) => *by_shape.entry(shape).or_insert(constant),
            None => constant,
        })
    }

    fn make_table(
        &mut self,
        code: ExprId,
        candidate: Candidate,
        operands: Partial,
        inputs: &[Term],
        intervals: &[Interval],
    ) -> Option<Answer> {
        let (span, least) = (self.builder().span, self.evaluator.inputs.least_tabulated?);
        let (mut meter, mut reservations) =
            (Meter::new(BUDGET, &|_, _, _| None), Reservations::default());
        let mut evaluator = self.evaluator.for_constant(span, &mut meter, &mut reservations);
        let started = start(&mut evaluator, candidate, operands, inputs, intervals);
        let plan = Plan::default();
        let mut apart = Scheduler::new(evaluator, self.program, self.functions, &plan, self.built);
        let result = started.and_then(|()| apart.run());
        let function = apart.into_function();
        self.built.tables.work += meter.work();
        if matches!(result, Err(Halt::OverBudget)) {
            self.plan.note_too_large_to_tabulate(code);
        }

        let (exit, value) = result.ok()??;
        let values = &mut *self.evaluator.residual.values;
        let results = Outline::of(values, value, MAX_RESULTS)
            .filter(|_| values.reach(value).is_none())?
            .inputs;
        let computation = Computation {
            function: &function,
            tables: &reservations.tables,
            exit,
            results: &results,
        };
        let (steps, tabulation) = tabulate(computation, intervals, least);
        self.built.tables.work += steps / 4;
        Some(Answer {
            table: self.evaluator.operations().lookup_table(tabulation?),
            value,
            results,
        })
    }
}

/// Starts an evaluator on a candidate, with an argument of its function for each input.
fn start(
    evaluator: &mut Evaluator,
    candidate: Candidate,
    operands: Partial,
    inputs: &[Term],
    intervals: &[Interval],
) -> Result<(), Halt> {
    let builder = &mut evaluator.residual.builder;
    let arguments: Vec<_> = (intervals.iter().enumerate())
        .map(|(at, it)| builder.emit(Op::Argument(at), Range::up_to(it.last)))
        .collect();
    let operands = substitute(evaluator.residual.values, operands, inputs, &arguments);
    match candidate {
        Candidate::Call => {
            evaluator.start_callee(operands);
            Ok(())
        }
        Candidate::Choice(question, variables) => {
            evaluator.start_choice(question, variables, operands)
        }
    }
}
