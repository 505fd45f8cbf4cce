//! A set of numbers, of `bool`s or of lengths: a range, and its members while they are few.

use crate::range::{Bounds, Stepped, limits};
use smallvec::SmallVec;
use std::rc::Rc;
use sysr_frontend::core::{Arithmetic, MAX_BUF_SIZE, NumberType, PACKET_WINDOW, Type};

/// This many values are kept apart.
const MAX_EXACT_VALUES: usize = 8;

type Members = SmallVec<[i128; MAX_EXACT_VALUES]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Sort {
    Number(NumberType),
    /// As 0 or 1.
    Bool,
    /// As its length.
    Packet,
    /// As its length.
    Buf,
}

impl Sort {
    pub(super) const NAT: Self = Self::Number(NumberType::Nat);

    pub(super) fn of(ty: &Type) -> Option<Self> {
        match *ty {
            Type::Number(ty) => Some(Self::Number(ty)),
            Type::Bool => Some(Self::Bool),
            Type::Packet => Some(Self::Packet),
            Type::Buf(_) => Some(Self::Buf),
            _ => None,
        }
    }

    /// Whether many values share each of its numbers.
    pub(super) fn is_length(self) -> bool {
        matches!(self, Self::Packet | Self::Buf)
    }

    fn carrier(self) -> NumberType {
        if let Self::Number(ty) = self { ty } else { NumberType::Nat }
    }

    pub(super) fn limits(self) -> Bounds {
        match self {
            Self::Number(ty) => limits(ty),
            Self::Bool => (0, 1),
            Self::Packet => (0, PACKET_WINDOW.into()),
            Self::Buf => (0, MAX_BUF_SIZE.into()),
        }
    }

    /// A place in some fixed order.
    pub(super) fn rank(self) -> u8 {
        match self {
            Self::Number(ty) => 3 + ty as u8,
            Self::Bool => 0,
            Self::Packet => 1,
            Self::Buf => 2,
        }
    }
}

/// Never empty.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Scalars {
    pub(super) sort: Sort,
    hull: Stepped,
    /// In order, and only if the hull has more.
    few: Option<Rc<Members>>,
}

impl Scalars {
    pub(super) fn all(sort: Sort) -> Self {
        Self::between(sort, sort.limits()).expect("every sort has values")
    }

    pub(super) fn exactly(sort: Sort, value: i128) -> Self {
        Self::of_range(sort, Stepped::exactly(sort.carrier(), value))
    }

    pub(super) fn between(sort: Sort, (low, high): Bounds) -> Option<Self> {
        let (least, most) = sort.limits();
        let hull = Stepped::between(sort.carrier(), (low.max(least), high.min(most)))?;
        Some(Self::of_range(sort, hull))
    }

    pub(super) fn of_range(sort: Sort, hull: Stepped) -> Self {
        Self { sort, hull, few: None }
    }

    /// The union.
    fn of_pieces(sort: Sort, pieces: impl Iterator<Item = Stepped>) -> Option<Self> {
        let (mut hull, mut members) = (None::<Stepped>, Some(Members::new()));
        for piece in pieces {
            hull = Some(hull.map_or(piece, |hull| hull.union(piece)));
            members = members.zip(piece.members(MAX_EXACT_VALUES)).and_then(|(mut all, more)| {
                for value in more {
                    if let Err(at) = all.binary_search(&value) {
                        (all.len() < MAX_EXACT_VALUES).then(|| all.insert(at, value))?;
                    }
                }
                Some(all)
            });
        }
        let hull = hull?;
        let is_sparse = |few: &Members| {
            hull.members(MAX_EXACT_VALUES).is_none_or(|all| all.count() > few.len())
        };
        let few = members.filter(|few| !few.is_empty() && is_sparse(few));
        Some(Self { sort, hull, few: few.map(Rc::new) })
    }

    fn of_members(sort: Sort, members: impl Iterator<Item = i128>) -> Option<Self> {
        Self::of_pieces(sort, members.map(|value| Stepped::exactly(sort.carrier(), value)))
    }

    /// If they are few.
    pub(super) fn members(&self) -> Option<Members> {
        match &self.few {
            Some(few) => Some(Members::from_slice(few)),
            None => self.hull.members(MAX_EXACT_VALUES).map(Iterator::collect),
        }
    }

    /// Ranges that make up the set. With `apart`, a short range comes as its members.
    fn pieces(&self, apart: bool) -> SmallVec<[Stepped; 1]> {
        let is_split = self.few.is_some() || apart && self.constant().is_none();
        match is_split.then(|| self.members()).flatten() {
            Some(all) => all.iter().map(|&it| Stepped::exactly(self.hull.ty(), it)).collect(),
            None => SmallVec::from_buf([self.hull]),
        }
    }

    pub(super) fn bounds(&self) -> Bounds {
        self.hull.bounds()
    }

    pub(super) fn step(&self) -> u64 {
        self.hull.step()
    }

    pub(super) fn constant(&self) -> Option<i128> {
        self.hull.constant()
    }

    pub(super) fn contains(&self, value: i128) -> bool {
        self.few.as_ref().map_or_else(|| self.hull.contains(value), |few| few.contains(&value))
    }

    pub(super) fn union(&self, other: &Self) -> Self {
        if self == other {
            return self.clone();
        }
        if [self, other]
            .iter()
            .any(|it| it.few.is_none() && it.hull.members(MAX_EXACT_VALUES).is_none())
        {
            return Self::of_range(self.sort, self.hull.union(other.hull));
        }
        let pieces = self.pieces(false).into_iter().chain(other.pieces(false));
        Self::of_pieces(self.sort, pieces).expect("there is a piece")
    }

    pub(super) fn intersect(&self, other: &Self) -> Option<Self> {
        let (listed, rest) = if self.few.is_some() { (self, other) } else { (other, self) };
        match &listed.few {
            _ if self == other => Some(self.clone()),
            Some(few) => {
                Self::of_members(self.sort, few.iter().copied().filter(|&it| rest.contains(it)))
            }
            None => Some(Self::of_range(self.sort, self.hull.intersect(other.hull)?)),
        }
    }

    pub(super) fn within(&self, bounds: Bounds) -> Option<Self> {
        self.intersect(&Self::of_range(self.sort, self.hull.within(bounds)?))
    }

    pub(super) fn without(&self, value: i128) -> Option<Self> {
        match self.members() {
            Some(all) => Self::of_members(self.sort, all.into_iter().filter(|&it| it != value)),
            None => Some(Self::of_range(self.sort, self.hull.without(value)?)),
        }
    }

    /// The same values, as far as the sort has them.
    pub(super) fn recast(&self, sort: Sort) -> Option<Self> {
        self.within(sort.limits())?.converted(sort)
    }

    /// As `as` does.
    pub(super) fn converted(&self, to: Sort) -> Option<Self> {
        if self.few.is_none() {
            return Some(Self::of_range(to, self.hull.converted(to.carrier())?));
        }
        let pieces = self.pieces(false).into_iter();
        Self::of_pieces(to, pieces.filter_map(|piece| piece.converted(to.carrier())))
    }

    pub(super) fn arithmetic(&self, operator: Arithmetic, other: &Self) -> Option<Self> {
        let apart = !matches!(operator, Arithmetic::Add | Arithmetic::Subtract);
        let (own, others) = (self.pieces(apart), other.pieces(apart));
        if let ([a], [b]) = (&own[..], &others[..]) {
            return Some(Self::of_range(self.sort, a.arithmetic(operator, *b)?));
        }
        let results =
            own.iter().flat_map(|a| others.iter().filter_map(|b| a.arithmetic(operator, *b)));
        Self::of_pieces(self.sort, results)
    }

    /// Moves each bound that has moved since `earlier` on to the next stop, or to the type's end.
    pub(super) fn widened(&self, earlier: &Self, Stops { compared, literals }: Stops) -> Self {
        let ((mut low, mut high), before) = (self.bounds(), earlier.bounds());
        let (least, most) = self.sort.limits();
        let near = compared.iter().flat_map(|&stop| [stop - 1, stop, stop + 1]).chain([0]);
        if low < before.0 {
            let literal = literals[..literals.partition_point(|&it| it <= low)].last().copied();
            low =
                near.clone().filter(|&it| it <= low).max().or(literal).unwrap_or(least).max(least);
        }
        if high > before.1 {
            let literal = literals.get(literals.partition_point(|&it| it < high)).copied();
            high = near.filter(|&it| it >= high).min().or(literal).unwrap_or(most).min(most);
        }
        Self::of_range(self.sort, self.hull.stretched((low, high)))
    }
}

/// Where a bound that keeps moving may come to rest.
#[derive(Clone, Copy)]
pub(super) struct Stops<'a> {
    /// The constants that the body at hand has compared with.
    pub(super) compared: &'a [i128],
    /// All those of the program, in order.
    pub(super) literals: &'a [i128],
}

impl Stops<'_> {
    pub(super) const NONE: Self = Self { compared: &[], literals: &[] };
}
