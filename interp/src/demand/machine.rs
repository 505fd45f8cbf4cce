//! The rules of the demand semantics, with the proof tree's open branches on the heap.
//!
//! The language is call by value, so a call evaluates its function and its argument at once, in
//! case they fault. Every later look-up therefore finds them in the cache.

use super::operations;
use super::scopes::{Binder, Scopes};
use super::store::{Answer, Datum, Mark, Question, Site, Stack, Store};
use crate::{Limits, Stop, Value};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use sysr_frontend::core::{
    DefId, ExprId, ExprKind, GlobalId, LocalId, NumberType, Pattern, PatternId, Primitive, Program,
    Type,
};
use sysr_frontend::{Diagnostic, Span};

enum Task {
    /// Leaves one answer.
    Evaluate(ExprId, Stack),
    /// The expression has its operands, of which there are this many.
    Conclude(ExprId, Stack, u32),
    Return(Mark),
    /// The answer is the value of a definition that holds a vector.
    KeepTable(DefId),
}

pub(super) struct Machine<'a> {
    program: &'a Program,
    scopes: &'a Scopes<'a>,
    limits: Limits,
    steps: u64,
    store: Store,
    tasks: Vec<Task>,
    answers: Vec<Answer>,
    /// The first values, which are all that a `param` ever has.
    globals: PrimaryMap<GlobalId, Answer>,
    /// A table that is indexed in a loop would otherwise be made anew at each turn.
    tables: SecondaryMap<DefId, Option<Answer>>,
}

impl<'a> Machine<'a> {
    pub(super) fn new(program: &'a Program, scopes: &'a Scopes<'a>, limits: Limits) -> Self {
        let (store, tasks, answers, globals, tables) = Default::default();
        Self { program, scopes, limits, steps: 0, store, tasks, answers, globals, tables }
    }

    pub(super) fn call(mut self, entry: ExprId, arguments: &[Value]) -> Result<Value, Stop> {
        for global in self.program.globals.values() {
            self.tasks.push(Task::Evaluate(global.initial, Stack::EMPTY));
            let first = self.run()?;
            self.globals.push(first);
        }
        self.tasks.push(Task::Evaluate(entry, Stack::EMPTY));
        let mut result = self.run()?;
        for (position, argument) in (0..).zip(arguments) {
            let argument = self.store.import(argument);
            self.apply(Site::Entry(position), Stack::EMPTY, result, argument);
            result = self.run()?;
        }
        Ok(self.store.export(result))
    }

    fn run(&mut self) -> Result<Answer, Stop> {
        let mut operands = Vec::new();
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Evaluate(id, stack) => {
                    self.take_step()?;
                    let kind = &self.program.exprs[id].kind;
                    let count = (0..).map_while(|at| kind.strict_operand(at)).count();
                    self.tasks.push(Task::Conclude(id, stack, count as u32));
                    let last_first = (0..count).rev().filter_map(|at| kind.strict_operand(at));
                    self.tasks.extend(last_first.map(|operand| Task::Evaluate(operand, stack)));
                }
                Task::Conclude(id, stack, count) => {
                    operands.clear();
                    operands.extend(self.answers.drain(self.answers.len() - count as usize..));
                    let answer = self.conclude(id, stack, &operands)?;
                    self.answers.extend(answer);
                }
                Task::KeepTable(def) => {
                    self.tables[def] = self.answers.last().and_then(|&table| self.store.keep(table))
                }
                Task::Return(mark) => {
                    self.store.release(mark, *self.answers.last().expect("a call has a result"))
                }
            }
        }
        Ok(self.answers.pop().expect("an expression has a value"))
    }

    fn take_step(&mut self) -> Result<(), Stop> {
        if self.limits.steps == Some(self.steps) {
            return Err(Stop::StepLimit);
        }
        self.steps += 1;
        let open = size_of_val(&self.tasks[..]) + size_of_val(&self.answers[..]);
        match open + self.store.bytes() > self.limits.memory_bytes {
            true => Err(Stop::MemoryLimit),
            false => Ok(()),
        }
    }

    /// `None` if it has left tasks that will give the answer.
    fn conclude(
        &mut self,
        id: ExprId,
        stack: Stack,
        operands: &[Answer],
    ) -> Result<Option<Answer>, Stop> {
        let program = self.program;
        let span = program.exprs[id].span;
        let go_on = |this: &mut Self, next, stack| {
            this.tasks.push(Task::Evaluate(next, stack));
            Ok(None)
        };
        Ok(Some(match program.exprs[id].kind {
            ExprKind::Number(ty, bits) => Answer::Number(ty, bits),
            ExprKind::Bool(truth) => Answer::Bool(truth),
            ExprKind::Text(ref bytes) => self.store.text(bytes),
            ExprKind::Lambda(..) => Answer::Function(id, stack),
            ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..) => {
                self.look_up(local, id, stack)
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => {
                let body = program.defs[def].body.expect("an `extern` is refused before a run");
                if let ExprKind::Lambda(..) = program.exprs[body].kind {
                    return Ok(Some(Answer::Function(body, Stack::EMPTY)));
                }
                if let Some(table) = self.tables[def] {
                    return Ok(Some(table));
                }
                if program.type_holds(program.defs[def].ty, |ty| matches!(ty, Type::Vec(..))) {
                    self.tasks.push(Task::KeepTable(def));
                }
                self.tasks.push(Task::Return(self.store.mark()));
                let inside = self.store.push(Site::At(id), stack);
                return go_on(self, body, inside);
            }
            ExprKind::Apply(..) => {
                self.apply(Site::At(id), stack, operands[0], operands[1]);
                return Ok(None);
            }
            ExprKind::Let { value, body, .. } => {
                self.store.remember(stack, Question::Subject(value), operands[0]);
                return go_on(self, body, stack);
            }
            ExprKind::LetRec { body, .. } => return go_on(self, body, stack),
            ExprKind::If { then, otherwise, .. } => {
                let taken = if operands[0] == Answer::Bool(true) { then } else { otherwise };
                return go_on(self, taken, stack);
            }
            ExprKind::Match { subject, ref arms } => {
                self.store.remember(stack, Question::Subject(subject), operands[0]);
                let fits = |&pattern: &PatternId| self.matches(pattern, operands[0], |_, _| {});
                let taken = arms.iter().find(|arm| arm.patterns.iter().any(fits));
                return go_on(self, taken.expect("a `match` is exhaustive").body, stack);
            }
            ExprKind::Tuple(_) => self.store.build(None, operands),
            ExprKind::Construct(constructor, _) => self.store.build(Some(constructor), operands),
            ExprKind::Field { index, .. } => self.store.parts_of(operands[0]).1[index],
            ExprKind::Primitive(Primitive::Equal, _) => {
                Answer::Bool(self.equal(operands[0], operands[1], span)?)
            }
            ExprKind::Primitive(Primitive::RegexStep(automaton), _) => {
                let [state, symbol] = [0, 1].map(|at| operands[at].bits() as u16);
                let next = program.automata[automaton].step(state, symbol);
                Answer::Number(NumberType::U16, next.into())
            }
            ExprKind::Primitive(primitive, _) => {
                operations::apply(&mut self.store, primitive, operands)
                    .map_err(|kind| Stop::Fault(kind, span))?
            }
            ExprKind::Read(global) => self.globals[global],
            ExprKind::Fault(kind) => return Err(Stop::Fault(kind, span)),
            ExprKind::Map(_) | ExprKind::Write(..) => {
                unreachable!("effects are refused before a run")
            }
        }))
    }

    /// The body is evaluated with one more frame, and is handed nothing.
    fn apply(&mut self, site: Site, stack: Stack, function: Answer, argument: Answer) {
        let Answer::Function(lambda, _) = function else { unreachable!("it is well typed") };
        let ExprKind::Lambda(_, body) = self.program.exprs[lambda].kind else {
            unreachable!("a function is made from a lambda")
        };
        self.tasks.push(Task::Return(self.store.mark()));
        self.store.remember(stack, Question::Function(site), function);
        self.store.remember(stack, Question::Argument(site), argument);
        self.tasks.push(Task::Evaluate(body, self.store.push(site, stack)));
    }

    fn look_up(&mut self, local: LocalId, used: ExprId, stack: Stack) -> Answer {
        let (binder, distance) = self.scopes.find(local, used);
        let is_direct = distance == 0 && matches!(binder, Binder::Parameter);
        if !is_direct && let Some(answer) = self.store.recall(stack, Question::Variable(local)) {
            return answer;
        }
        let ask = |stack, question| self.store.recall(stack, question).expect("it came first");
        // A variable from further out is looked up where the running function was made.
        let home = (0..distance).fold(stack, |stack, _| {
            let (site, caller) = self.store.pop(stack);
            match ask(caller, Question::Function(site)) {
                Answer::Function(_, made_at) => made_at,
                _ => unreachable!("only a function is called"),
            }
        });
        let answer = match binder {
            Binder::Parameter => {
                let (site, caller) = self.store.pop(home);
                ask(caller, Question::Argument(site))
            }
            Binder::Recursive(lambda) => Answer::Function(lambda, home),
            Binder::Pattern { subject, alternatives } => {
                let whole = ask(home, Question::Subject(subject));
                let found = alternatives.iter().find_map(|&pattern| {
                    let mut found = None;
                    let keep = |bound, part| found = found.or((bound == local).then_some(part));
                    self.matches(pattern, whole, keep).then_some(found)?
                });
                found.expect("the arm was taken")
            }
        };
        if !is_direct {
            self.store.remember(stack, Question::Variable(local), answer);
        }
        answer
    }

    /// `bound` is told of variables even if a later part does not match.
    fn matches(
        &self,
        pattern: PatternId,
        whole: Answer,
        mut bound: impl FnMut(LocalId, Answer),
    ) -> bool {
        let (mut next, mut pending) = (Some((pattern, whole)), Vec::new());
        while let Some((pattern, answer)) = next {
            let (found, parts) = self.store.parts_of(answer);
            match (&self.program.patterns[pattern], answer) {
                (Pattern::Wildcard, _) => {}
                (Pattern::Bind(local), _) => bound(*local, answer),
                (Pattern::Number(_, wanted), Answer::Number(_, bits)) if *wanted == bits => {}
                (Pattern::Bool(wanted), Answer::Bool(truth)) if *wanted == truth => {}
                (Pattern::Text(wanted), _) if wanted == self.store.bytes_of(answer) => {}
                (Pattern::Suc(inner), Answer::Number(ty, bits @ 1..)) => {
                    pending.push((*inner, Answer::Number(ty, bits - 1)))
                }
                (Pattern::Construct(wanted, _), _) if found != Some(*wanted) => return false,
                (Pattern::Tuple(inner) | Pattern::Construct(_, inner), _) => {
                    pending.extend(inner.iter().copied().zip(parts.iter().copied()))
                }
                _ => return false,
            }
            next = pending.pop();
        }
        true
    }

    fn equal(&mut self, left: Answer, right: Answer, span: Span) -> Result<bool, Stop> {
        let (mut next, mut pending) = (Some((left, right)), Vec::new());
        while let Some((left, right)) = next {
            self.take_step()?;
            let same = match (left, self.store.datum(left)) {
                (Answer::Function(..), _) => {
                    let error = Diagnostic::new("functions cannot be compared");
                    return Err(Stop::Unsupported(error.label(span, "compared here").into()));
                }
                (_, None) => left == right,
                (_, Some(Datum::Bytes(_, bytes))) => **bytes == *self.store.bytes_of(right),
                (_, Some(Datum::Vector { .. })) => {
                    pending.extend(self.store.items(left).rev().zip(self.store.items(right).rev()));
                    true
                }
                (_, Some(Datum::Parts { constructor, parts, .. })) => {
                    let (other, others) = self.store.parts_of(right);
                    pending.extend(parts.iter().copied().zip(others.iter().copied()).rev());
                    *constructor == other
                }
            };
            if !same {
                return Ok(false);
            }
            next = pending.pop();
        }
        Ok(true)
    }
}
