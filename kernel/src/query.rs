//! The numbers that a program can ask of the running system, each with one call of a helper.
//!
//! A row here is all that such a function needs. The type checker, the compiler, the interpreter,
//! the VM, the search for faults and the fuzzer all read it.

use crate::Helper;
use crate::table::table;

/// A task that does not live in the loader's PID namespace is known there by its id in the first
/// namespace plus this, which is more than any id. Tasks so stay distinct as keys of a map.
pub const FOREIGN_TASK_IDS: u32 = 1_000_000_000;

#[derive(Debug)]
pub struct QueryFacts {
    /// The module and the member, as a program writes them: `Task.uid ()`.
    pub function: (&'static str, &'static str),
    /// Its one word in a report, as in `uid 1000`.
    pub label: &'static str,
    /// What it gives, as a phrase for the reference and for messages.
    pub gives: &'static str,
    /// It takes no arguments.
    pub helper: Helper,
    pub part: Part,
    pub variation: Variation,
}

/// Which bits of the helper's result are the answer. A half is a `u32`, and the whole a `u64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Whole,
    High,
    Low,
}

/// How the answers within one run are related.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variation {
    /// They are all the same.
    Steady,
    /// None is less than an earlier one, in this run or another.
    Rising,
    /// They have nothing to do with each other.
    Random,
}

table! {
    pub enum Query: QueryFacts {
        Time => QueryFacts {
            function: ("Time", "now"),
            label: "time",
            gives: "the clock, in nanoseconds since boot",
            helper: Helper::Time,
            part: Part::Whole,
            variation: Variation::Rising,
        },
        Cpu => QueryFacts {
            function: ("Cpu", "id"),
            label: "cpu",
            gives: "the number of the current CPU",
            helper: Helper::Cpu,
            part: Part::Low,
            variation: Variation::Steady,
        },
        Random => QueryFacts {
            function: ("Random", "u32"),
            label: "random",
            gives: "a pseudo-random number, which is not fit for secrets",
            helper: Helper::Random,
            part: Part::Low,
            variation: Variation::Random,
        },
        Pid => of_task("pid", "the id of the current process", Helper::PidAndTid, Part::High),
        Tid => of_task("tid", "the id of the current thread", Helper::PidAndTid, Part::Low),
        Uid => of_task("uid", "the id of the current user", Helper::UidAndGid, Part::Low),
        Gid => of_task("gid", "the id of the current group", Helper::UidAndGid, Part::High),
        Cgroup =>
            of_task("cgroup", "the id of the current task's cgroup, in version 2", Helper::Cgroup, Part::Whole),
    }
}

const fn of_task(
    name: &'static str,
    gives: &'static str,
    helper: Helper,
    part: Part,
) -> QueryFacts {
    let (function, variation) = (("Task", name), Variation::Steady);
    QueryFacts { function, label: name, gives, helper, part, variation }
}

impl Query {
    /// Those that one call of this helper answers.
    pub fn answered_by(helper: Helper) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |query| query.facts().helper == helper)
    }

    /// The answer outside the kernel, where nobody has stated one, after so many earlier calls.
    /// Random numbers are a fixed sequence there, so that a test or a replay can be repeated.
    pub fn stand_in(self, earlier_calls: u64) -> u64 {
        match self.facts().variation {
            Variation::Steady | Variation::Rising => 0,
            Variation::Random => {
                // SplitMix64
                let state = earlier_calls.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let state = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
                let state = (state ^ state >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
                (state ^ state >> 31) >> (64 - self.facts().part.bits())
            }
        }
    }
}

impl Part {
    pub const fn bits(self) -> u32 {
        match self {
            Self::Whole => 64,
            Self::High | Self::Low => 32,
        }
    }

    /// The position of its lowest bit.
    pub const fn shift(self) -> u32 {
        match self {
            Self::High => 32,
            Self::Whole | Self::Low => 0,
        }
    }

    pub const fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_that_share_a_helper_take_different_halves_of_a_steady_result() {
        for helper in Helper::ALL {
            let mut taken = 0;
            for query in Query::answered_by(helper) {
                let QueryFacts { part, variation, .. } = *query.facts();
                assert!(helper.facts().parameters.is_empty(), "{query:?}");
                assert!(taken == 0 || variation == Variation::Steady, "{query:?}");
                assert_eq!(taken & part.mask() << part.shift(), 0, "{query:?}");
                taken |= part.mask() << part.shift();
            }
        }
    }
}
