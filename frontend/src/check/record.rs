//! Checks record literals, updates and fields.

use super::body::{Body, Typed, WaitingLet};
use super::listed;
use super::names::distinct;
use super::recovery::follow_on;
use super::solver::{Class, Head, Node, Ty};
use super::unknown::Wanted;
use crate::core::{ConstructorId, DataId, ExprId, ExprKind, Type, TypeId};
use crate::spelling::suggesting;
use crate::syntax::ast::{Expr, Name, Path};
use crate::tree::Noted;
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashMap;

/// A record type with its arguments.
pub(super) struct Record {
    data: DataId,
    arguments: Vec<Ty>,
    pub constructor: ConstructorId,
    /// How many fields it has.
    pub width: usize,
}

impl<'a> Body<'_, 'a> {
    pub(super) fn record(
        &mut self,
        path: Option<&Path>,
        fields: &'a [(Name, Expr)],
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let first = fields.first().map(|(name, _)| name);
        let record = self.braced_record(path, first, expected, span)?;
        let mut steps = Vec::new();
        let values = self.given_fields(&record, fields, &mut steps)?;
        let Some(operands) = values.iter().copied().collect() else {
            let names = self.field_names(record.data).iter().zip(values);
            let missing = listed(names.filter(|(_, value)| value.is_none()).map(|(name, _)| name));
            return Err(Diagnostic::new("this record lacks a field")
                .label(span, format!("no value for {missing}"))
                .hint("give every field, or copy the others with `{ old with field = value }`"));
        };
        let built = self.emit(ExprKind::Construct(record.constructor, operands), expected, span);
        Ok(self.after(steps, built))
    }

    pub(super) fn update(
        &mut self,
        old: &'a Expr,
        fields: &'a [(Name, Expr)],
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let mut steps = Vec::new();
        let checked = self.check(old, expected)?;
        let record = self.record_with(&fields[0].0, expected, old.span)?;
        let kept = self.keep(checked, &mut steps);
        let values = self.given_fields(&record, fields, &mut steps)?;
        let operands = values.into_iter().enumerate().map(|(index, value)| {
            value.unwrap_or_else(|| {
                let old = self.read(kept, old.span);
                self.select(&record, old, index, span).id
            })
        });
        let kind = ExprKind::Construct(record.constructor, operands.collect());
        let built = self.emit(kind, expected, span);
        Ok(self.after(steps, built))
    }

    pub(super) fn field(
        &mut self,
        whole: &'a Expr,
        name: &'a Name,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let checked = self.infer(whole)?;
        let record = self.record_with(name, checked.ty, whole.span)?;
        let (index, _) = self.find_field(&record, name)?;
        let field = self.select(&record, checked, index, span);
        self.expect(field.ty, expected, span)?;
        Ok(field)
    }

    fn select(&mut self, record: &Record, whole: Typed, index: usize, span: Span) -> Typed {
        let constructor = record.constructor;
        let ty = self.field_type(constructor, index, &record.arguments);
        self.emit(ExprKind::Field { record: whole.id, constructor, index }, ty, span)
    }

    /// The values by position. If that is not the order written, `steps` evaluate them first.
    fn given_fields(
        &mut self,
        record: &Record,
        fields: &'a [(Name, Expr)],
        steps: &mut Vec<WaitingLet>,
    ) -> Result<Vec<Option<ExprId>>> {
        let mut error = distinct(fields.iter().map(|(name, _)| name)).err();
        let mut given = Vec::new();
        // The fields after a wrong one still get their types.
        for (name, value) in fields {
            match self.find_field(record, name) {
                Ok((index, ty)) => given.push((index, self.check(value, ty)?)),
                Err(unknown) if self.checker.has_given_up() => return Err(unknown),
                Err(unknown) => error = error.or(Some(unknown)),
            }
        }
        error.map_or(Ok(()), Err)?;
        let in_order = given.is_sorted_by_key(|&(index, _)| index);
        let mut values = vec![None; record.width];
        for (index, value) in given {
            values[index] = Some(if in_order { value } else { self.evaluate_now(value, steps) }.id);
        }
        Ok(values)
    }

    fn field_names(&self, data: DataId) -> &[String] {
        self.checker.program.data[data].field_names.as_deref().unwrap_or_default()
    }

    pub(super) fn find_field(&mut self, record: &Record, name: &'a Name) -> Result<(usize, Ty)> {
        let Some(&index) = self.checker.field_positions.get(&(record.data, &name.text)) else {
            self.note(name.span, Noted::Unresolved, None);
            if self.checker.is_muted {
                return Err(follow_on());
            }
            self.checker.explained += 1;
            let data = &self.checker.program.data[record.data].name;
            let fields = self.field_names(record.data);
            let all = format!("its fields are {}", listed(fields));
            return Err(Diagnostic::new(format!("`{data}` has no field `{}`", name.text))
                .label(name.span, "unknown field")
                .hint(suggesting(&name.text, fields.iter().map(String::as_str), &all)));
        };
        let ty = self.field_type(record.constructor, index, &record.arguments);
        self.note_field(name, record.data, index, ty);
        Ok((index, ty))
    }

    /// The record that `Name { first = ... }` or `{ first = ... }` means, which must be a `ty`.
    pub(super) fn braced_record(
        &mut self,
        path: Option<&Path>,
        first: Option<&Name>,
        ty: Ty,
        span: Span,
    ) -> Result<Record> {
        const FORM: &str = "write a record with its type's name: `Some (Flow { port = 53 })`";
        let path = match (path, first) {
            (Some(path), _) => path,
            (None, Some(field)) => return self.record_with(field, ty, span),
            (None, None) => {
                let error = Diagnostic::new("these braces are empty");
                return Err(error.label(span, "expected a field").hint("the unit value is `()`"));
            }
        };
        self.note_type_name(path, None);
        match self.checker.find_type(path) {
            Some(data) if self.checker.broken_types.contains(data) => Err(follow_on()),
            Some(alias) if let Some((meaning, data)) = self.aliased_record(alias) => {
                self.checker.aliases.used.insert(alias);
                let found = self.instance(meaning, &mut FxHashMap::default());
                self.expect(found, ty, span)?;
                self.note_type_name(path, Some(ty));
                self.record_of(data, ty, span)
            }
            Some(data) if self.checker.program.data[data].field_names.is_some() => {
                let record = self.record_of(data, ty, span)?;
                self.note_type_name(path, Some(ty));
                Ok(record)
            }
            None if self.checker.find_value(path).is_none() => {
                let hint = "declare it: `type T = { field : nat }`";
                Err(self.checker.unknown(Wanted::Record, path, &[], hint))
            }
            _ => Err(Diagnostic::new(format!("`{path}` is not a record type"))
                .label(path.span(), "fields in braces follow this")
                .hint(FORM)),
        }
    }

    /// The record that `ty` is. If that is not known yet, the field's name decides.
    fn record_with(&mut self, field: &Name, ty: Ty, span: Span) -> Result<Record> {
        let name = &field.text;
        let declared = &self.checker.program.data;
        let candidates = match *self.solver.node(ty) {
            Node::Unknown(Class::Any) => {
                let (found, module) = (self.checker.records_with(name), self.checker.module);
                self.checker.usage.inferred_records.extend(found.first().map(|&it| (module, it)));
                // An unknown type may be one whose declaration is lost, and so are its fields.
                if (found.is_empty() || self.solver.is_incomplete)
                    && self.checker.may_lack_records()
                {
                    return Err(follow_on());
                }
                if found.len() != 1 {
                    self.require_complete()?;
                }
                found
            }
            Node::Known(Head::Data(data), _) if self.checker.broken_types.contains(data) => {
                return Err(follow_on());
            }
            Node::Known(Head::Data(data), _) if declared[data].field_names.is_some() => vec![data],
            _ => {
                return Err(Diagnostic::new(format!("only a record has a field `{name}`"))
                    .label(span, format!("the type here is {}", self.describe(ty)))
                    .hint("take a tuple or a variant apart with `let` or `match`; there are no methods, \
                    so write `List.length items`"));
            }
        };
        match candidates[..] {
            _ if candidates.iter().any(|&data| self.checker.broken_types.contains(data)) => {
                Err(follow_on())
            }
            [data] => self.record_of(data, ty, span),
            [] => Err(Diagnostic::new(format!("no record has a field `{name}`"))
                .label(field.span, "unknown field")
                .hint(suggesting(
                    name,
                    self.checker.field_names(),
                    &format!("declare one: `type T = {{ {name} : nat }}`"),
                ))),
            _ => {
                let names = candidates.iter().map(|&data| &self.checker.program.data[data].name);
                Err(Diagnostic::new(format!("several records have a field `{name}`"))
                    .label(span, format!("this could be any of {}", listed(names)))
                    .hint("state its type, as in `fun (r : Flow) -> ...`"))
            }
        }
    }

    /// What an alias stands for, if that is a record.
    fn aliased_record(&self, alias: DataId) -> Option<(TypeId, DataId)> {
        let (program, meaning) =
            (&self.checker.program, *self.checker.aliases.meanings.get(&alias)?);
        let Type::Data(data, _) = program.types[meaning] else { return None };
        program.data[data].field_names.is_some().then_some((meaning, data))
    }

    fn record_of(&mut self, data: DataId, ty: Ty, span: Span) -> Result<Record> {
        let (found, arguments) = self.data_type(data);
        self.expect(found, ty, span)?;
        let constructor = self.checker.program.data[data].constructors[0];
        Ok(Record { data, arguments, constructor, width: self.field_names(data).len() })
    }
}
