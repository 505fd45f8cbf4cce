//! Blinding: adding a zero that the verifier cannot see, so that it forgets what it knew of a
//! number. It changes no value, and the verifier still checks every access.

use super::liveness::{Place, Places, live, uses_and_definitions};
use super::plan::{Blinds, plan};
use crate::isa::{Address, Code, Insn, Reg, Slot, Source};
use crate::object::Target;
use sysr_lower::graph::Size;

fn registers(places: Places) -> impl Iterator<Item = Reg> {
    places.within(Places::WRITABLE_REGISTERS).iter().filter_map(|place| place.as_register().ok())
}

/// Writes the blinding instructions.
struct Blinder<'a> {
    code: &'a mut Code,
    /// A register that the code leaves alone, or else a slot.
    zero: Place,
    /// For registers that have to be borrowed.
    saves: Vec<Slot>,
}

impl Blinder<'_> {
    /// One for the zero and one for the number, where they are not in registers.
    fn temporaries_for(&self, places: Places) -> usize {
        let in_slot = |place: Place| place.as_register().is_err();
        usize::from(in_slot(self.zero)) + usize::from(places.iter().any(in_slot))
    }

    fn sequence(&mut self, places: Places, live: Places) -> Vec<Insn> {
        if places == Places::NONE {
            return Vec::new();
        }
        let unused = Places::WRITABLE_REGISTERS.without(live).without(Places::of(self.zero));
        let free: Vec<_> = registers(unused).take(2).collect();
        if free.len() >= self.temporaries_for(places) {
            return self.with_temporaries(places, &free);
        }
        let mut insns = Vec::new();
        for place in places.iter().map(Places::of) {
            let lacking = self.temporaries_for(place).saturating_sub(free.len());
            let borrowed: Vec<_> = registers(live.without(place)).take(lacking).collect();
            while self.saves.len() < borrowed.len() {
                self.saves.push(self.code.new_slot());
            }
            let saved = || self.saves.iter().zip(&borrowed);
            insns.extend(saved().map(|(&slot, &reg)| Insn::Spill(slot, reg)));
            insns.extend(self.with_temporaries(place, &[&free[..], &borrowed].concat()));
            insns.extend(saved().map(|(&slot, &reg)| Insn::Fill(reg, slot)));
        }
        insns
    }

    /// The zero is always the added operand: a copy of it that got narrowed would expose it.
    fn with_temporaries(&self, places: Places, temporaries: &[Reg]) -> Vec<Insn> {
        let (mut insns, zero, rest) = match self.zero.as_register() {
            Ok(reg) => (Vec::new(), reg, temporaries),
            Err(slot) => {
                (vec![Insn::Fill(temporaries[0], slot)], temporaries[0], &temporaries[1..])
            }
        };
        let add = |reg| Insn::add(reg, Source::Reg(zero));
        for place in places.iter() {
            match place.as_register() {
                Ok(reg) => insns.push(add(reg)),
                Err(slot) => insns.extend([
                    Insn::Fill(rest[0], slot),
                    add(rest[0]),
                    Insn::Spill(slot, rest[0]),
                ]),
            }
        }
        insns
    }
}

/// The frame must fit the stack already. It grows by up to three slots.
pub(crate) fn blind(code: &mut Code) {
    let live = live(code);
    let plan = plan(code, &live);
    if plan.iter().all(|&blinds| blinds == Blinds::default()) {
        return;
    }
    let insns = std::mem::take(&mut code.insns);
    let touched = insns.iter().map(|&(insn, _)| uses_and_definitions(insn));
    let touched =
        touched.fold(Places::NONE, |all, (uses, definitions)| all.union(uses).union(definitions));
    let spare = registers(Places::WRITABLE_REGISTERS.without(touched)).next();
    let zero = spare.map_or_else(|| code.new_slot().into(), Place::from);

    let reg = spare.unwrap_or(Reg::RESULT);
    let fetch = [
        Insn::AddressOf(reg, Target::OpaqueZero),
        Insn::Load(Size::Double, reg, Address { base: reg, offset: 0 }),
    ];
    let keep = zero.as_register().err().map(|slot| Insn::Spill(slot, reg));
    let mut out: Vec<_> = fetch.into_iter().chain(keep).map(|insn| (insn, insns[0].1)).collect();
    let mut blinder = Blinder { code, zero, saves: Vec::new() };
    for (((insn, span), blinds), live) in insns.into_iter().zip(plan).zip(live) {
        let mut insns = blinder.sequence(blinds.before, live);
        insns.extend(match insn {
            Insn::JumpIf(test, target) if blinds.when_taken != Places::NONE => {
                let onward = blinder.code.labels.fresh();
                let blinding = blinder.sequence(blinds.when_taken, live);
                [
                    vec![Insn::JumpIf(test.negated(), onward)],
                    blinding,
                    vec![Insn::Jump(target), Insn::Label(onward)],
                ]
                .concat()
            }
            _ => vec![insn],
        });
        out.extend(insns.into_iter().map(|insn| (insn, span)));
    }
    code.insns = out;
}
