//! Evaluates System L on partial values, one step at a time.
//!
//! # Terms
//!
//! - A *continuation* is what remains to be done with a value. It is a chain of *frames*, which the
//!   evaluator keeps itself because their depth follows the fuel.
//! - A *thread* is a path that can take a step, with its continuation.
//! - A *join* is a frame at which the paths that parted at a test wait for each other.
//!
//! # Phases
//!
//! 1. A `start_` method makes the first thread or call of the function.
//! 2. Each [`step`](Evaluator::step) moves the newest thread on. When there is none, it merges the
//!    paths of a join that all of them have reached or left.
//! 3. A path that comes to a call stops, and the scheduler takes the [`Call`]. The path goes on
//!    when the scheduler [enters](Evaluator::enter) the callee or [delivers](Evaluator::deliver)
//!    its result.

mod apply;
mod bisect;
mod choice;
mod continuation;
mod expression;
mod in_place;
mod pattern;
mod update;

pub(super) use apply::Call;
pub(super) use choice::Question;
pub(super) use continuation::Continuation;
pub(super) use update::{MapOperation, Update};

use super::meter::Meter;
use super::operations::{Operations, Reservations};
use super::profile::Activation;
use super::residual::{Arrival, Residual};
use super::value::{Code, Level, Partial};
use super::{Halt, Inputs};
use crate::build::Builder;
use crate::graph::BlockId;
use continuation::{Frame, Frames};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use sysr_frontend::Span;
use sysr_frontend::core::{ExprId, LocalId, Use};

#[derive(Clone, Copy)]
enum Step {
    Evaluate(ExprId, Activation),
    Give(Partial),
}

struct Thread {
    block: BlockId,
    step: Step,
    continuation: Continuation,
}

/// Evaluates what goes into one function of the graph.
pub(super) struct Evaluator<'a, 'p> {
    pub(super) residual: Residual<'a, 'p>,
    pub(super) inputs: Inputs<'p>,
    /// Only passed on to the operations.
    reservations: &'a mut Reservations,
    bindings: FxHashMap<(Activation, LocalId), Partial>,
    /// The level of the recursive definition that a body is, or lies in.
    definition_levels: FxHashMap<Activation, Level>,
    frames: Frames,
    runnable: Vec<Thread>,
    /// Joins that every path has reached or left.
    complete: Vec<Continuation>,
    /// Those that the scheduler has not taken yet.
    calls: VecDeque<Call>,
    update: Option<Update>,
    map_operation: Option<MapOperation>,
    question: Option<Question>,
    result: Option<Arrival>,
}

impl<'a, 'p> Evaluator<'a, 'p> {
    pub(super) fn new(
        inputs: Inputs<'p>,
        residual: Residual<'a, 'p>,
        reservations: &'a mut Reservations,
    ) -> Self {
        Self {
            residual,
            inputs,
            reservations,
            bindings: FxHashMap::default(),
            definition_levels: FxHashMap::default(),
            frames: Frames::default(),
            runnable: Vec::new(),
            complete: Vec::new(),
            calls: VecDeque::new(),
            update: None,
            map_operation: None,
            question: None,
            result: None,
        }
    }

    /// An evaluator for another function of the same attempt.
    pub(super) fn for_callee(&mut self, name: &str, span: Span) -> Evaluator<'_, 'p> {
        let builder = Builder::new(name.to_owned(), span, self.inputs.packet_access());
        let Residual { values, meter, .. } = &mut self.residual;
        Evaluator::new(self.inputs, Residual { builder, values, meter }, self.reservations)
    }

    /// An evaluator for a constant or a table, whose work and whose code are no part of the attempt's.
    pub(super) fn for_constant<'b>(
        &'b mut self,
        span: Span,
        meter: &'b mut Meter<'p>,
        reservations: &'b mut Reservations,
    ) -> Evaluator<'b, 'p> {
        let builder = Builder::new(String::new(), span, self.inputs.packet_access());
        Evaluator::new(
            Inputs { least_tabulated: None, ..self.inputs },
            Residual { builder, values: self.residual.values, meter },
            reservations,
        )
    }

    pub(super) fn operations(&mut self) -> Operations<'_, 'p> {
        Operations::new(self.inputs, &mut self.residual, self.reservations)
    }

    pub(super) fn start_entry_point(&mut self) -> Result<(), Halt> {
        let arguments = self.operations().entry_arguments();
        let exit = self.frames.root(Frame::Exit);
        let applied = (arguments.into_iter().rev())
            .fold(exit, |next, argument| self.frames.push(Frame::ApplyTo(argument), next));
        let def = self.inputs.entry.def;
        let group = self.inputs.program.defs[def].group;
        let level = group.and_then(|group| self.level_at(group, Use::Outer(None), None));
        self.definition(def, level, applied)
    }

    /// Starts on an expression that depends on nothing.
    pub(super) fn start_constant(&mut self, function: ExprId) -> Result<(), Halt> {
        let collect = self.frames.root(Frame::Collect);
        let code = Code { function, level: None, enclosing: None, applied: 0 };
        self.saturate(code, &[Partial::UNIT], collect)
    }

    /// Starts on the body of a function that is really called.
    pub(super) fn start_callee(&mut self, call: Partial) {
        let collect = self.frames.root(Frame::Collect);
        self.enter(call, collect);
    }

    /// Returns false if every path has ended or waits for a call.
    pub(super) fn step(&mut self) -> Result<bool, Halt> {
        self.residual.spend(1)?;
        if let Some(Thread { block, step, continuation }) = self.runnable.pop() {
            self.residual.builder.current = block;
            match step {
                Step::Evaluate(expr, scope) if self.ask_about(expr, scope, None, continuation) => {}
                Step::Evaluate(expr, scope) => {
                    self.evaluate(expr, scope, Default::default(), continuation)?
                }
                Step::Give(value) => self.give(value, continuation)?,
            }
        } else if let Some(join) = self.complete.pop() {
            self.pass_join(join)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// The oldest call that a path has come to.
    pub(super) fn take_call(&mut self) -> Option<Call> {
        self.calls.pop_front()
    }

    /// What a constant or a callee has come to, unless it always faults.
    pub(super) fn result(&self) -> Option<Arrival> {
        self.result
    }
}
