//! Calls of a band, and how the recursion goes on with a call that the band hands back.

use super::Scheduler;
use crate::specialise::Halt;
use crate::specialise::evaluate::Continuation;
use crate::specialise::value::{Case, Code, Fields, Level, Partial};
use sysr_frontend::core::GroupId;

impl Scheduler<'_, '_> {
    pub(super) fn with_level(&mut self, case: Case, code: Code, level: Level) -> Partial {
        let fields: Fields = self.values().fields(case).into();
        self.evaluator.residual.values.closure(
            Code { level: Some(level), ..code },
            &fields,
            self.functions,
        )
    }

    /// The call that a case is, if a band of this group handed it back.
    fn handed_back(&self, case: Case, group: GroupId) -> Option<Code> {
        let code = self.values().code(case)?;
        code.level.filter(|level| level.group == group && level.bodies == 0).map(|_| code)
    }

    /// Goes on at `level` with a call that a band handed back, and passes any other result on.
    pub(super) fn resume_band(
        &mut self,
        result: Partial,
        level: Level,
        to: Continuation,
    ) -> Result<(), Halt> {
        let (tag, mut cases) = self.evaluator.residual.values.open(result);
        let mut calls = Vec::new();
        let mut rest = Some(self.builder().current);
        while let Some(at) =
            cases.iter().position(|&case| self.handed_back(case, level.group).is_some())
            && let Some(block) = rest
        {
            self.builder().current = block;
            let case = cases.remove(at);
            if cases.is_empty() {
                calls.push((block, case));
                rest = None;
            } else {
                let fork = self.builder().branch_on_tag(tag, case.key.tag());
                calls.extend(fork.then.map(|block| (block, case)));
                rest = fork.otherwise;
            }
        }
        let to = self.evaluator.share(to, calls.len() + usize::from(rest.is_some()));
        if let Some(block) = rest {
            let value = self.evaluator.residual.values.tree(tag, cases);
            let value = self.values().unwrapped(value);
            self.evaluator.deliver(vec![(block, value)], to)?;
        }
        for (block, case) in calls {
            self.builder().current = block;
            let code = self.handed_back(case, level.group).expect("it was picked as one");
            let fields: Fields = self.values().fields(case).into();
            self.evaluator.saturate(Code { level: Some(level), ..code }, &fields, to)?;
        }
        Ok(())
    }
}
