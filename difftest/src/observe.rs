//! One run of an entry point, on the interpreter or on a loaded object.

use std::fmt;
use sysr_frontend::core::{FaultKind, Program, Type};
use sysr_interp::expectation::{Answer, Claim, Expectation, Input};
use sysr_interp::{Interpreter, Limits, Semantics, Statistics, Stop};
use sysr_loader::{Error, Loaded, Outcome, Value};

/// An entry point, with input that fits it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Call {
    Main(Vec<Value>),
    Hook { hook: String, packet: Vec<u8> },
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Observation {
    pub answer: Answer,
    /// Each global's name and final value.
    pub globals: Vec<(String, String)>,
}

impl Call {
    pub(crate) fn entry(&self) -> &str {
        if let Self::Hook { hook, .. } = self { hook } else { "main" }
    }

    pub(crate) fn input(&self) -> Input {
        match self {
            Self::Main(arguments) => {
                Input::Arguments(arguments.iter().map(Value::to_string).collect())
            }
            Self::Hook { hook, packet } => {
                Input::Packet { hook: Some(hook.clone()), bytes: packet.clone() }
            }
        }
    }
}

impl Observation {
    pub(crate) fn ran_out_of_fuel(&self) -> bool {
        self.answer == Answer::Fault(FaultKind::OutOfFuel)
    }

    pub(crate) fn expectation(self, call: &Call) -> Expectation {
        let claims = self.globals.into_iter().map(|(name, value)| Claim::Holds { name, value });
        let (given, input) = (Vec::new(), call.input());
        Expectation { given, input, answer: self.answer, claims: claims.collect() }
    }
}

impl fmt::Display for Observation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.answer)?;
        self.globals.iter().try_for_each(|(name, value)| write!(out, "; {name} = {value}"))
    }
}

/// Runs from the initial globals. A fault is an answer, so the error is never [`Stop::Fault`].
pub fn interpret(
    program: &Program,
    semantics: Semantics,
    limits: Limits,
    call: &Call,
) -> Result<(Observation, Statistics), Stop> {
    let fault = |stop| match stop {
        Stop::Fault(kind, _) => Ok(Answer::Fault(kind)),
        other => Err(other),
    };
    let mut interpreter = match Interpreter::new(program, semantics, limits) {
        Ok(interpreter) => interpreter,
        Err(stop) => {
            return Ok((
                Observation { answer: fault(stop)?, globals: Vec::new() },
                Statistics::default(),
            ));
        }
    };
    let outcome = match call {
        Call::Main(arguments) => {
            let main = program.main.expect("the call fits the program");
            let (types, _) = program.signature(program.defs[main].ty);
            let convert = |(ty, argument): (_, &Value)| match (&program.types[ty], *argument) {
                (&Type::Number(ty), Value::Number(number)) => {
                    sysr_interp::Value::Number(ty, number as u64)
                }
                (_, Value::Bool(truth)) => sysr_interp::Value::Bool(truth),
                _ => sysr_interp::Value::unit(),
            };
            interpreter
                .call(main, &types.into_iter().zip(arguments).map(convert).collect::<Vec<_>>())
        }
        Call::Hook { hook, packet } => {
            let def = program
                .hooks
                .iter()
                .map(|hook| hook.def)
                .find(|&def| program.defs[def].name == *hook);
            interpreter.call_on_packet(def.expect("the call fits the program"), packet)
        }
    };
    let answer =
        outcome.map(|value| Answer::Value(value.show(program).to_string())).or_else(fault)?;
    let globals = (program.globals.iter()).map(|(id, global)| {
        (global.name.clone(), interpreter.global(id).show(program).to_string())
    });
    Ok((Observation { answer, globals: globals.collect() }, interpreter.statistics().clone()))
}

/// Runs from the initial globals. A run that breaks a convention gets an answer that says how.
pub fn execute(program: &Program, loaded: &Loaded, call: &Call) -> Result<Observation, Error> {
    loaded.reset()?;
    let (mut answer, counted) = match call {
        Call::Main(arguments) => match loaded.run_main(arguments)? {
            Outcome::Value(value) => (value.to_string(), None),
            Outcome::Fault(site) => (site.kind.clone(), Some(site)),
        },
        Call::Hook { hook, packet } => {
            let run = loaded.run_packet(hook, packet)?;
            let verdict = run.verdict.to_string();
            let is_on_fault = program.hooks.iter().any(|declared| {
                program.defs[declared.def].name == *hook
                    && program.constructors[declared.on_fault.expect("a packet hook")].name
                        == verdict
            });
            let answer = match run.fault {
                _ if run.packet != *packet => format!("{verdict}, with the packet changed"),
                None => verdict,
                Some(site) if is_on_fault => site.kind.clone(),
                Some(site) => format!("{}, with the verdict {verdict}", site.kind),
            };
            (answer, run.fault)
        }
    };
    let counts = loaded.fault_counts()?;
    if counts != Vec::from_iter(counted.map(|site| (site, 1))) {
        let counts: Vec<_> =
            counts.iter().map(|(site, count)| format!("{count} of {site}")).collect();
        answer += &format!(", with the fault counts [{}]", counts.join(", "));
    }
    let fault = FaultKind::ALL.into_iter().find(|kind| kind.name() == answer);
    let globals = loaded.globals()?.into_iter().map(|(global, value)| (global.name.clone(), value));
    Ok(Observation {
        answer: fault.map_or(Answer::Value(answer), Answer::Fault),
        globals: globals.collect(),
    })
}
