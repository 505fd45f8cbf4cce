//! The passes for one entry point, in order.

use crate::allocate::allocate;
use crate::convention::{Convention, Kind};
use crate::isa::Code;
use crate::limits::{Limit, Usage};
use crate::select::{Context, FirstIndices, select};
use crate::sites::Sites;
use crate::verifier::{self, MAX_STACK_BYTES};
use crate::{Error, Options, Stage, jumps};
use cranelift_entity::PrimaryMap;
use std::fmt::{Display, Write};
use sysr_frontend::FuelPlan;
use sysr_frontend::core::{Fuel, GroupId, Program};
use sysr_lower::graph::{FunctionId, Module};
use sysr_lower::{Entry, Lowering, Tuning, confine, optimise};

/// How many values may be live at once outside scratch space. Each is tried until the stack fits.
const LIVE_LIMITS: [usize; 4] = [48, 10, 4, 0];

/// One entry point, to be compiled at any fuel.
pub(crate) struct Job<'a> {
    pub(crate) program: &'a Program,
    pub(crate) lowering: &'a Lowering<'a>,
    pub(crate) options: &'a Options,
    pub(crate) entry: Entry<'a>,
    pub(crate) kind: Kind,
    pub(crate) first: FirstIndices,
}

/// A program that meets every limit.
pub(crate) struct Fitted {
    pub(crate) module: Module,
    pub(crate) convention: Convention,
    pub(crate) code: PrimaryMap<FunctionId, Code>,
    pub(crate) stack_bytes: u32,
    pub(crate) sites: Sites,
}

#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) fitted: Option<Fitted>,
    pub(crate) usage: Usage,
    /// The groups that were reached, the costliest first, each with its fuel if that was seen.
    pub(crate) groups: Vec<(GroupId, Option<Fuel>)>,
    /// What the attempt cost the compiler, in the units of [`Limit::Size`].
    pub(crate) effort: u64,
    /// The part of that which went to specialising.
    pub(crate) specialising: u64,
    /// The stage that the options ask for.
    pub(crate) listing: String,
}

impl Job<'_> {
    /// Finds only the size, which takes a quarter of the time.
    pub(crate) fn specialise(
        &self,
        fuel: &FuelPlan,
        tuning: Tuning,
    ) -> Result<(Option<Module>, Outcome), Error> {
        let lowered = self.lowering.specialise(self.entry, fuel, tuning).map_err(Error::Refused)?;
        let mut outcome = Outcome {
            groups: lowered.groups,
            effort: lowered.total_work,
            specialising: lowered.total_work,
            ..Outcome::default()
        };
        outcome.usage[Limit::Size] = lowered.work;
        Ok((lowered.module, outcome))
    }

    pub(crate) fn tuning(&self) -> Tuning {
        if self.options.cramped { Tuning::CRAMPED } else { Tuning::NORMAL }
    }

    pub(crate) fn run(&self, fuel: &FuelPlan, sites: &Sites) -> Result<Outcome, Error> {
        let first = self.back_end(self.specialise(fuel, self.tuning())?, sites)?;
        if !matches!(
            first.usage.first_passed(self.options.run_limit),
            Some(Limit::PendingBranches | Limit::FarJumps)
        ) {
            return Ok(first);
        }
        let split = self.specialise(fuel, Tuning::SPLIT)?;
        if split.1.usage[Limit::Size] == first.usage[Limit::Size] {
            return Ok(Outcome { effort: first.effort + split.1.effort, ..first });
        }
        let second = self.back_end(split, sites)?;
        Ok(Outcome { effort: first.effort + second.effort, ..second })
    }

    fn back_end(
        &self,
        (module, mut outcome): (Option<Module>, Outcome),
        sites: &Sites,
    ) -> Result<Outcome, Error> {
        let Some(mut module) = module else { return Ok(outcome) };
        self.check(&module)?;
        self.show(Stage::Specialised, &module, &mut outcome.listing);
        optimise(&mut module, |module| self.check(module))?;
        self.show(Stage::Optimised, &module, &mut outcome.listing);

        let listed = outcome.listing.len();
        for &limit in &LIVE_LIMITS[if self.options.cramped { 2 } else { 0 }..] {
            outcome.listing.truncate(listed);
            let confined = confine(&module, limit);
            // Once scratch space is claimed it is as quick as the stack, and quicker to allocate.
            if limit == LIVE_LIMITS[0]
                && confined.functions.values().any(|function| function.scratch_words > 0)
            {
                continue;
            }
            self.check(&confined)?;
            self.show(Stage::Confined, &confined, &mut outcome.listing);
            let convention = Convention::of(&confined, self.kind);
            outcome.usage[Limit::Scratch] = convention.scratch_bytes().unwrap_or(0).into();
            outcome.usage[Limit::Strings] = convention.transfer_end().into();
            if outcome.usage.first_passed(self.options.run_limit).is_some() {
                return Ok(outcome);
            }
            outcome.effort += 3 * outcome.usage[Limit::Size];
            if let Some(mut fitted) =
                self.generate(confined, convention, sites.clone(), &mut outcome.listing)?
            {
                self.measure(&mut fitted, &mut outcome);
                outcome.fitted =
                    outcome.usage.first_passed(self.options.run_limit).is_none().then_some(fitted);
                return Ok(outcome);
            }
        }
        Err(Error::Bug("the stack does not fit with every value in scratch space".to_owned()))
    }

    /// `None` if the frames do not fit the stack.
    fn generate(
        &self,
        module: Module,
        convention: Convention,
        mut sites: Sites,
        listing: &mut String,
    ) -> Result<Option<Fitted>, Error> {
        let context = Context {
            program: self.program,
            convention: &convention,
            architecture: self.options.architecture,
            first: self.first,
        };
        let mut all_code = PrimaryMap::new();
        let mut stacks = PrimaryMap::<FunctionId, u32>::new();
        for (id, function) in &module.functions {
            let selected = select(&context, id, function, &mut sites);
            self.show(Stage::Selected, format_args!("{}:\n{selected}", function.name), listing);
            let mut code = allocate(selected, self.options.check_passes).map_err(Error::Bug)?;
            let below = function.callees().map(|callee| stacks[callee]).max().unwrap_or(0);
            let stack = |code: &Code| {
                Some(below + verifier::frame_bytes(code.frame_slots))
                    .filter(|&bytes| bytes <= MAX_STACK_BYTES)
            };
            if stack(&code).is_some() {
                verifier::remove_dead_copies(&mut code);
                jumps::tidy(&mut code);
                self.show(Stage::Allocated, format_args!("{}:\n{code}", function.name), listing);
                verifier::blind(&mut code);
            }
            let Some(bytes) = stack(&code) else { return Ok(None) };
            stacks.push(bytes);
            all_code.push(code);
        }
        let stack_bytes = stacks.last().map_or(0, |(_, bytes)| *bytes);
        Ok(Some(Fitted { module, convention, code: all_code, stack_bytes, sites }))
    }

    /// Gives the jumps their final form, and finds what the result uses.
    fn measure(&self, fitted: &mut Fitted, outcome: &mut Outcome) {
        let (mut runs, mut trees) = (Vec::new(), Vec::new());
        for (id, code) in &mut fitted.code {
            let usage = &mut outcome.usage;
            jumps::pull_in_endings(code);
            usage[Limit::PendingBranches] =
                usage[Limit::PendingBranches].max(verifier::pending_branches(code));
            verifier::add_checkpoints(code);
            usage[Limit::FarJumps] = usage[Limit::FarJumps].max(jumps::add_islands(code) as u64);
            usage[Limit::VerifierSteps] += verifier::steps(code);
            usage[Limit::Run] =
                verifier::longest_run(code, |callee| runs[callee - self.first.function]);
            runs.push(usage[Limit::Run]);
            usage[Limit::CallTree] =
                verifier::call_tree(code, |callee| trees[callee - self.first.function]);
            trees.push(usage[Limit::CallTree]);
            self.show(
                Stage::Final,
                format_args!("{}:\n{code}", fitted.module.functions[id].name),
                &mut outcome.listing,
            );
        }
    }

    fn check(&self, module: &Module) -> Result<(), Error> {
        if self.options.check_passes { module.check().map_err(Error::Bug) } else { Ok(()) }
    }

    fn show(&self, stage: Stage, what: impl Display, listing: &mut String) {
        if self.options.stage == Some(stage) {
            write!(listing, "{what}").expect("a string takes any text");
        }
    }
}
