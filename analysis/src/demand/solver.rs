//! The all-paths analysis: which body runs at which stack, and the fixpoint over their look-ups.
//!
//! An *activation* is a body at a stack of at most k frames. Its parameter is looked up at the call
//! on top, in the stack below; the frame that was cut from that is *stitched* back on from the stacks
//! that were seen to make the call. Any other variable is looked up where the function was made.
//! An activation that is asked for while it is being worked out answers with a *stub*, its cached
//! result so far, and whoever used that is worked out again if it grows.
//!
//! Every call is recorded with its caller, so any way of cutting stacks is sound.

use super::cache::{Cache, CellId, Phase};
use super::evaluate::Walk;
use super::stacks::{Stack, Stacks};
use super::value::{Object, Shape, ValueSet};
use super::{Code, Solution};
use cranelift_entity::{EntitySet, PrimaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BinaryHeap;
use sysr_frontend::core::{ExprId, ExprKind};

/// When unfolding, how many whole stacks one function may have under one call by an entry point,
const MAX_UNFOLDINGS: u32 = 300;
/// and how many of a whole stack's calls may lie in a branch that could have gone another way.
const MAX_UNDECIDED_CALLS: u32 = 4;
/// Past this many nested expressions, a call waits its turn instead of being followed at once.
const MAX_NESTING: u32 = 4_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct ActivationId(u32);
entity_impl!(ActivationId);

/// One working out of an activation.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Visit {
    pub(super) activation: ActivationId,
    count: u32,
}

pub(super) struct Activation {
    /// A lambda, or the body of a definition that is none.
    pub(super) code: ExprId,
    stack: Stack,
    /// It is followed by the argument's cell, and then by those of the captured variables.
    pub(super) result: CellId,
    undecided_calls: u32,
    visits: u32,
    is_outdated: bool,
    is_open: bool,
    /// The cells that its latest visit wrote, in order.
    written: Vec<CellId>,
}

#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub(super) k: usize,
    /// Whether to keep stacks whole while they are few.
    pub(super) unfolds: bool,
    /// After this much work it keeps no frames and widens at once,
    pub(super) allowance: u64,
    /// and after this much it gives up.
    pub(super) limit: u64,
}

pub(super) struct Solver<'c> {
    pub(super) code: &'c Code<'c>,
    policy: Policy,
    pub(super) cache: Cache,
    stacks: Stacks,
    pub(super) activations: PrimaryMap<ActivationId, Activation>,
    by_stack: FxHashMap<(ExprId, Stack), ActivationId>,
    /// By the argument's cell, which belongs to one call in one activation.
    callees: FxHashMap<(CellId, ExprId), ActivationId>,
    /// By the cells of a function, the activations that it has been called as.
    makers: FxHashSet<(CellId, ActivationId)>,
    cells: FxHashMap<(ActivationId, ExprId), CellId>,
    /// By the lambda, and the oldest call of the stack.
    unfoldings: FxHashMap<(ExprId, ExprId), u32>,
    /// The newest come first, since the older ones wait for their results.
    waiting: BinaryHeap<ActivationId>,
    escaped: FxHashSet<Object>,
    /// An argument from the outside world.
    anything: CellId,
    /// What the outside world calls, and in the last pass all else that is found from there.
    live: Vec<ActivationId>,
    pub(super) nesting: u32,
    pub(super) solution: Solution,
}

impl<'c> Solver<'c> {
    /// `None` if even the coarsest analysis takes too long.
    pub(super) fn solve(code: &'c Code, entries: &[ExprId], policy: Policy) -> Option<Solution> {
        let mut cache = Cache::default();
        let anything = cache.constant(ValueSet::unknown());
        let (stacks, activations, by_stack, callees, makers, cells) = Default::default();
        let (unfoldings, waiting, escaped, live, nesting, solution) = Default::default();
        let mut this = Self {
            code,
            policy,
            cache,
            stacks,
            activations,
            by_stack,
            callees,
            makers,
            cells,
            unfoldings,
            waiting,
            escaped,
            anything,
            live,
            nesting,
            solution,
        };
        for &entry in entries {
            if this.is_lambda(entry) {
                let function = Object { shape: Shape::Function(entry), cells: None };
                this.solution.note_function(entry, function);
                this.cache.escaping.push(function);
            } else {
                let activation = this.activation(entry, Stack::EMPTY, 0);
                this.call_from_outside(activation);
            }
        }
        this.settle().then_some(())?;

        this.cache.phase = Phase::Shrinking;
        this.policy.limit = this.cache.work + policy.allowance / 2;
        std::mem::take(&mut this.cache.widened).into_iter().for_each(|id| this.outdate(id));
        this.settle();

        this.cache.phase = Phase::Settled;
        let mut seen = EntitySet::new();
        while let Some(id) = this.live.pop() {
            if seen.insert(id) {
                this.visit(id);
            }
        }
        Some(Solution { cache: this.cache, ..this.solution })
    }

    fn is_lambda(&self, code: ExprId) -> bool {
        matches!(self.code.program.exprs[code].kind, ExprKind::Lambda(..))
    }

    fn is_spent(&self) -> bool {
        self.cache.work > self.policy.limit || self.cache.is_full()
    }

    /// Counts one step. `None` once the analysis has given up, and so will not be believed.
    pub(super) fn step(&mut self) -> Option<()> {
        self.cache.work += 1;
        if self.cache.phase == Phase::Growing && self.cache.work > self.policy.allowance {
            (self.cache.phase, self.solution.was_hurried) = (Phase::Hurrying, true);
        }
        (!self.cache.is_growing() || !self.is_spent()).then_some(())
    }

    /// Returns whether all is stable.
    fn settle(&mut self) -> bool {
        while !self.is_spent() {
            self.take_changes();
            if let Some(object) = self.cache.escaping.pop() {
                self.follow_outside(object);
            } else if let Some(id) = self.waiting.pop() {
                self.update(id);
            } else {
                return true;
            }
        }
        false
    }

    fn take_changes(&mut self) {
        while let Some(Visit { activation, count }) = self.cache.outdated.pop() {
            if self.activations[activation].visits == count {
                self.outdate(activation);
            }
        }
    }

    fn outdate(&mut self, id: ActivationId) {
        if !std::mem::replace(&mut self.activations[id].is_outdated, true) {
            self.waiting.push(id);
        }
    }

    /// Works an activation out until it is stable, unless it is open and so answers with a stub.
    fn update(&mut self, id: ActivationId) {
        self.take_changes();
        while let Activation { is_outdated: true, is_open: false, .. } = self.activations[id]
            && !self.is_spent()
        {
            self.visit(id);
            self.take_changes();
        }
    }

    fn visit(&mut self, id: ActivationId) {
        let activation = &mut self.activations[id];
        (activation.is_outdated, activation.is_open) = (false, true);
        activation.visits += 1;
        let visit = Visit { activation: id, count: activation.visits };
        let before = std::mem::take(&mut activation.written);
        let written = Walk::through(self, visit, &before);
        (self.activations[id].written, self.activations[id].is_open) = (written, false);
    }

    fn activation(&mut self, code: ExprId, stack: Stack, undecided_calls: u32) -> ActivationId {
        if let Some(&id) = self.by_stack.get(&(code, stack)) {
            return id;
        }
        let inputs =
            if self.is_lambda(code) { 1 + self.code.lambdas[code].captured.len() } else { 0 };
        let id = self.activations.push(Activation {
            code,
            stack,
            result: self.cache.allocate(1 + inputs),
            undecided_calls,
            visits: 0,
            is_outdated: false,
            is_open: false,
            written: Vec::new(),
        });
        self.by_stack.insert((code, stack), id);
        self.outdate(id);
        id
    }

    /// The cells that an expression writes in an activation. Once they have stopped growing, an
    /// expression that has none is known not to be reached.
    pub(super) fn cells(&mut self, at: ActivationId, id: ExprId, count: usize) -> Option<CellId> {
        match self.cache.is_growing() {
            true => Some(*self.cells.entry((at, id)).or_insert_with(|| self.cache.allocate(count))),
            false => self.cells.get(&(at, id)).copied(),
        }
    }

    /// The value of a definition that is no lambda. It has no free variables, so it needs no stack.
    pub(super) fn definition(&mut self, body: ExprId, reader: Visit) -> ValueSet {
        let found = match self.cache.is_growing() {
            true => Some(self.activation(body, Stack::EMPTY, 0)),
            false => self.by_stack.get(&(body, Stack::EMPTY)).copied(),
        };
        found.map(|id| self.result(id, reader)).unwrap_or_default()
    }

    /// The activation in which a function runs on what the argument's cell holds.
    pub(super) fn callee(
        &mut self,
        (caller, site): (Visit, ExprId),
        function: Object,
        argument: CellId,
        in_undecided_branch: bool,
    ) -> Option<ActivationId> {
        let Shape::Function(lambda) = function.shape else { return None };
        let callee = match self.callees.get(&(argument, lambda)) {
            Some(&callee) => callee,
            None if !self.cache.is_growing() => return None,
            None => {
                let Activation { stack, undecided_calls, .. } = self.activations[caller.activation];
                let undecided_calls = undecided_calls + u32::from(in_undecided_branch);
                let stack = self.stack_for(lambda, site, stack, undecided_calls);
                self.solution.merges_calls |= self.by_stack.contains_key(&(lambda, stack));
                let callee = self.activation(lambda, stack, undecided_calls);
                self.callees.insert((argument, lambda), callee);
                self.cache.connect(argument, self.activations[callee].result.after(1));
                callee
            }
        };
        self.connect_maker(function, callee);
        Some(callee)
    }

    fn stack_for(
        &mut self,
        lambda: ExprId,
        site: ExprId,
        below: Stack,
        undecided_calls: u32,
    ) -> Stack {
        let Policy { k, unfolds, allowance, .. } = self.policy;
        if unfolds && undecided_calls <= MAX_UNDECIDED_CALLS && self.cache.work < allowance / 2 {
            let oldest = self.stacks.oldest_call(below).unwrap_or(site);
            let count = self.unfoldings.entry((lambda, oldest)).or_default();
            if *count < MAX_UNFOLDINGS {
                *count += 1;
                return self.stacks.push(site, below);
            }
        }
        let k = if self.cache.phase == Phase::Hurrying { 0 } else { k };
        self.cache.work += k as u64 / 8;
        self.stacks.push_and_cut(site, below, k)
    }

    fn connect_maker(&mut self, function: Object, callee: ActivationId) {
        let Activation { code, result, .. } = self.activations[callee];
        if let Some(cells) = function.cells
            && self.cache.is_growing()
            && self.makers.insert((cells, callee))
        {
            for at in 0..self.code.lambdas[code].captured.len() {
                self.cache.connect(cells.after(at), result.after(2 + at));
            }
        }
    }

    pub(super) fn result(&mut self, callee: ActivationId, reader: Visit) -> ValueSet {
        if self.cache.phase == Phase::Settled {
            self.live.push(callee);
        } else if self.nesting < MAX_NESTING {
            self.update(callee);
        }
        self.cache.read(self.activations[callee].result, reader).clone()
    }

    fn call_from_outside(&mut self, callee: ActivationId) {
        self.live.push(callee);
        self.cache.escape(self.activations[callee].result);
    }

    /// The outside world may take an object apart, or call it with anything.
    fn follow_outside(&mut self, object: Object) {
        if !self.cache.is_growing() || !self.escaped.insert(object) {
            return;
        }
        if let Shape::Function(lambda) = object.shape {
            let callee = self.activation(lambda, Stack::OUTSIDE, 0);
            if self.solution.escaped.insert(lambda) {
                self.cache.connect(self.anything, self.activations[callee].result.after(1));
                self.call_from_outside(callee);
            }
            self.connect_maker(object, callee);
        } else if let Some(cells) = object.cells {
            (0..self.code.arity(object.shape)).for_each(|at| self.cache.escape(cells.after(at)));
        }
    }
}
