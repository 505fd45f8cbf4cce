//! The primitives that reach outside a run: to a map, or to the running system.

use crate::value::ill_typed;
use crate::{Fields, Interpreter, Stop, Value};
use std::fmt;
use sysr_frontend::core::{MapOp, NumberType, SystemOp};
use sysr_frontend::{Diagnostic, Span};

/// Something in a run that the language leaves to the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Uncertainty {
    Time,
    Cpu,
    /// An `Lru` was full enough that it may forget entries.
    Forgetting,
}

impl fmt::Display for Uncertainty {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Time => "the run reads the clock",
            Self::Cpu => "the run reads the number of its CPU",
            Self::Forgetting => "the run uses an `Lru` that may forget entries",
        })
    }
}

impl Interpreter<'_> {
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
        let mut result = Value::unit();
        match operation {
            MapOp::Get => {
                let prelude = self.program.prelude.expect("a program with maps has the prelude");
                let found = contents.get(&operands[1]);
                let constructor = if found.is_some() { prelude.some } else { prelude.none };
                result = Value::Construct(constructor, Fields::new(found));
            }
            MapOp::Set => contents.set(&operands[1], operands[2].clone()),
            MapOp::Remove => contents.remove(&operands[1]),
            MapOp::Add(ty) => contents.add(ty, &operands[1], &operands[2]),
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
        let (uncertainty, value) = match fact {
            SystemOp::Time => {
                self.time = self.ticks.pop_front().unwrap_or(self.time);
                (Uncertainty::Time, Value::Number(NumberType::U64, self.time))
            }
            SystemOp::Cpu => (Uncertainty::Cpu, Value::Number(NumberType::U32, self.cpu.into())),
            _ => {
                if let Some(firing) = &mut self.firing {
                    return Ok(firing.answer(self.program, fact, operands));
                }
                let error = Diagnostic::new("this needs the kernel, so it cannot be interpreted")
                    .label(
                        span,
                        "only a tracing hook that has fired has a task, a probe and memory",
                    )
                    .hint("build the program, and run it with `sysr-load attach`");
                return Err(Stop::Unsupported(error.into()));
            }
        };
        self.statistics.uncertainty = Some(uncertainty);
        Ok(value)
    }
}
