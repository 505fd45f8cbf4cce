//! Takes the notes that the [typed tree](crate::tree) is made from.
//!
//! Notes are taken only for an editor, and nothing here changes what is accepted or reported.

use super::Checker;
use super::body::{Binding, Body};
use super::solver::Ty;
use crate::core::{DataId, DefId, LocalId, NumberType, Type, TypeId};
use crate::load::{PRELUDE, capitalise};
use crate::syntax::ast::{
    self, AttributeKind, DeclaredOrder, ExprKind, Name, Path, PatternKind, Shape, TypeKind,
};
use crate::tree::{Note, NoteId, Noted, SymbolKind, Target};
use crate::{Span, builtin};
use rustc_hash::FxHashMap;

/// What the notes on one body wait for, or need to look up.
#[derive(Default)]
pub(super) struct BodyNotes {
    types: Vec<(NoteId, Ty)>,
    binders: FxHashMap<LocalId, Span>,
}

impl Checker<'_> {
    pub(super) fn takes_notes(&self) -> bool {
        self.notes.is_some()
    }

    pub(super) fn note(&mut self, span: Span, what: Noted, ty: Option<TypeId>) -> Option<NoteId> {
        Some(self.notes.as_mut()?.places.push(Note { span, what, ty }))
    }

    pub(super) fn note_imports(&mut self) {
        for (name, import) in &self.modules[self.module].imports {
            let target = Target::Module(name.clone(), self.modules[import.module].file.id);
            self.note(import.path, Noted::Use(target), None);
        }
    }

    /// Notes the `Net` of `Net.x`.
    fn note_module(&mut self, path: &Path) {
        let Some(name) = &path.module else { return };
        let what = match self.module_named(name) {
            Some(module) => {
                Noted::Use(Target::Module(capitalise(&name.text), self.modules[module].file.id))
            }
            None if builtin::modules().any(|module| module == name.text) => {
                Noted::Use(Target::BuiltIn(SymbolKind::Module, name.text.clone()))
            }
            None => Noted::Unresolved,
        };
        self.note(name.span, what, None);
    }

    /// Notes the name of a value that is not local, and gives the note of its last part.
    fn note_value(&mut self, path: &Path, ty: Option<TypeId>) -> Option<NoteId> {
        self.note_module(path);
        let what = match (self.value_binder(path), self.find_value(path)) {
            (Some(binder), _) => Noted::Use(Target::Declared(binder)),
            (None, Some(_)) => {
                Noted::Use(Target::BuiltIn(SymbolKind::BuiltInFunction, path.to_string()))
            }
            (None, None) => Noted::Unresolved,
        };
        self.note(path.name.span, what, ty)
    }

    fn note_type_name(&mut self, path: &Path, ty: Option<TypeId>) -> Option<NoteId> {
        self.note_module(path);
        let Name { text, span } = &path.name;
        let what = match self.find_type(path) {
            Some(data) => Noted::Use(Target::Declared(self.declarations[&data].name.span)),
            None if path.module.is_none() && builtin::named_type(text).is_some() => {
                Noted::Use(Target::BuiltIn(SymbolKind::Type, text.clone()))
            }
            None => Noted::Unresolved,
        };
        self.note(*span, what, ty)
    }

    pub(super) fn note_type(&mut self, written: &ast::Type, ty: TypeId) {
        if self.note(written.span, Noted::Type, Some(ty)).is_none() {
            return;
        }
        match &written.kind {
            TypeKind::Named(path, _) => _ = self.note_type_name(path, Some(ty)),
            TypeKind::Variable(name) => _ = self.note(name.span, Noted::TypeVariable, Some(ty)),
            TypeKind::Size(_) | TypeKind::Tuple(_) | TypeKind::Function(..) => {}
        }
    }

    /// Notes the verdicts and the parameters that a function's attributes name.
    pub(super) fn note_attributes(
        &mut self,
        attributes: &[ast::Attribute],
        parameters: &[ast::Pattern],
    ) {
        for attribute in attributes {
            match &attribute.kind {
                _ if !self.takes_notes() => return,
                AttributeKind::Hook(ast::Hook { on_fault: Some(verdict), .. }) => {
                    let binder = self.namespaces[PRELUDE].values.binder(&verdict.text);
                    self.note_use(verdict, binder);
                }
                AttributeKind::Terminates(order) => self.note_order(order, parameters),
                AttributeKind::Hook(_)
                | AttributeKind::Fuel(_)
                | AttributeKind::Kernel(_)
                | AttributeKind::Terminating(_) => {}
            }
        }
    }

    fn note_order(&mut self, order: &DeclaredOrder, parameters: &[ast::Pattern]) {
        match order {
            DeclaredOrder::Parameter(name) => {
                let mut binders = parameters.iter().filter_map(ast::Pattern::whole_name);
                self.note_use(name, binders.rfind(|own| own.text == name.text).map(|own| own.span));
            }
            DeclaredOrder::Lexicographic(parts) | DeclaredOrder::Simultaneous(parts) => {
                parts.iter().for_each(|part| self.note_order(part, parameters))
            }
        }
    }

    fn note_use(&mut self, name: &Name, binder: Option<Span>) {
        let what = binder.map_or(Noted::Unresolved, |binder| Noted::Use(Target::Declared(binder)));
        self.note(name.span, what, None);
    }

    /// Notes the parameters of an `extern`, which no body binds.
    pub(super) fn note_extern_parameters(&mut self, id: DefId, def: &ast::Def) {
        let (types, _) = self.program.signature(self.program.defs[id].ty);
        for (parameter, ty) in def.parameters.iter().zip(types) {
            self.note_unchecked_pattern(parameter, Some(ty));
        }
    }

    fn note_unchecked_pattern(&mut self, pattern: &ast::Pattern, ty: Option<TypeId>) {
        self.note(pattern.span, Noted::Pattern, ty);
        if let PatternKind::Bind(name) = &pattern.kind {
            self.note(name.span, Noted::Binder(SymbolKind::Local), ty);
        }
        for (position, part) in pattern.parts().into_iter().enumerate() {
            let own = ty.and_then(|ty| match (&pattern.kind, &self.program.types[ty]) {
                (PatternKind::Annotated(..), _) => Some(ty),
                (PatternKind::Tuple(_), Type::Tuple(items)) => items.get(position).copied(),
                _ => None,
            });
            self.note_unchecked_pattern(part, own);
        }
    }

    /// Notes a part of a map's first value, which is not inferred as other expressions are.
    pub(super) fn note_map_creation(&mut self, expr: &ast::Expr, ty: TypeId) {
        if self.note(expr.span, Noted::Expression, Some(ty)).is_none() {
            return;
        }
        match &expr.kind {
            ExprKind::Name(path) => _ = self.note_value(path, Some(ty)),
            ExprKind::Apply(function, capacity) => {
                let nat = self.intern(Type::Number(NumberType::Nat));
                let creator = self.intern(Type::Function(nat, ty));
                self.note_map_creation(function, creator);
                capacity.iter().for_each(|part| self.note_map_creation(part, nat));
            }
            _ => expr.parts().into_iter().for_each(|part| self.note_map_creation(part, ty)),
        }
    }

    /// Notes the binders in every declared type. It must come after the warnings, which take a type
    /// that has an id for one that is used.
    pub(super) fn note_declared_types(&mut self) {
        for data in self.program.data.keys() {
            let declaration = self.declarations[&data];
            let mut variables = Vec::new();
            for parameter in &declaration.parameters {
                let variable = self.intern(Type::Variable(parameter.text.clone()));
                self.note(parameter.span, Noted::TypeVariable, Some(variable));
                variables.push(variable);
            }
            let aliased = self.aliases.meanings.get(&data).copied();
            let ty = aliased.unwrap_or_else(|| self.intern(Type::Data(data, variables)));
            self.note(declaration.name.span, Noted::Binder(SymbolKind::Type), Some(ty));
            for (position, id) in
                self.program.data[data].constructors.clone().into_iter().enumerate()
            {
                let types = self.program.constructors[id].fields.clone();
                match &declaration.shape {
                    Shape::Variants(variants) => {
                        let function = types
                            .into_iter()
                            .rfold(ty, |result, field| self.intern(Type::Function(field, result)));
                        self.note(
                            variants[position].0.span,
                            Noted::Binder(SymbolKind::Constructor),
                            Some(function),
                        );
                    }
                    Shape::Alias(_) => {}
                    Shape::Record(fields) => {
                        for ((name, _), ty) in fields.iter().zip(types) {
                            self.note(name.span, Noted::Binder(SymbolKind::Field), Some(ty));
                            self.notes
                                .iter_mut()
                                .for_each(|notes| notes.fields.push((data, name.span)));
                        }
                    }
                }
            }
        }
    }
}

impl<'a> Body<'_, 'a> {
    pub(super) fn note(&mut self, span: Span, what: Noted, ty: Option<Ty>) {
        let note = self.checker.note(span, what, None);
        self.notes.types.extend(note.zip(ty));
    }

    /// Notes the name of a value, local or not.
    pub(super) fn note_value(&mut self, path: &'a Path, ty: Option<Ty>) {
        if !self.checker.takes_notes() {
            return;
        }
        let note = match self.find_local(path).map(|it| self.notes.binders[&it.local]) {
            Some(binder) => {
                self.checker.note(path.name.span, Noted::Use(Target::Declared(binder)), None)
            }
            None => self.checker.note_value(path, None),
        };
        self.notes.types.extend(note.zip(ty));
    }

    /// Notes a constructor in a pattern, with the type that it has as a function.
    pub(super) fn note_constructor(&mut self, path: &'a Path, fields: &[Ty], made: Ty) {
        if self.checker.takes_notes() {
            let ty =
                fields.iter().rfold(made, |result, &field| self.solver.function(field, result));
            self.note_value(path, Some(ty));
        }
    }

    pub(super) fn note_type_name(&mut self, path: &Path, ty: Option<Ty>) {
        if self.checker.takes_notes() {
            let note = self.checker.note_type_name(path, None);
            self.notes.types.extend(note.zip(ty));
        }
    }

    pub(super) fn note_number_type(&mut self, name: &Name, ty: Ty) {
        if self.checker.takes_notes() {
            self.note(
                name.span,
                Noted::Use(Target::BuiltIn(SymbolKind::Type, name.text.clone())),
                Some(ty),
            );
        }
    }

    pub(super) fn note_field(&mut self, name: &Name, record: DataId, index: usize, ty: Ty) {
        if self.checker.takes_notes()
            && let Shape::Record(fields) = &self.checker.declarations[&record].shape
        {
            self.note(name.span, Noted::FieldUse(fields[index].0.span), Some(ty));
        }
    }

    pub(super) fn note_binder(&mut self, name: &Name, Binding { local, ty }: Binding) {
        if self.checker.takes_notes() {
            let what = match *self.notes.binders.entry(local).or_insert(name.span) {
                first if first == name.span => Noted::Binder(SymbolKind::Local),
                first => Noted::BinderAgain(first),
            };
            self.note(name.span, what, Some(ty));
        }
    }

    pub(super) fn note_scope(&mut self, binder: Span, scope: Span) {
        if let Some(notes) = &mut self.checker.notes {
            notes.scopes.push((scope, binder));
        }
    }

    /// Gives the notes their types. Defaults, such as `nat` for a number, apply only if the body is
    /// whole, since the part with an error might have decided otherwise.
    pub(super) fn type_notes(&mut self) {
        for (note, ty) in std::mem::take(&mut self.notes.types) {
            if self.checker.budget.is_spent {
                return;
            }
            let intern = &mut |ty| self.checker.intern(ty);
            let ty = match self.solver.is_incomplete {
                true => self.solver.settle_as_known(ty, intern),
                false => self.solver.settle(ty, intern),
            };
            self.checker.notes.iter_mut().for_each(|notes| notes.places[note].ty = Some(ty));
        }
    }
}
