//! The grammar of attributes: fuel, termination, hooks and kernel structures.

use super::ast::{Attribute, AttributeKind, Hook, Name, WrittenFuel};
use super::lexer::Token;
use super::parser::Parser;
use super::termination::misplaced;
use crate::core::{AfterPass, Fuel, HookKind};
use crate::spelling::suggesting;
use crate::{Diagnostic, Result, Span};
use sysr_kernel::TargetForm;

impl Parser<'_> {
    pub(super) fn attribute(&mut self) -> Result<Attribute> {
        let start = self.advance();
        let name = match self.peek() {
            Token::Upper => self.take_name().text,
            _ => {
                (self.name(Token::Lower, "an attribute's name"))
                    .map_err(|error| error.or_hint("`@` starts an attribute, such as `@fuel(64)`"))?
                    .text
            }
        };
        let hook = HookKind::ALL.into_iter().find(|kind| kind.attribute() == name);
        let hook = hook.map(|kind| (kind, kind.facts().target, kind.facts().example));
        let kind = match (name.as_str(), hook) {
            ("fuel", _) => (self.argument(|parser| parser.number().map(Fuel)))
                .map(AttributeKind::Fuel)
                .map_err(|error| error.or_hint("write `@fuel(64)`")),
            ("terminates", _) => self.terminates(),
            ("terminating", _) => self.terminating(),
            ("kernel", _) => (self.argument(Self::structure_name).map(AttributeKind::Kernel))
                .map_err(|error| error.hint(r#"write `@kernel("task_struct")`, without `struct`"#)),
            (_, Some((kind, None, example))) => {
                self.packet_hook(kind).map(AttributeKind::Hook).map_err(|error| {
                    error.hint(format!(
                        "a packet hook says what a fault returns: `@{name}({example})`"
                    ))
                })
            }
            (_, Some((kind, Some(form), example))) => (self
                .argument(|parser| parser.tracing_hook(kind, form)))
            .map(AttributeKind::Hook)
            .map_err(|error| error.hint(format!("write it like `@{name}({example})`"))),
            (_, None) => Err(unknown_attribute(&name, self.since(start))),
        }?;
        Ok(self.node(start, kind))
    }

    /// An attribute before a name, where only `@fuel` has a meaning.
    pub(super) fn fuel(&mut self) -> Result<WrittenFuel> {
        match self.inner_attribute()? {
            Attribute { kind: AttributeKind::Fuel(fuel), span } => Ok(WrittenFuel { fuel, span }),
            other => Err(misplaced(&other, "no `let rec` follows this")),
        }
    }

    /// An attribute within an expression.
    pub(super) fn inner_attribute(&mut self) -> Result<Attribute> {
        let attribute = self.attribute()?;
        let span = attribute.span;
        let (found, owner) = match attribute.kind {
            AttributeKind::Fuel(_)
            | AttributeKind::Terminates(_)
            | AttributeKind::Terminating(_) => {
                return Ok(attribute);
            }
            AttributeKind::Hook(_) => ("a hook", "def"),
            AttributeKind::Kernel(_) => ("`@kernel`", "type"),
        };
        Err(Diagnostic::new(format!("expected an expression, found {found}"))
            .label(span, format!("this belongs before a `{owner}`"))
            .hint("the definition before it may not be finished"))
    }

    pub(super) fn argument<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect(Token::OpenParen, "`(`")?;
        let argument = parse(self)?;
        self.expect(Token::CloseParen, "`)`")?;
        Ok(argument)
    }

    fn quoted_name(&mut self) -> Result<Name> {
        let span = self.span();
        let text = String::from_utf8(self.string()?).ok();
        match text.filter(|text| !text.contains(char::is_control)) {
            Some(text) => Ok(Name { text, span }),
            None => Err(Diagnostic::new("this name is not printable text").label(span, "here")),
        }
    }

    fn structure_name(&mut self) -> Result<Name> {
        let name = self.quoted_name()?;
        match is_word(&name.text, "") && !name.text.starts_with(|first: char| first.is_numeric()) {
            true => Ok(name),
            false => Err(malformed(&name, "the name of a structure")),
        }
    }

    fn packet_hook(&mut self, mut kind: HookKind) -> Result<Hook> {
        let opened = self.expect(Token::OpenParen, "`(on_fault = ...)`")?;
        let (mut on_fault, mut direction, mut pass) = (None, None, None);
        self.separated(opened, Token::CloseParen, |parser| {
            let is_tc = kind == HookKind::TcIngress;
            let (takes_direction, takes_pass) =
                (is_tc && direction.is_none(), is_tc && pass.is_none());
            let (setting, what) = match parser.text() {
                "on_fault" if on_fault.is_none() => (&mut on_fault, "a verdict"),
                "direction" if takes_direction => (&mut direction, "`Ingress` or `Egress`"),
                "pass" if takes_pass => (&mut pass, "`Next` or `Accept`"),
                _ if on_fault.is_none() => return Err(parser.expected("`on_fault`")),
                _ => {
                    return Err(parser.expected(match (takes_direction, takes_pass) {
                        (true, true) => "`direction` or `pass`",
                        (true, false) => "`direction`",
                        (false, true) => "`pass`",
                        (false, false) => "`)`",
                    }));
                }
            };
            parser.advance();
            parser.expect(Token::Equals, "`=`")?;
            parser.name(Token::Upper, what).map(|name| *setting = Some(name))
        })?;
        match direction {
            Some(name) if name.text == "Egress" => kind = HookKind::TcEgress,
            Some(name) if name.text != "Ingress" => {
                return Err(malformed(&name, "`Ingress` or `Egress`"));
            }
            _ => {}
        }
        if on_fault.is_none() {
            return Err(
                Diagnostic::new("this hook lacks `on_fault`").label(self.since(opened), "here")
            );
        }
        let pass = pass.map(|name| match name.text.as_str() {
            "Next" => Ok(AfterPass::Next),
            "Accept" => Ok(AfterPass::Accept),
            _ => Err(malformed(&name, "`Next` or `Accept`")),
        });
        Ok(Hook { kind, target: None, on_fault, pass: pass.transpose()? })
    }

    fn tracing_hook(&mut self, kind: HookKind, form: TargetForm) -> Result<Hook> {
        let name = self.quoted_name()?;
        let text = &name.text;
        let (target, what) = match form {
            TargetForm::Tracepoint => {
                let parts = text.split_once(['/', ':']);
                let parts =
                    parts.filter(|(category, name)| is_word(category, "-") && is_word(name, "-"));
                (parts.map(|(category, name)| format!("{category}/{name}")), "`category/name`")
            }
            TargetForm::UserFunction => {
                let parts = text.split_once(':');
                let whole =
                    parts.is_some_and(|(binary, symbol)| !binary.is_empty() && !symbol.is_empty());
                (whole.then(|| text.clone()), "`binary:symbol`")
            }
            TargetForm::RawTracepoint => (
                is_word(text, "").then(|| text.clone()),
                "a tracepoint's name without its category",
            ),
            // The C compiler names its copies of a function like `name.isra.0`.
            TargetForm::KernelFunction => {
                (is_word(text, ".").then(|| text.clone()), "the name of one kernel function")
            }
        };
        Ok(Hook {
            kind,
            target: Some(target.ok_or_else(|| malformed(&name, what))?),
            on_fault: None,
            pass: None,
        })
    }
}

/// Whether the text is made of letters, digits, `_` and the characters in `others`.
fn is_word(text: &str, others: &str) -> bool {
    let allowed =
        |letter: char| letter.is_ascii_alphanumeric() || letter == '_' || others.contains(letter);
    !text.is_empty() && text.chars().all(allowed)
}

fn malformed(name: &Name, what: &str) -> Diagnostic {
    Diagnostic::new(format!("expected {what}, found `{}`", name.text)).label(name.span, "here")
}

fn unknown_attribute(name: &str, span: Span) -> Diagnostic {
    let others = ["fuel", "terminates", "terminating", "kernel"];
    let mut hooks = Vec::from(HookKind::ALL.map(HookKind::attribute));
    hooks.dedup();
    let all =
        format!("the attributes are {}, and the hooks {}", others.join(", "), hooks.join(", "));
    Diagnostic::new(format!("unknown attribute `@{name}`")).label(span, "here").hint(suggesting(
        name,
        others.into_iter().chain(hooks),
        &all,
    ))
}
