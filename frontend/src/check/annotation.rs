//! Written types to the core's types.

use super::{Checker, builtin, counted};
use crate::core::{Type, TypeId};
use crate::syntax::ast::{self, Path, TypeKind};
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashSet;

/// Which type variables may be written.
#[derive(Clone, Copy)]
pub(super) enum Variables<'v> {
    Any,
    Parameters(&'v FxHashSet<&'v str>),
    /// In the type of a global.
    None,
}

impl Checker<'_> {
    pub(super) fn written_type(&mut self, ty: &ast::Type, allowed: Variables) -> Result<TypeId> {
        let ty = match &ty.kind {
            TypeKind::Variable(name) => variable(name, ty.span, allowed)?,
            TypeKind::Tuple(items) => Type::Tuple(self.written_types(items, allowed)?),
            TypeKind::Function(parameter, result) => Type::Function(
                self.written_type(parameter, allowed)?,
                self.written_type(result, allowed)?,
            ),
            TypeKind::Named(path, arguments) => {
                let arguments = self.written_types(arguments, allowed)?;
                self.named_type(path, arguments, ty.span)?
            }
        };
        Ok(self.intern(ty))
    }

    pub(super) fn written_types<'t>(
        &mut self,
        types: impl IntoIterator<Item = &'t ast::Type>,
        allowed: Variables,
    ) -> Result<Vec<TypeId>> {
        types.into_iter().map(|ty| self.written_type(ty, allowed)).collect()
    }

    fn named_type(&self, path: &Path, arguments: Vec<TypeId>, span: Span) -> Result<Type> {
        if let Some(ty) = builtin::named_type(&path.name.text).filter(|_| path.module.is_none()) {
            return Ok(ty);
        }
        let hint = "the built-in types are nat, int, u8, u16, u32, u64, bool, unit, packet and \
            string; a type variable is written `'a`";
        let data = self.find_type(path).ok_or_else(|| self.unknown("type", path, hint))?;
        let parameters = &self.program.data[data].parameters;
        if parameters.len() == arguments.len() {
            return Ok(Type::Data(data, arguments));
        }
        let form: String = parameters.iter().flat_map(|name| [" '", name]).collect();
        let wanted = counted(parameters.len(), "type argument");
        Err(Diagnostic::new(format!("`{path}` takes {wanted}"))
            .label(span, format!("it is given {}", arguments.len()))
            .hint(format!("its form is `{path}{form}`; nest with parentheses: `List (Option u8)`")))
    }
}

fn variable(name: &str, span: Span, allowed: Variables) -> Result<Type> {
    match allowed {
        Variables::None => Err(Diagnostic::new("a global cannot be polymorphic")
            .label(span, "a type variable")
            .hint("a global holds values of one type, so write that type")),
        Variables::Parameters(parameters) if !parameters.contains(name) => {
            Err(Diagnostic::new(format!("unknown type variable `'{name}`"))
                .label(span, "not a parameter of this type")
                .hint(format!("declare it after the type's name: `type T '{name} = ...`")))
        }
        _ => Ok(Type::Variable(name.to_owned())),
    }
}
