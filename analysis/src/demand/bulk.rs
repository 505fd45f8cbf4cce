//! `Buf`s and vectors. A `Buf` is known by its length, and a vector by its length and by one set
//! that holds all of its items.

use super::evaluate::Walk;
use super::scalars::{Scalars, Sort};
use super::terms::TermId;
use super::value::{Object, Shape, ValueSet};
use crate::range::{Bounds, VECTOR_LENGTHS};
use sysr_frontend::core::{BufOp, ExprId, MadeSize, VecOp};

/// Of a `Buf` that is cut to this size.
pub(super) fn cut((least, most): Bounds, size: u32) -> ValueSet {
    Scalars::between(Sort::Buf, (least.min(size.into()), most.min(size.into()))).into()
}

/// A size that is a variable may cut anywhere past `kept`.
fn made(lengths: Bounds, size: MadeSize, kept: i128) -> ValueSet {
    match size {
        Some(size) => cut(lengths, size),
        None => Scalars::between(Sort::Buf, (kept, lengths.1)).into(),
    }
}

pub(super) fn vector_lengths(vectors: &ValueSet) -> Option<Scalars> {
    if vectors.unknown {
        return Scalars::between(Sort::NAT, VECTOR_LENGTHS);
    }
    let lengths = vectors.shapes().filter_map(|shape| match shape {
        Shape::Vector(length) => Some(Scalars::exactly(Sort::NAT, length.into())),
        _ => None,
    });
    lengths.reduce(|all, one| all.union(&one))
}

impl Walk<'_, '_> {
    pub(super) fn of_buf(&mut self, op: BufOp, of: &[TermId], depth: u32) -> Option<ValueSet> {
        let mut operand = |at: usize, sort| self.scalars_of(of[at], sort, depth);
        Some(match op {
            BufOp::Empty(size) => cut((0, 0), size),
            BufOp::OfStr(size) => cut((0, size.into()), size),
            BufOp::Len => operand(0, Sort::Buf)?.converted(Sort::NAT).into(),
            BufOp::AsPacket => operand(0, Sort::Buf)?.converted(Sort::Packet).into(),
            BufOp::Byte => ValueSet::unknown(),
            BufOp::Push(size) => {
                let (least, most) = operand(0, Sort::Buf)?.bounds();
                made((least + 1, most + 1), size, least)
            }
            BufOp::Append(size) => {
                let (a, b) = (operand(0, Sort::Buf)?.bounds(), operand(1, Sort::Buf)?.bounds());
                made((a.0 + b.0, a.1 + b.1), size, a.0)
            }
            BufOp::Sub(size) => {
                let (length, at) =
                    (operand(0, Sort::Buf)?.bounds(), operand(1, Sort::NAT)?.bounds());
                let count = operand(2, Sort::NAT)?.bounds();
                let least = (length.0 - at.1).clamp(0, count.0);
                made((least, (length.1 - at.0).clamp(0, count.1)), size, least)
            }
        })
    }

    pub(super) fn items(&mut self, vectors: &ValueSet) -> ValueSet {
        let mut items = ValueSet { unknown: vectors.unknown, ..ValueSet::default() };
        for &vector in vectors.objects.iter().filter(|it| matches!(it.shape, Shape::Vector(_))) {
            items.add(&self.part_of(vector, 0));
        }
        items
    }

    /// `value` is what the expression's term says of it.
    pub(super) fn on_vector(
        &mut self,
        id: ExprId,
        op: VecOp,
        of: &[TermId],
        value: ValueSet,
    ) -> Option<ValueSet> {
        let first = self.current(of[0]);
        if let VecOp::Get | VecOp::Set = op {
            self.bound(of[1], Sort::NAT, (0, vector_lengths(&first)?.bounds().1 - 1))?;
        }
        let (like, mut items) = match op {
            VecOp::Len | VecOp::Get => return Some(value),
            VecOp::Fill(length) => (Shape::Vector(length).into(), ValueSet::default()),
            VecOp::FillLike => (first, ValueSet::default()),
            VecOp::Set => {
                let items = self.items(&first);
                (first, items)
            }
        };
        let item = *of.last()?;
        items.add(&self.current(item).or_none()?);
        let cell = self.solver.cells(self.visit.activation, id, 1)?;
        self.write(cell, item, &items);
        let mut vectors = ValueSet { unknown: like.unknown, ..ValueSet::default() };
        // An unknown vector holds only what the outside world can get at.
        if like.unknown {
            self.solver.cache.escape(cell);
        }
        for shape in like.shapes().filter(|shape| matches!(shape, Shape::Vector(_))) {
            vectors.add(&Object { shape, cells: Some(cell) }.into());
        }
        Some(vectors)
    }
}
