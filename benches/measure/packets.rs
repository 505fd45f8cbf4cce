//! The XDP programs of `benches/race` and `benches/everyday` beside their C rivals, in test runs.

use crate::table::{Figures, Length, Timing, print_figures, print_timings};
use crate::{Fallible, clang, milliseconds, namespaces, sys, sysr_build, time};
use aya::maps::Map;
use aya::programs::{ProgramError, TestRun, TestRunOptions, Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader, VerifierLogLevel};
use goblin::elf::Elf;
use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

const TURNS: usize = 24;
/// How long one timing should last, and how often it runs the program to find that out.
const TIMING: Duration = Duration::from_millis(2);
const FIRST_REPEATS: u32 = 50;

/// One way to build the rivals.
struct Form {
    name: &'static str,
    flag: Option<&'static str>,
    /// The ratio is to the fastest of the forms that count.
    counts: bool,
}

pub(crate) fn race(scratch: &Path) -> Fallible<()> {
    println!("### Race\n");
    let forms = [
        Form { name: "loop", flag: Some("-DFORM=0"), counts: true },
        Form { name: "unrolled", flag: Some("-DFORM=1"), counts: true },
        Form { name: "`bpf_loop`", flag: Some("-DFORM=2"), counts: false },
    ];
    compare("benches/race".as_ref(), &forms, scratch)
}

pub(crate) fn everyday(scratch: &Path) -> Fallible<()> {
    println!("### Everyday\n");
    let forms = [Form { name: "clang", flag: None, counts: true }];
    compare("benches/everyday".as_ref(), &forms, scratch)
}

/// An entry of `packets.json`.
#[derive(serde::Deserialize)]
struct Packet {
    timed: Option<Length>,
    hex: String,
    verdict: u32,
    result: u64,
}

impl Packet {
    fn bytes(&self) -> Fallible<Vec<u8>> {
        let pairs = self.hex.as_bytes().chunks(2);
        pairs.map(|pair| Ok(u8::from_str_radix(str::from_utf8(pair)?, 16)?)).collect()
    }
}

/// A program that the verifier has accepted.
struct Runner {
    ebpf: Ebpf,
    name: String,
    /// The section of the global `result`, and its offset there.
    result: (String, usize),
}

impl Runner {
    /// `None` if the verifier refuses it.
    fn load(object: &Path, name: &str) -> Fallible<Option<Self>> {
        let file = std::fs::read(object)?;
        let elf = Elf::parse(&file)?;
        let symbol = elf.syms.iter().find(|it| elf.strtab.get_at(it.st_name) == Some("result"));
        let symbol = symbol.ok_or("the object has no global `result`")?;
        let section = &elf.shdr_strtab[elf.section_headers[symbol.st_shndx].sh_name];
        let result = (section.to_owned(), symbol.st_value as usize);

        // With a log, Aya has a refused program verified again for each size of buffer that it tries.
        let mut ebpf =
            EbpfLoader::new().verifier_log_level(VerifierLogLevel::DISABLE).load(&file)?;
        let program: &mut Xdp = ebpf.program_mut(name).ok_or("no such program")?.try_into()?;
        match program.load() {
            Ok(()) => Ok(Some(Self { ebpf, name: name.to_owned(), result })),
            Err(ProgramError::LoadError { .. }) => Ok(None),
            Err(other) => Err(other.into()),
        }
    }

    fn program(&self) -> Fallible<&Xdp> {
        Ok(self.ebpf.program(&self.name).ok_or("no such program")?.try_into()?)
    }

    /// Attaches it to an interface that is down. A repeated test run of a program that is attached
    /// nowhere waits twice for the kernel to change its XDP dispatcher, far longer than it runs.
    fn park(&mut self, interface: &str) -> Fallible<()> {
        let program = self.ebpf.program_mut(&self.name).ok_or("no such program")?;
        <&mut Xdp>::try_from(program)?.attach(interface, XdpMode::Skb)?;
        Ok(())
    }

    fn steps(&self) -> Option<f64> {
        self.program().ok()?.info().ok()?.verified_instruction_count().map(f64::from)
    }

    /// The mean time of a run.
    fn run(&self, packet: &Packet, repeat: u32) -> Fallible<Duration> {
        let bytes = packet.bytes()?;
        let options = TestRunOptions { data_in: Some(&bytes), repeat, ..Default::default() };
        let run = self.program()?.test_run(options)?;
        if run.return_value != packet.verdict {
            return Err(format!("it returned {}, not {}", run.return_value, packet.verdict).into());
        }
        Ok(run.duration)
    }

    /// Leaves `result` at zero.
    fn check(&self, packet: &Packet) -> Fallible<()> {
        self.run(packet, 1)?;
        let (section, offset) = &self.result;
        let Some(Map::Array(section)) = self.ebpf.map(section) else {
            return Err(format!("`{section}` was not loaded").into());
        };
        let take = |bytes: &mut [u8]| bytes[*offset..].first_chunk_mut().map(std::mem::take);
        let word = sys::edit_section(section, take)?.ok_or("`result` is not a `u64`")?;
        match u64::from_ne_bytes(word) {
            result if result == packet.result => Ok(()),
            result => Err(format!("its result is {result}, not {}", packet.result).into()),
        }
    }
}

/// Builds and loads a program, and checks its answer to each packet in turn.
fn enter(
    build: &mut Command,
    object: &Path,
    name: &str,
    packets: &[Packet],
) -> Fallible<(Duration, Option<Runner>)> {
    let (compile, runner) = (time(build, 0)?, Runner::load(object, name)?);
    if let Some(runner) = &runner {
        for (index, packet) in packets.iter().enumerate() {
            runner.check(packet).map_err(|why| format!("{build:?}, on packet {index}: {why}"))?;
        }
    }
    Ok((compile, runner))
}

/// The runners take turns, so that a noisy moment hits them all.
fn best_times(runners: &[Option<Runner>], packet: &Packet) -> Fallible<Figures> {
    let mut bests = vec![None::<Duration>; runners.len()];
    for _ in 0..TURNS {
        for (runner, best) in runners.iter().zip(&mut bests) {
            let Some(runner) = runner else { continue };
            let repeat = best.map_or(FIRST_REPEATS, |best| TIMING.div_duration_f64(best) as u32);
            let taken = runner.run(packet, repeat.max(FIRST_REPEATS))?;
            *best = Some(best.map_or(taken, |best| best.min(taken)));
        }
    }
    Ok(bests.into_iter().map(|best| Some(best?.as_nanos() as f64)).collect())
}

fn compare(folder: &Path, forms: &[Form], scratch: &Path) -> Fallible<()> {
    let table = std::fs::read_to_string(folder.join("packets.json"))?;
    let table: BTreeMap<String, Vec<Packet>> = serde_json::from_str(&table)?;
    let object = scratch.join("xdp.o");
    let interfaces = Vec::from_iter((0..=forms.len()).map(|number| format!("parked{number}")));
    namespaces::enter()?;
    interfaces.iter().try_for_each(|name| namespaces::ip(&format!("link add {name} type veth")))?;
    let (mut timings, mut steps, mut compiles) = (Vec::new(), Vec::new(), Vec::new());
    for (name, packets) in &table {
        let source = folder.join(name).with_extension("sr");
        let mut entrants = vec![enter(&mut sysr_build(&source, &object), &object, name, packets)?];
        for form in forms {
            entrants.push(enter(clang(&source, &object).args(form.flag), &object, name, packets)?);
        }
        let (compile, mut runners): (Vec<_>, Vec<_>) = entrants.into_iter().unzip();
        runners
            .iter_mut()
            .flatten()
            .zip(&interfaces)
            .try_for_each(|(runner, at)| runner.park(at))?;
        for length in Length::ALL {
            let packet = packets.iter().find(|packet| packet.timed == Some(length));
            let packet = packet.ok_or(format!("{name} has no {length} packet"))?;
            let nanoseconds = best_times(&runners, packet)?;
            let ours = nanoseconds[0].ok_or(format!("the verifier refused {name}"))?;
            let rivals = forms.iter().zip(&nanoseconds[1..]).filter(|(form, _)| form.counts);
            let fastest = rivals.filter_map(|(_, time)| *time).reduce(f64::min);
            let ratio = fastest.map(|theirs| ours / theirs);
            timings.push(Timing { program: name.clone(), length, nanoseconds, ratio });
        }
        steps.push((&name[..], runners.iter().map(|it| it.as_ref()?.steps()).collect()));
        compiles.push((&name[..], compile.into_iter().map(|it| Some(milliseconds(it))).collect()));
    }
    let builds = Vec::from_iter(["sysr"].into_iter().chain(forms.iter().map(|form| form.name)));
    print_timings(&builds, &timings);
    print_figures("Verifier steps", &builds, &steps);
    print_figures("Compile time, ms", &builds, &compiles);
    Ok(())
}
