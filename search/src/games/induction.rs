//! Clears sites without playing the game.
//!
//! Each `pub` function is run once, from any state, and finds any state again after each call of
//! the client. The candidates that all of them keep are an invariant, and a site that is out of
//! reach under it is out of every play's reach. A closure that is stored or handed over is
//! run in the same way, as if it had captured anything.

use super::Limited;
use super::candidates::{self, Candidate};
use super::exchange::split;
use super::game::{arity, public};
use super::machine::{Frame, Machine, Site, State, Waiting};
use super::value::{Binding, Scope, Symbolic};
use crate::solver::{Answer, Effort, Solver, Term};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::rc::Rc;
use sysr_analysis::each_reachable;
use sysr_frontend::core::{DefId, ExprId, ExprKind, GlobalId};
use sysr_interp::{Action, Closed};

/// A function with more paths to the client than this is left to the game, which merges them.
const MOST_PATHS: usize = 256;
/// Closures that make closures with less fuel can go on for as long as the fuel.
const MOST_CLOSURES: usize = 4096;

/// Where a fault has not been ruled out.
#[derive(Default)]
pub(super) struct Open {
    /// Unset if it is everywhere.
    pub sites: Option<BTreeSet<Site>>,
    pub limited: Limited,
    /// Whether more effort might rule out more.
    pub is_unfinished: bool,
}

/// The run of one function. A candidate is known by its index.
#[derive(Default)]
struct Run {
    /// What each candidate says of the states that the client leaves.
    assumed: Vec<(usize, Term)>,
    /// When a candidate that the function may have changed is false as the client gets control,
    /// and how many of `assumed` come before that.
    broken: Vec<(usize, Term, usize)>,
    /// The states that the client leaves, from the one that the function starts in.
    left: Vec<Rc<[Symbolic]>>,
    changed: BTreeSet<usize>,
    endings: BTreeMap<Site, Vec<Term>>,
}

struct Induction<'a> {
    machine: Machine<'a>,
    effort: Effort,
    is_unfinished: bool,
    initial: Rc<[Symbolic]>,
    written: BTreeSet<GlobalId>,
    candidates: Vec<Candidate>,
    /// The closures that outlive a run, by their lambda and the fuel in their scope.
    escaped: BTreeSet<(ExprId, Vec<u64>)>,
    /// Those of them that have not been run.
    pending: Vec<(ExprId, Scope)>,
}

pub(super) fn open_sites(
    mut machine: Machine,
    main: Option<DefId>,
    is_wanted: impl Fn(&Site) -> bool,
    effort: Effort,
    solver: &mut Solver,
) -> Open {
    let everything = Open::default();
    if machine.state.guard != Term::TRUE {
        return everything;
    }
    let (program, initial) = (machine.program, machine.state.globals.clone());
    let written = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Write(global, _) => Some(global),
        _ => None,
    });
    let mut candidates = candidates::guess(program);
    candidates.retain(|candidate| candidate.on(&mut machine, &initial, &initial) == Term::TRUE);
    let (written, (escaped, pending, is_unfinished)) = (written.collect(), Default::default());
    let mut this = Induction {
        machine,
        effort,
        is_unfinished,
        initial,
        written,
        candidates,
        escaped,
        pending,
    };
    this.escape_globals(&this.initial.clone());
    let Some(runs) = this.run_all(main).filter(|_| this.machine.gave_up.is_none()) else {
        return everything;
    };

    let mut open = BTreeSet::new();
    let mut kept = vec![true; this.candidates.len()];
    while runs.iter().filter(|run| this.drop_broken(run, &mut kept, solver)).count() > 0 {}
    for run in &runs {
        solver.reset();
        for (site, guards) in run.endings.iter().filter(|(site, _)| is_wanted(site)) {
            let reached = this.machine.terms.any(guards.iter().copied());
            let conditions =
                Vec::from_iter(run.assumptions(run.assumed.len(), &kept).chain([reached]));
            if !open.contains(site) && !matches!(this.ask(&conditions, solver), Answer::Impossible)
            {
                open.insert(*site);
            }
        }
    }
    Open { sites: Some(open), limited: this.machine.limited, is_unfinished: this.is_unfinished }
}

impl Run {
    fn assumptions(&self, count: usize, kept: &[bool]) -> impl Iterator<Item = Term> {
        self.assumed[..count]
            .iter()
            .filter(|(candidate, _)| kept[*candidate])
            .map(|&(_, holds)| holds)
    }
}

impl<'a> Induction<'a> {
    fn ask(&mut self, conditions: &[Term], solver: &mut Solver) -> Answer {
        let answer = solver.check_with(&self.machine.terms, conditions, self.effort);
        self.is_unfinished |= answer.is_unfinished();
        answer
    }

    /// Drops the candidates that a run can break, and says whether there were any.
    fn drop_broken(&mut self, run: &Run, kept: &mut [bool], solver: &mut Solver) -> bool {
        let mut dropped = false;
        solver.reset();
        for &(candidate, broken, count) in &run.broken {
            if !kept[candidate] {
                continue;
            }
            match self.ask(&Vec::from_iter(run.assumptions(count, kept).chain([broken])), solver) {
                Answer::Impossible => continue,
                Answer::Undecided(_) => {}
                Answer::Possible(model) => {
                    for &(other, broken, _) in run.broken.iter().filter(|it| it.2 <= count) {
                        kept[other] = kept[other] && !model.holds(&self.machine.terms, broken);
                    }
                }
            }
            (kept[candidate], dropped) = (false, true);
        }
        dropped
    }

    fn run_all(&mut self, main: Option<DefId>) -> Option<Vec<Run>> {
        let (program, mut runs) = (self.machine.program, Vec::new());
        for id in public(program).chain(main) {
            let def = &program.defs[id];
            let (types, _) = split(&Closed::new(program, def.ty), arity(program, def.body?));
            runs.push(self.run(def.body?, |machine| {
                let argument = |ty| machine.fresh(ty, def.span).map(Frame::Argument);
                let stack = types.iter().rev().map(argument).collect::<Option<_>>()?;
                machine.start(id, stack)
            })?);
        }
        while let Some((lambda, scope)) = self.pending.pop() {
            let ExprKind::Lambda(parameter, _) = program.exprs[lambda].kind else { return None };
            let span = program.exprs[lambda].span;
            runs.push(self.run(lambda, |machine| {
                let mut any =
                    |local| machine.anything(&Closed::new(program, program.locals[local].ty));
                let bindings =
                    Vec::from_iter(scope.bindings().map(|(binding, _)| match *binding {
                        Binding::Local(local, _) => Binding::Local(local, any(local)),
                        _ => binding.clone(),
                    }));
                let scope =
                    bindings.into_iter().rev().fold(Scope::default(), |outer, it| outer.with(it));
                let stack = vec![Frame::Argument(any(parameter))];
                machine.resume(stack, Symbolic::Closure(lambda, scope), span)
            })?);
            if self.escaped.len() > MOST_CLOSURES {
                return None;
            }
        }
        Some(runs)
    }

    fn run(
        &mut self,
        code: ExprId,
        start: impl FnOnce(&mut Machine<'a>) -> Option<Symbolic>,
    ) -> Option<Run> {
        let mut touched = BTreeSet::new();
        each_reachable(self.machine.program, Some(code), |expr, _| {
            if let ExprKind::Read(global) | ExprKind::Write(global, _) = expr.kind {
                touched.insert(global);
            }
        });
        // Assuming less is sound, and the other candidates would only slow the solver.
        let assumed = Vec::from_iter((0..self.candidates.len()).filter(|&candidate| {
            self.candidates[candidate].globals.iter().any(|global| touched.contains(global))
        }));
        let mut run = Run::default();
        self.take_any_state(None, &assumed, &mut run);
        let mut result = start(&mut self.machine);
        for _ in 0..MOST_PATHS {
            if let Some(value) = result {
                self.hand_over(Action::Return, self.machine.state.clone(), &[value], &mut run);
            }
            let Some(Waiting { state, stack, callee, arguments, span }) =
                self.machine.waiting.pop()
            else {
                run.endings = mem::take(&mut self.machine.endings);
                return Some(run);
            };
            self.hand_over(Action::Call, state.clone(), &arguments, &mut run);
            self.take_any_state(Some(&state), &assumed, &mut run);
            let answer = match callee {
                Symbolic::Client(function) => {
                    let (_, ty) = split(&self.machine.supplied[function].ty, arguments.len());
                    self.machine.fresh(&ty, span)
                }
                _ => Some(Symbolic::Any),
            };
            result = answer.and_then(|answer| self.machine.resume(stack, answer, span));
        }
        None
    }

    /// Gives the machine globals as the client may leave them, at a call or after a turn.
    fn take_any_state(&mut self, turn: Option<&State>, assumed: &[usize], run: &mut Run) {
        let (machine, mut globals) = (&mut self.machine, self.initial.to_vec());
        for &global in &self.written {
            let ty = Closed::new(machine.program, machine.program.globals[global].ty);
            globals[global.index()] = machine.anything(&ty);
        }
        let globals: Rc<[Symbolic]> = globals.into();
        let (guard, before) = turn.map_or((Term::TRUE, &globals), |it| (it.guard, &it.globals));
        for &candidate in assumed {
            let holds = self.candidates[candidate].on(machine, before, &globals);
            run.assumed.push((candidate, machine.terms.select(guard, holds, Term::TRUE)));
        }
        run.left.push(globals.clone());
        machine.state = State { guard, globals };
    }

    /// The client gets control, and these values.
    fn hand_over(&mut self, action: Action, state: State, values: &[Symbolic], run: &mut Run) {
        self.escape(values.to_vec());
        self.escape_globals(&state.globals);
        for (index, candidate) in self.candidates.iter().enumerate() {
            let is_as_in = |earlier: &Rc<[Symbolic]>| {
                let mut places = candidate.globals.iter().map(|global| global.index());
                // Two values that are `Any` need not be the same one.
                places.all(|at| {
                    earlier[at].is(&state.globals[at]) && !matches!(earlier[at], Symbolic::Any)
                })
            };
            if !run.left.iter().any(is_as_in) {
                run.changed.insert(index);
            }
            if run.changed.contains(&index)
                && (action == Action::Return || !candidate.is_relation())
            {
                let holds = candidate.on(&mut self.machine, &run.left[0], &state.globals);
                let fails = self.machine.terms.not(holds);
                let broken = self.machine.terms.and(state.guard, fails);
                run.broken.push((index, broken, run.assumed.len()));
            }
        }
    }

    fn escape_globals(&mut self, globals: &[Symbolic]) {
        self.escape(self.written.iter().map(|global| globals[global.index()].clone()).collect());
    }

    fn escape(&mut self, mut values: Vec<Symbolic>) {
        let mut seen = FxHashSet::default();
        while let Some(value) = values.pop().filter(|_| self.machine.take_step().is_some()) {
            match value {
                Symbolic::Tuple(parts)
                | Symbolic::Vector(parts)
                | Symbolic::Construct(_, parts) => values.extend_from_slice(&parts),
                Symbolic::Choice(cases) => {
                    values.extend(cases.iter().map(|(_, case)| case.clone()))
                }
                Symbolic::Closure(lambda, scope) => {
                    let fuels = scope.bindings().filter_map(|(binding, _)| match binding {
                        Binding::Inside(_, fuel) => Some(*fuel),
                        _ => None,
                    });
                    if self.escaped.insert((lambda, fuels.collect())) {
                        self.pending.push((lambda, scope.clone()));
                    }
                    let unseen = scope.bindings().take_while(|(_, own)| seen.insert(own.address()));
                    values.extend(unseen.filter_map(|(binding, _)| match binding {
                        Binding::Local(_, value) => Some(value.clone()),
                        _ => None,
                    }));
                }
                _ => {}
            }
        }
    }
}
