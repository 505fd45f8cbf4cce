//! Decides what to blind, and where.

use super::knowledge::{Clock, Differences, Knowledge};
use super::liveness::{Places, precise};
use crate::isa::{Code, Insn, Label};
use cranelift_entity::SecondaryMap;

/// What to blind around one instruction. Only a label has anything after it.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Blinds {
    pub(super) before: Places,
    pub(super) after: Places,
}

/// One way into a label.
#[derive(Clone, Copy)]
struct Edge {
    /// The instruction before which only this way passes, if there is one.
    own_place: Option<usize>,
    /// What the verifier knows something of, coming this way.
    known: Places,
}

/// What one walk over the code found. The lists have an entry for each instruction.
struct Findings {
    blinds: Vec<Blinds>,
    /// For a label: the places that may differ among its paths.
    differing: Vec<Differences>,
    /// For a branch: what it narrows.
    tied: Vec<Places>,
    demanded: Vec<Places>,
    edges: SecondaryMap<Label, Vec<Edge>>,
}

/// Follows the verifier's knowledge forward, given what is blinded after each label.
fn follow(code: &Code, live: &[Places], blinds: Vec<Blinds>) -> Findings {
    let none = vec![Places::NONE; code.insns.len()];
    let mut found = Findings {
        blinds,
        differing: vec![Differences::default(); none.len()],
        tied: none.clone(),
        demanded: none,
        edges: SecondaryMap::new(),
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
        known.forget(found.blinds[at].before, clock);
        found.tied[at] = test.map_or(Places::NONE, |test| known.tied(test));

        if let Some(label) = insn.target().filter(|&label| live_at[label] != Places::NONE) {
            let mut taken = known.clone();
            test.into_iter().for_each(|test| taken.assume(test, clock));
            let own_place = (!insn.falls_through()).then_some(at);
            found.edges[label].push(Edge { own_place, known: taken.known(live_at[label]) });
            match &mut waiting[label] {
                Some(earlier) => earlier.merge(&taken, live_at[label], clock),
                first => *first = Some(taken),
            }
        }
        test.into_iter().for_each(|test| known.assume(test.negated(), clock));
        if let Insn::Label(label) = insn {
            if let Some(mut jumped) = waiting[label].take() {
                if falls_through {
                    found.edges[label]
                        .push(Edge { own_place: Some(at), known: known.known(live[at]) });
                    jumped.merge(&known, live[at], clock);
                }
                known = jumped;
            }
            found.differing[at] = known.settle(live[at]);
            known.forget(found.blinds[at].after, clock);
        }
        found.demanded[at] = known.demanded_by(insn);
        known.step(insn, clock);
        falls_through = insn.falls_through();
    }
    found
}

impl Findings {
    /// Blinds, after each join, what differs there and may become precise.
    fn blind_joins(mut self, code: &Code) -> Self {
        let precise = precise(code, &self.tied, &self.demanded);
        for ((blinds, differing), precise) in
            self.blinds.iter_mut().zip(&self.differing).zip(precise)
        {
            blinds.after =
                blinds.after.union(differing.if_precise.within(precise)).union(differing.always);
        }
        self
    }

    /// Where some ways into a join already know nothing of a place, blinds it on the others only.
    /// An offset that is added to from the packet then has nothing on its critical path.
    fn move_to_edges(mut self, code: &Code) -> Vec<Blinds> {
        for (at, (insn, _)) in code.insns.iter().enumerate() {
            let Insn::Label(label) = *insn else { continue };
            let edges = &self.edges[label];
            for place in self.blinds[at].after.iter().map(Places::of) {
                let knowing = edges.iter().filter(|edge| edge.known.meets(place));
                let places: Option<Vec<_>> = knowing.map(|edge| edge.own_place).collect();
                if let Some(places) = places.filter(|places| places.len() < edges.len()) {
                    self.blinds[at].after = self.blinds[at].after.without(place);
                    places.into_iter().for_each(|edge| {
                        self.blinds[edge].before = self.blinds[edge].before.union(place)
                    });
                }
            }
        }
        self.blinds
    }
}

/// What to blind at each instruction.
pub(super) fn plan(code: &Code, live: &[Places]) -> Vec<Blinds> {
    let first = follow(code, live, vec![Blinds::default(); code.insns.len()]);
    let at_joins = first.differing.iter().map(|differing| &differing.always);
    if first.demanded.iter().chain(at_joins).all(|&places| places == Places::NONE) {
        return first.blinds;
    }
    // Blinding at joins opens many a branch, so decide the branches again. What the second round
    // adds at joins only makes the verifier know less, which keeps those decisions right.
    follow(code, live, first.blind_joins(code).blinds).blind_joins(code).move_to_edges(code)
}
