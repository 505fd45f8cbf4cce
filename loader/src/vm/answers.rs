//! What the VM says when a program asks for the time, its task or another number.

use std::collections::BTreeMap;

use sysr_kernel::{Helper, Query};

#[derive(Default)]
pub(super) struct Answers {
    stated: BTreeMap<Query, Vec<u64>>,
    calls: BTreeMap<Helper, u64>,
}

impl Answers {
    /// The calls get these answers in turn, and all later calls get the last.
    pub(super) fn state(&mut self, query: Query, answers: &[u64]) {
        self.stated.insert(query, answers.into());
    }

    pub(super) fn rewind(&mut self) {
        self.calls.clear();
        self.stated.clear();
    }

    /// `None` if the helper answers no query.
    pub(super) fn result_of(&mut self, helper: Helper) -> Option<u64> {
        Query::answered_by(helper).next()?;
        let calls = self.calls.entry(helper).or_default();
        let earlier = std::mem::replace(calls, *calls + 1);
        let part = |query: Query| {
            let stated = self.stated.get(&query);
            let stated = stated.and_then(|all| all.get(earlier as usize).or(all.last()));
            let answer = stated.copied().unwrap_or_else(|| query.stand_in(earlier));
            let part = query.facts().part;
            (answer & part.mask()) << part.shift()
        };
        Some(Query::answered_by(helper).map(part).sum())
    }
}
