//! Decides when and how each call is made. This is what makes the size follow the fuel.
//!
//! # Terms
//!
//! - A *level* is one copy of a recursive group in System L. Its calls go to the level below.
//! - A call's *target* is the level or the closure that it enters.
//! - A *real call* is one that remains in the graph. Its callee is *outlined*: it is built once for
//!   each *shape* of arguments, which is all that is known of them at compile time.
//! - A *band* is an outlined run of levels of a tail recursion. It hands a call that goes deeper
//!   back to its caller, which can then call the same band again.
//! - A *layer* is an outlined run of levels of any other recursion. It calls the next layer itself.
//!
//! # Phases
//!
//! 1. The evaluator runs until every path has ended or has come to a call. A call of a small
//!    function that no other path can share is made at once, and every other call waits.
//! 2. The most urgent target is chosen, so that a callee waits for whatever could still call it.
//!    Any order is correct; the order only decides how much is shared.
//! 3. The paths exclude one another, so all the calls of that target become one. It is a jump if
//!    they share a continuation, and else one body with a tag that says where to go on.
//! 4. The plan says whether that call is inlined or real. A callee that has not been built yet is
//!    built now, by a scheduler of its own. Then the first phase begins again.

mod band;
mod call;
mod constant;
mod instance;
mod literal;
mod lookahead;
mod map_operation;
mod outline;
mod reuse;
mod route;
mod shape;
mod table;
mod update;
mod waiting;

pub(super) use outline::Built;
pub(crate) use route::MAX_CALL_DEPTH;

use super::evaluate::Evaluator;
use super::residual::Arrival;
use super::value::Store;
use super::{Halt, Unit};
use crate::build::Builder;
use crate::graph::{Function, FunctionId};
use crate::sharing::Plan;
use sysr_analysis::Functions;
use sysr_frontend::core::Program;
use waiting::Waiting;

/// Builds one function of the graph.
pub(super) struct Scheduler<'a, 'p> {
    pub(super) evaluator: Evaluator<'a, 'p>,
    program: &'p Program,
    functions: &'p Functions,
    plan: &'a Plan,
    built: &'a mut Built,
    waiting: Waiting,
    /// The frames below this function's own, and the most that its calls take.
    depth: u32,
    height: u32,
    /// The group that this function is a part of, with the number of levels that it starts at.
    inside: Option<(Unit, u64)>,
}

impl<'a, 'p> Scheduler<'a, 'p> {
    pub(super) fn new(
        evaluator: Evaluator<'a, 'p>,
        program: &'p Program,
        functions: &'p Functions,
        plan: &'a Plan,
        built: &'a mut Built,
    ) -> Self {
        Self {
            evaluator,
            program,
            functions,
            plan,
            built,
            waiting: Waiting::default(),
            depth: 0,
            height: 0,
            inside: None,
        }
    }

    /// Leaves so many of the frames unused.
    pub(super) fn below_frames(self, depth: u32) -> Self {
        Self { depth, ..self }
    }

    fn builder(&mut self) -> &mut Builder {
        &mut self.evaluator.residual.builder
    }

    fn values(&self) -> &Store {
        self.evaluator.residual.values
    }

    /// Runs the evaluator from its start until no path is left, and returns its result.
    pub(super) fn run(&mut self) -> Result<Option<Arrival>, Halt> {
        loop {
            if let Some(update) = self.evaluator.take_update() {
                self.update(update)?;
            }
            if let Some(operation) = self.evaluator.take_map_operation() {
                self.map_operation(operation)?;
            }
            if let Some(question) = self.evaluator.take_question() {
                self.answer(question)?;
            }
            while let Some(call) = self.evaluator.take_call() {
                self.submit(call)?;
            }
            if !self.evaluator.step()? && !self.make_waiting_call()? {
                return Ok(self.evaluator.result());
            }
        }
    }

    /// Adds the function to those of the attempt.
    pub(super) fn finish(self) -> FunctionId {
        self.built.functions.push(self.evaluator.residual.builder.finish())
    }

    /// The function, for one that is no part of the object.
    pub(super) fn into_function(self) -> Function {
        self.evaluator.residual.builder.finish()
    }
}
