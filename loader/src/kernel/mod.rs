//! Runs an object in the kernel, by test runs. Nothing is attached.

mod complete_checksum;
mod prefix_insert;
mod store;
mod sys;

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use aya::maps::{Map, MapData, MapError};
use aya::programs::{ProgramError, TestRun, TestRunOptions};
use aya::sys::SyscallError;
use aya::{Btf, Ebpf, EbpfError, EbpfLoader};
use rustix::io::Errno;

use crate::loaded::Machine;
use crate::{Error, HookKind, Object, Program, RawRun, Setting, State};
pub(crate) use store::EVENT_HEADER_SIZE;
pub(crate) use sys::{bpf, create, label_program, link_lost_its_interface, no_attributes};
use sysr_kernel::Query;

/// A test run wants an Ethernet header.
pub(crate) const SHORTEST_PACKET: usize = 14;
/// What a 4 KiB page holds beside the kernel's head and tail room. A test run would hide the rest
/// of a longer packet from the program, and so change its answer.
pub(crate) const LONGEST_PACKET: usize = 3520;

/// Making a loader parses the kernel's BTF, which takes longer than a hundred loads.
static LOADER: LazyLock<Mutex<EbpfLoader<'static>>> = LazyLock::new(|| {
    let mut loader = EbpfLoader::new();
    loader.btf(None);
    Mutex::new(loader)
});

/// Says whether this process may load programs into the kernel: if not, the error is
/// [`Error::MissingPrivileges`].
pub fn check_privileges() -> Result<(), Error> {
    static GRANTED: OnceLock<()> = OnceLock::new();
    if GRANTED.get().is_none() {
        let call = "BPF_PROG_LOAD";
        sys::load_privileged_program().map_err(|errno| match Errno::from_io_error(&errno) {
            // A sandbox's filter answers that there is no such system call.
            Some(Errno::PERM | Errno::ACCESS | Errno::NOSYS) => {
                Error::MissingPrivileges { call, errno }
            }
            _ => Error::System { call, errno },
        })?;
        GRANTED.get_or_init(|| ());
    }
    Ok(())
}

/// Confines the calling thread to the first CPU that it may use, and returns that CPU. Test runs in
/// the kernel then see one copy of each per-CPU map, as runs in the VM do.
pub fn stay_on_one_cpu() -> Result<u32, Error> {
    sys::keep_first_cpu().map_err(failed("sched_setaffinity"))
}

/// Makes an object's maps and links its code for this kernel, and loads none of its programs.
/// `read_only` gives values for variables of `.rodata`, by symbol.
pub(crate) fn open(
    object: &Object,
    settings: &[Setting],
    read_only: &[(&str, Vec<u8>)],
) -> Result<(Ebpf, State), Error> {
    let file =
        object.with_constants(object.for_this_kernel()?, &object.constants(settings, read_only)?);
    let (ebpf, state) = open_file(object, &file)?;
    state.set_all(settings)?;
    Ok((ebpf, state))
}

fn open_file(object: &Object, file: &[u8]) -> Result<(Ebpf, State), Error> {
    // Without privileges Aya takes the kernel for an ancient one, and fails obscurely.
    check_privileges()?;
    prefix_insert::check(object.maps(), sys::trie_spares_present_key)?;
    let ebpf = LOADER.lock().unwrap_or_else(PoisonError::into_inner).load(file);
    let ebpf = ebpf.map_err(|error| blame_btf(object, from_ebpf_error(error)))?;
    let state = State::of_kernel_maps(object, |name| match ebpf.map(name) {
        Some(
            Map::Array(data)
            | Map::PerCpuArray(data)
            | Map::HashMap(data)
            | Map::PerCpuHashMap(data)
            | Map::LruHashMap(data)
            | Map::LpmTrie(data)
            | Map::RingBuf(data),
        ) => {
            let descriptor = data.fd().as_fd().try_clone_to_owned().map_err(failed("dup"))?;
            MapData::from_fd(descriptor).map_err(from_map_error)
        }
        _ => Err(Error::Unloadable(format!("`{name}` has no map"))),
    })?;
    Ok((ebpf, state))
}

/// Aya carries on without BTF that the kernel refuses, and then fails for some other reason.
fn blame_btf(object: &Object, error: Error) -> Error {
    match sys::load_btf(object.btf()) {
        Ok(()) => error,
        Err((errno, log)) => {
            Error::Refused { subject: "the object's BTF".into(), call: "BPF_BTF_LOAD", errno, log }
        }
    }
}

impl Object {
    /// Has the kernel verify one program of any kind, and keeps nothing. The result is as that of
    /// [`crate::Loaded::verified_instructions`].
    pub fn verify(&self, name: &str) -> Result<Option<u32>, Error> {
        let program = self.program(name).ok_or_else(|| Error::NoSuchProgram(name.into()))?;
        load_program(&mut open(self, &[], &[])?.0, program).map_err(|error| blame_btf(self, error))
    }
}

const LOAD_ATTEMPTS: u32 = 8;

/// The verifier stops with `EAGAIN` when any signal arrives, such as that of a child's end.
fn is_interrupted(loaded: &Result<(), ProgramError>) -> bool {
    matches!(loaded, Err(ProgramError::LoadError { io_error, .. }) if Errno::from_io_error(io_error) == Some(Errno::AGAIN))
}

/// Returns how many steps the verifier took.
pub(crate) fn load_program(ebpf: &mut Ebpf, source: &Program) -> Result<Option<u32>, Error> {
    use aya::programs::Program as Kind;
    let symbol = &source.symbol;
    let program = ebpf.program_mut(symbol).ok_or_else(|| Error::NoSuchProgram(symbol.into()))?;
    let target = source.hook().and_then(|hook| hook.target.as_deref()).unwrap_or_default();
    let kernel_types = || Btf::from_sys_fs().map_err(ProgramError::from);
    let mut load = || match program {
        Kind::SchedClassifier(program) => program.load(),
        Kind::Xdp(program) => program.load(),
        Kind::SocketFilter(program) => program.load(),
        Kind::KProbe(program) => program.load(),
        Kind::UProbe(program) => program.load(),
        Kind::TracePoint(program) => program.load(),
        Kind::RawTracePoint(program) => program.load(),
        Kind::FEntry(program) => kernel_types().and_then(|types| program.load(target, &types)),
        Kind::FExit(program) => kernel_types().and_then(|types| program.load(target, &types)),
        _ => Err(ProgramError::UnexpectedProgramType),
    };
    let mut loaded = load();
    for _ in 1..LOAD_ATTEMPTS {
        if is_interrupted(&loaded) {
            loaded = load();
        }
    }
    let info = loaded.and_then(|()| program.info());
    let info = info.map_err(|error| from_program_error(symbol, error))?;
    if info.btf_id().is_none() {
        return Err(Error::Unloadable(format!("`{symbol}` was loaded without its BTF")));
    }
    Ok(info.verified_instruction_count())
}

/// Whether a test run takes this packet. Newer kernels refuse a TC program a frame whose type
/// promises an IP header that it lacks, so it is refused on all.
pub(crate) fn takes(program: &Program, packet: &[u8]) -> bool {
    let kind = program.hook().map(|hook| hook.kind);
    let ip_header = match (kind, packet.get(12..SHORTEST_PACKET)) {
        (Some(HookKind::TcIngress | HookKind::TcEgress), Some([0x08, 0x00])) => 20,
        (Some(HookKind::TcIngress | HookKind::TcEgress), Some([0x86, 0xdd])) => 40,
        _ => 0,
    };
    (SHORTEST_PACKET + ip_header..=LONGEST_PACKET).contains(&packet.len())
}

pub(crate) struct Kernel {
    ebpf: Ebpf,
    /// By symbol.
    verified_instructions: HashMap<String, u32>,
}

impl Kernel {
    /// Of the settings it applies the params. Only tracing programs read kernel structures, so
    /// those are not looked up.
    pub(crate) fn load(object: &Object, settings: &[Setting]) -> Result<(Self, State), Error> {
        let file =
            object.with_constants(object.bytes().to_vec(), &object.constants(settings, &[])?);
        let (mut ebpf, state) = open_file(object, &file)?;
        let mut verified_instructions = HashMap::new();
        for program in object.programs().iter().filter(|program| !program.traces()) {
            let steps =
                load_program(&mut ebpf, program).map_err(|error| blame_btf(object, error))?;
            verified_instructions.extend(steps.map(|steps| (program.symbol.clone(), steps)));
        }
        Ok((Self { ebpf, verified_instructions }, state))
    }
}

impl Machine for Kernel {
    fn run(&self, program: &Program, packet: &[u8]) -> Result<RawRun, Error> {
        if !takes(program, packet) {
            return Err(Error::PacketLength(packet.len()));
        }
        // A test run strips a socket filter's Ethernet header, which a packet socket leaves on.
        let is_socket = program.hook().is_some_and(|hook| hook.kind == HookKind::Socket);
        let stripped = if is_socket { SHORTEST_PACKET } else { 0 };
        let packet = &[&[0; SHORTEST_PACKET][..stripped], packet].concat();
        let mut after = vec![0; packet.len()];
        let options = TestRunOptions {
            data_in: Some(packet),
            data_out: Some(&mut after),
            ..Default::default()
        };
        let run = match self.ebpf.program(&program.symbol) {
            Some(aya::programs::Program::SchedClassifier(loaded)) => loaded.test_run(options),
            Some(aya::programs::Program::Xdp(loaded)) => loaded.test_run(options),
            Some(aya::programs::Program::SocketFilter(loaded)) => loaded.test_run(options),
            _ => Err(ProgramError::UnexpectedProgramType),
        };
        let run = run.map_err(|error| from_program_error(&program.symbol, error))?;
        after.truncate(run.data_size_out as usize);
        after.drain(..stripped.min(after.len()));
        Ok(RawRun { returned: run.return_value, packet: after })
    }

    fn keeps_complete_checksum(
        &self,
        program: &Program,
        packet: &[u8],
    ) -> Result<Option<bool>, Error> {
        let loaded = self.ebpf.program(&program.symbol);
        let Some(aya::programs::Program::SchedClassifier(loaded)) = loaded else { return Ok(None) };
        let descriptor = loaded.fd().map_err(|error| from_program_error(&program.symbol, error))?;
        complete_checksum::is_kept(descriptor.as_fd(), packet).map_err(failed("BPF_PROG_TEST_RUN"))
    }

    fn state_answer(&self, _: Query, _: u64) {}

    fn rewind(&self) {}

    fn verified_instructions(&self, program: &Program) -> Option<u32> {
        self.verified_instructions.get(&program.symbol).copied()
    }
}

fn failed(call: &'static str) -> impl Fn(io::Error) -> Error {
    move |errno| Error::System { call, errno }
}

fn from_ebpf_error(error: EbpfError) -> Error {
    match error {
        EbpfError::MapError(error) => from_map_error(error),
        other => Error::Unloadable(other.to_string()),
    }
}

pub(crate) fn from_map_error(error: MapError) -> Error {
    match error {
        MapError::CreateError { name, io_error }
            if matches!(Errno::from_io_error(&io_error), Some(Errno::TOOBIG | Errno::NOMEM)) =>
        {
            Error::MapTooLarge { map: name, errno: io_error }
        }
        MapError::CreateError { name, io_error } => Error::Refused {
            subject: format!("map `{name}`"),
            call: "BPF_MAP_CREATE",
            errno: io_error,
            log: String::new(),
        },
        MapError::SyscallError(SyscallError { call, io_error }) => failed(call)(io_error),
        other => Error::Unloadable(other.to_string()),
    }
}

pub(crate) fn from_program_error(symbol: &str, error: ProgramError) -> Error {
    match error {
        ProgramError::LoadError { io_error, verifier_log } => Error::Refused {
            subject: format!("program `{symbol}`"),
            call: "BPF_PROG_LOAD",
            errno: io_error,
            log: verifier_log.to_string(),
        },
        ProgramError::SyscallError(SyscallError { call, io_error }) => failed(call)(io_error),
        other => Error::Unloadable(other.to_string()),
    }
}
