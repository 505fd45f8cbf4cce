//! The primitives on strings, `Buf`s, vectors and packets, each of which is known by its length.

use super::execute::Executor;
use super::linear::{Facts, Linear};
use super::numbers::Results;
use super::value::{Measured, Norm};
use crate::range::lengths;
use sysr_frontend::core::{BufOp, MadeSize, Program, StrOp, Type, TypeId, VecOp};

/// Of the largest `nat`.
const MOST_DIGITS: i128 = 20;

/// What a reason calls the number by which a variable is measured.
pub(super) fn number_label(program: &Program, name: &str, ty: TypeId) -> String {
    match program.types[ty] {
        Type::Buf(_) => format!("Buf.len {name}"),
        Type::Vec(..) => format!("Vec.len {name}"),
        Type::Packet => format!("Packet.len {name}"),
        _ => name.to_owned(),
    }
}

impl Executor<'_> {
    /// Whether values of this type are told apart by their lengths.
    pub(super) fn has_own_length(&self, ty: &Type) -> bool {
        match ty {
            Type::Packet => self.only_packet_length.is_none(),
            _ => matches!(ty, Type::Str(_) | Type::Buf(_) | Type::Vec(..)),
        }
    }

    /// With what its type says of a value's length.
    pub(super) fn sized(&self, facts: &Facts, value: &Measured, ty: &Type) -> Facts {
        let Some((low, high)) = lengths(self.program, ty).filter(|_| self.has_own_length(ty))
        else {
            return facts.clone();
        };
        let length = value.norm(Norm::Number);
        let is_new = |bound: &Linear| {
            bound.as_constant().is_none() && facts.iter().all(|fact| fact != bound)
        };
        facts.with_all(
            [length.offset(-low), length.negated().offset(high)].into_iter().filter(is_new),
        )
    }

    pub(super) fn packet_length(&mut self, packet: &Linear) -> Linear {
        if let [(atom, 1)] = *packet.terms()
            && self.only_packet_length.is_none()
        {
            self.names.entry(atom).or_insert_with(|| "Packet.len".to_owned());
        }
        self.only_packet_length.as_ref().unwrap_or(packet).clone()
    }

    /// The lesser of the two.
    pub(super) fn cut(&mut self, facts: &Facts, length: Linear, room: i128) -> Results {
        let (fits, is_cut) = self.branch(facts, length.negated().offset(room));
        let whole = fits.map(|facts| (facts, length));
        whole.into_iter().chain(is_cut.map(|facts| (facts, room.into()))).collect()
    }

    /// Some length from `least` up to each of the limits.
    fn some_length(&mut self, facts: &Facts, least: &Linear, limits: &[Linear]) -> Results {
        let length = Linear::from(self.atom());
        let below = limits.iter().map(|limit| limit.minus(&length));
        vec![(facts.with(length.minus(least)).with_all(below), length)]
    }

    /// Of the part that `bytes, at, count` name.
    fn part_length(&mut self, facts: &Facts, of: &[Linear], room: Option<i128>) -> Results {
        let rest = of[0].minus(&of[1]);
        let (within, past) = self.branch(facts, rest.clone());
        let limits =
            Vec::from_iter([rest, of[2].clone()].into_iter().chain(room.map(Linear::from)));
        let mut results = Vec::from_iter(past.map(|facts| (facts, 0.into())));
        if let Some(facts) = within {
            results.extend(self.some_length(&facts, &0.into(), &limits));
        }
        results
    }

    pub(super) fn made_text(&mut self, op: StrOp, of: &[Linear], facts: &Facts) -> Results {
        let room = |size: u32| i128::from(size) - 1;
        match op {
            StrOp::Push(size) => {
                let (grows, stays) = self.branch(facts, of[1].offset(-1));
                let ways = [(grows, 1), (stays, 0)].into_iter();
                ways.filter_map(|(facts, more)| Some((facts?, of[0].offset(more))))
                    .flat_map(|(facts, length)| self.cut(&facts, length, room(size)))
                    .collect()
            }
            StrOp::Sub(size) => self.part_length(facts, of, size.map(room)),
            StrOp::Lower(Some(size)) => self.cut(facts, of[0].clone(), room(size)),
            StrOp::Lower(None) => vec![(facts.clone(), of[0].clone())],
            StrOp::OfNat(size) => vec![self.some_number(facts, (0, room(size).min(MOST_DIGITS)))],
            StrOp::OfBuf(size) => {
                self.some_length(facts, &0.into(), &[of[0].clone(), room(size).into()])
            }
        }
    }

    fn grown(&mut self, facts: &Facts, first: &Linear, more: &Linear, size: MadeSize) -> Results {
        match size {
            Some(size) => self.cut(facts, first.plus(more), size.into()),
            None => self.some_length(facts, first, &[first.plus(more)]),
        }
    }

    pub(super) fn on_buf(&mut self, op: BufOp, of: &[Linear], facts: &Facts) -> Results {
        match op {
            BufOp::Empty(_) => vec![(facts.clone(), 0.into())],
            BufOp::Len | BufOp::AsPacket => vec![(facts.clone(), of[0].clone())],
            BufOp::Byte => {
                let within = self.indexed(facts, of);
                Vec::from_iter(within.map(|facts| self.some_number(&facts, (0, 255))))
            }
            BufOp::Push(size) => self.grown(facts, &of[0], &1.into(), size),
            BufOp::Append(size) => self.grown(facts, &of[0], &of[1], size),
            BufOp::Sub(size) => self.part_length(facts, of, size.map(i128::from)),
            BufOp::OfStr(size) => self.cut(facts, of[0].clone(), size.into()),
        }
    }

    /// Where `items, index` does not fault.
    fn indexed(&mut self, facts: &Facts, of: &[Linear]) -> Option<Facts> {
        facts.assuming(of[0].minus(&of[1]).offset(-1), &mut self.work)
    }

    /// The items are not followed. `first` is the type of the first operand.
    pub(super) fn on_vector(
        &mut self,
        op: VecOp,
        (first, values): (&Type, &[Measured]),
        facts: &Facts,
    ) -> Option<(Facts, Measured)> {
        let mut of = Vec::from_iter(values.iter().map(|value| value.norm(Norm::Number)));
        if let Some((length, _)) = lengths(self.program, first).filter(|it| it.0 == it.1) {
            of[0] = length.into();
        }
        Some(match op {
            VecOp::Fill(length) => (facts.clone(), Measured::constant(length.into())),
            VecOp::FillLike | VecOp::Len => (facts.clone(), Measured::Number(of[0].clone())),
            VecOp::Get => (self.indexed(facts, &of)?, Measured::Unknown(self.unknown())),
            VecOp::Set => (self.indexed(facts, &of)?, values[0].clone()),
        })
    }
}
