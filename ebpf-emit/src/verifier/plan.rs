//! Decides what to blind, and where.
//!
//! # Terms
//!
//! - A *place* is a register or a slot of the stack. To *blind* it is to add a zero that the
//!   verifier cannot see, so that it forgets what it knew of the number there.
//! - A place is *precise* where the verifier compares its number between paths.
//! - An instruction *demands* the places that it makes precise, as a packet offset does.
//! - A branch is *tied* to the places whose ranges it narrows.
//!
//! # Phases
//!
//! 1. A forward walk follows what the verifier may know. It blinds the operands of each branch that
//!    the verifier could decide, and notes which places differ among the paths into each join. If
//!    nothing is demanded and no slot differs in kind, that is the whole plan.
//! 2. A backward walk finds which places may become precise. Those that also differ at a join are
//!    blinded there.
//! 3. Blinding at joins leaves many a branch undecided, so both walks are made once more.
//! 4. What is blinded at a join moves onto the ways into it, so that the states agree at the join.

use super::knowledge::{Clock, Differences, Knowledge};
use super::liveness::Places;
use super::precision::{Influence, precise};
use crate::isa::{Code, Insn, Label};
use cranelift_entity::SecondaryMap;

/// What to blind at one instruction.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Blinds {
    pub(super) before: Places,
    /// For a branch: on the way to its target only.
    pub(super) when_taken: Places,
}

/// One way into a label.
#[derive(Clone, Copy)]
struct Edge {
    /// The jump, or for a fall-through the label itself.
    from: usize,
    /// What the verifier knows something of, coming this way.
    known: Places,
}

/// What one walk over the code found. The lists have an entry for each instruction.
struct Findings {
    blinds: Vec<Blinds>,
    /// For a label: what is blinded on every way into it.
    at_joins: Vec<Places>,
    /// For a label: the places that may differ among its paths.
    differing: Vec<Differences>,
    /// For a branch: what it narrows.
    tied: Vec<Places>,
    demanded: Vec<Places>,
    edges: SecondaryMap<Label, Vec<Edge>>,
    /// Whether arithmetic on what may be constants had to be blinded.
    has_forks: bool,
}

/// Where a number from frozen memory is blinded, which the verifier takes for a constant.
#[derive(Clone, Copy, PartialEq)]
enum Frozen {
    WhereNeeded,
    /// All that is computed from it may be a constant too, so one blind here can save many.
    AtOnce,
}

/// Follows the verifier's knowledge forward, given what is blinded at each label.
fn follow(code: &Code, live: &[Places], frozen: Frozen, at_joins: Vec<Places>) -> Findings {
    let none = vec![Places::NONE; code.insns.len()];
    let mut found = Findings {
        blinds: vec![Blinds::default(); none.len()],
        at_joins,
        differing: vec![Differences::default(); none.len()],
        tied: none.clone(),
        demanded: none,
        edges: SecondaryMap::new(),
        has_forks: false,
    };
    let mut live_at = SecondaryMap::<Label, Places>::new();
    for ((insn, _), &live) in code.insns.iter().zip(live) {
        if let Insn::Label(label) = insn {
            live_at[*label] = live;
        }
    }
    let clock = &mut Clock::default();
    let mut known = Knowledge::at_start(code, clock);
    let mut waiting = SecondaryMap::<Label, Option<Knowledge>>::new();
    let mut falls_through = true;
    for (at, &(insn, _)) in code.insns.iter().enumerate() {
        let test = match insn {
            Insn::JumpIf(test, _) if !test.on_pointers => Some(test),
            _ => None,
        };
        found.blinds[at].before = match code.insns.get(at + 1) {
            // A pointer plus a constant shares its id, so its checks would change other pointers.
            Some(&(Insn::AddPointer(offset, _), _)) if known.may_fix(offset, insn) => {
                Places::of(offset)
            }
            _ => test.map_or_else(|| known.may_fork(insn), |test| known.needs_blinding(test)),
        };
        found.has_forks |= matches!(insn, Insn::Alu(..)) && found.blinds[at].before != Places::NONE;
        if let Some((Insn::LoadFrozen(_, loaded, _), _)) = code.insns[..at].last()
            && frozen == Frozen::AtOnce
            && !matches!(insn, Insn::JumpIf(..))
        {
            found.blinds[at].before = found.blinds[at].before.union(Places::of(*loaded));
        }
        known.forget(found.blinds[at].before, clock);
        found.tied[at] = test.map_or(Places::NONE, |test| known.tied(test));

        if let Some(label) = insn.target().filter(|&label| live_at[label] != Places::NONE) {
            let mut taken = known.clone();
            test.into_iter().for_each(|test| taken.assume(test, clock));

            found.edges[label].push(Edge { from: at, known: taken.known(live_at[label]) });
            match &mut waiting[label] {
                Some(earlier) => earlier.merge(&taken, live_at[label], clock),
                first => *first = Some(taken),
            }
        }
        test.into_iter().for_each(|test| known.assume(test.negated(), clock));
        if let Insn::Label(label) = insn {
            if let Some(mut jumped) = waiting[label].take() {
                if falls_through {
                    found.edges[label].push(Edge { from: at, known: known.known(live[at]) });
                    jumped.merge(&known, live[at], clock);
                }
                known = jumped;
            }
            found.differing[at] = known.settle(live[at]);
            known.forget(found.at_joins[at], clock);
        }
        found.demanded[at] = known.demanded_by(insn);
        known.step(insn, clock);
        falls_through = insn.falls_through();
    }
    found
}

impl Findings {
    /// Blinds, at each join, what differs there and may become precise.
    fn blind_joins(mut self, code: &Code) -> Self {
        let precise = precise(code, |at| Influence {
            tied: self.tied[at],
            demanded: self.demanded[at],
            blinded: self.blinds[at]
                .before
                .union(self.at_joins[at])
                .union(self.differing[at].if_precise),
        });
        for ((blinded, differing), precise) in
            self.at_joins.iter_mut().zip(&self.differing).zip(precise)
        {
            *blinded = blinded.union(differing.if_precise.within(precise)).union(differing.always);
        }
        self
    }

    /// Blinds on the ways into each join, so that the states agree at the join itself: one kept
    /// there would else never match, and would put off the next. A way that knows nothing of a
    /// place is left alone, which keeps blinding off the critical path of most packet offsets.
    fn onto_edges(mut self, code: &Code) -> Vec<Blinds> {
        for (at, (insn, _)) in code.insns.iter().enumerate() {
            let Insn::Label(label) = *insn else { continue };
            for &Edge { from, known } in &self.edges[label] {
                let (places, blinds) = (self.at_joins[at].within(known), &mut self.blinds[from]);
                // A branch would teach the verifier about its own operands again.
                blinds.when_taken = blinds.when_taken.union(places.within(self.tied[from]));
                blinds.before = blinds.before.union(places.without(self.tied[from]));
            }
        }
        self.blinds
    }
}

/// What to blind at each instruction.
pub(super) fn plan(code: &Code, live: &[Places]) -> Vec<Blinds> {
    let start = |frozen| follow(code, live, frozen, vec![Places::NONE; code.insns.len()]);
    let (mut frozen, mut first) = (Frozen::WhereNeeded, start(Frozen::WhereNeeded));
    if first.has_forks && code.insns.iter().any(|(insn, _)| matches!(insn, Insn::LoadFrozen(..))) {
        (frozen, first) = (Frozen::AtOnce, start(Frozen::AtOnce));
    }
    let in_slots = first.differing.iter().map(|differing| &differing.always);
    if first.demanded.iter().chain(in_slots).all(|&places| places == Places::NONE) {
        return first.blinds;
    }
    // Blinding at joins opens many a branch, so decide the branches again. What the second round
    // adds at joins only makes the verifier know less, which keeps those decisions right.
    follow(code, live, frozen, first.blind_joins(code).at_joins).blind_joins(code).onto_edges(code)
}
