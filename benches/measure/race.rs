//! Each XDP program of `benches/race` beside its C rival in three forms.

use crate::{Fallible, milliseconds, sysr_build, time};
use aya::Ebpf;
use aya::programs::{TestRun, TestRunOptions, Xdp};
use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

const FOLDER: &str = "benches/race";
/// In the order of `FORM` in `race.h`.
const FORMS: [&str; 3] = ["loop", "unrolled", "`bpf_loop`"];
const TURNS: usize = 24;
const REPEATS: u32 = 5_000;

#[derive(serde::Deserialize)]
struct Packet {
    hex: String,
    verdict: u32,
}

struct Runner {
    compile: Duration,
    /// Unset if the verifier refused it.
    loaded: Option<Ebpf>,
    best: Duration,
}

impl Runner {
    fn new(command: &mut Command, object: &Path, name: &str) -> Fallible<Self> {
        let compile = time(command, 0)?;
        let mut ebpf = Ebpf::load_file(object)?;
        let program: &mut Xdp = ebpf.program_mut(name).ok_or("no such program")?.try_into()?;
        let loaded = program.load().is_ok().then_some(ebpf);
        Ok(Self { compile, loaded, best: Duration::MAX })
    }

    fn program(&self, name: &str) -> Option<&Xdp> {
        self.loaded.as_ref()?.program(name)?.try_into().ok()
    }

    fn take_turn(&mut self, name: &str, packet: &[u8], verdict: u32) -> Fallible<()> {
        let Some(program) = self.program(name) else { return Ok(()) };
        let run = program.test_run(TestRunOptions {
            data_in: Some(packet),
            repeat: REPEATS,
            ..Default::default()
        })?;
        if run.return_value != verdict {
            return Err(format!("{name} returned {}, not {verdict}", run.return_value).into());
        }
        self.best = self.best.min(run.duration);
        Ok(())
    }

    fn nanoseconds(&self) -> Option<u128> {
        self.loaded.as_ref().map(|_| self.best.as_nanos())
    }

    fn steps(&self, name: &str) -> Option<u32> {
        self.program(name)?.info().ok()?.verified_instruction_count()
    }
}

fn clang(source: &Path, form: usize, object: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CLANG").unwrap_or("clang-19".into()));
    let headers = format!("-I/usr/include/{}-linux-gnu", std::env::consts::ARCH);
    command.args(["-O2", "-g", "-target", "bpf", "-mcpu=v3", &format!("-DFORM={form}"), &headers]);
    command.arg("-c").arg(source).arg("-o").arg(object);
    command
}

fn row(name: &str, cells: impl Iterator<Item = Option<impl ToString>>) -> String {
    let cells: Vec<_> =
        cells.map(|cell| cell.map_or("refused".to_owned(), |cell| cell.to_string())).collect();
    format!("| {name} | {} |", cells.join(" | "))
}

pub(crate) fn run(folder: &Path) -> Fallible<()> {
    let table = std::fs::read_to_string(Path::new(FOLDER).join("packets.json"))?;
    let packets: BTreeMap<String, Vec<Packet>> = serde_json::from_str(&table)?;
    let object = folder.join("race.o");
    let (mut runs, mut steps, mut compiles, mut ratios) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (name, packets) in &packets {
        let source = Path::new(FOLDER).join(name);
        let mut runners = vec![Runner::new(
            &mut sysr_build(&source.with_extension("sr"), &object),
            &object,
            name,
        )?];
        for form in 0..FORMS.len() {
            runners.push(Runner::new(
                &mut clang(&source.with_extension("c"), form, &object),
                &object,
                name,
            )?);
        }
        let Packet { hex, verdict } = &packets[0];
        let bytes = (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16));
        let packet: Vec<_> = bytes.collect::<Result<_, _>>()?;
        // In turns, so that a noisy moment hits every runner.
        for _ in 0..TURNS {
            runners.iter_mut().try_for_each(|runner| runner.take_turn(name, &packet, *verdict))?;
        }
        let inline = runners[1..3].iter().filter_map(Runner::nanoseconds).min();
        let ours = runners[0].nanoseconds().ok_or(format!("the verifier refused {name}"))?;
        ratios.extend(inline.map(|inline| ours as f64 / inline as f64));
        runs.push(row(name, runners.iter().map(Runner::nanoseconds)));
        steps.push(row(name, runners.iter().map(|runner| runner.steps(name))));
        compiles.push(row(
            name,
            runners.iter().map(|runner| Some(milliseconds(runner.compile).round())),
        ));
    }
    for (title, rows) in
        [("Run time, ns", runs), ("Verifier steps", steps), ("Compile time, ms", compiles)]
    {
        println!(
            "| {title} | sysr | {} |\n|---|--:|--:|--:|--:|\n{}\n",
            FORMS.join(" | "),
            rows.join("\n")
        );
    }
    let mean = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    println!(
        "Against clang's faster inline form, the geometric mean of the run times is {mean:.2}.\n"
    );
    Ok(())
}
