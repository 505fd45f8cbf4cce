//! The grammar of a `.sr` file's top level.

use super::Syntax;
use super::ast::{
    Attribute, AttributeKind, Damage, Def, Global, Item, ItemKind, Name, PatternKind, Shape,
    TypeDeclaration,
};
use super::lexer::Token;
use super::parser::Parser;
use super::recovery::braces_are_no_block;
use crate::core::GlobalKind;
use crate::limits::ERRORS;
use crate::{Diagnostic, Result, habit};

const ALIAS_FORM: &str = "another name for a type is `type alias Port = u16`";
const DEF_FORM: &str = "a definition states its types: `def f (x : nat) : nat = ...`";

impl Parser<'_> {
    pub(super) fn items(&mut self) -> (Vec<Item>, Vec<Diagnostic>) {
        let (mut items, mut errors) = (Vec::<Item>::new(), Vec::new());
        // Where the last declaration began: what cannot start one may be its fault.
        let mut began = 0;
        let mut follows_bad_attribute = false;
        while self.peek() != Token::EndOfFile && errors.len() < ERRORS {
            let (start, position, previous) = (self.span(), self.at, began);
            let item = self.item();
            if self.at > position {
                began = position;
            }
            let error = match item {
                Ok(kind) => {
                    // The attribute may have been `@kernel`, which changes what the type can do.
                    let is_doubtful = std::mem::take(&mut follows_bad_attribute)
                        && matches!(kind, ItemKind::Type(_));
                    let damage = if is_doubtful { Damage::Throughout } else { Damage::None };
                    items.push(Item { kind, span: self.since(start), damage });
                    continue;
                }
                Err(error) => error,
            };
            errors.push(self.diagnose(error, began));
            let continued = items.pop_if(|last| self.continues(last, previous, position));
            let first = if continued.is_some() { previous } else { position };
            self.skip_to_declaration(began);
            (self.wanted, self.open_brace) = (None, None);
            let salvaged = self.salvage(first..self.at, Syntax::Sysr);
            follows_bad_attribute = salvaged.is_none() && self.tokens[first].0 == Token::At;
            items.extend(salvaged);
        }
        (items, errors)
    }

    /// Whether what failed to parse from `failed` on is likely the rest of `last`, which then ended
    /// too early. `previous` is where the parser last began a declaration before that.
    fn continues(&self, last: &Item, previous: usize, failed: usize) -> bool {
        let is_adjacent = self.tokens[previous].1.start == last.span.start
            && last.span.end == self.tokens[failed - 1].1.end;
        let has_body = matches!(last.kind, ItemKind::Def(_) | ItemKind::Global(_));
        let stands_apart =
            self.starts_line(failed) && self.indentation(failed) <= self.indentation(previous);
        is_adjacent
            && !matches!(self.tokens[failed].0, Token::Def | Token::Pub | Token::Extern)
            && (!stands_apart || has_body && self.at == failed)
    }

    pub(super) fn item(&mut self) -> Result<ItemKind> {
        let hint = match self.peek() {
            Token::Import => return self.import(),
            Token::Type => return self.type_declaration(None).map(ItemKind::Type),
            Token::Var => return self.global(GlobalKind::Var).map(ItemKind::Global),
            Token::Param => return self.global(GlobalKind::Param).map(ItemKind::Global),
            Token::At | Token::Pub | Token::Extern | Token::Def => {
                return self.nested(Self::attributed);
            }
            Token::Equals => habit::COMPARE_OR_ASSIGN,
            Token::Cons | Token::Colon => DEF_FORM,
            Token::Arrow => "a record's field is `r.field`, and `->` stands in `fun` and `match`",
            Token::Let if self.indentation(self.at) > 0 => "write `;` before this `let`",
            Token::End => "only a `match` has an `end`",
            Token::Bar => "this arm is outside any `match`; one `end` closes all the arms",
            Token::CloseParen | Token::CloseBracket | Token::CloseBrace => "nothing is open here",
            Token::Lower if self.peek_ahead(1) == Token::Cons => DEF_FORM,
            Token::Lower if self.peek_ahead(1) == Token::Colon => {
                "start it with `def`; a file in Ringell's syntax needs the extension `.rl`"
            }
            _ => habit::declaration(self.text())
                .unwrap_or("a file is made of `def`, `type`, `var`, `param` and `import`"),
        };
        Err(self.expected("a definition").hint(hint))
    }

    fn import(&mut self) -> Result<ItemKind> {
        self.advance();
        let span = self.span();
        let path = self.string().map_err(|error| error.or_hint("write `import \"net.sr\"`"))?;
        Ok(ItemKind::Import(Name { text: String::from_utf8_lossy(&path).into_owned(), span }))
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
        // `alias` is no reserved word, but the name of a type could not be spelt so.
        let is_alias = self.text() == "alias" && self.eat(Token::Lower);
        let name = self.name(Token::Upper, "a type's name")?;
        let mut parameters = Vec::new();
        while self.peek() == Token::TypeVariable {
            parameters.push(self.type_variable());
        }
        if is_alias {
            self.expect_in(Token::Equals, "`=`", ALIAS_FORM)?;
            if self.peek() == Token::OpenBrace {
                return Err(self.expected("a type").hint("a record is declared without `alias`"));
            }
            let shape = Shape::Alias(self.ty()?);
            return Ok(TypeDeclaration { kernel_name, name, parameters, shape });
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
            let is_type =
                variants.is_empty() && matches!(self.peek(), Token::Lower | Token::OpenParen);
            let name = self.name(Token::Upper, "a constructor").map_err(|error| {
                error.hint(if is_type { format!("{FORM}\n{ALIAS_FORM}") } else { FORM.to_owned() })
            })?;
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
            Token::Type | Token::Var | Token::Param if public => {
                "only a `def` is `pub`; an import sees all that a file declares"
            }
            Token::Lower => "as an argument, a use with fuel needs parentheses: `g (@fuel(8) f x)`",
            _ => "attributes come first, then `pub` or `extern`, then `def`",
        };
        self.expect_in(Token::Def, "`def`", hint)?;
        let name = self.name(Token::Lower, "a name")?;
        let parameters = self.pattern_atoms()?;
        if let Some(untyped) = parameters.iter().find(|parameter| !parameter.states_type())
            && !self.allows_untyped_parameters
        {
            if matches!(untyped.kind, PatternKind::Tuple(_)) {
                return Err(Diagnostic::new("each parameter has its own parentheses and type")
                    .label(untyped.span, "this is a tuple with no type")
                    .hint(
                        "write `def f (a : nat) (b : nat) : nat = ...`, and call it as `f a b`",
                    ));
            }
            return Err(Diagnostic::new("this parameter has no type")
                .label(untyped.span, "expected `(name : type)`")
                .hint(DEF_FORM));
        }
        let hint = match self.peek() {
            Token::Arrow => "the result's type follows a colon: `def f (x : nat) : nat = ...`",
            Token::Less => "type variables need no declaring: `def f (x : 'a) : 'a = x`",
            _ => DEF_FORM,
        };
        self.expect_in(Token::Colon, "`:` and the result's type", hint)?;
        let result = self.ty()?;
        let body = if !external {
            if self.peek() == Token::OpenBrace {
                return Err(braces_are_no_block(self.span()));
            }
            self.expect_in(Token::Equals, "`=`", DEF_FORM)?;
            Some(self.expr()?)
        } else if self.peek() == Token::Equals {
            return Err(Diagnostic::new("an `extern` definition has no body")
                .label(self.span(), "a body starts here")
                .hint("the client supplies it: remove the body, or `extern`"));
        } else {
            None
        };
        Ok(Def { attributes, public, name, name_again: None, parameters, result, body })
    }
}
