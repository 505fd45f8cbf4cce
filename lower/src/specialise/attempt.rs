//! One attempt: specialises an entry point under one plan, or computes the first values of globals.

use super::evaluate::Evaluator;
use super::meter::{Extend, Meter};
use super::operations::{Reservations, encode};
use super::profile::Activation;
use super::residual::Residual;
use super::schedule::{Built, Scheduler};
use super::value::Store;
use super::{Halt, Inputs, Profile};
use crate::build::Builder;
use crate::graph::{End, Function, Module};
use crate::sharing::Plan;
use sysr_frontend::core::GlobalId;
use sysr_frontend::{Diagnostic, Span};

/// Owns what the functions of one attempt have in common, and lends each part its share.
pub(crate) struct Attempt<'p> {
    inputs: Inputs<'p>,
    plan: &'p Plan,
    values: Store,
    meter: Meter<'p>,
    reservations: Reservations,
    built: Built,
}

impl<'p> Attempt<'p> {
    pub(crate) fn new(inputs: Inputs<'p>, plan: &'p Plan, budget: u64, extend: Extend<'p>) -> Self {
        Self {
            inputs,
            plan,
            values: Store::new(inputs.program),
            meter: Meter::new(budget, extend),
            reservations: Reservations::default(),
            built: Built::default(),
        }
    }

    /// The functions that were built, the work that it took, and where that went.
    pub(crate) fn finish(self) -> (Module, u64, Profile) {
        let Reservations { tables, kernel_fields, trace_fields, .. } = self.reservations;
        let functions = self.built.into_functions();
        let module = Module { functions, tables, kernel_fields, trace_fields, ..Module::default() };
        (module, self.meter.work(), self.meter.profile)
    }

    /// Starts a function that no other calls.
    fn outermost(&mut self, name: &str, span: Span) -> Scheduler<'_, 'p> {
        self.meter.payer = Activation::OUTSIDE;
        let builder = Builder::new(name.to_owned(), span, self.inputs.packet_access());
        let residual = Residual { builder, values: &mut self.values, meter: &mut self.meter };
        let evaluator = Evaluator::new(self.inputs, residual, &mut self.reservations);
        Scheduler::new(
            evaluator,
            self.inputs.program,
            self.inputs.functions,
            self.plan,
            &mut self.built,
        )
        .below_frames(self.inputs.may_copy_by_call.into())
    }

    pub(crate) fn entry_point(&mut self) -> Result<(), Halt> {
        let def = &self.inputs.program.defs[self.inputs.entry.def];
        let mut scheduler = self.outermost(&def.name, def.span);
        scheduler.evaluator.start_entry_point()?;
        scheduler.run()?;
        scheduler.finish();
        Ok(())
    }

    /// The bytes that a global starts with.
    pub(crate) fn initial_bytes(&mut self, id: GlobalId) -> Result<Vec<u8>, Halt> {
        let global = &self.inputs.program.globals[id];
        let storage = &self.inputs.storage.globals[id];
        self.reservations = Reservations::for_constant();
        let mut scheduler = self.outermost(&global.name, global.span);
        scheduler.evaluator.start_constant(global.initial)?;
        let result = scheduler.run()?;
        let (value, function) = (result.map(|(_, value)| value), scheduler.into_function());
        let (start, mut bytes) =
            (&function.blocks[Function::START], vec![0; storage.size as usize]);
        let error =
            |problem| Diagnostic::new(format!("the first value of `{}` {problem}", global.name));
        match (value, &start.end) {
            (None, End::Fault(kind)) => {
                Err(Halt::Refused(error("faults").label(start.span, kind.name())))
            }
            (Some(value), _) if encode(&self.values, value, storage, &mut bytes).is_some() => {
                Ok(bytes)
            }
            _ => Err(Halt::Refused(
                error("is not a constant").label(global.span, "the compiler evaluates this"),
            )),
        }
    }
}
