//! Holds the search for faults against running a program on every input that it has.

use crate::campaign::{Campaign, Counterexample, Findings};
use crate::compare::{parse, plan};
use crate::failure::{Failure, FailureKind, catching};
use crate::generated::Generator;
use crate::random::Random;
use crate::small::{Small, narrowed};
use crate::summary::Summary;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use sysr_frontend::core::{FaultKind, Program};
use sysr_frontend::{FuelPlan, Span};
use sysr_interp::{Interpreter, Limits, Semantics, Stop};
use sysr_search::events::{Input, Options, find_faults};
use sysr_search::solver::{OUT_OF_TIME, Solver};

const SOLVER_TIME_LIMIT: Duration = Duration::from_secs(10);

/// For each place that can fault, the fewest events that get there.
type Verdict = BTreeMap<(FaultKind, Span), usize>;

impl Campaign {
    /// Tests the search on the generator's programs, each cut down to few inputs. None is shrunk.
    pub fn test_search(&self, generator: Generator, progress: impl Fn(u64) + Sync) -> Findings {
        self.in_parallel(self.indices.clone(), |index, summary| {
            let small = narrowed(generator, &mut Random::new(self.seed, index));
            let outcome = catching(|| self.compare_verdicts(&small, summary));
            progress(1);
            let (Failure { kind, detail, .. }, source) = (outcome.err()?, small.source);
            Some(move || Counterexample { index, kind, detail, source, cramped: false })
        })
    }

    fn compare_verdicts(&self, small: &Small, summary: &mut Summary) -> Result<(), Failure> {
        let program = &parse(&small.source)?;
        let fuel = &plan(program, &self.setup.fuel)?;
        summary.programs += 1;
        let expected = exhaust(program, fuel, small)?;
        let options = Options {
            events: small.events,
            settings: false,
            thorough: false,
            ..Options::default()
        };
        let mut solver = Solver::built_in();
        solver.deadline = Some(Instant::now() + SOLVER_TIME_LIMIT);
        let report =
            find_faults(program, fuel, &options, &mut solver, &mut |_| {}).map_err(|error| {
                Failure::new(FailureKind::Refused, error.render(&program.sources, false))
            })?;
        let findings = report.findings.iter();
        let found: Verdict =
            findings.map(|found| ((found.kind, found.span), found.events.len())).collect();

        let may_forget = program.maps.values().any(|map| map.kind.evicts());
        if let Some(doubt) = report.undecided.first() {
            summary.count_verdict(match () {
                _ if doubt.why == OUT_OF_TIME => "undecided for time",
                _ if doubt.kind.is_none() => "undecided for size",
                _ if may_forget => "undecided with an Lru",
                _ => return Err(Failure::new(FailureKind::Verdict, &doubt.why)),
            });
        }
        let is_doubted =
            |kind| report.undecided.iter().any(|doubt| doubt.kind.is_none_or(|own| own == kind));
        for &(kind, span) in expected.keys().chain(found.keys()) {
            let [truth, claim] = [&expected, &found].map(|verdict| verdict.get(&(kind, span)));
            if truth != claim && !(truth.is_some() && is_doubted(kind)) {
                let at = program.sources.position(span);
                let [truth, claim] = [truth, claim].map(|events| match events {
                    Some(events) => format!("in event {events}"),
                    None => "never".into(),
                });
                let place = format!("{} at {}:{}", kind.name(), at.line, at.column);
                let detail = format!("{place} happens {truth}, but the search says {claim}");
                return Err(Failure::new(FailureKind::Verdict, detail));
            }
        }
        if report.undecided.is_empty() {
            summary.count_verdict(if found.is_empty() { "agreed safe" } else { "agreed faulty" });
        }
        for ((kind, _), events) in found {
            summary.count_verdict(kind.name());
            if events > 1 {
                summary.count_verdict("faults that need two events");
            }
        }
        Ok(())
    }
}

fn exhaust(program: &Program, fuel: &FuelPlan, small: &Small) -> Result<Verdict, Failure> {
    let entry = program.entries().next().expect("a narrowed program has one entry point");
    let stopped = |stop: Stop| Failure::new(FailureKind::Rejected, format!("{stop:?}"));
    let (mut verdict, mut sequences) = (Verdict::new(), vec![Vec::new()]);
    for length in 1..=small.events {
        let extend = |before: &Vec<_>| {
            Vec::from_iter(small.inputs.iter().map(|input| [&before[..], &[input]].concat()))
        };
        sequences = sequences.iter().flat_map(extend).collect();
        for sequence in &sequences {
            let mut interpreter =
                Interpreter::new(program, Semantics::SystemL(fuel), Limits::default())
                    .map_err(stopped)?;
            for input in sequence {
                let outcome = match input {
                    Input::Arguments(arguments) => interpreter.call(entry, arguments),
                    Input::Packet(bytes) => interpreter.call_on_packet(entry, bytes),
                    Input::Probe(..) => unreachable!("a tracing hook has too many inputs"),
                };
                match outcome {
                    Ok(_) => {}
                    Err(Stop::Fault(kind, span)) => {
                        _ = verdict.entry((kind, span)).or_insert(length)
                    }
                    Err(stop) => return Err(stopped(stop)),
                }
            }
        }
    }
    Ok(verdict)
}
