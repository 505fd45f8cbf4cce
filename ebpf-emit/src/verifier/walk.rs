//! Bounds on the verifier's walk, and on a run, from the shape of the code.
//!
//! # Terms
//!
//! - A *checkpoint* is a place where the verifier keeps its state. In blinded code, a later path
//!   that comes to one stops there.
//! - A join's *window* is the code from that join to the next checkpoint on every way on. Each path
//!   into the join but the first may walk the window again.
//! - A branch is *pending* while the verifier follows one side, and has put the other aside.
//!
//! # Phases
//!
//! 1. [`order_branches`] turns branches round where too many would be pending at once.
//! 2. [`add_checkpoints`] shortens the windows that would cost most.
//! 3. On the final code, [`steps`] adds the windows to the code's length. [`longest_run`] and
//!    [`call_tree`] bound the time of a run, and of the kernel's search for the deepest stack.

use super::MAX_PENDING_BRANCHES;
use crate::isa::{Callee, Code, Insn, Label};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use std::ops::Range;
use sysr_kernel::Helper;

/// The verifier keeps a state at a jump or a jump's target only if it has passed this many jumps
/// and instructions since it last kept one (`is_state_visited`).
const CHECKPOINT_JUMPS: u32 = 2;
const CHECKPOINT_INSNS: u64 = 8;
/// Leaves room for the branches that a walk adds between a join and its checkpoint.
const COMFORTABLE_PENDING: u64 = MAX_PENDING_BRANCHES - 1_024;

fn is_jump(insn: Insn) -> bool {
    matches!(insn, Insn::Jump(_) | Insn::JumpIf(..) | Insn::Call(..) | Insn::Exit)
}

/// A straight run gets a checkpoint of its own if the walks through it could cost this much.
const COSTLY_RUN: u64 = 200;

/// What a walk has passed since the verifier last kept a state, on any path.
#[derive(Clone, Copy)]
struct Progress {
    jumps: u32,
    insns: u64,
    may_restart: bool,
}

impl Progress {
    const STEADY: Self = Self { jumps: 0, insns: 0, may_restart: false };
    const UNLUCKY: Self = Self { may_restart: true, ..Self::STEADY };
}

struct Shape<'a> {
    code: &'a Code,
    places: SecondaryMap<Label, usize>,
    paths_in: SecondaryMap<Label, u64>,
    /// For each instruction, the next label or jump.
    stops: Vec<usize>,
}

impl<'a> Shape<'a> {
    fn of(code: &'a Code) -> Self {
        let (places, paths_in) = Default::default();
        let mut shape = Self { code, places, paths_in, stops: vec![0; code.insns.len()] };
        let mut stop = 0;
        for (at, &(insn, _)) in code.insns.iter().enumerate().rev() {
            if let Insn::Label(label) = insn {
                shape.places[label] = at;
                shape.paths_in[label] += u64::from(at == 0 || code.insns[at - 1].0.falls_through());
                stop = at;
            } else if is_jump(insn) {
                insn.target().into_iter().for_each(|label| shape.paths_in[label] += 1);
                stop = at;
            }
            shape.stops[at] = stop;
        }
        shape
    }

    /// Each place where paths meet, and how many arrive after the first.
    fn joins(&self) -> impl Iterator<Item = (usize, u64)> {
        let joins = self.paths_in.iter().filter(|(_, paths)| **paths > 1);
        joins.map(|(label, paths)| (self.places[label], paths - 1))
    }

    fn window_steps(&self, join: usize, since: Progress) -> u64 {
        let mut steps = 0;
        self.window(join, since, &mut |run| steps += run.len() as u64);
        steps
    }

    /// Visits each run of instructions that a further path may walk again, until every way on has
    /// passed a place where a state is kept.
    fn window(&self, start: usize, mut since: Progress, visit: &mut impl FnMut(Range<usize>)) {
        let at = self.stops[start];
        since.insns += (at - start) as u64;
        let insn = self.code.insns[at].0;
        let may_keep = matches!(insn, Insn::Label(_) | Insn::JumpIf(..));
        let is_kept =
            may_keep && since.jumps >= CHECKPOINT_JUMPS && since.insns >= CHECKPOINT_INSNS;
        // The step at which a path is pruned counts too.
        visit(start..at + usize::from(is_kept || is_jump(insn)));
        if is_kept {
            return;
        }
        since.jumps += u32::from(is_jump(insn));
        since.insns += u64::from(is_jump(insn));
        if insn.falls_through() {
            self.window(at + 1, since, visit);
            // The taken side is walked later, perhaps just after the other side has kept a state.
            if insn.target().is_some() && since.may_restart {
                since = Progress { insns: 1, ..Progress::STEADY };
            }
        }
        if let Some(label) = insn.target() {
            self.window(self.places[label], since, visit);
        }
    }
}

/// An upper bound on the instructions that the verifier processes in blinded code.
pub(crate) fn steps(code: &Code) -> u64 {
    let shape = Shape::of(code);
    // The first path can be unlucky in where it keeps states. The next one then keeps its own.
    let repeats = shape.joins().map(|(join, further_paths)| {
        shape.window_steps(join, Progress::UNLUCKY)
            + (further_paths - 1) * shape.window_steps(join, Progress::STEADY)
    });
    code.words() + repeats.sum::<u64>()
}

/// Puts jumps that go nowhere early in each long run that many paths could walk again, so that the
/// verifier keeps a state there. The kernel removes them afterwards (`opt_remove_nops`).
pub(crate) fn add_checkpoints(code: &mut Code) {
    let mut costs = BTreeMap::<usize, u64>::new();
    let shape = Shape::of(code);
    for (join, further_paths) in shape.joins() {
        shape.window(join, Progress::STEADY, &mut |run| {
            let place = run.start + CHECKPOINT_INSNS as usize;
            if let Some(spared) = run.end.checked_sub(place + 2 * CHECKPOINT_JUMPS as usize) {
                *costs.entry(place).or_default() += further_paths * spared as u64;
            }
        });
    }
    let mut since_label = 0;
    for (at, (insn, span)) in std::mem::take(&mut code.insns).into_iter().enumerate() {
        let jumps = match insn {
            // Each walk of this call makes a reference with an id of its own, and while that is held
            // Linux 6.1 finds no state alike (`refsafe`). So every further path must stop before it.
            Insn::Call(Callee::Helper(Helper::RingReserve), _) => {
                (CHECKPOINT_INSNS as u32).saturating_sub(since_label).max(CHECKPOINT_JUMPS)
            }
            _ if costs.get(&at).is_some_and(|&cost| cost >= COSTLY_RUN) => CHECKPOINT_JUMPS,
            _ => 0,
        };
        for _ in 0..jumps {
            let next = code.labels.fresh();
            code.insns.extend([(Insn::Jump(next), span), (Insn::Label(next), span)]);
        }
        since_label = if let Insn::Label(_) = insn { 0 } else { since_label + 1 };
        code.insns.push((insn, span));
    }
}

/// Returns the most branches that the verifier can have put aside at once.
///
/// It follows the fall-through first. Where that would leave too many, the branch is turned round,
/// so that the shorter way is finished before the longer one starts.
pub(crate) fn order_branches(code: &mut Code) -> u64 {
    let mut from_label = SecondaryMap::<Label, u64>::new();
    let mut pending = 0;
    let mut reversed = Vec::with_capacity(code.insns.len());
    for &(mut insn, span) in code.insns.iter().rev() {
        match insn {
            Insn::Label(label) => from_label[label] = pending,
            Insn::Jump(label) => pending = from_label[label],
            Insn::Exit => pending = 0,
            Insn::JumpIf(test, label)
                if pending >= COMFORTABLE_PENDING && from_label[label] < pending =>
            {
                let onward = code.labels.fresh();
                reversed.extend([(Insn::Label(onward), span), (Insn::Jump(label), span)]);
                insn = Insn::JumpIf(test.negated(), onward);
            }
            Insn::JumpIf(_, label) => pending = from_label[label].max(pending + 1),
            _ => {}
        }
        reversed.push((insn, span));
    }
    reversed.reverse();
    code.insns = reversed;
    pending
}

/// The instructions that the verifier passes to find the deepest stack, given the same for each
/// callee. It goes through a callee again at every call, on any path (`check_max_stack_depth`).
pub(crate) fn call_tree(code: &Code, of_callee: impl Fn(usize) -> u64) -> u64 {
    let callees = code.insns.iter().filter_map(|(insn, _)| match insn {
        Insn::Call(Callee::Function(callee), _) => Some(of_callee(*callee)),
        _ => None,
    });
    callees.fold(code.words(), u64::saturating_add)
}

/// The most instructions that one run can execute, given the same for each callee.
pub(crate) fn longest_run(code: &Code, of_callee: impl Fn(usize) -> u64) -> u64 {
    let mut from_label = SecondaryMap::<Label, u64>::new();
    let mut length = 0u64;
    for &(insn, _) in code.insns.iter().rev() {
        if let Insn::Label(label) = insn {
            from_label[label] = length;
            continue;
        }
        let fallen = if insn.falls_through() { length } else { 0 };
        let called =
            if let Insn::Call(Callee::Function(callee), _) = insn { of_callee(callee) } else { 0 };
        let onward = insn.target().map_or(fallen, |label| fallen.max(from_label[label]));
        length = onward.saturating_add(called).saturating_add(1);
    }
    length
}
