//! Clears sites without playing the game.
//!
//! Each `pub` function is run once, from any state, and finds any state again after each call of
//! the client. The candidates that all of them keep are an invariant, and a site that is out of
//! reach under it is out of every play's reach. A closure that is stored or handed over is not
//! followed: its sites stay open, and nothing is assumed of the globals that it writes.

use super::Limited;
use super::candidates::{self, Candidate};
use super::exchange::split;
use super::game::{arity, public};
use super::machine::{Frame, Machine, Site, State, Waiting, position};
use super::value::{Binding, Value};
use crate::each_reachable;
use crate::solver::{Answer, Solver, Term};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{DefId, ExprId, ExprKind, GlobalId};
use sysr_interp::Closed;

/// A function with more paths to the client than this is left to the game, which merges them.
const MOST_PATHS: usize = 256;

/// Where a fault has not been ruled out.
#[derive(Default)]
pub(super) struct Open {
    sites: BTreeSet<Site>,
    /// Of the code that was not followed.
    positions: BTreeSet<Span>,
    everything: bool,
    pub limited: Limited,
}

impl Open {
    pub(super) fn has(&self, site: &Site) -> bool {
        self.everything || self.sites.contains(site) || self.positions.contains(&site.0)
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.everything && self.sites.is_empty() && self.positions.is_empty()
    }
}

/// The run of one function. A candidate is known by its index.
#[derive(Default)]
struct Run {
    /// What each candidate says of the states that the client leaves.
    assumed: Vec<(usize, Term)>,
    /// When a candidate that the function may have changed is false as the client gets control.
    broken: Vec<(usize, Term)>,
    endings: BTreeMap<Site, Vec<Term>>,
}

struct Induction<'a> {
    machine: Machine<'a>,
    initial: Rc<[Value]>,
    written: BTreeSet<GlobalId>,
    candidates: Vec<Candidate>,
    /// The lambdas whose closures outlive a run.
    escaped: BTreeSet<ExprId>,
}

pub(super) fn open_sites(
    mut machine: Machine,
    main: Option<DefId>,
    is_wanted: impl Fn(&Site) -> bool,
    solver: &mut Solver,
) -> Open {
    let everything = Open { everything: true, ..Open::default() };
    if machine.state.guard != Term::TRUE {
        return everything;
    }
    let (program, initial) = (machine.program, machine.state.globals.clone());
    let written = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Write(global, _) => Some(global),
        _ => None,
    });
    let mut candidates = candidates::guess(program);
    candidates.retain(|candidate| candidate.on(&mut machine, &initial) == Term::TRUE);
    let (written, escaped) = (written.collect(), BTreeSet::new());
    let mut this = Induction { machine, initial, written, candidates, escaped };
    this.escape_globals(&this.initial.clone());
    let Some(runs) =
        public(program).chain(main).map(|def| this.run(def)).collect::<Option<Vec<_>>>()
    else {
        return everything;
    };

    let mut open = Open { limited: this.machine.limited, ..Open::default() };
    let mut kept = vec![true; this.candidates.len()];
    // Such code can also call the closures of the globals that never change.
    if !this.escaped.is_empty() {
        this.escape(this.initial.to_vec());
    }
    for &lambda in &this.escaped {
        each_reachable(program, Some(lambda), |expr, _| {
            open.positions.insert(position(expr.span));
            if let ExprKind::Write(global, _) = expr.kind {
                for (kept, candidate) in kept.iter_mut().zip(&this.candidates) {
                    *kept &= !candidate.globals.contains(&global);
                }
            }
        });
    }
    if this.machine.gave_up.is_some() {
        return everything;
    }
    while runs.iter().filter(|run| this.drop_broken(run, &mut kept, solver)).count() > 0 {}
    for run in &runs {
        solver.reset();
        for (site, guards) in run.endings.iter().filter(|(site, _)| is_wanted(site)) {
            let reached = this.machine.terms.any(guards.iter().copied());
            let conditions = Vec::from_iter(run.assumptions(&kept).chain([reached]));
            if !open.has(site)
                && !matches!(solver.check(&this.machine.terms, &conditions), Answer::Impossible)
            {
                open.sites.insert(*site);
            }
        }
    }
    open
}

impl Run {
    fn assumptions(&self, kept: &[bool]) -> impl Iterator<Item = Term> {
        self.assumed.iter().filter(|(candidate, _)| kept[*candidate]).map(|&(_, holds)| holds)
    }
}

impl Induction<'_> {
    /// Drops the candidates that a run can break, and says whether there were any.
    fn drop_broken(&mut self, run: &Run, kept: &mut [bool], solver: &mut Solver) -> bool {
        let (terms, mut dropped) = (&mut self.machine.terms, false);
        solver.reset();
        for &(candidate, broken) in &run.broken {
            if !kept[candidate] {
                continue;
            }
            match solver.check(terms, &Vec::from_iter(run.assumptions(kept).chain([broken]))) {
                Answer::Impossible => continue,
                Answer::Undecided(_) => {}
                Answer::Possible(model) => {
                    for &(other, broken) in &run.broken {
                        kept[other] = kept[other] && !model.holds(terms, broken);
                    }
                }
            }
            (kept[candidate], dropped) = (false, true);
        }
        dropped
    }

    fn run(&mut self, id: DefId) -> Option<Run> {
        let program = self.machine.program;
        let (def, mut touched) = (&program.defs[id], BTreeSet::new());
        each_reachable(program, def.body, |expr, _| {
            if let ExprKind::Read(global) | ExprKind::Write(global, _) = expr.kind {
                touched.insert(global);
            }
        });
        // Assuming less is sound, and the other candidates would only slow the solver.
        let assumed = Vec::from_iter((0..self.candidates.len()).filter(|&candidate| {
            self.candidates[candidate].globals.iter().any(|global| touched.contains(global))
        }));
        let (mut run, mut left) = (Run::default(), Vec::new());
        let globals = self.any_state(&assumed, &mut run, &mut left);
        self.machine.state = State { guard: Term::TRUE, globals };
        let (types, _) = split(&Closed::new(program, def.ty), arity(program, def.body?));
        let argument = |ty| self.machine.fresh(ty, def.span).map(Frame::Argument);
        let stack: Option<_> = types.iter().rev().map(argument).collect();
        let mut result = stack.and_then(|stack| self.machine.start(id, stack));
        for _ in 0..MOST_PATHS {
            if let Some(value) = result {
                self.hand_over(self.machine.state.clone(), &[value], &left, &mut run);
            }
            let Some(Waiting { state, stack, callee, arguments, span }) =
                self.machine.waiting.pop()
            else {
                run.endings = mem::take(&mut self.machine.endings);
                return Some(run);
            };
            self.hand_over(state.clone(), &arguments, &left, &mut run);
            let globals = self.any_state(&assumed, &mut run, &mut left);
            self.machine.state = State { globals, ..state };
            let answer = match callee {
                Value::Client(function) => {
                    let (_, ty) = split(&self.machine.supplied[function].ty, arguments.len());
                    self.machine.fresh(&ty, span)
                }
                _ => Some(Value::Any),
            };
            result = answer.and_then(|answer| self.machine.resume(stack, answer, span));
        }
        None
    }

    /// Globals as the client may leave them. They are added to `left`.
    fn any_state(
        &mut self,
        assumed: &[usize],
        run: &mut Run,
        left: &mut Vec<Rc<[Value]>>,
    ) -> Rc<[Value]> {
        let (program, mut globals) = (self.machine.program, self.initial.to_vec());
        for &global in &self.written {
            let ty = Closed::new(program, program.globals[global].ty);
            globals[global.index()] = self.machine.anything(&ty);
        }
        let globals: Rc<[Value]> = globals.into();
        for &candidate in assumed {
            let holds = self.candidates[candidate].on(&mut self.machine, &globals);
            run.assumed.push((candidate, holds));
        }
        left.push(globals.clone());
        globals
    }

    /// The client gets control, and these values.
    fn hand_over(&mut self, state: State, values: &[Value], left: &[Rc<[Value]>], run: &mut Run) {
        self.escape(values.to_vec());
        self.escape_globals(&state.globals);
        for (index, candidate) in self.candidates.iter().enumerate() {
            let is_as_in = |earlier: &Rc<[Value]>| {
                let mut places = candidate.globals.iter().map(|global| global.index());
                // Two values that are `Any` need not be the same one.
                places.all(|at| {
                    earlier[at].is(&state.globals[at]) && !matches!(earlier[at], Value::Any)
                })
            };
            if !left.iter().any(is_as_in) {
                let holds = candidate.on(&mut self.machine, &state.globals);
                let fails = self.machine.terms.not(holds);
                run.broken.push((index, self.machine.terms.and(state.guard, fails)));
            }
        }
    }

    fn escape_globals(&mut self, globals: &[Value]) {
        self.escape(self.written.iter().map(|global| globals[global.index()].clone()).collect());
    }

    fn escape(&mut self, mut values: Vec<Value>) {
        let mut seen = FxHashSet::default();
        while let Some(value) = values.pop().filter(|_| self.machine.take_step().is_some()) {
            match value {
                Value::Tuple(parts) | Value::Construct(_, parts) => {
                    values.extend_from_slice(&parts)
                }
                Value::Choice(cases) => values.extend(cases.iter().map(|(_, case)| case.clone())),
                Value::Closure(lambda, scope) => {
                    self.escaped.insert(lambda);
                    let unseen = scope.bindings().take_while(|(_, own)| seen.insert(own.address()));
                    for (binding, _) in unseen {
                        match binding {
                            Binding::Local(_, value) => values.push(value.clone()),
                            Binding::Recursive(_, lambda) => _ = self.escaped.insert(*lambda),
                            Binding::Inside(..) => {}
                        }
                    }
                }
                _ => {}
            }
        }
    }
}
