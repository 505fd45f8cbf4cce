//! Hands the operations on maps to the scheduler, and evaluates the function of a `Map.update` apart
//! from every other path.

use super::continuation::{Continuation, Frame};
use super::{Call, Evaluator, Step, Thread};
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Fields, Partial};
use std::collections::VecDeque;
use std::mem::take;
use sysr_frontend::core::MapOp;

/// A path that has stopped at a `Map.update`, in the builder's current block.
pub(crate) struct Update {
    pub(crate) map: Partial,
    pub(crate) key: Partial,
    pub(crate) initial: Partial,
    pub(crate) function: Partial,
    pub(crate) continuation: Continuation,
}

/// The same for any other operation on a map.
pub(crate) struct MapOperation {
    pub(crate) op: MapOp,
    pub(crate) operands: Fields,
    pub(crate) continuation: Continuation,
}

/// The paths that wait while a function is evaluated apart.
pub(crate) struct Paused {
    runnable: Vec<Thread>,
    complete: Vec<Continuation>,
    calls: VecDeque<Call>,
    result: Option<Arrival>,
}

impl Evaluator<'_, '_> {
    pub(super) fn ask_for_update(&mut self, operands: &[Partial], continuation: Continuation) {
        let &[map, key, initial, function] = operands else { unreachable!("it has four operands") };
        self.update = Some(Update { map, key, initial, function, continuation });
    }

    /// The update that the last step came to.
    pub(crate) fn take_update(&mut self) -> Option<Update> {
        self.update.take()
    }

    /// The other operation on a map that the last step came to.
    pub(crate) fn take_map_operation(&mut self) -> Option<MapOperation> {
        self.map_operation.take()
    }

    /// Makes an application the only path, whose value becomes the evaluator's result.
    pub(crate) fn start_apart(&mut self, function: Partial, argument: Partial) -> Paused {
        let paused = Paused {
            runnable: take(&mut self.runnable),
            complete: take(&mut self.complete),
            calls: take(&mut self.calls),
            result: self.result.take(),
        };
        let collect = self.frames.root(Frame::Collect);
        let applied = self.frames.push(Frame::ApplyTo(argument), collect);
        self.next(Step::Give(function), applied);
        paused
    }

    pub(crate) fn resume_paused(&mut self, Paused { runnable, complete, calls, result }: Paused) {
        (self.runnable, self.complete, self.calls, self.result) =
            (runnable, complete, calls, result);
    }
}
