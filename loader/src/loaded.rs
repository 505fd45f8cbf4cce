//! A runnable object: the calling conventions, over either engine.

use std::fmt;
use std::sync::{PoisonError, RwLock};

use serde::Deserialize;

use crate::kernel::Kernel;
use crate::object::{DataSection, Place};
use crate::vm::Vm;
use crate::{Entry, Error, FaultSite, Global, Object, Program, Value};

/// Offset in the packet of `main`'s first argument.
const ARGUMENTS_AT: usize = 16;
const WORD: usize = 8;

/// What runs an object's instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Kernel,
    Vm,
}

/// What the kernel and the VM both offer.
pub(crate) trait Machine: Send + Sync {
    fn run(&self, program: &Program, packet: &[u8]) -> Result<RawRun, Error>;
    /// Fills `bytes`, which has the section's size.
    fn read(&self, section: DataSection, bytes: &mut [u8]) -> Result<(), Error>;
    fn write(&self, section: DataSection, bytes: &[u8]) -> Result<(), Error>;
    fn verified_instructions(&self, program: &Program) -> Option<u32>;
}

/// How a run of `main` ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<'a> {
    Value(Value),
    Fault(&'a FaultSite),
}

/// What an XDP program decides. The discriminants are the kernel's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Verdict {
    Aborted = 0,
    Drop = 1,
    Pass = 2,
    Tx = 3,
    Redirect = 4,
}

impl Verdict {
    const ALL: [Self; 5] = [Self::Aborted, Self::Drop, Self::Pass, Self::Tx, Self::Redirect];
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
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
/// dropping it frees all that it holds in the kernel.
pub struct Loaded {
    object: Object,
    engine: Engine,
    machine: Box<dyn Machine>,
    /// Runs share this lock. Whatever needs the counters to stand still takes it alone.
    running: RwLock<()>,
}

impl Object {
    /// Loads every program of the object.
    pub fn load(&self, engine: Engine) -> Result<Loaded, Error> {
        let machine: Box<dyn Machine> = match engine {
            Engine::Kernel => Box::new(Kernel::load(self)?),
            Engine::Vm => Box::new(Vm::load(self)?),
        };
        Ok(Loaded { object: self.clone(), engine, machine, running: RwLock::new(()) })
    }
}

impl Loaded {
    pub fn object(&self) -> &Object {
        &self.object
    }

    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub fn run_main(&self, arguments: &[Value]) -> Result<Outcome<'_>, Error> {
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
        let mut packet = vec![0; ARGUMENTS_AT];
        for (position, (&expected, &given)) in (1..).zip(parameters.iter().zip(arguments)) {
            let word = expected.encode(given);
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
        let (value, word) = (result.decode(word), u64::from_le_bytes(*word));
        if result.encode(value) != Some(word) {
            return Err(broken(program, format!("its result {word:#x} is not a `{result}`")));
        }
        Ok(Outcome::Value(value))
    }

    /// Runs a packet program once. The fault site is told from the counters, so this waits for
    /// other runs of this object; [`Self::run_raw`] does not.
    pub fn run_packet(&self, name: &str, packet: &[u8]) -> Result<PacketRun<'_>, Error> {
        let program = self.program(name)?;
        let Entry::Xdp { .. } = program.entry else {
            return Err(Error::NotAPacketProgram(name.into()));
        };
        let _alone = self.running.write().unwrap_or_else(PoisonError::into_inner);
        let before = self.counters()?;
        let RawRun { returned, packet } = self.machine.run(program, packet)?;
        let raised = before.iter().zip(self.counters()?).position(|(&old, new)| old != new);
        let verdict = Verdict::ALL.into_iter().find(|&verdict| verdict as u32 == returned);
        Ok(PacketRun {
            verdict: verdict.ok_or_else(|| bad_return(program, returned))?,
            fault: raised.map(|site| &self.object.fault_sites()[site]),
            packet,
        })
    }

    /// Runs any program once on a packet, and reads no meaning into the result.
    pub fn run_raw(&self, name: &str, packet: &[u8]) -> Result<RawRun, Error> {
        let _shared = self.running.read().unwrap_or_else(PoisonError::into_inner);
        self.machine.run(self.program(name)?, packet)
    }

    /// Every global in source order, with its present value in the language's own syntax.
    pub fn globals(&self) -> Result<Vec<(&Global, String)>, Error> {
        let (data, constants) = (self.read(DataSection::Data)?, self.read(DataSection::Rodata)?);
        let show = |global: &Global| {
            self.object.show(global, |place| match place.section {
                DataSection::Rodata => &constants,
                _ => &data,
            })
        };
        Ok(self.object.globals().iter().map(|global| (global, show(global))).collect())
    }

    /// The sites that have faulted, in source order, and how often each did.
    pub fn fault_counts(&self) -> Result<Vec<(&FaultSite, u64)>, Error> {
        let counts = self.object.fault_sites().iter().zip(self.counters()?);
        let mut counts: Vec<_> = counts.filter(|&(_, count)| count > 0).collect();
        counts.sort_by_key(|&(site, _)| (&site.file, site.line, site.column, &site.kind));
        counts.dedup_by(|(site, count), (kept, total)| {
            let same = site == kept;
            *total = total.saturating_add(if same { *count } else { 0 });
            same
        });
        Ok(counts)
    }

    /// Gives every `var` its initial value, and zeroes the fault counts.
    pub fn reset(&self) -> Result<(), Error> {
        let _alone = self.running.write().unwrap_or_else(PoisonError::into_inner);
        for section in [DataSection::Data, DataSection::Bss] {
            let initial = self.object.initial(section);
            if !initial.is_empty() {
                self.machine.write(section, initial)?;
            }
        }
        Ok(())
    }

    /// How many steps the kernel's verifier took over a program. The VM has no such figure, and
    /// nor has a kernel before 5.16.
    pub fn verified_instructions(&self, name: &str) -> Option<u32> {
        self.machine.verified_instructions(self.object.program(name)?)
    }

    fn program(&self, name: &str) -> Result<&Program, Error> {
        self.object.program(name).ok_or_else(|| Error::NoSuchProgram(name.into()))
    }

    fn read(&self, section: DataSection) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; self.object.initial(section).len()];
        if !bytes.is_empty() {
            self.machine.read(section, &mut bytes)?;
        }
        Ok(bytes)
    }

    /// One for each fault site.
    fn counters(&self) -> Result<Vec<u64>, Error> {
        let Some(Place { section, offset, size }) = self.object.fault_counters() else {
            return Ok(Vec::new());
        };
        let bytes = self.read(section)?;
        let (words, _) = bytes[offset..offset + size].as_chunks();
        Ok(words.iter().copied().map(u64::from_le_bytes).collect())
    }
}

fn broken(program: &Program, reason: String) -> Error {
    Error::Convention { program: program.name.clone(), reason }
}

fn bad_return(program: &Program, returned: u32) -> Error {
    broken(program, format!("it returned {returned:#x}"))
}
