//! Looks for inputs on which fuel that somebody chose runs out.

use crate::inputs::{Depth, Inputs};
use crate::observe::{Call, interpret};
use crate::random::{Random, clamp};
use sysr_frontend::core::{Fuel, Program, Type};
use sysr_frontend::{FuelPlan, OuterUse};
use sysr_interp::{Limits, Semantics};
use sysr_loader::ScalarValue;

/// The steps that one run may take, and that all of them may.
const STEPS_PER_RUN: u64 = 100_000;
const STEPS: u64 = 300_000;
const DRAWN_INPUTS: usize = 24;

pub struct Shortfall {
    pub used: OuterUse,
    pub fuel: Fuel,
    /// How deep System R goes, if it ends within the step cap.
    pub depth: Option<u64>,
    /// In words.
    pub input: String,
}

/// At most one for each group and amount among the `chosen` uses.
pub fn find_shortfalls(
    program: &Program,
    plan: &FuelPlan,
    chosen: &[OuterUse],
    examples: &[Call],
) -> Vec<Shortfall> {
    let mut open: Vec<_> = chosen
        .iter()
        .filter_map(|used| Some((*used, plan.fuel(used.group, used.written)?)))
        .collect();
    // The inputs that can be made up are numbers, booleans and packets.
    let takes_other = program.main.is_some_and(|main| {
        let (types, _) = program.signature(program.defs[main].ty);
        types.into_iter().any(|ty| match &program.types[ty] {
            Type::Tuple(items) => !items.is_empty(),
            other => !matches!(other, Type::Number(_) | Type::Bool),
        })
    });
    if open.is_empty() || takes_other {
        return Vec::new();
    }
    let mut plan = plan.clone();
    for group in program.groups.keys() {
        plan.supply(group, plan.fuel(group, None).unwrap_or(Fuel(u64::MAX)));
    }
    let mut calls = examples.to_vec();
    let mut amounts: Vec<_> = open.iter().map(|(_, fuel)| i128::from(fuel.0)).collect();
    amounts.sort_unstable();
    amounts.dedup();
    let numbers = amounts.iter().flat_map(|fuel| [fuel + 1, fuel + 2]).chain([i128::MAX]);
    calls.extend(numbers.flat_map(|number| calls_with(program, number)));
    let inputs = Inputs::new(program, examples);
    calls.extend(inputs.calls(&mut Random::new(0, 0), DRAWN_INPUTS, Depth::Unknown));
    // No user could make a kernel be as a made-up world is.
    calls.retain(|call| !call.is_probe());

    let (mut found, mut steps) = (Vec::new(), 0);
    let limits = Limits { steps: Some(STEPS_PER_RUN), ..Limits::default() };
    for call in &calls {
        if open.is_empty() || steps >= STEPS {
            break;
        }
        let mut run = |semantics| {
            let ended = interpret(program, semantics, limits, &[], call).ok();
            steps += ended.as_ref().map_or(STEPS_PER_RUN, |(_, statistics)| statistics.steps);
            ended.map(|(_, statistics)| statistics)
        };
        let exhausted = run(Semantics::SystemL(&plan)).and_then(|run| run.exhausted);
        let met = open.extract_if(.., |(used, fuel)| Some((used.group, *fuel)) == exhausted);
        let Some((used, fuel)) = met.last() else { continue };
        let depth = run(Semantics::SystemR).map(|run| run.greatest_depth[used.group]);
        found.push(Shortfall { used, fuel, depth, input: describe(call) });
    }
    found
}

/// Calls of `main` with this number in each place in turn, and then in all.
fn calls_with(program: &Program, number: i128) -> Vec<Call> {
    let Some(main) = program.main else { return Vec::new() };
    let (types, _) = program.signature(program.defs[main].ty);
    let call = |place: Option<usize>| {
        let argument = |(at, &ty)| match program.types[ty] {
            Type::Number(ty) if place.is_none_or(|place| place == at) => {
                ScalarValue::Number(clamp(ty, number))
            }
            Type::Number(_) => ScalarValue::Number(1),
            Type::Bool => ScalarValue::Bool(true),
            _ => ScalarValue::Unit,
        };
        Call::Main(types.iter().enumerate().map(argument).collect())
    };
    let mut calls: Vec<_> = (0..types.len()).map(Some).chain([None]).map(call).collect();
    calls.dedup();
    calls
}

fn describe(call: &Call) -> String {
    let input: String = match call {
        Call::Main(arguments) => arguments.iter().map(|value| format!(" {value}")).collect(),
        Call::Hook { packet, .. } => {
            " packet ".to_owned()
                + &packet.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
        }
        Call::Probe { .. } => " fires".into(),
    };
    format!("`{}{input}`", call.entry())
}
