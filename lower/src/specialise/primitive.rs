//! The built-in operations.

use super::arithmetic::mask;
use super::merge::Arrival;
use super::value::Partial;
use super::{Halt, Specialiser};
use crate::build::{Faulted, Fork};
use crate::graph::{Binary, BlockId, Comparison, Relation, Size, Term};
use sysr_analysis::Range;
use sysr_frontend::core::{Arithmetic, FaultKind, NumberType, Order, Primitive};

pub(super) fn relation(order: Order, ty: NumberType) -> Relation {
    let relation = match order {
        Order::Less => Relation::LESS,
        Order::LessOrEqual => Relation::AT_MOST,
        Order::Greater => Relation::GREATER,
        Order::GreaterOrEqual => Relation::AT_LEAST,
    };
    if ty == NumberType::Int { relation.signed() } else { relation }
}

impl Specialiser<'_, '_> {
    /// The result on each path that does not fault.
    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[Partial],
    ) -> Result<Vec<Arrival>, Halt> {
        let mut failures = Vec::new();
        let number = |position: usize| self.shared.store.as_number(operands[position]);
        let passed = match (primitive, operands) {
            (Primitive::Equal, &[a, b])
                if !matches!((a, b), (Partial::Number(_), Partial::Number(_))) =>
            {
                Vec::from_iter(self.equal(a, b, &mut failures)?)
            }
            (Primitive::PacketHas, _) if let Some((at, count)) = number(1).zip(number(2)) => {
                Vec::from_iter(
                    self.packet_has(at, count, &mut failures).map(|()| self.builder.current),
                )
            }
            (Primitive::PacketMatches, &[_, _, text]) if let Some(at) = number(1) => {
                self.packet_matches(at, text, &mut failures)
            }
            (Primitive::StrMatches, &[text, _, part]) if let Some(at) = number(1) => self
                .for_chars(text, |this, text| {
                    this.for_chars(part, |this, part| {
                        this.chars_match(&text, at, &part, &mut failures)
                    })
                }),
            (Primitive::StrLen, &[text]) => return Ok(self.string_length(text)),
            (Primitive::StrByte, &[text, _]) if let Some(at) = number(1) => {
                return Ok(self.string_byte(text, at));
            }
            (Primitive::StrAppend(size), &[first, second]) => {
                return Ok(self.append_strings(first, second, size));
            }
            (Primitive::Map(op), _) => return Ok(self.map_operation(op, operands)),
            (Primitive::System(op), _) => {
                return self.system(op, operands.first().copied().unwrap_or(Partial::UNIT));
            }
            _ => {
                if let Primitive::PacketWrite(..) | Primitive::PacketChecksum(_) = primitive {
                    self.check_writable()?;
                }
                let result = self.single_result(primitive, operands);
                return Ok(Vec::from_iter(result.ok().map(|value| (self.builder.current, value))));
            }
        };
        let passed = passed.into_iter().map(|block| (block, Partial::flag(true)));
        Ok(passed.chain(failures.into_iter().map(|block| (block, Partial::flag(false)))).collect())
    }

    /// A number that crossed a real call has lost its range, which its type gives back.
    pub(super) fn typed(&mut self, value: Partial, ty: NumberType) -> Result<Term, Faulted> {
        let term = self.shared.store.as_number(value).ok_or(Faulted)?;
        if ty.bits() < 64 && self.builder.range(term).max() > mask(ty) {
            self.builder.assume(term, Range::up_to(mask(ty)));
        }
        Ok(term)
    }

    fn single_result(
        &mut self,
        primitive: Primitive,
        operands: &[Partial],
    ) -> Result<Partial, Faulted> {
        let mut operand = |position: usize, ty| self.typed(operands[position], ty);
        let any = NumberType::U64;
        let term = match primitive {
            Primitive::Arithmetic(op, ty) => {
                let (a, b) = (operand(0, ty)?, operand(1, ty)?);
                self.builder.arithmetic(op, ty, a, b)?
            }
            Primitive::Negate(ty) => {
                let term = operand(0, ty)?;
                self.builder.arithmetic(Arithmetic::Subtract, ty, Term::constant(0), term)?
            }
            Primitive::Complement(ty) => {
                let term = operand(0, ty)?;
                self.builder.wide_by(Binary::Xor, term, mask(ty))
            }
            Primitive::Convert { from, to } => {
                let term = operand(0, from)?;
                self.builder.convert(from, to, term)?
            }
            Primitive::Order(order, ty) => {
                let (a, b) = (operand(0, ty)?, operand(1, ty)?);
                self.builder.test(a, relation(order, ty), b)
            }
            Primitive::Equal => {
                let (a, b) = (operand(0, any)?, operand(1, any)?);
                self.builder.test(a, Relation::EQUAL, b)
            }
            Primitive::Not => {
                let flag = operand(0, any)?;
                self.builder.not(flag)
            }
            Primitive::Assert => {
                let flag = operand(0, any)?;
                let fork = self.builder.branch_on(flag);
                self.builder.fault_unless(fork, FaultKind::AssertionFailed)?;
                return Ok(Partial::UNIT);
            }
            Primitive::PacketRead(ty, endian) => {
                let at = operand(1, any)?;
                self.packet_read(at, Size::of_bits(ty.bits()), endian)?
            }
            Primitive::PacketWrite(ty, endian) => {
                let (at, value) = (operand(1, any)?, operand(2, ty)?);
                return self
                    .packet_write(at, Size::of_bits(ty.bits()), endian, value)
                    .map(|()| Partial::UNIT);
            }
            Primitive::PacketChecksum(part) => {
                let (at, old, new) =
                    (operand(1, any)?, operand(2, NumberType::U16)?, operand(3, NumberType::U16)?);
                return self.mend_checksum(part, at, old, new).map(|()| Partial::UNIT);
            }
            Primitive::PacketStr(size) => {
                let (at, count) = (operand(1, any)?, operand(2, any)?);
                return self.packet_string(at, count, size);
            }
            Primitive::PacketLen => self.builder.packet_length(),
            // The others come here only with an operand that is no number, on a path that no run takes.
            _ => return Err(Faulted),
        };
        Ok(Partial::Number(term))
    }

    /// Goes on where the condition held, if it can.
    pub(super) fn follow(&mut self, fork: Fork, failures: &mut Vec<BlockId>) -> Option<()> {
        failures.extend(fork.otherwise);
        self.builder.current = fork.then?;
        Some(())
    }

    pub(super) fn follow_if(
        &mut self,
        a: Term,
        relation: Relation,
        b: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let fork = self.builder.branch(Comparison::new(a, relation, b));
        self.follow(fork, failures)
    }
}
