//! Checks patterns, and gathers the names that they bind.

use super::body::{Binding, Body, NewVariables};
use super::finish::NumberPattern;
use super::names::{Meaning, distinct, twice};
use super::recovery::follow_on;
use super::solver::{Class, Head, Ty};
use super::{counted, warnings};
use crate::core::{NumberType, Pattern, PatternId};
use crate::syntax::ast::{self, Literal, Name, Path, PatternKind};
use crate::tree::Noted;
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashMap;

pub(super) type Bound<'a> = FxHashMap<&'a str, (Binding, Span)>;

#[derive(Default)]
struct Binder<'a> {
    bound: Bound<'a>,
    /// What the arm's first alternative bound. The others must bind the same variables.
    first: Option<Bound<'a>>,
    /// The first. The rest of the pattern is checked all the same, for the names that it binds.
    error: Option<Diagnostic>,
}

impl<'a> Body<'_, 'a> {
    /// `scope` is the text that will see the names.
    pub(super) fn bring_into_scope(&mut self, bound: Bound<'a>, scope: Option<Span>) {
        for (name, (binding, binder)) in bound {
            self.locals.bind(name, binding);
            if let Some(scope) = scope {
                self.note_scope(binder, scope);
            }
        }
    }

    /// The pattern of a `let` or a parameter, which must match every value.
    pub(super) fn irrefutable(
        &mut self,
        written: &'a ast::Pattern,
        ty: Ty,
    ) -> Result<(PatternId, Bound<'a>)> {
        let mut binder = Binder::default();
        let pattern = self.pattern(written, ty, &mut binder)?;
        self.tolerate(binder.error.map_or(Ok(()), Err))?;
        self.pending.irrefutable.push((pattern, written.span));
        Ok((pattern, binder.bound))
    }

    /// The patterns of an arm, and the first error in them. Their names come into scope.
    pub(super) fn alternatives(
        &mut self,
        arm: &'a ast::Arm,
        ty: Ty,
    ) -> Result<(Vec<PatternId>, Option<Diagnostic>)> {
        let mut binder = Binder::default();
        let mut patterns = Vec::new();
        for alternative in &arm.patterns {
            patterns.push(self.pattern(alternative, ty, &mut binder)?);
            let bound = std::mem::take(&mut binder.bound);
            let Some(first) = &binder.first else {
                binder.first = Some(bound);
                continue;
            };
            if binder.error.is_none() {
                let lacking = first.iter().filter(|(name, _)| !bound.contains_key(*name));
                let lacking = lacking.min_by_key(|(_, (_, span))| *span);
                binder.error =
                    lacking.map(|(name, &(_, span))| not_in_every_alternative(name, span));
            }
        }
        let start = arm.patterns.last().map_or(arm.body.span.start, |last| last.span.end);
        self.bring_into_scope(
            binder.first.unwrap_or_default(),
            Some(Span { start, ..arm.body.span }),
        );
        Ok((patterns, binder.error))
    }

    /// An error goes to the binder, so this fails only to give up.
    fn pattern(
        &mut self,
        written: &'a ast::Pattern,
        ty: Ty,
        binder: &mut Binder<'a>,
    ) -> Result<PatternId> {
        match self.pattern_form(written, ty, binder) {
            Ok(pattern) => {
                self.note(written.span, Noted::Pattern, Some(ty));
                Ok(pattern)
            }
            Err(error) if self.checker.has_given_up() => Err(error),
            Err(error) => {
                self.checker.count_explained(&error);
                binder.error.get_or_insert(error);
                self.salvage_pattern(written, binder)
            }
        }
    }

    /// A pattern fails before it comes to any of its parts, which then get unknown types.
    fn salvage_pattern(
        &mut self,
        written: &'a ast::Pattern,
        binder: &mut Binder<'a>,
    ) -> Result<PatternId> {
        self.solver.is_incomplete = true;
        let found = self.own_type(written.span);
        self.note(written.span, Noted::Pattern, found);
        match &written.kind {
            PatternKind::Construct(path, _) => self.note_value(path, None),
            PatternKind::Record(_, fields) => {
                fields.iter().for_each(|(name, _)| self.note(name.span, Noted::Unresolved, None))
            }
            _ => {}
        }
        for part in written.parts() {
            let ty = self.unknown();
            self.pattern(part, ty, binder)?;
        }
        Ok(self.emit_pattern(Pattern::Wildcard))
    }

    fn pattern_form(
        &mut self,
        written: &'a ast::Pattern,
        ty: Ty,
        binder: &mut Binder<'a>,
    ) -> Result<PatternId> {
        let span = written.span;
        let pattern = match &written.kind {
            PatternKind::Wildcard => Pattern::Wildcard,
            PatternKind::Bind(name) => self.bind(name, ty, binder)?,
            PatternKind::Literal(literal) => return self.literal_pattern(literal, ty, span),
            PatternKind::Negative(magnitude) => {
                let found = self.solver.unknown(Class::Negated);
                self.expect(found, ty, span)?;
                return Ok(self.number_pattern(-i128::from(*magnitude), ty, span));
            }
            PatternKind::Suc(predecessor) => {
                let nat = self.solver.simple(Head::Number(NumberType::Nat));
                self.expect(nat, ty, span)?;
                Pattern::Suc(self.pattern(predecessor, nat, binder)?)
            }
            PatternKind::Tuple(items) => {
                let types = self.tuple_items(items.len(), ty, span)?;
                Pattern::Tuple(self.patterns(items.iter().zip(types), binder)?)
            }
            PatternKind::List(items) => {
                let list = self.list();
                self.expect(list.ty, ty, span)?;
                let items = self.patterns(items.iter().map(|item| (item, list.element)), binder)?;
                let nil = Pattern::Construct(list.nil, Vec::new());
                items.into_iter().rev().fold(nil, |tail, head| {
                    Pattern::Construct(list.cons, vec![head, self.emit_pattern(tail)])
                })
            }
            PatternKind::Cons(head, tail) => {
                let list = self.list();
                self.expect(list.ty, ty, span)?;
                let fields = [(&**head, list.element), (&**tail, list.ty)];
                Pattern::Construct(list.cons, self.patterns(fields, binder)?)
            }
            PatternKind::Construct(path, fields) => {
                self.constructor_pattern(path, fields, ty, span, binder)?
            }
            PatternKind::Record(path, fields) => {
                self.record_pattern(path.as_ref(), fields, ty, span, binder)?
            }
            PatternKind::Annotated(inner, annotation) => {
                let found = self.annotation(annotation, NewVariables::Inferred)?;
                self.expect(found, ty, annotation.span)?;
                return self.pattern(inner, ty, binder);
            }
        };
        Ok(self.emit_pattern(pattern))
    }

    fn patterns(
        &mut self,
        written: impl IntoIterator<Item = (&'a ast::Pattern, Ty)>,
        binder: &mut Binder<'a>,
    ) -> Result<Vec<PatternId>> {
        written.into_iter().map(|(pattern, ty)| self.pattern(pattern, ty, binder)).collect()
    }

    fn bind(&mut self, written: &'a Name, ty: Ty, binder: &mut Binder<'a>) -> Result<Pattern> {
        let (name, span) = (written.text.as_str(), written.span);
        let earlier = binder.first.as_ref().and_then(|first| first.get(name));
        let binding = earlier.map_or_else(|| self.new_local(name, ty), |&(binding, _)| binding);
        self.note_binder(written, binding);
        match (earlier.is_some(), &mut binder.first) {
            (true, _) => self.expect(ty, binding.ty, span)?,
            (false, Some(first)) => {
                // The arm's body sees it all the same, or each use would be an error too.
                first.insert(name, (binding, span));
                return Err(not_in_every_alternative(name, span));
            }
            (false, None) => {
                if !name.starts_with('_') && self.checker.gets_warnings(self.checker.module) {
                    let bound = warnings::Bound { local: binding.local, span, is_field: false };
                    self.checker.usage.locals.push(bound);
                }
            }
        }
        match binder.bound.insert(name, (binding, span)) {
            None => Ok(Pattern::Bind(binding.local)),
            Some((_, first)) => Err(twice(name, span, first)),
        }
    }

    fn literal_pattern(&mut self, literal: &Literal, ty: Ty, span: Span) -> Result<PatternId> {
        let found = self.literal_type(literal, span);
        self.expect(found, ty, span)?;
        Ok(match literal {
            Literal::Number(value) => self.number_pattern(i128::from(*value), ty, span),
            Literal::Zero => self.number_pattern(0, ty, span),
            Literal::Character(byte) => self.number_pattern(i128::from(*byte), ty, span),
            Literal::Text(bytes) => self.emit_pattern(Pattern::Text(bytes.clone())),
            Literal::Bool(value) => self.emit_pattern(Pattern::Bool(*value)),
        })
    }

    /// The pattern is filled in once its type is known.
    fn number_pattern(&mut self, value: i128, ty: Ty, span: Span) -> PatternId {
        let pattern = self.emit_pattern(Pattern::Wildcard);
        self.pending.numbers.push(NumberPattern { pattern, value, ty, span });
        pattern
    }

    fn constructor_pattern(
        &mut self,
        path: &'a Path,
        fields: &'a [ast::Pattern],
        ty: Ty,
        span: Span,
        binder: &mut Binder<'a>,
    ) -> Result<Pattern> {
        let meaning = self.resolve(path)?;
        if let Meaning::Broken = meaning {
            return Err(follow_on());
        }
        let Meaning::Constructor(constructor) = meaning else {
            return Err(Diagnostic::new(format!("`{path}` is not a constructor"))
                .label(path.span(), "a pattern cannot hold this")
                .hint("to compare with a named value, use `if` and `==`"));
        };
        let (types, found) = self.constructor_type(constructor);
        self.note_constructor(path, &types, found);
        self.expect(found, ty, span)?;
        if types.len() != fields.len() {
            return Err(Diagnostic::new(format!("`{path}` has {}", counted(types.len(), "field")))
                .label(span, format!("this pattern has {}", fields.len()))
                .hint(format!("its form is `{path}{}`", " _".repeat(types.len()))));
        }
        Ok(Pattern::Construct(constructor, self.patterns(fields.iter().zip(types), binder)?))
    }

    fn record_pattern(
        &mut self,
        path: Option<&Path>,
        fields: &'a [(Name, ast::Pattern)],
        ty: Ty,
        span: Span,
        binder: &mut Binder<'a>,
    ) -> Result<Pattern> {
        distinct(fields.iter().map(|(name, _)| name))?;
        let record = self.braced_record(path, fields.first().map(|(name, _)| name), ty, span)?;
        let mut patterns: Vec<_> =
            (0..record.width).map(|_| self.emit_pattern(Pattern::Wildcard)).collect();
        for (name, written) in fields {
            match self.find_field(&record, name) {
                Ok((index, ty)) => patterns[index] = self.pattern(written, ty, binder)?,
                Err(error) if self.checker.has_given_up() => return Err(error),
                Err(error) => {
                    binder.error.get_or_insert(error);
                    self.solver.is_incomplete = true;
                    let ty = self.unknown();
                    self.pattern(written, ty, binder)?;
                }
            }
            if let Some(bound) = self.checker.usage.locals.last_mut() {
                bound.is_field |= bound.span == name.span;
            }
        }
        Ok(Pattern::Construct(record.constructor, patterns))
    }
}

fn not_in_every_alternative(name: &str, span: Span) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is not bound in every alternative"))
        .label(span, "bound here")
        .hint("the alternatives of one arm bind the same names; split the arm, or write `_`")
}
