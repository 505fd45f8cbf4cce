//! Finds and parses every file of a program.

use crate::core::Origin;
use crate::decode::too_large;
use crate::limits::{ERRORS, FILE_BYTES, FILES, IMPORT_DEPTH, PROGRAM_BYTES, TOKENS};
use crate::source::{LIBRARY_FOLDER, PRELUDE_NAME};
use crate::syntax::{self, ast};
use crate::{Diagnostic, Result, Sources, Span, builtin, library};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ModuleId(u32);
entity_impl!(ModuleId, "module");

pub(crate) const PRELUDE: ModuleId = ModuleId(0);

pub(crate) struct Module {
    pub file: ast::File,
    /// What the core puts before this file's names: `Net.`, or nothing for the root and the prelude.
    pub prefix: String,
    pub imports: BTreeMap<String, Import>,
    /// The modules of the library that this file names.
    pub libraries: BTreeMap<String, ModuleId>,
    pub origin: Origin,
    /// Whether an import could not be loaded, so that its names are unknown.
    pub lacks_import: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Import {
    pub module: ModuleId,
    /// Of the whole declaration.
    pub span: Span,
    /// Of the string in it.
    pub path: Span,
}

/// The prelude first, then each file after those that it imports; so the root is last.
pub(crate) type Modules = PrimaryMap<ModuleId, Module>;

pub(crate) type ReadImport<'a> = dyn FnMut(&Path) -> std::io::Result<String> + 'a;

/// The modules, and the errors that checking can go on after. Past a limit there are no modules.
pub(crate) fn load(
    sources: &mut Sources,
    name: &str,
    text: &str,
    read_import: &mut ReadImport,
) -> Result<(Modules, Vec<Diagnostic>), Vec<Diagnostic>> {
    let mut loader = Loader {
        sources,
        read_import,
        modules: Modules::new(),
        loaded: FxHashMap::default(),
        libraries: Vec::new(),
        open: Vec::new(),
        namesakes: FxHashMap::default(),
        bytes: 0,
        tokens: 0,
        errors: Vec::new(),
    };
    let root = (loader.embedded(PRELUDE_NAME, include_str!("prelude.sr")))
        .and_then(|_| loader.add(Path::new(name), text.to_owned(), String::new()));
    loader.errors.truncate(ERRORS - usize::from(root.is_err()));
    if let Err(error) = root {
        loader.errors.push(error);
        return Err(loader.errors);
    }
    // Last, so that a user's own file keeps the name that it shares with a module of the library.
    for (name, module) in std::mem::take(&mut loader.libraries) {
        loader.modules[module].prefix = loader.prefix(&name);
    }
    Ok((loader.modules, loader.errors))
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
    /// In all the user's files so far.
    bytes: usize,
    tokens: usize,
    /// Those that loading goes on after. Any other, such as a passed limit, is returned.
    errors: Vec<Diagnostic>,
}

impl Loader<'_, '_> {
    fn embedded(&mut self, name: &str, text: &str) -> Result<ModuleId> {
        let id = self.sources.add(name.to_owned(), text.to_owned());
        let file = syntax::parse(id, self.sources.file(id))?;
        self.register(file, String::new(), BTreeMap::new())
    }

    fn add(&mut self, path: &Path, text: String, prefix: String) -> Result<ModuleId> {
        let file = self.parse(path.display().to_string(), text)?;
        self.open.push(normalise(path));
        let mut imports = BTreeMap::new();
        let mut lacks_import = file.losses.has_imports;
        for item in &file.items {
            let ast::ItemKind::Import(relative) = &item.kind else { continue };
            let imported = path.parent().unwrap_or(path).join(&relative.text);
            lacks_import |= self.errors.len() >= ERRORS
                || !self.import(&imported, item.span, relative.span, &mut imports)?;
        }
        let module = self.register(file, prefix, imports)?;
        self.modules[module].lacks_import = lacks_import;
        self.loaded.extend(self.open.pop().map(|path| (path, module)));
        Ok(module)
    }

    fn parse(&mut self, name: String, text: String) -> Result<ast::File> {
        if text.len() > FILE_BYTES {
            return Err(too_large(&name));
        }
        self.bytes += text.len();
        if self.bytes > PROGRAM_BYTES {
            return Err(Diagnostic::new(format!("with `{name}`, this program is too large"))
                .hint(format!("all its files together may have {} MiB", PROGRAM_BYTES >> 20)));
        }
        let id = self.sources.add(name, text);
        let (file, errors) = syntax::parse_recovering(id, self.sources.file(id))?;
        self.errors.extend(errors);
        self.tokens += file.tokens;
        match self.tokens > TOKENS {
            true => Err(syntax::too_many_tokens(Span { file: id, start: 0, end: 0 })),
            false => Ok(file),
        }
    }

    /// Adds a file after the modules of the library that it names.
    fn register(
        &mut self,
        file: ast::File,
        prefix: String,
        imports: BTreeMap<String, Import>,
    ) -> Result<ModuleId> {
        let mut libraries = BTreeMap::new();
        for path in &file.qualified {
            let Some(name) = path.module.as_ref().map(|module| &module.text) else { continue };
            let is_known = imports.contains_key(name) || libraries.contains_key(name);
            let builtin = builtin::find(name, &path.name.text);
            if !is_known
                && matches!(
                    builtin,
                    None | Some(builtin::Builtin::Library(..) | builtin::Builtin::Search(_))
                )
            {
                libraries.extend(self.library(name)?.map(|module| (name.clone(), module)));
            }
        }
        let origin = Origin::Program;
        Ok(self.modules.push(Module {
            file,
            prefix,
            imports,
            libraries,
            origin,
            lacks_import: false,
        }))
    }

    /// Whether the file now goes by its name.
    fn import(
        &mut self,
        path: &Path,
        span: Span,
        string: Span,
        imports: &mut BTreeMap<String, Import>,
    ) -> Result<bool> {
        let name = module_name(path, span).map_err(|error| self.errors.push(error));
        let Ok(name) = name else { return Ok(false) };
        let Some(module) = self.find_or_read(path, &name, span)? else { return Ok(false) };
        let first = *imports.entry(name.clone()).or_insert(Import { module, span, path: string });
        if first.module != module {
            self.errors.push(
                Diagnostic::new(format!("two imports are both named `{name}`"))
                    .label(span, "the second")
                    .label(first.span, "the first")
                    .hint("an import is named after its file, so rename one of the files"),
            );
        }
        Ok(first.module == module)
    }

    /// `None` after an error that loading goes on from.
    fn find_or_read(&mut self, path: &Path, name: &str, span: Span) -> Result<Option<ModuleId>> {
        let key = normalise(path);
        if let Some(&module) = self.loaded.get(&key) {
            return Ok(Some(module));
        }
        if let Some(first) = self.open.iter().position(|open| *open == key) {
            let cycle = self.open[first..].iter().chain([&key]);
            let cycle: Vec<_> = cycle.map(|path| path.display().to_string()).collect();
            self.errors.push(
                Diagnostic::new(format!("imports form a cycle: {}", cycle.join(" -> ")))
                    .label(span, "this closes the cycle")
                    .hint("move what the files share into one that imports none of them"),
            );
            return Ok(None);
        }
        if self.open.len() >= IMPORT_DEPTH {
            return Err(Diagnostic::new("imports are nested too deeply")
                .label(span, format!("more than {IMPORT_DEPTH} files in one chain"))
                .hint("look for a symbolic link that leads back to its own folder"));
        }
        if self.loaded.len() >= FILES {
            return Err(Diagnostic::new("this program imports too many files")
                .label(span, format!("more than {FILES} in all"))
                .hint("look for a symbolic link that leads back to its own folder"));
        }
        match (self.read_import)(path) {
            Ok(text) => {
                let prefix = self.prefix(name);
                self.add(path, text, prefix).map(Some)
            }
            Err(cause) => {
                let hint = match library::source(name) {
                    Some(_) => format!("`{name}` is in the library, which needs no import"),
                    None if path.extension().is_none() => "write the extension too: `.sr`".into(),
                    None => "the path is relative to the file that has the `import`".into(),
                };
                let error = Diagnostic::new(format!("cannot read `{}`: {cause}", path.display()));
                self.errors.push(error.label(span, "imported here").hint(hint));
                Ok(None)
            }
        }
    }

    fn library(&mut self, name: &str) -> Result<Option<ModuleId>> {
        let loaded = self.libraries.iter().find(|(other, _)| other == name).map(|&(_, id)| id);
        let (None, Some(text)) = (loaded, library::source(name)) else { return Ok(loaded) };
        let path = format!("{LIBRARY_FOLDER}{}.sr", name.to_ascii_lowercase());
        let module = self.embedded(&path, text)?;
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
