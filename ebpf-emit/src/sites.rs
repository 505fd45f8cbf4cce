//! The places where an object can fault. Each has a counter, and a status that names it.

use crate::object::{Cause, FaultSite};
use sysr_frontend::Span;
use sysr_frontend::core::FaultKind;

#[derive(Clone, Default)]
pub(crate) struct Sites {
    list: Vec<FaultSite>,
    indices: rustc_hash::FxHashMap<(Option<FaultKind>, Span), usize>,
}

impl Sites {
    pub(crate) fn index(&mut self, cause: Cause, span: Span) -> usize {
        let kind = if let Cause::Fault(kind) = cause { Some(kind) } else { None };
        *self.indices.entry((kind, span)).or_insert_with(|| {
            self.list.push(FaultSite { cause, span });
            self.list.len() - 1
        })
    }

    pub(crate) fn into_list(self) -> Vec<FaultSite> {
        self.list
    }
}
