//! Prints the tables of `docs/benchmarks.md`: `cargo bench -- [race | scaling | patterns]`, as root.

mod patterns;
mod race;
mod scaling;

use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

type Fallible<T> = Result<T, Box<dyn Error>>;

fn main() -> Fallible<()> {
    sysr_loader::check_privileges()?;
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let wanted = |name: &str| chosen.is_empty() || chosen.iter().any(|word| word == name);
    let folder = tempfile::tempdir()?;
    if wanted("race") {
        race::run(folder.path())?;
    }
    if wanted("scaling") {
        scaling::run(folder.path())?;
    }
    if wanted("patterns") {
        patterns::run(folder.path())?;
    }
    Ok(())
}

fn sysr_build(source: &Path, object: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sysr"));
    command.arg("build").arg(source).arg("-o").arg(object);
    command
}

/// The shortest of three runs, which must all end with this status.
fn time(command: &mut Command, status: i32) -> Fallible<Duration> {
    let mut best = Duration::MAX;
    for _ in 0..3 {
        let start = Instant::now();
        let done = command
            .stdin(Stdio::null())
            .output()
            .map_err(|cause| format!("{command:?}: {cause}"))?;
        best = best.min(start.elapsed());
        if done.status.code() != Some(status) {
            return Err(format!("{command:?}: {}", String::from_utf8_lossy(&done.stderr)).into());
        }
    }
    Ok(best)
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}
