//! Decides where a uprobe's or a uretprobe's breakpoints go.

mod binary;
mod calls;
mod function;
mod go;
mod image;
mod reach;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use binary::Binary;
pub(super) use reach::{Reach, may_end_main_thread};

use super::error::{AttachError, Result, cannot};
use super::process::Process;
use super::{UprobeMode, Warning, procfs};
use crate::Architecture;
use function::{Function, Search};
use go::Convention;
use image::{Image, Symbol};

/// What a program asks for.
pub(super) struct Request<'a> {
    pub(super) file: &'a Path,
    pub(super) symbol: &'a str,
    pub(super) is_return: bool,
    pub(super) reads_registers: bool,
    pub(super) process: Option<&'a Process>,
    pub(super) mode: UprobeMode,
}

pub(super) struct Breakpoint {
    /// `file:function`, for people.
    pub(super) target: String,
    pub(super) binary: Arc<Binary>,
    /// In the file.
    pub(super) offset: u64,
    pub(super) reach: Reach,
    convention: Convention,
}

pub(super) struct Placement {
    pub(super) breakpoints: Vec<Breakpoint>,
    /// Where `struct pt_regs` holds the arguments, if the function is not called as C's are.
    pub(super) argument_offsets: Option<[i16; 6]>,
}

impl Request<'_> {
    pub(super) fn place(&self, warnings: &mut Vec<Warning>) -> Result<Placement> {
        let (mut breakpoints, mut failure) = (Vec::new(), None);
        // Of several files that a process has under one name, one with the function is enough.
        for binary in binary::find(self.file, self.process)? {
            match self.place_in(Arc::new(binary), warnings) {
                Ok(more) => breakpoints.extend(more),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        if let Some(error) = failure.filter(|_| breakpoints.is_empty()) {
            return Err(error);
        }
        let in_go =
            breakpoints.iter().filter(|it| it.convention == Convention::GoRegisters).count();
        let is_moved = self.reads_registers && in_go > 0;
        if is_moved && in_go < breakpoints.len() {
            return Err(AttachError::new(
                format!("`{}` names both a Go function and a C function", self.symbol),
                "give the address of one",
            ));
        }
        let argument_offsets = is_moved.then(|| go::argument_offsets(Architecture::default()));
        Ok(Placement { breakpoints, argument_offsets })
    }

    fn place_in(
        &self,
        binary: Arc<Binary>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Breakpoint>> {
        let file = &binary.name.display().to_string();
        let bytes = fs::read(&binary.path).map_err(cannot(format!("read `{file}`")))?;
        let image = &Image::parse(&bytes).ok_or_else(|| {
            let cause = format!("`{file}` is not an ELF binary for this machine");
            AttachError::new(cause, binary::OTHER_BINARY)
        })?;
        let is_bound = &|symbol: &Symbol<'_>| self.process.is_none_or(|it| imports(it, symbol));
        let functions = Search { image, file, is_bound, warnings }.functions(self.symbol)?;
        warnings.extend(self.unused(&binary));
        let reach = reach::choose(&binary, self.process, self.mode, warnings);
        let place = |Function { address, name }| {
            let offset = image.offset_of(address).ok_or_else(|| {
                let cause = format!("`{}` is not in the code of `{file}`", self.symbol);
                AttachError::new(cause, "name a function of an executable or a shared library")
            })?;
            let convention = go::convention(image, address);
            self.check(convention, file)?;
            let skipped = match convention {
                Convention::C => 0,
                _ => go::stack_check_length(Architecture::default(), image.code_at(address)),
            };
            let (offset, target) = (offset + skipped, format!("{file}:{name}"));
            Ok(Breakpoint { target, binary: binary.clone(), offset, reach, convention })
        };
        functions.into_iter().map(place).collect()
    }

    fn check(&self, convention: Convention, file: &str) -> Result<()> {
        let symbol = self.symbol;
        Err(match convention {
            Convention::GoRegisters | Convention::GoStack if self.is_return => AttachError::new(
                format!("`{symbol}` is Go code, which a uretprobe crashes when Go moves its stack"),
                "put a `@uprobe` at the address of each of its `RET` instructions, which \
                 `go tool objdump` shows; `Probe.arg0` is the first result there",
            ),
            Convention::GoStack if self.reads_registers => AttachError::new(
                format!("`{symbol}` is Go code that takes its arguments on the stack"),
                "probe a function that is not written in assembly, built with Go 1.18 or later",
            ),
            Convention::Unknown if self.is_return || self.reads_registers => AttachError::new(
                format!(
                    "`{file}` is stripped, so `{symbol}` could be Go or C, which differ in their calls"
                ),
                "probe a file that has symbols",
            ),
            _ => return Ok(()),
        })
    }

    /// Says so if those who are traced run another file than this one. A command has yet to load
    /// its libraries, so that is left to the witness.
    fn unused(&self, binary: &Binary) -> Option<Warning> {
        let file = binary.name.display();
        let Some(process) = self.process else {
            let path = binary.real_path()?;
            let is_stale = |process: &PathBuf| {
                procfs::mappings(process).iter().any(|it| it.is_deleted && it.path == path)
            };
            let stale = procfs::processes().find(is_stale)?;
            return Some(Warning::new(
                format!(
                    "process {} runs an earlier copy of `{file}`, and calls in such copies are not seen",
                    stale.file_name()?.display()
                ),
                "restart it, or trace it with `--pid`",
            ));
        };
        (!process.is_held() && !binary.is_loaded_by(process)).then(|| {
            Warning::new(
                format!("the process has not loaded `{file}`, and no call is seen until it does"),
                format!(
                    "{}; `{}/maps` lists its files",
                    binary::OTHER_BINARY,
                    process.live_folder().display()
                ),
            )
        })
    }
}

/// Whether any file that the process has loaded asks for this version of a function.
fn imports(process: &Process, wanted: &Symbol<'_>) -> bool {
    let mappings = procfs::mappings(process.folder());
    mappings.iter().filter_map(|mapping| Binary::mapped(mapping, process)).any(|binary| {
        let bytes = fs::read(&binary.path).unwrap_or_default();
        Image::parse(&bytes).is_some_and(|image| {
            let mut imported = image.functions().filter(Symbol::is_imported);
            imported.any(|it| (it.name, it.version) == (wanted.name, wanted.version))
        })
    })
}
