//! Tests a user's own program on generated inputs.

use crate::campaign::{Campaign, Counterexample, Findings};
use crate::compare::{Comparison, Fuels, plan, source_with_fuel};
use crate::failure::catching;
use crate::inputs::{Depth, Inputs};
use crate::observe::Call;
use crate::random::Random;
use crate::shrink::{shrink_input, with_expect_line};
use crate::summary::Summary;
use sysr_frontend::core::Program;

/// The inputs that share one compilation at each fuel.
const BATCH: u64 = 1_000;

impl Campaign {
    /// Tests the `examples`, and as many inputs as the campaign has indices, some made from those.
    /// `progress` is told how many more are done.
    pub fn test_given(
        &self,
        program: &Program,
        examples: &[Call],
        progress: impl Fn(u64) + Sync,
    ) -> Findings {
        let (inputs, setup, first) =
            (Inputs::new(program, examples), &self.setup, self.indices.start);
        let check = |calls: &[Call], summary: &mut Summary| {
            Comparison { program, setup, summary }.check(calls, Fuels::AlsoLeast)
        };
        let batches =
            std::iter::once(first).chain(self.indices.clone().step_by(BATCH as usize).skip(1));
        let mut findings = self.in_parallel(batches, |index, summary| {
            let count = BATCH.min(self.indices.end - index);
            let mut calls = if index == first { examples.to_vec() } else { Vec::new() };
            calls.extend(inputs.calls(
                &mut Random::new(self.seed, index),
                count as usize,
                Depth::Unknown,
            ));
            let outcome = check(&calls, summary);
            progress(count);
            outcome.err().map(|failure| {
                move || {
                    let kind = failure.kind;
                    let failure = shrink_input(failure, |call| {
                        let found = check(std::slice::from_ref(call), &mut Summary::default());
                        found.err().filter(|found| found.kind == kind)
                    });
                    let fuel = failure.fuel.as_deref().unwrap_or(&setup.fuel);
                    let source = catching(|| Ok(source_with_fuel(program, &plan(program, fuel)?)));
                    let source =
                        with_expect_line(source.unwrap_or_default(), failure.call.as_ref());
                    let (detail, cramped) = (failure.describe(), setup.options.cramped);
                    Counterexample { index, kind, detail, source, cramped }
                }
            })
        });
        findings.summary.programs_that_vary = findings.summary.programs_that_vary.min(1);
        findings.summary.count_program(program, Default::default());
        findings
    }
}
