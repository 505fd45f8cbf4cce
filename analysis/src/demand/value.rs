//! Sets of values. A polymorphic function can be given several types at once, so a set may mix them.

use super::cache::CellId;
use super::scalars::{Scalars, Sort};
use crate::range::lengths;
use cranelift_entity::entity_impl;
use smallvec::SmallVec;
use sysr_frontend::core::{ConstructorId, ExprId, Program, Type, TypeId};

/// The bytes of one or more literals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct TextId(u32);
entity_impl!(TextId);

/// The outermost layer of a value that is no scalar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Shape {
    Tuple(u32),
    Data(ConstructorId),
    Text(TextId),
    /// With its length. Its one field is any of its items.
    Vector(u32),
    /// A lambda.
    Function(ExprId),
}

/// The values that one expression makes at one stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Object {
    pub(super) shape: Shape,
    /// The first of its fields, or of what it captures. Without any, those are unknown.
    pub(super) cells: Option<CellId>,
}

/// The default is the empty set.
#[derive(Debug, Default, PartialEq)]
pub(super) struct ValueSet {
    /// One for each sort, in their order.
    pub(super) scalars: SmallVec<[Scalars; 1]>,
    /// In order.
    pub(super) objects: SmallVec<[Object; 1]>,
    /// Anything that the outside world can supply. That includes the functions that have escaped
    /// to it, whose bodies are analysed for all arguments.
    pub(super) unknown: bool,
}

/// Much of the analysis's time goes here, and `SmallVec`'s own `clone` is slow.
impl Clone for ValueSet {
    fn clone(&self) -> Self {
        let scalars = match &self.scalars[..] {
            [] => SmallVec::new(),
            [only] => SmallVec::from_buf([only.clone()]),
            _ => self.scalars.clone(),
        };
        let objects = match self.objects[..] {
            [] => SmallVec::new(),
            [only] => SmallVec::from_buf([only]),
            _ => SmallVec::from_slice(&self.objects),
        };
        Self { scalars, objects, unknown: self.unknown }
    }
}

impl From<Scalars> for ValueSet {
    fn from(scalars: Scalars) -> Self {
        Self { scalars: SmallVec::from_buf([scalars]), ..Self::default() }
    }
}

impl From<Option<Scalars>> for ValueSet {
    fn from(scalars: Option<Scalars>) -> Self {
        scalars.map(Self::from).unwrap_or_default()
    }
}

impl From<Shape> for ValueSet {
    fn from(shape: Shape) -> Self {
        Object { shape, cells: None }.into()
    }
}

impl From<Object> for ValueSet {
    fn from(object: Object) -> Self {
        Self { objects: SmallVec::from_buf([object]), ..Self::default() }
    }
}

impl ValueSet {
    pub(super) fn unknown() -> Self {
        Self { unknown: true, ..Self::default() }
    }

    pub(super) fn truth(truth: bool) -> Self {
        Scalars::exactly(Sort::Bool, truth.into()).into()
    }

    pub(super) fn truths(may_fail: bool, may_hold: bool) -> Self {
        Scalars::between(Sort::Bool, ((!may_fail).into(), may_hold.into())).into()
    }

    pub(super) fn of_shapes(shapes: impl Iterator<Item = Shape>) -> Self {
        let mut objects: SmallVec<_> = shapes.map(|shape| Object { shape, cells: None }).collect();
        objects.sort_unstable();
        objects.dedup();
        Self { objects, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.unknown && self.scalars.is_empty() && self.objects.is_empty()
    }

    pub(super) fn or_none(self) -> Option<Self> {
        (!self.is_empty()).then_some(self)
    }

    pub(super) fn of_sort(&self, sort: Sort) -> Option<Scalars> {
        match self.unknown {
            true => Some(Scalars::all(sort)),
            false => self.scalars.iter().find(|it| it.sort == sort).cloned(),
        }
    }

    /// If it has scalars of one sort, and nothing else.
    pub(super) fn only_scalars(&self) -> Option<&Scalars> {
        match &self.scalars[..] {
            [only] if !self.unknown && self.objects.is_empty() => Some(only),
            _ => None,
        }
    }

    /// If it is one number or one `bool`.
    pub(super) fn constant(&self) -> Option<i128> {
        self.only_scalars().filter(|only| !only.sort.is_length())?.constant()
    }

    pub(super) fn may_be(&self, truth: bool) -> bool {
        self.unknown || self.of_sort(Sort::Bool).is_some_and(|it| it.contains(truth.into()))
    }

    pub(super) fn shapes(&self) -> impl Iterator<Item = Shape> + Clone {
        self.objects.iter().map(|object| object.shape)
    }

    /// With nothing of what is inside its objects, so that it means the same in every solution.
    pub(super) fn outline(&self) -> Self {
        Self { objects: Self::of_shapes(self.shapes()).objects, ..self.clone() }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.unknown |= other.unknown;
        for more in &other.scalars {
            match self.scalars.binary_search_by_key(&more.sort.rank(), |it| it.sort.rank()) {
                Ok(at) => self.scalars[at] = self.scalars[at].union(more),
                Err(at) => self.scalars.insert(at, more.clone()),
            }
        }
        if self.objects != other.objects {
            for object in &other.objects {
                if let Err(at) = self.objects.binary_search(object) {
                    self.objects.insert(at, *object);
                }
            }
        }
    }

    /// What is left of two accounts of one value.
    pub(super) fn intersect(&self, other: &Self) -> Self {
        if let (Some(a), Some(b)) = (self.only_scalars(), other.only_scalars()) {
            return a.intersect(b).filter(|_| a.sort == b.sort).into();
        }
        if self == other {
            return self.clone();
        }
        let mut both = self.allowed_by(other);
        both.add(&other.allowed_by(self));
        both
    }

    fn allowed_by(&self, other: &Self) -> Self {
        if other.unknown {
            return self.clone();
        }
        let has = |object: Object| other.objects.binary_search(&object).is_ok();
        let is_allowed = |object: &Object| has(*object) || has(Object { cells: None, ..*object });
        let scalars =
            self.scalars.iter().filter_map(|own| own.intersect(&other.of_sort(own.sort)?));
        Self {
            scalars: scalars.collect(),
            objects: self.objects.iter().copied().filter(is_allowed).collect(),
            unknown: false,
        }
    }

    /// Those that have this type.
    pub(super) fn typed(mut self, program: &Program, ty: TypeId) -> Self {
        let ty = &program.types[ty];
        let lengths = lengths(program, ty);
        if let (Type::Buf(_), Some(lengths)) = (ty, lengths) {
            return self.of_sort(Sort::Buf).and_then(|all| all.within(lengths)).into();
        }
        if let Some(sort) = Sort::of(ty) {
            let fits = self.only_scalars().is_some_and(|only| only.sort == sort);
            return if fits { self } else { self.of_sort(sort).into() };
        }
        if let Type::Variable(_) = ty {
            return self;
        }
        self.scalars.clear();
        self.objects.retain(|object| match (object.shape, ty) {
            (Shape::Tuple(size), Type::Tuple(items)) => size as usize == items.len(),
            (Shape::Data(id), Type::Data(data, _)) => program.constructors[id].data == *data,
            (Shape::Vector(length), Type::Vec(..)) => {
                lengths.is_some_and(|(least, most)| (least..=most).contains(&length.into()))
            }
            (Shape::Text(_), Type::Str(_)) | (Shape::Function(_), Type::Function(..)) => true,
            _ => false,
        });
        let foreign = match ty {
            _ if !self.unknown => return self,
            Type::Tuple(items) => Shape::Tuple(items.len() as u32).into(),
            Type::Vec(size, _) if let Type::Size(length) = program.types[*size] => {
                Shape::Vector(length).into()
            }
            Type::Data(data, _) => {
                Self::of_shapes(program.data[*data].constructors.iter().copied().map(Shape::Data))
            }
            _ => return self,
        };
        self.unknown = false;
        self.add(&foreign);
        self
    }
}
