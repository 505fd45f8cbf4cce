//! The grammar of a `.sr` file's top level.

use super::ast::{
    Attribute, AttributeKind, Def, Global, Item, ItemKind, Pattern, PatternKind, Shape,
    TypeDeclaration, WrittenFuel,
};
use super::lexer::Token;
use super::parser::Parser;
use crate::core::{Fuel, GlobalKind};
use crate::{Diagnostic, Result, Span};

/// Attributes of the language that this compiler does not implement.
#[rustfmt::skip]
const UNSUPPORTED: [&str; 12] = [
    "tc", "socket", "kprobe", "kretprobe", "tracepoint", "raw_tracepoint", "uprobe", "uretprobe",
    "fentry", "fexit", "terminates", "terminating",
];

const DEF_FORM: &str = "a definition states its types: `def f (x : nat) : nat = ...`";

impl Parser<'_> {
    pub(super) fn items(&mut self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        while self.peek() != Token::EndOfFile {
            let start = self.span();
            let kind = match self.peek() {
                Token::Import => self.import()?,
                Token::Type => ItemKind::Type(self.type_declaration()?),
                Token::Var => ItemKind::Global(self.global(GlobalKind::Var)?),
                Token::Param => ItemKind::Global(self.global(GlobalKind::Param)?),
                Token::At | Token::Pub | Token::Extern | Token::Def => {
                    ItemKind::Def(self.nested(Self::def)?)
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

    fn type_declaration(&mut self) -> Result<TypeDeclaration> {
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
            return Ok(TypeDeclaration { name, parameters, shape: Shape::Record(fields) });
        }
        self.eat(Token::Bar);
        let mut variants = Vec::new();
        while variants.is_empty() || self.eat(Token::Bar) {
            let name =
                self.name(Token::Upper, "a constructor").map_err(|error| error.hint(FORM))?;
            variants.push((name, self.type_atoms()?));
        }
        Ok(TypeDeclaration { name, parameters, shape: Shape::Variants(variants) })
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

    fn def(&mut self) -> Result<Def> {
        let mut attributes = Vec::new();
        while self.peek() == Token::At {
            attributes.push(self.attribute()?);
        }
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

    fn attribute(&mut self) -> Result<Attribute> {
        let start = self.advance();
        let name = self.name(Token::Lower, "an attribute's name")?;
        let kind = match name.text.as_str() {
            "fuel" => self.fuel_argument().map_err(|error| error.or_hint("write `@fuel(64)`"))?,
            "xdp" => self.xdp_argument().map_err(|error| {
                error.hint("a packet hook says what a fault returns: `@xdp(on_fault = Drop)`")
            })?,
            other => return Err(unknown_attribute(other, self.since(start))),
        };
        Ok(self.node(start, kind))
    }

    /// An attribute within an expression, where only `@fuel` has a meaning.
    pub(super) fn fuel(&mut self) -> Result<WrittenFuel> {
        match self.attribute()? {
            Attribute { kind: AttributeKind::Fuel(fuel), span } => Ok(WrittenFuel { fuel, span }),
            Attribute { span, .. } => Err(Diagnostic::new("expected an expression, found a hook")
                .label(span, "this belongs before a `def`")
                .hint("the definition before it may not be finished")),
        }
    }

    fn fuel_argument(&mut self) -> Result<AttributeKind> {
        self.expect(Token::OpenParen, "`(`")?;
        let fuel = Fuel(self.number()?);
        self.expect(Token::CloseParen, "`)`")?;
        Ok(AttributeKind::Fuel(fuel))
    }

    fn xdp_argument(&mut self) -> Result<AttributeKind> {
        self.expect(Token::OpenParen, "`(on_fault = ...)`")?;
        if self.text() != "on_fault" {
            return Err(self.expected("`on_fault`"));
        }
        self.advance();
        self.expect(Token::Equals, "`=`")?;
        let on_fault = self.name(Token::Upper, "a verdict")?;
        self.expect(Token::CloseParen, "`)`")?;
        Ok(AttributeKind::Xdp { on_fault })
    }
}

fn states_type(parameter: &Pattern) -> bool {
    parameter.annotation().is_some()
        || matches!(&parameter.kind, PatternKind::Tuple(items) if items.is_empty())
}

fn unknown_attribute(name: &str, span: Span) -> Diagnostic {
    let title = match UNSUPPORTED.contains(&name) {
        true => format!("`@{name}` is not supported yet"),
        false => format!("unknown attribute `@{name}`"),
    };
    Diagnostic::new(title)
        .label(span, "here")
        .hint("this version has `@fuel(N)` and `@xdp(on_fault = ...)`")
}
