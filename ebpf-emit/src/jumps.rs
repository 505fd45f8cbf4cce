//! Removes the jumps that layout made needless, and splits those that cannot reach.
//!
//! # Terms
//!
//! - A jump's offset has 16 bits. Distances are counted in the words that the code can take after
//!   the kernel has patched it, and has blinded its constants as `net.core.bpf_jit_harden` asks.
//! - A *stretch* is a fixed number of words. A jump is *far* if it goes beyond the next stretch.
//! - An *island* lies between two stretches. It holds a *relay*, which is one further jump, for
//!   each target of the far jumps that cross it.
//! - An *ending* is a straight run of instructions that only one branch leads to, such as a
//!   fault's.
//!
//! # Phases
//!
//! 1. [`tidy`] runs after allocation. It points each jump at where it ends up, and drops jumps to
//!    the next instruction and code that nothing reaches.
//! 2. [`pull_in_endings`] runs after blinding. If many endings lie far from their branches, it
//!    moves each behind its branch, so that it needs no relay.
//! 3. [`add_islands`] runs last, because no distance may change after it. It routes each far jump
//!    through the islands on its way.

use crate::isa::{Callee, Code, Insn, Label, Source, Test};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use sysr_frontend::Span;
use sysr_lower::graph::Binary;

/// Points each jump at where it ends up, and leaves one label in each place.
fn thread(code: &mut Code) {
    let mut destinations = SecondaryMap::<Label, Option<Label>>::new();
    let mut ahead = None;
    for (insn, _) in code.insns.iter_mut().rev() {
        if let Some(destination) = insn.target().and_then(|label| destinations[label]) {
            insn.retarget(destination);
        }
        ahead = match *insn {
            Insn::Label(label) => {
                destinations[label] = ahead.or(Some(label));
                destinations[label]
            }
            Insn::Jump(label) => Some(label),
            _ => None,
        };
    }
}

/// Also drops unreachable instructions, which the verifier refuses.
pub(crate) fn tidy(code: &mut Code) {
    thread(code);
    let mut jumps_to = SecondaryMap::<Label, u32>::new();
    let mut kept: Vec<(Insn, _)> = Vec::with_capacity(code.insns.len());
    for &(insn, span) in &code.insns {
        let Insn::Label(here) = insn else {
            if kept.last().is_none_or(|last| last.0.falls_through()) {
                insn.target().into_iter().for_each(|label| jumps_to[label] += 1);
                kept.push((insn, span));
            }
            continue;
        };
        loop {
            match kept[..] {
                [.., (last, _)] if last.target() == Some(here) => {}
                [.., (Insn::JumpIf(test, over), span), (Insn::Jump(away), _)] if over == here => {
                    let at = kept.len() - 2;
                    kept[at] = (Insn::JumpIf(test.negated(), away), span);
                }
                _ => break,
            }
            kept.pop();
            jumps_to[here] -= 1;
        }
        if jumps_to[here] > 0 {
            kept.push((insn, span));
        }
    }
    code.insns = kept;
}

/// An island comes after this many words, so a jump crosses at most two stretches and an island.
const WORDS_BETWEEN_ISLANDS: u32 = 12_000;
pub(crate) const MAX_ISLAND: usize = 8_000;
/// A jump that starts on an island has the rest of that to cross too. This much of it fits.
const SMALL_ISLAND: usize = 700;

/// Where many far branches each lead to a short ending of their own, such as a fault's, puts each
/// ending behind its branch. That costs a taken branch, and saves a place on every island between.
pub(crate) fn pull_in_endings(code: &mut Code) {
    let mut jumps_to = SecondaryMap::<Label, Vec<usize>>::new();
    let (mut endings, mut places, mut words) = (BTreeMap::new(), Vec::new(), 0);
    for (at, &(insn, _)) in code.insns.iter().enumerate() {
        places.push(words);
        words += patched_words(insn);
        insn.target().into_iter().for_each(|label| jumps_to[label].push(at));
        if let Insn::Label(label) = insn
            && let [branch] = jumps_to[label][..]
            && places[at] - places[branch] > WORDS_BETWEEN_ISLANDS
            && matches!(code.insns[branch].0, Insn::JumpIf(..))
            && !code.insns[at - 1].0.falls_through()
            && let Some(length) = straight_run(&code.insns[at + 1..])
        {
            endings.insert(branch, at..at + 1 + length);
        }
    }
    if endings.len() <= SMALL_ISLAND {
        return;
    }
    let old = std::mem::take(&mut code.insns);
    let mut is_moved = vec![false; old.len()];
    for (at, &(insn, span)) in old.iter().enumerate() {
        match (insn, endings.get(&at)) {
            (Insn::JumpIf(test, _), Some(ending)) => {
                let onward = code.labels.fresh();
                code.insns.push((Insn::JumpIf(test.negated(), onward), span));
                code.insns.extend(&old[ending.start + 1..ending.end]);
                code.insns.push((Insn::Label(onward), span));
                is_moved[ending.clone()].fill(true);
            }
            _ if is_moved[at] => {}
            _ => code.insns.push((insn, span)),
        }
    }
}

/// How many instructions lead to an exit or a jump, if no branch or label comes first.
fn straight_run(insns: &[(Insn, Span)]) -> Option<usize> {
    let is_stop =
        |insn: Insn| matches!(insn, Insn::Label(_) | Insn::JumpIf(..)) || !insn.falls_through();
    let stop = insns.iter().position(|&(insn, _)| is_stop(insn))?;
    (!insns[stop].0.falls_through()).then_some(stop + 1)
}

/// The most words that an instruction takes once the kernel has patched it (`do_misc_fixups`) and
/// blinded it (`bpf_jit_blind_insn`).
fn patched_words(insn: Insn) -> u32 {
    match insn {
        // The check for a zero has an immediate of its own.
        Insn::Alu(Binary::Divide | Binary::Remainder, _, _, Source::Reg(_)) => 6,
        // The longest is an inlined look-up in a per-CPU array.
        Insn::Call(Callee::Helper(_), _) => 24,
        // A field of the context may take several to find.
        Insn::LoadPointer(..) => 4,
        // A zero becomes the register's `xor` with itself.
        Insn::Move(_, _, Source::Imm(0)) => 1,
        // Two words rebuild the immediate in a spare register.
        Insn::Move(_, _, Source::Imm(_))
        | Insn::Alu(_, _, _, Source::Imm(_))
        | Insn::Store(_, _, Source::Imm(_))
        | Insn::JumpIf(Test { right: Source::Imm(_), .. }, _)
        | Insn::Relocated(..) => 3,
        Insn::Constant(..) | Insn::AddressOf(..) => 7,
        _ => insn.words(),
    }
}

/// Routes far jumps through islands of further jumps, since an offset has 16 bits. Returns the
/// size of the largest island; the code is of no use if that passes [`MAX_ISLAND`].
pub(crate) fn add_islands(code: &mut Code) -> usize {
    let mut stretch_of = SecondaryMap::<Label, u32>::new();
    let mut words = 0;
    for &(insn, _) in &code.insns {
        if let Insn::Label(label) = insn {
            stretch_of[label] = words / WORDS_BETWEEN_ISLANDS;
        }
        words += patched_words(insn);
    }
    if words <= i16::MAX as u32 {
        return 0;
    }
    // For each label that is out of reach, the one on the next island that leads to it.
    let mut relays = BTreeMap::<Label, Label>::new();
    let (mut words, mut stretch, mut largest) = (0, 0, 0);
    for (mut insn, span) in std::mem::take(&mut code.insns) {
        let hop =
            |code: &mut Code, relays: &mut BTreeMap<_, _>, within_reach: u32, label: Label| {
                if stretch_of[label] <= within_reach {
                    return label;
                }
                *relays.entry(label).or_insert_with(|| code.labels.fresh())
            };
        if words / WORDS_BETWEEN_ISLANDS > stretch {
            stretch += 1;
            largest = largest.max(relays.len());
            let island = std::mem::take(&mut relays);
            let in_the_way =
                !island.is_empty() && code.insns.last().is_some_and(|last| last.0.falls_through());
            let beyond = in_the_way.then(|| code.labels.fresh());
            code.insns.extend(beyond.map(|beyond| (Insn::Jump(beyond), span)));
            let within_reach = stretch + u32::from(island.len() <= SMALL_ISLAND);
            for (label, relay) in island {
                let onward = hop(code, &mut relays, within_reach, label);
                code.insns.extend([(Insn::Label(relay), span), (Insn::Jump(onward), span)]);
            }
            code.insns.extend(beyond.map(|beyond| (Insn::Label(beyond), span)));
        }
        words += patched_words(insn);
        if let Some(label) = insn.target() {
            insn.retarget(hop(code, &mut relays, stretch + 1, label));
        }
        code.insns.push((insn, span));
    }
    largest
}
