//! What a term's operands must be, given what the term is. `None` is a path that no run takes.

use super::evaluate::Walk;
use super::scalars::{Scalars, Sort};
use super::terms::{Term, TermId};
use super::value::{Shape, ValueSet};
use crate::range::{Bounds, Stepped};
use smallvec::SmallVec;
use sysr_frontend::core::{Arithmetic, BufOp, NumberType, Primitive};

impl Walk<'_, '_> {
    /// Goes on along the path where a condition has this value.
    pub(super) fn suppose(&mut self, condition: TermId, truth: bool) -> Option<()> {
        self.renew_effort();
        self.assume(condition, ValueSet::truth(truth))
    }

    pub(super) fn bound(&mut self, term: TermId, sort: Sort, bounds: Bounds) -> Option<()> {
        self.assume(term, Scalars::between(sort, bounds).into())
    }

    pub(super) fn fits_packet(&mut self, packet: TermId, at: TermId, count: i128) -> Option<()> {
        self.fits(packet, Sort::Packet, at, count)
    }

    /// The packet or the `Buf` has at least `count` bytes from `at`.
    pub(super) fn fits(
        &mut self,
        bytes: TermId,
        sort: Sort,
        at: TermId,
        count: i128,
    ) -> Option<()> {
        let length = self.scalars_of(bytes, sort, 0)?.bounds();
        let least = self.scalars_of(at, Sort::NAT, 0)?.bounds().0;
        self.bound(bytes, sort, (least + count, i128::MAX))?;
        self.bound(at, Sort::NAT, (0, length.1 - count))
    }

    fn assume(&mut self, id: TermId, wanted: ValueSet) -> Option<()> {
        let before = self.value_of(id, 1);
        let value = self.learn(id, before.intersect(&wanted))?;
        if value == before || !self.spend() {
            return Some(());
        }
        match self.code.terms[id] {
            Term::Choice([condition, then, otherwise]) => {
                let mut ways = SmallVec::from_buf([(true, then), (false, otherwise)]);
                ways.retain(|(_, arm)| !self.value_of(*arm, 0).intersect(&value).is_empty());
                let take = |this: &mut Self, (truth, arm)| {
                    this.assume(condition, ValueSet::truth(truth))?;
                    this.assume(arm, value.clone())
                };
                if let [only] = ways[..] {
                    return take(self, only);
                }
                let mut fork = self.path.fork();
                for way in ways {
                    if take(self, way).is_some() {
                        self.solver.cache.work += self.path.arrive(&mut fork) as u64;
                    }
                    self.path.go_back(fork.start);
                }
                self.path.join(fork)
            }
            Term::Opaque(_) => match self.tested.get(&id).zip(value.constant()) {
                Some(((argument, by_truth), truth)) => {
                    self.assume(*argument, by_truth[usize::from(truth == 1)].clone())
                }
                None => Some(()),
            },
            Term::Part(whole, shape, index) => {
                let mut wholes = self.value_of(whole, 0);
                wholes.objects.retain(|object| {
                    object.shape == shape
                        && !self.part_of(*object, index).intersect(&value).is_empty()
                });
                self.assume(whole, wholes)
            }
            Term::Is(whole, constructor) => {
                let (program, holds) = (self.code.program, value.constant());
                let all = &program.data[program.constructors[constructor].data].constructors;
                self.solver.cache.work += all.len() as u64 / 4;
                let left = all.iter().filter(|&&it| holds != Some((it != constructor).into()));
                self.assume(whole, ValueSet::of_shapes(left.copied().map(Shape::Data)))
            }
            Term::Operation(primitive, ref operands) => match value.only_scalars() {
                Some(result) => self.assume_operands(primitive, operands, result),
                None => Some(()),
            },
            _ => Some(()),
        }
    }

    fn assume_operands(
        &mut self,
        primitive: Primitive,
        of: &[TermId],
        result: &Scalars,
    ) -> Option<()> {
        let truth = result.constant().map(|it| it == 1);
        match (primitive, truth) {
            (Primitive::Not, Some(truth)) => self.assume(of[0], ValueSet::truth(!truth)),
            (Primitive::Order(_, ty), Some(is_less)) => {
                let (lower, upper) = if is_less { (of[0], of[1]) } else { (of[1], of[0]) };
                let (sort, gap) = (Sort::Number(ty), i128::from(is_less));
                let most = self.scalars_of(upper, sort, 1)?.bounds().1;
                self.bound(lower, sort, (i128::MIN, most - gap))?;
                let least = self.scalars_of(lower, sort, 1)?.bounds().0;
                self.bound(upper, sort, (least + gap, i128::MAX))
            }
            (Primitive::Equal, Some(truth)) => {
                self.assume_equal(of[0], of[1], truth)?;
                self.assume_equal(of[1], of[0], truth)
            }
            (Primitive::PacketHas, Some(true)) => {
                let count = self.scalars_of(of[2], Sort::NAT, 1)?.bounds().0;
                self.fits_packet(of[0], of[1], count)?;
                let at = self.scalars_of(of[1], Sort::NAT, 1)?.bounds().0;
                self.fits_packet(of[0], of[2], at)
            }
            (Primitive::PacketHas, Some(false)) => {
                let [at, count] = [of[1], of[2]].map(|it| self.scalars_of(it, Sort::NAT, 1));
                self.bound(of[0], Sort::Packet, (0, at?.bounds().1 + count?.bounds().1 - 1))
            }
            (Primitive::PacketLen, _) => self.assume(of[0], result.recast(Sort::Packet).into()),
            (Primitive::Buf(BufOp::Len | BufOp::AsPacket), _) => {
                self.assume(of[0], result.recast(Sort::Buf).into())
            }
            (Primitive::Convert { from, to }, _) => {
                let (from, (least, most)) = (Sort::Number(from), Sort::Number(to).limits());
                let (low, high) = self.scalars_of(of[0], from, 1)?.bounds();
                match !to.is_word() || least <= low && high <= most {
                    true => self.assume(of[0], result.recast(from).into()),
                    false => Some(()),
                }
            }
            (Primitive::Negate(_), _) => {
                let zero = Scalars::exactly(result.sort, 0);
                self.assume(of[0], zero.arithmetic(Arithmetic::Subtract, result).into())
            }
            (Primitive::Arithmetic(operator, ty), _) => self.invert(operator, ty, of, result),
            _ => Some(()),
        }
    }

    /// Narrows `term` by `other`.
    fn assume_equal(&mut self, term: TermId, other: TermId, truth: bool) -> Option<()> {
        let (mut own, other) = (self.value_of(term, 1), self.value_of(other, 1));
        if truth {
            // Equal data need not have been made at the same place.
            return self.assume(term, other.outline());
        }
        match (own.only_scalars(), other.constant(), &other.objects[..]) {
            (Some(scalars), Some(value), _) => self.assume(term, scalars.without(value).into()),
            (_, _, [only])
                if !other.unknown
                    && other.scalars.is_empty()
                    && self.code.arity(only.shape) == 0 =>
            {
                own.objects.retain(|object| object != only);
                self.assume(term, own)
            }
            _ => Some(()),
        }
    }

    fn invert(
        &mut self,
        operator: Arithmetic,
        ty: NumberType,
        of: &[TermId],
        result: &Scalars,
    ) -> Option<()> {
        use Arithmetic::*;
        let sort = Sort::Number(ty);
        let (a, b) = (self.scalars_of(of[0], sort, 1)?, self.scalars_of(of[1], sort, 1)?);
        let (low, high) = result.bounds();
        let congruent = |modulus: i128| {
            let all = Stepped::congruent(ty, low, modulus.unsigned_abs());
            ValueSet::from(all.map(|all| Scalars::of_range(sort, all)))
        };
        match (operator, b.constant()) {
            (Add, _) => {
                self.assume(of[0], result.arithmetic(Subtract, &b).into())?;
                self.assume(of[1], result.arithmetic(Subtract, &a).into())
            }
            (Subtract, _) => {
                self.assume(of[0], result.arithmetic(Add, &b).into())?;
                self.assume(of[1], a.arithmetic(Subtract, result).into())
            }
            (Multiply, _) if !ty.is_word() => {
                for (factor, other) in [(of[0], &b), (of[1], &a)] {
                    if !other.contains(0) {
                        self.assume(factor, result.arithmetic(Divide, other).into())?;
                    }
                }
                Some(())
            }
            (Divide | ShiftRight, Some(by @ 1..)) if a.bounds().0 >= 0 => {
                let by = if operator == Divide { by } else { 1 << (by % i128::from(ty.bits())) };
                self.bound(of[0], sort, (low.saturating_mul(by), (high + 1).saturating_mul(by) - 1))
            }
            (Remainder, Some(by)) if low == high => self.assume(of[0], congruent(by)),
            (And, Some(mask)) if low == high => {
                self.assume(of[0], congruent(1 << mask.trailing_ones()))
            }
            _ => Some(()),
        }
    }
}
