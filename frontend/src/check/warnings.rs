//! What is allowed, but is likely a mistake: names that nothing uses, and arms that nothing reaches.

use super::{Checker, Owner};
use crate::core::{DataId, LocalId, Origin, Type};
use crate::limits::WARNINGS;
use crate::load::{ModuleId, PRELUDE, capitalise};
use crate::syntax::ast::{ItemKind, Name};
use crate::syntax::{Syntax, ends_in_comment};
use crate::{Diagnostic, Span};
use cranelift_entity::EntitySet;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub(super) struct Usage {
    /// The variables that should be read.
    pub locals: Vec<Bound>,
    pub read: EntitySet<LocalId>,
    /// What each body names.
    pub mentions: FxHashMap<Owner, Vec<Owner>>,
    /// The records that a file found by the name of a field alone.
    pub inferred_records: FxHashSet<(ModuleId, DataId)>,
    /// Warnings that were found with the types of a body.
    pub noted: Vec<Diagnostic>,
}

pub(super) struct Bound {
    pub local: LocalId,
    pub span: Span,
    /// As `port` is in `{ port }`.
    pub is_field: bool,
}

impl Checker<'_> {
    /// Whether a file is the user's, and could be put right: `.rl` has no way to leave a name out.
    pub(super) fn gets_warnings(&self, module: ModuleId) -> bool {
        let own = &self.modules[module];
        module != PRELUDE && own.origin == Origin::Program && own.file.syntax == Syntax::Sysr
    }

    pub(super) fn warnings(&mut self) -> Vec<Diagnostic> {
        let mut warnings = std::mem::take(&mut self.usage.noted);
        warnings.extend(self.unused_locals().take(WARNINGS + 1));
        for module in self.modules.keys().filter(|&module| self.gets_warnings(module)) {
            warnings.extend(self.unused_imports(module));
            warnings.extend(self.return_in_comment(module));
        }
        warnings.extend(self.unused_declarations());
        warnings.sort_by_key(|warning| warning.labels[0].span);
        if warnings.len() > WARNINGS {
            warnings.truncate(WARNINGS);
            warnings.push(Diagnostic::new(format!("only {WARNINGS} of the warnings are shown")));
        }
        warnings
    }

    fn unused_locals(&self) -> impl Iterator<Item = Diagnostic> {
        let unread = self.usage.locals.iter().filter(|it| !self.usage.read.contains(it.local));
        // As in `(u : unit)`, which only makes a function of a definition.
        let is_unit =
            |local| self.program.types[self.program.locals[local].ty] == Type::Tuple(Vec::new());
        unread.filter(move |it| !is_unit(it.local)).map(|&Bound { local, span, is_field }| {
            let name = &self.program.locals[local].name;
            unused(name, span).hint(match is_field {
                true => "a pattern may leave out the fields that do not matter".to_owned(),
                false => format!("if that is meant, write `_` or `_{name}`"),
            })
        })
    }

    fn unused_imports(&self, module: ModuleId) -> impl Iterator<Item = Diagnostic> {
        let own = &self.modules[module];
        let prefixes = own.file.qualified.iter().filter_map(|path| path.module.as_deref());
        let prefixes = prefixes.filter(|_| !own.imports.is_empty());
        let named: FxHashSet<_> = prefixes.map(|prefix| capitalise(&prefix.text)).collect();
        own.imports.iter().filter_map(move |(name, import)| {
            let mut records = self.namespaces[import.module].records.values().flatten();
            let is_used = named.contains(name)
                || records.any(|&data| self.usage.inferred_records.contains(&(module, data)));
            let hint = || format!("remove the import, or write its names as `{name}.x`");
            (!is_used).then(|| unused(name, import.span).hint(hint()))
        })
    }

    /// Only in a root file that has a way in: any other file is there to be imported.
    fn unused_declarations(&self) -> Vec<Diagnostic> {
        let (program, names) = (&self.program, &self.namespaces[self.module]);
        let public = program.defs.iter().filter(|(_, def)| def.public).map(|(id, _)| id);
        let mut pending: Vec<_> = program.entries().chain(public).map(Owner::Def).collect();
        if pending.is_empty() || !self.gets_warnings(self.module) {
            return Vec::new();
        }
        let items = &self.modules[self.module].file.items;
        let values = items.iter().filter_map(|item| match &item.kind {
            ItemKind::Def(def) => Some(&def.name),
            ItemKind::Global(global) => Some(&global.name),
            ItemKind::Import(_) | ItemKind::Type(_) => None,
        });
        let values = values.filter_map(|name| Some((name, names.values.get(&name.text)?.owner()?)));
        pending.extend(values.clone().filter(|it| it.0.text.starts_with('_')).map(|it| it.1));
        let mut reached = FxHashSet::default();
        while let Some(owner) = pending.pop() {
            if reached.insert(owner) {
                pending.extend(self.usage.mentions.get(&owner).into_iter().flatten());
            }
        }
        let values = values.filter(|(_, owner)| !reached.contains(owner)).map(|(name, _)| {
            let Name { text, span } = name;
            unused(text, *span)
                .hint(format!("no entry point reaches it; if that is meant, name it `_{text}`"))
        });

        let is_data = |ty: &Type| if let Type::Data(data, _) = *ty { Some(data) } else { None };
        let mentioned: FxHashSet<_> = program.types.values().filter_map(is_data).collect();
        let types = items.iter().filter_map(|item| {
            let ItemKind::Type(declaration) = &item.kind else { return None };
            let Name { text, span } = &declaration.name;
            let data = names.types.get(text)?;
            let is_used = mentioned.contains(&data) || self.aliases.used.contains(data);
            (!is_used).then(|| unused(text, *span).hint("no value has this type, so remove it"))
        });
        values.take(WARNINGS + 1).chain(types.take(WARNINGS + 1)).collect()
    }

    /// In a file of mixed line endings, an editor may show as code what is part of a comment.
    fn return_in_comment(&self, module: ModuleId) -> Option<Diagnostic> {
        let file = self.modules[module].file.items.first()?.span.file;
        let mut start = 0;
        self.program.sources.file(file).text.split_inclusive('\n').find_map(|line| {
            start += line.len();
            let at = line.trim_end().rfind('\r').filter(|&at| ends_in_comment(&line[..at]))?;
            let at = (start - line.len() + at) as u32;
            let warning = Diagnostic::new("this comment goes on after a carriage return").label(
                Span { file, start: at, end: at + 1 },
                "most lines of this file end otherwise",
            );
            Some(warning.hint("save the file with one kind of line ending"))
        })
    }
}

fn unused(name: &str, span: Span) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is never used")).label(span, "unused")
}
