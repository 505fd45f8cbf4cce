//! What a top-level name means.

use super::{Checker, listed};
use crate::builtin::{self, Builtin};
use crate::core::{ConstructorId, DataId, DefId, GlobalId, MapId};
use crate::load::{ModuleId, PRELUDE, capitalise, named};
use crate::syntax::Syntax;
use crate::syntax::ast::{Name, Path};
use crate::{Diagnostic, Result, Span, library};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub(super) enum Value {
    Def(DefId),
    Global(GlobalId),
    Map(MapId),
    Constructor(ConstructorId),
    Builtin(Builtin),
}

/// What one file defines.
#[derive(Clone, Default)]
pub(super) struct Namespace<'a> {
    pub values: Table<'a, Value>,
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

    /// Defines a name, and returns the place of the definition that it hides.
    pub(super) fn shadow(&mut self, name: &'a Name, meaning: T) -> Option<Span> {
        self.0.insert(&name.text, (meaning, name.span)).map(|(_, span)| span)
    }

    pub(super) fn define(&mut self, name: &'a Name, meaning: T) -> Result<()> {
        self.shadow(name, meaning).map_or(Ok(()), |first| Err(twice(&name.text, name.span, first)))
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

    fn imported(&self, module: &Name) -> Option<ModuleId> {
        // `Tcp_options`, as OCaml would have it, is `TcpOptions` too.
        named(&self.modules[self.module].imports, &capitalise(&module.text))
    }

    fn find<T>(&self, path: &Path, get: impl Fn(&Namespace<'a>) -> Option<T>) -> Option<T> {
        match (&path.module, self.syntax()) {
            (Some(module), _) => {
                let of_library = || named(&self.modules[self.module].libraries, &module.text);
                get(&self.namespaces[self.imported(module).or_else(of_library)?])
            }
            (None, Syntax::Ringell) => get(&self.namespaces[self.module]),
            (None, Syntax::Sysr) => {
                get(&self.namespaces[self.module]).or_else(|| get(&self.namespaces[PRELUDE]))
            }
        }
    }

    pub(super) fn find_type(&self, path: &Path) -> Option<DataId> {
        self.find(path, |namespace| namespace.types.get(&path.name.text))
    }

    pub(super) fn find_value(&self, path: &Path) -> Option<Value> {
        self.find(path, |namespace| namespace.values.get(&path.name.text)).or_else(|| {
            builtin::find(&path.module.as_ref()?.text, &path.name.text).map(Value::Builtin)
        })
    }

    pub(super) fn value(&self, path: &Path) -> Result<Value> {
        self.find_value(path).ok_or_else(|| {
            if self.syntax() == Syntax::Ringell {
                return self.unknown("name", path, "a definition sees itself and those above it");
            }
            let hint = match self.find_type(path).map(|data| &self.program.data[data]) {
                Some(data) if data.field_names.is_some() => {
                    format!("this is a record type: write `{path} {{ field = value }}`")
                }
                Some(_) => "this is a type: write one of its constructors".to_owned(),
                None if path.is_capitalised() => "a `type` declares constructors".to_owned(),
                None => "check the spelling; a `let` that calls itself needs `rec`".to_owned(),
            };
            self.unknown(if path.is_capitalised() { "constructor" } else { "name" }, path, &hint)
        })
    }

    /// The error for a path that means nothing; `hint` serves if its module is not to blame.
    pub(super) fn unknown(&self, what: &str, path: &Path, hint: &str) -> Diagnostic {
        let error = Diagnostic::new(format!("unknown {what} `{path}`"));
        let Some(module) = &path.module else {
            let defines = |&&(_, id): &&(String, ModuleId)| {
                let Namespace { values, types, .. } = &self.namespaces[id];
                values.get(&path.name.text).is_some() || types.get(&path.name.text).is_some()
            };
            let error = error.label(path.span(), "not defined here");
            return match self.modules[self.module].imports.iter().find(defines) {
                Some((module, _)) => error.hint(format!("an import has it: `{module}.{path}`")),
                None => error.hint(hint),
            };
        };
        let name = &module.text;
        let built_in = builtin::module(name).iter().map(|&(member, _)| member);
        let members: Vec<_> = built_in.chain(library::members(name)).collect();
        if self.imported(module).is_some() {
            error.label(path.name.span, format!("`{name}` does not define this")).hint(hint)
        } else if members.is_empty() {
            let imports = &self.modules[self.module].imports;
            error.label(module.span, format!("no import is named `{name}`")).hint(
                match &imports[..] {
                    [] => "`import \"net.sr\"` gives the names `Net.x`".to_owned(),
                    _ => format!(
                        "this file imports {}",
                        listed(imports.iter().map(|(name, _)| name))
                    ),
                },
            )
        } else {
            error
                .label(path.name.span, "not built in")
                .hint(format!("`{name}` has {}", listed(members)))
        }
    }

    /// The records with this field: those of the current file, or else its imports and the prelude.
    pub(super) fn records_with(&self, field: &str) -> Vec<DataId> {
        let of = |module: ModuleId| self.namespaces[module].records.get(field);
        of(self.module).cloned().unwrap_or_else(|| {
            let imports = self.modules[self.module].imports.iter();
            let found: Vec<_> =
                imports.filter_map(|&(_, module)| of(module)).flatten().copied().collect();
            of(PRELUDE).filter(|_| found.is_empty()).cloned().unwrap_or(found)
        })
    }
}
