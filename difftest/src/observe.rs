//! One run of an entry point, on the interpreter or on a loaded object.

use std::fmt;
use sysr_frontend::core::{DefId, FaultKind, Program, Type};
use sysr_interp::expectation::{Answer, Claim, Expectation, Input, show_entries, show_events};
use sysr_interp::{Given, Interpreter, Limits, Semantics, Statistics, Stop};
use sysr_kernel::world::World;
use sysr_loader::{Engine, Error, FaultSite, Loaded, MapKind, Object, Outcome, ScalarValue, State};

/// An entry point, with input that fits it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Call {
    Main(Vec<ScalarValue>),
    Hook { hook: String, packet: Vec<u8> },
    Probe { hook: String, world: Box<World> },
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Observation {
    pub answer: Answer,
    /// Each global, then each map with its losses, and then a hook's packet.
    pub claims: Vec<Claim>,
}

impl Call {
    pub(crate) fn entry(&self) -> &str {
        match self {
            Self::Main(_) => "main",
            Self::Hook { hook, .. } | Self::Probe { hook, .. } => hook,
        }
    }

    pub(crate) fn is_probe(&self) -> bool {
        matches!(self, Self::Probe { .. })
    }

    /// The definition that is called, and its arguments as the interpreters take them.
    pub(crate) fn entered(&self, program: &Program) -> (DefId, Vec<sysr_interp::Value>) {
        let Self::Main(arguments) = self else {
            let mut hooks = program.hooks.iter().map(|hook| hook.def);
            let def = hooks.find(|&def| program.defs[def].name == self.entry());
            return (def.expect("the call fits the program"), vec![sysr_interp::Value::Packet]);
        };
        let main = program.main.expect("the call fits the program");
        let (types, _) = program.signature(program.defs[main].ty);
        let convert = |(ty, argument): (_, &ScalarValue)| match (&program.types[ty], *argument) {
            (&Type::Number(ty), ScalarValue::Number(number)) => {
                sysr_interp::Value::Number(ty, number as u64)
            }
            (_, ScalarValue::Bool(truth)) => sysr_interp::Value::Bool(truth),
            _ => sysr_interp::Value::unit(),
        };
        (main, types.into_iter().zip(arguments).map(convert).collect())
    }

    pub(crate) fn input(&self) -> Input {
        match self {
            Self::Main(arguments) => {
                Input::Arguments(arguments.iter().map(ScalarValue::to_string).collect())
            }
            Self::Hook { hook, packet } => {
                Input::Packet { hook: Some(hook.clone()), bytes: packet.clone() }
            }
            Self::Probe { hook, .. } => Input::Firing { hook: Some(hook.clone()) },
        }
    }
}

impl Observation {
    pub(crate) fn ran_out_of_fuel(&self) -> bool {
        self.answer == Answer::Fault(FaultKind::OutOfFuel)
    }

    pub(crate) fn expectation(self, call: &Call) -> Expectation {
        Expectation {
            given: Vec::new(),
            input: call.input(),
            world: if let Call::Probe { world, .. } = call {
                (**world).clone()
            } else {
                World::default()
            },
            answer: self.answer,
            claims: self.claims,
        }
    }

    /// With only what it says of the things that these claims speak of, in their order.
    pub fn about(&self, claims: &[Claim]) -> Self {
        let own =
            claims.iter().filter_map(|claim| self.claims.iter().find(|own| own.is_about(claim)));
        Self { answer: self.answer.clone(), claims: own.cloned().collect() }
    }

    /// Without the claims that the other makes too.
    pub(crate) fn apart_from(&self, other: &Self) -> Self {
        let own = self.claims.iter().filter(|claim| !other.claims.contains(claim));
        Self { answer: self.answer.clone(), claims: own.cloned().collect() }
    }
}

impl fmt::Display for Observation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.answer)?;
        self.claims.iter().try_for_each(|claim| write!(out, "; {claim}"))
    }
}

/// A fault is an answer too.
pub(crate) fn answer(
    program: &Program,
    outcome: Result<sysr_interp::Value, Stop>,
) -> Result<Answer, Stop> {
    match outcome {
        Ok(value) => Ok(Answer::Value(value.show(program).to_string())),
        Err(Stop::Fault(kind, _)) => Ok(Answer::Fault(kind)),
        Err(other) => Err(other),
    }
}

/// Runs from the initial state, with what is given. A fault is an answer, so the error is never
/// [`Stop::Fault`].
pub fn interpret(
    program: &Program,
    semantics: Semantics,
    limits: Limits,
    given: &[Given],
    call: &Call,
) -> Result<(Observation, Statistics), Stop> {
    let mut interpreter = match Interpreter::new(program, semantics, limits) {
        Ok(interpreter) => interpreter,
        Err(stop) => {
            return Ok((
                Observation { answer: answer(program, Err(stop))?, claims: Vec::new() },
                Statistics::default(),
            ));
        }
    };
    given.iter().for_each(|given| interpreter.give(given));
    let (def, arguments) = call.entered(program);
    let outcome = match call {
        Call::Main(_) => interpreter.call(def, &arguments),
        Call::Hook { packet, .. } => interpreter.call_on_packet(def, packet),
        Call::Probe { world, .. } => interpreter.call_in_world(def, world),
    };
    let answer = answer(program, outcome)?;
    let mut claims = interpreter.claims();
    if let Call::Hook { .. } = call {
        claims.push(Claim::Packet(interpreter.packet().into()));
    }
    Ok((Observation { answer, claims }, interpreter.statistics().clone()))
}

/// Loads an object afresh, which is the only way to give a `param` another value.
pub fn load_given(
    program: &Program,
    object: &Object,
    engine: Engine,
    given: &[Given],
) -> Result<Loaded, Error> {
    let text = |given: &Given| match given {
        Given::Global(global, value) => {
            Some(format!("{}={}", program.globals[*global].name, value.show(program)))
        }
        Given::Entry { map, key, value } => {
            let name = &program.maps[*map].name;
            Some(format!("{name}[{}]={}", key.show(program), value.show(program)))
        }
        Given::Answers(..) => None,
    };
    let settings = given.iter().filter_map(text).map(|text| object.setting(&text));
    let loaded = object.load_with(engine, &settings.collect::<Result<Vec<_>, _>>()?)?;
    for given in given {
        if let Given::Answers(query, answers) = given {
            loaded.state_answers(*query, answers);
        }
    }
    Ok(loaded)
}

/// Runs an object that is newly loaded or reset. A run that breaks a convention gets an answer
/// that says how.
pub fn execute(program: &Program, loaded: &Loaded, call: &Call) -> Result<Observation, Error> {
    let mut left_packet = None;
    let (answer, counted) = match call {
        Call::Main(arguments) => match loaded.run_main(arguments)? {
            Outcome::Value(value) => (value.to_string(), None),
            Outcome::Fault(site) => (site.kind.clone(), Some(site)),
        },
        Call::Hook { hook, packet } => {
            let run = loaded.run_packet(hook, packet)?;
            let verdict = run.verdict.to_string();
            let is_on_fault = program.hooks.iter().any(|declared| {
                program.defs[declared.def].name == *hook
                    && declared.on_fault.is_some_and(|id| program.constructors[id].name == verdict)
            });
            let answer = match run.fault {
                None => verdict,
                Some(site) if is_on_fault => site.kind.clone(),
                Some(site) => format!("{}, with the verdict {verdict}", site.kind),
            };
            left_packet = Some(Claim::Packet(run.packet));
            (answer, run.fault)
        }
        Call::Probe { hook, world } => {
            loaded.fire(hook, world)?;
            return after_firing(loaded);
        }
    };
    let mut observation = observe(loaded, answer, counted)?;
    observation.claims.extend(left_packet);
    Ok(observation)
}

/// What one run of a tracing program has left.
pub(crate) fn after_firing(loaded: &State) -> Result<Observation, Error> {
    let fault = loaded.fault_counts()?.first().map(|&(site, _)| site);
    observe(loaded, fault.map_or("()", |site| &site.kind).into(), fault)
}

/// `counted` is the site of the run's fault.
fn observe(
    loaded: &State,
    mut answer: String,
    counted: Option<&FaultSite>,
) -> Result<Observation, Error> {
    let counts = loaded.fault_counts()?;
    if counts != Vec::from_iter(counted.map(|site| (site, 1))) {
        let counts: Vec<_> =
            counts.iter().map(|(site, count)| format!("{count} of {site}")).collect();
        answer += &format!(", with the fault counts [{}]", counts.join(", "));
    }
    let fault = FaultKind::ALL.into_iter().find(|kind| kind.name() == answer);
    let claims = state(loaded)?;
    Ok(Observation { answer: fault.map_or(Answer::Value(answer), Answer::Fault), claims })
}

/// As [`Interpreter::claims`] gives it. This empties the rings.
fn state(loaded: &State) -> Result<Vec<Claim>, Error> {
    let holds = |name: &String, value| Claim::Holds { name: name.clone(), value };
    let globals = loaded.globals()?.into_iter();
    let mut claims: Vec<_> = globals.map(|(global, value)| holds(&global.name, value)).collect();
    if loaded.object().maps().is_empty() {
        return Ok(claims);
    }
    let (events, losses) = (loaded.drain_events()?, loaded.losses()?);
    for map in loaded.object().maps() {
        let contents = if map.kind == MapKind::Ring {
            let own = events.iter().filter(|event| event.ring.name == map.name);
            show_events(own.map(|event| event.value.to_string()))
        } else {
            let entries = loaded.entries(map)?.into_iter();
            show_entries(entries.map(|entry| (entry.key.to_string(), entry.value.to_string())))
        };
        let own = losses.iter().filter(|(site, _)| site.full_map.as_ref() == Some(&map.name));
        let lost = Claim::Lost { map: map.name.clone(), count: own.map(|(_, count)| count).sum() };
        claims.extend([holds(&map.name, contents), lost]);
    }
    Ok(claims)
}
