//! The tracing programs and the TC filter of `benches/probes` beside their C rivals, attached.

use crate::attached::{Attached, Hooks, Ours, Rival, Site, Tally};
use crate::table::{Length, Timing, print_figures, print_timings};
use crate::workload::{self, Act, Workload};
use crate::{Fallible, clang, milliseconds, namespaces, sysr_build, time};
use aya::sys::{Stats, enable_stats};
use std::path::{Path, PathBuf};

const FOLDER: &str = "benches/probes";
const BUILDS: [&str; 2] = ["sysr", "clang"];
const TURNS: usize = 15;
/// The port that `egress` closes.
const TELNET: u16 = 23;

struct Subject {
    name: &'static str,
    hooks: Hooks,
    /// The short, the typical and the long input.
    acts: [Act; 3],
    /// How often each is done in a timing. A tenth as many come first, to warm the caches.
    count: u64,
}

fn subjects() -> [Subject; 4] {
    let path = |bytes: usize| Act::Open(format!("/dev/{}null", "./".repeat((bytes - 9) / 2)));
    [
        Subject {
            name: "syscalls",
            hooks: &[("count", Site::RawTracepoint("sys_enter"))],
            acts: ["sh", "postgres", "systemd-journal"].map(|name| Act::CallAs(name.into())),
            count: 50_000,
        },
        Subject {
            name: "opens",
            hooks: &[("opening", Site::Tracepoint("sys_enter_openat"))],
            acts: [9, 49, 249].map(path),
            // All the events of a turn fit the ring.
            count: 5_000,
        },
        Subject {
            name: "latency",
            hooks: &[
                ("enter", Site::Tracepoint("sys_enter_getppid")),
                ("leave", Site::Tracepoint("sys_exit_getppid")),
            ],
            acts: [1, 8, 64].map(Act::CallFromThreads),
            count: 32_000,
        },
        Subject {
            name: "egress",
            hooks: &[("egress", Site::Egress)],
            acts: [64, 1448, 60_000].map(Act::Send),
            count: 2_000,
        },
    ]
}

/// The nanoseconds for each run of one side's programs in one turn.
struct Costs {
    inputs: Vec<f64>,
    /// In a process that is not traced. Only a hook on every system call is timed so.
    untraced: Option<f64>,
}

type Attach = fn(&Path, Hooks, u32) -> Fallible<Box<dyn Attached>>;

fn cost(
    attached: &dyn Attached,
    count: u64,
    mut work: impl FnMut(u64) -> Fallible<()>,
) -> Fallible<f64> {
    let _counting = enable_stats(Stats::RunTime)?;
    work(count / 10)?;
    let before = attached.usage()?;
    work(count)?;
    let after = attached.usage()?;
    match after.1 - before.1 {
        runs if runs < count => Err(format!("it ran {runs} times for {count} events").into()),
        runs => Ok((after.0 - before.0).as_nanos() as f64 / runs as f64),
    }
}

impl Subject {
    /// Attaches one side alone, so that neither runs on the other's events.
    fn turn(&self, attach: Attach, object: &Path, workload: &mut Workload) -> Fallible<Costs> {
        let attached = attach(object, self.hooks, workload.pid())?;
        if matches!(self.hooks, [(_, Site::Egress)]) && workload::connects(TELNET)? {
            return Err(format!("it lets port {TELNET} through").into());
        }
        let inputs = (self.acts.iter())
            .map(|act| cost(&*attached, self.count, |count| workload.repeat(act, count)))
            .collect::<Fallible<_>>()?;
        let call_here = |count| {
            workload::call(count);
            Ok(())
        };
        let untraced = matches!(self.hooks, [(_, Site::RawTracepoint(_))])
            .then(|| cost(&*attached, self.count, call_here))
            .transpose()?;
        self.check(attached.tally()?)?;
        Ok(Costs { inputs, untraced })
    }

    fn check(&self, mut found: Tally) -> Fallible<()> {
        let (mut expected, each) = (Tally::new(), self.count + self.count / 10);
        for act in &self.acts {
            let (name, count) = match act {
                // Both requests end with a call that gives the name up.
                Act::CallAs(command) => (command.as_str(), each + 2),
                Act::CallFromThreads(_) => ("", each),
                Act::Open(path) => (path.as_str(), each),
                Act::Send(_) => continue,
            };
            *expected.entry(name.into()).or_default() += count;
        }
        found.remove(workload::IDLE.to_str()?);
        if found != expected {
            return Err(format!("it recorded {found:?}, not {expected:?}").into());
        }
        Ok(())
    }

    /// The first turn only checks the answers. The sides then go first by turns.
    fn turns(&self, objects: &[PathBuf; 2], workload: &mut Workload) -> Fallible<Vec<[Costs; 2]>> {
        let mut take = |side: usize| {
            let costs = self.turn([Ours::attach, Rival::attach][side], &objects[side], workload);
            costs.map_err(|why| format!("{} by {}: {why}", self.name, BUILDS[side]))
        };
        let mut turns = Vec::new();
        for first in (0..=TURNS).map(|turn| turn % 2) {
            let mut both = [take(first)?, take(1 - first)?];
            both.rotate_left(first);
            turns.push(both);
        }
        Ok(turns.split_off(1))
    }
}

fn median(figures: impl Iterator<Item = f64>) -> Option<f64> {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    figures.get(figures.len() / 2).copied()
}

/// Each side's median, and that of the ratios within a turn, from which slow drift cancels.
fn medians(turns: &[[Costs; 2]], cost: impl Fn(&Costs) -> Option<f64>) -> [Option<f64>; 3] {
    let of = |side: usize| turns.iter().map(move |turn| &turn[side]).filter_map(&cost);
    [median(of(0)), median(of(1)), median(of(0).zip(of(1)).map(|(ours, theirs)| ours / theirs))]
}

pub(crate) fn run(scratch: &Path) -> Fallible<()> {
    println!("### Probes\n");
    namespaces::enter()?;
    namespaces::mount_tracefs()?;
    namespaces::ip("link set lo up")?;
    let mut workload = Workload::start()?;
    let objects = BUILDS.map(|build| scratch.join(build).with_extension("o"));
    let (mut timings, mut compiles, mut remarks) = (Vec::new(), Vec::new(), Vec::new());
    for subject in subjects() {
        let source = Path::new(FOLDER).join(subject.name).with_extension("sr");
        let builds = [sysr_build(&source, &objects[0]), clang(&source, &objects[1])];
        let compile = builds.map(|mut build| Ok(Some(milliseconds(time(&mut build, 0)?))));
        compiles.push((subject.name, compile.into_iter().collect::<Fallible<_>>()?));
        let turns = subject.turns(&objects, &mut workload)?;
        for (position, length) in Length::ALL.into_iter().enumerate() {
            let [ours, theirs, ratio] = medians(&turns, |costs| Some(costs.inputs[position]));
            let (program, nanoseconds) = (subject.name.into(), vec![ours, theirs]);
            timings.push(Timing { program, length, nanoseconds, ratio });
        }
        if let [Some(ours), Some(theirs), Some(ratio)] = medians(&turns, |costs| costs.untraced) {
            remarks.push(format!(
                "In a process that is not traced, `{}` takes {ours:.0} ns against {theirs:.0}, \
                 a ratio of {ratio:.2}.",
                subject.name
            ));
        }
    }
    print_timings(&BUILDS, &timings);
    remarks.iter().for_each(|remark| println!("{remark}\n"));
    print_figures("Compile time, ms", &BUILDS, &compiles);
    Ok(())
}
