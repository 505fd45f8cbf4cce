//! Spreads numbered tests over threads. What is found does not depend on how many there are.

use crate::compare::Setup;
use crate::failure::FailureKind;
use crate::probes::dismiss_caller;
use crate::summary::Summary;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Mutex;
use std::thread;

/// What the frontend asks for. Only the pages that are touched take memory.
const STACK_BYTES: usize = 256 << 20;

#[derive(Clone, Debug)]
pub struct Campaign {
    pub seed: u64,
    /// Of generated programs, or of the inputs to a given one.
    pub indices: Range<u64>,
    pub setup: Setup,
    pub threads: NonZeroUsize,
    /// It stops after this many.
    pub failures: NonZeroUsize,
}

#[derive(Clone, Debug)]
pub struct Counterexample {
    /// Of the generated program, or the first of a batch of inputs.
    pub index: u64,
    pub kind: FailureKind,
    pub detail: String,
    /// A program of one file, with the expect line that it fails. A generated one is shrunk.
    pub source: String,
    pub cramped: bool,
}

#[derive(Debug, Default)]
pub struct Findings {
    pub summary: Summary,
    /// By index.
    pub counterexamples: Vec<Counterexample>,
}

impl Campaign {
    /// A test that fails returns the work of shrinking, so that the other threads can stop first.
    /// The calling thread works too, and needs as large a stack.
    pub(crate) fn in_parallel<Shrink: FnOnce() -> Counterexample>(
        &self,
        indices: impl Iterator<Item = u64> + Send,
        test: impl Fn(u64, &mut Summary) -> Option<Shrink> + Sync,
    ) -> Findings {
        let (indices, failed) = (Mutex::new(indices), Mutex::new(0));
        let next = || {
            let goes_on = *failed.lock().expect("no thread panics") < self.failures.get();
            indices.lock().expect("no thread panics").next().filter(|_| goes_on)
        };
        let work = || {
            let mut findings = Findings::default();
            while let Some(index) = next() {
                if let Some(shrink) = test(index, &mut findings.summary) {
                    *failed.lock().expect("no thread panics") += 1;
                    findings.counterexamples.push(shrink());
                }
            }
            dismiss_caller();
            findings
        };
        let mut all = Findings::default();
        thread::scope(|scope| {
            let start =
                |_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..self.threads.get()).map_while(start).collect();
            all = work();
            for helper in helpers {
                let found = helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                all.summary.absorb(found.summary);
                all.counterexamples.extend(found.counterexamples);
            }
        });
        all.counterexamples.sort_by_key(|found| found.index);
        all.counterexamples.truncate(self.failures.get());
        all
    }
}
