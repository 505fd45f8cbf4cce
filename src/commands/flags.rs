//! The flags that several commands take.

use std::fmt;
use std::time::Duration;
use sysr_ebpf_emit::Options;
use sysr_frontend::FuelOptions;
use sysr_frontend::core::Fuel;
use sysr_interp::expectation::parse_number;

#[derive(clap::Args)]
pub(super) struct FuelFlags {
    /// Fuel for the recursive functions that have none, or for one by name, whatever it has
    #[arg(long = "fuel", value_name = "N|NAME=N", value_parser = parse_fuel)]
    given: Vec<(Option<String>, Fuel)>,
}

impl FuelFlags {
    pub(super) fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    pub(super) fn options(&self) -> FuelOptions {
        let mut options = FuelOptions::default();
        for (name, fuel) in &self.given {
            match name {
                Some(name) => options.named.push((name.clone(), *fuel)),
                None => options.default = Some(*fuel),
            }
        }
        options
    }
}

/// As they were given, each after a space.
impl fmt::Display for FuelFlags {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.given.iter().try_for_each(|(name, Fuel(count))| match name {
            Some(name) => write!(out, " --fuel {name}={count}"),
            None => write!(out, " --fuel {count}"),
        })
    }
}

#[derive(clap::Args)]
pub(super) struct CompileFlags {
    #[command(flatten)]
    pub fuel: FuelFlags,
    /// Refuse a program whose longest run could take more instructions than this
    #[arg(long, value_name = "N", value_parser = parse_count, default_value_t = Options::default().run_limit)]
    run_limit: u64,
    /// Check the compiler's own work after each pass, which is slower
    #[arg(long)]
    check_passes: bool,
    /// Compile a small program as a large one would be, to replay a failure of `sysr fuzz`
    #[arg(long, hide = true)]
    cramped: bool,
}

impl CompileFlags {
    pub(super) fn options(&self) -> Options {
        let Self { run_limit, check_passes, cramped, .. } = *self;
        Options { run_limit, check_passes, cramped, ..Options::default() }
    }
}

fn parse_fuel(text: &str) -> Result<(Option<String>, Fuel), String> {
    let (name, count) = text.split_once('=').map_or((None, text), |(name, n)| (Some(name), n));
    Ok((name.map(String::from), Fuel(parse_count(count)?)))
}

pub(super) fn parse_count(text: &str) -> Result<u64, String> {
    let count = parse_number(text).and_then(|number| number.try_into().ok());
    count.ok_or_else(|| format!("`{text}` is not a number from 0 to {}", u64::MAX))
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum SolverName {
    Builtin,
    /// The `z3` on the PATH
    Z3,
}

pub(super) fn parse_seconds(text: &str) -> Result<Duration, String> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or_else(|| format!("`{text}` is not a number of seconds"))
}
