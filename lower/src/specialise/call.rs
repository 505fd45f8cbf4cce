//! Calls. This is what makes the size follow the fuel.
//!
//! A call waits until no path can run. The paths exclude one another, so all the calls to one level
//! can then become one: a jump if they share a continuation, else one body and a tag that says
//! where to go on. Any order of calls is correct; the order only decides how much is shared.

use super::continuation::{Continuation, Frame};
use super::merge::Arrival;
use super::value::{Case, Code, Fields, Head, Key, Level, Partial, Reach, TreeId};
use super::{Activation, ActivationRecord, Halt, Specialiser, Step};
use crate::graph::Term;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use sysr_analysis::Rank;

/// Closures nested this deep were built by recursion, and each level may enter the chain.
const CHAIN_DEPTH: u8 = 4;

/// Calls of a smaller function are cheaper to copy than to tell apart afterwards.
const LARGE_FUNCTION: u64 = 200;

/// Calls with the same target become one.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Target {
    Level(Key),
    /// One closure, known by its captures; and unless it is large or part of a chain, in one continuation.
    Closure(Key, Option<TreeId>, Option<Continuation>),
}

/// The greatest goes first, so that a callee waits for whatever could still call it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Urgency {
    reach: Reach,
    own_level: Reach,
    depth: u32,
    /// A closure can only have captured older ones.
    captures: Option<TreeId>,
    rank: Rank,
    target: Target,
}

struct Call {
    closure: Arrival,
    continuation: Continuation,
    caller: Activation,
}

#[derive(Default)]
pub(super) struct Waiting {
    calls: FxHashMap<Target, Vec<(Call, Urgency)>>,
    by_urgency: BTreeSet<Urgency>,
    by_depth: BTreeSet<(u32, Urgency)>,
}

impl Waiting {
    fn add(&mut self, call: Call, urgency: Urgency) {
        self.calls.entry(urgency.target).or_default().push((call, urgency));
        self.by_urgency.insert(urgency);
        self.by_depth.insert((urgency.depth, urgency));
    }

    /// The call with the most work after it goes first, since that work may lead to the others;
    /// but before it goes any call that leads to a higher level of the same group.
    fn take(&mut self) -> Option<Vec<Call>> {
        let &(_, deepest) = self.by_depth.last()?;
        let first = deepest.reach.and_then(|(rank, _)| {
            let highest = Some((rank, u64::MAX));
            let bound =
                Urgency { reach: highest, own_level: Some((Rank::HIGHEST, u64::MAX)), ..deepest };
            self.by_urgency.range(..=bound).next_back().copied()
        });
        let calls = self.calls.remove(&first.unwrap_or(deepest).target)?;
        let unlisted = calls.into_iter().map(|(call, urgency)| {
            self.by_urgency.remove(&urgency);
            self.by_depth.remove(&(urgency.depth, urgency));
            call
        });
        Some(unlisted.collect())
    }
}

impl Specialiser<'_, '_> {
    fn reach_of(&self, level: Option<Level>) -> Reach {
        level.map(|level| (self.shared.functions.group(level.group).rank, level.bodies))
    }

    pub(super) fn closure(&mut self, code: Code, fields: &[Partial]) -> Partial {
        let reach = self.reach_of(code.level).max(self.reach_of(code.enclosing));
        let key = self.shared.store.key(Head::Closure(code), reach);
        self.shared.store.construct(key, fields)
    }

    /// A closure that has all of its arguments is a call.
    pub(super) fn open_call(&mut self, call: Partial) -> (Case, Code) {
        let case = self.shared.store.open(call).1[0];
        (case, self.shared.store.code(case).expect("a call is one closure"))
    }

    pub(super) fn apply(
        &mut self,
        function: Partial,
        argument: Partial,
        to: Continuation,
    ) -> Result<(), Halt> {
        let mut callees = Vec::new();
        for (block, case) in self.split(function) {
            callees.extend(self.shared.store.code(case).map(|code| (block, case, code)));
        }
        if callees.is_empty() {
            self.release(to);
            return Ok(());
        }
        let to = self.frames.share(to, callees.len());
        for (block, case, code) in callees {
            self.builder.current = block;
            let mut fields: Fields = self.shared.store.fields(case).into();
            fields.push(argument);
            self.saturate(Code { applied: code.applied + 1, ..code }, &fields, to)?;
        }
        Ok(())
    }

    /// Calls the closure if it has all of its arguments, and else yields it.
    pub(super) fn saturate(
        &mut self,
        code: Code,
        fields: &[Partial],
        to: Continuation,
    ) -> Result<(), Halt> {
        self.spend(fields.len() as u64 / 4)?;
        let call = self.closure(code, fields);
        let facts = self.shared.functions.function(code.function);
        let handed_back = code.level.is_some_and(|level| level.bodies == 0);
        if (code.applied as usize) < facts.parameters.len() || handed_back {
            self.next(Step::Give(call), to);
            return Ok(());
        }
        let here =
            Call { closure: (self.builder.current, call), continuation: to, caller: self.active };
        let worth_a_tag = facts.size >= LARGE_FUNCTION
            || self.shared.store.closure_depth(fields[0]) >= CHAIN_DEPTH;
        if code.level.is_none() && !worth_a_tag && !self.frames.is_shared(to) {
            return self.call(vec![here]);
        }
        let key = self.open_call(call).0.key;
        let captures = if let Partial::Tree(tree) = fields[0] { Some(tree) } else { None };
        let urgency = Urgency {
            reach: self.shared.store.reach(call),
            own_level: self.reach_of(code.level),
            depth: self.frames.depth(to),
            captures,
            rank: facts.rank,
            target: if code.level.is_some() {
                Target::Level(key)
            } else {
                Target::Closure(key, captures, (!worth_a_tag).then_some(to))
            },
        };
        self.waiting.add(here, urgency);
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
        let level = self.open_call(calls[0].closure.1).1.level;
        if calls.len() < 2
            || level.is_none_or(|level| self.shared.functions.group(level.group).works_after_calls)
        {
            return;
        }
        let decided = calls.iter().position(|call| {
            self.builder.current = call.closure.0;
            self.decides_callee(call.closure.1) && self.stays_inline(call.closure.1)
        });
        if let Some(Call { closure: (_, call), continuation, caller }) =
            decided.map(|at| calls.remove(at))
        {
            self.active = caller;
            self.enter(call, continuation);
        }
    }

    /// Makes calls that have one target.
    fn call(&mut self, mut calls: Vec<Call>) -> Result<(), Halt> {
        self.thread_one(&mut calls);
        // Calls of a layer are merged first. Else their number would multiply from layer to layer,
        // and with it the time that the kernel takes to load the program.
        let starts_layer = self.starts_layer(calls[0].closure.1);
        let mut by_continuation = BTreeMap::<_, Vec<_>>::new();
        for Call { closure, continuation, caller } in calls {
            self.active = caller;
            let sharing = by_continuation.entry(continuation).or_default();
            if !sharing.is_empty() {
                self.release(continuation);
            }
            sharing.push(closure);
        }
        let (mut inlined, mut callers) = (Vec::new(), Vec::new());
        for (continuation, calls) in by_continuation {
            let (block, call) = self.merge(&calls)?;
            self.builder.current = block;
            if starts_layer || !self.try_outlined(call, continuation)? {
                inlined.push((block, call));
                callers.push(continuation);
            }
        }
        let (call, to) = match (&inlined[..], &callers[..]) {
            ([], _) => return Ok(()),
            ([(block, call)], [continuation]) => {
                self.builder.current = *block;
                (*call, *continuation)
            }
            _ => {
                let blocks: Vec<_> = inlined.iter().map(|call| call.0).collect();
                let tags: Vec<_> =
                    (0..blocks.len()).map(|at| (at, Term::constant(at as u64))).collect();
                let (_, call) = self.merge(&inlined)?;
                let tag = self.builder.choose(&blocks, &tags);
                (call, self.frames.root(Frame::Resume { tag, callers }))
            }
        };
        if !(starts_layer && self.try_outlined(call, to)?) {
            self.enter(call, to);
        }
        Ok(())
    }

    /// Evaluates the callee's body here.
    pub(super) fn enter(&mut self, call: Partial, to: Continuation) {
        let (case, code) = self.open_call(call);
        let facts = self.shared.functions.function(code.function);
        let is_definition = facts.own_name.is_none() && code.level.is_some();
        let scope = self.shared.activations.push(ActivationRecord {
            definition_level: if is_definition { code.level } else { code.enclosing },
        });
        self.shared.profile.enter(scope, self.active, code);
        self.active = scope;

        let fields: Fields = self.shared.store.fields(case).into();
        let captured =
            self.shared.store.as_tuple(fields[0], facts.captured.len()).unwrap_or_default();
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
