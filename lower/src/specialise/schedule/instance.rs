//! Tells apart the uses of a recursion that are given different functions.
//!
//! Such uses have little code in common, and one may lie inside another. So each *instance* is
//! merged, measured and shared as if it were a copy of the recursion under another name.

use super::Scheduler;
use crate::specialise::Unit;
use crate::specialise::evaluate::Call;
use crate::specialise::value::{Instance, Level, Partial};
use std::collections::BTreeSet;
use sysr_frontend::core::ExprId;

/// Closures that lie deeper than this in others do not count, so that a chain which grows at each
/// level of another recursion gives few instances.
const MAX_CLOSURE_DEPTH: u8 = 3;
/// The search for closures stops after this many values.
const MAX_VALUES: usize = 256;

impl Scheduler<'_, '_> {
    /// Gives a call from outside a group its instance, which the levels below inherit.
    pub(super) fn with_instance(&mut self, call: Call) -> Call {
        let (block, closure) = call.closure;
        let (case, code) = self.values().open_call(closure);
        let Some(level) = code.level.filter(|level| level.instance == Instance::UNCALLED) else {
            return call;
        };
        let functions = self.functions_in(self.values().fields(case).to_vec());
        let mut instance = Instance::of(&functions);
        // A function that calls back into another recursion would nest as deep as that one goes.
        let may_nest = !functions.is_empty() && self.values().reach(closure).is_none();
        let profile = &mut self.evaluator.residual.meter.profile;
        while may_nest && profile.is_within(call.caller, Unit::Group(level.group, instance)) {
            instance = instance.nested();
        }
        let level = Level { instance, ..level };
        profile.note_outer_use(level);
        Call { closure: (block, self.with_level(case, code, level)), ..call }
    }

    fn functions_in(&mut self, values: Vec<Partial>) -> BTreeSet<ExprId> {
        let store = &mut *self.evaluator.residual.values;
        let mut found: Vec<_> = values.into_iter().map(|value| (value, 1)).collect();
        let mut functions = BTreeSet::new();
        for at in 0..MAX_VALUES {
            let Some(&(value, depth)) = found.get(at) else { break };
            if depth > MAX_CLOSURE_DEPTH || store.closure_depth(value) == 0 {
                continue;
            }
            for case in store.open(value).1 {
                let code = store.code(case);
                functions.extend(code.map(|code| code.function));
                let depth = depth + u8::from(code.is_some());
                found.extend(store.fields(case).iter().map(|&field| (field, depth)));
            }
        }
        functions
    }
}
