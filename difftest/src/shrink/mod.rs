//! Cuts a failing program down, for as long as it still fails in the same way.

mod declarations;
mod expression;
mod input;
mod repair;

pub(crate) use input::shrink_input;

use crate::campaign::Counterexample;
use crate::compare::{Comparison, Fuels, Setup, parse, plan, run_capped};
use crate::failure::{Failure, catching};
use crate::inputs::{Depth, Inputs};
use crate::observe::Call;
use crate::random::Random;
use crate::summary::Summary;
use crate::syntax::{Form, Module};
use std::time::{Duration, Instant};
use sysr_frontend::FuelOptions;
use sysr_frontend::core::Program;
use sysr_interp::Semantics;

/// Only a program that takes a good part of a second to compile comes near this.
const PATIENCE: Duration = Duration::from_secs(60);
/// A cut may move the failure to another input, so each is tried on this many fresh ones too.
const FRESH_INPUTS: usize = 12;

/// A module, and how it fails.
pub(crate) struct Shrunk {
    module: Module,
    failure: Failure,
}

struct Shrinker<'a> {
    best: Shrunk,
    size: (usize, usize, String),
    depth: Depth,
    fuels: Fuels,
    setup: &'a Setup,
    deadline: Instant,
}

/// Expressions first, and then the text, in which smaller numbers sort earlier.
fn size(module: &Module) -> (usize, usize, String) {
    let (mut expressions, text) = (0, module.source());
    module.bodies().for_each(|body| body.walk(&mut |_| expressions += 1));
    (expressions, text.len(), text)
}

/// Writes fuel from the command line into the source.
fn with_fuel(mut module: Module, fuel: &FuelOptions) -> Option<Module> {
    let program = parse(&module.source()).ok()?;
    let plan = plan(&program, fuel).ok()?;
    for (id, group) in &program.groups {
        for member in &group.members {
            module.fuels.insert(member.name.as_str().into(), plan.fuel(id, None)?.0);
        }
    }
    module.bodies_mut().for_each(|body| {
        body.rewrite(&mut |expr| {
            if let Form::Fuelled(name, _) = &expr.form {
                expr.form = Form::Name(name.clone());
            }
        })
    });
    Some(module)
}

pub(crate) fn shrink(module: Module, depth: Depth, failure: Failure, setup: &Setup) -> Shrunk {
    let (size, deadline) = (size(&module), Instant::now() + PATIENCE);
    let best = Shrunk { module, failure };
    let mut shrinker = Shrinker { best, size, depth, fuels: Fuels::Own, setup, deadline };
    shrinker.adopt_fuel();
    while shrinker.round() {}
    let Shrunk { module, failure } = &shrinker.best;
    let failure =
        shrink_input(failure.clone(), |call| shrinker.failure_of(&module.source(), Some(call), 0));
    Shrunk { failure, ..shrinker.best }
}

impl Shrinker<'_> {
    /// Makes the fuel that showed the failure the program's own, or else goes on trying others.
    fn adopt_fuel(&mut self) {
        let Shrunk { module, failure } = &self.best;
        let Some(fuel) = &failure.fuel else { return };
        let adopted = with_fuel(module.clone(), fuel).and_then(|module| {
            let failure = self.failure_of(&module.source(), failure.call.as_ref(), FRESH_INPUTS)?;
            Some(Shrunk { module, failure })
        });
        match adopted {
            Some(adopted) => (self.size, self.best) = (size(&adopted.module), adopted),
            None => self.fuels = Fuels::AlsoLeast,
        }
    }

    fn failure_of(&self, text: &str, call: Option<&Call>, fresh: usize) -> Option<Failure> {
        let outcome = parse(text).and_then(|program| {
            let mut calls = Vec::from_iter(call.cloned());
            let (inputs, random) =
                (Inputs::new(&program, &calls), &mut Random::new(0, text.len() as u64));
            let fresh = if matches!(self.depth, Depth::Exactly(_)) { fresh.min(2) } else { fresh };
            let more = inputs.calls(random, fresh, self.depth);
            calls.extend(more);
            let summary = &mut Summary::default();
            Comparison { program: &program, setup: self.setup, summary }.check(&calls, self.fuels)
        });
        outcome.err().filter(|failure| failure.kind == self.best.failure.kind)
    }

    /// Keeps a candidate that is smaller and still fails.
    fn offer(&mut self, mut module: Module, call: Option<Call>) -> bool {
        if Instant::now() > self.deadline || !module.repair() {
            return false;
        }
        let size = size(&module);
        let call = call.filter(|call| module.defs.iter().any(|def| *def.name == *call.entry()));
        if size >= self.size {
            return false;
        }
        let Some(failure) = self.failure_of(&size.2, call.as_ref(), FRESH_INPUTS) else {
            return false;
        };
        (self.best, self.size) = (Shrunk { module, failure }, size);
        true
    }

    /// Tries every cut once. Returns whether any was kept.
    fn round(&mut self) -> bool {
        let before = self.size.clone();
        while (declarations::cuts(&self.best.module, self.best.failure.call.as_ref()).into_iter())
            .any(|(module, call)| self.offer(module, call))
        {}
        let mut position = 0;
        while position < self.size.0 && Instant::now() < self.deadline {
            let (module, call) = (self.best.module.clone(), self.best.failure.call.clone());
            let kept = expression::cuts(&module, position).any(|cut| self.offer(cut, call.clone()));
            position += usize::from(!kept);
        }
        self.size != before
    }
}

/// The reference's answer to a call, as a line. It is empty if there is none.
pub(crate) fn expect_line(program: &Program, fuel: &FuelOptions, call: Option<&Call>) -> String {
    let line = |call| {
        let run = || run_capped(program, Semantics::SystemL(&plan(program, fuel)?), None, call);
        let (observation, _) = catching(run).ok()??;
        Some(format!("{}\n", observation.expectation(call)))
    };
    call.and_then(line).unwrap_or_default()
}

impl Shrunk {
    pub(crate) fn counterexample(self, index: u64, setup: &Setup) -> Counterexample {
        let Self { module, failure } = self;
        let mut source = module.source();
        if let Ok(program) = parse(&source) {
            let any =
                Inputs::new(&program, &[]).calls(&mut Random::new(0, 0), 1, Depth::Exactly(2));
            source += &expect_line(&program, &setup.fuel, failure.call.as_ref().or(any.first()));
        }
        let (kind, cramped) = (failure.kind, setup.options.cramped);
        Counterexample { index, kind, detail: failure.describe(), source, cramped }
    }
}
