//! Runs an object in the kernel, by test runs. Nothing is attached.

mod sys;

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use aya::maps::{Map, MapError};
use aya::programs::{ProgramError, TestRun, TestRunOptions};
use aya::sys::SyscallError;
use aya::{Ebpf, EbpfError, EbpfLoader};

use crate::loaded::Machine;
use crate::object::DataSection;
use crate::{Error, Object, Program, RawRun};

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
        sys::load_privileged_program().map_err(|errno| match errno.raw_os_error() {
            // A sandbox's filter answers that there is no such system call.
            Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => {
                Error::MissingPrivileges { call, errno }
            }
            _ => Error::System { call, errno },
        })?;
        GRANTED.get_or_init(|| ());
    }
    Ok(())
}

pub(crate) struct Kernel {
    ebpf: Ebpf,
    object: Object,
    /// By symbol.
    verified_instructions: HashMap<String, u32>,
}

impl Kernel {
    pub(crate) fn load(object: &Object) -> Result<Self, Error> {
        // Without privileges Aya takes the kernel for an ancient one, and fails obscurely.
        check_privileges()?;
        // Aya carries on without BTF that the kernel refuses, and then fails for some other reason.
        Self::load_with_aya(object).map_err(|error| match sys::load_btf(object.btf()) {
            Ok(()) => error,
            Err((errno, log)) => Error::Refused {
                subject: "the object's BTF".into(),
                call: "BPF_BTF_LOAD",
                errno,
                log,
            },
        })
    }

    fn load_with_aya(object: &Object) -> Result<Self, Error> {
        let ebpf = LOADER.lock().unwrap_or_else(PoisonError::into_inner).load(object.bytes());
        let mut ebpf = ebpf.map_err(from_ebpf_error)?;
        let mut verified_instructions = HashMap::new();
        for (symbol, program) in ebpf.programs_mut() {
            let loaded = match program {
                aya::programs::Program::SchedClassifier(program) => program.load(),
                aya::programs::Program::Xdp(program) => program.load(),
                _ => Err(ProgramError::UnexpectedProgramType),
            };
            let info = loaded.and_then(|()| program.info());
            let info = info.map_err(|error| from_program_error(symbol, error))?;
            if info.btf_id().is_none() {
                return Err(Error::Unloadable(format!("`{symbol}` was loaded without its BTF")));
            }
            verified_instructions
                .extend(info.verified_instruction_count().map(|n| (symbol.into(), n)));
        }
        Ok(Self { ebpf, object: object.clone(), verified_instructions })
    }

    fn map(&self, section: DataSection) -> Result<sys::SectionMap<'_>, Error> {
        match self.ebpf.map(section.name()) {
            Some(Map::Array(map)) => {
                let value_size = self.object.initial(section).len();
                Ok(sys::SectionMap { fd: map.fd().as_fd(), value_size })
            }
            _ => Err(Error::Unloadable(format!("`{}` has no map", section.name()))),
        }
    }
}

impl Machine for Kernel {
    fn run(&self, program: &Program, packet: &[u8]) -> Result<RawRun, Error> {
        if !(SHORTEST_PACKET..=LONGEST_PACKET).contains(&packet.len()) {
            return Err(Error::PacketLength(packet.len()));
        }
        let mut after = vec![0; packet.len()];
        let options = TestRunOptions {
            data_in: Some(packet),
            data_out: Some(&mut after),
            ..Default::default()
        };
        let run = match self.ebpf.program(&program.symbol) {
            Some(aya::programs::Program::SchedClassifier(loaded)) => loaded.test_run(options),
            Some(aya::programs::Program::Xdp(loaded)) => loaded.test_run(options),
            _ => Err(ProgramError::UnexpectedProgramType),
        };
        let run = run.map_err(|error| from_program_error(&program.symbol, error))?;
        after.truncate(run.data_size_out as usize);
        Ok(RawRun { returned: run.return_value, packet: after })
    }

    fn read(&self, section: DataSection, bytes: &mut [u8]) -> Result<(), Error> {
        self.map(section)?.read(bytes).map_err(failed("BPF_MAP_LOOKUP_ELEM"))
    }

    fn write(&self, section: DataSection, bytes: &[u8]) -> Result<(), Error> {
        self.map(section)?.write(bytes).map_err(failed("BPF_MAP_UPDATE_ELEM"))
    }

    fn verified_instructions(&self, program: &Program) -> Option<u32> {
        self.verified_instructions.get(&program.symbol).copied()
    }
}

fn failed(call: &'static str) -> impl Fn(io::Error) -> Error {
    move |errno| Error::System { call, errno }
}

fn from_ebpf_error(error: EbpfError) -> Error {
    match error {
        EbpfError::MapError(MapError::CreateError { name, io_error }) => Error::Refused {
            subject: format!("map `{name}`"),
            call: "BPF_MAP_CREATE",
            errno: io_error,
            log: String::new(),
        },
        EbpfError::MapError(MapError::SyscallError(SyscallError { call, io_error })) => {
            failed(call)(io_error)
        }
        other => Error::Unloadable(other.to_string()),
    }
}

fn from_program_error(symbol: &str, error: ProgramError) -> Error {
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
