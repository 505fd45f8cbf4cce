//! The sizes of strings: a literal takes the size that its context needs, and must fit it.

use super::body::Body;
use super::counted;
use super::made::{Made, unknown_size};
use super::solver::{Head, Node, Ty};
use crate::builtin::{self, Container};
use crate::core::{ExprId, ExprKind, MAX_STR_SIZE, Primitive, Program, Type, TypeId};
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashSet;

/// The strings of one definition whose sizes wait for inference to end.
#[derive(Default)]
pub(super) struct Strings {
    pub(super) made: Vec<Made>,
    literals: Vec<TextLiteral>,
}

struct TextLiteral {
    size: Ty,
    length: usize,
    has_zero: bool,
    span: Span,
}

impl Body<'_, '_> {
    pub(super) fn any_string(&mut self) -> Ty {
        let size = self.unknown();
        self.solver.known(Head::Str, vec![size])
    }

    pub(super) fn literal_string(&mut self, bytes: &[u8], span: Span) -> Ty {
        let size = self.solver.fixed_unknown();
        let literal = TextLiteral { size, length: bytes.len(), has_zero: bytes.contains(&0), span };
        self.pending.strings.literals.push(literal);
        self.solver.known(Head::Str, vec![size])
    }

    /// Gives every string a size, or says why one has none.
    pub(super) fn settle_strings(
        &mut self,
        mut strings: Strings,
        exprs: &[(ExprId, Ty)],
    ) -> Result<()> {
        // The longest first, so that it decides a size which several share.
        strings.literals.sort_by_key(|literal| std::cmp::Reverse(literal.length));
        let least = |literal: &TextLiteral| {
            (literal.size, (literal.length + 1).min(MAX_STR_SIZE as usize) as u32)
        };
        let least: Vec<_> = strings.literals.iter().map(least).collect();
        self.settle_made(&strings.made, &least, exprs)?;
        let raw = packet_texts(&self.checker.program, exprs);
        for (literal, (_, least)) in strings.literals.into_iter().zip(least) {
            self.solver.default_to(literal.size, Head::Size(least));
            let size = self.size(literal.size);
            if size.is_none() || !raw.contains(&literal.span) {
                literal.check(size)?;
            }
        }
        let parameters = &self.checker.size_parameters;
        self.solver.default_sizes(|data, position| parameters.contains_key(&(data, position)));
        Ok(())
    }

    pub(super) fn size(&mut self, size: Ty) -> Option<u32> {
        match *self.solver.node(size) {
            Node::Known(Head::Size(size), _) => Some(size),
            _ => None,
        }
    }
}

/// The literals that are given straight to `Packet.matches`, which takes any bytes.
fn packet_texts(program: &Program, exprs: &[(ExprId, Ty)]) -> FxHashSet<Span> {
    let texts = exprs.iter().filter_map(|&(id, _)| match &program.exprs[id].kind {
        ExprKind::Primitive(Primitive::PacketMatches, operands) => {
            Some(&program.exprs[operands[2]])
        }
        _ => None,
    });
    texts.filter(|text| matches!(text.kind, ExprKind::Text(_))).map(|text| text.span).collect()
}

impl TextLiteral {
    fn check(&self, size: Option<u32>) -> Result<()> {
        let Self { length, span, .. } = *self;
        let (title, label, hint) = match size {
            _ if self.has_zero => (
                "a string cannot hold a zero byte".to_owned(),
                "a zero would end it".to_owned(),
                "only a literal that is given straight to `Packet.matches` may have one".to_owned(),
            ),
            None => (
                "this literal's size is a variable".to_owned(),
                "a caller could pick a size that it does not fit".to_owned(),
                "`Str.equal s \"text\"` compares strings of any two sizes".to_owned(),
            ),
            Some(size) if length >= size as usize => (
                format!("this text does not fit in `Str {size}`"),
                format!("it has {}", counted(length, "byte")),
                format!(
                    "`Str {size}` holds {} and a closing zero",
                    counted(size as usize - 1, "byte")
                ),
            ),
            // A signature can give it the length of a vector.
            Some(size) => return Container::Str.check(size.into(), span).map(drop),
        };
        Err(Diagnostic::new(title).label(span, label).hint(hint))
    }
}

/// The size within a type such as `Str 16` or `Option (Buf 16)`, unless it is a variable.
fn size_within(program: &Program, ty: TypeId) -> Option<u32> {
    match &program.types[ty] {
        Type::Size(size) => Some(*size),
        outer => size_within(program, *outer.parts().first()?),
    }
}

/// Puts into a primitive the size of what it makes, given the types of its first operand and result.
pub(super) fn settle_size(
    program: &Program,
    primitive: &mut Primitive,
    [operand, result]: [TypeId; 2],
    span: Span,
) -> Result<()> {
    let unknown = || {
        let holds = |test: fn(&Type) -> bool| program.type_holds(result, test);
        let container = match program.types[result] {
            Type::Vec(..) => Container::Vec,
            _ if holds(|ty| matches!(ty, Type::Buf(_))) => Container::Buf,
            _ => Container::Str,
        };
        unknown_size(container, span)
    };
    if let Some(size) = builtin::result_size(primitive) {
        *size = size_within(program, result).ok_or_else(unknown)?;
    } else if let Some(size) = builtin::size_unless_operands(primitive) {
        *size = size_within(program, result);
        let [own, operands] =
            [result, operand].map(|ty| &program.types[program.types[ty].parts()[0]]);
        if size.is_none() && own != operands {
            return Err(unknown());
        }
    }
    Ok(())
}
