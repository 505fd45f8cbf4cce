//! The places where an object can fault. Each has a counter, and a status that names it.

use crate::object::{Cause, FaultSite};
use sysr_frontend::Span;

#[derive(Clone, Default)]
pub(crate) struct Sites {
    list: Vec<FaultSite>,
    indices: rustc_hash::FxHashMap<(Cause, Span), usize>,
}

impl Sites {
    pub(crate) fn index(&mut self, cause: Cause, span: Span) -> usize {
        *self.indices.entry((cause, span)).or_insert_with(|| {
            self.list.push(FaultSite { cause, span });
            self.list.len() - 1
        })
    }

    pub(crate) fn into_list(self) -> Vec<FaultSite> {
        self.list
    }
}
