//! Prints the tables of `docs/benchmarks.md`: `cargo bench --bench measure -- [SET]...`, as root.

mod attached;
mod namespaces;
mod packets;
mod patterns;
mod probes;
mod scaling;
mod sys;
mod table;
mod workload;

use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

type Fallible<T> = Result<T, Box<dyn Error>>;
/// It is given a folder for its objects.
type Set = fn(&Path) -> Fallible<()>;

const SETS: [(&str, Set); 5] = [
    ("race", packets::race),
    ("everyday", packets::everyday),
    ("probes", probes::run),
    ("scaling", scaling::run),
    ("patterns", patterns::run),
];

fn main() -> Fallible<()> {
    if std::env::args().any(|word| word == workload::FLAG) {
        return workload::serve();
    }
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let names = SETS.map(|(name, _)| name);
    if let Some(unknown) = chosen.iter().find(|word| !names.contains(&word.as_str())) {
        return Err(format!("`{unknown}` is no set; the sets are {}", names.join(", ")).into());
    }
    sysr_loader::check_privileges()?;
    let folder = tempfile::tempdir()?;
    for (name, run) in SETS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            run(folder.path())?;
        }
    }
    Ok(())
}

fn sysr_build(source: &Path, object: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sysr"));
    command.arg("build").arg(source).arg("-o").arg(object);
    command
}

/// Builds the rival that lies beside a program.
fn clang(source: &Path, object: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CLANG").unwrap_or("clang-19".into()));
    let headers = format!("-I/usr/include/{}-linux-gnu", std::env::consts::ARCH);
    command.args(["-O2", "-g", "-target", "bpf", "-mcpu=v3", &headers]);
    command.arg("-c").arg(source.with_extension("c")).arg("-o").arg(object);
    command
}

fn finish(command: &mut Command, status: i32) -> Fallible<()> {
    let done =
        command.stdin(Stdio::null()).output().map_err(|cause| format!("{command:?}: {cause}"))?;
    if done.status.code() != Some(status) {
        return Err(format!("{command:?}: {}", String::from_utf8_lossy(&done.stderr)).into());
    }
    Ok(())
}

/// The shortest of three runs, which must all end with this status.
fn time(command: &mut Command, status: i32) -> Fallible<Duration> {
    let mut best = Duration::MAX;
    for _ in 0..3 {
        let start = Instant::now();
        finish(command, status)?;
        best = best.min(start.elapsed());
    }
    Ok(best)
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}
