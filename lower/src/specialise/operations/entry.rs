//! How an entry point gets its arguments from the kernel, and hands its result back.

use super::Operations;
use crate::graph::{End, Term};
use crate::specialise::value::{Key, Partial};
use sysr_frontend::core::{ConstructorId, DefId, FaultKind, HookKind, Type, TypeId};

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub def: DefId,
    /// Unset for `main`.
    pub hook: Option<HookKind>,
    /// For a packet hook: what it returns for each verdict that it offers.
    pub verdict_codes: &'a [(ConstructorId, u64)],
}

impl Operations<'_, '_> {
    /// Emits the start of the entry point, and returns what its definition is applied to.
    pub(crate) fn entry_arguments(&mut self) -> Vec<Partial> {
        let (parameters, _) = self.program.signature(self.program.defs[self.entry.def].ty);
        let arguments: Option<_> = parameters.iter().map(|&ty| self.entry_argument(ty)).collect();
        arguments.expect("nothing is known of the input")
    }

    fn entry_argument(&mut self, ty: TypeId) -> Option<Partial> {
        match (self.entry.hook, &self.program.types[ty]) {
            (None, _) => {
                // Another caller than the loader may pass a number that does not fit its type.
                let word = self.builder.next_argument();
                self.word_as(word, ty)
            }
            (_, Type::Probe) => Some(self.probe()),
            (_, Type::Data(record, _)) => self.trace_record(*record),
            _ => Some(Partial::UNIT),
        }
    }

    pub(crate) fn exit(&mut self, value: Partial) {
        let codes = self.entry.verdict_codes;
        if codes.is_empty() {
            let result = self.values.as_number(value).unwrap_or(Term::constant(0));
            return self.builder.end(End::Return(Some(result)));
        }
        for (block, case) in self.split(value) {
            self.builder.current = block;
            match codes.iter().find(|(verdict, _)| Key::of(*verdict) == case.key) {
                Some(&(_, code)) => self.builder.end(End::Return(Some(Term::constant(code)))),
                None => _ = self.builder.fault(FaultKind::Error),
            }
        }
    }
}
