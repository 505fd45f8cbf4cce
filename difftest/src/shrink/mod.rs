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
use crate::probes::fitted;
use crate::random::Random;
use crate::summary::Summary;
use crate::syntax::{Form, Module};
use std::collections::HashSet;
use std::time::{Duration, Instant};
use sysr_frontend::FuelOptions;
use sysr_interp::Semantics;

/// Shrinking ends when no cut has been kept for so long. So an emulated kernel, where every try is
/// slow, gets as far as a real one.
const PATIENCE: Duration = Duration::from_secs(45);
const TIME_LIMIT: Duration = Duration::from_secs(300);
/// A cut may move the failure to another input, so the last rounds try this many fresh ones too.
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
    /// How many inputs a cut is tried on, beside the one that fails.
    fresh: usize,
    /// The texts that did not fail on those inputs.
    passed: HashSet<String>,
    started: Instant,
    last_kept: Instant,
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
    let mut shrinker = Shrinker {
        size: size(&module),
        best: Shrunk { module, failure },
        depth,
        fuels: Fuels::Own,
        setup,
        fresh: 0,
        passed: HashSet::new(),
        started: Instant::now(),
        last_kept: Instant::now(),
    };
    shrinker.adopt_fuel();
    // Most cuts lose the failure, and each input makes that dearer to learn.
    for fresh in [0, FRESH_INPUTS] {
        (shrinker.fresh, shrinker.last_kept) = (fresh, Instant::now());
        shrinker.passed.clear();
        while shrinker.round() {}
    }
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
            let mut comparison = Comparison { program: &program, setup: self.setup, summary };
            match self.fuels {
                Fuels::Own if self.best.failure.kind.is_of_object() => {
                    comparison.check_object(&calls)
                }
                fuels => comparison.check(&calls, fuels),
            }
        });
        outcome.err().filter(|failure| failure.kind == self.best.failure.kind)
    }

    fn is_out_of_time(&self) -> bool {
        self.last_kept.elapsed() > PATIENCE || self.started.elapsed() > TIME_LIMIT
    }

    /// Keeps a candidate that is smaller and still fails.
    fn offer(&mut self, mut module: Module, call: Option<Call>) -> bool {
        if self.is_out_of_time() || !module.repair() {
            return false;
        }
        let size = size(&module);
        let call = call.filter(|call| module.defs.iter().any(|def| *def.name == *call.entry()));
        if size >= self.size || self.passed.contains(&size.2) {
            return false;
        }
        let Some(failure) = self.failure_of(&size.2, call.as_ref(), self.fresh) else {
            self.passed.insert(size.2);
            return false;
        };
        (self.best, self.size) = (Shrunk { module, failure }, size);
        self.last_kept = Instant::now();
        true
    }

    /// Tries every cut once. Returns whether any was kept.
    fn round(&mut self) -> bool {
        let before = self.size.clone();
        while (declarations::cuts(&self.best.module, self.best.failure.call.as_ref()).into_iter())
            .any(|(module, call)| self.offer(module, call))
        {}
        let mut position = 0;
        while position < self.size.0 && !self.is_out_of_time() {
            let (module, call) = (self.best.module.clone(), self.best.failure.call.clone());
            let kept = expression::cuts(&module, position).any(|cut| self.offer(cut, call.clone()));
            position += usize::from(!kept);
        }
        self.size != before
    }
}

/// Adds the reference's answer to the call, or to any. A program that has none is left as it is.
pub(crate) fn with_expect_line(source: String, call: Option<&Call>) -> String {
    let line = catching(|| {
        let program = parse(&source)?;
        let any = Inputs::new(&program, &[]).calls(&mut Random::new(0, 0), 1, Depth::Unknown);
        let Some(call) = call.or(any.first()) else { return Ok(None) };
        let (call, plan) = (&fitted(&program, call), plan(&program, &FuelOptions::default())?);
        let ended = run_capped(&program, Semantics::SystemL(&plan), None, call)?;
        Ok(ended.map(|(observation, _)| format!("{}\n", observation.expectation(call))))
    });
    source + &line.ok().flatten().unwrap_or_default()
}

impl Shrunk {
    pub(crate) fn counterexample(self, index: u64, cramped: bool) -> Counterexample {
        let Self { module, failure } = self;
        let source = with_expect_line(module.source(), failure.call.as_ref());
        Counterexample { index, kind: failure.kind, detail: failure.describe(), source, cramped }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FailureKind;
    use crate::full::generate;
    use crate::syntax::{Expr, Global, NAT, Pattern, Ty};
    use sysr_frontend::core::GlobalKind;

    fn module(index: u64) -> Module {
        generate(&mut Random::new(1, index), 0.0).module
    }

    #[test]
    fn every_cut_is_well_typed() {
        let mut checked = 0;
        for index in 0..60 {
            let module = module(index);
            let positions = (0..size(&module).0).skip(index as usize % 7).step_by(7);
            let declarations = declarations::cuts(&module, None).into_iter().map(|(cut, _)| cut);
            for mut cut in
                declarations.chain(positions.flat_map(|at| expression::cuts(&module, at)))
            {
                if cut.repair() {
                    let outcome = parse(&cut.source())
                        .and_then(|program| plan(&program, &FuelOptions::default()));
                    outcome.unwrap_or_else(|failure| panic!("{}", failure.detail));
                    checked += 1;
                }
            }
        }
        assert!(checked > 3_000, "only {checked} cuts");
    }

    #[test]
    fn only_the_cause_of_a_failure_is_left() {
        let setup = Setup {
            fuel: Default::default(),
            options: Default::default(),
            kernel: false,
            termination: false,
            demand: false,
        };
        for index in 0..10 {
            // The back end refuses a global that holds a list.
            let (mut module, list) = (module(index), Ty::List(NAT.into()));
            let initial = Expr::new(list.clone(), Form::Construct(0), []);
            module.globals.push(Global { name: "list".into(), kind: GlobalKind::Var, initial });
            let body = &mut module.defs.last_mut().unwrap().body;
            *body = Expr::bind(Pattern::Wildcard, Expr::name(&"list".into(), &list), body.clone());

            let shrunk =
                shrink(module, Depth::UpTo(2), Failure::new(FailureKind::Refused, ""), &setup);
            assert_eq!(size(&shrunk.module).0, 4, "{}", shrunk.module.source());
            let source = shrunk.counterexample(index, false).source;
            assert!(source.starts_with("var list") && source.contains("\n-- expect: "), "{source}");
        }
    }
}
