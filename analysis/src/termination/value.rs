//! Symbolic values, and the integers by which they are measured.

use super::linear::{Atom, Linear};
use cranelift_entity::{EntityRef, entity_impl};
use std::rc::Rc;
use sysr_frontend::core::{ConstructorId, ExprId, Fuel, GroupId, LocalId, Program, Type};

/// A way to take an integer from any value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Norm {
    /// A number itself, a `bool` as 0 or 1, a constructor's number, or the length of a string, a
    /// `Buf`, a vector or a packet.
    Number,
    /// How many constructors it has in all, so that every subterm is smaller.
    Size,
    /// How many it has of its own type: one more than the length of a list.
    Spine,
}

impl Norm {
    pub(super) const ALL: [Self; 3] = [Self::Number, Self::Size, Self::Spine];
}

/// A value of which only the facts are known. It is the first of three atoms, one for each norm.
/// Any closure in it has been explored already, for every argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Unknown(pub(super) Atom);

impl Unknown {
    pub(super) fn atom(self, norm: Norm) -> Atom {
        Atom::new(self.0.index() + norm as usize)
    }
}

/// One analysis of a group's bodies, for one call from outside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Visit(u32);
entity_impl!(Visit, "visit");

/// The body of a group's member, in one visit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Inside {
    pub(super) visit: Visit,
    pub(super) member: usize,
}

/// What a closure does once it has all of its arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Code {
    Plain(ExprId),
    /// Enters a group at this member, with the fuel written at the use.
    Outer(GroupId, usize, Option<Fuel>),
    /// A recursive call of this member.
    Inner(Inside, GroupId, usize),
}

#[derive(Clone)]
pub(super) struct Closure {
    pub(super) code: Code,
    pub(super) scope: Scope,
    pub(super) arguments: Vec<Measured>,
    /// Every atom that it can mention is older than this one.
    pub(super) born: Atom,
}

#[derive(Clone)]
pub(super) enum Measured {
    Number(Linear),
    Tuple(Rc<[Measured]>),
    Built(Rc<Built>),
    Closure(Rc<Closure>),
    Unknown(Unknown),
}

pub(super) struct Built {
    pub(super) constructor: ConstructorId,
    pub(super) fields: Vec<Measured>,
    pub(super) size: Linear,
    pub(super) spine: Linear,
}

/// Whether a constructor's field is of the constructor's own type.
pub(crate) fn is_on_spine(program: &Program, constructor: ConstructorId, position: usize) -> bool {
    let constructor = &program.constructors[constructor];
    matches!(program.types[constructor.fields[position]], Type::Data(data, _) if data == constructor.data)
}

impl Measured {
    pub(super) fn constant(number: i128) -> Self {
        Self::Number(number.into())
    }

    pub(super) fn unit() -> Self {
        Self::Tuple(Rc::new([]))
    }

    pub(super) fn norm(&self, norm: Norm) -> Linear {
        match (self, norm) {
            (Self::Unknown(unknown), _) => unknown.atom(norm).into(),
            (Self::Number(number), Norm::Number) => number.clone(),
            (Self::Built(built), Norm::Number) => (built.constructor.index() as i128).into(),
            (Self::Built(built), Norm::Size) => built.size.clone(),
            (Self::Built(built), Norm::Spine) => built.spine.clone(),
            (Self::Tuple(items), Norm::Size) => {
                items.iter().fold(0.into(), |sum, item| sum.plus(&item.norm(norm)))
            }
            _ => 0.into(),
        }
    }

    pub(super) fn parts(&self) -> &[Measured] {
        match self {
            Self::Tuple(items) => items,
            Self::Built(built) => &built.fields,
            _ => &[],
        }
    }

    /// Whether they are plainly the same.
    pub(super) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(_) | Self::Unknown(_), Self::Number(_))
            | (Self::Number(_), Self::Unknown(_)) => {
                self.norm(Norm::Number) == other.norm(Norm::Number)
            }
            (Self::Unknown(a), Self::Unknown(b)) => a == b,
            (Self::Tuple(a), Self::Tuple(b)) => Rc::ptr_eq(a, b) || a.is_empty() && b.is_empty(),
            (Self::Built(a), Self::Built(b)) => {
                Rc::ptr_eq(a, b) || a.constructor == b.constructor && a.fields.is_empty()
            }
            (Self::Closure(a), Self::Closure(b)) => Rc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// Whether it was there before this atom was made. It may say no where it was.
    pub(super) fn predates(&self, atom: Atom) -> bool {
        match self {
            Self::Number(number) => number.atoms().all(|own| own < atom),
            Self::Unknown(unknown) => unknown.0 < atom,
            Self::Closure(closure) => closure.born < atom,
            Self::Tuple(_) | Self::Built(_) => self.parts().is_empty(),
        }
    }
}

enum Binding {
    Local(LocalId, Measured),
    /// Recursive uses of this group come from here.
    Group(GroupId, Inside),
}

/// What the names in a body stand for.
#[derive(Clone, Default)]
pub(super) struct Scope(Option<Rc<(Binding, Scope)>>);

impl Scope {
    pub(super) fn with(&self, local: LocalId, value: Measured) -> Self {
        Self(Some(Rc::new((Binding::Local(local, value), self.clone()))))
    }

    pub(super) fn inside(&self, group: GroupId, inside: Inside) -> Self {
        Self(Some(Rc::new((Binding::Group(group, inside), self.clone()))))
    }

    fn bindings(&self) -> impl Iterator<Item = &Binding> {
        std::iter::successors(self.0.as_deref(), |node| node.1.0.as_deref()).map(|node| &node.0)
    }

    pub(super) fn value(&self, wanted: LocalId) -> Measured {
        let found = self.bindings().find_map(|binding| match binding {
            Binding::Local(local, value) if *local == wanted => Some(value.clone()),
            _ => None,
        });
        found.expect("the program is well scoped")
    }

    pub(super) fn place_in(&self, wanted: GroupId) -> Inside {
        let found = self.bindings().find_map(|binding| match binding {
            Binding::Group(group, inside) if *group == wanted => Some(*inside),
            _ => None,
        });
        found.expect("an inner use lies in its group")
    }
}
