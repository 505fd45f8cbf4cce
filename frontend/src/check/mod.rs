//! Syntax trees to System R: names, types, and the rules that span definitions.
//!
//! Top-level signatures are written out, so each body is inferred alone, straight into the core.

mod annotation;
mod apply;
mod available;
mod binding;
mod body;
mod budget;
mod calls;
mod coverage;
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
mod map;
mod mismatch;
mod names;
mod operator;
mod pattern;
mod positivity;
mod record;
mod recovery;
mod scope;
mod signature;
mod size;
mod solver;
mod termination;
mod text;
mod unknown;
mod warnings;

use crate::core::{ConstructorId, DataId, DefId, GlobalId, MapId, Prelude, Program, Type, TypeId};
use crate::load::{ModuleId, Modules, PRELUDE};
use crate::syntax::Syntax;
use crate::{Diagnostic, Rejection, Sources, Span};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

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
    field_positions: FxHashMap<(DataId, &'a str), usize>,
    parameter_positions: FxHashMap<DataId, FxHashMap<&'a str, usize>>,
    constructor_spans: FxHashMap<ConstructorId, Span>,
    /// The parameters of declared types that stand for the size of a string.
    size_parameters: FxHashSet<(DataId, usize)>,
    wrappers: forward::Wrappers<'a>,
    recursion: groups::Recursion,
    equality: equality::Requirements,
    usage: warnings::Usage,
    budget: budget::Budget,
    errors: Vec<Diagnostic>,
    /// The errors so far, with those that are not shown.
    failures: usize,
}

pub(crate) fn check(sources: Sources, modules: &Modules) -> Result<Program, Rejection> {
    let mut checker = Checker {
        program: Program { sources, ..Program::default() },
        modules,
        module: PRELUDE,
        namespaces: SecondaryMap::new(),
        interned: FxHashMap::default(),
        field_positions: FxHashMap::default(),
        parameter_positions: FxHashMap::default(),
        constructor_spans: FxHashMap::default(),
        size_parameters: FxHashSet::default(),
        wrappers: forward::Wrappers::default(),
        recursion: groups::Recursion::default(),
        equality: equality::Requirements::default(),
        usage: warnings::Usage::default(),
        budget: budget::Budget::default(),
        errors: Vec::new(),
        failures: 0,
    };
    checker.run();
    checker.errors.sort_by_key(|error| error.labels.first().map(|label| label.span));
    match checker.errors.is_empty() {
        true => Ok(checker.program),
        false => Err(Rejection { sources: checker.program.sources, diagnostics: checker.errors }),
    }
}

impl Checker<'_> {
    fn run(&mut self) {
        for module in self.modules.keys() {
            self.module = module;
            if self.has_given_up() || self.declare_types().is_none() {
                return;
            }
            let declared = self.declare_values();
            self.check_bodies(&declared);
        }
        self.check_fueled_wrappers();
        self.program.prelude = (self.syntax() == Syntax::Sysr).then(|| self.prelude());
        let is_whole = self.errors.is_empty();
        self.attempt(|this| positivity::check(&this.program, &this.constructor_spans));
        if is_whole {
            self.attempt(|this| this.recursion.form_groups(&mut this.program));
            self.attempt(|this| this.equality.check(&this.program));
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
