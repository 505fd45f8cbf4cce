//! Symbolic values, and the merging of two under a condition.

use super::bytes::Bytes;
use crate::solver::{Term, Terms};
use cranelift_entity::entity_impl;
use std::rc::Rc;
use sysr_frontend::core::{ConstructorId, ExprId, GroupId, LocalId};

/// A function of the client's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ClientFunction(u32);
entity_impl!(ClientFunction);

/// One occasion on which the library handed a function over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Disclosure(u32);
entity_impl!(Disclosure);

#[derive(Clone)]
pub(super) enum Symbolic {
    /// A number or a `bool`.
    Scalar(Term),
    /// Every byte after a zero is zero, as is every byte past the end.
    Text(Rc<[Term]>),
    /// With the size of its type.
    Buf(u32, Bytes),
    /// One that is made of a `Buf`.
    Packet(Bytes),
    Vector(Rc<[Symbolic]>),
    Tuple(Rc<[Symbolic]>),
    Construct(ConstructorId, Rc<[Symbolic]>),
    /// With its lambda.
    Closure(ExprId, Scope),
    Client(ClientFunction),
    /// Only in the record of a move.
    Disclosed(Disclosure),
    /// Exactly one condition holds on the path. No two values have one shape, and none is a choice.
    Choice(Rc<[(Term, Symbolic)]>),
    /// Anything of its type. Only induction makes it, as it stands for too much to be replayed.
    Any,
}

#[derive(Clone)]
pub(super) enum Binding {
    Local(LocalId, Symbolic),
    /// A `let rec`, with its lambda.
    Recursive(LocalId, ExprId),
    /// The code in scope is a body of this group, with so much fuel left.
    Inside(GroupId, u64),
}

#[derive(Clone, Default)]
pub(super) struct Scope(Option<Rc<(Binding, Scope)>>);

impl Scope {
    pub(super) fn with(&self, binding: Binding) -> Self {
        Self(Some(Rc::new((binding, self.clone()))))
    }

    /// Each binding, innermost first, with the scope that it ends.
    pub(super) fn bindings(&self) -> impl Iterator<Item = (&Binding, &Scope)> {
        std::iter::successors(Some(self), |scope| scope.0.as_ref().map(|link| &link.1))
            .filter_map(|scope| Some((&scope.0.as_ref()?.0, scope)))
    }

    pub(super) fn address(&self) -> Option<*const (Binding, Scope)> {
        self.0.as_ref().map(Rc::as_ptr)
    }

    /// `None` if the two differ in more than their values.
    pub(super) fn merge(terms: &mut Terms, first: Term, a: &Self, b: &Self) -> Option<Self> {
        if a.address() == b.address() {
            return Some(a.clone());
        }
        let ((own, own_outer), (other, other_outer)) = (&**a.0.as_ref()?, &**b.0.as_ref()?);
        let agree = match (own, other) {
            (Binding::Local(x, _), Binding::Local(y, _))
            | (Binding::Recursive(x, _), Binding::Recursive(y, _)) => x == y,
            (Binding::Inside(x, m), Binding::Inside(y, n)) => (x, m) == (y, n),
            _ => false,
        };
        let outer = agree.then(|| Self::merge(terms, first, own_outer, other_outer))??;
        Some(outer.with(match (own, other) {
            (Binding::Local(name, x), Binding::Local(_, y)) => {
                Binding::Local(*name, Symbolic::merge(terms, first, x, y))
            }
            _ => own.clone(),
        }))
    }
}

impl Symbolic {
    pub(super) fn unit() -> Self {
        Self::Tuple(Rc::new([]))
    }

    pub(super) fn text(terms: &mut Terms, bytes: &[u8]) -> Self {
        Self::Text(bytes.iter().map(|&byte| terms.constant(byte.into())).collect())
    }

    /// What it may be, and when.
    pub(super) fn cases(&self) -> Vec<(Term, Self)> {
        match self {
            Self::Choice(cases) => cases.to_vec(),
            _ => vec![(Term::TRUE, self.clone())],
        }
    }

    /// Whether the two are plainly the same.
    pub(super) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Scalar(a), Self::Scalar(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Buf(x, a), Self::Buf(y, b)) => x == y && a == b,
            (Self::Packet(a), Self::Packet(b)) => a == b,
            (Self::Vector(a), Self::Vector(b)) => Rc::ptr_eq(a, b),
            (Self::Tuple(a), Self::Tuple(b)) => Rc::ptr_eq(a, b) || a.len() + b.len() == 0,
            (Self::Construct(x, a), Self::Construct(y, b)) => {
                x == y && (Rc::ptr_eq(a, b) || a.is_empty())
            }
            (Self::Closure(x, a), Self::Closure(y, b)) => x == y && a.address() == b.address(),
            (Self::Client(a), Self::Client(b)) => a == b,
            (Self::Choice(a), Self::Choice(b)) => Rc::ptr_eq(a, b),
            (Self::Any, Self::Any) => true,
            _ => false,
        }
    }

    /// `a` where `first` holds, and `b` elsewhere.
    pub(super) fn merge(terms: &mut Terms, first: Term, a: &Self, b: &Self) -> Self {
        if let Some(merged) = Self::merge_alike(terms, first, a, b) {
            return merged;
        }
        let (mut others, mut cases) = (b.cases(), Vec::new());
        for (own, value) in a.cases() {
            let alike = others.iter().enumerate().find_map(|(at, (_, other))| {
                Some((at, Self::merge_alike(terms, first, &value, other)?))
            });
            cases.push(match alike {
                Some((at, merged)) => (terms.select(first, own, others.remove(at).0), merged),
                None => (terms.and(first, own), value),
            });
        }
        let second = terms.not(first);
        cases.extend(others.into_iter().map(|(when, value)| (terms.and(second, when), value)));
        cases.retain(|(when, _)| *when != Term::FALSE);
        match &cases[..] {
            [(_, only)] => only.clone(),
            _ => Self::Choice(cases.into()),
        }
    }

    pub(super) fn merge_all<Parts: FromIterator<Self>>(
        terms: &mut Terms,
        first: Term,
        a: &[Self],
        b: &[Self],
    ) -> Parts {
        a.iter().zip(b).map(|(a, b)| Self::merge(terms, first, a, b)).collect()
    }

    fn merge_alike(terms: &mut Terms, first: Term, a: &Self, b: &Self) -> Option<Self> {
        Some(match (a, b) {
            _ if first == Term::TRUE || a.is(b) => a.clone(),
            _ if first == Term::FALSE => b.clone(),
            (Self::Scalar(a), Self::Scalar(b)) => Self::Scalar(terms.select(first, *a, *b)),
            (Self::Text(a), Self::Text(b)) => Self::Text(
                (0..a.len().max(b.len()))
                    .map(|at| terms.select(first, byte(a, at), byte(b, at)))
                    .collect(),
            ),
            (Self::Buf(x, a), Self::Buf(y, b)) if x == y => {
                Self::Buf(*x, Bytes::merge(terms, first, a, b))
            }
            (Self::Packet(a), Self::Packet(b)) => Self::Packet(Bytes::merge(terms, first, a, b)),
            (Self::Vector(a), Self::Vector(b)) if a.len() == b.len() => {
                Self::Vector(Self::merge_all(terms, first, a, b))
            }
            (Self::Tuple(a), Self::Tuple(b)) if a.len() == b.len() => {
                Self::Tuple(Self::merge_all(terms, first, a, b))
            }
            (Self::Construct(x, a), Self::Construct(y, b)) if x == y => {
                Self::Construct(*x, Self::merge_all(terms, first, a, b))
            }
            (Self::Closure(x, a), Self::Closure(y, b)) if x == y => {
                Self::Closure(*x, Scope::merge(terms, first, a, b)?)
            }
            _ => return None,
        })
    }
}

pub(super) fn byte(text: &[Term], at: usize) -> Term {
    text.get(at).copied().unwrap_or(Term::FALSE)
}
