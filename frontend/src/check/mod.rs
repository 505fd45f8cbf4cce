//! Syntax trees to System R: names, types, and the rules that span definitions.
//!
//! Top-level signatures are written out, so each body is inferred alone, straight into the core.

mod annotation;
mod apply;
mod binding;
mod body;
mod coverage;
mod data;
mod declare;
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
mod scope;
mod signature;
mod size;
mod solver;
mod termination;
mod text;

use crate::core::{ConstructorId, DataId, DefId, GlobalId, MapId, Prelude, Program, Type, TypeId};
use crate::limits::ERRORS;
use crate::load::{ModuleId, Modules, PRELUDE};
use crate::syntax::Syntax;
use crate::{Diagnostic, Rejection, Result, Sources, Span};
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
    constructor_spans: FxHashMap<ConstructorId, Span>,
    /// The parameters of declared types that stand for the size of a string.
    size_parameters: FxHashSet<(DataId, usize)>,
    wrappers: forward::Wrappers<'a>,
    recursion: groups::Recursion,
    equality: equality::Requirements,
    errors: Vec<Diagnostic>,
}

pub(crate) fn check(sources: Sources, modules: &Modules) -> Result<Program, Rejection> {
    let mut checker = Checker {
        program: Program { sources, ..Program::default() },
        modules,
        module: PRELUDE,
        namespaces: SecondaryMap::new(),
        interned: FxHashMap::default(),
        field_positions: FxHashMap::default(),
        constructor_spans: FxHashMap::default(),
        size_parameters: FxHashSet::default(),
        wrappers: forward::Wrappers::default(),
        recursion: groups::Recursion::default(),
        equality: equality::Requirements::default(),
        errors: Vec::new(),
    };
    let outcome = checker.run();
    checker.report(outcome);
    match checker.errors.is_empty() {
        true => Ok(checker.program),
        false => Err(Rejection { sources: checker.program.sources, diagnostics: checker.errors }),
    }
}

impl Checker<'_> {
    /// An error in a body is reported and checking goes on; any other error ends it.
    fn run(&mut self) -> Result<()> {
        for module in self.modules.keys() {
            self.module = module;
            self.declare_types()?;
            let declared = self.declare_values()?;
            self.check_bodies(&declared);
        }
        self.check_fueled_wrappers();
        self.program.prelude = (self.syntax() == Syntax::Sysr).then(|| self.prelude());
        positivity::check(&self.program, &self.constructor_spans)?;
        if self.errors.is_empty() {
            self.recursion.form_groups(&mut self.program)?;
            self.equality.check(&self.program)?;
            initialiser::check(&self.program)?;
        }
        Ok(())
    }

    fn prelude(&self) -> Prelude {
        let option = &self.program.data[self.prelude_type("Option")].constructors;
        Prelude { none: option[0], some: option[1], pointer: self.prelude_type("Ptr") }
    }

    fn report(&mut self, outcome: Result<()>) {
        self.errors.extend(outcome.err().filter(|_| self.errors.len() < ERRORS));
    }

    fn intern(&mut self, ty: Type) -> TypeId {
        *self.interned.entry(ty).or_insert_with_key(|ty| self.program.types.push(ty.clone()))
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
