//! Blinding: adding a zero that the verifier cannot see, so that it forgets what it knew of a
//! number. It changes no value, and the verifier still checks every access.

use super::knowledge::{Clock, Knowledge};
use super::liveness::{Place, Places, live, precise};
use crate::isa::{Address, Code, Insn, Label, Reg, Slot, Source};
use crate::object::Target;
use cranelift_entity::SecondaryMap;
use sysr_lower::graph::Size;

/// What one walk over the code found, for each instruction.
struct Findings {
    /// For a branch: what must be blinded before it. For a label: what was blinded after it.
    blinded: Vec<Places>,
    /// For a label: the places that may differ among its paths.
    differing: Vec<Places>,
    /// For a branch: what it narrows.
    tied: Vec<Places>,
}

/// Follows the verifier's knowledge forward, given what is blinded at each label.
fn follow(code: &Code, live: &[Places], blinded: Vec<Places>) -> Findings {
    let none = vec![Places::NONE; code.insns.len()];
    let mut found = Findings { blinded, differing: none.clone(), tied: none };
    let mut live_at = SecondaryMap::<Label, Places>::new();
    for ((insn, _), &live) in code.insns.iter().zip(live) {
        if let Insn::Label(label) = insn {
            live_at[*label] = live;
        }
    }
    let clock = &mut Clock::default();
    let mut known = Knowledge::at_start(code.frame_slots, clock);
    let mut waiting = SecondaryMap::<Label, Option<Knowledge>>::new();
    let mut falls_through = true;
    for (at, &(insn, _)) in code.insns.iter().enumerate() {
        let test = match insn {
            Insn::JumpIf(test, _) if !test.on_pointers => Some(test),
            _ => None,
        };
        if let Some(test) = test {
            found.blinded[at] = known.needs_blinding(test);
            known.forget(found.blinded[at], clock);
            found.tied[at] = known.tied(test);
        }
        if let Some(label) = insn.target().filter(|&label| live_at[label] != Places::NONE) {
            let mut taken = known.clone();
            test.into_iter().for_each(|test| taken.assume(test, clock));
            match &mut waiting[label] {
                Some(earlier) => earlier.merge(&taken, live_at[label], clock),
                first => *first = Some(taken),
            }
        }
        test.into_iter().for_each(|test| known.assume(test.negated(), clock));
        if let Insn::Label(label) = insn {
            if let Some(mut jumped) = waiting[label].take() {
                if falls_through {
                    jumped.merge(&known, live[at], clock);
                }
                known = jumped;
            }
            found.differing[at] = known.settle(live[at]);
            known.forget(found.blinded[at], clock);
        }
        known.step(insn, clock);
        falls_through = insn.falls_through();
    }
    found
}

/// What to blind at each instruction.
fn plan(code: &Code, live: &[Places]) -> Vec<Places> {
    let blind_joins = |found: Findings| -> Vec<Places> {
        let precise = precise(code, &found.tied);
        let at_joins = found
            .differing
            .iter()
            .zip(precise)
            .map(|(differing, precise)| differing.within(precise));
        at_joins.zip(found.blinded).map(|(join, other)| join.union(other)).collect()
    };
    let first = follow(code, live, vec![Places::NONE; code.insns.len()]);
    if !code.insns.iter().any(|(insn, _)| matches!(insn, Insn::AddPointer(..))) {
        return first.blinded;
    }
    // Blinding at joins opens many a branch, so decide the branches again. What the second round
    // adds at joins only makes the verifier know less, which keeps those decisions right.
    blind_joins(follow(code, live, blind_joins(first)))
}

/// Writes the blinding instructions.
struct Blinder<'a> {
    code: &'a mut Code,
    zero: Slot,
    /// For registers that have to be borrowed.
    saves: Vec<Slot>,
}

impl Blinder<'_> {
    fn sequence(&mut self, places: Places, live: Places) -> Vec<Insn> {
        let free: Vec<Reg> = registers(Places::WRITABLE_REGISTERS.without(live)).take(2).collect();
        let has_slot = places.iter().any(|place| place.as_register().is_err());
        if free.len() > usize::from(has_slot) {
            return self.with_temporaries(places, &free);
        }
        let mut insns = Vec::new();
        for place in places.iter() {
            let needed = if place.as_register().is_ok() { 1 } else { 2 };
            let others =
                registers(live.within(Places::WRITABLE_REGISTERS).without(Places::of(place)));
            let borrowed: Vec<_> = others.take(needed - free.len().min(needed)).collect();
            while self.saves.len() < borrowed.len() {
                self.saves.push(self.code.new_slot());
            }
            let saved = || self.saves.iter().zip(&borrowed);
            insns.extend(saved().map(|(&slot, &reg)| Insn::Spill(slot, reg)));
            insns
                .extend(self.with_temporaries(Places::of(place), &[&free[..], &borrowed].concat()));
            insns.extend(saved().map(|(&slot, &reg)| Insn::Fill(reg, slot)));
        }
        insns
    }

    /// The zero is always the added operand: a copy of it that got narrowed would expose it.
    fn with_temporaries(&self, places: Places, temporaries: &[Reg]) -> Vec<Insn> {
        let zero = Source::Reg(temporaries[0]);
        let blind = |place: Place| match place.as_register() {
            Ok(reg) => vec![Insn::add(reg, zero)],
            Err(slot) => {
                let reg = temporaries[1];
                vec![Insn::Fill(reg, slot), Insn::add(reg, zero), Insn::Spill(slot, reg)]
            }
        };
        [Insn::Fill(temporaries[0], self.zero)]
            .into_iter()
            .chain(places.iter().flat_map(blind))
            .collect()
    }
}

fn registers(places: Places) -> impl Iterator<Item = Reg> {
    places.iter().filter_map(|place| place.as_register().ok())
}

/// The frame must fit the stack already. It grows by up to three slots.
pub(crate) fn blind(code: &mut Code) {
    let live = live(code);
    let plan = plan(code, &live);
    if plan.iter().all(|&places| places == Places::NONE) {
        return;
    }
    let (insns, zero) = (std::mem::take(&mut code.insns), code.new_slot());
    let fetch_zero = [
        Insn::AddressOf(Reg::RESULT, Target::OpaqueZero),
        Insn::Load(Size::Double, Reg::RESULT, Address { base: Reg::RESULT, offset: 0 }),
        Insn::Spill(zero, Reg::RESULT),
    ];
    let mut out = Vec::from(fetch_zero.map(|insn| (insn, insns[0].1)));
    let mut blinder = Blinder { code, zero, saves: Vec::new() };
    for (((insn, span), places), live) in insns.into_iter().zip(plan).zip(live) {
        let is_label = matches!(insn, Insn::Label(_));
        out.extend(is_label.then_some((insn, span)));
        if places != Places::NONE {
            out.extend(blinder.sequence(places, live).into_iter().map(|insn| (insn, span)));
        }
        out.extend((!is_label).then_some((insn, span)));
    }
    code.insns = out;
}
