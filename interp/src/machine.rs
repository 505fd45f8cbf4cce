//! The abstract machine: call by value, left to right, with its stack on the heap.
//!
//! An expression first has its strict operands evaluated onto the value stack, and is then
//! reduced. Its frame is gone by then, so a tail call takes no space.

use crate::heap::{self, Binding, Environment, Level};
use crate::monitor::{self, Monitor};
use crate::tables::Tables;
use crate::value::ill_typed;
use crate::{
    Closure, Event, Fields, Interpreter, Semantics, Statistics, Stop, Text, Value, Watcher,
    pattern, primitive,
};
use sysr_frontend::core::Misuse;
use sysr_frontend::core::NumberType::{Nat, U16};
use sysr_frontend::core::{
    Arithmetic, DefId, ExprId, ExprKind, FaultKind, GroupId, MapOp, Primitive, Use,
};
use sysr_frontend::{Diagnostic, Span};

enum Control {
    Evaluate(ExprId, Environment),
    Return(Value),
}

/// An expression that waits for an operand.
struct Frame {
    expr: ExprId,
    environment: Environment,
    /// Where its operands start on the value stack.
    base: usize,
}

pub(crate) struct Machine<'run, 'a> {
    state: &'run mut Interpreter<'a>,
    frames: Vec<Frame>,
    values: Vec<Value>,
    monitor: Option<Box<Monitor<'a>>>,
    /// The measures that this machine, and those that started it, are evaluating.
    measuring: Vec<ExprId>,
    watcher: Option<Watcher<'run>>,
    tables: Tables,
}

impl<'run, 'a> Machine<'run, 'a> {
    pub(crate) fn new(state: &'run mut Interpreter<'a>) -> Self {
        state.statistics = Statistics::default();
        let monitor = match state.semantics {
            Semantics::Monitored(coverage) => Some(Monitor::new(state.program, coverage).into()),
            Semantics::SystemR | Semantics::SystemL(_) => None,
        };
        let (frames, values, measuring, tables) = Default::default();
        Self { state, frames, values, monitor, measuring, watcher: None, tables }
    }

    pub(crate) fn watched_by(self, watcher: Watcher<'run>) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    pub(crate) fn evaluate(mut self, expr: ExprId) -> Result<Value, Stop> {
        self.run(Control::Evaluate(expr, Environment::default()))
    }

    pub(crate) fn call(mut self, def: DefId, arguments: &[Value]) -> Result<Value, Stop> {
        let span = self.state.program.defs[def].span;
        let start = self.enter(def, Use::Outer(None), &Environment::default(), span)?;
        let function = self.run(start)?;
        self.apply_all(function, arguments, span)
    }

    pub(crate) fn apply_all(
        mut self,
        function: Value,
        arguments: &[Value],
        span: Span,
    ) -> Result<Value, Stop> {
        arguments.iter().try_fold(function, |function, argument| {
            let start = self.apply(&function, argument, span)?;
            self.run(start)
        })
    }

    fn run(&mut self, mut control: Control) -> Result<Value, Stop> {
        loop {
            if let Some(watcher) = &mut self.watcher {
                let depth = self.frames.len();
                watcher(match &control {
                    Control::Evaluate(expr, _) => Event::Begun { expr: *expr, depth },
                    Control::Return(value) => Event::Gave { value, depth },
                });
            }
            let frame = match control {
                Control::Evaluate(expr, environment) => {
                    self.take_step()?;
                    Frame { expr, environment, base: self.values.len() }
                }
                Control::Return(value) => {
                    if let Some(monitor) = &mut self.monitor {
                        monitor.returned(self.frames.len());
                    }
                    self.tables.note_result(&value, self.frames.len());
                    let Some(frame) = self.frames.pop() else { return Ok(value) };
                    self.values.push(value);
                    frame
                }
            };
            let kind = &self.state.program.exprs[frame.expr].kind;
            if let Some(next) = kind.strict_operand(self.values.len() - frame.base) {
                control = Control::Evaluate(next, frame.environment.clone());
                self.frames.push(frame);
            } else if let ExprKind::Primitive(Primitive::Map(MapOp::Update), _) = kind
                && let [map, key, initial, function] = &self.values[frame.base..]
            {
                // The frame waits for the function's result, as for one more operand.
                let (old, function) =
                    (self.state.value_to_update(map, key, initial), function.clone());
                let span = self.state.program.exprs[frame.expr].span;
                self.frames.push(frame);
                control = self.apply(&function, &old, span)?;
            } else {
                let mut values = std::mem::take(&mut self.values);
                control = self.reduce(frame.expr, frame.environment, &values[frame.base..])?;
                values.truncate(frame.base);
                self.values = values;
            }
        }
    }

    fn take_step(&mut self) -> Result<(), Stop> {
        let Interpreter { limits, statistics, .. } = &mut *self.state;
        if limits.steps == Some(statistics.steps) {
            return Err(Stop::StepLimit);
        }
        statistics.steps += 1;
        let stack_bytes = size_of_val(&self.frames[..]) + size_of_val(&self.values[..]);
        match stack_bytes + heap::live_bytes() > limits.memory_bytes {
            true => Err(Stop::MemoryLimit),
            false => Ok(()),
        }
    }

    fn reduce(
        &mut self,
        id: ExprId,
        environment: Environment,
        operands: &[Value],
    ) -> Result<Control, Stop> {
        use Control::{Evaluate, Return};
        let program = self.state.program;
        let span = program.exprs[id].span;
        if let Some(&measure) = self.measuring.last() {
            monitor::refuse_effect(program, measure, id)?;
        }
        self.tables.note_step(program, &program.exprs[id].kind);
        let fields = || Fields::new(operands.iter().cloned());
        Ok(match program.exprs[id].kind {
            ExprKind::Number(ty, bits) => Return(Value::Number(ty, bits)),
            ExprKind::Bool(truth) => Return(Value::Bool(truth)),
            ExprKind::Text(ref text) => Return(Value::Text(Text::new(text))),
            ExprKind::Local(name) => {
                let found = environment.bindings().find_map(|(binding, _)| match binding {
                    Binding::Local(local, value) if *local == name => Some(value.clone()),
                    _ => None,
                });
                Return(found.expect("a variable is in scope"))
            }
            ExprKind::Def(def) => match self.tables.find(program, def, self.frames.len()) {
                Some(table) => Return(table),
                None => self.enter(def, Use::Outer(None), &environment, span)?,
            },
            ExprKind::RecursiveDef(def, how) => self.enter(def, how, &environment, span)?,
            ExprKind::RecursiveLocal(name, group, how) => {
                let found = environment.bindings().find_map(|(binding, scope)| match *binding {
                    Binding::Recursive(local, lambda) if local == name => Some((lambda, scope)),
                    _ => None,
                });
                let (lambda, scope) = found.expect("a `let rec` is in scope");
                Evaluate(lambda, scope.clone().with(self.descend(group, how, &environment, span)?))
            }
            ExprKind::Lambda(parameter, body) => {
                Return(Value::Closure(Closure { parameter, body, environment }))
            }
            ExprKind::Apply(..) => self.apply(&operands[0], &operands[1], span)?,
            ExprKind::Let { pattern, body, .. } => {
                let bound = pattern::bind(program, pattern, &operands[0], environment);
                Evaluate(body, bound.expect("a `let` matches every value"))
            }
            ExprKind::LetRec { name, value, body, .. } => {
                Evaluate(body, environment.with(Binding::Recursive(name, value)))
            }
            ExprKind::If { then, otherwise, .. } => {
                Evaluate(if operands[0].truth() { then } else { otherwise }, environment)
            }
            ExprKind::Match { ref arms, .. } => (arms.iter())
                .flat_map(|arm| arm.patterns.iter().map(|&pattern| (pattern, arm.body)))
                .find_map(|(pattern, body)| {
                    let bound = pattern::bind(program, pattern, &operands[0], environment.clone());
                    Some(Evaluate(body, bound?))
                })
                .expect("a `match` is exhaustive"),
            ExprKind::Tuple(_) => Return(Value::Tuple(fields())),
            ExprKind::Construct(constructor, _) => Return(Value::Construct(constructor, fields())),
            ExprKind::Field { index, .. } => Return(operands[0].fields()[index].clone()),
            ExprKind::Primitive(Primitive::Equal, _) => {
                Return(Value::Bool(self.equal(&operands[0], &operands[1], span)?))
            }
            ExprKind::Primitive(Primitive::Map(operation), _) => {
                Return(self.state.use_map(operation, operands)?)
            }
            ExprKind::Primitive(Primitive::System(fact), _) => {
                Return(self.state.ask(fact, operands, span)?)
            }
            ExprKind::Primitive(Primitive::RegexStep(automaton), _) => {
                let [state, symbol] = [0, 1].map(|at| operands[at].exact() as u16);
                let next = program.automata[automaton].step(state, symbol);
                Return(Value::Number(U16, next.into()))
            }
            // So `stop - at` is a measure even where `at` steps past `stop`.
            ExprKind::Primitive(Primitive::Arithmetic(Arithmetic::Subtract, Nat), _)
                if !self.measuring.is_empty() && operands[0].exact() < operands[1].exact() =>
            {
                Return(Value::Number(Nat, 0))
            }
            ExprKind::Primitive(operation, _) => {
                let outcome = match operands.first() {
                    Some(Value::PacketOf(_)) if operation.effects().changes_packet() => {
                        return Err(Stop::Unsupported(Misuse::WRITES_BUF_PACKET.at(span).into()));
                    }
                    Some(Value::PacketOf(bytes)) => {
                        primitive::apply(operation, operands, &mut bytes.to_vec())
                    }
                    _ => primitive::apply(operation, operands, &mut self.state.packet),
                };
                Return(outcome.map_err(|kind| Stop::Fault(kind, span))?)
            }
            ExprKind::Map(map) => Return(Value::Map(map)),
            ExprKind::Read(global) => Return(self.state.globals[global].clone()),
            ExprKind::Write(global, _) => {
                self.state.globals[global] = operands[0].clone();
                Return(Value::unit())
            }
            ExprKind::Fault(kind) => return Err(Stop::Fault(kind, span)),
        })
    }

    /// Evaluates a definition's name, which stands in `scope`.
    fn enter(
        &mut self,
        def: DefId,
        how: Use,
        scope: &Environment,
        span: Span,
    ) -> Result<Control, Stop> {
        if self.state.script.is_some() && self.state.program.defs[def].body.is_none() {
            return self.state.external(def).map(Control::Return);
        }
        let def = &self.state.program.defs[def];
        let Some(body) = def.body else {
            let error = Diagnostic::new(format!("`{}` is `extern`, so it cannot be run", def.name))
                .label(span, "the run reached this use")
                .label(def.span, "only an unknown client supplies this")
                .hint("give it a body, with `def`");
            return Err(Stop::Unsupported(error.into()));
        };
        let mut environment = Environment::default();
        if let Some(group) = def.group {
            environment = environment.with(self.descend(group, how, scope, span)?);
        }
        self.start(body, environment, span)
    }

    fn apply(&mut self, function: &Value, argument: &Value, span: Span) -> Result<Control, Stop> {
        if let Value::Foreign(name) = function {
            return self.state.apply_foreign(name, argument.clone()).map(Control::Return);
        }
        let Value::Closure(closure) = function else { ill_typed("a function") };
        let binding = Binding::Local(closure.parameter, argument.clone());
        self.start(closure.body, closure.environment.clone().with(binding), span)
    }

    /// Starts on the body of a definition or a lambda, if the monitor lets it.
    #[inline]
    fn start(&mut self, body: ExprId, scope: Environment, span: Span) -> Result<Control, Stop> {
        if self.monitor.is_some() {
            self.watch(body, &scope, span)?;
        }
        Ok(Control::Evaluate(body, scope))
    }

    fn watch(&mut self, body: ExprId, scope: &Environment, span: Span) -> Result<(), Stop> {
        let Self { state, frames, monitor: Some(monitor), measuring, .. } = self else {
            return Ok(());
        };
        monitor.called(body, scope, frames.len(), span, |measure, monitor| {
            if measuring.contains(&measure) {
                let error = Diagnostic::new("a measure calls the function that it measures");
                let place = state.program.exprs[measure].span;
                return Err(Stop::Unsupported(error.label(place, "this measure").into()));
            }
            let (frames, values) = Default::default();
            let (monitor, measuring) =
                (Some(monitor.into()), [&measuring[..], &[measure]].concat());
            Machine {
                state,
                frames,
                values,
                monitor,
                measuring,
                watcher: None,
                tables: Tables::default(),
            }
            .run(Control::Evaluate(measure, scope.clone()))
        })
    }

    /// The level that a recursive name means. This is all that System R and System L differ in.
    fn descend(
        &mut self,
        group: GroupId,
        how: Use,
        scope: &Environment,
        span: Span,
    ) -> Result<Binding, Stop> {
        if let Use::Outer(written) = how {
            let fuel = match self.state.semantics {
                Semantics::SystemR | Semantics::Monitored(_) => None,
                Semantics::SystemL(plan) => Some(plan.fuel(group, written).ok_or_else(|| {
                    let error = Diagnostic::new("a recursive function has no fuel");
                    Stop::Unsupported(error.label(span, "used here").into())
                })?),
            };
            let instance = self.monitor.is_some().then(Default::default);
            return Ok(Binding::Inside(group, Level { depth: 0, fuel, instance }));
        }
        let Level { depth, fuel, instance } = scope.level(group).clone();
        let statistics = &mut self.state.statistics;
        if let Some(fuel) = fuel.filter(|fuel| fuel.0 == depth) {
            statistics.exhausted = Some((group, fuel));
            return Err(Stop::Fault(FaultKind::OutOfFuel, span));
        }
        statistics.recursive_calls += 1;
        statistics.greatest_depth[group] = statistics.greatest_depth[group].max(depth + 1);
        Ok(Binding::Inside(group, Level { depth: depth + 1, fuel, instance }))
    }

    fn equal(&mut self, left: &Value, right: &Value, span: Span) -> Result<bool, Stop> {
        let mut pending = Vec::new();
        let mut next = Some((left, right));
        while let Some((left, right)) = next {
            self.take_step()?;
            let same = match (left, right) {
                (Value::Number(..), _) => left.exact() == right.exact(),
                (Value::Bool(_), _) => left.truth() == right.truth(),
                (Value::Text(_) | Value::Buf(..), _) | (Value::PacketOf(_), Value::PacketOf(_)) => {
                    left.bytes() == right.bytes()
                }
                (Value::Packet | Value::PacketOf(_), _) => {
                    matches!((left, right), (Value::Packet, Value::Packet))
                }
                (Value::Construct(a, _), Value::Construct(b, _)) if a != b => false,
                (Value::Tuple(_) | Value::Construct(..) | Value::Vector(_), _) => {
                    pending.extend(left.fields().iter().zip(right.fields()).rev());
                    true
                }
                (Value::Closure(_) | Value::Foreign(_) | Value::Map(_), _) => {
                    let error = Diagnostic::new("functions and maps cannot be compared");
                    return Err(Stop::Unsupported(error.label(span, "compared here").into()));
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
