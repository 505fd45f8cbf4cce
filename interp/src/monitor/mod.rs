//! The size-change monitor: it stops a run once the calls of one closure, each within the one
//! before, could go on for ever.
//!
//! A recursive function is a new closure at each use from outside its group, so two uses do not
//! disturb each other. Other lambdas are made afresh as a run goes on, and could make it endless
//! with no closure called twice. So those of one text count as one, with what they capture as
//! further arguments.

mod graph;
mod marks;

use crate::heap::{Binding, Environment};
use crate::{Stop, Value};
use graph::{Graph, Size};
use marks::Marks;
use rustc_hash::FxHashMap;
use std::fmt::{self, Write};
use std::rc::{Rc, Weak};
use sysr_frontend::core::{Contract, ExprId, ExprKind, GroupId, LocalId, Origin, Program};
use sysr_frontend::{Diagnostic, Span};

/// The first call is compared with this one, and then the gap doubles. Any calls may be skipped,
/// and skipping the second and third lets arguments be swapped or rounded up before they fall.
const FIRST_COMPARED: u64 = 4;
/// A function that is not recursive is often called within itself, but not this deep.
const FIRST_COMPARED_OF_LAMBDA: u64 = 1024;
const MAX_SHOWN_BYTES: usize = 60;

/// Which calls are monitored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    /// Those within a call of a `@terminating` function.
    Contracts,
    Everything,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    pub function: String,
    /// The innermost `@terminating` function that was running, with its attribute's place.
    pub contract: Option<(String, Span)>,
    /// Each lies within the one before, and nothing fell from the first to the last.
    pub calls: Vec<SeenCall>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeenCall {
    /// The outermost call of the closure is the first.
    pub number: u64,
    pub place: Span,
    /// Names and values, of which long ones are cut short.
    pub arguments: Vec<(String, String)>,
    pub measure: Option<String>,
}

/// A member of a group, or a function with a contract.
#[derive(Default)]
struct Named<'a> {
    name: &'a str,
    arity: usize,
    group: Option<GroupId>,
    contract: Option<&'a Contract>,
}

/// A call that was compared.
#[derive(Clone)]
struct Sample {
    number: u64,
    place: Span,
    arguments: Vec<(LocalId, Value)>,
    measure: Option<Value>,
    sizes: Vec<Size>,
    /// From this call to the latest sample, unless it is that.
    onward: Option<Graph>,
}

/// The calls of one closure that have not returned.
#[derive(Clone)]
struct History {
    calls: u64,
    samples: Rc<Vec<Sample>>,
    owner: Owner,
}

#[derive(Clone)]
enum Owner {
    Instance(Weak<()>),
    /// The call of a member that the lambda runs under. Those calls are monitored themselves, so
    /// each gives the lambda a new history.
    Under(Option<u64>),
}

pub(crate) struct Monitor<'a> {
    program: &'a Program,
    coverage: Coverage,
    /// By the body within all the parameters.
    named: Rc<FxHashMap<ExprId, Named<'a>>>,
    /// Whether a `var` holds a function, which can then loop through new uses of a group.
    may_tie_knots: bool,
    histories: Marks<(ExprId, Option<*const ()>), History>,
    contract: Marks<(), &'a Contract>,
    member_call: Marks<(), u64>,
    member_calls: u64,
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(program: &'a Program, coverage: Coverage) -> Self {
        let mut named = FxHashMap::<_, Named>::default();
        let members = program.groups.iter().flat_map(|(id, group)| {
            group.members.iter().map(move |member| (member.body, &member.name, Some(id)))
        });
        let contracts = program.contracts.iter().map(|(&head, own)| (head, &own.name, None));
        for (head, name, group) in contracts.chain(members) {
            let (parameters, body) = program.parameters_and_body(head);
            let contract = program.contracts.get(&head);
            named.insert(body, Named { name, arity: parameters.len(), group, contract });
        }
        Self::with(program, coverage, named.into())
    }

    fn with(
        program: &'a Program,
        coverage: Coverage,
        named: Rc<FxHashMap<ExprId, Named<'a>>>,
    ) -> Self {
        Self {
            program,
            coverage,
            named,
            may_tie_knots: program.globals.values().any(|global| program.holds_function(global.ty)),
            histories: Marks::new(),
            contract: Marks::new(),
            member_call: Marks::new(),
            member_calls: 0,
        }
    }

    /// A value is being returned to the topmost of `height` frames.
    pub(crate) fn returned(&mut self, height: usize) {
        self.histories.returned(height);
        self.contract.returned(height);
        self.member_call.returned(height);
    }

    /// `body` is about to run above `height` frames. `evaluate` runs a measure under a monitor.
    pub(crate) fn called(
        &mut self,
        body: ExprId,
        scope: &Environment,
        height: usize,
        place: Span,
        evaluate: impl FnOnce(ExprId, Self) -> Result<Value, Stop>,
    ) -> Result<(), Stop> {
        let (program, named) = (self.program, self.named.clone());
        if matches!(program.exprs[body].kind, ExprKind::Lambda(..)) {
            return Ok(());
        }
        let lambda = Named { name: "fun", ..Named::default() };
        let function = named.get(&body).unwrap_or(&lambda);
        if let Some(contract) = function.contract {
            self.contract.set((), height, contract);
        }
        if self.coverage == Coverage::Contracts && self.contract.get(()).is_none() {
            return Ok(());
        }
        if function.group.is_some() && !self.may_tie_knots {
            self.member_calls += 1;
            self.member_call.set((), height, self.member_calls);
        }
        if function.group.is_some_and(|group| program.groups[group].origin != Origin::Program) {
            return Ok(());
        }
        let instance = function.group.and_then(|group| scope.level(group).instance.as_ref());
        let (key, under) = ((body, instance.map(Rc::as_ptr)), self.member_call.get(()).copied());
        let known = (self.histories.get(key))
            .filter(|history| !matches!(history.owner, Owner::Under(other) if other != under));
        let mut history = known.cloned().unwrap_or_else(|| History {
            calls: 0,
            samples: Rc::default(),
            owner: instance.map_or(Owner::Under(under), |own| Owner::Instance(Rc::downgrade(own))),
        });
        history.calls += 1;
        let number = history.calls;
        let is_due = match instance {
            Some(_) => number == 1 || number >= FIRST_COMPARED,
            None => number >= FIRST_COMPARED_OF_LAMBDA,
        };
        if is_due && number.is_power_of_two() {
            let measure = function.contract.and_then(|contract| contract.measure).map(|measure| {
                evaluate(measure, Self::with(program, Coverage::Everything, named.clone()))
            });
            let measure = measure.transpose()?;
            let arguments = arguments(function, scope);
            let compared: Vec<_> = match &measure {
                Some(measure) => vec![measure],
                None => arguments.iter().map(|(_, value)| value).collect(),
            };
            let sizes = graph::sizes(program, compared);
            let sample = Sample { number, place, arguments, measure, sizes, onward: None };
            let samples = Rc::make_mut(&mut history.samples);
            if let Some(first) = add_sample(samples, sample) {
                return Err(self.violation(function, &samples[first..]));
            }
        }
        self.histories.set(key, height, history);
        self.histories.sweep(
            |history| matches!(&history.owner, Owner::Instance(own) if own.strong_count() == 0),
        );
        Ok(())
    }

    fn violation(&self, function: &Named, samples: &[Sample]) -> Stop {
        let program = self.program;
        let seen = |sample: &Sample| {
            let shown = |(local, value): &(LocalId, Value)| {
                (program.locals[*local].name.clone(), abridged(program, value))
            };
            let arguments = sample.arguments.iter().map(shown).collect();
            let measure = sample.measure.as_ref().map(|value| abridged(program, value));
            SeenCall { number: sample.number, place: sample.place, arguments, measure }
        };
        Stop::Violation(Box::new(Violation {
            function: function.name.to_owned(),
            contract: self.contract.get(()).map(|contract| (contract.name.clone(), contract.span)),
            calls: samples.iter().map(seen).collect(),
        }))
    }
}

/// Outside a group, they include all the variables in scope.
fn arguments(function: &Named, scope: &Environment) -> Vec<(LocalId, Value)> {
    let locals = scope.bindings().filter_map(|(binding, _)| match binding {
        Binding::Local(local, value) => Some((*local, value.clone())),
        _ => None,
    });
    let mut arguments: Vec<_> =
        locals.take(function.group.map_or(usize::MAX, |_| function.arity)).collect();
    arguments.reverse();
    arguments
}

/// Returns the latest sample from which the calls up to this one are a violation.
fn add_sample(samples: &mut Vec<Sample>, sample: Sample) -> Option<usize> {
    if let Some(step) = samples.last().map(|last| Graph::between(&last.sizes, &sample.sizes)) {
        for Sample { onward, .. } in samples.iter_mut() {
            *onward = Some(onward.as_ref().map_or_else(|| step.clone(), |graph| graph.then(&step)));
        }
    }
    samples.push(sample);
    samples.iter().rposition(|sample| sample.onward.as_ref().is_some_and(Graph::is_violation))
}

fn abridged(program: &Program, value: &Value) -> String {
    struct Short(String);
    impl Write for Short {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.push_str(text);
            if self.0.len() > MAX_SHOWN_BYTES { Err(fmt::Error) } else { Ok(()) }
        }
    }
    let mut short = Short(String::new());
    match write!(short, "{}", value.show(program)) {
        Ok(()) => short.0,
        Err(_) => short.0.chars().take(MAX_SHOWN_BYTES).chain("...".chars()).collect(),
    }
}

/// A measure runs only under the monitor, so it must leave no trace.
pub(crate) fn refuse_effect(program: &Program, measure: ExprId, expr: ExprId) -> Result<(), Stop> {
    let changes = match program.exprs[expr].kind {
        ExprKind::Primitive(primitive, _) => primitive.effects().changes_state(),
        ExprKind::Write(..) => true,
        _ => false,
    };
    if !changes {
        return Ok(());
    }
    let error = Diagnostic::new("a measure must not change anything")
        .label(program.exprs[expr].span, "this does")
        .label(program.exprs[measure].span, "while this measure is evaluated");
    Err(Stop::Unsupported(error.into()))
}
