//! Written types to the core's types.

use super::recovery::{UNRESOLVED, follow_on};
use super::unknown::Wanted;
use super::{Checker, counted};
use crate::builtin::{self, Container, NamedType};
use crate::core::{MapKind, NumberType, STRING_SIZE, Type, TypeId};
use crate::spelling::{closest, did_you_mean};
use crate::syntax::ast::{self, Path, TypeKind};
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashSet;
use sysr_kernel::MapKeys;

/// Which type variables may be written.
#[derive(Clone, Copy)]
pub(super) enum Variables<'v> {
    Any,
    Parameters(&'v FxHashSet<&'v str>),
    /// In the type of a global.
    None,
}

impl Checker<'_> {
    /// A part with an error is reported, and becomes a type that agrees with any other.
    pub(super) fn written_type(&mut self, written: &ast::Type, allowed: Variables) -> TypeId {
        let span = written.span;
        let ty = match &written.kind {
            TypeKind::Variable(name) => variable(&name.text, span, allowed),
            TypeKind::Size(size) => Container::Vec.check(*size, span).map(Type::Size),
            TypeKind::Tuple(items) => Ok(Type::Tuple(self.written_types(items, allowed))),
            TypeKind::Function(parameter, result) => Ok(Type::Function(
                self.written_type(parameter, allowed),
                self.written_type(result, allowed),
            )),
            TypeKind::Named(..) if self.has_given_up() => Ok(Type::Variable(UNRESOLVED.into())),
            TypeKind::Named(path, arguments)
                if let Err(error) = self.check_size(path, arguments) =>
            {
                Err(error)
            }
            TypeKind::Named(path, arguments) => {
                let arguments = self.written_types(arguments, allowed);
                self.named_type(path, arguments, span)
            }
        };
        let ty = ty.unwrap_or_else(|error| {
            self.report(error);
            Type::Variable(UNRESOLVED.into())
        });
        let ty = self.intern(ty);
        self.note_type(written, ty);
        ty
    }

    pub(super) fn written_types<'t>(
        &mut self,
        types: impl IntoIterator<Item = &'t ast::Type>,
        allowed: Variables,
    ) -> Vec<TypeId> {
        types.into_iter().map(|ty| self.written_type(ty, allowed)).collect()
    }

    /// Each built-in type has a largest size of its own.
    fn check_size(&self, path: &Path, arguments: &[ast::Type]) -> Result<()> {
        let is_built_in = path.module.is_none() && self.find_type(path).is_none();
        let named = builtin::named_type(&path.name.text).filter(|_| is_built_in);
        match (named.and_then(|named| named.container()), arguments.first()) {
            (Some(container), Some(&ast::Type { kind: TypeKind::Size(size), span })) => {
                container.check(size, span).map(drop)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn is_unresolved(&self, ty: TypeId) -> bool {
        matches!(&self.program.types[ty], Type::Variable(name) if name == UNRESOLVED)
    }

    fn named_type(&mut self, path: &Path, arguments: Vec<TypeId>, span: Span) -> Result<Type> {
        if let Some(data) = self.find_type(path) {
            if self.broken_types.contains(data) {
                return Err(follow_on());
            }
            check_count(path, &self.program.data[data].parameters, arguments.len(), span)?;
            return match self.is_alias(data) {
                true => self.expand_alias(data, &arguments, span),
                false => Ok(Type::Data(data, arguments)),
            };
        }
        let hint = "the built-in types are nat, int, u8, u16, u32, u64, bool, unit, packet, string, \
            `Str 16`, `Buf 16`, `Vec 16 u8`, Probe and the maps; a type variable is written `'a`";
        let named = builtin::named_type(&path.name.text).filter(|_| path.module.is_none());
        let named = named.ok_or_else(|| self.unknown(Wanted::Type, path, &[], hint))?;
        check_count(path, named.parameters(), arguments.len(), span)?;
        Ok(match named {
            NamedType::Plain(ty) => ty,
            NamedType::Str => Type::Str(arguments[0]),
            NamedType::Buf => Type::Buf(arguments[0]),
            NamedType::Vec => Type::Vec(arguments[0], arguments[1]),
            NamedType::DefaultStr => Type::Str(self.intern(Type::Size(STRING_SIZE))),
            NamedType::Map(kind) => {
                self.map_type(kind, arguments[0], arguments[arguments.len() - 1])
            }
        })
    }

    /// From the first and the last of the written arguments, which may be the same one.
    fn map_type(&mut self, kind: MapKind, first: TypeId, last: TypeId) -> Type {
        let word = self.intern(Type::Number(NumberType::U32));
        let (key, value) = match kind.keys() {
            MapKeys::Any => (first, last),
            MapKeys::Index => (word, last),
            MapKeys::Prefix => (self.intern(Type::Tuple(vec![word, first])), last),
            MapKeys::Bucket => {
                let count = self.intern(Type::Number(NumberType::U64));
                (self.intern(Type::Tuple(vec![first, word])), count)
            }
            MapKeys::None => (self.intern(Type::Tuple(Vec::new())), last),
        };
        Type::Map(kind, key, value)
    }
}

fn check_count(
    path: &Path,
    parameters: &[impl AsRef<str>],
    given: usize,
    span: Span,
) -> Result<()> {
    if parameters.len() == given {
        return Ok(());
    }
    let form: String = parameters.iter().flat_map(|name| [" '", name.as_ref()]).collect();
    let wanted = counted(parameters.len(), "type argument");
    Err(Diagnostic::new(format!("`{path}` takes {wanted}"))
        .label(span, format!("it is given {given}"))
        .hint(format!("its form is `{path}{form}`; nest with parentheses: `List (Option u8)`")))
}

fn variable(name: &str, span: Span, allowed: Variables) -> Result<Type> {
    match allowed {
        Variables::None => Err(Diagnostic::new("a global cannot be polymorphic")
            .label(span, "a type variable")
            .hint("a global holds values of one type, so write that type")),
        Variables::Parameters(parameters) if !parameters.contains(name) => {
            let hint = format!("declare it after the type's name: `type T '{name} = ...`");
            let guess = closest(name, parameters.iter().copied());
            Err(Diagnostic::new(format!("unknown type variable `'{name}`"))
                .label(span, "not a parameter of this type")
                .hint(guess.map_or(hint, |guess| did_you_mean(format_args!("'{guess}")))))
        }
        _ => Ok(Type::Variable(name.to_owned())),
    }
}
