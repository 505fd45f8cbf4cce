//! Tracing hooks in the kernel, fired by a child process and compared with the interpreter.
//!
//! A generated world is only a wish. The child takes on what it can of it, the rest is replaced by
//! what is true of the child, and the interpreter runs in that world.

mod scenery;
mod truth;
mod worlds;

pub(crate) use worlds::Worlds;

pub(crate) use scenery::NODE_NAME_BYTES;

use crate::compare::{Comparison, agree, run_capped};
use crate::compiled::Compiled;
use crate::failure::{Evaluator, Failure, FailureKind};
use crate::observe::{Call, Observation, after_firing};
use crate::summary::Gap;
use scenery::Placement;
use std::cell::RefCell;
use std::process::Command;
use sysr_frontend::FuelPlan;
use sysr_frontend::core::{Hook, Program};
use sysr_interp::Semantics;
use sysr_interp::expectation::declared_part;
use sysr_kernel::world::World;
use sysr_loader::attach::firing::{Act, Armed, Caller, NotArmed};

/// The arguments with which the running executable must call [`serve_as_child`].
const CHILD_ARGUMENTS: [&str; 2] = ["fuzz", "--traced-child"];

pub use sysr_loader::attach::firing::serve as serve_as_child;

thread_local! {
    /// It is started for a thread's first probe.
    static CALLER: RefCell<Option<Caller>> = const { RefCell::new(None) };
}

fn broken(error: impl ToString) -> Failure {
    Failure::new(FailureKind::Engine(Evaluator::Kernel), error)
}

fn with_caller(work: impl FnOnce(&mut Caller) -> Result<(), Failure>) -> Result<(), Failure> {
    let mut caller = match CALLER.take() {
        Some(caller) => caller,
        None => {
            let mut command = Command::new(std::env::current_exe().map_err(broken)?);
            command.args(CHILD_ARGUMENTS);
            Caller::start(command).map_err(broken)?
        }
    };
    let outcome = work(&mut caller);
    CALLER.set(Some(caller));
    outcome
}

/// The call without what its world says of things that a cut has taken out of the program.
pub(crate) fn fitted(program: &Program, call: &Call) -> Call {
    let declared = program.hooks.iter().find(|hook| program.defs[hook.def].name == call.entry());
    match (call, declared) {
        (Call::Probe { hook, world }, Some(declared)) => Call::Probe {
            hook: hook.clone(),
            world: declared_part(program, declared, world).into(),
        },
        _ => call.clone(),
    }
}

/// Ends this thread's child, and takes what was attached for it out of the kernel.
pub(crate) fn dismiss_caller() {
    CALLER.take();
}

impl Comparison<'_> {
    /// Has the kernel verify each tracing hook, and run it on those of the calls that are its own.
    pub(crate) fn fire_probes(
        &mut self,
        compiled: &Compiled,
        plan: &FuelPlan,
        calls: &[&Call],
    ) -> Result<(), Failure> {
        for hook in self.program.hooks.iter().filter(|hook| !hook.kind.takes_packet()) {
            with_caller(|caller| self.fire_hook(caller, compiled, hook, plan, calls))?;
        }
        Ok(())
    }

    fn fire_hook(
        &mut self,
        caller: &mut Caller,
        compiled: &Compiled,
        hook: &Hook,
        plan: &FuelPlan,
        calls: &[&Call],
    ) -> Result<(), Failure> {
        let name = &self.program.defs[hook.def].name;
        let armed = match caller.arm(&compiled.object, name) {
            Ok(armed) => armed,
            Err(NotArmed::Obstacle(obstacle)) => {
                self.summary.count_gap(Gap::Unfired(obstacle));
                return compiled.verify_unfired(hook.kind, name, self.summary);
            }
            Err(NotArmed::Load(error)) => return Err(Failure::of_load(Evaluator::Kernel, error)),
            Err(NotArmed::Attach(error)) => return Err(broken(error)),
        };
        compiled.check_steps(name, armed.verified_instructions, self.summary)?;
        let mut was_compared = false;
        for call in calls.iter().filter(|call| call.entry() == name) {
            let Call::Probe { world, .. } = call else { continue };
            match self.fire_once(caller, &armed, hook, plan, world)? {
                Some(gap) => self.summary.count_gap(gap),
                None => {
                    self.summary.count_comparison(Evaluator::Kernel);
                    was_compared = true;
                }
            }
        }
        self.summary.count_fired(hook.kind, was_compared);
        Ok(())
    }

    /// Says why, if there is nothing to compare with. Such a run is not fired, since it may read
    /// memory that is not the child's.
    fn fire_once(
        &self,
        caller: &mut Caller,
        armed: &Armed,
        hook: &Hook,
        plan: &FuelPlan,
        wish: &World,
    ) -> Result<Option<Gap>, Failure> {
        let act = Act::firing(hook.kind, hook.target.as_deref().unwrap_or_default());
        let act = act.expect("the hook is armed");
        let scene = truth::scene(act, wish);
        caller.set_scene(scene.clone()).map_err(broken)?;
        let mut expected: Option<(Call, Observation)> = None;
        // Where the kernel keeps its structures is not known, so the answer must not depend on it.
        for placement in Placement::BOTH {
            let world = truth::world((hook.kind, act), &scene, caller.facts(), placement);
            let call = Call::Probe {
                hook: self.program.defs[hook.def].name.clone(),
                world: declared_part(self.program, hook, &world).into(),
            };
            let Some((answer, run)) =
                run_capped(self.program, Semantics::SystemL(plan), None, &call)?
            else {
                return Ok(Some(Gap::StepCap));
            };
            if let Some(gap) = truth::doubt(&world, caller.facts(), &run) {
                return Ok(Some(gap));
            }
            if expected.get_or_insert_with(|| (call, answer.clone())).1 != answer {
                return Ok(Some(Gap::KernelAddress));
            }
        }
        let (call, expected) = expected.expect("there is a placement");
        let attempt = |caller: &mut Caller| {
            caller.fire(armed).map_err(broken)?;
            agree(Evaluator::Kernel, &call, &expected, &after_firing(&armed.state).map_err(broken)?)
        };
        // The kernel skips a probe while another task on that CPU is preempted inside `bpf(2)`.
        attempt(caller).or_else(|_| {
            caller.set_scene(scene).map_err(broken)?;
            attempt(caller)
        })?;
        Ok(None)
    }
}
