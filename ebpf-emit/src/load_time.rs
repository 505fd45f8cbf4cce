//! Estimates how long the kernel takes to load a program, and explains a long time.
//!
//! The rates are those in `docs/limits.md`, rounded up.

use crate::isa::{Callee, Code, Insn, Reg, Source};
use crate::limits::{Limit, Usage};
use crate::pipeline::Fitted;
use std::time::Duration;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::Def;
use sysr_lower::graph::{Binary, Helper};

/// A program that may take longer is shared more tightly, and if that is not enough, warned of.
const SLOW: Duration = Duration::from_secs(4);
/// A program that may take longer is cut into shorter functions, which costs little at run time.
const NOTICEABLE: Duration = Duration::from_secs(2);

const NANOSECONDS_PER_STEP: u64 = 1_000;
/// For each instruction of the program, at each one that the kernel expands.
const NANOSECONDS_PER_MOVE: u64 = 13;
/// For each instruction of a function, each time that its stack is analysed.
const NANOSECONDS_PER_SCAN: u64 = 4;
const NANOSECONDS_PER_CALLED_INSTRUCTION: u64 = 1;

/// What the kernel's time depends on.
pub(crate) struct LoadTime {
    instructions: u64,
    steps: u64,
    expansions: u64,
    stack_scans: u64,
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

/// From Linux 6.18 on, the verifier finds the live stack slots of a whole function again at the end
/// of each path that has used the stack in a new place.
fn scans_of(code: &Code) -> u64 {
    let (mut branches, mut blocks_with_stack, mut has_stack) = (0, 0, false);
    for &(insn, _) in &code.insns {
        let uses_stack = match insn {
            Insn::Spill(..) | Insn::Fill(..) | Insn::Move(_, _, Source::Reg(Reg::FRAME)) => true,
            Insn::Load(_, _, at) | Insn::LoadPointer(_, _, at) | Insn::Store(_, at, _) => {
                at.base == Reg::FRAME
            }
            _ => false,
        };
        blocks_with_stack += u64::from(uses_stack && !has_stack);
        branches += u64::from(matches!(insn, Insn::JumpIf(..)));
        has_stack = (has_stack || uses_stack) && !matches!(insn, Insn::Label(_) | Insn::JumpIf(..));
    }
    branches.min(blocks_with_stack)
}

impl LoadTime {
    pub(crate) fn of(fitted: &Fitted, usage: &Usage) -> Self {
        let insns = fitted.code.values().flat_map(|code| &code.insns);
        Self {
            instructions: fitted.code.values().map(|code| code.words()).sum(),
            steps: usage[Limit::VerifierSteps],
            expansions: insns.filter(|(insn, _)| is_expanded(*insn)).count() as u64,
            stack_scans: fitted.code.values().map(|code| code.words() * scans_of(code)).sum(),
            call_tree: usage[Limit::CallTree],
        }
    }

    /// Each part of the time, with what the kernel does in it.
    fn causes(&self) -> [(Duration, String); 4] {
        let Self { instructions, steps, expansions, stack_scans, call_tree } = *self;
        let causes = [
            (steps * NANOSECONDS_PER_STEP, format!("the verifier takes up to {steps} steps")),
            (
                expansions * instructions * NANOSECONDS_PER_MOVE,
                format!(
                    "the kernel moves all {instructions} instructions for each of {expansions} map look-ups and divisions"
                ),
            ),
            (
                stack_scans * NANOSECONDS_PER_SCAN,
                "the verifier reads a very long function again for each branch that uses the stack"
                    .to_owned(),
            ),
            (
                call_tree.saturating_mul(NANOSECONDS_PER_CALLED_INSTRUCTION),
                format!("the kernel walks a tree of calls with {call_tree} instructions"),
            ),
        ];
        causes.map(|(nanoseconds, cause)| (Duration::from_nanos(nanoseconds), cause))
    }

    pub(crate) fn total(&self) -> Duration {
        self.causes().iter().map(|cause| cause.0).sum()
    }

    pub(crate) fn is_noticeable(&self) -> bool {
        self.total() > NOTICEABLE
    }

    pub(crate) fn is_slow(&self) -> bool {
        self.total() > SLOW
    }

    pub(crate) fn warning(&self, entry: &Def) -> Option<Diagnostic> {
        let (_, cause) = self.causes().into_iter().max().filter(|_| self.is_slow())?;
        let seconds = self.total().as_secs_f64().round();
        let warning = format!("`{}` may take up to {seconds} seconds to load", entry.name);
        let hint =
            "use less fuel, or write the code that repeats as a recursion whose call comes last";
        Some(Diagnostic::new(warning).label(entry.span, cause).hint(hint))
    }
}
