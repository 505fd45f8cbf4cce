//! The layout of the top level, and of `let`.

use super::expr::is_compound;
use super::layout::{Layout, STEP, gap, token};
use crate::syntax::Token;
use crate::syntax::ast::{
    Attribute, AttributeKind, Expr, Item, ItemKind, Let, Pattern, Shape, Type, TypeDeclaration,
    TypeKind,
};
use std::ops::Range;

impl Layout<'_> {
    pub(super) fn items(&mut self, items: &[Item]) {
        for item in items {
            let whole = self.tokens.of(item.span);
            match &item.kind {
                ItemKind::Import(_) => {}
                ItemKind::Type(declaration) => self.type_declaration(whole.clone(), declaration),
                ItemKind::Global(global) => {
                    self.signature(&[], Some(&global.ty));
                    self.clause(whole.start, &global.initial);
                }
                ItemKind::Def(def) => {
                    let start = self.attributes(whole.clone(), &def.attributes);
                    self.signature(&def.parameters, Some(&def.result));
                    def.body.iter().for_each(|body| _ = self.clause(start, body));
                }
            }
            let body = match &item.kind {
                ItemKind::Global(global) => Some(&global.initial),
                ItemKind::Def(def) => def.body.as_ref(),
                ItemKind::Import(_) | ItemKind::Type(_) => None,
            };
            let body = body.map_or(whole.clone(), |body| self.tokens.of(body.span));
            self.keep_closing_comments(body, self.tokens[whole.start].gap.indentation());
            self.must_break(whole.end);
        }
    }

    pub(super) fn binding(&mut self, binding: &Let) {
        let whole = self.tokens.of(binding.span);
        let start = self.attributes(whole.clone(), &binding.attributes);
        self.signature(&binding.parameters, binding.result.as_ref());
        self.pattern(&binding.pattern);
        match &binding.otherwise {
            Some(otherwise) => {
                let keyword = self.tokens.of(binding.value.span).end;
                if !self.clause(start, &binding.value) {
                    self.may_break(keyword);
                }
                if !self.clause(keyword, otherwise) {
                    self.fill(whole.end - 1..whole.end);
                    if self.is_tall(&self.tokens.of(otherwise.span)) {
                        self.must_break(whole.end - 1);
                    }
                }
            }
            None if self.body(&binding.value) => {}
            None => self.may_break(whole.end - 1),
        }
        self.group(token(start)..gap(whole.end));
    }

    /// Gives the position of what follows them.
    fn attributes(&mut self, whole: Range<usize>, attributes: &[Attribute]) -> usize {
        let mut ends = Vec::new();
        for attribute in attributes {
            let place = self.tokens.of(attribute.span);
            match &attribute.kind {
                AttributeKind::Terminating(Some(measure)) => self.indented(measure),
                // An order is written `{m n}`, which tells it from a record.
                AttributeKind::Terminates(_) => {
                    for at in place.clone() {
                        match self.tokens[at].token {
                            Token::OpenBrace => self.joints[at + 1].space = false,
                            Token::CloseBrace => self.joints[at].space = false,
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
            ends.push(place.end);
        }
        self.break_together(whole.clone(), &ends, false);
        ends.last().copied().unwrap_or(whole.start)
    }

    /// Lines that go on a signature are indented twice, to stand apart from the body.
    pub(super) fn signature(&mut self, parameters: &[Pattern], result: Option<&Type>) {
        let mut parts: Vec<_> = parameters.iter().map(|it| self.tokens.of(it.span)).collect();
        let results = std::iter::successors(result, |ty| arrow(ty).map(|(_, right)| right));
        // Each part takes the `:` or `->` before it. A name alone keeps its `:` on its line.
        parts.extend(results.skip(usize::from(parameters.is_empty())).map(|ty| {
            let part = self.tokens.of(arrow(ty).map_or(ty.span, |(left, _)| left.span));
            part.start - 1..part.end
        }));
        for part in parts {
            self.indent(gap(part.start)..gap(part.end), 2 * STEP);
            self.fill(part);
        }
    }

    fn type_declaration(&mut self, whole: Range<usize>, declaration: &TypeDeclaration) {
        if let Shape::Alias(ty) = &declaration.shape {
            let place = self.tokens.of(ty.span);
            self.indent(gap(place.start)..gap(place.end), STEP);
            self.fill(place);
            return self.signature(&[], Some(ty));
        }
        let keyword = self.tokens.of(declaration.name.span).start - 1;
        if let Shape::Variants(variants) = &declaration.shape {
            let names = variants.iter().map(|(name, _)| self.tokens.of(name.span).start);
            let bars = self.bars(names.collect());
            self.indent(gap(bars[0])..gap(whole.end), STEP);
            self.break_together(keyword..whole.end, &bars, false);
        }
        if keyword > whole.start {
            self.break_together(whole, &[keyword], false);
        }
    }

    /// From where the arms or constructors start, the gaps before their bars.
    pub(super) fn bars(&mut self, mut starts: Vec<usize>) -> Vec<usize> {
        for start in &mut starts {
            match self.tokens[*start - 1].token {
                Token::Bar => *start -= 1,
                _ => self.joints[*start].bar = true,
            }
        }
        starts
    }

    /// A head from `start` on, such as `if c then`, with its body. Gives what [`Self::body`] does.
    pub(super) fn clause(&mut self, start: usize, body: &Expr) -> bool {
        self.group(token(start)..gap(self.tokens.of(body.span).end));
        self.body(body)
    }

    /// What follows `=`, `->`, `then` or `else`: on that line, or else indented below it. Gives
    /// whether it is a bracket that opens on that line and closes on one of its own.
    fn body(&mut self, body: &Expr) -> bool {
        self.expr(body);
        let place = self.tokens.of(body.span);
        let hangs = self.is_open_bracket(body) && !self.tokens[place.start].gap.has_comment();
        if !hangs {
            match is_compound(body) && self.was_broken(&[place.start]) {
                true => self.must_break(place.start),
                false => self.may_break(place.start),
            }
            self.indent(gap(place.start)..gap(place.end), STEP);
        }
        hangs
    }
}

/// The sides of a function type that is not in parentheses.
fn arrow(ty: &Type) -> Option<(&Type, &Type)> {
    let TypeKind::Function(left, right) = &ty.kind else { return None };
    (left.span.start == ty.span.start).then_some((left, right))
}
