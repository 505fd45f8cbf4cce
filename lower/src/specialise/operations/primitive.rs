//! The one place that says how each primitive is lowered.

use super::Operations;
use super::arithmetic::{mask, relation};
use super::bytes::Kind;
use crate::build::Faulted;
use crate::graph::{Binary, BlockId, Relation, Size, Term};
use crate::specialise::Halt;
use crate::specialise::residual::Arrival;
use crate::specialise::value::Partial;
use sysr_analysis::Range;
use sysr_frontend::core::NumberType::{self, U8, U16, U64};
use sysr_frontend::core::{Arithmetic, BufOp, FaultKind, Primitive, StrOp};

impl Operations<'_, '_> {
    /// The result on each path that does not fault. A new primitive must get an arm of its own.
    #[deny(clippy::wildcard_enum_match_arm)]
    pub(crate) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[Partial],
    ) -> Result<Vec<Arrival>, Halt> {
        self.check_hook_allows(primitive)?;
        if primitive.effects().uses_packet() && !self.is_hooks_packet(operands[0]) {
            return self.on_any_packet(primitive, operands);
        }
        Ok(match primitive {
            Primitive::Arithmetic(op, ty) => self
                .number(operands, [ty, ty], |this, [a, b]| this.builder.arithmetic(op, ty, a, b)),
            Primitive::Negate(ty) => self.number(operands, [ty], |this, [term]| {
                this.builder.arithmetic(Arithmetic::Subtract, ty, Term::constant(0), term)
            }),
            Primitive::Complement(ty) => self.number(operands, [ty], |this, [term]| {
                Ok(this.builder.wide_by(Binary::Xor, term, mask(ty)))
            }),
            Primitive::Convert { from, to } => {
                self.number(operands, [from], |this, [term]| this.builder.convert(from, to, term))
            }
            Primitive::Order(order, ty) => self.number(operands, [ty, ty], |this, [a, b]| {
                Ok(this.builder.test(a, relation(order, ty), b))
            }),
            Primitive::Equal => self.equality(operands[0], operands[1])?,
            Primitive::Not => {
                self.number(operands, [U64], |this, [flag]| Ok(this.builder.not(flag)))
            }
            Primitive::Assert => self.effect(operands, [U64], |this, [flag]| {
                let fork = this.builder.branch_on(flag);
                this.builder.fault_unless(fork, FaultKind::AssertionFailed)
            }),

            // The first operand of these is the packet, which has no representation.
            Primitive::PacketLen => {
                self.number(&[], [], |this, []| Ok(this.builder.packet_length()))
            }
            Primitive::PacketHas => self.test(&operands[1..], |this, [at, count], failures| {
                Vec::from_iter(this.packet_has(at, count, failures).map(|()| this.builder.current))
            }),
            Primitive::PacketMatches => self.test(&operands[1..], |this, [at], failures| {
                this.packet_matches(at, operands[2], failures)
            }),
            Primitive::PacketRead(ty, endian) => {
                self.number(&operands[1..], [U64], |this, [at]| {
                    this.packet_read(at, Size::of_bits(ty.bits()), endian)
                })
            }
            Primitive::PacketWrite(ty, endian) => {
                self.effect(&operands[1..], [U64, ty], |this, [at, value]| {
                    this.packet_write(at, Size::of_bits(ty.bits()), endian, value)
                })
            }
            Primitive::PacketChecksum(part) => {
                self.effect(&operands[1..], [U64, U16, U16], |this, [at, old, new]| {
                    this.mend_checksum(part, at, old, new)
                })
            }
            Primitive::PacketOffloaded => self.test(&[], |this, [], failures| {
                Vec::from_iter(this.is_offloaded(failures).map(|()| this.builder.current))
            }),
            Primitive::PacketStr(size) => {
                self.value(&operands[1..], [U64, U64], |this, [at, count]| {
                    this.packet_string(at, count, size)
                })
            }

            Primitive::PacketBytes(room) => {
                self.value(&operands[1..], [U64, U64], |this, [at, count]| {
                    this.packet_bytes(at, count, room).ok_or(Faulted)
                })
            }
            Primitive::PacketSetBytes => self.several(&operands[1..], [U64], |this, [at]| {
                this.set_packet_bytes(at, operands[2])
            }),

            Primitive::StrLen => self.bytes_length(operands[0]),
            Primitive::StrByte => self.several(&operands[1..], [U64], |this, [at]| {
                this.byte_of(Kind::Str, operands[0], at)
            }),
            Primitive::StrMatches => self.test(&operands[1..], |this, [at], failures| {
                this.for_chars(operands[0], |this, text| {
                    this.for_chars(operands[2], |this, part| {
                        this.chars_match(&text, at, &part, failures)
                    })
                })
            }),
            Primitive::StrAppend(size) => {
                self.append(Kind::Str, [operands[0], operands[1]], Some(size - 1))
            }
            Primitive::Str(op) => self.make_str(op, operands),
            Primitive::Buf(op) => self.on_buf(op, operands),
            Primitive::RegexStep(automaton) => {
                self.number(operands, [U16, U16], |this, [state, symbol]| {
                    Ok(this.next_state(automaton, state, symbol))
                })
            }
            Primitive::Vec(_) => unreachable!("the evaluator adds the type of its result"),

            Primitive::Map(op) => self.map_operation(op, operands)?,
            Primitive::System(op) => self.system(op, operands),
        })
    }

    /// The type checker lets a use through if constants might rule it out. They have not.
    pub(crate) fn check_hook_allows(&self, primitive: Primitive) -> Result<(), Halt> {
        primitive.misuse_in(self.entry.hook).map_or(Ok(()), |misuse| Err(self.refusal(misuse)))
    }

    fn make_str(&mut self, op: StrOp, operands: &[Partial]) -> Vec<Arrival> {
        let (first, room) = (operands[0], |size: u32| size - 1);
        match op {
            StrOp::Push(size) => self.several(&operands[1..], [U8], |this, [byte]| {
                this.push(Kind::Str, first, byte, Some(room(size)))
            }),
            StrOp::Sub(size) => self.several(&operands[1..], [U64, U64], |this, part| {
                this.sub((Kind::Str, size.map(room)), first, part)
            }),
            StrOp::Lower(size) => self.lower_case(first, size.map(room)),
            StrOp::OfNat(size) => {
                self.value(operands, [U64], |this, [number]| Ok(this.decimal(number, room(size))))
            }
            StrOp::OfBuf(size) => self.str_of_buf(first, room(size)),
        }
    }

    fn on_buf(&mut self, op: BufOp, operands: &[Partial]) -> Vec<Arrival> {
        match op {
            BufOp::Empty(room) => {
                vec![(self.builder.current, self.literal_value(Kind::Buf, &[], room))]
            }
            BufOp::Len => self.bytes_length(operands[0]),
            BufOp::Byte => self.several(&operands[1..], [U64], |this, [at]| {
                this.byte_of(Kind::Buf, operands[0], at)
            }),
            BufOp::Push(room) => self.several(&operands[1..], [U8], |this, [byte]| {
                this.push(Kind::Buf, operands[0], byte, room)
            }),
            BufOp::Append(room) => self.append(Kind::Buf, [operands[0], operands[1]], room),
            BufOp::Sub(room) => self.several(&operands[1..], [U64, U64], |this, part| {
                this.sub((Kind::Buf, room), operands[0], part)
            }),
            BufOp::OfStr(room) => self.buf_of_str(operands[0], room),
            BufOp::AsPacket => vec![(self.builder.current, self.packet_of_buf(operands[0]))],
        }
    }

    fn equality(&mut self, a: Partial, b: Partial) -> Result<Vec<Arrival>, Halt> {
        if let (Partial::Number(a), Partial::Number(b)) = (a, b) {
            let flag = self.builder.test(a, Relation::EQUAL, b);
            return Ok(vec![(self.builder.current, Partial::Number(flag))]);
        }
        let mut failures = Vec::new();
        let passed = self.equal(a, b, &mut failures)?;
        Ok(flags(Vec::from_iter(passed), failures))
    }

    /// A number that crossed a real call has lost its range, which its type gives back.
    pub(super) fn typed(&mut self, value: Partial, ty: NumberType) -> Result<Term, Faulted> {
        let term = self.values.as_number(value).ok_or(Faulted)?;
        if ty.bits() < 64 && self.builder.range(term).max() > mask(ty) {
            self.builder.assume(term, Range::up_to(mask(ty)));
        }
        Ok(term)
    }

    /// The first operands, as numbers of these types. One is no number only on a path that no run
    /// takes, which then has no result.
    fn numbers<const N: usize>(
        &mut self,
        operands: &[Partial],
        types: [NumberType; N],
    ) -> Result<[Term; N], Faulted> {
        let mut terms = [Term::constant(0); N];
        for (position, ty) in types.into_iter().enumerate() {
            terms[position] = self.typed(operands[position], ty)?;
        }
        Ok(terms)
    }

    /// Lowers an operation on numbers that may go on along several paths.
    fn several<const N: usize>(
        &mut self,
        operands: &[Partial],
        types: [NumberType; N],
        lower: impl FnOnce(&mut Self, [Term; N]) -> Vec<Arrival>,
    ) -> Vec<Arrival> {
        self.numbers(operands, types).map_or_else(|Faulted| Vec::new(), |terms| lower(self, terms))
    }

    /// Lowers an operation on numbers that goes on along one path, or faults.
    fn value<const N: usize>(
        &mut self,
        operands: &[Partial],
        types: [NumberType; N],
        lower: impl FnOnce(&mut Self, [Term; N]) -> Result<Partial, Faulted>,
    ) -> Vec<Arrival> {
        let result = self.numbers(operands, types).and_then(|terms| lower(self, terms));
        Vec::from_iter(result.ok().map(|value| (self.builder.current, value)))
    }

    /// The same, where the result is a number.
    fn number<const N: usize>(
        &mut self,
        operands: &[Partial],
        types: [NumberType; N],
        lower: impl FnOnce(&mut Self, [Term; N]) -> Result<Term, Faulted>,
    ) -> Vec<Arrival> {
        self.value(operands, types, |this, terms| lower(this, terms).map(Partial::Number))
    }

    /// The same, where the result is `unit`.
    fn effect<const N: usize>(
        &mut self,
        operands: &[Partial],
        types: [NumberType; N],
        lower: impl FnOnce(&mut Self, [Term; N]) -> Result<(), Faulted>,
    ) -> Vec<Arrival> {
        self.value(operands, types, |this, terms| lower(this, terms).map(|()| Partial::UNIT))
    }

    /// Lowers a test whose outcomes stay apart. `lower` returns the blocks in which it has passed,
    /// and adds to the list those in which it has failed.
    fn test<const N: usize>(
        &mut self,
        operands: &[Partial],
        lower: impl FnOnce(&mut Self, [Term; N], &mut Vec<BlockId>) -> Vec<BlockId>,
    ) -> Vec<Arrival> {
        let Ok(terms) = self.numbers(operands, [U64; N]) else { return Vec::new() };
        let mut failures = Vec::new();
        let passed = lower(self, terms, &mut failures);
        flags(passed, failures)
    }
}

pub(super) fn flags(passed: Vec<BlockId>, failed: Vec<BlockId>) -> Vec<Arrival> {
    let passed = passed.into_iter().map(|block| (block, Partial::flag(true)));
    passed.chain(failed.into_iter().map(|block| (block, Partial::flag(false)))).collect()
}
