//! What a top-level name means.

use super::{Checker, Owner};
use crate::builtin::{self, Builtin, Numeric};
use crate::core::{ConstructorId, DataId, DefId, GlobalId, MapId};
use crate::load::{ModuleId, PRELUDE, capitalise};
use crate::syntax::Syntax;
use crate::syntax::ast::{Name, Path};
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

/// What the name of a value stands for, unless it is a local.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Def(DefId),
    Global(GlobalId),
    Map(MapId),
    Constructor(ConstructorId),
    Builtin(Builtin),
    Numeric(Numeric),
    /// Its declaration has an error.
    Broken,
}

impl Meaning {
    pub(super) fn owner(self) -> Option<Owner> {
        match self {
            Self::Def(def) => Some(Owner::Def(def)),
            Self::Global(global) => Some(Owner::Global(global)),
            Self::Map(map) => Some(Owner::Map(map)),
            Self::Constructor(_) | Self::Builtin(_) | Self::Numeric(_) | Self::Broken => None,
        }
    }
}

/// What one file defines.
#[derive(Clone, Default)]
pub(super) struct Namespace<'a> {
    pub values: Table<'a, Meaning>,
    pub types: Table<'a, DataId>,
    /// The records that have a field of each name.
    pub records: FxHashMap<&'a str, Vec<DataId>>,
}

/// Names that may each be defined once.
#[derive(Clone)]
pub(super) struct Table<'a, T>(FxHashMap<&'a str, (T, Span)>);

impl<T> Default for Table<'_, T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}

impl<'a, T: Copy> Table<'a, T> {
    pub(super) fn get(&self, name: &str) -> Option<T> {
        self.0.get(name).map(|&(meaning, _)| meaning)
    }

    pub(super) fn binder(&self, name: &str) -> Option<Span> {
        self.0.get(name).map(|&(_, span)| span)
    }

    pub(super) fn names(&self, wanted: impl Fn(T) -> bool) -> Vec<&'a str> {
        self.0.iter().filter(|(_, (meaning, _))| wanted(*meaning)).map(|(&name, _)| name).collect()
    }

    /// Defines a name, and hides any earlier definition.
    pub(super) fn shadow(&mut self, name: &'a Name, meaning: T) {
        self.0.insert(&name.text, (meaning, name.span));
    }

    pub(super) fn define(&mut self, name: &'a Name, meaning: T) -> Result<()> {
        match self.0.entry(&name.text) {
            Entry::Occupied(first) => return Err(twice(&name.text, name.span, first.get().1)),
            Entry::Vacant(place) => place.insert((meaning, name.span)),
        };
        Ok(())
    }
}

pub(super) fn twice(name: &str, second: Span, first: Span) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is given twice"))
        .label(second, "again here")
        .label(first, "first here")
        .hint("rename or remove one of them")
}

/// Refuses a name that comes twice.
pub(super) fn distinct<'a>(names: impl IntoIterator<Item = &'a Name>) -> Result<()> {
    let mut seen = Table::default();
    names.into_iter().try_for_each(|name| seen.define(name, ()))
}

impl<'a> Checker<'a> {
    pub(super) fn syntax(&self) -> Syntax {
        self.modules[self.module].file.syntax
    }

    /// The name that the core gives to something defined in the current file.
    pub(super) fn qualified(&self, name: &Name) -> String {
        [self.modules[self.module].prefix.as_str(), &name.text].concat()
    }

    pub(super) fn prelude_type(&self, name: &str) -> DataId {
        self.namespaces[PRELUDE].types.get(name).expect("the prelude defines it")
    }

    pub(super) fn imported(&self, module: &Name) -> Option<ModuleId> {
        // `Tcp_options`, as OCaml would have it, is `TcpOptions` too.
        Some(self.modules[self.module].imports.get(&capitalise(&module.text))?.module)
    }

    /// An import, or else a module of the library.
    pub(super) fn module_named(&self, name: &Name) -> Option<ModuleId> {
        self.imported(name).or_else(|| self.modules[self.module].libraries.get(&name.text).copied())
    }

    fn find<T>(&self, path: &Path, get: impl Fn(&Namespace<'a>) -> Option<T>) -> Option<T> {
        match (&path.module, self.syntax()) {
            (Some(module), _) => get(&self.namespaces[self.module_named(module)?]),
            (None, Syntax::Ringell) => get(&self.namespaces[self.module]),
            (None, Syntax::Sysr) => {
                get(&self.namespaces[self.module]).or_else(|| get(&self.namespaces[PRELUDE]))
            }
        }
    }

    pub(super) fn find_type(&self, path: &Path) -> Option<DataId> {
        self.find(path, |namespace| namespace.types.get(&path.name.text))
    }

    pub(super) fn find_value(&self, path: &Path) -> Option<Meaning> {
        self.find(path, |namespace| namespace.values.get(&path.name.text)).or_else(|| {
            match (&path.module, self.syntax()) {
                (Some(module), _) => {
                    builtin::find(&module.text, &path.name.text).map(Meaning::Builtin)
                }
                (None, Syntax::Sysr) => Numeric::find(&path.name.text).map(Meaning::Numeric),
                (None, Syntax::Ringell) => None,
            }
        })
    }

    /// Where a value is declared, unless it is built in.
    pub(super) fn value_binder(&self, path: &Path) -> Option<Span> {
        self.find(path, |namespace| namespace.values.binder(&path.name.text))
    }

    /// The fields of all the records that [`Self::records_with`] looks at.
    pub(super) fn field_names(&self) -> impl Iterator<Item = &'a str> {
        let imports = self.modules[self.module].imports.values().map(|import| import.module);
        let modules = imports.chain([self.module, PRELUDE]);
        modules.flat_map(|module| self.namespaces[module].records.keys().copied())
    }

    /// The records with this field: those of the current file, or else its imports and the prelude.
    pub(super) fn records_with(&self, field: &str) -> Vec<DataId> {
        let of = |module: ModuleId| self.namespaces[module].records.get(field);
        of(self.module).cloned().unwrap_or_else(|| {
            let imports = self.modules[self.module].imports.values();
            let found: Vec<_> =
                imports.filter_map(|import| of(import.module)).flatten().copied().collect();
            of(PRELUDE).filter(|_| found.is_empty()).cloned().unwrap_or(found)
        })
    }
}
