//! Every play within the bounds, as one formula.
//!
//! The client's choice of function is an unknown. All the paths of one call that wait for the
//! client share its next turn, so the formula grows with the shapes that a play can have, and not
//! with the number of plays.

use super::exchange::split;
use super::machine::{Frame, Machine, State, Waiting, open_calls};
use super::slice::Slice;
use super::value::{ClientFunction, Disclosure, Symbolic};
use crate::solver::{Operator, Term};
use cranelift_entity::EntityRef;
use std::collections::BTreeMap;
use std::mem;
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{DefId, ExprId, Program};
use sysr_interp::{Action, Closed, Player};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Name {
    Public(DefId),
    Disclosed(Disclosure),
    Client(ClientFunction),
}

/// A move that is made in the plays where `guard` holds.
pub(super) struct Logged<'a> {
    pub guard: Term,
    pub by: Player,
    pub action: Action,
    /// A return has none: it ends the latest open call.
    pub function: Option<Name>,
    pub values: Vec<(Symbolic, Closed<'a>)>,
}

/// What a call by the client is waited on for.
#[derive(Clone)]
struct Caller<'a> {
    /// Tells it from the other functions that the client could have called instead.
    choice: usize,
    result: Closed<'a>,
    span: Span,
}

/// A path that goes on with `answer` after the client's turn.
struct Paused<'a> {
    caller: Caller<'a>,
    guard: Term,
    stack: Vec<Frame>,
    answer: Symbolic,
}

/// What has come of the paths of one call since the client last moved.
#[derive(Default)]
struct Round<'a> {
    returned: Vec<State>,
    waiting: Vec<(Caller<'a>, Waiting)>,
    /// Where the stand-in of [`Rules::spare_turns`] gives the client a turn.
    spare: Option<State>,
}

/// What the client may call. With a slice that tracks all and no spare turns, every play is real.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rules {
    /// Its untracked globals may hold anything whenever the library gets control.
    pub slice: Slice,
    /// It is called only when no call is open.
    pub main: Option<DefId>,
    /// A function outside the slice matters only in that it gives the client more turns. One
    /// stand-in for them all gives up to this many.
    pub spare_turns: usize,
}

pub(super) struct Game<'a> {
    pub machine: Machine<'a>,
    /// The moves of any one play are in order.
    pub log: Vec<Logged<'a>>,
    /// One for each place in a play where there may be a move: whether there is.
    moves: Vec<Term>,
    rules: Rules,
    /// The most turns in which the client can call, within one call of its own.
    pub most_turns: usize,
    longest: usize,
    /// Whether plays were left out for having more than `longest` moves.
    pub is_partial: bool,
}

pub(super) fn public(program: &Program) -> impl Iterator<Item = DefId> {
    program.defs.keys().filter(|&def| program.defs[def].public)
}

/// How many arguments one call by the client gives: nothing happens before the last of them.
pub(super) fn arity(program: &Program, code: ExprId) -> usize {
    program.parameters_and_body(code).0.len().max(1)
}

impl<'a> Game<'a> {
    /// Has at least the plays of up to `longest` moves.
    pub(super) fn new(machine: Machine<'a>, rules: Rules, longest: usize) -> Self {
        let (start, room) = (machine.state.clone(), machine.room.clone());
        let (log, moves, is_partial, most_turns) = Default::default();
        let mut this = Self { machine, log, moves, rules, longest, is_partial, most_turns };
        this.client_turn(start, &room, 0);
        this
    }

    /// How many moves the play has.
    pub(super) fn length(&mut self) -> Term {
        let (terms, mut sums) = (&mut self.machine.terms, self.moves.clone());
        while sums.len() > 1 {
            let add = |pair: &[Term]| match *pair {
                [a, b] => terms.apply(Operator::Add, a, b),
                _ => pair[0],
            };
            sums = sums.chunks(2).map(add).collect();
        }
        sums.pop().unwrap_or(Term::FALSE)
    }

    fn forget_untracked(&mut self, state: &mut State) {
        let program = self.machine.program;
        for &global in &self.rules.slice.untracked {
            let ty = Closed::new(program, program.globals[global].ty);
            Rc::make_mut(&mut state.globals)[global.index()] = self.machine.anything(&ty);
        }
    }

    fn allows(&mut self, moves: usize) -> bool {
        self.is_partial |= moves > self.longest;
        moves <= self.longest && self.machine.take_step().is_some()
    }

    fn merge(&mut self, states: &[State]) -> Option<State> {
        let (last, others) = states.split_last()?;
        let merge = |later, state: &State| self.machine.merge_states(state.guard, state, &later);
        Some(others.iter().rev().fold(last.clone(), merge))
    }

    /// The client makes up to l calls, after at least `played` moves. Gives the state in which it stops.
    fn client_turn(&mut self, start: State, room: &[Term], played: usize) -> State {
        let (mut stops, mut state) = (Vec::new(), Some(start.clone()));
        for calls in 0..self.machine.bounds.calls as usize {
            let played = played + 2 * calls;
            let Some(&has_room) = room.first() else { break };
            let Some(before) =
                state.take_if(|state| state.guard != Term::FALSE && self.allows(played + 1))
            else {
                break;
            };
            let terms = &mut self.machine.terms;
            let wish = terms.unknown(1);
            let goes_on = terms.and(wish, has_room);
            let (stops_here, guard) = (terms.not(goes_on), terms.and(before.guard, goes_on));
            let stopped = State { guard: terms.and(before.guard, stops_here), ..before.clone() };
            stops.push((stops_here, stopped));
            state = self.client_call(State { guard, ..before }, room, played + 1);
        }
        let last = state.or_else(|| stops.pop().map(|(_, state)| state)).unwrap_or(start);
        let merge =
            |later, (when, state): &(Term, State)| self.machine.merge_states(*when, state, &later);
        stops.iter().rev().fold(last, merge)
    }

    /// One call of any function that the client knows. Gives the state in which it returns.
    fn client_call(&mut self, mut start: State, room: &[Term], mut played: usize) -> Option<State> {
        self.moves.push(start.guard);
        self.machine.room = room.to_vec();
        self.forget_untracked(&mut start);
        let mut round = self.open(&start);
        let (mut returned, mut turns) = (Vec::new(), 0);
        loop {
            returned.append(&mut round.returned);
            if turns >= self.rules.spare_turns || room.len() < 2 {
                round.spare = None;
            }
            if round.waiting.is_empty() && round.spare.is_none() || !self.allows(played + 2) {
                break;
            }
            turns += 1;
            if round.waiting.iter().any(|(_, path)| open_calls(&path.stack) < room.len()) {
                self.most_turns = self.most_turns.max(turns);
            }
            round = self.call_client(round, room, played + 1);
            played += 2;
        }
        let state = self.merge(&returned)?;
        self.moves.push(state.guard);
        Some(state)
    }

    /// Starts each function that the client may choose.
    fn open(&mut self, start: &State) -> Round<'a> {
        let mut choices: Vec<Vec<Name>> = Vec::new();
        choices.extend(self.rules.slice.functions.iter().map(|&def| vec![Name::Public(def)]));
        // Closures of one lambda and one type are run as one.
        let mut by_lambda = BTreeMap::<_, Vec<Name>>::new();
        for (id, disclosed) in &self.machine.disclosed {
            if let Symbolic::Closure(lambda, _) = disclosed.function {
                let key = (lambda, disclosed.ty.identity());
                by_lambda.entry(key).or_default().push(Name::Disclosed(id));
            }
        }
        choices.extend(by_lambda.into_values());

        let count = choices.iter().map(Vec::len).sum::<usize>();
        let selector = self.machine.terms.unknown((count + 1).max(2).next_power_of_two().ilog2());
        let (mut round, mut numbers) = (Round::default(), 0..);
        for (choice, names) in choices.iter().enumerate() {
            let mut guarded = Vec::new();
            for (&name, number) in names.iter().zip(&mut numbers) {
                let known = match name {
                    Name::Disclosed(id) => self.machine.disclosed[id].guard,
                    _ => Term::TRUE,
                };
                let terms = &mut self.machine.terms;
                let number = terms.constant(number);
                let chosen = terms.equal(selector, number);
                guarded.push((terms.all([start.guard, chosen, known]), name));
            }
            let guard = self.machine.terms.any(guarded.iter().map(|(guard, _)| *guard));
            self.machine.state = State { guard, ..start.clone() };
            let (returns, disclosures) = (round.returned.len(), self.machine.disclosed.len());
            self.start(choice, &guarded, &mut round);
            // A play is shorter without a call that returns having changed nothing.
            let is_idle = |state: &State| {
                state.globals.iter().zip(&*start.globals).all(|(a, b)| a.is(b))
                    && self.machine.disclosed.len() == disclosures
            };
            if round.returned.get(returns).is_some_and(is_idle) {
                round.returned.pop();
            }
        }
        let chosen = self.machine.terms.apply_by(Operator::Equal, selector, count as u64);
        round.spare =
            Some(State { guard: self.machine.terms.and(start.guard, chosen), ..start.clone() });
        round
    }

    fn start(
        &mut self,
        choice: usize,
        names: &[(Term, Name)],
        round: &mut Round<'a>,
    ) -> Option<()> {
        let (program, machine) = (self.machine.program, &mut self.machine);
        let (ty, code, span) = match names[0].1 {
            Name::Public(def) => {
                let def = &program.defs[def];
                (Closed::new(program, def.ty), def.body?, def.span)
            }
            Name::Disclosed(id) => {
                let Symbolic::Closure(lambda, _) = machine.disclosed[id].function else {
                    return None;
                };
                (machine.disclosed[id].ty.clone(), lambda, program.exprs[lambda].span)
            }
            Name::Client(_) => return None,
        };
        let (types, result) = split(&ty, arity(program, code));
        let fresh = |ty: Closed<'a>| Some((machine.fresh(&ty, span)?, ty));
        let values = types.into_iter().map(fresh).collect::<Option<Vec<_>>>()?;
        let stack = values.iter().rev().map(|(value, _)| Frame::Argument(value.clone())).collect();
        let mut function = None;
        for &(guard, name) in names {
            let (by, action, values) = (Player::Client, Action::Call, values.clone());
            self.log.push(Logged { guard, by, action, function: Some(name), values });
            if let Name::Disclosed(id) = name {
                let own = &machine.disclosed[id].function;
                let others = function.as_ref().unwrap_or(own);
                function = Some(Symbolic::merge(&mut machine.terms, guard, own, others));
            }
        }
        let value = match names[0].1 {
            Name::Public(def) => machine.start(def, stack),
            _ => machine.resume(stack, function?, span),
        };
        self.collect(&Caller { choice, result, span }, value, round);
        Some(())
    }

    /// Notes where the machine's latest run returned, and where it called the client.
    fn collect(&mut self, caller: &Caller<'a>, value: Option<Symbolic>, round: &mut Round<'a>) {
        let waiting = mem::take(&mut self.machine.waiting);
        round.waiting.extend(waiting.into_iter().map(|path| (caller.clone(), path)));
        if let Some(value) = value {
            let guard = self.machine.state.guard;
            let seen = self.machine.disclose(guard, &value, &caller.result);
            let (by, action) = (Player::Library, Action::Return);
            let values = vec![(seen, caller.result.clone())];
            self.log.push(Logged { guard, by, action, function: None, values });
            round.returned.push(self.machine.state.clone());
        }
    }

    /// Gives the client one turn for all the waiting paths, and resumes them.
    fn call_client(
        &mut self,
        Round { waiting, spare, .. }: Round<'a>,
        room: &[Term],
        played: usize,
    ) -> Round<'a> {
        let (mut states, mut answers, mut paused) = (Vec::new(), Vec::new(), Vec::new());
        let mut inner_room = spare.as_ref().map(|_| room[1..].to_vec());
        states.extend(spare.clone());
        for (caller, Waiting { state, stack, callee, arguments, span }) in waiting {
            let (machine, guard) = (&mut self.machine, state.guard);
            // Merged generic code can offer a value of another type, on a path that no play takes.
            let Symbolic::Client(id) = callee else { continue };
            let (types, result) = split(&machine.supplied[id].ty, arguments.len());
            machine.state = state.clone();
            let Some(answer) = machine.fresh(&result, span) else { continue };
            let disclose = |(value, ty)| (machine.disclose(guard, value, &ty), ty);
            let values = arguments.iter().zip(types).map(disclose).collect();
            let (by, action, function) = (Player::Library, Action::Call, Some(Name::Client(id)));
            self.log.push(Logged { guard, by, action, function, values });

            // The client's own call counts, even where it is of a definition with no lambda.
            let own = &room[open_calls(&stack).max(1)..];
            let others = inner_room.as_deref().unwrap_or(own);
            let at = |room: &[Term], depth| room.get(depth).copied().unwrap_or(Term::FALSE);
            let select = |depth| machine.terms.select(guard, at(own, depth), at(others, depth));
            inner_room = Some((0..own.len().max(others.len())).map(select).collect());
            states.push(state);
            answers.push((guard, answer.clone(), result));
            self.pause(Paused { caller, guard, stack, answer }, &mut paused);
        }
        let mut round = Round::default();
        let Some(before) = self.merge(&states) else { return round };
        let inner_room = inner_room.unwrap_or_default();
        let barred = self.rules.main.filter(|main| self.rules.slice.functions.remove(main));
        let mut after = self.client_turn(before.clone(), &inner_room, played);
        self.forget_untracked(&mut after);
        self.rules.slice.functions.extend(barred);
        self.moves.extend([before.guard, after.guard]);
        for (guard, answer, ty) in answers {
            let guard = self.machine.terms.and(guard, after.guard);
            let (by, action, values) = (Player::Client, Action::Return, vec![(answer, ty)]);
            self.log.push(Logged { guard, by, action, function: None, values });
        }
        if let Some(spare) = spare {
            let terms = &mut self.machine.terms;
            let (guard, again) = (terms.and(spare.guard, after.guard), terms.unknown(1));
            let [again, done] = [again, terms.not(again)]
                .map(|choice| State { guard: terms.and(guard, choice), ..after.clone() });
            round.spare = Some(again);
            round.returned.push(done);
        }
        self.machine.room = room.to_vec();
        for Paused { caller, guard, stack, answer } in paused {
            self.machine.state = after.clone();
            if self.machine.assume(guard).is_some() {
                let value = self.machine.resume(stack, answer, caller.span);
                self.collect(&caller, value, &mut round);
            }
        }
        round
    }

    /// Adds a path, as a part of one that has the same work left if there is one.
    fn pause(&mut self, path: Paused<'a>, paused: &mut Vec<Paused<'a>>) {
        let machine = &mut self.machine;
        for other in paused.iter_mut().filter(|other| other.caller.choice == path.caller.choice) {
            if let Some(stack) = machine.merge_stacks(path.guard, &path.stack, &other.stack) {
                let terms = &mut machine.terms;
                other.stack = stack;
                other.answer = Symbolic::merge(terms, path.guard, &path.answer, &other.answer);
                other.guard = terms.or(path.guard, other.guard);
                return;
            }
        }
        paused.push(path);
    }
}
