//! Keeps sizes and types apart in what is written. Unification then cannot mix them.

use super::Checker;
use crate::builtin::Container;
use crate::core::DataId;
use crate::syntax::ast::{Name, Type, TypeDeclaration, TypeKind};
use crate::{Diagnostic, Result, Span, builtin};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Type,
    /// Of the smallest container that it reaches.
    Size(Container),
}

/// How each variable of one declaration was first used.
#[derive(Default)]
pub(super) struct Sorts(FxHashMap<String, (Sort, Span)>);

impl Checker<'_> {
    /// Every part of some types, with what its place calls for.
    fn places<'t>(&self, types: impl IntoIterator<Item = &'t Type>) -> Vec<(&'t Type, Sort)> {
        let mut places: Vec<_> = types.into_iter().map(|ty| (ty, Sort::Type)).collect();
        let mut next = 0;
        while let Some(&(ty, _)) = places.get(next) {
            next += 1;
            match &ty.kind {
                TypeKind::Variable(_) | TypeKind::Size(_) => {}
                TypeKind::Tuple(items) => places.extend(items.iter().map(|ty| (ty, Sort::Type))),
                TypeKind::Function(parameter, result) => {
                    places.extend([(&**parameter, Sort::Type), (&**result, Sort::Type)])
                }
                // That the name is unknown, or its declaration wrong, is the error.
                TypeKind::Named(path, _)
                    if self.find_type(path).is_none()
                        && builtin::named_type(&path.name.text).is_none() => {}
                TypeKind::Named(path, _)
                    if self
                        .find_type(path)
                        .is_some_and(|data| self.broken_types.contains(data)) => {}
                TypeKind::Named(path, arguments) => {
                    places.extend(arguments.iter().enumerate().map(|(position, ty)| {
                        let container = match self.find_type(path) {
                            Some(data) => self.size_parameters.get(&(data, position)).copied(),
                            None => builtin::named_type(&path.name.text)
                                .and_then(|named| named.container())
                                .filter(|_| position == 0),
                        };
                        (ty, container.map_or(Sort::Type, Sort::Size))
                    }))
                }
            }
        }
        places
    }

    /// A parameter is a size if it reaches `Str`, perhaps by way of the file's other types.
    pub(super) fn find_size_parameters(&mut self, declared: &[(DataId, &TypeDeclaration)]) {
        // For each parameter, those that are passed for it.
        let mut passed = FxHashMap::<_, Vec<_>>::default();
        let mut sizes = Vec::new();
        for &(data, declaration) in declared {
            let own = |ty: &Type| match &ty.kind {
                TypeKind::Variable(name) => {
                    Some((data, *self.parameter_positions[&data].get(name.text.as_str())?))
                }
                _ => None,
            };
            for (ty, sort) in self.places(declaration.shape.types()) {
                if let Sort::Size(container) = sort {
                    sizes.extend(own(ty).map(|parameter| (parameter, container)));
                }
                let TypeKind::Named(path, arguments) = &ty.kind else { continue };
                let Some(other) = self.find_type(path) else { continue };
                for (position, argument) in arguments.iter().enumerate() {
                    passed.entry((other, position)).or_default().extend(own(argument));
                }
            }
        }
        while let Some((size, container)) = sizes.pop() {
            if self.size_parameters.get(&size).is_none_or(|&known| container < known) {
                self.size_parameters.insert(size, container);
                sizes.extend(passed.get(&size).into_iter().flatten().map(|&it| (it, container)));
            }
        }
    }

    pub(super) fn check_sorts<'t>(
        &self,
        types: impl IntoIterator<Item = &'t Type>,
        variables: &mut Sorts,
    ) -> Result<()> {
        const FORM: &str =
            "a size is a number or a variable after `Str`, as in `Str 16` and `Str 'n`";
        for (ty, wanted) in self.places(types) {
            let title = match (&ty.kind, wanted) {
                (TypeKind::Variable(Name { text: name, .. }), _) => {
                    let (first, span) =
                        *variables.0.entry(name.clone()).or_insert((wanted, ty.span));
                    if (first == Sort::Type) == (wanted == Sort::Type) {
                        continue;
                    }
                    let (size, other) =
                        if first == Sort::Type { (ty.span, span) } else { (span, ty.span) };
                    return Err(Diagnostic::new(format!("`'{name}` is both a size and a type"))
                        .label(size, "a size here")
                        .label(other, "a type here")
                        .hint("give the two different names"));
                }
                (TypeKind::Size(_), Sort::Type) => "expected a type, found a size",
                (&TypeKind::Size(size), Sort::Size(container)) => {
                    container.check(size, ty.span)?;
                    continue;
                }
                (_, Sort::Type) => continue,
                (_, Sort::Size(_)) => "expected a size, found a type",
            };
            return Err(Diagnostic::new(title).label(ty.span, "here").hint(FORM));
        }
        Ok(())
    }
}
