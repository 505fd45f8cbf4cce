//! Terms: 64-bit numbers that depend on unknowns. Equal terms are one term, and each has a range.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use sysr_analysis::Range;

/// How much of a term to look through for the constants that it chooses among.
const MOST_CHOICES: usize = 256;

/// A number as the interpreter holds it. A condition is a term that is 0 or 1.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);
entity_impl!(Term, "t");

impl Term {
    pub const FALSE: Self = Self(0);
    pub const TRUE: Self = Self(1);
    pub const ZERO: Self = Self::FALSE;

    pub fn truth(holds: bool) -> Self {
        Self(holds.into())
    }
}

/// An unknown byte for each 64-bit position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Bytes(pub(super) u32);

/// All wrap at 64 bits, and a shift counts modulo 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Unsigned. By zero it gives zero.
    Divide,
    /// Unsigned. By zero it gives the dividend.
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Equal,
    Less,
    LessSigned,
}

impl Operator {
    pub(super) fn on(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide => a.checked_div(b).unwrap_or(0),
            Self::Remainder => a.checked_rem(b).unwrap_or(a),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => a << (b % 64),
            Self::ShiftRight => a >> (b % 64),
            Self::ShiftRightSigned => (a as i64 >> (b % 64)) as u64,
            Self::Equal => (a == b).into(),
            Self::Less => (a < b).into(),
            Self::LessSigned => ((a as i64) < b as i64).into(),
        }
    }

    fn on_ranges(self, a: Range, b: Range) -> Range {
        let or_by_zero =
            |result: Range, by_zero| if b.contains(0) { result.union(by_zero) } else { result };
        let truth = |always: bool, never: bool| match always || never {
            true => Range::exactly(always.into()),
            false => Range::up_to(1),
        };
        match self {
            Self::Add => a.plus(b),
            Self::Subtract => a.minus(b),
            Self::Multiply => a.times(b),
            Self::Divide => or_by_zero(a.quotient(b), Range::exactly(0)),
            Self::Remainder => or_by_zero(a.remainder(b), a),
            Self::And => a.and(b),
            Self::Or => a.or(b),
            Self::Xor => a.xor(b),
            Self::ShiftLeft => a.shifted_left(b),
            Self::ShiftRight => a.shifted_right(b),
            Self::ShiftRightSigned => a.shifted_right_signed(b),
            Self::Equal => truth(false, a.intersect(b).is_none()),
            Self::Less => truth(a.max() < b.min(), a.min() >= b.max()),
            Self::LessSigned => {
                truth(a.signed_max() < b.signed_min(), a.signed_min() >= b.signed_max())
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Constant(u64),
    /// Its range says how many bits it has.
    Unknown,
    Byte(Bytes, Term),
    Apply(Operator, Term, Term),
    Select(Term, Term, Term),
}

impl Node {
    pub(super) fn operands(self) -> impl Iterator<Item = Term> {
        let operands = match self {
            Self::Constant(_) | Self::Unknown => [None; 3],
            Self::Byte(_, at) => [Some(at), None, None],
            Self::Apply(_, a, b) => [Some(a), Some(b), None],
            Self::Select(condition, a, b) => [condition, a, b].map(Some),
        };
        operands.into_iter().flatten()
    }
}

/// It only grows, and a term's operands come before it.
pub struct Terms {
    nodes: PrimaryMap<Term, (Node, Range)>,
    known: FxHashMap<Node, Term>,
    arrays: u32,
}

impl Default for Terms {
    fn default() -> Self {
        Self::new()
    }
}

impl Terms {
    pub fn new() -> Self {
        let mut terms = Self { nodes: PrimaryMap::new(), known: FxHashMap::default(), arrays: 0 };
        assert_eq!([terms.constant(0), terms.constant(1)], [Term::FALSE, Term::TRUE]);
        terms
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    pub fn constant(&mut self, value: u64) -> Term {
        self.intern(Node::Constant(value), Range::exactly(value))
    }

    /// A new unknown of 1 to 64 bits.
    pub fn unknown(&mut self, bits: u32) -> Term {
        self.nodes.push((Node::Unknown, Range::up_to(u64::MAX >> (64 - bits))))
    }

    pub fn unknown_bytes(&mut self) -> Bytes {
        self.arrays += 1;
        Bytes(self.arrays)
    }

    pub fn byte(&mut self, bytes: Bytes, at: Term) -> Term {
        self.intern(Node::Byte(bytes, at), Range::up_to(0xff))
    }

    /// It holds whatever the unknowns are.
    pub fn range(&self, term: Term) -> Range {
        self.nodes[term].1
    }

    pub fn as_constant(&self, term: Term) -> Option<u64> {
        self.range(term).constant()
    }

    /// All that it can be, if it is a choice among constants.
    pub fn few_values(&self, term: Term) -> Option<BTreeSet<u64>> {
        let (mut pending, mut seen) = (vec![(term, 0u64)], FxHashSet::default());
        let mut values = BTreeSet::new();
        while let Some((term, added)) = pending.pop() {
            match self.node(term) {
                _ if !seen.insert((term, added)) => {}
                _ if seen.len() > MOST_CHOICES => return None,
                Node::Constant(value) => _ = values.insert(value.wrapping_add(added)),
                Node::Select(_, a, b) => pending.extend([(a, added), (b, added)]),
                Node::Apply(Operator::Add, a, b) => {
                    pending.push((a, added.wrapping_add(self.as_constant(b)?)))
                }
                _ => return None,
            }
        }
        Some(values)
    }

    pub(crate) fn node(&self, term: Term) -> Node {
        self.nodes[term].0
    }

    fn intern(&mut self, node: Node, range: Range) -> Term {
        let node = range.constant().map_or(node, Node::Constant);
        *self.known.entry(node).or_insert_with(|| self.nodes.push((node, range)))
    }

    pub(super) fn plain_apply(&mut self, operator: Operator, a: Term, b: Term) -> Term {
        self.intern(Node::Apply(operator, a, b), operator.on_ranges(self.range(a), self.range(b)))
    }

    pub(super) fn plain_select(&mut self, condition: Term, a: Term, b: Term) -> Term {
        self.intern(Node::Select(condition, a, b), self.range(a).union(self.range(b)))
    }

    /// The terms and all that they depend on, operands first.
    pub(super) fn cone(&self, roots: &[Term]) -> Vec<Term> {
        let (mut pending, mut seen, mut cone) = (roots.to_vec(), FxHashSet::default(), Vec::new());
        while let Some(term) = pending.pop() {
            if seen.insert(term) {
                cone.push(term);
                pending.extend(self.node(term).operands());
            }
        }
        cone.sort_unstable();
        cone
    }
}
