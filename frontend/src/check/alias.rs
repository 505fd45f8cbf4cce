//! `type alias`: another name for a type, which is written out wherever it is used.
//!
//! An alias is named, and has its parameters sorted, as any declared type does, so it has a
//! [`DataId`]. That has no constructors, and no type of the core mentions it.

use super::Checker;
use super::annotation::Variables;
use super::recovery::follow_on;
use crate::core::{DataId, Type, TypeId};
use crate::limits::{PROGRAM_STEPS, TYPE_PARTS};
use crate::syntax::ast::{self, Shape, TypeKind};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Aliases {
    /// What each stands for, with its parameters as variables.
    pub meanings: FxHashMap<DataId, TypeId>,
    /// Those that some type or record names.
    pub used: EntitySet<DataId>,
    /// How many parts a type has when it is written out.
    sizes: FxHashMap<TypeId, usize>,
}

enum Visit {
    Enter(DataId),
    Leave(DataId),
}

impl<'a> Checker<'a> {
    fn aliased(&self, data: DataId) -> Option<&'a ast::Type> {
        match &self.declarations[&data].shape {
            Shape::Alias(ty) => Some(ty),
            Shape::Variants(_) | Shape::Record(_) => None,
        }
    }

    pub(super) fn is_alias(&self, data: DataId) -> bool {
        self.aliased(data).is_some()
    }

    /// Gives the aliases among a file's types their meanings, each after those that it names.
    pub(super) fn define_aliases(&mut self, declared: impl DoubleEndedIterator<Item = DataId>) {
        let mut pending: Vec<_> = declared.rev().map(Visit::Enter).collect();
        let mut open = EntitySet::new();
        while let Some(visit) = pending.pop() {
            let (Visit::Enter(data) | Visit::Leave(data)) = visit;
            let Some(written) = self.aliased(data) else { continue };
            match visit {
                Visit::Leave(_) => self.define_alias(data, written),
                Visit::Enter(_) if self.aliases.meanings.contains_key(&data) => {}
                Visit::Enter(_) if open.insert(data) => {
                    pending.push(Visit::Leave(data));
                    pending.extend(self.named_in(written).into_iter().map(Visit::Enter));
                }
                Visit::Enter(_) if self.broken_types.insert(data) => {
                    self.report(circular(&self.declarations[&data].name))
                }
                Visit::Enter(_) => {}
            }
        }
    }

    fn named_in(&self, written: &ast::Type) -> Vec<DataId> {
        let (mut pending, mut named) = (vec![written], Vec::new());
        while let Some(ty) = pending.pop() {
            match &ty.kind {
                TypeKind::Variable(_) | TypeKind::Size(_) => {}
                TypeKind::Tuple(items) => pending.extend(items),
                TypeKind::Function(parameter, result) => pending.extend([&**parameter, result]),
                TypeKind::Named(path, arguments) => {
                    named.extend(self.find_type(path));
                    pending.extend(arguments);
                }
            }
        }
        named
    }

    fn define_alias(&mut self, data: DataId, written: &ast::Type) {
        let parameters = self.parameter_positions[&data].keys().copied().collect();
        let failures = self.failures;
        let meaning = self.muted_if(self.broken_types.contains(data), |this| {
            this.written_type(written, Variables::Parameters(&parameters))
        });
        self.aliases.meanings.insert(data, meaning);
        self.broken_types.extend((self.failures > failures).then_some(data));
    }

    /// What an alias stands for with these arguments.
    pub(super) fn expand_alias(
        &mut self,
        alias: DataId,
        arguments: &[TypeId],
        span: Span,
    ) -> Result<Type> {
        self.aliases.used.insert(alias);
        let meaning = *self.aliases.meanings.get(&alias).ok_or_else(follow_on)?;
        let ty = self.substitute(meaning, alias, arguments, &mut FxHashMap::default());
        // A few aliases that each name the one before twice would make a type of any size.
        let size = self.written_size(ty);
        self.budget.steps += size.min(TYPE_PARTS);
        self.budget.is_spent |= self.budget.steps > PROGRAM_STEPS;
        let (label, hint) = if self.budget.is_spent {
            (
                "with this, the program takes too long to check".to_owned(),
                "simplify its largest types",
            )
        } else if size > TYPE_PARTS {
            (format!("it has more than {TYPE_PARTS} parts"), "declare a part of it without `alias`")
        } else {
            return Ok(self.program.types[ty].clone());
        };
        Err(Diagnostic::new("this type is too large to write out").label(span, label).hint(hint))
    }

    fn substitute(
        &mut self,
        ty: TypeId,
        alias: DataId,
        arguments: &[TypeId],
        done: &mut FxHashMap<TypeId, TypeId>,
    ) -> TypeId {
        if let Some(&known) = done.get(&ty) {
            return known;
        }
        let mut shape = self.program.types[ty].clone();
        if let Type::Variable(name) = &shape {
            return self.parameter_positions[&alias]
                .get(name.as_str())
                .map_or(ty, |&at| arguments[at]);
        }
        for part in shape.parts_mut() {
            *part = self.substitute(*part, alias, arguments, done);
        }
        self.budget.steps += 1;
        *done.entry(ty).or_insert(self.intern(shape))
    }

    fn written_size(&mut self, ty: TypeId) -> usize {
        if let Some(&known) = self.aliases.sizes.get(&ty) {
            return known;
        }
        let parts = self.program.types[ty].parts().into_iter();
        let size = parts.fold(1_usize, |size, part| size.saturating_add(self.written_size(part)));
        *self.aliases.sizes.entry(ty).or_insert(size)
    }
}

fn circular(name: &ast::Name) -> Diagnostic {
    Diagnostic::new(format!("the alias `{}` stands for a type that contains it", name.text))
        .label(name.span, "this could never be written out")
        .hint("a recursive type is declared without `alias`: `type Tree = Leaf | Node Tree Tree`")
}
