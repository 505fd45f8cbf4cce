//! A runnable object: the calling conventions, over either engine.

use std::ops::Deref;
use std::sync::{Arc, PoisonError, RwLock};

use sysr_kernel::metadata::MAIN_ARGUMENTS_AT;
use sysr_kernel::world::World;
use sysr_kernel::{Query, Verdict};

use crate::kernel::{self, Kernel};
use crate::vm::Vm;
use crate::{Entry, Error, FaultSite, Object, Program, ScalarValue, Setting, State};

const WORD: usize = 8;

/// What runs an object's instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Kernel,
    Vm,
}

impl Engine {
    /// Whether this engine can run a program on all of a packet. The VM can unless the packet is
    /// longer than any program can address.
    pub fn takes(self, program: &Program, packet: &[u8]) -> bool {
        match self {
            Self::Kernel => kernel::takes(program, packet),
            Self::Vm => packet.len() <= u16::MAX.into(),
        }
    }
}

/// What the kernel and the VM both offer.
pub(crate) trait Machine: Send + Sync {
    fn run(&self, program: &Program, packet: &[u8]) -> Result<RawRun, Error>;
    fn keeps_complete_checksum(&self, _: &Program, _packet: &[u8]) -> Result<Option<bool>, Error> {
        Ok(None)
    }
    fn state_answer(&self, query: Query, answer: u64);
    /// Forgets the stated answers, and starts each sequence of others again.
    fn rewind(&self);
    fn verified_instructions(&self, program: &Program) -> Option<u32>;
}

/// How a run of `main` ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<'a> {
    Value(ScalarValue),
    Fault(&'a FaultSite),
}

/// How a run of a packet program ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketRun<'a> {
    /// The program's `on_fault` verdict, if it faulted.
    pub verdict: Verdict,
    pub fault: Option<&'a FaultSite>,
    pub packet: Vec<u8>,
}

/// What a program returned and left in the packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RawRun {
    pub returned: u32,
    pub packet: Vec<u8>,
}

/// An object that is ready to run, from any number of threads. Nothing is attached or pinned, and
/// dropping it frees all that it holds in the kernel. It offers all that its [`State`] does.
pub struct Loaded {
    state: State,
    engine: Engine,
    machine: Arc<dyn Machine>,
    /// The machine again, if it is the VM.
    vm: Option<Arc<Vm>>,
    /// Runs share this lock. Whatever needs the counters to stand still takes it alone.
    running: RwLock<()>,
}

impl Object {
    /// Loads `main` and the packet programs. The VM takes the tracing programs too, which the
    /// kernel runs only when they are attached.
    pub fn load(&self, engine: Engine) -> Result<Loaded, Error> {
        self.load_with(engine, &[])
    }

    /// As [`Self::load`], with some params, vars and map entries set.
    pub fn load_with(&self, engine: Engine, settings: &[Setting]) -> Result<Loaded, Error> {
        let mut own_vm = None;
        let (machine, state): (Arc<dyn Machine>, _) = match engine {
            Engine::Kernel => {
                let (kernel, state) = Kernel::load(self, settings)?;
                (Arc::new(kernel), state)
            }
            Engine::Vm => {
                let vm = Arc::new(Vm::load(self, &self.constants(settings, &[])?)?);
                own_vm = Some(vm.clone());
                (vm.clone(), State { object: self.clone(), store: vm })
            }
        };
        state.set_all(settings)?;
        Ok(Loaded { state, engine, machine, vm: own_vm, running: RwLock::new(()) })
    }
}

impl Deref for Loaded {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl Loaded {
    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub fn run_main(&self, arguments: &[ScalarValue]) -> Result<Outcome<'_>, Error> {
        let Some(program @ Program { entry: Entry::Main { parameters, result }, .. }) =
            self.object.main()
        else {
            return Err(Error::NoMain);
        };
        if arguments.len() != parameters.len() {
            return Err(Error::ArgumentCount {
                expected: parameters.len(),
                given: arguments.len(),
            });
        }
        let mut packet = vec![0; MAIN_ARGUMENTS_AT as usize];
        for (position, (&expected, &given)) in (1..).zip(parameters.iter().zip(arguments)) {
            let word = given.encode(expected);
            let word = word.ok_or(Error::ArgumentType { position, expected, given })?;
            packet.extend(word.to_le_bytes());
        }
        let result_at = packet.len();
        packet.extend([0; WORD]);

        let run = self.run_raw(&program.name, &packet)?;
        if let Some(site) = run.returned.checked_sub(1) {
            let site = self.object.fault_sites().get(site as usize);
            return site.map(Outcome::Fault).ok_or_else(|| bad_return(program, run.returned));
        }
        let word = run.packet.get(result_at..).and_then(|rest| rest.first_chunk::<WORD>());
        let word = word.ok_or_else(|| broken(program, "it shortened the packet".into()))?;
        let (value, word) = (ScalarValue::decode(*result, word), u64::from_le_bytes(*word));
        if value.encode(*result) != Some(word) {
            return Err(broken(program, format!("its result {word:#x} is not a `{result}`")));
        }
        Ok(Outcome::Value(value))
    }

    /// Runs a packet program once. The fault site is told from the counters, so this waits for
    /// other runs of this object; [`Self::run_raw`] does not.
    pub fn run_packet(&self, name: &str, packet: &[u8]) -> Result<PacketRun<'_>, Error> {
        let program = self.program(name)?;
        let Some(hook) = program.hook() else {
            return Err(Error::NotAPacketProgram(name.into()));
        };
        let _alone = self.running.write().unwrap_or_else(PoisonError::into_inner);
        let before = self.counters()?;
        let RawRun { returned, packet } = self.machine.run(program, packet)?;
        let changed = before.into_iter().zip(self.counters()?).map(|(old, new)| old != new);
        let mut sites = self.object.fault_sites().iter().zip(changed);
        let raised = sites.find(|(site, changed)| *changed && site.full_map.is_none());
        let verdict = hook.verdict(returned);
        Ok(PacketRun {
            verdict: verdict.ok_or_else(|| bad_return(program, returned))?,
            fault: raised.map(|(site, _)| site),
            packet,
        })
    }

    /// Runs any program once on a packet, and reads no meaning into the result.
    pub fn run_raw(&self, name: &str, packet: &[u8]) -> Result<RawRun, Error> {
        let _shared = self.running.read().unwrap_or_else(PoisonError::into_inner);
        self.machine.run(self.program(name)?, packet)
    }

    /// Runs a TC program once on a packet that a device has summed, and says whether that sum is
    /// still right. The VM cannot tell, and nor can a kernel before 6.11. Where the bytes come to
    /// sum to zero, the kernel may take one form of zero for another, and say no.
    pub fn keeps_complete_checksum(
        &self,
        name: &str,
        packet: &[u8],
    ) -> Result<Option<bool>, Error> {
        let _shared = self.running.read().unwrap_or_else(PoisonError::into_inner);
        self.machine.keeps_complete_checksum(self.program(name)?, packet)
    }

    /// Runs a tracing program once in the VM. A fault shows in the counts.
    pub fn fire(&self, name: &str, world: &World) -> Result<(), Error> {
        let program = self.object.program(name).filter(|program| program.traces());
        let found = program.and_then(|program| Some((program, program.hook()?)));
        let found = found.ok_or_else(|| Error::NoSuchProgram(name.into()))?;
        let vm = self.vm.as_ref().ok_or_else(|| Error::TracingProgram(name.into()))?;
        let _shared = self.running.read().unwrap_or_else(PoisonError::into_inner);
        vm.fire(&self.object, found, world)
    }

    /// Gives every `var` its initial value, empties the maps and rings, and zeroes the counts of
    /// faults and losses. Of the settings, only the params remain.
    pub fn reset(&self) -> Result<(), Error> {
        let _alone = self.running.write().unwrap_or_else(PoisonError::into_inner);
        self.machine.rewind();
        self.state.clear()
    }

    /// Sets what the VM says to a query until a reset. The kernel gives its own answers.
    pub fn state_answer(&self, query: Query, answer: u64) {
        self.machine.state_answer(query, answer);
    }

    /// As [`Self::state_answer`]. The calls get these in turn, and all later calls get the last.
    pub fn state_answers(&self, query: Query, answers: &[u64]) {
        self.vm.iter().for_each(|vm| vm.state_answers(query, answers));
    }

    /// How many steps the kernel's verifier took over a program. The VM has no such figure, and
    /// nor has a kernel before 5.16.
    pub fn verified_instructions(&self, name: &str) -> Option<u32> {
        self.machine.verified_instructions(self.object.program(name)?)
    }

    fn program(&self, name: &str) -> Result<&Program, Error> {
        let program = self.object.program(name).ok_or_else(|| Error::NoSuchProgram(name.into()))?;
        if program.traces() { Err(Error::TracingProgram(name.into())) } else { Ok(program) }
    }
}

fn broken(program: &Program, reason: String) -> Error {
    Error::Convention { program: program.name.clone(), reason }
}

fn bad_return(program: &Program, returned: u32) -> Error {
    broken(program, format!("it returned {returned:#x}"))
}
