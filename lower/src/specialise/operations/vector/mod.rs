//! Vectors.
//!
//! # Terms
//!
//! A vector takes one of four forms, and moves to the next when an operation needs that.
//!
//! - *Items* are separate partial values, so they live in registers. Short vectors start this way,
//!   and so do those whose items cannot be stored, such as functions.
//! - A *table* is a long vector of constants. It is a tree, so that changing one item at compile time
//!   is cheap, and it becomes read-only data once it is indexed at run time.
//! - A *view* is a vector that is read where it lies, in read-only data or in a global.
//! - *Rows* are the items one after another in a buffer, as they would lie in a map.
//!
//! The specialiser knows no types, so a vector carries the [`Storage`] of its items from the first
//! place where the source has a type without variables for them.

mod stored;
mod table;

use super::Operations;
use crate::graph::{Address, Area, Binary, BlockId, BufferOp, Region, Relation, Term, ValueId};
use crate::specialise::Halt;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Case, Fields, Head, Holding, Partial, Vector};
use crate::storage::{Form, Storage};
use std::sync::Arc;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{FaultKind, NumberType, Type, TypeId, VecOp};

/// Longer vectors are not kept in registers.
const MOST_IN_REGISTERS: u32 = 16;
/// Up to this length, testing an index is quicker than storing the items to index them.
const MOST_TESTED: u32 = 4;
/// All the buffers that are live at once share a page of this size.
const LARGEST_ROWS: u64 = 32 << 10;

const ZERO: Term = Term::constant(0);

impl Operations<'_, '_> {
    /// `result` is the type of the operation's result.
    pub(crate) fn on_vector(
        &mut self,
        op: VecOp,
        operands: &[Partial],
        result: TypeId,
    ) -> Result<Vec<Arrival>, Halt> {
        let stated = match (op, &self.program.types[result]) {
            (VecOp::Get, _) => Some(result),
            (_, &Type::Vec(_, item)) => Some(item),
            _ => None,
        };
        let item = || Storage::of_item(self.program, stated?);
        if let VecOp::Fill(length) = op {
            return self.fill(length, item(), operands[0]);
        }
        let mut results = Vec::new();
        for (block, case) in self.split(operands[0]) {
            self.builder.current = block;
            let Head::Vector(mut vector) = self.values.head(case.key).clone() else { continue };
            let item = || Storage::of_item(self.program, stated?);
            results.extend(match op {
                VecOp::Fill(_) | VecOp::FillLike => {
                    self.fill(vector.length, item(), operands[1])?
                }
                VecOp::Len => vec![(block, Partial::Number(Term::constant(vector.length.into())))],
                VecOp::Get | VecOp::Set => {
                    vector.item = vector.item.or_else(item);
                    let Some(index) = self.checked_index(operands[1], vector.length) else {
                        continue;
                    };
                    match op {
                        VecOp::Get => self.get(&vector, case, index)?,
                        _ => self.set(&vector, case, index, operands[2])?,
                    }
                }
            });
        }
        Ok(results)
    }

    /// Goes on where the index is within the length.
    fn checked_index(&mut self, index: Partial, length: u32) -> Option<Term> {
        let (index, length) =
            (self.typed(index, NumberType::Nat).ok()?, Term::constant(length.into()));
        self.builder.require(index, Relation::LESS, length, FaultKind::OutOfBounds).ok()?;
        Some(self.builder.range(index).constant().map_or(index, Term::constant))
    }

    fn vector_value(&mut self, vector: &Vector, holding: Holding, fields: &[Partial]) -> Partial {
        let reach = if let Holding::Table(root) = holding { self.values.reach(root) } else { None };
        let key = self.values.key(Head::Vector(Vector { holding, ..vector.clone() }), reach);
        self.values.construct(key, fields)
    }

    fn rows_value(&mut self, vector: &Vector, buffer: ValueId) -> Partial {
        self.vector_value(vector, Holding::Rows, &[Partial::Number(buffer.into())])
    }

    fn here(&self, value: Option<Partial>) -> Vec<Arrival> {
        Vec::from_iter(value.map(|value| (self.builder.current, value)))
    }

    fn fill(
        &mut self,
        length: u32,
        item: Option<Arc<Storage>>,
        value: Partial,
    ) -> Result<Vec<Arrival>, Halt> {
        let vector = Vector { length, item, holding: Holding::Items };
        let is_long = length > MOST_IN_REGISTERS;
        let filled = match &vector.item {
            _ if is_long && self.values.is_fixed(value) => {
                let root = self.values.uniform_table(length, value);
                Some(self.vector_value(&vector, Holding::Table(root), &[]))
            }
            Some(item) if is_long => {
                let buffer = self.new_rows(&vector)?;
                let start = Area::Buffer(buffer, ZERO).at(0);
                self.write_item(start, item, value).map(|()| {
                    let (mut done, whole) = (item.size, item.size * length);
                    while done < whole {
                        let more = done.min(whole - done);
                        self.builder.copy(
                            start.plus(done),
                            start,
                            Term::constant(more.into()),
                            more,
                        );
                        done += more;
                    }
                    self.rows_value(&vector, buffer)
                })
            }
            _ => {
                self.meter.spend(length.into(), self.builder)?;
                Some(self.vector_value(&vector, Holding::Items, &vec![value; length as usize]))
            }
        };
        Ok(self.here(filled))
    }

    /// Gives each value that an index can have a path of its own.
    fn each_index(&mut self, index: Term, length: u32) -> Vec<(BlockId, u32)> {
        let choices: Vec<_> = (0..length).map(|at| (Term::constant(at.into()), at)).collect();
        self.builder.dispatch(index, &choices)
    }

    /// An item at a known index. `None` only on a path that no run takes.
    fn item_at(&mut self, vector: &Vector, case: Case, index: u32) -> Option<Partial> {
        match vector.holding {
            Holding::Items => Some(self.values.fields(case)[index as usize]),
            Holding::Table(root) => Some(self.values.table_item(root, vector.length, index)),
            Holding::View(_) | Holding::Rows => {
                let (item, start) = (vector.item.as_ref()?, self.start_of(vector, case)?);
                let at = self.item_address(start, item, Term::constant(index.into()));
                Some(self.read(at, item))
            }
        }
    }

    /// Where the items of a view or of rows start.
    fn start_of(&self, vector: &Vector, case: Case) -> Option<Address> {
        let field = || self.values.as_number(self.values.fields(case)[0]);
        match vector.holding {
            Holding::View(region) => Some(Area::Within(region, field()?).at(0)),
            Holding::Rows => Some(Area::Buffer(field()?.base?, ZERO).at(0)),
            Holding::Items | Holding::Table(_) => None,
        }
    }

    fn item_address(&mut self, start: Address, item: &Storage, index: Term) -> Address {
        let distance = self.builder.wide_by(Binary::Multiply, index, item.size.into());
        self.item_at_distance(start, distance)
    }

    pub(super) fn item_at_distance(&mut self, start: Address, distance: Term) -> Address {
        match start.area {
            // A table is padded for offsets within one item only.
            Area::Within(region @ Region::Table(..), base) => {
                Area::Within(region, self.builder.wide(Binary::Add, base, distance)).at(0)
            }
            _ => self.builder.advanced(start, distance),
        }
    }

    fn is_tested(vector: &Vector) -> bool {
        vector.item.is_none() || vector.holding == Holding::Items && vector.length <= MOST_TESTED
    }

    fn get(&mut self, vector: &Vector, case: Case, index: Term) -> Result<Vec<Arrival>, Halt> {
        if let Some(known) = index.as_constant() {
            let item = self.item_at(vector, case, known as u32);
            return Ok(self.here(item));
        }
        let Some(item) = vector.item.as_ref().filter(|_| !Self::is_tested(vector)) else {
            let paths = self.each_index(index, vector.length).into_iter();
            return Ok(paths
                .filter_map(|(block, at)| Some((block, self.item_at(vector, case, at)?)))
                .collect());
        };
        let found = self.in_memory(vector, case)?.map(|start| {
            let at = self.item_address(start, item, index);
            self.read(at, item)
        });
        Ok(self.here(found))
    }

    /// Where the items can be read, after putting them somewhere if they are not.
    fn in_memory(&mut self, vector: &Vector, case: Case) -> Result<Option<Address>, Halt> {
        if let Holding::View(_) | Holding::Rows = vector.holding {
            return Ok(self.start_of(vector, case));
        }
        if self.values.fields(case).iter().all(|&item| self.values.is_fixed(item)) {
            return self.constant_table(vector, case);
        }
        let spilled = match self.builder.spilled(case.identity()) {
            None => self.copied_to_rows(vector, case)?,
            earlier => earlier,
        };
        spilled.inspect(|&buffer| self.builder.note_spilled(case.identity(), buffer));
        Ok(spilled.map(|buffer| Area::Buffer(buffer, ZERO).at(0)))
    }

    fn set(
        &mut self,
        vector: &Vector,
        case: Case,
        index: Term,
        value: Partial,
    ) -> Result<Vec<Arrival>, Halt> {
        let changed = match (vector.holding, index.as_constant()) {
            (Holding::Items, Some(known)) => {
                Some(self.with_item(vector, case, known as u32, value)?)
            }
            (Holding::Table(root), Some(known)) if self.values.is_fixed(value) => {
                let root = self.values.table_with(root, vector.length, known as u32, value);
                Some(self.vector_value(vector, Holding::Table(root), &[]))
            }
            _ if Self::is_tested(vector) => {
                let paths = self.each_index(index, vector.length).into_iter();
                return paths
                    .map(|(block, at)| Ok((block, self.with_item(vector, case, at, value)?)))
                    .collect();
            }
            _ => self.changeable_rows(vector, case)?.and_then(|buffer| {
                let item = vector.item.as_ref()?;
                let at = self.item_address(Area::Buffer(buffer, ZERO).at(0), item, index);
                self.write_item(at, item, value)?;
                Some(self.rows_value(vector, buffer))
            }),
        };
        Ok(self.here(changed))
    }

    /// The items of a vector that is not in memory, with one of them replaced.
    fn with_item(
        &mut self,
        vector: &Vector,
        case: Case,
        index: u32,
        value: Partial,
    ) -> Result<Partial, Halt> {
        self.meter.spend(u64::from(vector.length) / 4, self.builder)?;
        let item = |at| if at == index { Some(value) } else { self.item_at(vector, case, at) };
        let items: Fields = (0..vector.length).filter_map(item).collect();
        Ok(self.vector_value(vector, Holding::Items, &items))
    }

    fn changeable_rows(&mut self, vector: &Vector, case: Case) -> Result<Option<ValueId>, Halt> {
        if vector.holding != Holding::Rows {
            return self.copied_to_rows(vector, case);
        }
        let old = self.start_of(vector, case).and_then(|start| start.buffer());
        Ok(old.map(|old| self.builder.buffer(BufferOp::Change(old, vector.buffer_bytes()))))
    }

    fn copied_to_rows(&mut self, vector: &Vector, case: Case) -> Result<Option<ValueId>, Halt> {
        let buffer = self.new_rows(vector)?;
        let start = Area::Buffer(buffer, ZERO).at(0);
        if let Some(item) = vector.item.as_ref().filter(|item| item.has_padding()) {
            self.clear(start, item.size * vector.length);
        }
        Ok(self.write_items(start, vector, case).map(|()| buffer))
    }

    fn new_rows(&mut self, vector: &Vector) -> Result<ValueId, Halt> {
        if vector.item_bytes() >= LARGEST_ROWS {
            let title = format!(
                "this vector takes {} bytes, and one that changes at run time must take less than {LARGEST_ROWS}",
                vector.item_bytes()
            );
            let error = Diagnostic::new(title).label(self.builder.span, "it is changed here");
            let entry = self.program.defs[self.entry.def].span;
            let hint =
                "a table that a constant `def` makes may be larger, and so may an `Array` map";
            return Err(Halt::Refused(error.label(entry, "reached from here").hint(hint)));
        }
        Ok(self.builder.buffer(BufferOp::New(vector.buffer_bytes())))
    }

    /// The block in which two vectors are equal.
    pub(super) fn vectors_equal(
        &mut self,
        sides: [(Vector, Case); 2],
        failures: &mut Vec<BlockId>,
    ) -> Result<Option<BlockId>, Halt> {
        let [(a, left), (b, right)] = sides;
        if a.length != b.length {
            return Ok(None);
        }
        let starts = self.start_of(&a, left).zip(self.start_of(&b, right));
        if let (Some((x, y)), Some(item)) = (starts, &a.item)
            && matches!(item.form, Form::Number(_))
        {
            let same =
                crate::build::pieces(x, item.size * a.length).try_for_each(|(offset, size)| {
                    let [x, y] = [x, y].map(|start| {
                        let at =
                            self.item_address(start, &Storage::BYTE, Term::constant(offset.into()));
                        self.load(at, size)
                    });
                    self.follow_if(x, Relation::EQUAL, y, failures)
                });
            return Ok(same.map(|()| self.builder.current));
        }
        for index in 0..a.length {
            let items = self.item_at(&a, left, index).zip(self.item_at(&b, right, index));
            let Some((x, y)) = items else { return Ok(None) };
            let Some(block) = self.equal(x, y, failures)? else { return Ok(None) };
            self.builder.current = block;
        }
        Ok(Some(self.builder.current))
    }
}
