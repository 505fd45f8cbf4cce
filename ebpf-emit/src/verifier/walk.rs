//! Bounds on the verifier's walk, and on a run, from the shape of the code.

use super::MAX_PENDING_BRANCHES;
use crate::isa::{Callee, Code, Insn, Label};
use cranelift_entity::SecondaryMap;

/// The verifier keeps a state at a jump or a jump's target only if it has passed this many jumps
/// and instructions since it last kept one (`is_state_visited`).
const CHECKPOINT_JUMPS: u32 = 2;
const CHECKPOINT_INSNS: u64 = 8;
/// Leaves room for the branches that a walk adds between a join and its checkpoint.
const COMFORTABLE_PENDING: u64 = MAX_PENDING_BRANCHES - 1_024;

fn is_jump(insn: Insn) -> bool {
    matches!(insn, Insn::Jump(_) | Insn::JumpIf(..) | Insn::Call(..) | Insn::Exit)
}

struct Shape<'a> {
    code: &'a Code,
    places: SecondaryMap<Label, usize>,
    /// For each instruction, the next label or jump.
    stops: Vec<usize>,
}

impl Shape<'_> {
    /// The steps from here until every path has passed a place where a state would be kept.
    fn window(&self, start: usize, mut jumps: u32, mut insns: u64) -> u64 {
        let at = self.stops[start];
        let straight = (at - start) as u64;
        insns += straight;
        let insn = self.code.insns[at].0;
        let may_keep = matches!(insn, Insn::Label(_) | Insn::JumpIf(..));
        if may_keep && jumps >= CHECKPOINT_JUMPS && insns >= CHECKPOINT_INSNS {
            return straight + 1;
        }
        let own = u32::from(is_jump(insn));
        (jumps, insns) = (jumps + own, insns + u64::from(own));
        let fallen = insn.falls_through().then_some(at + 1);
        let taken = insn.target().map(|label| self.places[label]);
        let onward = fallen.into_iter().chain(taken).map(|next| self.window(next, jumps, insns));
        straight + u64::from(own) + onward.sum::<u64>()
    }
}

/// An upper bound on the instructions that the verifier processes in blinded code: each once, and
/// for every further path into a join, those up to the states that stop it.
pub(crate) fn steps(code: &Code) -> u64 {
    let mut shape = Shape { code, places: SecondaryMap::new(), stops: vec![0; code.insns.len()] };
    let mut paths_in = SecondaryMap::<Label, u64>::new();
    let mut stop = 0;
    for (at, &(insn, _)) in code.insns.iter().enumerate().rev() {
        if let Insn::Label(label) = insn {
            shape.places[label] = at;
            paths_in[label] += u64::from(at == 0 || code.insns[at - 1].0.falls_through());
            stop = at;
        } else if is_jump(insn) {
            insn.target().into_iter().for_each(|label| paths_in[label] += 1);
            stop = at;
        }
        shape.stops[at] = stop;
    }
    let joins = paths_in.iter().filter(|(_, paths)| **paths > 1);
    code.words()
        + joins
            .map(|(label, paths)| (paths - 1) * shape.window(shape.places[label], 0, 0))
            .sum::<u64>()
}

/// The most branches that the verifier can have put aside at once.
///
/// It follows the fall-through first. Where that would leave too many, the branch is turned round,
/// so that the shorter way is finished before the longer one starts.
pub(crate) fn pending_branches(code: &mut Code) -> u64 {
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
