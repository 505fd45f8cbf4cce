//! The limits that a program must meet to load, and how much of each it uses.

use crate::convention::MAX_SCRATCH_BYTES;
use crate::jumps::MAX_ISLAND;
use crate::object::SCRATCH_PAGE_BYTES;
use crate::verifier::{MAX_CALL_TREE, MAX_PENDING_BRANCHES, MAX_STACK_BYTES, MAX_STEPS};
use sysr_lower::WORK_LIMIT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Size,
    Buffers,
    Scratch,
    Stack,
    Run,
    VerifierSteps,
    PendingBranches,
    FarJumps,
    CallTree,
}

impl Limit {
    pub(crate) const ALL: [Self; 9] = [
        Self::Size,
        Self::Buffers,
        Self::Scratch,
        Self::Stack,
        Self::Run,
        Self::VerifierSteps,
        Self::PendingBranches,
        Self::FarJumps,
        Self::CallTree,
    ];

    pub(crate) fn allowed(self, run_limit: u64) -> u64 {
        match self {
            Self::Size => WORK_LIMIT,
            Self::Buffers => SCRATCH_PAGE_BYTES.into(),
            Self::Scratch => MAX_SCRATCH_BYTES.into(),
            Self::Stack => MAX_STACK_BYTES.into(),
            Self::Run => run_limit,
            Self::VerifierSteps => MAX_STEPS,
            Self::PendingBranches => MAX_PENDING_BRANCHES,
            Self::FarJumps => MAX_ISLAND as u64,
            Self::CallTree => MAX_CALL_TREE.max(run_limit),
        }
    }

    /// What helps where less fuel does not.
    pub(crate) fn cure(self) -> &'static str {
        match self {
            Self::Buffers => "use smaller sizes, or keep fewer values at once",
            Self::Scratch | Self::Stack => "keep fewer values at once",
            Self::Run => "do less in one run",
            Self::PendingBranches | Self::FarJumps => {
                "move parts of its longest body into functions"
            }
            Self::CallTree => "call each function from fewer places",
            Self::Size | Self::VerifierSteps => {
                "write the code that repeats as a recursion, or divide the work between programs"
            }
        }
    }

    /// What is wrong, to follow the program's name.
    pub(crate) fn complaint(self, used: u64, allowed: u64) -> String {
        match self {
            Self::Size => "unrolls to more code than the verifier accepts".to_owned(),
            Self::Scratch => {
                format!("keeps {used} bytes of values at once, and scratch space holds {allowed}")
            }
            Self::Stack => format!(
                "needs more than the {allowed} bytes of stack, even with its values in scratch space"
            ),
            Self::Buffers => {
                format!(
                    "needs {used} bytes at once for its strings, `Buf`s, vectors, keys and events, and {allowed} fit"
                )
            }
            Self::Run => {
                let used =
                    if used == u64::MAX { "more than 2^64".to_owned() } else { used.to_string() };
                format!("could run for {used} instructions, and the limit is {allowed}")
            }
            Self::VerifierSteps => {
                format!("could take the verifier {used} steps, and it allows {allowed}")
            }
            Self::PendingBranches => {
                format!("has a path with {used} branches, and the verifier allows {allowed}")
            }
            Self::FarJumps => format!("has {used} far jumps across one place, and {allowed} fit"),
            Self::CallTree => format!(
                "would load too slowly: its tree of calls has {used} instructions, and the limit is {allowed}"
            ),
        }
    }
}

/// What a program uses, as far as compiling it got.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage([u64; Limit::ALL.len()]);

impl std::ops::Index<Limit> for Usage {
    type Output = u64;

    fn index(&self, limit: Limit) -> &u64 {
        &self.0[limit as usize]
    }
}

impl std::ops::IndexMut<Limit> for Usage {
    fn index_mut(&mut self, limit: Limit) -> &mut u64 {
        &mut self.0[limit as usize]
    }
}

impl Usage {
    pub(crate) fn first_passed(&self, run_limit: u64) -> Option<Limit> {
        Limit::ALL.into_iter().find(|&limit| self[limit] > limit.allowed(run_limit))
    }
}
