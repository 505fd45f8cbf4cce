//! The values that pass between the players: fresh ones from the client, and the library's own,
//! whose functions the client may then call.

use super::bulk::{LONG_VECTOR, MOST_ITEMS};
use super::bytes::Bytes;
use super::machine::{Ending, Machine};
use super::operations::is_nonzero;
use super::value::Symbolic;
use crate::solver::Term;
use std::rc::Rc;
use sysr_frontend::Span;
use sysr_frontend::core::{Data, DefId, NumberType, Program, Type, TypeId};
use sysr_interp::{Closed, Layer};

/// A function of the client's.
pub(super) struct Supplied<'a> {
    pub ty: Closed<'a>,
    pub external: Option<DefId>,
}

/// A function that the library hands over, in the plays where `guard` holds.
pub(super) struct Disclosed<'a> {
    pub guard: Term,
    pub function: Symbolic,
    pub ty: Closed<'a>,
}

/// Code cannot look into a value whose type is a variable, only compare it, so numbers will do.
pub(super) fn layer<'a>(ty: &Closed<'a>) -> Layer<'a> {
    if ty.is_variable() { Layer::Number(NumberType::Nat) } else { ty.layer() }
}

/// The types of the first parameters, and of what is left after them.
pub(super) fn split<'a>(ty: &Closed<'a>, count: usize) -> (Vec<Closed<'a>>, Closed<'a>) {
    let (mut parameters, mut rest) = (Vec::new(), ty.clone());
    while let Some((parameter, result)) = rest.function().filter(|_| parameters.len() < count) {
        parameters.push(parameter);
        rest = result;
    }
    (parameters, rest)
}

fn has_variable(program: &Program, ty: TypeId) -> bool {
    let ty = &program.types[ty];
    matches!(ty, Type::Variable(_)) || ty.parts().iter().any(|&part| has_variable(program, part))
}

/// Why a type has no value to give.
enum Lack {
    TooDeep,
    TooLong,
    Unmodelled,
}

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    /// What the bounds let the client make.
    Bounded,
    /// Every value of the type.
    Whole,
}

const KERNEL_VALUE: Ending = Ending::Unmodelled(
    "a packet, a map or a probe from the client, or a value whose size is a variable",
);

impl<'a> Machine<'a> {
    pub(super) fn external(&mut self, def: DefId, span: Span) -> Option<Symbolic> {
        let ty = self.program.defs[def].ty;
        if has_variable(self.program, ty) {
            return self.end(Ending::Unmodelled("an `extern` with a type variable"), span);
        }
        let ty = Closed::new(self.program, ty);
        let is_function = ty.function().is_some();
        let supply = || self.supplied.push(Supplied { ty, external: Some(def) });
        let callee = Symbolic::Client(*self.externs.entry(def).or_insert_with(supply));
        if is_function { Some(callee) } else { self.wait_for(callee, Vec::new(), span) }
    }

    /// A value of the client's choosing.
    pub(super) fn fresh(&mut self, ty: &Closed<'a>, span: Span) -> Option<Symbolic> {
        match self.make(ty, Reach::Bounded, &mut Vec::new()) {
            Ok(value) => Some(value),
            Err(Lack::TooDeep) => self.end(Ending::Unmodelled("data deeper than `--size`"), span),
            Err(Lack::TooLong) => self.end(LONG_VECTOR, span),
            Err(Lack::Unmodelled) => self.end(KERNEL_VALUE, span),
        }
    }

    /// A value that stands for all of its type.
    pub(super) fn anything(&mut self, ty: &Closed<'a>) -> Symbolic {
        self.make(ty, Reach::Whole, &mut Vec::new()).unwrap_or(Symbolic::Any)
    }

    /// `within` has the data types that the value is a part of, each with its size.
    fn make(
        &mut self,
        ty: &Closed<'a>,
        reach: Reach,
        within: &mut Vec<(&'a Data, usize)>,
    ) -> Result<Symbolic, Lack> {
        self.take_step().ok_or(Lack::Unmodelled)?;
        let is_function = ty.function().is_some();
        if reach == Reach::Whole && (is_function || ty.is_variable()) {
            return Ok(Symbolic::Any);
        }
        Ok(match layer(ty) {
            Layer::Number(number) => Symbolic::Scalar(self.terms.unknown(number.bits())),
            Layer::Bool => Symbolic::Scalar(self.terms.unknown(1)),
            Layer::Str(size) => {
                let most = if reach == Reach::Whole { size } else { self.bounds.bytes };
                self.limited.bytes |= most < size - 1;
                let mut goes_on = Term::TRUE;
                let bytes = (0..most.min(size - 1)).map(|_| {
                    let free = self.terms.unknown(8);
                    let byte = self.terms.select(goes_on, free, Term::FALSE);
                    goes_on = is_nonzero(&mut self.terms, byte);
                    byte
                });
                Symbolic::Text(bytes.collect())
            }
            Layer::Buf(size) => {
                let most = if reach == Reach::Whole { size } else { self.bounds.bytes.min(size) };
                self.limited.bytes |= most < size;
                let length = self.terms.unknown(size.ilog2() + 1);
                let bytes = Vec::from_iter((0..most).map(|_| self.terms.unknown(8)));
                Symbolic::Buf(size, Bytes::first(&mut self.terms, length, &bytes))
            }
            Layer::Vec(length, _) if length > MOST_ITEMS => return Err(Lack::TooLong),
            Layer::Vec(length, item) => {
                Symbolic::Vector(self.make_all(&vec![item; length as usize], reach, within)?)
            }
            Layer::Tuple(items) => Symbolic::Tuple(self.make_all(&items, reach, within)?),
            Layer::Data(data, constructors) => {
                // An item of a list of lists has a smaller type, and is no recurrence of that list.
                let size = ty.size();
                let recurs =
                    |outer: &&(&Data, usize)| std::ptr::eq(outer.0, data) && outer.1 <= size;
                let nesting = within.iter().filter(recurs).count();
                if reach == Reach::Whole && nesting > 0 {
                    return Ok(Symbolic::Any);
                }
                if nesting > self.bounds.size as usize {
                    self.limited.size = true;
                    return Err(Lack::TooDeep);
                }
                within.push((data, size));
                let made: Vec<_> = (constructors.iter().rev())
                    .map(|(id, fields)| {
                        Ok(Symbolic::Construct(*id, self.make_all(fields, reach, within)?))
                    })
                    .filter(|made| !matches!(made, Err(Lack::TooDeep)))
                    .collect();
                within.pop();
                let made = made.into_iter().collect::<Result<Vec<_>, _>>()?;
                let either = |later, earlier| {
                    let is_later = self.terms.unknown(1);
                    Symbolic::merge(&mut self.terms, is_later, &later, &earlier)
                };
                made.into_iter().reduce(either).ok_or(Lack::TooDeep)?
            }
            Layer::Opaque if is_function => {
                Symbolic::Client(self.supplied.push(Supplied { ty: ty.clone(), external: None }))
            }
            Layer::Opaque => return Err(Lack::Unmodelled),
        })
    }

    fn make_all(
        &mut self,
        types: &[Closed<'a>],
        reach: Reach,
        within: &mut Vec<(&'a Data, usize)>,
    ) -> Result<Rc<[Symbolic]>, Lack> {
        types.iter().map(|ty| self.make(ty, reach, within)).collect()
    }

    /// The value as the client sees it, where `guard` holds.
    pub(super) fn disclose(&mut self, guard: Term, value: &Symbolic, ty: &Closed<'a>) -> Symbolic {
        self.take_step();
        let mut all = |values: &[Symbolic], types: &[Closed<'a>]| {
            values.iter().zip(types).map(|(value, ty)| self.disclose(guard, value, ty)).collect()
        };
        match (value, layer(ty)) {
            (Symbolic::Tuple(items), Layer::Tuple(types)) => Symbolic::Tuple(all(items, &types)),
            (Symbolic::Vector(items), Layer::Vec(_, item)) => {
                Symbolic::Vector(all(items, &vec![item; items.len()]))
            }
            (Symbolic::Construct(id, fields), Layer::Data(_, constructors)) => {
                let types = constructors.iter().find(|(own, _)| own == id);
                Symbolic::Construct(*id, all(fields, types.map_or(&[], |(_, types)| types)))
            }
            (Symbolic::Choice(cases), _) if self.gave_up.is_none() => {
                let disclose = |(when, case): &(Term, Symbolic)| {
                    let guard = self.terms.and(guard, *when);
                    (*when, self.disclose(guard, case, ty))
                };
                Symbolic::Choice(cases.iter().map(disclose).collect())
            }
            (Symbolic::Closure(..), _) if ty.function().is_some() => {
                let (function, ty) = (value.clone(), ty.clone());
                Symbolic::Disclosed(self.disclosed.push(Disclosed { guard, function, ty }))
            }
            _ => value.clone(),
        }
    }
}
