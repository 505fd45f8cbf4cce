//! Evaluates System L at compile time, and leaves a graph of what depends on the input.
//!
//! A condition that is not known parts the evaluation into *paths*, each with a block of its own.
//! Closures and constructors stay compile-time trees, so the graph has no heap and no indirect
//! call. The machine keeps its own stack: the depth follows the fuel.

mod arithmetic;
mod call;
mod continuation;
mod entry;
mod equality;
mod eval;
mod lookahead;
mod map;
mod merge;
mod outline;
mod packet;
mod pattern;
mod primitive;
mod probe;
mod profile;
mod shape;
mod stored;
mod string;
mod system;
mod value;

pub use entry::Entry;
pub(crate) use outline::MAX_CALL_DEPTH;
pub(crate) use profile::{Cost, Costs, Unit};

use crate::build::{Builder, PacketAccess};
use crate::graph::{BlockId, FunctionId, Module};
use crate::sharing::Plan;
use crate::storage::Stores;
use continuation::{Continuation, Frames};
use cranelift_entity::{PrimaryMap, entity_impl};
use merge::Arrival;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use sysr_analysis::Functions;
use sysr_frontend::core::{ExprId, GroupId, HookKind, LocalId, Program};
use sysr_frontend::{Diagnostic, FuelPlan, Span};
use value::{Level, Partial, Store};

/// What a block or an instruction costs, where a step of evaluation costs 1.
pub(crate) const WORK_PER_NODE: u64 = 12;

/// Why specialisation stopped early.
pub(crate) enum Halt {
    OverBudget,
    /// Its result is too big to cross a real call, or its bands are never alike.
    Unshareable(Unit),
    /// Its calls from outside are never alike.
    NeverReused(Unit),
    Refused(Diagnostic),
}

/// One inlined copy of a function's body. Each of its variables is bound at most once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Activation(u32);
entity_impl!(Activation, "activation");

impl Activation {
    const OUTSIDE: Self = Self(0);
}

struct ActivationRecord {
    /// The level of the recursive definition that the body is, or lies in.
    definition_level: Option<Level>,
}

/// What every attempt at an entry point starts from.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'p> {
    pub(crate) program: &'p Program,
    pub(crate) functions: &'p Functions,
    pub(crate) storage: &'p Stores,
    pub(crate) writes_packet: bool,
    pub(crate) fuel: &'p FuelPlan,
    pub(crate) entry: Entry<'p>,
}

/// Given the work so far and where it went: a larger budget, or `None` to stop.
pub(crate) type Extend<'p> = &'p dyn Fn(u64, &Costs) -> Option<u64>;

/// What the functions of one attempt have in common.
pub(crate) struct Shared<'p> {
    program: &'p Program,
    functions: &'p Functions,
    storage: &'p Stores,
    fuel: &'p FuelPlan,
    entry: Entry<'p>,
    access: PacketAccess,
    plan: &'p Plan,
    /// The work at which `extend` is next asked.
    budget: u64,
    extend: Extend<'p>,
    work: u64,
    store: Store,
    activations: PrimaryMap<Activation, ActivationRecord>,
    profile: profile::Profile,
    outlined: FxHashMap<shape::Shape, Vec<Rc<outline::Outlined>>>,
    /// For each function, the size of the shape that its first band was called with.
    first_band_sizes: FxHashMap<ExprId, usize>,
    /// For each unit, how many functions were built for it, until one of them is called again.
    shapes_before_reuse: FxHashMap<Unit, Option<u32>>,
    module: Module,
}

impl<'p> Shared<'p> {
    pub(crate) fn new(inputs: Inputs<'p>, plan: &'p Plan, budget: u64, extend: Extend<'p>) -> Self {
        let Inputs { program, functions, storage, writes_packet, fuel, entry } = inputs;
        let access = PacketAccess {
            by_helper: entry.hook == Some(HookKind::Socket),
            written: writes_packet,
        };
        Self {
            program,
            functions,
            storage,
            fuel,
            entry,
            access,
            plan,
            budget,
            extend,
            work: 0,
            store: Store::new(program),
            activations: [ActivationRecord { definition_level: None }].into_iter().collect(),
            profile: profile::Profile::default(),
            outlined: FxHashMap::default(),
            first_band_sizes: FxHashMap::default(),
            shapes_before_reuse: FxHashMap::default(),
            module: Module::default(),
        }
    }

    /// The functions that were built, the work that it took, and where that went.
    pub(crate) fn finish(self) -> (Module, u64, Costs) {
        (self.module, self.work, self.profile.costs())
    }
}

#[derive(Clone, Copy)]
enum Step {
    Evaluate(ExprId, Activation),
    Give(Partial),
}

struct Thread {
    block: BlockId,
    step: Step,
    continuation: Continuation,
}

/// Builds one function of the graph.
struct Specialiser<'s, 'p> {
    shared: &'s mut Shared<'p>,
    builder: Builder,
    bindings: FxHashMap<(Activation, LocalId), Partial>,
    frames: Frames,
    runnable: Vec<Thread>,
    /// Joins that every path has reached or left.
    complete: Vec<Continuation>,
    waiting: call::Waiting,
    /// Who pays for the current work.
    active: Activation,
    result: Option<Arrival>,
    /// The frames below this function's own, and the most that its calls take.
    depth: u32,
    height: u32,
    /// The group that this function is a part of, with the number of levels that it starts at.
    inside: Option<(GroupId, u64)>,
    /// Whether it or a callee fills a buffer.
    makes_strings: bool,
}

impl<'s, 'p> Specialiser<'s, 'p> {
    fn new(shared: &'s mut Shared<'p>, name: &str, span: Span, active: Activation) -> Self {
        Self {
            builder: Builder::new(name.to_owned(), span, shared.access),
            shared,
            bindings: FxHashMap::default(),
            frames: Frames::default(),
            runnable: Vec::new(),
            complete: Vec::new(),
            waiting: call::Waiting::default(),
            active,
            result: None,
            depth: 0,
            height: 0,
            inside: None,
            makes_strings: false,
        }
    }

    /// Accounts for these steps, and for what the graph has grown by.
    fn spend(&mut self, steps: u64) -> Result<(), Halt> {
        let work = steps + WORK_PER_NODE * self.builder.take_growth();
        self.shared.profile.charge(self.active, work);
        self.shared.work += work;
        while self.shared.work > self.shared.budget {
            let extended = (self.shared.extend)(self.shared.work, &self.shared.profile.costs());
            self.shared.budget = extended.ok_or(Halt::OverBudget)?;
        }
        Ok(())
    }

    fn run(&mut self) -> Result<(), Halt> {
        loop {
            self.spend(1)?;
            if let Some(Thread { block, step, continuation }) = self.runnable.pop() {
                self.builder.current = block;
                match step {
                    Step::Evaluate(expr, scope) => {
                        self.gather(expr, scope, Default::default(), continuation)?
                    }
                    Step::Give(value) => self.give(value, continuation)?,
                }
            } else if let Some(join) = self.complete.pop() {
                self.pass_join(join)?;
            } else if !self.make_waiting_call()? {
                return Ok(());
            }
        }
    }

    fn finish(self) -> FunctionId {
        self.shared.module.functions.push(self.builder.finish())
    }
}
