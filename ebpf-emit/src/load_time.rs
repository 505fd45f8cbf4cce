//! Estimates how long the kernel takes to load a program, and explains a long time.
//!
//! The rates are those in `docs/limits.md`, rounded up.

use crate::isa::{Callee, Insn, Source};
use crate::limits::{Limit, Usage};
use crate::pipeline::Fitted;
use std::time::Duration;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::Def;
use sysr_lower::graph::{Binary, Helper};

/// A program that may take longer is shared more tightly, and if that is not enough, warned of.
const SLOW: Duration = Duration::from_secs(4);

const NANOSECONDS_PER_STEP: u64 = 2_500;
/// For each instruction of the program, at each one that the kernel expands.
const NANOSECONDS_PER_MOVE: u64 = 15;
const NANOSECONDS_PER_CALLED_INSTRUCTION: u64 = 1;

/// What the kernel's time depends on.
pub(crate) struct LoadTime {
    instructions: u64,
    steps: u64,
    expansions: u64,
    call_tree: u64,
}

/// Whether the kernel replaces the instruction by several.
fn is_expanded(insn: Insn) -> bool {
    matches!(
        insn,
        Insn::Call(Callee::Helper(Helper::MapLookup | Helper::Cpu), _)
            | Insn::Alu(Binary::Divide | Binary::Remainder, _, _, Source::Reg(_))
    )
}

impl LoadTime {
    pub(crate) fn of(fitted: &Fitted, usage: &Usage) -> Self {
        let insns = fitted.code.values().flat_map(|code| &code.insns);
        Self {
            instructions: fitted.code.values().map(|code| code.words()).sum(),
            steps: usage[Limit::VerifierSteps],
            expansions: insns.filter(|(insn, _)| is_expanded(*insn)).count() as u64,
            call_tree: usage[Limit::CallTree],
        }
    }

    fn verifying(&self) -> Duration {
        Duration::from_nanos(self.steps * NANOSECONDS_PER_STEP)
    }

    fn expanding(&self) -> Duration {
        Duration::from_nanos(self.expansions * self.instructions * NANOSECONDS_PER_MOVE)
    }

    fn walking_calls(&self) -> Duration {
        Duration::from_nanos(self.call_tree.saturating_mul(NANOSECONDS_PER_CALLED_INSTRUCTION))
    }

    pub(crate) fn total(&self) -> Duration {
        self.verifying() + self.expanding() + self.walking_calls()
    }

    pub(crate) fn is_slow(&self) -> bool {
        self.total() > SLOW
    }

    pub(crate) fn warning(&self, entry: &Def) -> Option<Diagnostic> {
        let Self { instructions, steps, expansions, call_tree } = *self;
        self.is_slow().then(|| {
            let cause = if self.expanding() > self.verifying().max(self.walking_calls()) {
                format!(
                    "the kernel moves all {instructions} instructions for each of {expansions} map look-ups and divisions"
                )
            } else if self.walking_calls() > self.verifying() {
                format!("the kernel walks a tree of calls with {call_tree} instructions")
            } else {
                format!("the verifier takes up to {steps} steps over {instructions} instructions")
            };
            let seconds = self.total().as_secs_f64().round();
            Diagnostic::new(format!("`{}` may take about {seconds} seconds to load", entry.name))
                .label(entry.span, cause)
                .hint("less fuel makes it smaller, and so does a recursion whose call comes last")
        })
    }
}
