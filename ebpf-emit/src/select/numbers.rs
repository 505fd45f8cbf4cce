//! Arithmetic and comparisons.

use super::{A, B, C, Selector};
use crate::isa::{Insn, Source, Test};
use crate::selected::{GroupKind, Virtual};
use regalloc2::{Operand, VReg};
use smallvec::{SmallVec, smallvec};
use std::collections::BTreeMap;
use sysr_lower::graph::{
    Binary, Comparison, Condition, End, Function, Relation, Term, ValueId, Width,
};

/// The immediate that an operation of this width reads as the term.
pub(super) fn immediate(term: Term, width: Width) -> Option<i32> {
    let constant = term.as_constant()?;
    match width {
        Width::Narrow => Some(constant as i32),
        Width::Wide => i32::try_from(constant as i64).ok(),
    }
}

/// A limit that every level compares with is worth a register. A few uses are not.
const SHARED_TERM_USES: usize = 8;

/// The terms with an offset that many branches compare.
pub(super) fn shared_terms(function: &Function) -> BTreeMap<Term, Option<VReg>> {
    let mut uses = rustc_hash::FxHashMap::<Term, usize>::default();
    for block in function.blocks.values() {
        if let End::Branch {
            condition: Condition::Compare(Comparison { left, right, .. }), ..
        } = block.end
        {
            let with_offsets =
                [left, right].into_iter().filter(|term| term.base.is_some() && term.offset != 0);
            with_offsets.for_each(|term| *uses.entry(term).or_default() += 1);
        }
    }
    uses.into_iter()
        .filter(|&(_, count)| count >= SHARED_TERM_USES)
        .map(|(term, _)| (term, None))
        .collect()
}

impl Selector<'_> {
    /// A term is computed where it is used, which keeps counters off the paths that ignore them.
    pub(super) fn register(&mut self, term: Term) -> VReg {
        match term.base {
            None => self.define(&[], Insn::set(A, term.offset)),
            Some(base) if term.offset == 0 => self.name(base),
            Some(_) if let Some(&Some(reg)) = self.shared_terms.get(&term) => reg,
            Some(base) => {
                self.alu(Binary::Add, Width::Wide, self.name(base), Term::constant(term.offset))
            }
        }
    }

    /// Names a value, and computes here the terms on it that are used again and again.
    pub(super) fn bind(&mut self, value: ValueId, reg: VReg) {
        self.names[value] = Some(reg);
        let [first, last] = [0, u64::MAX].map(|offset| Term { base: Some(value), offset });
        let terms: SmallVec<[_; 2]> =
            self.shared_terms.range(first..=last).map(|(&term, _)| term).collect();
        for term in terms {
            let reg = self.register(term);
            self.shared_terms.insert(term, Some(reg));
        }
    }

    fn alu(&mut self, op: Binary, width: Width, left: VReg, right: Term) -> VReg {
        match immediate(right, width) {
            Some(value) => self.modify(left, None, Insn::Alu(op, width, A, Source::Imm(value))),
            None => {
                let right = self.register(right);
                self.modify(left, Some(right), Insn::Alu(op, width, A, Source::Reg(C)))
            }
        }
    }

    /// Whether its register can be overwritten without first being copied.
    fn is_disposable(&self, term: Term) -> bool {
        let temporary = term.offset != 0 && !self.shared_terms.contains_key(&term);
        term.base.is_none_or(|base| temporary || self.uses_left[base] == 1)
    }

    pub(super) fn binary(&mut self, op: Binary, width: Width, left: Term, right: Term) -> VReg {
        let narrow_constant =
            right.as_constant().is_some_and(|constant| constant <= Width::Narrow.mask());
        let fits = immediate(right, width).is_some() || op == Binary::And && narrow_constant;
        let swap = op.commutes() && !fits && !self.is_disposable(left);
        let (left, right) = if swap { (right, left) } else { (left, right) };
        let left = self.register(left);
        match (op, right.as_constant().map(u32::try_from)) {
            (Binary::And, Some(Ok(u32::MAX))) => {
                self.define(&[left], Insn::Move(Width::Narrow, A, Source::Reg(B)))
            }
            // A shift and an addition take two cycles, and a multiplication three.
            (Binary::Multiply, Some(Ok(factor @ (3 | 5 | 9)))) => {
                let shifted =
                    self.alu(Binary::ShiftLeft, width, left, Term::constant(factor.ilog2().into()));
                self.modify(left, Some(shifted), Insn::Alu(Binary::Add, width, A, Source::Reg(C)))
            }
            (Binary::And, Some(Ok(_))) => self.alu(op, Width::Narrow, left, right),
            _ => self.alu(op, width, left, right),
        }
    }

    /// The operands and the test, where the operands start at this position of their group.
    pub(super) fn comparison(
        &mut self,
        comparison: Comparison,
        first: u8,
    ) -> (SmallVec<[Operand; 3]>, Test<Virtual>) {
        let Comparison { relation, width, left, right } = comparison;
        let left = self.register(left);
        let mut operands = smallvec![Operand::reg_use(left)];
        let source = immediate(right, width).map(Source::Imm).unwrap_or_else(|| {
            let mut right = self.register(right);
            if right == left {
                // Blinding cannot part a register from itself.
                right = self.alu(Binary::Or, Width::Wide, right, Term::constant(0));
            }
            operands.push(Operand::reg_use(right));
            Source::Reg(Virtual::Operand(first + 1))
        });
        (operands, Test { width, ..Test::numbers(Virtual::Operand(first), relation, source) })
    }

    pub(super) fn at_most(&mut self, term: Term, limit: u32) -> VReg {
        let (input, result, done) = (self.register(term), self.fresh(), self.out.labels.fresh());
        let is_within = Test::numbers(A, Relation::AT_MOST, Source::Imm(limit as i32));
        let insns = [Insn::JumpIf(is_within, done), Insn::set(A, limit.into()), Insn::Label(done)];
        self.group(
            GroupKind::Plain,
            &[Operand::reg_reuse_def(result, 1), Operand::reg_use(input)],
            &insns,
        );
        result
    }

    pub(super) fn flag(&mut self, comparison: Comparison) -> VReg {
        let (mut operands, test) = self.comparison(comparison, 1);
        let (result, done) = (self.fresh(), self.out.labels.fresh());
        operands.insert(0, Operand::reg_def_at_start(result));
        let insns = [Insn::set(A, 1), Insn::JumpIf(test, done), Insn::set(A, 0), Insn::Label(done)];
        self.group(GroupKind::Plain, &operands, &insns);
        result
    }
}
