//! The grammar of `.rl`, the syntax of Ringell.

use super::Syntax;
use super::ast::{
    Arm, Damage, Def, Expr, ExprKind, Item, ItemKind, Literal, Name, Path, Pattern, PatternKind,
    Type, TypeKind,
};
use super::lexer::Token;
use super::parser::Parser;
use crate::limits::ERRORS;
use crate::{Diagnostic, Result};

const DEFINITION_FORM: &str = "a definition is `name : type` and then `name = expression`; \
    application is written `f . x`";
const MATCH_FORM: &str = "write `match n zero -> a suc m -> b`";

impl Parser<'_> {
    pub(super) fn ringell_items(&mut self) -> (Vec<Item>, Vec<Diagnostic>) {
        let (mut items, mut errors) = (Vec::new(), Vec::new());
        // Where the last definition began, if it parsed.
        let mut previous = None;
        while errors.len() < ERRORS {
            let position = self.at;
            let starts_definition = self.at_ringell_def() || self.peek() == Token::EndOfFile;
            match self.ringell_item() {
                Ok(item) => {
                    items.push(item);
                    previous = Some(position);
                }
                Err(error) => {
                    errors.push(self.foreign_comment().unwrap_or_else(|| self.or_stray(error)));
                    self.skip_to_ringell_def(position);
                    // What starts no definition is the rest of the last one, which ended too early.
                    let continued = previous.take().filter(|_| !starts_definition);
                    items.truncate(items.len() - usize::from(continued.is_some()));
                    items.extend(
                        self.salvage(continued.unwrap_or(position)..self.at, Syntax::Ringell),
                    );
                }
            }
            if self.peek() == Token::EndOfFile && (!errors.is_empty() || ends_with_main(&items)) {
                break;
            }
        }
        (items, errors)
    }

    fn ringell_item(&mut self) -> Result<Item> {
        let start = self.span();
        if self.peek() == Token::EndOfFile {
            let hint = "a `.rl` program ends with `main : nat` and `main = ...`";
            return Err(self.expected("`main`").hint(hint));
        }
        let def = self.ringell_def()?;
        let span = self.since(start);
        if def.name.text == "main" {
            let hint = "`main` is the last definition, and application is written `f . x`";
            self.expect_in(Token::EndOfFile, "the end of the file", hint)?;
        }
        Ok(Item { kind: ItemKind::Def(def), span, damage: Damage::None })
    }

    /// A lambda's parameter has a colon too, but a backslash before it.
    pub(super) fn at_ringell_def(&self) -> bool {
        self.at_ringell_name()
            && self.peek_ahead(1) == Token::Colon
            && self.previous() != Token::Backslash
    }

    fn skip_to_ringell_def(&mut self, failed: usize) {
        while self.peek() != Token::EndOfFile
            && !(self.at > failed && self.at_ringell_def() && self.starts_line(self.at))
        {
            self.advance();
        }
    }

    pub(super) fn ringell_def(&mut self) -> Result<Def> {
        let name = self.ringell_name(DEFINITION_FORM)?;
        self.expect_in(Token::Colon, "`:`", DEFINITION_FORM)?;
        let result = self.ringell_type()?;
        let again = self.ringell_name(DEFINITION_FORM)?;
        if again.text != name.text {
            return Err(Diagnostic::new(format!("`{}` has a type but no definition", name.text))
                .label(again.span, format!("expected `{}`", name.text))
                .label(name.span, "its type is given here")
                .hint(DEFINITION_FORM));
        }
        self.expect_in(Token::Equals, "`=`", DEFINITION_FORM)?;
        let body = Some(self.ringell_expr()?);
        let (attributes, parameters) = (Vec::new(), Vec::new());
        Ok(Def {
            attributes,
            public: false,
            name,
            name_again: Some(again.span),
            parameters,
            result,
            body,
        })
    }

    /// Ringell reserves few words: its own examples define `true` and `false`.
    fn at_ringell_name(&self) -> bool {
        (self.at_word() || self.at_missing_name())
            && !matches!(self.text(), "match" | "zero" | "suc" | "nat")
    }

    fn ringell_name(&mut self, form: &str) -> Result<Name> {
        match self.at_ringell_name() {
            true => Ok(self.take_name()),
            false => Err(self.expected("a name").or_hint(form)),
        }
    }

    fn ringell_binder(&mut self, form: &str) -> Result<Pattern> {
        let name = self.ringell_name(form)?;
        Ok(self.node(name.span, PatternKind::Bind(name)))
    }

    fn ringell_type(&mut self) -> Result<Type> {
        self.arrows(|parser| {
            let start = parser.span();
            let kind = if parser.text() == "nat" || parser.at_missing_name() {
                TypeKind::Named(Path::plain(parser.take_name()), Vec::new())
            } else {
                let hint = "the types of `.rl` are `nat` and functions such as `nat -> nat`";
                parser.expect_in(Token::OpenParen, "a type", hint)?;
                let inner = parser.ringell_type()?;
                parser.close(Token::CloseParen, "`)`", start)?;
                inner.kind
            };
            Ok(parser.node(start, kind))
        })
    }

    fn ringell_expr(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let function = parser.ringell_operand()?;
            let mut arguments = Vec::new();
            while parser.eat(Token::Dot) {
                parser.deepen()?;
                arguments.push(parser.ringell_operand()?);
            }
            if arguments.is_empty() {
                return Ok(function);
            }
            Ok(parser.node(function.span, ExprKind::Apply(Box::new(function), arguments)))
        })
    }

    fn ringell_operand(&mut self) -> Result<Expr> {
        let start = self.span();
        let kind = match self.peek() {
            _ if self.at_ringell_name() => ExprKind::Name(Path::plain(self.take_name())),
            Token::Number => ExprKind::Literal(Literal::Number(self.number()?)),
            Token::Suc => {
                let suc = Expr { kind: ExprKind::Suc, span: self.advance() };
                ExprKind::Apply(Box::new(suc), vec![self.ringell_expr()?])
            }
            Token::Backslash => self.ringell_lambda()?,
            Token::Match => self.ringell_match()?,
            Token::OpenParen => {
                self.advance();
                let inner = self.ringell_expr()?;
                self.close(Token::CloseParen, "`)`", start)?;
                ExprKind::Parenthesised(Box::new(inner))
            }
            _ => {
                let hint = "that is a name, digits, `suc e`, `\\x : nat e`, `f . x` or a `match`";
                return Err(self.expected("an expression").or_hint(hint));
            }
        };
        Ok(self.node(start, kind))
    }

    fn ringell_lambda(&mut self) -> Result<ExprKind> {
        const FORM: &str = "write `\\x : nat body`";
        self.advance();
        let name = self.ringell_binder(FORM)?;
        self.expect_in(Token::Colon, "`:`", FORM)?;
        let ty = self.ringell_type()?;
        let parameter = self.node(name.span, PatternKind::Annotated(name.into(), ty.into()));
        Ok(ExprKind::Lambda(vec![parameter], Box::new(self.ringell_expr()?)))
    }

    fn ringell_match(&mut self) -> Result<ExprKind> {
        self.advance();
        let subject = self.ringell_expr()?;
        let span = self.expect_in(Token::Zero, "`zero`", MATCH_FORM)?;
        let zero = self.ringell_arm(Pattern { kind: PatternKind::Literal(Literal::Zero), span })?;
        let start = self.expect_in(Token::Suc, "`suc`", MATCH_FORM)?;
        let predecessor = self.ringell_binder(MATCH_FORM)?;
        let suc = self.ringell_arm(self.node(start, PatternKind::Suc(Box::new(predecessor))))?;
        Ok(ExprKind::Match(Box::new(subject), vec![zero, suc]))
    }

    fn ringell_arm(&mut self, pattern: Pattern) -> Result<Arm> {
        self.expect_in(Token::Arrow, "`->`", MATCH_FORM)?;
        Ok(Arm { patterns: vec![pattern], guard: None, body: self.ringell_expr()? })
    }
}

fn ends_with_main(items: &[Item]) -> bool {
    matches!(items.last(), Some(Item { kind: ItemKind::Def(def), .. }) if def.name.text == "main")
}
