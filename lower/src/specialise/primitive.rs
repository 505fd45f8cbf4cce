//! The built-in operations.

use super::arithmetic::mask;
use super::merge::Arrival;
use super::value::{Fields, Head, Val};
use super::{Halt, Specialiser};
use crate::build::{Faulted, Fork};
use crate::graph::{Binary, BlockId, Comparison, Relation, Size, Term, Width};
use sysr_analysis::Range;
use sysr_frontend::core::{
    Arithmetic, Endian, FaultKind, NumberType, Order, PACKET_WINDOW, Primitive,
};

fn relation(order: Order, ty: NumberType) -> Relation {
    let relation = match order {
        Order::Less => Relation::LESS,
        Order::LessOrEqual => Relation::AT_MOST,
        Order::Greater => Relation::GREATER,
        Order::GreaterOrEqual => Relation::AT_LEAST,
    };
    if ty == NumberType::Int { relation.signed() } else { relation }
}

/// Bytes of a text that are compared with one branch.
const BYTES_PER_BRANCH: usize = 8;

impl Specialiser<'_, '_> {
    /// The result on each path that does not fault.
    pub(super) fn primitive(
        &mut self,
        primitive: Primitive,
        operands: &[Val],
    ) -> Result<Vec<Arrival>, Halt> {
        let mut failures = Vec::new();
        let passed = match (primitive, operands) {
            (Primitive::Equal, &[a, b]) if !matches!((a, b), (Val::Number(_), Val::Number(_))) => {
                Vec::from_iter(self.equal(a, b, &mut failures)?)
            }
            (Primitive::PacketHas, &[_, at, count]) => {
                let has = self.packet_has(at, count, &mut failures);
                Vec::from_iter(has.map(|()| self.builder.current))
            }
            (Primitive::PacketMatches, &[_, at, text]) => {
                self.packet_matches(at, text, &mut failures)
            }
            _ => {
                let result = self.single_result(primitive, operands);
                return Ok(Vec::from_iter(result.ok().map(|value| (self.builder.current, value))));
            }
        };
        let passed = passed.into_iter().map(|block| (block, Val::flag(true)));
        Ok(passed.chain(failures.into_iter().map(|block| (block, Val::flag(false)))).collect())
    }

    /// A number that crossed a real call has lost its range, which its type gives back.
    fn typed(&mut self, value: Val, ty: NumberType) -> Result<Term, Faulted> {
        let term = self.shared.store.as_number(value).ok_or(Faulted)?;
        if ty.bits() < 64 && self.builder.range(term).max() > mask(ty) {
            self.builder.assume(term, Range::up_to(mask(ty)));
        }
        Ok(term)
    }

    fn single_result(&mut self, primitive: Primitive, operands: &[Val]) -> Result<Val, Faulted> {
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
                self.builder.insist(fork, FaultKind::AssertionFailed)?;
                return Ok(Val::UNIT);
            }
            Primitive::PacketRead(ty, endian) => {
                let (at, size) = (operand(1, any)?, Size::of_bits(ty.bits()));
                let extent = self.builder.extent(at, size.bytes().into());
                let fork = self.builder.branch_on_extent(extent);
                self.builder.insist(fork, FaultKind::OutOfBounds)?;
                let bytes = self.builder.packet_load(extent.ok_or(Faulted)?, size);
                if endian == Endian::Big { self.builder.swap_bytes(size, bytes) } else { bytes }
            }
            Primitive::PacketLen => self.builder.packet_length(),
            Primitive::PacketHas | Primitive::PacketMatches => {
                unreachable!("they have several results")
            }
        };
        Ok(Val::Number(term))
    }

    /// Goes on where the condition held, if it can.
    fn follow(&mut self, fork: Fork, failures: &mut Vec<BlockId>) -> Option<()> {
        failures.extend(fork.otherwise);
        self.builder.current = fork.then?;
        Some(())
    }

    fn follow_if(
        &mut self,
        a: Term,
        relation: Relation,
        b: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let fork = self.builder.branch(Comparison::new(a, relation, b));
        self.follow(fork, failures)
    }

    /// The block in which the values are equal.
    fn equal(
        &mut self,
        a: Val,
        b: Val,
        failures: &mut Vec<BlockId>,
    ) -> Result<Option<BlockId>, Halt> {
        self.spend(1)?;
        if a == b {
            return Ok(Some(self.builder.current));
        }
        let (left, right) = match (a, b) {
            (Val::Number(a), Val::Number(b)) => (a, b),
            _ => (self.shared.store.open(a).0, self.shared.store.open(b).0),
        };
        if self.follow_if(left, Relation::EQUAL, right, failures).is_none() {
            return Ok(None);
        }
        if let (Val::Number(_), Val::Number(_)) = (a, b) {
            return Ok(Some(self.builder.current));
        }
        let others = self.shared.store.open(b).1;
        if others.iter().all(|&case| self.shared.store.fields(case).is_empty()) {
            return Ok(Some(self.builder.current));
        }
        let mut equal = Vec::new();
        for (block, case) in self.split(a) {
            let Ok(other) = others.binary_search_by_key(&case.key, |other| other.key) else {
                continue;
            };
            let fields =
                [case, others[other]].map(|case| Fields::from(self.shared.store.fields(case)));
            let mut so_far = Some(block);
            for (&a, &b) in fields[0].iter().zip(&fields[1]) {
                let Some(block) = so_far else { break };
                self.builder.current = block;
                so_far = self.equal(a, b, failures)?;
            }
            equal.extend(so_far);
        }
        Ok((!equal.is_empty()).then(|| {
            self.builder.join(&equal);
            self.builder.current
        }))
    }

    fn packet_has(&mut self, at: Val, count: Val, failures: &mut Vec<BlockId>) -> Option<()> {
        let (at, count) = (self.shared.store.as_number(at)?, self.shared.store.as_number(count)?);
        let (at, count) =
            match (self.builder.range(at).constant(), self.builder.range(count).constant()) {
                (_, Some(count)) => (at, count),
                (Some(at), None) => (count, at),
                (None, None) => {
                    for term in [at, count] {
                        self.follow_if(
                            term,
                            Relation::AT_MOST,
                            Term::constant(PACKET_WINDOW),
                            failures,
                        )?;
                    }
                    (self.builder.wide(Binary::Add, at, count), 0)
                }
            };
        let extent = self.builder.extent(at, count);
        let fork = self.builder.branch_on_extent(extent);
        self.follow(fork, failures)
    }

    /// The blocks in which the packet has the text.
    fn packet_matches(&mut self, at: Val, text: Val, failures: &mut Vec<BlockId>) -> Vec<BlockId> {
        let Some(at) = self.shared.store.as_number(at) else { return Vec::new() };
        let mut matched = Vec::new();
        for (block, case) in self.split(text) {
            self.builder.current = block;
            if let Head::Text(bytes) = self.shared.store.head(case.key).clone() {
                matched
                    .extend(self.match_bytes(at, &bytes, failures).map(|()| self.builder.current));
            }
        }
        matched
    }

    fn match_bytes(&mut self, at: Term, bytes: &[u8], failures: &mut Vec<BlockId>) -> Option<()> {
        let whole = self.builder.extent(at, bytes.len() as u64);
        let fork = self.builder.branch_on_extent(whole);
        self.follow(fork, failures)?;
        let mut extent = whole?;
        extent.end -= bytes.len() as u32;
        // Every jump goes forward, so a second test would lie in the way of the usual mismatch.
        for mut group in bytes.chunks(BYTES_PER_BRANCH) {
            let mut differences = Term::constant(0);
            while let Some(size) = [Size::Word, Size::Half, Size::Byte]
                .into_iter()
                .find(|size| size.bytes() as usize <= group.len())
            {
                let piece = group.split_off(..size.bytes() as usize)?;
                extent.end += size.bytes();
                let wanted = piece.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
                let found = self.builder.packet_load(extent, size);
                let difference =
                    self.builder.binary(Binary::Xor, Width::Narrow, found, Term::constant(wanted));
                differences =
                    self.builder.binary(Binary::Or, Width::Narrow, differences, difference);
            }
            self.follow_if(differences, Relation::EQUAL, Term::constant(0), failures)?;
        }
        Some(())
    }
}
