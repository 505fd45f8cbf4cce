//! Reads and writes of globals. Other CPUs write them too, so none is cached or left out.

use super::Specialiser;
use super::value::{Fields, Key, Val};
use crate::graph::{Op, Place, Relation, Size, Term};
use crate::storage::{Form, Parts, Storage};
use sysr_analysis::Range;
use sysr_frontend::core::GlobalId;

/// A position in a global.
#[derive(Clone, Copy)]
struct Cursor(GlobalId, u32);

impl Cursor {
    fn plus(self, offset: u32) -> Self {
        Self(self.0, self.1 + offset)
    }

    fn place(self, size: Size) -> Place {
        Place::Global { global: self.0, offset: self.1, size }
    }
}

impl Specialiser<'_, '_> {
    pub(super) fn read_global(&mut self, global: GlobalId) -> Val {
        self.read(Cursor(global, 0), &self.shared.storage[global])
    }

    /// `None` only on a path that no run takes.
    pub(super) fn write_global(&mut self, global: GlobalId, value: Val) -> Option<()> {
        self.write(Cursor(global, 0), &self.shared.storage[global], Some(value))
    }

    fn load(&mut self, at: Cursor, size: Size) -> Term {
        self.builder.emit(Op::Load(at.place(size)), Range::up_to(size.mask()))
    }

    fn read_parts(&mut self, at: Cursor, parts: &Parts) -> Fields {
        parts.iter().map(|(offset, part)| self.read(at.plus(*offset), part)).collect()
    }

    fn read(&mut self, at: Cursor, storage: &Storage) -> Val {
        match &storage.form {
            Form::Number(ty) => Val::Number(self.load(at, Size::of_bits(ty.bits()))),
            Form::Bool => {
                let byte = self.load(at, Size::Byte);
                Val::Number(self.builder.test(byte, Relation::UNEQUAL, Term::constant(0)))
            }
            Form::Tuple(parts) => {
                let fields = self.read_parts(at, parts);
                self.shared.store.tuple(&fields)
            }
            Form::Record(constructor, parts) => {
                let fields = self.read_parts(at, parts);
                self.shared.store.construct(Key::of(*constructor), &fields)
            }
            Form::Variant(cases) => {
                let stored = self.load(at, Size::Word);
                let position = self.builder.at_most(stored, cases.len() as u64 - 1);
                let tag = position.plus(Key::of(cases[0].0).tag().offset);
                let cases = cases.iter().map(|(constructor, parts)| {
                    let fields = self.read_parts(at, parts);
                    self.shared.store.case(Key::of(*constructor), &fields)
                });
                let cases = cases.collect();
                self.shared.store.tree(tag, cases)
            }
        }
    }

    fn store(&mut self, at: Cursor, size: Size, term: Term) {
        self.builder.emit(Op::Store(at.place(size), term), Range::ANY);
    }

    fn write_parts(&mut self, at: Cursor, parts: &Parts, fields: Option<Fields>) -> Option<()> {
        parts.iter().enumerate().try_for_each(|(position, (offset, part))| {
            self.write(at.plus(*offset), part, fields.as_ref().map(|fields| fields[position]))
        })
    }

    /// With no value, writes zeros.
    fn write(&mut self, at: Cursor, storage: &Storage, value: Option<Val>) -> Option<()> {
        let store = &self.shared.store;
        match (&storage.form, value) {
            (Form::Number(_) | Form::Bool, _) => {
                let term = value.map_or(Some(Term::constant(0)), |value| store.as_number(value))?;
                self.store(at, Size::of_bits(8 * storage.size), term);
            }
            (Form::Tuple(parts) | Form::Record(_, parts), None) => {
                self.write_parts(at, parts, None)?
            }
            (Form::Tuple(parts), Some(value)) => {
                self.write_parts(at, parts, Some(store.as_tuple(value, parts.len())?))?
            }
            (Form::Record(constructor, parts), Some(value)) => {
                self.write_parts(at, parts, Some(store.fields_as(value, Key::of(*constructor))?))?
            }
            (Form::Variant(cases), None) => {
                self.store(at, Size::Word, Term::constant(0));
                cases.iter().try_for_each(|(_, parts)| self.write_parts(at, parts, None))?;
            }
            (Form::Variant(cases), Some(value)) => {
                let (tag, _) = self.shared.store.open(value);
                self.store(
                    at,
                    Size::Word,
                    tag.plus(Key::of(cases[0].0).tag().offset.wrapping_neg()),
                );
                for (constructor, parts) in cases.iter().filter(|case| !case.1.is_empty()) {
                    self.write_case(at, parts, value, Key::of(*constructor))?;
                }
            }
        }
        Some(())
    }

    /// Writes a constructor's fields if the value is that constructor, and else zeros.
    fn write_case(&mut self, at: Cursor, parts: &Parts, value: Val, key: Key) -> Option<()> {
        let Some(fields) = self.shared.store.fields_as(value, key) else {
            return self.write_parts(at, parts, None);
        };
        let (tag, _) = self.shared.store.open(value);
        let fork = self.branch_on_tag(tag, key.tag());
        let mut written = Vec::new();
        for (block, fields) in [(fork.then, Some(fields)), (fork.otherwise, None)] {
            let Some(block) = block else { continue };
            self.builder.current = block;
            written.extend(self.write_parts(at, parts, fields).map(|()| self.builder.current));
        }
        (!written.is_empty()).then(|| self.builder.join(&written))
    }
}
