//! Runs the library on all paths at once. Paths merge where their branches end, and one that calls
//! the client is set aside with its stack.

use super::bytes::Bytes;
use super::exchange::{Disclosed, Supplied};
use super::narrow;
use super::value::{Binding, ClientFunction, Disclosure, Scope, Symbolic};
use super::{Bounds, Limited};
use crate::solver::{OUT_OF_TIME, Term, Terms};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;
use sysr_frontend::core::{
    DefId, ExprId, ExprKind, FaultKind, Fuel, GroupId, Origin, Primitive, Program, Use,
};
use sysr_frontend::{FuelPlan, Span};

/// More steps than this would make a formula that fills the memory.
const MOST_STEPS: u64 = 20_000_000;
const MOST_TERMS: usize = 4_000_000;
/// Evaluation recurses once for each frame.
const MOST_FRAMES: usize = 200_000;
/// How deep the calls that compute a global's first value may nest.
const INITIAL_DEPTH: usize = 10_000;

/// The fuel of a recursion that has none stated.
pub(super) const UNLIMITED: Fuel = Fuel(u64::MAX);

/// Why a path ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ending {
    Fault(FaultKind),
    /// It needs this, which the game has no model of.
    Unmodelled(&'static str),
}

/// An ending at a position, which is an empty span.
pub(super) type Site = (Span, Ending);

pub(super) fn position(span: Span) -> Span {
    Span { end: span.start, ..span }
}

#[derive(Clone)]
pub(super) struct State {
    /// Holds exactly in the plays that come here.
    pub guard: Term,
    pub globals: Rc<[Symbolic]>,
}

#[derive(Clone)]
pub(super) enum Frame {
    /// An expression that waits for an operand, with those before it.
    Operands(ExprId, Scope, Vec<Symbolic>),
    /// What the client applies the value to.
    Argument(Symbolic),
    /// The paper's evaluation box: a call that has not returned.
    Call,
    /// The same for one of sysr's own functions, such as `List.fold`. The bound k leaves those out.
    Embedded,
}

/// A path that waits for the client to return.
pub(super) struct Waiting {
    pub state: State,
    pub stack: Vec<Frame>,
    /// A client's function, or any function.
    pub callee: Symbolic,
    pub arguments: Vec<Symbolic>,
    pub span: Span,
}

pub(super) struct Machine<'a> {
    pub program: &'a Program,
    pub bounds: Bounds,
    plan: &'a FuelPlan,
    pub terms: Terms,
    pub state: State,
    pub stack: Vec<Frame>,
    /// By how many calls are open on `stack`: when the bound k allows another.
    pub room: Vec<Term>,
    depth: usize,
    pub waiting: Vec<Waiting>,
    /// When each site is reached.
    pub endings: BTreeMap<Site, Vec<Term>>,
    pub supplied: PrimaryMap<ClientFunction, Supplied<'a>>,
    pub externs: FxHashMap<DefId, ClientFunction>,
    pub disclosed: PrimaryMap<Disclosure, Disclosed<'a>>,
    pub limited: Limited,
    steps: u64,
    deadline: Option<Instant>,
    /// Why paths were dropped, so that nothing can be called safe.
    pub gave_up: Option<&'static str>,
}

impl<'a> Machine<'a> {
    /// Computes the globals' first values. If one has none, the guard is false.
    pub(super) fn new(
        program: &'a Program,
        plan: &'a FuelPlan,
        bounds: Bounds,
        deadline: Option<Instant>,
    ) -> Self {
        let mut this = Self {
            program,
            bounds,
            plan,
            terms: Terms::new(),
            state: State { guard: Term::TRUE, globals: Rc::new([]) },
            stack: Vec::new(),
            room: vec![Term::TRUE; INITIAL_DEPTH],
            depth: 0,
            waiting: Vec::new(),
            endings: BTreeMap::new(),
            supplied: PrimaryMap::new(),
            externs: FxHashMap::default(),
            disclosed: PrimaryMap::new(),
            limited: Limited::default(),
            steps: 0,
            deadline,
            gave_up: None,
        };
        let initial =
            |global: &sysr_frontend::core::Global| this.evaluate(global.initial, &Scope::default());
        match program.globals.values().map(initial).collect() {
            Some(globals) => this.state.globals = globals,
            None => this.state.guard = Term::FALSE,
        }
        if this.limited.call.take().is_some() {
            this.gave_up = Some("the first value of a global takes too deep a recursion");
        }
        this.room = vec![Term::TRUE; bounds.depth as usize];
        this
    }

    /// Keeps the paths on which this holds. Like all that follows, it is `None` if none is left.
    pub(super) fn assume(&mut self, condition: Term) -> Option<()> {
        self.state.guard = self.terms.and(self.state.guard, condition);
        (self.state.guard != Term::FALSE).then_some(())
    }

    pub(super) fn end_if(&mut self, condition: Term, ending: Ending, span: Span) -> Option<()> {
        let reached = self.terms.and(self.state.guard, condition);
        if reached != Term::FALSE {
            self.endings.entry((position(span), ending)).or_default().push(reached);
        }
        let otherwise = self.terms.not(condition);
        self.assume(otherwise)
    }

    pub(super) fn end<T>(&mut self, ending: Ending, span: Span) -> Option<T> {
        self.end_if(Term::TRUE, ending, span).and(None)
    }

    pub(super) fn take_step(&mut self) -> Option<()> {
        self.steps += 1;
        if self.steps > MOST_STEPS
            || self.terms.count() > MOST_TERMS
            || self.stack.len() > MOST_FRAMES
        {
            self.gave_up = Some("the game is too large at these bounds");
        } else if self.steps % 1024 == 1 && self.deadline.is_some_and(|end| Instant::now() >= end) {
            self.gave_up = Some(OUT_OF_TIME);
        }
        self.gave_up.is_none().then_some(())
    }

    /// `a` where `first` holds, and `b` elsewhere.
    pub(super) fn merge_states(&mut self, first: Term, a: &State, b: &State) -> State {
        let globals = match Rc::ptr_eq(&a.globals, &b.globals) {
            true => a.globals.clone(),
            false => Symbolic::merge_all(&mut self.terms, first, &a.globals, &b.globals),
        };
        State { guard: self.terms.or(a.guard, b.guard), globals }
    }

    /// Runs each case, of which exactly one holds, and merges what comes of them.
    pub(super) fn branch<Case>(
        &mut self,
        cases: Vec<(Term, Case)>,
        mut run: impl FnMut(&mut Self, Case) -> Option<Symbolic>,
    ) -> Option<Symbolic> {
        let (before, mut ends, mut all_go_on) = (self.state.clone(), Vec::new(), true);
        for (when, case) in cases {
            self.state = before.clone();
            if self.assume(when).is_some() {
                let entered = self.state.guard;
                let value = run(self, case);
                all_go_on &= value.is_some() && self.state.guard == entered;
                ends.extend(value.map(|value| (when, self.state.clone(), value)));
            }
        }
        let (_, mut state, mut value) = ends.pop()?;
        for (when, own_state, own) in ends.iter().rev() {
            state = self.merge_states(*when, own_state, &state);
            value = Symbolic::merge(&mut self.terms, *when, own, &value);
        }
        self.state = State { guard: if all_go_on { before.guard } else { state.guard }, ..state };
        Some(value)
    }

    /// Hands a value to a stack, and runs that to its end.
    pub(super) fn resume(
        &mut self,
        stack: Vec<Frame>,
        value: Symbolic,
        span: Span,
    ) -> Option<Symbolic> {
        (self.depth, self.stack) = (open_calls(&stack), stack);
        self.unwind(value, span)
    }

    /// Evaluates a definition's name for the client, with a stack of arguments.
    pub(super) fn start(&mut self, def: DefId, stack: Vec<Frame>) -> Option<Symbolic> {
        (self.depth, self.stack) = (0, stack);
        let span = self.program.defs[def].span;
        let value = self.enter(def, Use::Outer(None), &Scope::default(), span)?;
        self.unwind(value, span)
    }

    /// Evaluates an expression that has no variables, with nothing waiting for it.
    pub(super) fn evaluate_alone(&mut self, expr: ExprId) -> Option<Symbolic> {
        (self.depth, self.stack) = (0, Vec::new());
        self.evaluate(expr, &Scope::default())
    }

    fn unwind(&mut self, mut value: Symbolic, span: Span) -> Option<Symbolic> {
        while let Some(frame) = self.stack.pop() {
            match frame {
                Frame::Call => self.depth -= 1,
                Frame::Embedded => {}
                Frame::Argument(argument) => value = self.apply(&value, &argument, span)?,
                Frame::Operands(expr, scope, mut operands) => {
                    operands.push(value);
                    value = self.proceed(expr, &scope, operands)?;
                }
            }
        }
        Some(value)
    }

    pub(super) fn evaluate(&mut self, expr: ExprId, scope: &Scope) -> Option<Symbolic> {
        self.take_step()?;
        self.proceed(expr, scope, Vec::new())
    }

    fn proceed(
        &mut self,
        expr: ExprId,
        scope: &Scope,
        mut operands: Vec<Symbolic>,
    ) -> Option<Symbolic> {
        while let Some(next) = self.program.exprs[expr].kind.strict_operand(operands.len()) {
            self.stack.push(Frame::Operands(expr, scope.clone(), operands));
            let value = self.evaluate(next, scope);
            let Some(Frame::Operands(_, _, earlier)) = self.stack.pop() else {
                unreachable!("evaluation leaves the stack as it was")
            };
            operands = earlier;
            operands.push(value?);
        }
        self.reduce(expr, scope, operands)
    }

    fn reduce(&mut self, id: ExprId, scope: &Scope, operands: Vec<Symbolic>) -> Option<Symbolic> {
        let expr = &self.program.exprs[id];
        let span = expr.span;
        match expr.kind {
            ExprKind::Number(_, bits) => Some(Symbolic::Scalar(self.terms.constant(bits))),
            ExprKind::Bool(truth) => Some(Symbolic::Scalar(Term::truth(truth))),
            ExprKind::Text(ref bytes) => Some(Symbolic::text(&mut self.terms, bytes)),
            ExprKind::Local(name) => {
                let found = scope.bindings().find_map(|(binding, _)| match binding {
                    Binding::Local(local, value) if *local == name => Some(value.clone()),
                    _ => None,
                });
                Some(match found.expect("a variable is in scope") {
                    Symbolic::Scalar(number) if self.narrows() => {
                        Symbolic::Scalar(narrow::under(&mut self.terms, self.state.guard, number))
                    }
                    value => value,
                })
            }
            ExprKind::Def(def) => self.enter(def, Use::Outer(None), scope, span),
            ExprKind::RecursiveDef(def, how) => self.enter(def, how, scope, span),
            ExprKind::RecursiveLocal(name, group, how) => {
                let found = scope.bindings().find_map(|(binding, own)| match *binding {
                    Binding::Recursive(local, lambda) if local == name => Some((lambda, own)),
                    _ => None,
                });
                let (lambda, own) = found.expect("a `let rec` is in scope");
                Some(Symbolic::Closure(lambda, own.with(self.descend(group, how, scope, span)?)))
            }
            ExprKind::Lambda(..) => Some(Symbolic::Closure(id, scope.clone())),
            ExprKind::Apply(..) => self.apply(&operands[0], &operands[1], span),
            ExprKind::Let { pattern, body, .. } => {
                self.choose_arm(&operands[0], &[(pattern, body)], scope)
            }
            ExprKind::LetRec { name, value, body, .. } => {
                self.evaluate(body, &scope.with(Binding::Recursive(name, value)))
            }
            ExprKind::If { then, otherwise, .. } => {
                let holds = self.scalar(&operands[0], 1);
                let cases = vec![(holds, then), (self.terms.not(holds), otherwise)];
                self.branch(cases, |this, body| this.evaluate(body, scope))
            }
            ExprKind::Match { ref arms, .. } => {
                let arms =
                    arms.iter().flat_map(|arm| arm.patterns.iter().map(|&it| (it, arm.body)));
                self.choose_arm(&operands[0], &Vec::from_iter(arms), scope)
            }
            ExprKind::Tuple(_) => Some(Symbolic::Tuple(operands.into())),
            ExprKind::Construct(constructor, _) => {
                Some(Symbolic::Construct(constructor, operands.into()))
            }
            ExprKind::Field { index, .. } => {
                self.branch(operands[0].cases(), |_, record| match record {
                    Symbolic::Construct(_, fields) => fields.get(index).cloned(),
                    _ => Some(Symbolic::Any),
                })
            }
            // Such a literal may hold zeros, which would end a string.
            ExprKind::Primitive(primitive @ Primitive::PacketMatches, ref of)
                if let ExprKind::Text(_) = self.program.exprs[of[2]].kind
                    && let [packet, at, Symbolic::Text(text)] = &operands[..] =>
            {
                let wanted = Symbolic::Packet(Bytes::all(&mut self.terms, text));
                self.primitive(primitive, &[packet.clone(), at.clone(), wanted], span)
            }
            ExprKind::Primitive(primitive, _) => self.primitive(primitive, &operands, span),
            ExprKind::Map(_) => self.end(Ending::Unmodelled("a map"), span),
            ExprKind::Read(global) => Some(self.state.globals[global.index()].clone()),
            ExprKind::Write(global, _) => {
                Rc::make_mut(&mut self.state.globals)[global.index()] = operands[0].clone();
                Some(Symbolic::unit())
            }
            ExprKind::Fault(kind) => self.end(Ending::Fault(kind), span),
        }
    }

    /// Whether the value at hand is about to be stored. One that is compared stays as it is, so
    /// that later tests on the path speak of the same term.
    fn narrows(&self) -> bool {
        let Some(Frame::Operands(expr, ..)) = self.stack.last() else { return false };
        let kind = &self.program.exprs[*expr].kind;
        matches!(kind, ExprKind::Write(..) | ExprKind::Construct(..) | ExprKind::Tuple(_))
    }

    fn enter(&mut self, id: DefId, how: Use, scope: &Scope, span: Span) -> Option<Symbolic> {
        let def = &self.program.defs[id];
        let Some(body) = def.body else { return self.external(id, span) };
        let Some(group) = def.group else { return self.evaluate(body, &Scope::default()) };
        let inside = Scope::default().with(self.descend(group, how, scope, span)?);
        match self.program.exprs[body].kind {
            ExprKind::Lambda(..) => Some(Symbolic::Closure(body, inside)),
            // It can recurse with no application, so it counts as one.
            _ => self.call(body, &inside, span),
        }
    }

    fn descend(&mut self, group: GroupId, how: Use, scope: &Scope, span: Span) -> Option<Binding> {
        let fuel = match how {
            Use::Outer(written) => self.plan.fuel(group, written).map(|fuel| fuel.0),
            Use::Inner => scope.bindings().find_map(|(binding, _)| match *binding {
                Binding::Inside(inside, left) if inside == group => Some(left),
                _ => None,
            }),
        };
        let fuel = fuel.expect("every group has fuel, and an inner use is inside its group");
        match fuel.checked_sub((how == Use::Inner && fuel != UNLIMITED.0).into()) {
            Some(left) => Some(Binding::Inside(group, left)),
            None => self.end(Ending::Fault(FaultKind::OutOfFuel), span),
        }
    }

    fn apply(&mut self, function: &Symbolic, argument: &Symbolic, span: Span) -> Option<Symbolic> {
        self.branch(function.cases(), |this, function| match function {
            Symbolic::Closure(lambda, scope) => {
                let ExprKind::Lambda(parameter, body) = this.program.exprs[lambda].kind else {
                    unreachable!("a closure has a lambda")
                };
                this.call(body, &scope.with(Binding::Local(parameter, argument.clone())), span)
            }
            _ => this.wait_for(function, vec![argument.clone()], span),
        })
    }

    fn call(&mut self, body: ExprId, scope: &Scope, span: Span) -> Option<Symbolic> {
        let file = self.program.exprs[body].span.file;
        if self.program.sources.file(file).is_embedded() {
            let mut groups = self.program.groups.values();
            let walks_vector = groups.any(|group| {
                group.origin == Origin::LibraryCountdown && group.members[0].span.file == file
            });
            // The length of a vector is known, so such a walk needs no bound.
            return match walks_vector {
                true => self.evaluate(body, scope),
                false => self.call_embedded(body, scope, span),
            };
        }
        let Some(&has_room) = self.room.get(self.depth) else {
            if self.depth >= self.bounds.depth as usize {
                self.limited.call.get_or_insert(span);
            }
            return None;
        };
        self.assume(has_room)?;
        self.stack.push(Frame::Call);
        self.depth += 1;
        let value = self.evaluate(body, scope);
        self.depth -= 1;
        self.stack.pop();
        value
    }

    /// These nest deep enough to walk a string of the client's, or a few of its lists.
    fn call_embedded(&mut self, body: ExprId, scope: &Scope, span: Span) -> Option<Symbolic> {
        let Bounds { depth, size, bytes, .. } = self.bounds;
        let open = self.stack.iter().filter(|frame| matches!(frame, Frame::Embedded)).count();
        if open >= bytes as usize + 4 * self.room.len().max(depth.max(size) as usize) {
            self.limited.call.get_or_insert(span);
            return None;
        }
        self.stack.push(Frame::Embedded);
        let value = self.evaluate(body, scope);
        self.stack.pop();
        value
    }

    /// Sets the path aside. `f a b` is one call if nothing can tell that from two.
    pub(super) fn wait_for(
        &mut self,
        callee: Symbolic,
        mut arguments: Vec<Symbolic>,
        span: Span,
    ) -> Option<Symbolic> {
        let mut stack = self.stack.clone();
        while let Some(Frame::Operands(expr, scope, earlier)) = stack.last()
            && let ExprKind::Apply(_, argument) = self.program.exprs[*expr].kind
            && earlier.is_empty()
            && is_inert(self.program, argument)
        {
            arguments.push(self.evaluate(argument, scope)?);
            stack.pop();
        }
        self.waiting.push(Waiting { state: self.state.clone(), stack, callee, arguments, span });
        None
    }

    /// One stack for two that differ only in their values.
    pub(super) fn merge_stacks(
        &mut self,
        first: Term,
        a: &[Frame],
        b: &[Frame],
    ) -> Option<Vec<Frame>> {
        let place = |frame: &Frame| match frame {
            Frame::Operands(expr, _, operands) => (Some(*expr), operands.len()),
            Frame::Argument(_) => (None, 1),
            Frame::Call => (None, 0),
            Frame::Embedded => (None, 2),
        };
        let terms = &mut self.terms;
        let merge = |pair: (&Frame, &Frame)| match pair {
            (Frame::Operands(expr, own, a), Frame::Operands(_, other, b)) => {
                let scope = Scope::merge(terms, first, own, other)?;
                Some(Frame::Operands(*expr, scope, Symbolic::merge_all(terms, first, a, b)))
            }
            (Frame::Argument(a), Frame::Argument(b)) => {
                Some(Frame::Argument(Symbolic::merge(terms, first, a, b)))
            }
            (call, _) => Some(call.clone()),
        };
        a.iter().map(place).eq(b.iter().map(place)).then(|| a.iter().zip(b).map(merge).collect())?
    }
}

pub(super) fn open_calls(stack: &[Frame]) -> usize {
    stack.iter().filter(|frame| matches!(frame, Frame::Call)).count()
}

/// Whether an expression cannot fault, and neither sees nor changes the state.
fn is_inert(program: &Program, expr: ExprId) -> bool {
    match &program.exprs[expr].kind {
        ExprKind::Number(..)
        | ExprKind::Bool(_)
        | ExprKind::Text(_)
        | ExprKind::Local(_)
        | ExprKind::Lambda(..) => true,
        ExprKind::Def(def) => program.defs[*def].body.is_some_and(|body| is_inert(program, body)),
        ExprKind::Field { record, .. } => is_inert(program, *record),
        ExprKind::Tuple(parts) | ExprKind::Construct(_, parts) => {
            parts.iter().all(|&part| is_inert(program, part))
        }
        _ => false,
    }
}
