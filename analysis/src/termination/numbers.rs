//! The primitives, on exact integers. A word is a linear term only where it provably does not wrap.
//!
//! That `nat` and `int` overflow is left out on purpose: a count that climbs for ever does stop
//! with a fault, but nobody would call that terminating.

use super::execute::{Executor, Outcome, Outcomes, between, only};
use super::linear::{Facts, Linear};
use super::low_bits::Clearing;
use super::value::{Measured, Norm};
use crate::range::limits;
use sysr_frontend::core::{Arithmetic, ExprId, NumberType, Order, Primitive, Type};

fn flags(
    holds: impl IntoIterator<Item = Facts>,
    fails: impl IntoIterator<Item = Facts>,
) -> Outcomes {
    let with = |flag| move |facts| Outcome { facts, value: Measured::constant(flag) };
    Ok(holds.into_iter().map(with(1)).chain(fails.into_iter().map(with(0))).collect())
}

/// Each way that a result can come about.
pub(super) type Results = Vec<(Facts, Linear)>;

impl Executor<'_> {
    /// With what its type says of an unknown value.
    pub(super) fn typed(&self, facts: &Facts, value: &Measured, ty: NumberType) -> Facts {
        let (Measured::Unknown(unknown), (low, high)) = (value, limits(ty)) else {
            return facts.clone();
        };
        let number = Linear::from(unknown.atom(Norm::Number));
        let upper = number.negated().offset(high);
        if facts.iter().any(|fact| *fact == upper)
            && facts.iter().any(|fact| *fact == number.offset(-low))
        {
            facts.clone()
        } else {
            between(facts, &number, low, high)
        }
    }

    pub(super) fn some_number(
        &mut self,
        facts: &Facts,
        (low, high): (i128, i128),
    ) -> (Facts, Linear) {
        let number = self.atom().into();
        (between(facts, &number, low, high), number)
    }

    pub(super) fn branch(
        &mut self,
        facts: &Facts,
        at_least_zero: Linear,
    ) -> (Option<Facts>, Option<Facts>) {
        let below = facts.assuming(at_least_zero.negated().offset(-1), &mut self.work);
        (facts.assuming(at_least_zero, &mut self.work), below)
    }

    /// The result of type `ty` whose exact value is this, if that is known.
    fn fitted(&mut self, facts: &Facts, exact: Option<Linear>, ty: NumberType) -> Results {
        let (low, high) = limits(ty);
        let Some(exact) = exact.and_then(Linear::tame) else {
            return vec![self.some_number(facts, (low, high))];
        };
        if let Some(constant) = exact.as_constant() {
            let wrapped = if ty.is_word() { constant.rem_euclid(high + 1) } else { constant };
            return Vec::from_iter(
                (low..=high).contains(&wrapped).then(|| (facts.clone(), wrapped.into())),
            );
        }
        match ty {
            NumberType::Int => vec![(facts.clone(), exact)],
            NumberType::Nat => Vec::from_iter(
                facts.assuming(exact.clone(), &mut self.work).map(|facts| (facts, exact)),
            ),
            _ if facts.imply(&exact, &mut self.work)
                && facts.imply(&exact.negated().offset(high), &mut self.work) =>
            {
                vec![(facts.clone(), exact)]
            }
            _ => vec![self.some_number(facts, (low, high))],
        }
    }

    /// The quotient and remainder of a term that is not negative, by a positive constant.
    fn divide_by(
        &mut self,
        facts: &Facts,
        dividend: &Linear,
        divisor: i128,
    ) -> (Facts, Linear, Linear) {
        if let Some(constant) = dividend.as_constant() {
            return (facts.clone(), (constant / divisor).into(), (constant % divisor).into());
        }
        let quotient = Linear::from(self.atom());
        let remainder =
            dividend.minus(&quotient.times(divisor).expect("a divisor has at most 64 bits"));
        (between(&facts.with(quotient.clone()), &remainder, 0, divisor - 1), quotient, remainder)
    }

    /// Of terms that are not negative.
    fn divide(&mut self, op: Arithmetic, facts: &Facts, a: &Linear, b: &Linear) -> Results {
        let pick = |facts, quotient, remainder| {
            (facts, if op == Arithmetic::Divide { quotient } else { remainder })
        };
        let Some(facts) = facts.assuming(b.offset(-1), &mut self.work) else { return Vec::new() };
        if let Some(divisor) = b.as_constant() {
            let (facts, quotient, remainder) = self.divide_by(&facts, a, divisor);
            return vec![pick(facts, quotient, remainder)];
        }
        let (larger, smaller) = self.branch(&facts, a.minus(b));
        let smaller = smaller.map(|facts| pick(facts, 0.into(), a.clone()));
        let larger = larger.map(|facts| {
            let [quotient, remainder] = [(); 2].map(|()| Linear::from(self.atom()));
            let scaled = self
                .least(&facts, b)
                .and_then(|least| quotient.times(least))
                .unwrap_or(quotient.clone());
            let known = [
                quotient.offset(-1),
                a.minus(&scaled),
                remainder.clone(),
                b.minus(&remainder).offset(-1),
                a.minus(b).minus(&remainder),
            ];
            pick(facts.with_all(known), quotient, remainder)
        });
        smaller.into_iter().chain(larger).collect()
    }

    /// Rounds toward zero, so it is the division of the magnitudes with a sign.
    fn divide_signed(&mut self, op: Arithmetic, facts: &Facts, a: &Linear, b: &Linear) -> Results {
        let mut results = Vec::new();
        for (a_negative, b_negative) in [(false, false), (true, false), (false, true), (true, true)]
        {
            let signed =
                |term: &Linear, negative| if negative { term.negated() } else { term.clone() };
            let (a, b) = (signed(a, a_negative), signed(b, b_negative));
            if let Some(facts) = facts.assuming(a.offset(-i128::from(a_negative)), &mut self.work) {
                let negative = a_negative ^ (b_negative && op == Arithmetic::Divide);
                results.extend(
                    self.divide(op, &facts, &a, &b)
                        .into_iter()
                        .map(|(facts, result)| (facts, signed(&result, negative))),
                );
            }
        }
        results
    }

    fn multiply(&mut self, facts: &Facts, a: &Linear, b: &Linear, ty: NumberType) -> Results {
        if let Some((factor, other)) =
            a.as_constant().map(|factor| (factor, b)).or(b.as_constant().map(|factor| (factor, a)))
        {
            return self.fitted(facts, other.times(factor), ty);
        }
        let (low, high) = limits(ty);
        let most = self
            .most(facts, a)
            .zip(self.most(facts, b))
            .and_then(|(a, b)| a.checked_mul(b))
            .filter(|&most| most <= high);
        if ty == NumberType::Int || ty.is_word() && most.is_none() {
            return vec![self.some_number(facts, (low, high))];
        }
        let (known, product) = self.some_number(facts, (0, most.unwrap_or(high)));
        let floors =
            [(a, b), (b, a)].map(|(factor, other)| other.times(self.least(facts, factor)?));
        vec![(
            known.with_all(floors.into_iter().flatten().map(|floor| product.minus(&floor))),
            product,
        )]
    }

    fn arithmetic(
        &mut self,
        op: Arithmetic,
        ty: NumberType,
        facts: &Facts,
        a: &Linear,
        b: &Linear,
    ) -> Results {
        let power =
            b.as_constant().map(|count| Linear::from(1i128 << count.rem_euclid(ty.bits().into())));
        let low_mask = |term: &Linear| term.as_constant().filter(|mask| mask & (mask + 1) == 0);
        let mut bounded = |above: &[&Linear], below: &[Linear]| {
            let (facts, result) = self.some_number(facts, limits(ty));
            let known = above
                .iter()
                .map(|limit| limit.minus(&result))
                .chain(below.iter().map(|floor| result.minus(floor)));
            vec![(facts.with_all(known.collect::<Vec<_>>()), result)]
        };
        match (op, power) {
            (Arithmetic::Add, _) => self.fitted(facts, Some(a.plus(b)), ty),
            (Arithmetic::Subtract, _) => self.fitted(facts, Some(a.minus(b)), ty),
            (Arithmetic::Multiply, _) => self.multiply(facts, a, b, ty),
            (Arithmetic::Divide | Arithmetic::Remainder, _) if ty == NumberType::Int => {
                self.divide_signed(op, facts, a, b)
            }
            (Arithmetic::Divide | Arithmetic::Remainder, _) => self.divide(op, facts, a, b),
            (Arithmetic::ShiftLeft, Some(power)) => self.multiply(facts, a, &power, ty),
            (Arithmetic::ShiftRight, Some(power)) => {
                self.divide(Arithmetic::Divide, facts, a, &power)
            }
            (Arithmetic::And, _) if let Some(mask) = low_mask(b) => {
                self.divide(Arithmetic::Remainder, facts, a, &(mask + 1).into())
            }
            (Arithmetic::And, _) => bounded(&[a, b], &[]),
            (Arithmetic::Or, _) => bounded(&[&a.plus(b)], &[a.clone(), b.clone()]),
            (Arithmetic::Xor, _) => bounded(&[&a.plus(b)], &[]),
            (Arithmetic::ShiftRight, None) => bounded(&[a], &[]),
            (Arithmetic::ShiftLeft, None) => bounded(&[], &[]),
        }
    }

    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[ExprId],
        values: &[Measured],
        facts: &Facts,
    ) -> Outcomes {
        let type_of = |operand: ExprId| &self.program.types[self.program.exprs[operand].ty];
        let mut facts = facts.clone();
        for (&operand, value) in operands.iter().zip(values) {
            if let Type::Number(ty) = type_of(operand) {
                facts = self.typed(&facts, value, *ty);
            }
        }
        let (facts, numbers) =
            (&facts, Vec::from_iter(values.iter().map(|value| value.norm(Norm::Number))));
        let packet_length = match operands.first().map(|&first| type_of(first)) {
            Some(Type::Packet) => self.packet_length(&numbers[0]),
            _ => Linear::default(),
        };
        let room = |count: &Linear| packet_length.minus(&numbers[1]).minus(count);
        let results = match primitive {
            Primitive::Arithmetic(op, ty) => {
                let newest = self.atom();
                let results = self.arithmetic(op, ty, facts, &numbers[0], &numbers[1]);
                for (_, result) in &results {
                    // An older term may also be the result of something else, on another path.
                    if matches!(result.terms(), [(atom, 1)] if *atom > newest) {
                        let clearing = Clearing::of(op, ty, &numbers[0], &numbers[1]);
                        self.clearings.extend(clearing.map(|clearing| (result.clone(), clearing)));
                    }
                }
                results
            }
            Primitive::Negate(ty) => self.fitted(facts, Some(numbers[0].negated()), ty),
            Primitive::Complement(ty) => {
                self.fitted(facts, Some(numbers[0].negated().offset(limits(ty).1)), ty)
            }
            Primitive::Convert { to, .. } => self.fitted(facts, Some(numbers[0].clone()), to),
            Primitive::Not => vec![(facts.clone(), numbers[0].negated().offset(1))],
            Primitive::Order(order, _) => {
                let excess = numbers[0].minus(&numbers[1]);
                let (holds, fails) = self.branch(
                    facts,
                    match order {
                        Order::Less => excess.negated().offset(-1),
                        Order::LessOrEqual => excess.negated(),
                        Order::Greater => excess.offset(-1),
                        Order::GreaterOrEqual => excess,
                    },
                );
                return flags(holds, fails);
            }
            Primitive::Equal if matches!(type_of(operands[0]), Type::Number(_) | Type::Bool) => {
                let (same, different) = self.compare_equal(facts, &numbers[0], &numbers[1]);
                return flags(same, different);
            }
            Primitive::Assert => {
                let holds = facts.assuming(numbers[0].offset(-1), &mut self.work);
                return holds.map_or(Ok(Vec::new()), |facts| only(&facts, Measured::unit()));
            }
            Primitive::PacketLen => vec![(facts.clone(), packet_length)],
            Primitive::PacketHas => {
                let (has, lacks) = self.branch(facts, room(&numbers[2]));
                return flags(has, lacks);
            }
            Primitive::PacketOffloaded => return flags([facts.clone()], [facts.clone()]),
            Primitive::PacketMatches => {
                return flags(facts.assuming(room(&numbers[2]), &mut self.work), [facts.clone()]);
            }
            Primitive::PacketRead(ty, _) => {
                let within =
                    facts.assuming(room(&i128::from(ty.bits() / 8).into()), &mut self.work);
                Vec::from_iter(within.map(|facts| self.some_number(&facts, limits(ty))))
            }
            Primitive::PacketBytes(size) => match facts.assuming(room(&numbers[2]), &mut self.work)
            {
                Some(facts) => self.cut(&facts, numbers[2].clone(), size.into()),
                None => Vec::new(),
            },
            Primitive::StrLen => vec![(facts.clone(), numbers[0].clone())],
            Primitive::StrByte => {
                let (past, within) = self.branch(facts, numbers[1].minus(&numbers[0]));
                past.map(|facts| (facts, 0.into()))
                    .into_iter()
                    .chain(within.map(|facts| self.some_number(&facts, (1, 255))))
                    .collect()
            }
            Primitive::PacketStr(size) | Primitive::StrAppend(size) => {
                vec![self.some_number(facts, (0, (size - 1).into()))]
            }
            Primitive::Str(op) => self.made_text(op, &numbers, facts),
            Primitive::Buf(op) => self.on_buf(op, &numbers, facts),
            Primitive::Vec(op) => {
                // A function among the items gets out of sight.
                values.iter().try_for_each(|item| self.explore(item, facts))?;
                let result = self.on_vector(op, (type_of(operands[0]), values), facts);
                return Ok(Vec::from_iter(result.map(|(facts, value)| Outcome { facts, value })));
            }
            Primitive::Map(_) => {
                values.iter().try_for_each(|stored| self.explore(stored, facts))?;
                return self.anything(facts);
            }
            _ => return self.anything(facts),
        };
        Ok(results
            .into_iter()
            .map(|(facts, number)| Outcome { facts, value: Measured::Number(number) })
            .collect())
    }
}
