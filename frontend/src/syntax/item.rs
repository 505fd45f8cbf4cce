//! The grammar of a `.sr` file's top level.

use super::ast::{
    Attribute, AttributeKind, Def, Global, Item, ItemKind, Name, Pattern, PatternKind, Shape,
    TypeDeclaration,
};
use super::lexer::Token;
use super::parser::Parser;
use crate::core::GlobalKind;
use crate::{Diagnostic, Result};

const DEF_FORM: &str = "a definition states its types: `def f (x : nat) : nat = ...`";

impl Parser<'_> {
    pub(super) fn items(&mut self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        while self.peek() != Token::EndOfFile {
            let start = self.span();
            let kind = match self.peek() {
                Token::Import => self.import()?,
                Token::Type => ItemKind::Type(self.type_declaration(None)?),
                Token::Var => ItemKind::Global(self.global(GlobalKind::Var)?),
                Token::Param => ItemKind::Global(self.global(GlobalKind::Param)?),
                Token::At | Token::Pub | Token::Extern | Token::Def => {
                    self.nested(Self::attributed)?
                }
                found => {
                    return Err(self.expected("a definition").or_hint(match found {
                        Token::Equals => "to compare, write `==`; to assign to a `var`, write `:=`",
                        _ => "a file is made of `def`, `type`, `var`, `param` and `import`",
                    }));
                }
            };
            items.push(self.node(start, kind));
        }
        Ok(items)
    }

    fn import(&mut self) -> Result<ItemKind> {
        self.advance();
        let path = self.string().map_err(|error| error.or_hint("write `import \"net.sr\"`"))?;
        Ok(ItemKind::Import(String::from_utf8_lossy(&path).into_owned()))
    }

    /// A definition or a kernel record, with the attributes before it.
    fn attributed(&mut self) -> Result<ItemKind> {
        let mut attributes = Vec::new();
        while self.peek() == Token::At {
            attributes.push(self.attribute()?);
        }
        let is_kernel = |attribute: &&Attribute| matches!(attribute.kind, AttributeKind::Kernel(_));
        match (&attributes[..], attributes.iter().find(is_kernel)) {
            (_, None) => self.def(attributes).map(ItemKind::Def),
            ([Attribute { kind: AttributeKind::Kernel(name), .. }], _)
                if self.peek() == Token::Type =>
            {
                self.type_declaration(Some(name.clone())).map(ItemKind::Type)
            }
            (_, Some(kernel)) => Err(Diagnostic::new("`@kernel` stands alone before a `type`")
                .label(kernel.span, "here")
                .hint("write `@kernel(\"task_struct\") type Process = { tgid : u32 }`")),
        }
    }

    fn type_declaration(&mut self, kernel_name: Option<Name>) -> Result<TypeDeclaration> {
        const FORM: &str = "a type is `type T 'a = A | B 'a nat`, or `type T = { field : nat }`";
        self.advance();
        let name = self.name(Token::Upper, "a type's name")?;
        let mut parameters = Vec::new();
        while self.peek() == Token::TypeVariable {
            let mut parameter = self.take_name();
            parameter.text.remove(0);
            parameters.push(parameter);
        }
        self.expect_in(Token::Equals, "`=`", FORM)?;
        if self.peek() == Token::OpenBrace {
            let opened = self.advance();
            let fields = self.separated(opened, Token::CloseBrace, |parser| {
                let name = parser.name(Token::Lower, "a field's name")?;
                parser.expect_in(Token::Colon, "`:`", FORM)?;
                Ok((name, parser.ty()?))
            })?;
            return Ok(TypeDeclaration {
                kernel_name,
                name,
                parameters,
                shape: Shape::Record(fields),
            });
        }
        self.eat(Token::Bar);
        let mut variants = Vec::new();
        while variants.is_empty() || self.eat(Token::Bar) {
            let name =
                self.name(Token::Upper, "a constructor").map_err(|error| error.hint(FORM))?;
            variants.push((name, self.type_atoms()?));
        }
        Ok(TypeDeclaration { kernel_name, name, parameters, shape: Shape::Variants(variants) })
    }

    fn global(&mut self, kind: GlobalKind) -> Result<Global> {
        let form = format!("write `{} name : u64 = 0`", self.text());
        self.advance();
        let name = self.name(Token::Lower, "a name")?;
        self.expect_in(Token::Colon, "`:` and a type", &form)?;
        let ty = self.ty()?;
        self.expect_in(Token::Equals, "`=` and a first value", &form)?;
        Ok(Global { kind, name, ty, initial: self.expr()? })
    }

    fn def(&mut self, attributes: Vec<Attribute>) -> Result<Def> {
        let public = self.eat(Token::Pub);
        let external = !public && self.eat(Token::Extern);
        let hint = match self.peek() {
            Token::Lower => "as an argument, a use with fuel needs parentheses: `g (@fuel(8) f x)`",
            _ => "attributes come first, then `pub` or `extern`, then `def`",
        };
        self.expect_in(Token::Def, "`def`", hint)?;
        let name = self.name(Token::Lower, "a name")?;
        let parameters = self.pattern_atoms()?;
        if let Some(untyped) = parameters.iter().find(|parameter| !states_type(parameter)) {
            return Err(Diagnostic::new("this parameter has no type")
                .label(untyped.span, "expected `(name : type)`")
                .hint(DEF_FORM));
        }
        self.expect_in(Token::Colon, "`:` and the result's type", DEF_FORM)?;
        let result = self.ty()?;
        let body = if !external {
            self.expect_in(Token::Equals, "`=`", DEF_FORM)?;
            Some(self.expr()?)
        } else if self.peek() == Token::Equals {
            return Err(Diagnostic::new("an `extern` definition has no body")
                .label(self.span(), "a body starts here")
                .hint("the client supplies it: remove the body, or `extern`"));
        } else {
            None
        };
        Ok(Def { attributes, public, name, parameters, result, body })
    }
}

fn states_type(parameter: &Pattern) -> bool {
    parameter.annotation().is_some()
        || matches!(&parameter.kind, PatternKind::Tuple(items) if items.is_empty())
}
