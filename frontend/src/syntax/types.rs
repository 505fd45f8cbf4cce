//! The grammar of types in `.sr`.

use super::ast::{Name, Type, TypeKind};
use super::lexer::Token;
use super::parser::Parser;
use crate::Result;

impl Parser<'_> {
    pub(super) fn ty(&mut self) -> Result<Type> {
        let ty = self.arrows(Self::applied_type)?;
        // Nothing that follows a type starts with one of these.
        let hint = match self.peek() {
            Token::Star => "a tuple's type is `(nat, bool)`, and a pointer's `Ptr T`",
            Token::Less | Token::OpenBracket => "a type's arguments follow it, as in `List u8`",
            Token::Lower if matches!(self.text(), "list" | "option") => {
                "a type's name comes first, as in `List nat` and `Option nat`"
            }
            _ => return Ok(ty),
        };
        Err(self.expected("the end of the type").hint(hint))
    }

    /// Operands joined by `->`, to the right.
    pub(super) fn arrows(&mut self, operand: fn(&mut Self) -> Result<Type>) -> Result<Type> {
        self.nested(|parser| {
            let start = parser.span();
            let left = operand(parser)?;
            if !parser.eat(Token::Arrow) {
                return Ok(left);
            }
            let right = parser.arrows(operand)?;
            Ok(parser.node(start, TypeKind::Function(Box::new(left), Box::new(right))))
        })
    }

    fn applied_type(&mut self) -> Result<Type> {
        if self.peek() != Token::Upper {
            return self.type_atom();
        }
        let start = self.span();
        let kind = TypeKind::Named(self.path()?, self.type_atoms()?);
        Ok(self.node(start, kind))
    }

    pub(super) fn type_atoms(&mut self) -> Result<Vec<Type>> {
        let mut atoms = Vec::new();
        use Token::{Lower, Number, OpenParen, TypeVariable, Upper};
        while let Lower | Upper | TypeVariable | Number | OpenParen = self.peek() {
            atoms.push(self.type_atom()?);
        }
        Ok(atoms)
    }

    fn type_atom(&mut self) -> Result<Type> {
        let start = self.span();
        let kind = match self.peek() {
            Token::Lower | Token::Upper => TypeKind::Named(self.path()?, Vec::new()),
            Token::TypeVariable => TypeKind::Variable(self.type_variable()),
            Token::Number => TypeKind::Size(self.number()?),
            Token::OpenParen => {
                self.advance();
                let mut items = self.separated(start, Token::CloseParen, Self::ty)?;
                if items.len() == 1 { items.remove(0).kind } else { TypeKind::Tuple(items) }
            }
            _ => {
                let hint = "types look like `nat`, `List u8`, `(nat, bool)` or `'a -> 'a`";
                return Err(self.expected("a type").or_hint(hint));
            }
        };
        Ok(self.node(start, kind))
    }

    /// Takes the next token, which is one. The name has no quote, and its span has.
    pub(super) fn type_variable(&mut self) -> Name {
        let mut name = self.take_name();
        name.text.remove(0);
        name
    }

    /// `: type`, if a colon is next.
    pub(super) fn annotation(&mut self) -> Result<Option<Type>> {
        self.eat(Token::Colon).then(|| self.ty()).transpose()
    }
}
