//! Applies closures, asks for the calls that result, and enters a callee when told to.

use super::continuation::Continuation;
use super::{Evaluator, Step};
use crate::specialise::Halt;
use crate::specialise::profile::Activation;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Code, Fields, Floor, Level, Partial};
use sysr_frontend::core::Origin;

/// A path that has stopped at a call, and waits for the scheduler to make it.
pub(crate) struct Call {
    /// It has all of its arguments.
    pub(crate) closure: Arrival,
    pub(crate) continuation: Continuation,
    /// How many frames the continuation has.
    pub(crate) depth: u32,
    /// Whether other paths can have the same continuation.
    pub(crate) shares_continuation: bool,
    pub(crate) caller: Activation,
}

impl Evaluator<'_, '_> {
    pub(super) fn closure(&mut self, code: Code, fields: &[Partial]) -> Partial {
        self.residual.values.closure(code, fields, self.inputs.functions)
    }

    pub(super) fn apply(
        &mut self,
        function: Partial,
        argument: Partial,
        to: Continuation,
    ) -> Result<(), Halt> {
        let mut callees = Vec::new();
        for (block, case) in self.residual.split(function) {
            callees.extend(self.residual.values.code(case).map(|code| (block, case, code)));
        }
        if callees.is_empty() {
            self.release(to);
            return Ok(());
        }
        let to = self.frames.share(to, callees.len());
        for (block, case, code) in callees {
            self.residual.builder.current = block;
            let mut fields: Fields = self.residual.values.fields(case).into();
            fields.push(argument);
            self.saturate(Code { applied: code.applied + 1, ..code }, &fields, to)?;
        }
        Ok(())
    }

    /// Asks for a call of the closure if it has all of its arguments, and else yields it.
    pub(crate) fn saturate(
        &mut self,
        code: Code,
        fields: &[Partial],
        to: Continuation,
    ) -> Result<(), Halt> {
        self.residual.spend(fields.len() as u64 / 4)?;
        let code = self.counted_down(code, fields);
        let call = self.closure(code, fields);
        let facts = self.inputs.functions.function(code.function);
        let handed_back = code.level.is_some_and(|level| level.bodies == 0);
        if (code.applied as usize) < facts.parameters.len() || handed_back {
            self.next(Step::Give(call), to);
            return Ok(());
        }
        self.calls.push_back(Call {
            closure: (self.residual.builder.current, call),
            continuation: to,
            depth: self.frames.depth(to),
            shares_continuation: self.frames.is_shared(to),
            caller: self.residual.meter.payer,
        });
        Ok(())
    }

    /// A recursion that counts its first argument down needs no more levels than that, so the bounds
    /// on its size and its run follow a vector's length and not the largest length.
    fn counted_down(&mut self, code: Code, fields: &[Partial]) -> Code {
        let is_countdown = |level: &Level| {
            level.floor == Floor::OutOfFuel
                && self.inputs.program.groups[level.group].origin == Origin::LibraryCountdown
        };
        let count =
            fields.get(1).and_then(|&first| self.residual.values.as_number(first)?.as_constant());
        match code.level.filter(is_countdown).zip(count) {
            Some((level, count)) if count < level.bodies.saturating_sub(1) => {
                let level = Level { bodies: count + 1, ..level };
                self.residual.meter.profile.note_outer_use(level);
                Code { level: Some(level), ..code }
            }
            _ => code,
        }
    }

    /// Evaluates the callee's body here.
    pub(crate) fn enter(&mut self, call: Partial, to: Continuation) {
        let (case, code) = self.residual.values.open_call(call);
        let facts = self.inputs.functions.function(code.function);
        let is_definition = facts.own_name.is_none() && code.level.is_some();
        let meter = &mut *self.residual.meter;
        let scope = meter.profile.enter(meter.payer, code);
        meter.payer = scope;
        if let Some(level) = if is_definition { code.level } else { code.enclosing } {
            self.definition_levels.insert(scope, level);
        }

        let fields: Fields = self.residual.values.fields(case).into();
        let captured =
            self.residual.values.as_tuple(fields[0], facts.captured.len()).unwrap_or_default();
        let locals = facts.captured.iter().chain(&facts.parameters);
        for (&local, &value) in locals.zip(captured.iter().chain(&fields[1..])) {
            self.bind(scope, local, value);
        }
        if let Some(name) = facts.own_name {
            let itself = self.closure(Code { applied: 0, ..code }, &fields[..1]);
            self.bind(scope, name, itself);
        }
        self.next(Step::Evaluate(facts.body, scope), to);
    }
}
