//! Puts an object's programs on their hooks, and keeps them there for as long as it is asked to.
//!
//! [`Verified::new`] does all that can be done without attaching. [`Verified::attach`] attaches
//! every program or none, and the result is either watched or pinned.

mod blind_spots;
mod chain;
mod device;
mod error;
pub mod firing;
mod link;
mod manifest;
mod namespace;
mod netlink;
mod offload;
mod pin;
mod plan;
mod process;
mod procfs;
mod skipped;
mod symbols;
mod sys;
mod tc;
mod tracepoint;
mod uprobe;
mod warning;
mod watch;
mod witness;

use std::fmt;
use std::path::PathBuf;

use aya::Ebpf;
use serde::{Deserialize, Serialize};

pub use error::AttachError;
pub use pin::{OpenPin, Pin, PinContents};
pub use process::Process;
pub use warning::Warning;
pub use watch::{Until, Watched};

use crate::{Event, Object, Setting, State, kernel};
use error::{Result, cannot};
use link::Link;
use plan::{Plan, Site, Step};
use sys::EndSignals;
use watch::Watch;
use witness::Witness;

#[derive(Default)]
pub struct Options {
    /// The programs to attach, by name. If there are none, all.
    pub programs: Vec<String>,
    /// Each packet program goes on each of these.
    pub interfaces: Vec<String>,
    /// A file to probe in place of the one that a program names, or that all of them do.
    pub binaries: Vec<(Option<String>, PathBuf)>,
    pub settings: Vec<Setting>,
    pub xdp_mode: XdpMode,
    pub tc_mode: TcMode,
    pub uprobe_mode: UprobeMode,
    /// Where the programs are to stay after this process has ended.
    pub pin: Option<Pin>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum XdpMode {
    /// Native where the driver has XDP, and otherwise generic.
    #[default]
    Auto,
    Native,
    Generic,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TcMode {
    /// A TCX link where the kernel has them, and otherwise a netlink filter.
    #[default]
    Auto,
    Netlink,
}

/// Which processes get the breakpoints of user probes while one process is traced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UprobeMode {
    /// Only that one, unless there is a sign that it outlives its main thread.
    #[default]
    Auto,
    /// All that run the probed file.
    Global,
}

/// One program in one place, as people name them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attachment {
    pub name: String,
    pub hook: String,
    pub target: String,
}

impl fmt::Display for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} on {}", self.name, self.hook, self.target)
    }
}

/// Programs that the kernel has accepted, none of which is attached yet.
pub struct Verified {
    ebpf: Ebpf,
    state: State,
    steps: Vec<Step>,
    warnings: Vec<Warning>,
    options: Options,
    process: Option<Process>,
}

/// Dropping it detaches whatever is not pinned.
pub struct Attached<'a> {
    watch: Watch<'a>,
    ebpf: &'a Ebpf,
    steps: &'a [Step],
    /// There is one if a process is traced.
    witness: Option<std::result::Result<Witness<'a>, Warning>>,
}

impl Verified {
    /// Tracing programs will report only on `process`, if there is one.
    pub fn new(object: &Object, options: Options, process: Option<Process>) -> Result<Self> {
        let Plan { object, steps, constants, warnings } =
            Plan::new(object, &options, process.as_ref())?;
        let warnings = warning::without_repeats(warnings);
        if let Some(pin) = &options.pin {
            if let Some(step) = steps.iter().find(|step| matches!(step.site, Site::Socket(_))) {
                return Err(pin::unpinnable_socket(&step.attachment.name));
            }
            pin.check_free()?;
        }
        let constants = constants.iter().map(|(symbol, bytes)| (symbol.as_str(), bytes.clone()));
        let constants: Vec<_> = constants.collect();
        let (mut ebpf, state) = kernel::open(&object, &options.settings, &constants)?;
        for step in &steps {
            link::load(&mut ebpf, step).map_err(step.blame())?;
        }
        Ok(Self { ebpf, state, steps, warnings, options, process })
    }

    pub fn attachments(&self) -> Vec<Attachment> {
        self.steps.iter().map(|step| step.attachment.clone()).collect()
    }

    /// What the programs will miss or get wrong, as far as can be told before they run.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// For a dry run: looks for the targets that otherwise only attaching would find missing.
    pub fn check_targets(&self) -> Result<()> {
        self.steps.iter().try_for_each(|step| link::check(&step.site).map_err(step.blame()))
    }

    /// Attaches every program, and pins them if the options say so. After a failure, none is
    /// attached. From here on, the signals that ask this process to end are kept for the watch.
    pub fn attach(&mut self) -> Result<Attached<'_>> {
        let Self { ebpf, state, steps, options, process, .. } = self;
        let mut attach = |step: &Step| link::attach(ebpf, step, options, process.as_ref());
        let links = steps.iter().map(|step| attach(step).map_err(step.blame()));
        let mut links: Vec<Link> = links.collect::<Result<_>>()?;
        let signals = EndSignals::catch().map_err(cannot("catch signals"))?;
        if let Some(pin) = &options.pin {
            let attachments = steps.iter().map(|step| step.attachment.clone());
            pin.create(state.object(), ebpf, attachments.zip(links.drain(..)).collect())?;
        }
        let is_watched = options.pin.is_none() && steps.iter().any(|step| step.program.traces());
        let witness = process.as_ref().filter(|_| is_watched).map(|it| Witness::start(it, steps));
        let watch = Watch { state, links, signals, process: process.take() };
        Ok(Attached { watch, ebpf, steps, witness })
    }
}

impl Attached<'_> {
    /// Lets a held command run, and hands over events as they come. At the end it detaches and
    /// then empties the rings, so that the state accounts for every event that was sent.
    pub fn watch<E: From<AttachError>>(
        self,
        until: Until<'_>,
        deliver: impl FnMut(&[Event<'_>]) -> std::result::Result<(), E>,
    ) -> std::result::Result<Watched, E> {
        let watched = self.watch.run(until, deliver)?;
        let mut warnings = match self.witness {
            Some(Ok(witness)) => witness.findings(),
            Some(Err(absence)) => vec![absence],
            None => Vec::new(),
        };
        warnings.extend(self.steps.iter().filter_map(|step| skipped::runs(self.ebpf, step)));
        Ok(Watched { warnings: warning::without_repeats(warnings), ..watched })
    }
}

impl Step {
    fn blame(&self) -> impl FnOnce(AttachError) -> AttachError {
        |error| error.of(&self.attachment.name)
    }
}
