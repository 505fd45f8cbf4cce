//! The passes for one entry point, in order.
//!
//! Each method of [`Job`] here runs a list of passes once, and notes in the [`Outcome`] how much of
//! each limit the result uses. [`retry`](crate::retry) calls them in the order in which they are
//! written, and goes back with other settings when a result does not fit.

use crate::allocate::allocate;
use crate::convention::{Convention, Kind};
use crate::isa::Code;
use crate::limits::{Limit, Usage};
use crate::relieve::relieve_pressure;
use crate::select::{Context, FirstIndices, select};
use crate::sites::Sites;
use crate::spills::remove_idle_spills;
use crate::verifier::{self, MAX_STACK_BYTES};
use crate::{Error, Options, Stage, jumps};
use cranelift_entity::PrimaryMap;
use std::fmt::{Display, Write};
use sysr_frontend::FuelPlan;
use sysr_frontend::core::{Fuel, GroupId, Program};
use sysr_lower::graph::{FunctionId, Module};
use sysr_lower::{Entry, Lowering, Tuning, confine, optimise};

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
    /// As in [`Lowered`](sysr_lower::Lowered).
    pub(crate) used_foresight: bool,
    /// What the attempt cost the compiler, in the units of [`Limit::Size`].
    pub(crate) effort: u64,
    /// The part of that which went to specialising.
    pub(crate) specialising: u64,
    /// The stage that the options ask for.
    pub(crate) listing: String,
}

/// Why a graph did not become a program.
pub(crate) enum Misfit {
    /// The outcome's usage says which limit it passes.
    Limit,
    /// Its frames do not fit the stack.
    Stack,
    Bug(String),
}

impl Job<'_> {
    /// System L to a graph, unless that is too large. This finds the size in a quarter of the time
    /// that all the passes take.
    pub(crate) fn specialise(
        &self,
        fuel: &FuelPlan,
        tuning: Tuning,
    ) -> Result<(Option<Module>, Outcome), Error> {
        let lowered = self.lowering.specialise(self.entry, fuel, tuning).map_err(Error::Refused)?;
        let mut outcome = Outcome {
            groups: lowered.groups,
            used_foresight: lowered.used_foresight,
            effort: lowered.total_work,
            specialising: lowered.total_work,
            ..Outcome::default()
        };
        outcome.usage[Limit::Size] = lowered.work;
        Ok((lowered.module, outcome))
    }

    pub(crate) fn optimise(&self, module: &mut Module, outcome: &mut Outcome) -> Result<(), Error> {
        self.check(module)?;
        self.show(Stage::Specialised, &module, outcome);
        optimise(module, |module| self.check(module))?;
        self.show(Stage::Optimised, &module, outcome);
        Ok(())
    }

    /// Leaves about `live_limit` values live at once, and moves the others to scratch space.
    pub(crate) fn confine(
        &self,
        module: &Module,
        live_limit: usize,
        outcome: &mut Outcome,
    ) -> Result<Module, Error> {
        let confined = confine(module, live_limit);
        self.check(&confined)?;
        self.show(Stage::Confined, &confined, outcome);
        Ok(confined)
    }

    /// A confined graph to its final instructions, under the quickest convention that fits.
    pub(crate) fn generate(
        &self,
        module: Module,
        sites: Sites,
        outcome: &mut Outcome,
    ) -> Result<Fitted, Misfit> {
        let plain = Convention::of(&module, self.kind);
        let (usage, listed) = (outcome.usage, outcome.listing.len());
        for quicker in plain.shortcuts(&module) {
            match self.generate_under(quicker, module.clone(), sites.clone(), outcome) {
                Err(Misfit::Limit | Misfit::Stack) => outcome.usage = usage,
                settled => return settled,
            }
            outcome.listing.truncate(listed);
        }
        self.generate_under(plain, module, sites, outcome)
    }

    fn generate_under(
        &self,
        convention: Convention,
        module: Module,
        mut sites: Sites,
        outcome: &mut Outcome,
    ) -> Result<Fitted, Misfit> {
        outcome.usage[Limit::Scratch] = convention.scratch_bytes().unwrap_or(0).into();
        outcome.usage[Limit::Buffers] = convention.transfer_end().into();
        self.within_limits(outcome)?;
        outcome.effort += 3 * outcome.usage[Limit::Size];

        let Self { program, first, .. } = *self;
        let architecture = self.options.architecture;
        let context = Context { program, convention: &convention, architecture, first };
        let mut all_code = PrimaryMap::new();
        let mut stacks = PrimaryMap::<FunctionId, u32>::new();
        for (id, function) in &module.functions {
            let below = function.callees().map(|callee| stacks[callee]).max().unwrap_or(0);
            let mut selected = select(&context, id, function, &mut sites);
            relieve_pressure(&mut selected);
            self.show(Stage::Selected, format_args!("{}:\n{selected}", function.name), outcome);
            let mut code = allocate(selected, self.options.check_passes).map_err(Misfit::Bug)?;
            stack_with(&code, below)?;
            remove_idle_spills(&mut code);
            verifier::remove_dead_copies(&mut code);
            jumps::tidy(&mut code);
            self.show(Stage::Allocated, format_args!("{}:\n{code}", function.name), outcome);
            verifier::blind(&mut code);
            verifier::remove_idle_masks(&mut code);
            stacks.push(stack_with(&code, below)?);
            all_code.push(code);
        }

        for (id, code) in &mut all_code {
            jumps::pull_in_endings(code);
            let pending_branches = verifier::order_branches(code);
            verifier::add_checkpoints(code);
            let far_jumps = jumps::add_islands(code) as u64;
            self.show(
                Stage::Final,
                format_args!("{}:\n{code}", module.functions[id].name),
                outcome,
            );
            let usage = &mut outcome.usage;
            usage[Limit::PendingBranches] = usage[Limit::PendingBranches].max(pending_branches);
            usage[Limit::FarJumps] = usage[Limit::FarJumps].max(far_jumps);
        }

        self.measure(&all_code, &mut outcome.usage);
        self.within_limits(outcome)?;
        let stack_bytes = stacks.last().map_or(0, |(_, bytes)| *bytes);
        Ok(Fitted { module, convention, code: all_code, stack_bytes, sites })
    }

    /// Bounds the work of the verifier and of one run. Callees come first, and the entry is last.
    fn measure(&self, all_code: &PrimaryMap<FunctionId, Code>, usage: &mut Usage) {
        let (mut runs, mut trees) = (Vec::new(), Vec::new());
        for code in all_code.values() {
            usage[Limit::VerifierSteps] += verifier::steps(code);
            usage[Limit::Run] =
                verifier::longest_run(code, |callee| runs[callee - self.first.function]);
            runs.push(usage[Limit::Run]);
            usage[Limit::CallTree] =
                verifier::call_tree(code, |callee| trees[callee - self.first.function]);
            trees.push(usage[Limit::CallTree]);
        }
    }

    fn within_limits(&self, outcome: &Outcome) -> Result<(), Misfit> {
        outcome.usage.first_passed(self.options.run_limit).map_or(Ok(()), |_| Err(Misfit::Limit))
    }

    fn check(&self, module: &Module) -> Result<(), Error> {
        if self.options.check_passes { module.check().map_err(Error::Bug) } else { Ok(()) }
    }

    fn show(&self, stage: Stage, what: impl Display, outcome: &mut Outcome) {
        if self.options.stage == Some(stage) {
            write!(outcome.listing, "{what}").expect("a string takes any text");
        }
    }
}

/// The stack that a function takes, if its callees take `below`.
fn stack_with(code: &Code, below: u32) -> Result<u32, Misfit> {
    let bytes = below + verifier::frame_bytes(code.frame_slots);
    if bytes <= MAX_STACK_BYTES { Ok(bytes) } else { Err(Misfit::Stack) }
}
