//! Vectors of many lengths and items, with indices that are constant, computed or past the end.

use super::Generator;
use super::bulk::builtin;
use crate::syntax::{Expr, Form, Helper, NAT, Ty, U8, U64};

/// Lengths at and beside those where the compiler changes its ways, each with its weight.
const LENGTHS: [(u64, u32); 13] = [
    (2, 1),
    (5, 2),
    (5, 3),
    (6, 4),
    (14, 5),
    (8, 8),
    (5, 16),
    (16, 17),
    (6, 20),
    (3, 32),
    (6, 33),
    (3, 129),
    (1, 300),
];
/// Only a vector of one item is larger.
const MOST_BYTES: u32 = 700;
/// A walk over a longer vector makes much code.
const LONGEST_WALKED: u32 = 33;
/// Where the compiler cannot store the items, each index is a branch.
const LONGEST_BRANCHED: u32 = 5;

fn shape(vector: &Ty) -> (u32, Ty) {
    let Ty::Vector(length, item) = vector else { unreachable!("a vector's type") };
    (*length, (**item).clone())
}

impl Generator<'_> {
    pub(super) fn vector_type(&mut self) -> Ty {
        let item = match self.random.index(20) {
            0 => Ty::Vector(self.random.pick(&[2, 5, 17]), self.number_type().into()),
            1 => Ty::Text(self.random.pick(&[3, 8, 17])),
            2..5 => self.any_type(1),
            5 => Ty::Option(self.number_type().into()),
            6 => Ty::Tuple(vec![U8, self.number_type()]),
            7..11 if !self.data.is_empty() => self.random.pick(&self.data),
            11..14 if !self.bulks.is_empty() => self.random.pick(&self.bulks),
            _ => self.number_type(),
        };
        let longest = match item {
            Ty::Number(_) => MOST_BYTES,
            _ if item.fits_a_global() && item.takes_space() => 20,
            _ => LONGEST_BRANCHED,
        };
        let longest = longest.min(MOST_BYTES / item.rough_bytes().max(1)).max(1);
        let open: Vec<_> = LENGTHS.into_iter().filter(|(_, length)| *length <= longest).collect();
        Ty::Vector(self.random.weighted(&open), item.into())
    }

    pub(super) fn constant_vector(&mut self, ty: &Ty) -> Expr {
        let (length, item) = shape(ty);
        match self.random.index(3) {
            0 => builtin("Vec.fill", [self.constant(&item)], ty),
            1 if length <= 8 => Expr::new(
                ty.clone(),
                Form::Items,
                Vec::from_iter((0..length).map(|_| self.constant(&item))),
            ),
            _ if length <= LONGEST_WALKED || self.random.percent(25) => self.counted(ty, None),
            _ => builtin("Vec.fill", [self.constant(&item)], ty),
        }
    }

    /// `Vec.init` of a small function of the index, and perhaps of a `u64` too.
    fn counted(&mut self, ty: &Ty, seed: Option<Expr>) -> Expr {
        let name = self.fresh("y");
        let index = Expr::name(&name, &NAT).cast(&U64);
        let seed = seed.into_iter().fold(index, |index, seed| index.infix("+", seed));
        let item = self.varying(&shape(ty).1, &seed);
        builtin("Vec.init", [Expr::lambda(name, NAT, item)], ty)
    }

    fn may_walk(&self, length: u32) -> bool {
        u64::from(length) * self.copies <= LONGEST_WALKED.into()
    }

    pub(super) fn vector(&mut self, ty: &Ty, size: u64) -> Expr {
        let (length, item) = shape(ty);
        self.spent += self.copies * u64::from(4 + ty.rough_bytes() / 16);
        let is_short = self.may_walk(4 * length);
        match self.random.index(12) {
            0..5 if size > 0 => {
                let old = self.expr(ty, size / 2);
                self.changed(old, size / 2)
            }
            0..3 if let Some(old) = self.variable(|found| found == ty) => self.changed(old, 0),
            3..6 if is_short => {
                let items = (0..length).map(|_| self.expr(&item, 0));
                Expr::new(ty.clone(), Form::Items, items.collect::<Vec<_>>())
            }
            6 if is_short => {
                let function = self.walker(length, &NAT, &item);
                builtin("Vec.init", [function], ty)
            }
            3..8 if self.may_walk(length) && ty.fits_a_global() => {
                let seed = self.number_leaf(&U64);
                self.held(seed, |this, seed| this.counted(ty, Some(seed)))
            }
            8 if self.copies == 1 && ty.fits_a_global() => self.constant_vector(ty),
            _ => builtin("Vec.fill", [self.expr(&item, size / 2)], ty),
        }
    }

    /// A function that is called for each item.
    fn walker(&mut self, length: u32, parameter: &Ty, result: &Ty) -> Expr {
        self.copied(length.into(), |this| this.lambda(parameter, |this, _| this.expr(result, 0)))
    }

    fn index(&mut self, length: u32) -> Expr {
        let length = i128::from(length);
        match self.random.index(10) {
            0 if self.dares() => Expr::number(&NAT, self.random.pick(&[length, 1 << 32, 1 << 63])),
            1 if self.dares() => self.number_leaf(&NAT),
            2..5 if self.dares() => self.number_leaf(&NAT).by("%", length + 1),
            0 => Expr::number(&NAT, self.random.pick(&[0, length - 1])),
            1 | 2 => Expr::number(&NAT, self.random.between(0, length - 1)),
            3 | 4 => self.number_leaf(&U8).by("%", length.min(3)).cast(&NAT),
            5 => self.number_leaf(&U64).by("&", length - 1).cast(&NAT),
            _ => self.number_leaf(&NAT).by("%", length),
        }
    }

    pub(super) fn changed_vector(&mut self, old: Expr, size: u64) -> Expr {
        let (ty, (length, item)) = (old.ty.clone(), shape(&old.ty));
        match self.random.index(20) {
            0..3 => {
                let operands = [old, self.index(length), self.index(length)];
                Expr::call(Form::Helper(Helper::Swap), operands, ty)
            }
            3 if length <= LONGEST_BRANCHED => {
                let operands = [old, self.index(length), self.expr(&item, 0), self.expr(&item, 0)];
                Expr::call(Form::Helper(Helper::Spread), operands, ty)
            }
            4 | 5 if self.may_walk(2 * length) => {
                self.note("Vec.map");
                builtin("Vec.map", [self.walker(length, &item, &item), old], &ty)
            }
            6 if self.may_walk(length) => {
                self.note("Vec.to_list");
                let list = builtin("Vec.to_list", [old], &Ty::List(item.into()));
                builtin("Vec.of_list", [list], &ty)
            }
            7..11 if old.parts.is_empty() => {
                let found = builtin("Vec.get", [old.clone(), self.index(length)], &item);
                let new = match item {
                    _ if item.is_bulk() => self.changed(found, 0),
                    _ if item.is_word() => found.infix("+", self.expr(&item, size)),
                    _ => found,
                };
                builtin("Vec.set", [old, self.index(length), new], &ty)
            }
            _ => builtin("Vec.set", [old, self.index(length), self.expr(&item, size)], &ty),
        }
    }

    /// A vector with one item that depends on another value.
    pub(super) fn involved_vector(&mut self, vector: Expr, other: Expr) -> Expr {
        let (ty, (length, item)) = (vector.ty.clone(), shape(&vector.ty));
        if item != other.ty && item.number().is_none() {
            return vector;
        }
        builtin("Vec.set", [vector, self.index(length), self.coerce(other, &item)], &ty)
    }

    /// A change that has no effect, for `Map.update`. Both operands may be repeated.
    pub(super) fn combined_vectors(&mut self, old: Expr, other: Expr) -> Expr {
        let (ty, (length, item)) = (old.ty.clone(), shape(&old.ty));
        let fixed = Expr::number(&NAT, self.random.between(0, i128::from(length) - 1));
        let given = builtin("Vec.get", [other, fixed.clone()], &item);
        let index = match item.number().is_some() && self.random.percent(70) {
            true => given.clone().cast(&U64).by("%", length.into()).cast(&NAT),
            false => fixed,
        };
        let new = self.combined(builtin("Vec.get", [old.clone(), index.clone()], &item), given);
        builtin("Vec.set", [old, index, new], &ty)
    }

    pub(super) fn digest_vector(&mut self, vector: Expr, word: &Ty) -> Expr {
        let (length, item) = shape(&vector.ty);
        let weight = if item.number().is_some() { 1 } else { 6 };
        match self.random.index(10) {
            0..6 if self.may_walk(weight * length) => {
                self.note("Vec.fold");
                let (sum, each) = (self.fresh("y"), self.fresh("y"));
                let part = self
                    .copied(length.into(), |this| this.digest(Expr::name(&each, &item), word, 0));
                let step = Expr::name(&sum, word).by("*", 31).infix("+", part);
                let step = Expr::lambda(sum, word.clone(), Expr::lambda(each, item, step));
                builtin("Vec.fold", [step, self.literal(word), vector], word)
            }
            6 => self.held(vector, |this, vector| {
                let index = this.number_leaf(&NAT);
                this.held(index, |this, index| {
                    let length = builtin("Vec.len", [vector.clone()], &NAT);
                    let found = builtin("Vec.get", [vector, index.clone()], &item);
                    let found = this.digest(found, word, 0);
                    Expr::choose(index.infix("<", length), found, this.literal(word))
                })
            }),
            _ => {
                let found = builtin("Vec.get", [vector, self.index(length)], &item);
                self.digest(found, word, 0)
            }
        }
    }
}
