//! The primitives that reach outside a run: to a map, or to the running system.

use crate::value::ill_typed;
use crate::{Fields, Interpreter, Stop, Value};
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use sysr_frontend::core::{MapOp, NumberType, SystemOp};
use sysr_frontend::{Diagnostic, Span};
use sysr_kernel::{Callers, Part, Query};

/// Something in a run that the language leaves to the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Uncertainty {
    Asked(Query),
    /// An `Lru` was full enough that it may forget entries.
    Forgetting,
}

impl fmt::Display for Uncertainty {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Asked(query) => write!(out, "the run reads {}", query.facts().gives),
            Self::Forgetting => out.write_str("the run uses an `Lru` that may forget entries"),
        }
    }
}

/// What the running system says to each query, such as `Time.now`. A per-CPU map has one copy,
/// whatever it says of the CPU.
#[derive(Clone, Debug, Default)]
pub struct Answers {
    stated: BTreeMap<Query, VecDeque<u64>>,
    calls: BTreeMap<Query, u64>,
}

impl Answers {
    /// The calls get these answers in turn, and all later calls get the last.
    pub fn state(&mut self, query: Query, answers: impl IntoIterator<Item = u64>) {
        self.stated.insert(query, answers.into_iter().collect());
    }

    fn next(&mut self, query: Query) -> u64 {
        let stated = self.stated.get_mut(&query).and_then(|rest| match rest.len() {
            1 => Some(rest[0]),
            _ => rest.pop_front(),
        });
        let calls = self.calls.entry(query).or_default();
        *calls += 1;
        stated.unwrap_or_else(|| query.stand_in(*calls - 1))
    }
}

impl Interpreter<'_> {
    /// What `Map.update` gives to its function.
    pub(crate) fn value_to_update(&mut self, map: &Value, key: &Value, initial: &Value) -> Value {
        let Value::Map(id) = *map else { ill_typed("a map") };
        self.maps[id].get(key).unwrap_or_else(|| initial.clone())
    }

    pub(crate) fn use_map(&mut self, operation: MapOp, operands: &[Value]) -> Result<Value, Stop> {
        let Value::Map(id) = operands[0] else { ill_typed("a map") };
        let (map, contents) = (&self.program.maps[id], &mut self.maps[id]);
        if !contents.has_layout() {
            let ty = self.program.show_type(map.value);
            let error = Diagnostic::new(format!("a map cannot hold values of type `{ty}`"))
                .label(map.span, "declared here")
                .hint("a map holds numbers, strings, and tuples, records and variants of a fixed size");
            return Err(Stop::Unsupported(error.into()));
        }
        let option = |found: Option<Value>| {
            let prelude = self.program.prelude.expect("a program with maps has the prelude");
            let constructor = if found.is_some() { prelude.some } else { prelude.none };
            Value::Construct(constructor, Fields::new(found))
        };
        let mut result = Value::unit();
        match operation {
            MapOp::Get => result = option(contents.get(&operands[1])),
            MapOp::Set => contents.set(&operands[1], operands[2].clone()),
            MapOp::Remove => _ = contents.remove(&operands[1]),
            MapOp::Insert => {
                result = Value::Bool(contents.insert(&operands[1], operands[2].clone()))
            }
            MapOp::Take => result = option(contents.remove(&operands[1])),
            MapOp::Add => contents.add(&operands[1], &operands[2]),
            // The machine has called the function, and put its result after the operands.
            MapOp::Update => {
                result = operands[4].clone();
                contents.set(&operands[1], result.clone());
            }
            MapOp::Send => contents.send(operands[1].clone()),
        }
        if contents.may_forget() {
            self.statistics.uncertainty = Some(Uncertainty::Forgetting);
        }
        Ok(result)
    }

    pub(crate) fn ask(
        &mut self,
        fact: SystemOp,
        operands: &[Value],
        span: Span,
    ) -> Result<Value, Stop> {
        match (fact, &mut self.firing) {
            (SystemOp::Ask(query), Some(firing)) => {
                firing.wanted.queries.insert(query);
                Ok(self.answer(query))
            }
            (SystemOp::Ask(query), None) if fact.callers() == Callers::All => {
                self.statistics.uncertainty = Some(Uncertainty::Asked(query));
                Ok(self.answer(query))
            }
            (_, Some(firing)) => {
                firing.answer(fact, operands).map_err(|kind| Stop::Fault(kind, span))
            }
            (_, None) => {
                let error = Diagnostic::new("this needs the kernel, so it cannot be interpreted")
                    .label(
                        span,
                        "only a tracing hook that has fired has a task, a probe and memory",
                    )
                    .hint("build the program, and run it with `sysr-load attach`");
                Err(Stop::Unsupported(error.into()))
            }
        }
    }

    fn answer(&mut self, query: Query) -> Value {
        let answer = self.answers.next(query);
        match query.facts().part {
            Part::Whole => Value::Number(NumberType::U64, answer),
            Part::High | Part::Low => Value::Number(NumberType::U32, (answer as u32).into()),
        }
    }
}
