//! Syntax trees to System R: names, types, and the rules that span definitions.
//!
//! The [`Checker`] holds what lasts for the whole program. A *body* is the value of one definition or
//! the first value of one global, and a [`body::Body`] holds what lasts while it is inferred.
//! Top-level signatures are written out, so each body is inferred alone, straight into the core.
//!
//! Each file is checked after those that it imports, in three phases. Its types are declared, then
//! the names and signatures of its values, and then each body is inferred. The rules that span
//! definitions come after the last file. Those that follow calls need a whole core, so they are
//! skipped if there has been an error. [`recovery`] says how checking goes on after one.

mod alias;
mod annotation;
mod apply;
mod available;
mod binding;
mod body;
mod budget;
mod calls;
mod capacity;
mod choice;
mod coverage;
mod cut;
mod data;
mod declare;
mod dropped;
mod equality;
mod expr;
mod finish;
mod forward;
mod groups;
mod hook;
mod initialiser;
mod kernel;
mod made;
mod map;
mod matching;
mod mismatch;
mod names;
mod notes;
mod numeric;
mod operator;
mod pattern;
mod positivity;
mod record;
mod recovery;
mod regex;
mod scope;
mod signature;
mod size;
mod solver;
mod termination;
mod text;
mod unknown;
mod warnings;

use crate::builtin::Container;
use crate::core::{ConstructorId, DataId, DefId, GlobalId, MapId, Prelude, Program, Type, TypeId};
use crate::load::{ModuleId, Modules, PRELUDE};
use crate::syntax::Syntax;
use crate::syntax::ast::TypeDeclaration;
use crate::tree::{Noted, Notes};
use crate::{Diagnostic, Examination, Rejection, Sources, Span};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;

/// What a body belongs to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Owner {
    Def(DefId),
    Global(GlobalId),
    Map(MapId),
}

struct Checker<'a> {
    program: Program,
    modules: &'a Modules,
    /// The file being checked.
    module: ModuleId,
    namespaces: SecondaryMap<ModuleId, names::Namespace<'a>>,
    interned: FxHashMap<Type, TypeId>,
    declarations: FxHashMap<DataId, &'a TypeDeclaration>,
    /// The declared types with an error that leaves their parts in doubt.
    broken_types: EntitySet<DataId>,
    field_positions: FxHashMap<(DataId, &'a str), usize>,
    parameter_positions: FxHashMap<DataId, FxHashMap<&'a str, usize>>,
    constructor_spans: FxHashMap<ConstructorId, Span>,
    /// The parameters of declared types that stand for a size, each with the smallest thing it sizes.
    size_parameters: FxHashMap<(DataId, usize), Container>,
    aliases: alias::Aliases,
    choices: choice::Choices,
    constants: capacity::Constants<'a>,
    wrappers: forward::Wrappers<'a>,
    recursion: groups::Recursion,
    equality: equality::Requirements,
    usage: warnings::Usage,
    budget: budget::Budget,
    errors: Vec<Diagnostic>,
    /// How many checks have failed, with those that are not shown.
    failures: usize,
    /// How many of those had a message made, which may take a search through all names.
    explained: usize,
    is_muted: bool,
    /// Set if a typed tree is wanted.
    notes: Option<Notes>,
}

/// `errors` are those of loading. If there is any error, the core has gaps, and is dropped here.
pub(crate) fn check(
    sources: Sources,
    modules: &Modules,
    errors: Vec<Diagnostic>,
) -> Result<Program, Rejection> {
    let Checker { program, errors, .. } = checked(sources, modules, errors, None);
    match errors.is_empty() {
        true => Ok(program),
        false => Err(Rejection { sources: program.sources, diagnostics: errors }),
    }
}

pub(crate) fn check_with_tree(
    sources: Sources,
    modules: &Modules,
    errors: Vec<Diagnostic>,
) -> Examination {
    let mut checker = checked(sources, modules, errors, Some(Notes::default()));
    checker.note_declared_types();
    let Checker { mut program, errors, notes, .. } = checker;
    let mut warnings = std::mem::take(&mut program.warnings);
    warnings.retain(|_| errors.is_empty());
    let root = modules.last().map(|(_, root)| root.file.id);
    Examination { tree: notes.unwrap_or_default().into_tree(program, root), errors, warnings }
}

fn checked(
    sources: Sources,
    modules: &Modules,
    errors: Vec<Diagnostic>,
    notes: Option<Notes>,
) -> Checker<'_> {
    let mut checker = Checker {
        program: Program { sources, ..Program::default() },
        modules,
        module: PRELUDE,
        namespaces: SecondaryMap::new(),
        interned: FxHashMap::default(),
        declarations: FxHashMap::default(),
        broken_types: EntitySet::new(),
        field_positions: FxHashMap::default(),
        parameter_positions: FxHashMap::default(),
        constructor_spans: FxHashMap::default(),
        size_parameters: FxHashMap::default(),
        aliases: alias::Aliases::default(),
        choices: choice::Choices::default(),
        constants: capacity::Constants::default(),
        wrappers: forward::Wrappers::default(),
        recursion: groups::Recursion::default(),
        equality: equality::Requirements::default(),
        usage: warnings::Usage::default(),
        budget: budget::Budget::default(),
        errors,
        failures: 0,
        explained: 0,
        is_muted: false,
        notes,
    };
    checker.run();
    checker.errors.sort_by_key(|error| error.labels.first().map(|label| label.span));
    checker
}

impl Checker<'_> {
    fn run(&mut self) {
        for module in self.modules.keys() {
            self.module = module;
            if self.has_given_up() {
                return;
            }
            for item in &self.modules[module].file.items {
                self.note(item.span, Noted::Declaration, None);
            }
            self.note_imports();
            self.declare_types();
            let declared = self.declare_values();
            self.check_bodies(&declared);
        }
        self.check_fueled_wrappers();
        self.program.prelude = (self.syntax() == Syntax::Sysr).then(|| self.prelude());
        let is_whole = self.errors.is_empty();
        self.attempt(|this| positivity::check(&this.program, &this.constructor_spans));
        self.attempt(|this| this.equality.check(&this.program));
        if is_whole {
            self.attempt(|this| this.recursion.form_groups(&mut this.program));
            crate::library::fit_countdowns(&mut self.program);
            self.attempt(|this| initialiser::check(&this.program));
            self.attempt(|this| budget::check_stored_types(&this.program));
            let misuses = available::check(&self.program);
            misuses.errors.into_iter().for_each(|error| self.report(error));
            self.usage.noted.extend(misuses.warnings);
            self.program.warnings = self.warnings();
        }
    }

    fn prelude(&self) -> Prelude {
        let option = &self.program.data[self.prelude_type("Option")].constructors;
        Prelude { none: option[0], some: option[1], pointer: self.prelude_type("Ptr") }
    }

    fn intern(&mut self, ty: Type) -> TypeId {
        *self.interned.entry(ty).or_insert_with_key(|ty| {
            let id = self.program.types.push(ty.clone());
            self.budget.add_type(id, ty);
            id
        })
    }
}

/// "1 field", "2 fields".
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "`a`, `b`", cut short if there are many.
fn listed(names: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    const MOST: usize = 32;
    let mut names = names.into_iter();
    let mut shown: Vec<_> = names.by_ref().take(MOST).map(|name| format!("`{name}`")).collect();
    shown.extend(names.next().map(|_| "...".to_owned()));
    shown.join(", ")
}
