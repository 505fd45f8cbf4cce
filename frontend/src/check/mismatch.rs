//! Requires two types to be equal, and explains it when they are not.

use super::body::Body;
use super::recovery::follow_on;
use super::solver::{Clash, Class, Head, Node, Ty};
use crate::{Diagnostic, Result, Span};

impl Body<'_, '_> {
    /// `found` is the type of what stands at `span`.
    pub(super) fn expect(&mut self, found: Ty, expected: Ty, span: Span) -> Result<()> {
        self.check_budget(span)?;
        self.solver.unify(found, expected).map_err(|clash| {
            self.last_mismatch = Some((span, found));
            if self.checker.is_muted {
                return follow_on();
            }
            let declared = self.result.filter(|&(result, _)| result == expected);
            let hint = match clash {
                Clash::Different => self.advice(found, expected),
                Clash::Infinite => "the type would have to contain itself".to_owned(),
                Clash::Escapes => "a type variable of a local signature stands for every type, \
                    so nothing from outside its `let` can have it"
                    .to_owned(),
            };
            let (expected, found) = (self.describe(expected), self.describe(found));
            let mut error = Diagnostic::new("mismatched types")
                .label(span, format!("expected {expected}, found {found}"));
            if let Some((_, signature)) = declared {
                error = error.label(signature, "expected because of this");
            }
            match expected == found {
                true => error.hint("these are different types that are written alike"),
                false => error.hint(hint),
            }
        })
    }

    pub(super) fn describe(&mut self, ty: Ty) -> String {
        const LONGEST: usize = 200;
        match self.solver.node(ty) {
            Node::Unknown(Class::Number | Class::Negated) => return "a number".to_owned(),
            Node::Unknown(Class::Word) => return "a word".to_owned(),
            Node::Known(head @ (Head::Str | Head::Buf | Head::Map), parts) => {
                let (head, size_or_kind) = (*head, parts[0]);
                if let Node::Unknown(_) = self.solver.node(size_or_kind) {
                    return match head {
                        Head::Str => "a string",
                        Head::Buf => "a `Buf`",
                        _ => "a map",
                    }
                    .to_owned();
                }
            }
            _ => {}
        }
        let ty = self.solver.snapshot(ty, &mut |ty| self.checker.intern(ty));
        let shown = self.checker.program.show_type(ty).replace("'_", "_");
        match shown.get(..LONGEST) {
            Some(start) => format!("`{start}...`"),
            None => format!("`{shown}`"),
        }
    }

    fn outline(&mut self, ty: Ty) -> Outline {
        match self.solver.node(ty) {
            Node::Known(head, _) => Outline::Known(*head),
            Node::Unknown(Class::Word) => Outline::Word,
            Node::Variable(name) => Outline::Variable(name.clone()),
            _ => Outline::Number,
        }
    }

    fn advice(&mut self, found: Ty, expected: Ty) -> String {
        use Outline::{Known, Number, Variable, Word};
        let [option, list] = ["Option", "List"].map(|name| self.checker.prelude_type(name));
        let is_option = |it: &Outline| matches!(*it, Known(Head::Data(data)) if data == option);
        match (self.outline(found), self.outline(expected)) {
            (Known(Head::Number(_)), Known(Head::Number(wanted))) => {
                format!("nothing converts by itself: write `as {}`", wanted.name())
            }
            (Known(Head::Number(_)), Word) | (Word, Known(Head::Number(_))) => {
                "`& | ^ << >> ~` work on the words u8, u16, u32 and u64; convert with `as`".into()
            }
            (Variable(name), _) | (_, Variable(name)) => {
                format!("`'{name}` stands for any type that a caller picks, so it equals no other")
            }
            (Known(Head::Str), Known(Head::Str)) => {
                "`Str.equal a b` compares across sizes, and `Str.append s \"\"` takes any size"
                    .into()
            }
            (Known(Head::Buf), Known(Head::Buf)) => {
                "`Buf.sub b 0 (Buf.len b)` takes any size".into()
            }
            (Known(Head::Str), Known(Head::Buf)) | (Known(Head::Buf), Known(Head::Str)) => {
                "convert with `Buf.of_str` or `Buf.to_str`".into()
            }
            (Known(Head::Data(data)), Known(Head::Vec)) if data == list => {
                "`[1, 2, 3]` is a list: write `Vec.of_list [1, 2, 3]` for a vector".into()
            }
            (Known(Head::Vec), Known(Head::Data(data))) if data == list => {
                "convert with `Vec.to_list`".into()
            }
            (Known(Head::Function), Known(Head::Function)) => {
                "compare the parameters and the results one by one".into()
            }
            (Known(Head::Function), _) => {
                "an argument may be missing; a negative one needs parentheses: `f (-1)`".into()
            }
            (Known(Head::Number(_)) | Number | Word, Known(Head::Bool)) => {
                "a number is not a condition: compare it, as in `x != 0`".into()
            }
            (Known(Head::Bool), Known(Head::Number(_)) | Number | Word) => {
                "to make a number of a `bool`, write `if b then 1 else 0`".into()
            }
            (Known(Head::Data(data)), other) if data == option && !is_option(&other) => {
                "an `Option` may hold nothing: take it apart with `match`, or use `Option.default`"
                    .into()
            }
            (other, Known(Head::Data(data))) if data == option && !is_option(&other) => {
                "to make an `Option` of a value, write `Some value`".into()
            }
            _ => "the expected type comes from a signature, or from the code before this".into(),
        }
    }
}

/// As much of a type as the advice depends on.
enum Outline {
    Known(Head),
    Number,
    Word,
    Variable(String),
}
