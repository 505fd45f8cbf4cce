//! Values to and from memory. Other CPUs write it too, so no access is cached or made twice.

use super::Operations;
use super::arithmetic::wrapping;
use crate::build::pieces;
use crate::graph::{Address, Area, Binary, Op, Region, Relation, Size, Term};
use crate::specialise::value::{Fields, Key, Partial};
use crate::storage::{Form, Parts, Storage};
use sysr_analysis::{Counter, Range};
use sysr_frontend::core::GlobalId;

impl Operations<'_, '_> {
    pub(crate) fn read_global(&mut self, global: GlobalId) -> Partial {
        self.read(Area::Global(global).at(0), &self.storage.globals[global])
    }

    /// `None` only on a path that no run takes.
    pub(crate) fn write_global(&mut self, global: GlobalId, value: Partial) -> Option<()> {
        self.write(Area::Global(global).at(0), &self.storage.globals[global], Some(value))
    }

    /// Adds atomically what the counter's other terms come to, given the values of all of them.
    pub(crate) fn count(
        &mut self,
        global: GlobalId,
        counter: &Counter,
        values: &[Partial],
    ) -> Option<()> {
        let (mut total, mut change) = (Term::constant(0), Term::constant(0));
        for (position, (&(op, _), &value)) in counter.terms.iter().zip(values).enumerate() {
            let term = self.typed(value, counter.ty).ok()?;
            // An exact total is computed only for its check.
            total = self.builder.arithmetic(op, counter.ty, total, term).ok()?;
            if position != counter.read {
                change = self.builder.wide(wrapping(op), change, term);
            }
        }
        let place = Area::Global(global).at(0).sized(Size::of_bits(counter.ty.bits()));
        self.builder.effect(Op::AtomicAdd(place, change));
        Some(())
    }

    pub(super) fn load(&mut self, at: Address, size: Size) -> Term {
        match at.area {
            Area::Within(Region::Table(..), _) => self.builder.settled_load(at, size),
            _ => self.builder.emit(Op::Load(at.sized(size)), Range::up_to(size.mask())),
        }
    }

    fn read_parts(&mut self, at: Address, parts: &Parts) -> Fields {
        parts.iter().map(|(offset, part)| self.read(at.plus(*offset), part)).collect()
    }

    pub(super) fn read(&mut self, at: Address, storage: &Storage) -> Partial {
        match &storage.form {
            Form::Number(ty) => Partial::Number(self.load(at, Size::of_bits(ty.bits()))),
            Form::BigEndian(_) => unreachable!("keys are only written"),
            Form::Bool => {
                let byte = self.load(at, Size::Byte);
                Partial::Number(self.builder.test(byte, Relation::UNEQUAL, Term::constant(0)))
            }
            Form::Str => self.read_string(at, storage.size),
            Form::Buf(room) => self.read_buf(at, *room),
            Form::Vector(length, item) => self.read_vector(at, *length, item),
            Form::Tuple(parts) => {
                let fields = self.read_parts(at, parts);
                self.values.tuple(&fields)
            }
            Form::Record(constructor, parts) => {
                let fields = self.read_parts(at, parts);
                self.values.construct(Key::of(*constructor), &fields)
            }
            Form::Variant(cases) => {
                let stored = self.load(at, Size::Word);
                let position = self.builder.at_most_unbranched(stored, cases.len() as u32 - 1);
                let tag = position.plus(Key::of(cases[0].0).tag().offset);
                let cases = cases.iter().map(|(constructor, parts)| {
                    let fields = self.read_parts(at, parts);
                    self.values.case(Key::of(*constructor), &fields)
                });
                let cases = cases.collect();
                self.builder.note_fields_of(stored);
                self.values.tree(tag, cases)
            }
        }
    }

    pub(super) fn store(&mut self, at: Address, size: Size, term: Term) {
        self.builder.effect(Op::Store(at.sized(size), term));
    }

    pub(super) fn clear(&mut self, at: Address, bytes: u32) {
        pieces(at, bytes)
            .for_each(|(offset, size)| self.store(at.plus(offset), size, Term::constant(0)));
    }

    fn write_parts(
        &mut self,
        at: Address,
        parts: &[(u32, Storage)],
        fields: Option<Fields>,
    ) -> Option<()> {
        parts.iter().enumerate().try_for_each(|(position, (offset, part))| {
            self.write(at.plus(*offset), part, fields.as_ref().map(|fields| fields[position]))
        })
    }

    /// With no value, writes zeros. It leaves padding alone.
    pub(super) fn write(
        &mut self,
        at: Address,
        storage: &Storage,
        value: Option<Partial>,
    ) -> Option<()> {
        let Some(value) = value else {
            self.clear(at, storage.size);
            return Some(());
        };
        let store = &self.values;
        match &storage.form {
            Form::Number(_) | Form::Bool => {
                self.store(at, Size::of_bits(8 * storage.size), store.as_number(value)?)
            }
            Form::BigEndian(ty) => {
                let swapped =
                    self.builder.swap_bytes(Size::of_bits(ty.bits()), store.as_number(value)?);
                for (offset, size) in pieces(at, storage.size) {
                    let piece =
                        self.builder.wide_by(Binary::ShiftRight, swapped, (8 * offset).into());
                    self.store(at.plus(offset), size, piece);
                }
            }
            Form::Str => self.write_string(at, storage.size, value)?,
            Form::Buf(_) => self.write_buf(at, storage.size, value)?,
            Form::Vector(length, item) => self.write_vector(at, *length, item, value)?,
            Form::Tuple(parts) => {
                self.write_parts(at, parts, Some(store.as_tuple(value, parts.len())?))?
            }
            Form::Record(constructor, parts) => {
                self.write_parts(at, parts, Some(store.fields_as(value, Key::of(*constructor))?))?
            }
            Form::Variant(cases) => {
                for (constructor, parts) in cases.iter().filter(|case| !case.1.is_empty()) {
                    self.write_case(at, parts, value, Key::of(*constructor))?;
                }
                // The tag is written last and read first, so its fields are there before it.
                let (tag, _) = self.values.open(value);
                self.store(
                    at,
                    Size::Word,
                    tag.plus(Key::of(cases[0].0).tag().offset.wrapping_neg()),
                );
            }
        }
        Some(())
    }

    /// Writes a constructor's fields if the value is that constructor, and else zeros. In shared
    /// memory it leaves them instead, since another CPU may just have read that constructor's tag.
    fn write_case(&mut self, at: Address, parts: &Parts, value: Partial, key: Key) -> Option<()> {
        let parts_or_none = |fields: &Option<Fields>| match fields {
            None if at.area.is_shared() => &[],
            _ => &parts[..],
        };
        let Some(fields) = self.values.fields_as(value, key) else {
            return self.write_parts(at, parts_or_none(&None), None);
        };
        let (tag, _) = self.values.open(value);
        let fork = self.builder.branch_on_tag(tag, key.tag());
        let mut written = Vec::new();
        for (block, fields) in [(fork.then, Some(fields)), (fork.otherwise, None)] {
            let Some(block) = block else { continue };
            self.builder.current = block;
            let parts = parts_or_none(&fields);
            written.extend(self.write_parts(at, parts, fields).map(|()| self.builder.current));
        }
        self.builder.join_any(&written)
    }
}
