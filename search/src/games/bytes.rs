//! Runs of symbolic bytes whose length is symbolic too.

use super::operations::{is_nonzero, length};
use super::value::byte;
use crate::solver::{Operator, Term, Terms};
use std::rc::Rc;

/// Every byte from the length on is zero, and the length is at most the number of terms.
#[derive(Clone, PartialEq)]
pub(super) struct Bytes {
    pub length: Term,
    pub terms: Rc<[Term]>,
}

pub(super) fn has_bit(terms: &mut Terms, number: Term, bit: u32) -> Term {
    let masked = terms.apply_by(Operator::And, number, 1 << bit);
    is_nonzero(terms, masked)
}

/// How many bits an offset up to this one has.
fn bits_of(most: usize) -> u32 {
    usize::BITS - most.leading_zeros()
}

impl Bytes {
    /// The first `length` of these, or all if there are fewer.
    pub(super) fn first(terms: &mut Terms, length: Term, bytes: &[Term]) -> Self {
        let most = terms.constant(bytes.len() as u64);
        let length = terms.lesser(length, most);
        let kept = (0..).zip(bytes).map(|(at, &byte)| {
            let at = terms.constant(at);
            let is_inside = terms.less(at, length);
            terms.select(is_inside, byte, Term::FALSE)
        });
        Self { length, terms: kept.collect() }
    }

    pub(super) fn all(terms: &mut Terms, bytes: &[Term]) -> Self {
        Self { length: terms.constant(bytes.len() as u64), terms: bytes.into() }
    }

    pub(super) fn of_text(terms: &mut Terms, text: &Rc<[Term]>) -> Self {
        Self { length: length(terms, text), terms: text.clone() }
    }

    /// The decimal digits of a `nat`.
    pub(super) fn digits(terms: &mut Terms, number: Term) -> Self {
        let (mut digits, mut count) = (Vec::new(), Term::TRUE);
        for place in 0..=terms.range(number).max().checked_ilog10().unwrap_or(0) {
            let above = terms.apply_by(Operator::Divide, number, 10u64.pow(place));
            let digit = terms.apply_by(Operator::Remainder, above, 10);
            digits.insert(0, terms.apply_by(Operator::Add, digit, b'0'.into()));
            let (is_used, so_far) = (is_nonzero(terms, above), terms.constant(digits.len() as u64));
            count = terms.select(is_used, so_far, count);
        }
        let padded = Self::all(terms, &digits);
        let zeros = terms.apply(Operator::Subtract, padded.length, count);
        padded.part(terms, zeros, count, digits.len())
    }

    /// `a` where `first` holds, and `b` elsewhere.
    pub(super) fn merge(terms: &mut Terms, first: Term, a: &Self, b: &Self) -> Self {
        let length = terms.select(first, a.length, b.length);
        let bytes = (0..a.terms.len().max(b.terms.len()))
            .map(|at| terms.select(first, byte(&a.terms, at), byte(&b.terms, at)));
        Self { length, terms: bytes.collect() }
    }

    pub(super) fn equals(&self, terms: &mut Terms, other: &Self) -> Term {
        let same = terms.equal(self.length, other.length);
        self.terms.iter().zip(&*other.terms).fold(same, |so_far, (&a, &b)| {
            let same = terms.equal(a, b);
            terms.and(so_far, same)
        })
    }

    /// Whether `at + count`, taken exactly, is at most the length.
    pub(super) fn has(&self, terms: &mut Terms, at: Term, count: Term) -> Term {
        let rest = terms.apply(Operator::Subtract, self.length, at);
        let (starts_inside, fits) = (terms.at_most(at, self.length), terms.at_most(count, rest));
        terms.and(starts_inside, fits)
    }

    /// So many bytes from an offset that is at most the length. It moves by each bit of the offset
    /// in turn, since a choice among all offsets for each byte would be quadratic.
    pub(super) fn window(&self, terms: &mut Terms, at: Term, count: usize) -> Vec<Term> {
        let mut bytes = self.terms.to_vec();
        for bit in (0..bits_of(self.terms.len())).rev() {
            let (moves, step) = (has_bit(terms, at, bit), 1 << bit);
            bytes = (0..bytes.len().min(count + step - 1))
                .map(|to| terms.select(moves, byte(&bytes, to + step), bytes[to]))
                .collect();
        }
        bytes.resize(count, Term::FALSE);
        bytes
    }

    /// As many as there are of `count` bytes from an offset, and at most `room`.
    pub(super) fn part(&self, terms: &mut Terms, at: Term, count: Term, room: usize) -> Self {
        let at = terms.lesser(at, self.length);
        let rest = terms.apply(Operator::Subtract, self.length, at);
        let (length, bytes) =
            (terms.lesser(count, rest), self.window(terms, at, room.min(self.terms.len())));
        Self::first(terms, length, &bytes)
    }

    pub(super) fn cut(&self, terms: &mut Terms, room: usize) -> Self {
        if self.terms.len() <= room {
            return self.clone();
        }
        let most = terms.constant(room as u64);
        Self { length: terms.lesser(self.length, most), terms: self.terms[..room].into() }
    }

    pub(super) fn append(&self, terms: &mut Terms, other: &Self, room: usize) -> Self {
        let mut moved = other.terms.to_vec();
        moved.resize(room.min(self.terms.len() + other.terms.len()), Term::FALSE);
        for bit in 0..bits_of(self.terms.len()) {
            let moves = has_bit(terms, self.length, bit);
            let earlier = |to: usize| to.checked_sub(1 << bit).map_or(Term::FALSE, |at| moved[at]);
            moved =
                (0..moved.len()).map(|to| terms.select(moves, earlier(to), moved[to])).collect();
        }
        let both = terms.apply(Operator::Add, self.length, other.length);
        let most = terms.constant(moved.len() as u64);
        let length = terms.lesser(both, most);
        let joined = moved.into_iter().enumerate();
        let joined = joined.map(|(at, own)| terms.apply(Operator::Or, byte(&self.terms, at), own));
        Self { length, terms: joined.collect() }
    }

    /// Those before the first zero, and at most `room`.
    pub(super) fn text(&self, terms: &mut Terms, room: usize) -> Rc<[Term]> {
        let mut goes_on = Term::TRUE;
        let kept = self.terms.iter().take(room).map(|&byte| {
            let byte = terms.select(goes_on, byte, Term::FALSE);
            goes_on = is_nonzero(terms, byte);
            byte
        });
        kept.collect()
    }

    pub(super) fn lower(&self, terms: &mut Terms) -> Self {
        let [first, last] = b"AZ".map(|letter| terms.constant(letter.into()));
        let lowered = self.terms.iter().map(|&byte| {
            let (from, to) = (terms.at_most(first, byte), terms.at_most(byte, last));
            let (is_capital, small) =
                (terms.and(from, to), terms.apply_by(Operator::Or, byte, 0x20));
            terms.select(is_capital, small, byte)
        });
        Self { length: self.length, terms: lowered.collect() }
    }
}
