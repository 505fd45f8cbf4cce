//! The sizes of the strings, `Buf`s and vectors that built-in functions make.
//!
//! The context gives such a size. What is made is cut to fit without a word, so where the context
//! leaves the size open, it is settled only in ways that a reader would expect, and in this order.
//!
//! 1. An operand that is made on the spot takes the size of the result that it goes into.
//! 2. A result that *grows* from its first operand, as that of `Buf.push` does, takes its size.
//! 3. A result that cannot be longer than its first operand takes that one's size, and a literal or
//!    a number's digits take the least size that fits.

use super::body::Body;
use super::solver::{Head, Node, Ty};
use crate::builtin::{self, Container};
use crate::core::{BufOp, ExprId, ExprKind, MAX_STR_SIZE, Primitive, StrOp};
use crate::{Diagnostic, Result, Span};
use rustc_hash::{FxHashMap, FxHashSet};

/// The size of a string that holds any `nat`.
const DIGITS_SIZE: u32 = 21;

pub(super) struct Made {
    container: Container,
    size: Ty,
    span: Span,
}

/// One use of a function that makes a string or a `Buf`.
struct Making {
    primitive: Primitive,
    size: Ty,
    /// The size of each operand that has one, and whether it is made on the spot.
    operands: Vec<(Ty, bool)>,
}

/// The size that a result takes if it is left to itself.
#[derive(Clone, Copy)]
enum Wish {
    Any,
    Number(u32),
    Variable(Ty),
}

impl Body<'_, '_> {
    /// Only a vector has items.
    pub(super) fn made(&mut self, container: Container, item: Option<Ty>, span: Span) -> Ty {
        let size = self.solver.fixed_unknown();
        self.pending.strings.made.push(Made { container, size, span });
        let head = match container {
            Container::Str => Head::Str,
            Container::Buf => Head::Buf,
            Container::Vec => Head::Vec,
        };
        self.solver.known(head, [size].into_iter().chain(item).collect())
    }

    /// `literals` has the size of each string literal, with the least that would fit it.
    pub(super) fn settle_made(
        &mut self,
        made: &[Made],
        literals: &[(Ty, u32)],
        exprs: &[(ExprId, Ty)],
    ) -> Result<()> {
        if made.iter().any(|made| self.size(made.size).is_none()) {
            let makings = self.makings(exprs);
            self.size_operands(&makings);
            self.size_results(&makings, true);
            let shared: FxHashSet<_> =
                made.iter().map(|made| self.solver.find(made.size)).collect();
            for &(size, least) in literals {
                if !shared.contains(&self.solver.find(size)) {
                    self.solver.default_to(size, Head::Size(least));
                }
            }
            self.size_results(&makings, false);
            self.size_operands(&makings);
            self.size_the_empty(&makings, made);
        }
        for &Made { container, size, span } in made {
            match self.size(size) {
                Some(size) => _ = container.check(size.into(), span)?,
                // Each use says whether it can take a variable, once its types are settled.
                None if self.is_open(size) => return Err(unknown_size(container, span)),
                None => {}
            }
        }
        Ok(())
    }

    fn is_open(&mut self, size: Ty) -> bool {
        matches!(self.solver.node(size), Node::Unknown(_))
    }

    fn size_in(&mut self, ty: Ty) -> Option<Ty> {
        match self.solver.node(ty) {
            Node::Known(Head::Str | Head::Buf, parts) => Some(parts[0]),
            _ => None,
        }
    }

    /// Each comes after its operands.
    fn makings(&mut self, exprs: &[(ExprId, Ty)]) -> Vec<Making> {
        let (mut sizes, mut makings) = (FxHashMap::default(), Vec::new());
        for &(id, ty) in exprs {
            let Some(size) = self.size_in(ty) else { continue };
            let making = match &self.checker.program.exprs[id].kind {
                &ExprKind::Primitive(primitive, ref operands)
                    if builtin::is_sized_by_context(primitive) =>
                {
                    let operands =
                        operands.iter().filter_map(|it| sizes.get(it).copied()).collect();
                    Some(Making { primitive, size, operands })
                }
                _ => None,
            };
            sizes.insert(id, (size, making.is_some()));
            makings.extend(making);
        }
        makings
    }

    fn size_operands(&mut self, makings: &[Making]) {
        // A part may lie beyond the size of the result.
        let takes_part = |it: &Making| {
            matches!(it.primitive, Primitive::Str(StrOp::Sub(_)) | Primitive::Buf(BufOp::Sub(_)))
        };
        for making in makings.iter().rev().filter(|making| !takes_part(making)) {
            for &(operand, _) in making.operands.iter().filter(|(_, is_made)| *is_made) {
                match (making.primitive, self.size(making.size)) {
                    // A string's size counts its zero.
                    (Primitive::Buf(BufOp::OfStr(_)), Some(size)) => {
                        self.solver.default_to(operand, Head::Size(MAX_STR_SIZE.min(size + 1)))
                    }
                    (_, Some(size)) => self.solver.default_to(operand, Head::Size(size)),
                    (_, None) => {}
                }
            }
        }
    }

    /// `is_early` holds before the literals have sizes, which are too small to grow from.
    fn size_results(&mut self, makings: &[Making], is_early: bool) {
        let mut sharers = FxHashMap::<Ty, Vec<&Making>>::default();
        for making in makings {
            sharers.entry(self.solver.find(making.size)).or_default().push(making);
        }
        for making in makings {
            let converts = matches!(
                making.primitive,
                Primitive::Buf(BufOp::OfStr(_)) | Primitive::Str(StrOp::OfBuf(_) | StrOp::OfNat(_))
            );
            if self.is_open(making.size) && !(is_early && converts) {
                let group = &sharers[&self.solver.find(making.size)];
                self.size_together(making.size, group, is_early);
            }
        }
    }

    /// Results that share a size get the largest that one asks for, and none unless each can say.
    fn size_together(&mut self, size: Ty, group: &[&Making], is_early: bool) -> Option<()> {
        let mut largest = Wish::Any;
        for making in group {
            largest = match (largest, self.wish(making, is_early)?) {
                (Wish::Any, wish) | (wish, Wish::Any) => wish,
                (Wish::Number(a), Wish::Number(b)) => Wish::Number(a.max(b)),
                (Wish::Variable(a), Wish::Variable(b)) if a == b => largest,
                _ => return None,
            };
        }
        match largest {
            Wish::Any => {}
            Wish::Number(number) => self.solver.default_to(size, Head::Size(number)),
            // It fails only for a variable of a `let`, which leaves the size open.
            Wish::Variable(variable) => _ = self.solver.unify(size, variable),
        }
        Some(())
    }

    fn wish(&mut self, making: &Making, is_early: bool) -> Option<Wish> {
        let first = making.operands.first().map(|&(first, _)| self.solver.find(first));
        let number = first.and_then(|first| self.size(first));
        match making.primitive {
            Primitive::Buf(BufOp::Empty(_)) => return Some(Wish::Any),
            Primitive::Str(StrOp::OfNat(_)) => return Some(Wish::Number(DIGITS_SIZE)),
            Primitive::Buf(BufOp::OfStr(_)) => return number.map(Wish::Number),
            Primitive::Str(StrOp::OfBuf(_)) => {
                return number.filter(|&it| it < MAX_STR_SIZE).map(|it| Wish::Number(it + 1));
            }
            Primitive::Buf(BufOp::Push(_) | BufOp::Append(_)) | Primitive::Str(StrOp::Push(_))
                if is_early => {}
            Primitive::Str(StrOp::Sub(_) | StrOp::Lower(_)) | Primitive::Buf(BufOp::Sub(_)) => {}
            _ => return None,
        }
        match (first?, number) {
            (_, Some(number)) => Some(Wish::Number(number)),
            (first, _) if first == self.solver.find(making.size) => Some(Wish::Any),
            (first, _) => (!self.is_open(first)).then_some(Wish::Variable(first)),
        }
    }

    /// Any size suits `Buf.empty`, unless something else that is made has the same one.
    fn size_the_empty(&mut self, makings: &[Making], made: &[Made]) {
        let mut sharers = FxHashMap::<Ty, usize>::default();
        made.iter().for_each(|made| *sharers.entry(self.solver.find(made.size)).or_default() += 1);
        for making in
            makings.iter().filter(|it| matches!(it.primitive, Primitive::Buf(BufOp::Empty(_))))
        {
            let size = self.solver.find(making.size);
            sharers.entry(size).and_modify(|count| *count -= 1);
            if sharers.get(&size) == Some(&0) {
                self.solver.default_to(size, Head::Size(1));
            }
        }
    }
}

pub(super) fn unknown_size(container: Container, span: Span) -> Diagnostic {
    const CUT: &str = "what this makes is cut to fit, so its size must be one number";
    let (what, why, example) = match container {
        Container::Str => ("string", CUT, "name : Str 64"),
        Container::Buf => ("`Buf`", CUT, "bytes : Buf 64"),
        Container::Vec => {
            ("vector", "this makes so many items, so that must be one number", "items : Vec 64 u8")
        }
    };
    Diagnostic::new(format!("the size of this {what} is not known"))
        .label(span, why)
        .hint(format!("state it where the {what} is bound or used, as in `({example})`"))
}
