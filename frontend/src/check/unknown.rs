//! The error for a name that means nothing, with the best guess at what was meant.

use super::names::{Meaning, Namespace};
use super::recovery::follow_on;
use super::{Checker, listed};
use crate::builtin::Numeric;
use crate::load::{ModuleId, PRELUDE};
use crate::spelling::{closest, did_you_mean, suggesting};
use crate::syntax::Syntax;
use crate::syntax::ast::{Name, Path};
use crate::{Diagnostic, builtin, habit, library};

/// What the place of a name calls for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Value,
    Constructor,
    Type,
    Record,
}

impl<'a> Checker<'a> {
    /// `locals` are the names in scope besides those of the top level.
    pub(super) fn unknown_value(&self, path: &Path, locals: &[&'a str]) -> Diagnostic {
        if self.may_be_lost(path) {
            return follow_on();
        }
        if self.syntax() == Syntax::Ringell {
            let hint = "a definition sees itself and those above it";
            return self.unknown(Wanted::Value, path, locals, hint);
        }
        let wanted = if path.is_capitalised() { Wanted::Constructor } else { Wanted::Value };
        let exact = match self.find_type(path).map(|data| &self.program.data[data]) {
            Some(data) if data.field_names.is_some() => {
                format!("this is a record type: write `{path} {{ field = value }}`")
            }
            Some(data) if data.constructors.is_empty() => {
                "this is another name for a type".to_owned()
            }
            Some(_) => "this is a type: write one of its constructors".to_owned(),
            // `let mut x = 1` defines a function `mut`.
            None if locals.contains(&"mut") => habit::MUTABLE.to_owned(),
            None if path.is_capitalised() => {
                return self.unknown(wanted, path, locals, "a `type` declares constructors");
            }
            None => {
                let hint = "check the spelling; a `let` that calls itself needs `rec`";
                return self.unknown(wanted, path, locals, hint);
            }
        };
        heading(wanted, path).label(path.span(), "not defined here").hint(exact)
    }

    /// `hint` serves if there is no better guess.
    pub(super) fn unknown(
        &self,
        wanted: Wanted,
        path: &Path,
        locals: &[&'a str],
        hint: &str,
    ) -> Diagnostic {
        if self.is_muted || self.may_be_lost(path) {
            return follow_on();
        }
        let (error, name) = (heading(wanted, path), &path.name.text);
        let Some(module) = &path.module else {
            let guess = self.guess(wanted, name, locals).unwrap_or_else(|| hint.to_owned());
            return error.label(path.span(), "not defined here").hint(guess);
        };
        let prefix = &module.text;
        let qualified = |name| did_you_mean(format_args!("{prefix}.{name}"));
        if let Some(imported) = self.imported(module) {
            let guess = closest(name, self.names_in(imported, wanted)).map(qualified);
            return error.label(path.name.span, format!("`{prefix}` does not define this")).hint(
                guess.unwrap_or_else(|| format!("look for the name in the file of `{prefix}`")),
            );
        }
        let members: Vec<_> = members(prefix).collect();
        if members.is_empty() {
            return self.unknown_module(error, module);
        }
        let loaded = self.modules[self.module].libraries.get(prefix);
        let declared = loaded.into_iter().flat_map(|&library| self.names_in(library, wanted));
        let values = members.iter().copied().filter(|_| wanted == Wanted::Value);
        let guess = closest(name, declared.chain(values)).map(|name| qualified(name) + "\n");
        error.label(path.name.span, "not built in").hint(format!(
            "{}`{prefix}` has {}",
            guess.unwrap_or_default(),
            listed(members)
        ))
    }

    fn unknown_module(&self, error: Diagnostic, module: &Name) -> Diagnostic {
        let imports = &self.modules[self.module].imports;
        let hint = match imports.is_empty() {
            true => "`import \"net.sr\"` gives the names `Net.x`".to_owned(),
            false => format!("this file imports {}", listed(imports.keys())),
        };
        let modules = imports.keys().map(String::as_str).chain(library_modules().map(|it| it as _));
        error.label(module.span, format!("no import is named `{}`", module.text)).hint(suggesting(
            &module.text,
            modules,
            &hint,
        ))
    }

    fn guess(&self, wanted: Wanted, name: &str, locals: &[&'a str]) -> Option<String> {
        let mut visible = self.names_in(self.module, wanted);
        visible.extend(locals.iter().filter(|_| wanted == Wanted::Value));
        if self.syntax() == Syntax::Ringell {
            return closest(name, visible).map(did_you_mean);
        }
        let mut imports = self.modules[self.module].imports.iter();
        let has_it = |module| self.names_in(module, wanted).contains(&name);
        if let Some((module, _)) = imports.find(|(_, import)| has_it(import.module)) {
            return Some(format!("an import has it: `{module}.{name}`"));
        }
        visible.extend(self.names_in(PRELUDE, wanted));
        let habit = match wanted {
            Wanted::Value | Wanted::Constructor => {
                // `none` for `None`, or `Limit` for `limit`.
                let other =
                    if wanted == Wanted::Value { Wanted::Constructor } else { Wanted::Value };
                let others = [self.module, PRELUDE].map(|module| self.names_in(module, other));
                let others = others.into_iter().flatten().chain(locals.iter().copied());
                visible.extend(others.filter(|other| other.eq_ignore_ascii_case(name)));
                visible.extend(["true", "false", "else", "error", "assert", "suc", "zero"]);
                habit::value(name)
            }
            Wanted::Type => {
                builtin::type_names().for_each(|name| visible.push(name));
                habit::type_name(name)
            }
            Wanted::Record => None,
        };
        let in_library = || {
            let paths = library_modules().flat_map(|module| {
                let meant = members(module).filter(|it| *it == name || habit::is_synonym(name, it));
                meant.map(move |member| format!("{module}.{member}"))
            });
            let paths = std::collections::BTreeSet::from_iter(paths);
            (wanted == Wanted::Value && !paths.is_empty())
                .then(|| format!("the library has {}", listed(paths)))
        };
        // These are so short that they would often be nearer than the program's own names.
        let numeric =
            Numeric::ALL.map(Numeric::name).into_iter().filter(|_| wanted == Wanted::Value);
        let nearest = || closest(name, visible).or_else(|| closest(name, numeric));
        let guess = habit.map(String::from).or_else(|| nearest().map(did_you_mean));
        guess.into_iter().chain(in_library()).reduce(|first, second| first + "\n" + &second)
    }

    fn names_in(&self, module: ModuleId, wanted: Wanted) -> Vec<&'a str> {
        let Namespace { values, types, .. } = &self.namespaces[module];
        let is_record = |data| self.program.data[data].field_names.is_some();
        match wanted {
            Wanted::Value => values.names(|value| !matches!(value, Meaning::Constructor(_))),
            Wanted::Constructor => values.names(|value| matches!(value, Meaning::Constructor(_))),
            Wanted::Type => types.names(|_| true),
            Wanted::Record => types.names(is_record),
        }
    }
}

fn heading(wanted: Wanted, path: &Path) -> Diagnostic {
    let what = match wanted {
        Wanted::Value => "name",
        Wanted::Constructor => "constructor",
        Wanted::Type => "type",
        Wanted::Record => "record",
    };
    Diagnostic::new(format!("unknown {what} `{path}`"))
}

fn library_modules() -> impl Iterator<Item = &'static str> {
    builtin::modules().chain(library::modules())
}

fn members(module: &str) -> impl Iterator<Item = &'static str> {
    builtin::members(module).map(|declared| declared.name).chain(library::members(module))
}
