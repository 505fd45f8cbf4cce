//! Checks patterns, and gathers the names that they bind.

use super::body::{Binding, Body, NewVariables};
use super::choice::{Choice, ChoiceKind, PLACEHOLDER};
use super::finish::NumberPattern;
use super::matching::{ArmHead, Guard};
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
    /// What the first alternative bound, in each `|` whose later ones are being checked, the
    /// innermost last. They must bind the same variables.
    firsts: Vec<Bound<'a>>,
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
        let (pattern, bound) = self.lone_pattern(written, ty)?;
        self.pending.irrefutable.push((pattern, written.span));
        Ok((pattern, bound))
    }

    pub(super) fn lone_pattern(
        &mut self,
        written: &'a ast::Pattern,
        ty: Ty,
    ) -> Result<(PatternId, Bound<'a>)> {
        let mut binder = Binder::default();
        let pattern = self.pattern(written, ty, &mut binder)?;
        self.tolerate(binder.error.map_or(Ok(()), Err))?;
        Ok((pattern, binder.bound))
    }

    /// The patterns and the guard of an arm, and the first error in the patterns. Their names come
    /// into scope.
    pub(super) fn arm_head(
        &mut self,
        arm: &'a ast::Arm,
        ty: Ty,
    ) -> Result<(ArmHead, Option<Diagnostic>)> {
        let mut binder = Binder::default();
        let (patterns, names) = self.alternatives(&arm.patterns, ty, &mut binder)?;
        let bound = variables(&names);
        let start = arm.patterns.last().map_or(arm.body.span.start, |last| last.span.end);
        self.bring_into_scope(names, Some(Span { start, ..arm.body.span }));
        let guard = arm.guard.as_ref().map(|written| self.guard(written)).transpose()?;
        Ok((ArmHead { patterns, bound, guard }, binder.error))
    }

    fn guard(&mut self, written: &'a ast::Expr) -> Result<Guard> {
        let (boolean, start) = (self.solver.simple(Head::Bool), self.pending.exprs.len());
        let condition = self.check(written, boolean)?;
        Ok(Guard { condition, exprs: start..self.pending.exprs.len() })
    }

    /// Also gives what they bind, which goes to the binder too.
    fn alternatives(
        &mut self,
        written: &'a [ast::Pattern],
        ty: Ty,
        binder: &mut Binder<'a>,
    ) -> Result<(Vec<PatternId>, Bound<'a>)> {
        let before = std::mem::take(&mut binder.bound);
        let mut patterns = vec![self.pattern(&written[0], ty, binder)?];
        binder.firsts.push(std::mem::take(&mut binder.bound));
        for alternative in &written[1..] {
            patterns.push(self.pattern(alternative, ty, binder)?);
            let bound = std::mem::take(&mut binder.bound);
            if let (None, Some(first)) = (&binder.error, binder.firsts.last()) {
                let uneven = only_in(first, &bound).or_else(|| only_in(&bound, first));
                binder.error = uneven.map(|(name, span)| not_in_every_alternative(name, span));
            }
        }
        let first = binder.firsts.pop().unwrap_or_default();
        binder.bound = before;
        let mut names: Vec<_> = first.iter().collect();
        names.sort_by_key(|(_, (_, span))| *span);
        for (name, &(binding, span)) in names {
            if let Some((_, earlier)) = binder.bound.insert(name, (binding, span)) {
                binder.error.get_or_insert_with(|| twice(name, span, earlier));
            }
        }
        Ok((patterns, first))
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
            PatternKind::Range(least, most) => return self.range([least, most], ty, span, binder),
            PatternKind::Alternatives(written) => {
                let (patterns, bound) = self.alternatives(written, ty, binder)?;
                let kind = ChoiceKind::Alternatives(patterns, variables(&bound));
                return Ok(self.choice(Choice { kind, ty, span }));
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
        let earlier = binder.firsts.iter().rev().find_map(|first| first.get(name));
        let binding = earlier.map_or_else(|| self.new_local(name, ty), |&(binding, _)| binding);
        self.note_binder(written, binding);
        match (earlier.is_some(), binder.firsts.last_mut()) {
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
        let pattern = self.emit_pattern(PLACEHOLDER);
        self.pending.numbers.push(NumberPattern { pattern, value, ty, span });
        pattern
    }

    fn range(
        &mut self,
        ends: [&'a ast::Pattern; 2],
        ty: Ty,
        span: Span,
        binder: &mut Binder<'a>,
    ) -> Result<PatternId> {
        let [least, most] = ends.map(|end| end.number().expect("the parser takes only numbers"));
        if least > most {
            return Err(Diagnostic::new("this range is empty")
                .label(span, format!("{least} is more than {most}"))
                .hint("the lesser end comes first"));
        }
        let ends = [
            (least, self.pattern(ends[0], ty, binder)?),
            (most, self.pattern(ends[1], ty, binder)?),
        ];
        Ok(self.choice(Choice { kind: ChoiceKind::Range(ends), ty, span }))
    }

    fn choice(&mut self, choice: Choice) -> PatternId {
        let placeholder = self.emit_pattern(PLACEHOLDER);
        self.checker.choices.add(placeholder, choice);
        placeholder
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

/// In the order that they were written.
pub(super) fn variables(bound: &Bound) -> Vec<Binding> {
    let mut variables: Vec<_> = bound.values().map(|&(binding, _)| binding).collect();
    variables.sort_by_key(|binding| binding.local);
    variables
}

/// The first name that `one` has and `other` lacks.
fn only_in<'a>(one: &Bound<'a>, other: &Bound<'a>) -> Option<(&'a str, Span)> {
    let lacking = one.iter().filter(|(name, _)| !other.contains_key(*name));
    lacking.map(|(&name, &(_, span))| (name, span)).min_by_key(|&(_, span)| span)
}

fn not_in_every_alternative(name: &str, span: Span) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is not bound in every alternative"))
        .label(span, "bound here")
        .hint("the alternatives of one arm bind the same names; split the arm, or write `_`")
}
