//! Compiles a small functional language to loop-free eBPF objects, which Aya and libbpf load.
//!
//! In a `build.rs`:
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let object = sysr::Compiler::new().compile_file("src/filter.sr")?;
//! for file in object.source_files() {
//!     println!("cargo::rerun-if-changed={}", file.display());
//! }
//! object.write_to(std::path::Path::new(&std::env::var("OUT_DIR")?).join("filter.o"))?;
//! # Ok(())
//! # }
//! ```
//!
//! The default feature, `cli`, adds only the binaries `sysr` and `sysr-load`. With
//! `default-features = false`, Cargo builds the compiler and nothing else.

#![warn(missing_docs)]

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};
use sysr_driver as driver;
use sysr_ebpf_emit::{Architecture, Options};
use sysr_frontend::core::Fuel;
use sysr_frontend::{FuelOptions, Rejection};

/// The settings to compile with. They start as those of `sysr build` with no flags.
#[derive(Clone, Debug, Default)]
pub struct Compiler {
    fuel: FuelOptions,
    run_limit: Option<u64>,
    target: Option<Target>,
}

/// The processor whose registers kprobes and uprobes read. Other programs run on any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// x86-64
    X86_64,
    /// 64-bit Arm
    Arm64,
}

/// Takes `x86_64`, `arm64` and `aarch64`, so a `build.rs` can parse `CARGO_CFG_TARGET_ARCH`.
impl std::str::FromStr for Target {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Ok(match driver::parse_target(name).map_err(Error)? {
            Architecture::X86_64 => Self::X86_64,
            Architecture::Arm64 => Self::Arm64,
        })
    }
}

impl Compiler {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The fuel of recursive functions that have no other, as `--fuel N`.
    #[must_use]
    pub fn default_fuel(mut self, fuel: u64) -> Self {
        self.fuel.default = Some(Fuel(fuel));
        self
    }

    /// The fuel of one recursive function, whatever the source says, as `--fuel NAME=N`.
    #[must_use]
    pub fn fuel(mut self, function: impl Into<String>, fuel: u64) -> Self {
        self.fuel.named.push((function.into(), Fuel(fuel)));
        self
    }

    /// Refuses a program that could run more instructions than this, as `--run-limit N`.
    #[must_use]
    pub fn run_limit(mut self, instructions: u64) -> Self {
        self.run_limit = Some(instructions);
        self
    }

    /// The processor that the object is for, as `--target NAME`. Otherwise it is the one that
    /// the compiler runs on.
    ///
    /// ```
    /// let compiler = sysr::Compiler::new().target("aarch64".parse()?);
    /// # Ok::<(), sysr::Error>(())
    /// ```
    #[must_use]
    pub fn target(mut self, target: Target) -> Self {
        self.target = Some(target);
        self
    }

    /// Compiles a `.sr` or `.rl` file.
    pub fn compile_file(&self, path: impl AsRef<Path>) -> Result<Object, Error> {
        let path = path.as_ref();
        let text = driver::read_text(&path.to_string_lossy(), fs::File::open(path));
        let mut object = self.compile_source(path, &text.map_err(Error::new)?)?;
        object.source_files.insert(0, path.to_owned());
        Ok(object)
    }

    /// Compiles `text` as if it were the file at `path`, which need not exist. The path picks the
    /// syntax, appears in errors, and is what imports are relative to.
    ///
    /// ```
    /// let object = sysr::Compiler::new().compile_source("next.sr", "def main (n : nat) : nat = n + 1")?;
    /// assert!(object.bytes().starts_with(b"\x7fELF"));
    /// # Ok::<(), sysr::Error>(())
    /// ```
    pub fn compile_source(&self, path: impl AsRef<Path>, text: &str) -> Result<Object, Error> {
        let path = path.as_ref();
        driver::on_large_stack(|| {
            let mut source_files = Vec::new();
            let program =
                driver::read_program(path, text, &mut source_files).map_err(Error::new)?;
            let refuse = |error| Error(driver::render(&[error], &program.sources, false));
            let plan = sysr_analysis::plan_fuel(&program, &self.fuel).map_err(refuse)?;
            let mut options = Options::default();
            options.run_limit = self.run_limit.unwrap_or(options.run_limit);
            options.architecture = match self.target {
                Some(Target::X86_64) => Architecture::X86_64,
                Some(Target::Arm64) => Architecture::Arm64,
                None => options.architecture,
            };
            let output = sysr_ebpf_emit::compile(&program, &plan, &options);
            let output = output.map_err(driver::explain).map_err(refuse)?;
            let warnings = output.reports.into_iter().filter_map(|report| report.slow_load);
            let warnings =
                warnings.map(|warning| driver::render(&[warning], &program.sources, false));
            Ok(Object { bytes: output.object, source_files, warnings: warnings.collect() })
        })
    }
}

/// A compiled ELF object, with a program for `main` and for each hook.
#[derive(Clone, Debug)]
pub struct Object {
    bytes: Vec<u8>,
    source_files: Vec<PathBuf>,
    warnings: Vec<String>,
}

impl Object {
    /// The contents of the object file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Every file that was read to make it, for `cargo::rerun-if-changed`.
    pub fn source_files(&self) -> impl Iterator<Item = &Path> {
        self.source_files.iter().map(PathBuf::as_path)
    }

    /// What `sysr build` would warn of: each program that the kernel will be slow to load.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.iter().map(String::as_str)
    }

    /// Writes the object file. If that fails, an earlier file at `path` is left as it was.
    pub fn write_to(&self, path: impl AsRef<Path>) -> io::Result<()> {
        driver::write_atomically(path.as_ref(), &self.bytes)
    }
}

/// Why there is no object. It displays as `sysr build` would report it, source lines included.
#[derive(Clone)]
pub struct Error(String);

impl Error {
    fn new(rejection: Rejection) -> Self {
        Self(driver::render(&rejection.diagnostics, &rejection.sources, false))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// The same as `Display`, because this is what `unwrap` and a `main` that fails will print.
impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "\n{self}")
    }
}

impl std::error::Error for Error {}
