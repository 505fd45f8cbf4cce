//! Which calls wait, and how those with one target become one.

use super::Scheduler;
use super::waiting::{Target, Urgency};
use crate::graph::Term;
use crate::specialise::Halt;
use crate::specialise::evaluate::Call;
use crate::specialise::value::Partial;
use std::collections::BTreeMap;

/// Closures nested this deep were built by recursion, and each level may enter the chain.
const CHAIN_DEPTH: u8 = 4;

/// Calls of a smaller function are cheaper to copy than to tell apart afterwards.
const LARGE_FUNCTION: u64 = 200;

impl Scheduler<'_, '_> {
    /// Makes a call at once if no other could be merged with it, and else lets it wait.
    pub(super) fn submit(&mut self, call: Call) -> Result<(), Halt> {
        if let Some(value) = self.constant(call.closure.1) {
            return self.evaluator.deliver(vec![(call.closure.0, value)], call.continuation);
        }
        let call = self.with_instance(call);
        if self.try_table(&call)? {
            return Ok(());
        }
        let (values, closure) = (self.values(), call.closure.1);
        let (case, code) = values.open_call(closure);
        let (facts, captured) = (self.functions.function(code.function), values.fields(case)[0]);
        let worth_a_tag =
            facts.size >= LARGE_FUNCTION || values.closure_depth(captured) >= CHAIN_DEPTH;
        if code.level.is_none() && !worth_a_tag && !call.shares_continuation {
            return self.call(vec![call]);
        }
        let captures = if let Partial::Tree(tree) = captured { Some(tree) } else { None };
        let urgency = Urgency {
            reach: values.reach(closure),
            own_level: code.level.and_then(|level| level.reach(self.functions)),
            depth: call.depth,
            captures,
            rank: facts.rank,
            target: if code.level.is_some() {
                Target::Level(case.key)
            } else {
                Target::Closure(case.key, captures, (!worth_a_tag).then_some(call.continuation))
            },
        };
        self.waiting.add(call, urgency);
        Ok(())
    }

    /// Makes the most urgent of the waiting calls, if there is one.
    pub(super) fn make_waiting_call(&mut self) -> Result<bool, Halt> {
        let Some(calls) = self.waiting.take() else { return Ok(false) };
        self.call(calls)?;
        Ok(true)
    }

    /// Makes apart one of the jumps to a level, if its arguments decide that level's tests. At most
    /// one a level, so the size stays linear.
    fn thread_one(&mut self, calls: &mut Vec<Call>) {
        let level = self.values().open_call(calls[0].closure.1).1.level;
        if calls.len() < 2
            || level.is_none_or(|level| self.functions.group(level.group).works_after_calls)
        {
            return;
        }
        let decided = calls.iter().position(|call| {
            self.builder().current = call.closure.0;
            self.decides_callee(call.closure.1) && self.stays_inline(call.closure.1)
        });
        if let Some(Call { closure: (_, call), continuation, caller, .. }) =
            decided.map(|at| calls.remove(at))
        {
            self.evaluator.residual.meter.payer = caller;
            self.evaluator.enter(call, continuation);
        }
    }

    /// Makes calls that have one target.
    fn call(&mut self, mut calls: Vec<Call>) -> Result<(), Halt> {
        self.thread_one(&mut calls);
        // Calls of a layer are merged first. Else their number would multiply from layer to layer,
        // and with it the time that the kernel takes to load the program.
        let starts_layer = self.starts_layer(calls[0].closure.1);
        let mut by_continuation = BTreeMap::<_, Vec<_>>::new();
        for Call { closure, continuation, caller, .. } in calls {
            self.evaluator.residual.meter.payer = caller;
            let sharing = by_continuation.entry(continuation).or_default();
            if !sharing.is_empty() {
                self.evaluator.release(continuation);
            }
            sharing.push(closure);
        }
        let (mut inlined, mut callers) = (Vec::new(), Vec::new());
        for (continuation, calls) in by_continuation {
            let (block, call) = self.evaluator.residual.merge(&calls)?;
            self.builder().current = block;
            if starts_layer || !self.try_outlined(call, continuation)? {
                inlined.push((block, call));
                callers.push(continuation);
            }
        }
        let (call, to) = match (&inlined[..], &callers[..]) {
            ([], _) => return Ok(()),
            ([(block, call)], [continuation]) => {
                self.builder().current = *block;
                (*call, *continuation)
            }
            _ => {
                let blocks: Vec<_> = inlined.iter().map(|call| call.0).collect();
                let tags: Vec<_> =
                    (0..blocks.len()).map(|at| (at, Term::constant(at as u64))).collect();
                let (_, call) = self.evaluator.residual.merge(&inlined)?;
                let tag = self.builder().choose(&blocks, &tags);
                (call, self.evaluator.resume_by_tag(tag, callers))
            }
        };
        if !(starts_layer && self.try_outlined(call, to)?) {
            self.evaluator.enter(call, to);
        }
        Ok(())
    }
}
