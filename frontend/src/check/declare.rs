//! Declares a file's definitions, globals and entry points, and then checks their bodies.

use super::annotation::Variables;
use super::body::Body;
use super::names::Meaning;
use super::size::Sorts;
use super::{Checker, Owner, termination};
use crate::core::{Def, DefId, ExprId, Global, GlobalId, Type};
use crate::syntax::Syntax;
use crate::syntax::ast::{self, AttributeKind, ItemKind, WrittenFuel};
use crate::{Diagnostic, Result};
use cranelift_entity::packed_option::ReservedValue;

pub(super) enum Declared<'a> {
    Def(DefId, &'a ast::Def),
    Global(GlobalId, &'a ast::Global),
}

impl<'a> Checker<'a> {
    pub(super) fn declare_values(&mut self) -> Vec<Declared<'a>> {
        let mut declared = Vec::new();
        for item in &self.modules[self.module].file.items {
            let (name, outcome) = match &item.kind {
                _ if self.has_given_up() => break,
                ItemKind::Def(def) => {
                    let id = self.attempt(|this| this.declare_def(def));
                    (&def.name, id.map(|id| Some(Declared::Def(id, def))))
                }
                ItemKind::Global(global) => {
                    let id = self.attempt(|this| this.declare_global(global));
                    (&global.name, id.map(|id| Some(Declared::Global(id?, global))))
                }
                ItemKind::Import(_) | ItemKind::Type(_) => continue,
            };
            match outcome {
                Some(body) => declared.extend(body),
                None => self.namespaces[self.module].values.shadow(name, Meaning::Broken),
            }
        }
        declared
    }

    /// Only the root file has entry points.
    fn in_root(&self) -> bool {
        self.modules.keys().next_back() == Some(self.module)
    }

    /// A map is no global of the core, and has no first value to check.
    fn declare_global(&mut self, global: &'a ast::Global) -> Result<Option<GlobalId>> {
        let ty = self.written_type(&global.ty, Variables::None);
        if self.is_unresolved(ty) {
            // It may have been meant as a map, so its first value cannot be judged.
            return self.namespaces[self.module]
                .values
                .define(&global.name, Meaning::Broken)
                .map(|()| None);
        }
        self.check_sorts([&global.ty], &mut Sorts::default())?;
        if let Type::Map(kind, key, value) = self.program.types[ty] {
            return self.declare_map(global, kind, key, value).map(|()| None);
        }
        let id = self.program.globals.push(Global {
            name: self.qualified(&global.name),
            span: global.name.span,
            kind: global.kind,
            ty,
            initial: ExprId::reserved_value(),
        });
        self.namespaces[self.module].values.define(&global.name, Meaning::Global(id))?;
        Ok(Some(id))
    }

    fn declare_def(&mut self, def: &'a ast::Def) -> Result<DefId> {
        let mut ty = self.written_type(&def.result, Variables::Any);
        for parameter in def.parameters.iter().rev() {
            let parameter = match parameter.annotation() {
                Some(written) => self.written_type(written, Variables::Any),
                None => self.intern(Type::Tuple(Vec::new())),
            };
            ty = self.intern(Type::Function(parameter, ty));
        }
        self.check_sorts(def.types(), &mut Sorts::default())?;
        let id = self.program.defs.push(Def {
            name: self.qualified(&def.name),
            span: def.name.span,
            ty,
            body: None,
            public: def.public,
            group: None,
        });
        self.note_wrapper(id, def);
        if self.syntax() == Syntax::Sysr {
            self.namespaces[self.module].values.define(&def.name, Meaning::Def(id))?;
        }
        if def.name.text == "main" && self.in_root() {
            needs_body(def)?;
            self.program.main = Some(id);
        }
        self.recursion.descents[id] = termination::descent(&def.attributes, &def.parameters)?;
        self.recursion.origins[id] = self.modules[self.module].origin;
        let mut hook = None;
        for &ast::Attribute { ref kind, span } in &def.attributes {
            match kind {
                &AttributeKind::Fuel(fuel) => self.recursion.give(id, WrittenFuel { fuel, span }),
                AttributeKind::Hook(written) => {
                    if let Some(first) = hook.replace(span) {
                        return Err(Diagnostic::new("one definition is given two hooks")
                            .label(span, "the second")
                            .label(first, "the first")
                            .hint("write a definition for each hook, and let both call a third"));
                    }
                    needs_body(def)?;
                    let hook = self.hook(id, written, span)?;
                    self.program.hooks.extend(self.in_root().then_some(hook));
                }
                AttributeKind::Terminates(_) | AttributeKind::Terminating(_) => {}
                AttributeKind::Kernel(_) => {
                    unreachable!("the parser takes this only before a type")
                }
            }
        }
        Ok(id)
    }

    pub(super) fn check_bodies(&mut self, declared: &[Declared<'a>]) {
        // Ringell evaluates every definition before `main`; a lambda's evaluation cannot be seen.
        let mut evaluated = Vec::new();
        let ringell = self.syntax() == Syntax::Ringell;
        for item in declared {
            match *item {
                _ if self.has_given_up() => break,
                Declared::Global(id, global) => {
                    let checked =
                        self.attempt(|this| Body::new(this, Owner::Global(id)).global(global));
                    checked.into_iter().for_each(|it| self.program.globals[id].initial = it);
                }
                Declared::Def(id, def) => {
                    let Some(body) = &def.body else { continue };
                    if ringell {
                        self.namespaces[self.module].values.shadow(&def.name, Meaning::Def(id));
                    }
                    let first = if def.name.text == "main" { &evaluated[..] } else { &[] };
                    self.program.defs[id].body = self
                        .attempt(|this| Body::new(this, Owner::Def(id)).def(id, def, body, first));
                    evaluated.extend((ringell && !body.is_lambda()).then_some(id));
                }
            }
        }
    }
}

fn needs_body(entry: &ast::Def) -> Result<()> {
    match entry.body {
        Some(_) => Ok(()),
        None => Err(Diagnostic::new("an entry point cannot be `extern`")
            .label(entry.name.span, "this has no body to run")
            .hint("remove `extern`, and give it a body")),
    }
}
