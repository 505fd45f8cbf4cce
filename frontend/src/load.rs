//! Finds and parses every file of a program.

use crate::core::Origin;
use crate::limits::{FILE_BYTES, IMPORT_DEPTH};
use crate::syntax::{self, ast};
use crate::{Diagnostic, Result, Sources, Span, builtin, library};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::path::{Component, Path, PathBuf};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ModuleId(u32);
entity_impl!(ModuleId, "module");

pub(crate) const PRELUDE: ModuleId = ModuleId(0);

pub(crate) struct Module {
    pub file: ast::File,
    /// What the core puts before this file's names: `Net.`, or nothing for the root and the prelude.
    pub prefix: String,
    pub imports: Vec<(String, ModuleId)>,
    /// The modules of the library that this file names.
    pub libraries: Vec<(String, ModuleId)>,
    pub origin: Origin,
}

/// The prelude first, then each file after those that it imports; so the root is last.
pub(crate) type Modules = PrimaryMap<ModuleId, Module>;

pub(crate) type ReadImport<'a> = dyn FnMut(&Path) -> std::io::Result<String> + 'a;

pub(crate) fn load(
    sources: &mut Sources,
    name: &str,
    text: &str,
    read_import: &mut ReadImport,
) -> Result<Modules> {
    let mut loader = Loader {
        sources,
        read_import,
        modules: Modules::new(),
        loaded: FxHashMap::default(),
        libraries: Vec::new(),
        open: Vec::new(),
        namesakes: FxHashMap::default(),
    };
    loader.add(Path::new("<prelude>"), include_str!("prelude.sr").to_owned(), String::new())?;
    loader.add(Path::new(name), text.to_owned(), String::new())?;
    // Last, so that a user's own file keeps the name that it shares with a module of the library.
    for (name, module) in std::mem::take(&mut loader.libraries) {
        loader.modules[module].prefix = loader.prefix(&name);
    }
    Ok(loader.modules)
}

struct Loader<'a, 'read> {
    sources: &'a mut Sources,
    read_import: &'a mut ReadImport<'read>,
    modules: Modules,
    loaded: FxHashMap<PathBuf, ModuleId>,
    libraries: Vec<(String, ModuleId)>,
    /// The chain of files whose imports are being loaded.
    open: Vec<PathBuf>,
    /// How many files have been loaded under each name.
    namesakes: FxHashMap<String, usize>,
}

impl Loader<'_, '_> {
    fn add(&mut self, path: &Path, text: String, prefix: String) -> Result<ModuleId> {
        if text.len() > FILE_BYTES {
            return Err(Diagnostic::new(format!("`{}` is too large", path.display()))
                .hint(format!("a source file may have {} MiB", FILE_BYTES >> 20)));
        }
        let id = self.sources.add(path.display().to_string(), text);
        let file = syntax::parse(id, self.sources.file(id))?;
        self.open.push(normalise(path));
        let mut imports: Vec<(String, ModuleId)> = Vec::new();
        for item in &file.items {
            let ast::ItemKind::Import(relative) = &item.kind else { continue };
            let target = path.parent().unwrap_or(path).join(relative);
            let name = module_name(&target, item.span)?;
            let module = self.import(&target, &name, item.span)?;
            match imports.iter().find(|(other, _)| *other == name) {
                None => imports.push((name, module)),
                Some(&(_, same)) if same == module => {}
                Some(_) => {
                    return Err(Diagnostic::new(format!("two imports are both named `{name}`"))
                        .label(item.span, "the second")
                        .hint("an import is named after its file, so rename one of the files"));
                }
            }
        }
        let mut libraries: Vec<(String, ModuleId)> = Vec::new();
        for path in &file.qualified {
            let Some(name) = path.module.as_ref().map(|module| &module.text) else { continue };
            let is_known = named(&imports, name).or(named(&libraries, name)).is_some();
            if !is_known && builtin::find(name, &path.name.text).is_none() {
                libraries.extend(self.library(name)?.map(|module| (name.clone(), module)));
            }
        }
        let module =
            self.modules.push(Module { file, prefix, imports, libraries, origin: Origin::Program });
        self.loaded.extend(self.open.pop().map(|path| (path, module)));
        Ok(module)
    }

    fn import(&mut self, path: &Path, name: &str, span: Span) -> Result<ModuleId> {
        let key = normalise(path);
        if let Some(&module) = self.loaded.get(&key) {
            return Ok(module);
        }
        if let Some(first) = self.open.iter().position(|open| *open == key) {
            let cycle = self.open[first..].iter().chain([&key]);
            let cycle: Vec<_> = cycle.map(|path| path.display().to_string()).collect();
            return Err(Diagnostic::new(format!("imports form a cycle: {}", cycle.join(" -> ")))
                .label(span, "this closes the cycle")
                .hint("move what the files share into one that imports none of them"));
        }
        if self.open.len() >= IMPORT_DEPTH {
            return Err(Diagnostic::new("imports are nested too deeply")
                .label(span, format!("more than {IMPORT_DEPTH} files in one chain"))
                .hint("look for a symbolic link that leads back to its own folder"));
        }
        let text = (self.read_import)(path).map_err(|error| {
            Diagnostic::new(format!("cannot read `{}`: {error}", path.display()))
                .label(span, "imported here")
                .hint("the path is relative to the file that has the `import`")
        })?;
        let prefix = self.prefix(name);
        self.add(path, text, prefix)
    }

    fn library(&mut self, name: &str) -> Result<Option<ModuleId>> {
        let loaded = named(&self.libraries, name);
        let (None, Some(text)) = (loaded, library::source(name)) else { return Ok(loaded) };
        let path = format!("<library>/{}.sr", name.to_ascii_lowercase());
        let module = self.add(Path::new(&path), text.to_owned(), String::new())?;
        self.modules[module].origin = library::origin(name);
        self.libraries.push((name.to_owned(), module));
        Ok(Some(module))
    }

    /// Files in different folders may share a name, but names in the core must differ.
    fn prefix(&mut self, name: &str) -> String {
        let count = self.namesakes.entry(name.to_owned()).or_default();
        *count += 1;
        if *count == 1 { format!("{name}.") } else { format!("{name}_{count}.") }
    }
}

pub(crate) fn named(modules: &[(String, ModuleId)], name: &str) -> Option<ModuleId> {
    modules.iter().find(|(other, _)| other == name).map(|&(_, module)| module)
}

/// `net.sr` is `Net`, and `tcp_options.sr` is `TcpOptions`.
fn module_name(path: &Path, span: Span) -> Result<String> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = capitalise(&stem);
    let well_formed = name.starts_with(|first: char| first.is_ascii_uppercase())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric());
    well_formed.then_some(name).ok_or_else(|| {
        Diagnostic::new(format!("`{stem}` cannot name an import"))
            .label(span, "an import is named after its file")
            .hint("start the file's name with a letter, and use letters, digits, `_` and `-`")
    })
}

pub(crate) fn capitalise(words: &str) -> String {
    let mut name = String::new();
    for word in words.split(['_', '-']) {
        let mut letters = word.chars();
        name.extend(letters.next().map(|first| first.to_ascii_uppercase()));
        name.extend(letters);
    }
    name
}

/// One spelling for a path, found without asking the file system.
fn normalise(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normal.file_name().is_some() => _ = normal.pop(),
            other => normal.push(other),
        }
    }
    normal
}
