//! Patterns, and the forms that they share with expressions.

use super::{Doc, Printer, quote};
use crate::core::{ConstructorId, LocalId, NumberType, Pattern, PatternId};
use pretty::DocAllocator;

impl<'a> Printer<'a> {
    pub(super) fn pattern(&mut self, id: PatternId) -> Doc<'a> {
        match &self.program.patterns[id] {
            Pattern::Wildcard => self.text("_"),
            Pattern::Bind(local) => {
                let name = self.local(*local);
                self.text(name)
            }
            Pattern::Number(ty, bits) => self.text(number(*ty, *bits)),
            Pattern::Bool(truth) => self.text(truth.to_string()),
            Pattern::Text(text) => self.text(quote(text)),
            Pattern::Suc(inner) => self.text("suc ").append(self.argument_pattern(*inner)),
            Pattern::Tuple(parts) => {
                let parts = parts.iter().map(|&part| self.pattern(part)).collect();
                self.listed("(", parts, ")")
            }
            Pattern::Construct(constructor, parts) => {
                let parts: Vec<_> = parts.iter().map(|&part| self.argument_pattern(part)).collect();
                match self.is_cons(*constructor) {
                    true => self.arena.intersperse(parts, " :: "),
                    false => self.constructed(*constructor, parts),
                }
            }
        }
    }

    fn argument_pattern(&mut self, id: PatternId) -> Doc<'a> {
        let doc = self.pattern(id);
        match &self.program.patterns[id] {
            Pattern::Suc(_) => doc.parens(),
            Pattern::Number(NumberType::Int, bits) if (*bits as i64) < 0 => doc.parens(),
            Pattern::Construct(_, parts) if !parts.is_empty() => doc.parens(),
            _ => doc,
        }
    }

    pub(super) fn is_cons(&self, constructor: ConstructorId) -> bool {
        self.program.constructors[constructor].name == "::"
    }

    pub(super) fn field_names(&self, constructor: ConstructorId) -> Option<&'a [String]> {
        self.program.data[self.program.constructors[constructor].data].field_names.as_deref()
    }

    /// A variant or a record, with its fields.
    pub(super) fn constructed(&self, constructor: ConstructorId, fields: Vec<Doc<'a>>) -> Doc<'a> {
        let name = self.text(&self.names.constructors[constructor]);
        let Some(names) = self.field_names(constructor) else { return self.applied(name, fields) };
        let field = |(name, value): (&'a String, _)| self.text(name).append(" = ").append(value);
        name.append(self.listed(" { ", names.iter().zip(fields).map(field).collect(), " }"))
    }

    pub(super) fn applied(&self, head: Doc<'a>, arguments: Vec<Doc<'a>>) -> Doc<'a> {
        arguments.into_iter().fold(head, |head, argument| self.hang(head, argument))
    }

    pub(super) fn local(&mut self, local: LocalId) -> String {
        self.locals.name(self.program, self.names, local)
    }
}

pub(super) fn number(ty: NumberType, bits: u64) -> String {
    match ty {
        NumberType::Int => (bits as i64).to_string(),
        _ => bits.to_string(),
    }
}
