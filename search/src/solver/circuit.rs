//! Gates as clauses, and arithmetic as gates. A number is its bits, the lowest first.

use super::Budget;
use batsat::{Callbacks, ClauseKind, Lit, SolverInterface, lbool};
use rustc_hash::FxHashMap;

impl Callbacks for Budget {
    fn on_new_clause(&mut self, _: &[Lit], kind: ClauseKind) {
        if matches!(kind, ClauseKind::Learnt) {
            self.conflicts = self.conflicts.map(|left| left.saturating_sub(1));
        }
    }

    fn stop(&self) -> bool {
        self.is_spent()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Gate {
    And(Lit, Lit),
    Xor(Lit, Lit),
    Select(Lit, Lit, Lit),
    Majority(Lit, Lit, Lit),
}

pub(super) struct Circuit {
    pub(super) sat: batsat::Solver<Budget>,
    pub(super) zero: Lit,
    gates: FxHashMap<Gate, Lit>,
    clause: Vec<Lit>,
}

impl Circuit {
    pub(super) fn new() -> Self {
        let mut sat = batsat::Solver::new(Default::default(), Budget::default());
        let zero = Lit::new(sat.new_var_default(), true);
        let mut circuit = Self { sat, zero, gates: FxHashMap::default(), clause: Vec::new() };
        circuit.require(&[!zero]);
        circuit
    }

    pub(super) fn input(&mut self) -> Lit {
        Lit::new(self.sat.new_var_default(), true)
    }

    pub(super) fn constant(&self, set: bool) -> Lit {
        if set { !self.zero } else { self.zero }
    }

    /// One of these holds.
    pub(super) fn require(&mut self, literals: &[Lit]) {
        self.clause.clear();
        self.clause.extend(literals);
        self.sat.add_clause_reuse(&mut self.clause);
    }

    /// In the assignment that was found last.
    pub(super) fn value(&self, bits: &[Lit]) -> u64 {
        let is_set = |bit| self.sat.value_lit(bit) == lbool::TRUE;
        bits.iter().rev().fold(0, |high, &bit| high << 1 | u64::from(is_set(bit)))
    }

    fn gate(&mut self, gate: Gate) -> Lit {
        if let Some(&known) = self.gates.get(&gate) {
            return known;
        }
        let out = self.input();
        let clauses: &[&[Lit]] = match gate {
            Gate::And(a, b) => &[&[!out, a], &[!out, b], &[out, !a, !b]],
            Gate::Xor(a, b) => &[&[!out, a, b], &[!out, !a, !b], &[out, !a, b], &[out, a, !b]],
            Gate::Select(c, a, b) => &[
                &[!out, !c, a],
                &[!out, c, b],
                &[!out, a, b],
                &[out, !c, !a],
                &[out, c, !b],
                &[out, !a, !b],
            ],
            Gate::Majority(a, b, c) => &[
                &[!out, a, b],
                &[!out, a, c],
                &[!out, b, c],
                &[out, !a, !b],
                &[out, !a, !c],
                &[out, !b, !c],
            ],
        };
        clauses.iter().for_each(|clause| self.require(clause));
        self.gates.insert(gate, out);
        out
    }

    pub(super) fn and(&mut self, a: Lit, b: Lit) -> Lit {
        match () {
            _ if a == self.zero || b == self.zero || a == !b => self.zero,
            _ if a == !self.zero || a == b => b,
            _ if b == !self.zero => a,
            _ => self.gate(Gate::And(a.min(b), a.max(b))),
        }
    }

    pub(super) fn or(&mut self, a: Lit, b: Lit) -> Lit {
        !self.and(!a, !b)
    }

    pub(super) fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        let flipped = a.sign() != b.sign();
        let [a, b] = [a.min(b), a.max(b)].map(|bit| Lit::new(bit.var(), true));
        let out = match () {
            _ if a == b => self.zero,
            _ if a == self.zero => b,
            _ => self.gate(Gate::Xor(a, b)),
        };
        if flipped { !out } else { out }
    }

    pub(super) fn select(&mut self, condition: Lit, a: Lit, b: Lit) -> Lit {
        match () {
            _ if a == b || condition == !self.zero => a,
            _ if condition == self.zero => b,
            _ if a == self.zero => self.and(!condition, b),
            _ if a == !self.zero => self.or(condition, b),
            _ if b == self.zero => self.and(condition, a),
            _ if b == !self.zero => self.or(!condition, a),
            _ => self.gate(Gate::Select(condition, a, b)),
        }
    }

    fn majority(&mut self, mut inputs: [Lit; 3]) -> Lit {
        inputs.sort_unstable();
        match inputs {
            [a, b, c] if a == self.zero => self.and(b, c),
            [a, b, c] if a == !self.zero => self.or(b, c),
            [a, b, c] if a == b || b == c => b,
            [a, b, c] if a == !b => c,
            [a, b, c] if b == !c => a,
            [a, b, c] => self.gate(Gate::Majority(a, b, c)),
        }
    }

    /// This and the others on two numbers take them with as many bits each.
    pub(super) fn bitwise(
        &mut self,
        a: &[Lit],
        b: &[Lit],
        mut gate: impl FnMut(&mut Self, Lit, Lit) -> Lit,
    ) -> Vec<Lit> {
        a.iter().zip(b).map(|(&a, &b)| gate(self, a, b)).collect()
    }

    pub(super) fn choose(&mut self, condition: Lit, a: &[Lit], b: &[Lit]) -> Vec<Lit> {
        self.bitwise(a, b, |this, a, b| this.select(condition, a, b))
    }

    /// With the carry out.
    fn sum(&mut self, a: &[Lit], b: &[Lit], mut carry: Lit) -> (Vec<Lit>, Lit) {
        let sum = self.bitwise(a, b, |this, a, b| {
            let half = this.xor(a, b);
            let bit = this.xor(half, carry);
            carry = this.majority([a, b, carry]);
            bit
        });
        (sum, carry)
    }

    pub(super) fn add(&mut self, a: &[Lit], b: &[Lit]) -> Vec<Lit> {
        self.sum(a, b, self.zero).0
    }

    /// With whether `a` is at least `b`.
    pub(super) fn subtract(&mut self, a: &[Lit], b: &[Lit]) -> (Vec<Lit>, Lit) {
        self.sum(a, &Vec::from_iter(b.iter().map(|&bit| !bit)), !self.zero)
    }

    pub(super) fn less(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        a.iter().zip(b).fold(self.zero, |below, (&a, &b)| self.majority([!a, b, below]))
    }

    pub(super) fn equal(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        let differences = self.bitwise(a, b, Self::xor);
        !self.any(&differences)
    }

    pub(super) fn any(&mut self, bits: &[Lit]) -> Lit {
        bits.iter().fold(self.zero, |any, &bit| self.or(any, bit))
    }

    pub(super) fn multiply(&mut self, a: &[Lit], b: &[Lit]) -> Vec<Lit> {
        let mut product = vec![self.zero; a.len()];
        for (place, &bit) in b.iter().enumerate() {
            let row: Vec<_> = a[..a.len() - place].iter().map(|&a| self.and(a, bit)).collect();
            let high = self.add(&product[place..], &row);
            product[place..].copy_from_slice(&high);
        }
        product
    }

    /// Long division: the quotient and the remainder, where the divisor is not zero. The two
    /// operands may differ in length.
    pub(super) fn divide(&mut self, a: &[Lit], b: &[Lit]) -> (Vec<Lit>, Vec<Lit>) {
        let divisor = [b, &[self.zero]].concat();
        let (mut quotient, mut rest) = (a.to_vec(), Vec::new());
        for bit in quotient.iter_mut().rev() {
            rest.insert(0, *bit);
            let (low, high) = divisor.split_at(rest.len());
            let ((difference, reaches), too_long) = (self.subtract(&rest, low), self.any(high));
            *bit = self.and(reaches, !too_long);
            rest = self.choose(*bit, &difference, &rest);
            rest.truncate(b.len());
        }
        (quotient, rest)
    }

    /// Toward the low bits, with `fill` coming in.
    pub(super) fn shift_down(&mut self, mut bits: Vec<Lit>, count: &[Lit], fill: Lit) -> Vec<Lit> {
        for (stage, &active) in count.iter().enumerate() {
            let moved = (0..bits.len()).map(|at| *bits.get(at + (1 << stage)).unwrap_or(&fill));
            bits = self.choose(active, &Vec::from_iter(moved), &bits);
        }
        bits
    }
}
