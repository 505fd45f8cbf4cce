//! Runs a program on every evaluator, at several fuels, against the System L interpreter.

use crate::compiled::Compiled;
use crate::complete_checksum;
use crate::demand::demand_interpreter;
use crate::failure::{Evaluator, Failure, FailureKind, catching};
use crate::observe::{Call, Observation, execute, interpret};
use crate::summary::{Gap, Summary};
use std::collections::BTreeMap;
use sysr_ebpf_emit::Options;
use sysr_frontend::core::{ExprKind, Fuel, GroupId, Program, Type, Use};
use sysr_frontend::{FuelOptions, FuelPlan, print};
use sysr_interp::{Interpreter, Limits, Semantics, Statistics, Stop};
use sysr_loader::{Engine, Error, Loaded};
use sysr_lower::unroll::{Form, unroll};

/// The most steps that the reference may take in one run.
const STEP_CAP: u64 = 20_000_000;
/// How much further System R is followed where the fuel has run out.
const STEPS_PAST_FUEL: u64 = 2_000;
/// The literal form grows exponentially, so it gets at most this much fuel.
const LITERAL_FUEL: u64 = 2;
/// The shared form is not built where fuel times size passes this.
const SHARED_SIZE: u64 = 300_000;
/// How many more inputs are run at the fuels that one input picked.
const OTHER_INPUTS: usize = 2;

/// How to compile and run what is tested.
#[derive(Clone, Debug)]
pub struct Setup {
    pub fuel: FuelOptions,
    /// `check_passes` is always taken as set.
    pub options: Options,
    /// Whether to use the kernel as well as the VM.
    pub kernel: bool,
    /// Whether to test the termination prover, and not the compiler.
    pub termination: bool,
    /// Whether to test the demand interpreter and analysis, and not the compiler.
    pub demand: bool,
}

/// Which fuels to try beside the program's own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fuels {
    Own,
    AlsoLeast,
}

/// How a run ended in the interpreter, and what it did on the way.
pub(crate) type Ended = (Observation, Statistics);

/// A call, and what the reference made of it. That is nothing past the step cap.
struct Run<'a> {
    call: &'a Call,
    reference: Option<Ended>,
}

pub(crate) struct Comparison<'a> {
    pub program: &'a Program,
    pub setup: &'a Setup,
    pub summary: &'a mut Summary,
}

pub(crate) fn parse(text: &str) -> Result<Program, Failure> {
    let no_imports = &mut |_: &_| Err(std::io::ErrorKind::NotFound.into());
    catching(|| {
        sysr_frontend::compile("fuzz.sr", text, no_imports).map_err(|rejection| {
            Failure::new(
                FailureKind::Rejected,
                rejection.diagnostics[0].render(&rejection.sources, false),
            )
        })
    })
}

pub(crate) fn plan(program: &Program, fuel: &FuelOptions) -> Result<FuelPlan, Failure> {
    let rejected = |error: sysr_frontend::Diagnostic| {
        Failure::new(FailureKind::Rejected, error.render(&program.sources, false))
    };
    sysr_analysis::plan_fuel(program, fuel).map_err(rejected)
}

/// The core as one file, which needs no fuel from outside.
pub(crate) fn source_with_fuel(program: &Program, plan: &FuelPlan) -> String {
    let mut program = program.clone();
    program.groups.iter_mut().for_each(|(id, group)| group.fuel = plan.fuel(id, None));
    for expr in program.exprs.values_mut() {
        let (group, how) = match &mut expr.kind {
            ExprKind::RecursiveDef(def, how) => (program.defs[*def].group, how),
            ExprKind::RecursiveLocal(_, group, how) => (Some(*group), how),
            _ => continue,
        };
        if let (Some(group), Use::Outer(written @ Some(_))) = (group, how) {
            *written = plan.fuel(group, *written);
        }
    }
    print::source(&program)
}

/// Printing flattens imported names, and answers are compared as text. This gives a program that
/// was printed and parsed the original's names again.
pub fn restore_names(printed: &mut Program, original: &Program) {
    for (global, original) in printed.globals.values_mut().zip(original.globals.values()) {
        global.name.clone_from(&original.name);
    }
    for (map, original) in printed.maps.values_mut().zip(original.maps.values()) {
        map.name.clone_from(&original.name);
    }
    let originals = original.constructors.values();
    for (constructor, original) in printed.constructors.values_mut().zip(originals) {
        constructor.name.clone_from(&original.name);
    }
}

/// `None` past the cap.
pub(crate) fn run_capped(
    program: &Program,
    semantics: Semantics,
    cap: Option<u64>,
    call: &Call,
) -> Result<Option<Ended>, Failure> {
    let steps = cap.unwrap_or(STEP_CAP);
    let limits = Limits { steps: Some(steps), ..Limits::default() };
    match interpret(program, semantics, limits, &[], call) {
        Ok(ended) => Ok(Some(ended)),
        Err(Stop::Unsupported(error)) => {
            Err(Failure::new(FailureKind::Rejected, error.render(&program.sources, false)).on(call))
        }
        // The globals' first values fall under the cap too, and may take longer than the run.
        Err(Stop::StepLimit)
            if steps < STEP_CAP && Interpreter::new(program, semantics, limits).is_err() =>
        {
            run_capped(program, semantics, Some(4 * steps + 1), call)
        }
        Err(_) => Ok(None),
    }
}

pub(crate) fn agree(
    evaluator: Evaluator,
    call: &Call,
    expected: &Observation,
    found: &Observation,
) -> Result<(), Failure> {
    if expected == found {
        return Ok(());
    }
    let (expected, found) = (expected.apart_from(found), found.apart_from(expected));
    let detail = format!("expected `{expected}`, but {} gave `{found}`", evaluator.name());
    Err(Failure::new(FailureKind::Disagreement(evaluator), detail).on(call))
}

impl Comparison<'_> {
    pub(crate) fn check(&mut self, calls: &[Call], fuels: Fuels) -> Result<(), Failure> {
        if self.setup.termination {
            return catching(|| self.soundness(calls));
        }
        if self.setup.demand {
            return catching(|| self.demand(calls));
        }
        let mut deepest = None;
        self.at_fuel(None, calls, |this, plan, runs| {
            this.summary.count_runs(runs.iter().map(|run| run.reference.as_ref()));
            deepest = this.system_r(runs)?;
            this.printed(plan, runs)?;
            this.shared(plan, runs)?;
            this.compiled(plan, runs)
        })?;
        let own = plan(self.program, &self.setup.fuel)?;
        let small =
            self.by_name(|group| own.fuel(group, None).map_or(0, |fuel| fuel.0).min(LITERAL_FUEL));
        self.at_fuel(Some(&small), &calls[..calls.len().div_ceil(2)], |this, plan, runs| {
            this.unrolled(Form::Literal, plan, runs)
        })?;
        match deepest {
            Some((position, needs)) if fuels == Fuels::AlsoLeast => {
                self.least_fuel(calls, position, &needs)
            }
            _ => Ok(()),
        }
    }

    /// Compares only the object with the reference, at the program's own fuel.
    pub(crate) fn check_object(&mut self, calls: &[Call]) -> Result<(), Failure> {
        self.at_fuel(None, calls, Self::compiled)
    }

    /// Fuel by the name of each group, as the command line would give it.
    fn by_name(&self, fuel: impl Fn(GroupId) -> u64) -> BTreeMap<String, u64> {
        let lengths = self.program.types.values().filter_map(|ty| match *ty {
            Type::Vec(length, _) if let Type::Size(length) = self.program.types[length] => {
                Some(length.into())
            }
            _ => None,
        });
        let (mut named, longest) = (BTreeMap::new(), lengths.max().unwrap_or(0));
        for (id, group) in &self.program.groups {
            let most = named.entry(group.members[0].name.clone()).or_insert(0);
            let wanted = if walks_vector(&group.members[0].name) { longest } else { fuel(id) };
            *most = wanted.max(*most);
        }
        named
    }

    fn at_fuel(
        &mut self,
        named: Option<&BTreeMap<String, u64>>,
        calls: &[Call],
        compare: impl FnOnce(&mut Self, &FuelPlan, &[Run]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let other = named.map(|named| FuelOptions {
            default: None,
            named: named.iter().map(|(name, &fuel)| (name.clone(), Fuel(fuel))).collect(),
        });
        let outcome = catching(|| {
            let plan = plan(self.program, other.as_ref().unwrap_or(&self.setup.fuel))?;
            let run = |call| {
                Ok(Run {
                    call,
                    reference: run_capped(self.program, Semantics::SystemL(&plan), None, call)?,
                })
            };
            let runs = calls.iter().map(run).collect::<Result<Vec<_>, Failure>>()?;
            compare(self, &plan, &runs)
        });
        outcome.map_err(|failure| Failure { fuel: other.map(Box::new), ..failure })
    }

    /// Returns the run that recursed most within its fuel, with System R's account of it.
    fn system_r(&mut self, runs: &[Run]) -> Result<Option<(usize, Ended)>, Failure> {
        let (mut sufficed, demand) = (Vec::new(), demand_interpreter(self.program));
        for (position, Run { call, reference }) in runs.iter().enumerate() {
            let Some((expected, statistics)) = reference else { continue };
            let cap = Some(statistics.steps + STEPS_PAST_FUEL);
            match run_capped(self.program, Semantics::SystemR, cap, call)? {
                None if expected.ran_out_of_fuel() => {
                    self.summary.count_gap(Gap::SystemRUnfinished)
                }
                None => return Err(unfinished(Evaluator::SystemR, call)),
                // Up to the fault, the two took the same steps.
                Some((_, further))
                    if expected.ran_out_of_fuel() && further.steps > statistics.steps => {}
                Some(ended) => {
                    self.summary.count_comparison(Evaluator::SystemR);
                    agree(Evaluator::SystemR, call, expected, &ended.0)?;
                    if let (Some(demand), Call::Main(_)) = (&demand, call) {
                        self.demanded(demand, call, expected, &ended.1)?;
                    }
                    sufficed.extend((!expected.ran_out_of_fuel()).then_some((position, ended)));
                }
            }
        }
        let recursed =
            sufficed.into_iter().filter(|(_, (_, statistics))| statistics.recursive_calls > 0);
        Ok(recursed.max_by_key(|(_, (_, statistics))| statistics.recursive_calls))
    }

    /// With the least fuel that System R says a run needs it ends alike, and with less it runs out.
    fn least_fuel(
        &mut self,
        calls: &[Call],
        position: usize,
        (unbounded, needs): &Ended,
    ) -> Result<(), Failure> {
        let calls: Vec<_> = calls
            .iter()
            .cycle()
            .skip(position)
            .take(calls.len().min(1 + OTHER_INPUTS))
            .cloned()
            .collect();
        let least = self.by_name(|group| needs.greatest_depth[group]);
        let mut one_less = least.clone();
        let used = one_less.iter_mut().filter(|(name, fuel)| **fuel > 0 && !walks_vector(name));
        let mut used: Vec<_> = used.map(|(_, fuel)| fuel).collect();
        let Some(any) = (needs.steps as usize).checked_rem(used.len()) else { return Ok(()) };
        *used[any] -= 1;
        for (fuel, suffices) in [(least, true), (one_less, false)] {
            self.at_fuel(Some(&fuel), &calls, |this, plan, runs| {
                if let Some((found, _)) = &runs[0].reference
                    && !(if suffices { found == unbounded } else { found.ran_out_of_fuel() })
                {
                    let detail = format!(
                        "System R gave `{unbounded}`, and the fuel {fuel:?} gave `{found}`"
                    );
                    return Err(Failure::new(FailureKind::LeastFuel, detail).on(runs[0].call));
                }
                // Where the least fuel is the program's own, all the rest has been compared.
                if this.is_own(plan)? {
                    return Ok(());
                }
                this.shared(plan, runs)?;
                this.compiled(plan, runs)
            })?;
        }
        Ok(())
    }

    fn is_own(&self, other: &FuelPlan) -> Result<bool, Failure> {
        let own = plan(self.program, &self.setup.fuel)?;
        Ok(self.program.groups.keys().all(|group| own.fuel(group, None) == other.fuel(group, None)))
    }

    fn printed(&mut self, plan: &FuelPlan, runs: &[Run]) -> Result<(), Failure> {
        let mut printed = parse(&source_with_fuel(self.program, plan))?;
        restore_names(&mut printed, self.program);
        let plan = self::plan(&printed, &FuelOptions::default())?;
        self.interpreted(Evaluator::Printed, &printed, Semantics::SystemL(&plan), runs)
    }

    fn shared(&mut self, plan: &FuelPlan, runs: &[Run]) -> Result<(), Failure> {
        let fuels = self.program.groups.keys().filter_map(|group| plan.fuel(group, None));
        let most = fuels.max().map_or(0, |fuel| fuel.0);
        if most.saturating_mul(self.program.exprs.len() as u64) > SHARED_SIZE {
            self.summary.count_gap(Gap::SharedTooLarge);
            return Ok(());
        }
        self.unrolled(Form::Shared, plan, runs)
    }

    fn unrolled(&mut self, form: Form, plan: &FuelPlan, runs: &[Run]) -> Result<(), Failure> {
        let (evaluator, gap) = match form {
            Form::Shared => (Evaluator::Shared, Gap::SharedTooLarge),
            Form::Literal => (Evaluator::Literal, Gap::LiteralTooLarge),
        };
        match unroll(self.program, plan, form) {
            Ok(unrolled) => self.interpreted(evaluator, &unrolled, Semantics::SystemR, runs),
            Err(_) => {
                self.summary.count_gap(gap);
                Ok(())
            }
        }
    }

    fn interpreted(
        &mut self,
        evaluator: Evaluator,
        program: &Program,
        semantics: Semantics,
        runs: &[Run],
    ) -> Result<(), Failure> {
        for Run { call, reference } in runs {
            let Some((expected, statistics)) = reference else { continue };
            // An unrolled `let rec` takes a few steps for each level that it has.
            let cap =
                (statistics.steps + 1).saturating_mul(program.exprs.len() as u64).min(4 * STEP_CAP);
            let (found, _) = run_capped(program, semantics, Some(cap), call)?
                .ok_or_else(|| unfinished(evaluator, call))?;
            self.summary.count_comparison(evaluator);
            agree(evaluator, call, expected, &found)?;
        }
        Ok(())
    }

    fn compiled(&mut self, plan: &FuelPlan, runs: &[Run]) -> Result<(), Failure> {
        let Some(compiled) = Compiled::new(self.program, plan, &self.setup.options, self.summary)?
        else {
            return Ok(());
        };
        self.less_fuel_fits(plan, &compiled.reports)?;
        let mut answers: Vec<_> =
            runs.iter().map(|run| run.reference.as_ref().map(|ended| ended.0.clone())).collect();
        let engines = [(Engine::Vm, Evaluator::Vm), (Engine::Kernel, Evaluator::Kernel)];
        for &(engine, evaluator) in &engines[..1 + usize::from(self.setup.kernel)] {
            if engine == Engine::Kernel {
                self.fire_probes(
                    &compiled,
                    plan,
                    &Vec::from_iter(runs.iter().map(|run| run.call)),
                )?;
                if compiled.object.programs().iter().all(|program| program.traces()) {
                    break;
                }
            }
            let loaded = compiled.load(engine, evaluator, self.summary)?;
            let outcomes = execute_all(self.program, &loaded, runs);
            for ((Run { call, reference }, expected), outcome) in
                runs.iter().zip(&mut answers).zip(outcomes)
            {
                let is_uncertain = engine == Engine::Kernel
                    && reference.as_ref().is_some_and(|(_, run)| run.uncertainty.is_some());
                match (outcome, &expected) {
                    (Ok(_), _) if is_uncertain => self.summary.count_gap(Gap::Uncertain),
                    (Ok(found), Some(expected)) => {
                        self.summary.count_comparison(evaluator);
                        agree(evaluator, call, expected, &found)?;
                        complete_checksum::check(&loaded, call, &found, self.summary)?;
                    }
                    // Past the interpreter's cap, the kernel must still agree with the VM.
                    (Ok(found), None) => *expected = Some(found),
                    // It has been fired.
                    (Err(Error::TracingProgram(_)), _) => {}
                    (Err(Error::PacketLength(_)), _) => self.summary.count_gap(Gap::PacketLength),
                    (Err(error), _) => {
                        return Err(Failure::new(FailureKind::Engine(evaluator), error).on(call));
                    }
                }
            }
        }
        Ok(())
    }
}

/// Such a group always gets enough fuel, since the first value of a global may need it.
fn walks_vector(group: &str) -> bool {
    group.starts_with("Vec.")
}

/// Each run starts from the initial state.
fn execute_all(
    program: &Program,
    loaded: &Loaded,
    runs: &[Run],
) -> Vec<Result<Observation, Error>> {
    let calls: Vec<_> = runs.iter().map(|run| run.call).collect();
    let all = || {
        calls
            .iter()
            .map(|call| loaded.reset().and_then(|()| execute(program, loaded, call)))
            .collect()
    };
    // Each CPU that touches an `Lru` takes a share of its room. The thread that is pinned for that
    // is a new one, since a campaign's own must stay spread over the CPUs.
    let has_lru = program.maps.values().any(|map| map.kind.evicts());
    if !has_lru || loaded.engine() != Engine::Kernel {
        return all();
    }
    let pinned = || sysr_loader::stay_on_one_cpu().map_or_else(|error| vec![Err(error)], |_| all());
    let outcomes = std::thread::scope(|scope| scope.spawn(pinned).join());
    outcomes.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

pub(crate) fn unfinished(evaluator: Evaluator, call: &Call) -> Failure {
    let detail = format!("{} does not end where the reference does", evaluator.name());
    Failure::new(FailureKind::Disagreement(evaluator), detail).on(call)
}
