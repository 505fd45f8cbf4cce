//! Generated programs, each with its inputs, and the testing of one.

use crate::campaign::{Campaign, Counterexample, Findings};
use crate::compare::{Comparison, Fuels, parse};
use crate::inputs::{Depth, Inputs};
use crate::random::Random;
use crate::setters::Rewrite;
use crate::shrink::shrink;
use crate::summary::Summary;
use crate::syntax::Module;
use crate::{full, loops, paper};
use std::collections::BTreeSet;

/// A program of setters is tested beside one in so many of the whole language.
const PROGRAMS_PER_REWRITE: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Generator {
    /// Programs that terminate, on `nat` and functions alone.
    Paper,
    /// The whole language. `large` is the chance, from 0 to 1, of much fuel or much code.
    Full { large: f64 },
    /// Small recursions that may or may not end, and one in four from the whole language.
    Loops,
    /// Tracing hooks that read their task and memory.
    Probes,
}

pub(crate) struct Generated {
    pub module: Module,
    pub depth: Depth,
    /// The kinds of code that the generator meant to make, where the core does not show them.
    pub features: BTreeSet<&'static str>,
    /// Whether to compile it with [`sysr_ebpf_emit::Options::cramped`].
    pub cramped: bool,
}

impl Generator {
    pub(crate) fn generate(self, random: &mut Random) -> Generated {
        match self {
            Self::Paper => paper::generate(random),
            Self::Loops if random.percent(25) => full::generate(random, 0.0),
            Self::Loops => loops::generate(random),
            Self::Probes => full::generate_probe(random),
            Self::Full { large } => full::generate(random, large),
        }
    }

    /// The text of one program.
    pub fn source(self, seed: u64, index: u64) -> String {
        self.generate(&mut Random::new(seed, index)).module.source()
    }
}

impl Campaign {
    /// Tests the generator's programs at the campaign's indices. `progress` is told of each.
    pub fn test_generated(&self, generator: Generator, progress: impl Fn(u64) + Sync) -> Findings {
        self.in_parallel(self.indices.clone(), |index, summary| {
            let found = (self.test_one(generator, index, summary))
                .map(|shrink| Box::new(shrink) as Box<dyn FnOnce() -> _>)
                .or_else(|| self.test_setters(generator, index, summary));
            progress(1);
            found
        })
    }

    fn test_setters(
        &self,
        generator: Generator,
        index: u64,
        summary: &mut Summary,
    ) -> Option<Box<dyn FnOnce() -> Counterexample>> {
        let tests_compiler = !self.setup.termination && !self.setup.demand;
        let is_full = matches!(generator, Generator::Full { .. });
        if !(tests_compiler && is_full && index.is_multiple_of(PROGRAMS_PER_REWRITE)) {
            return None;
        }
        let (rewrite, setup) =
            (Rewrite::any(&mut Random::new(self.seed, index)), self.setup.clone());
        summary.count_check("a fresh checksum");
        let failure = rewrite.check(&setup).err()?;
        Some(Box::new(move || rewrite.counterexample(failure, &setup, index)))
    }

    fn test_one(
        &self,
        generator: Generator,
        index: u64,
        summary: &mut Summary,
    ) -> Option<impl FnOnce() -> Counterexample + use<>> {
        let mut random = Random::new(self.seed, index);
        let Generated { module, depth, features, cramped } = generator.generate(&mut random);
        let mut setup = self.setup.clone();
        setup.options.cramped |= cramped;
        // A large program's first two inputs are those that its fuel just fits, and just does not.
        let (inputs, fuels) = match depth {
            Depth::Exactly(_) => (3, Fuels::Own),
            _ if generator == Generator::Probes => (10, Fuels::Own),
            _ => (10, Fuels::AlsoLeast),
        };
        let outcome = parse(&module.source()).and_then(|program| {
            summary.count_program(&program, features);
            let calls = Inputs::new(&program, &[]).calls(&mut random, inputs, depth);
            Comparison { program: &program, setup: &setup, summary }.check(&calls, fuels)
        });
        let failure = outcome.err()?;
        Some(move || {
            shrink(module, depth, failure, &setup).counterexample(index, setup.options.cramped)
        })
    }
}
