//! Declares a file's definitions, globals and entry points, and then checks their bodies.

use super::annotation::Variables;
use super::body::Body;
use super::names::Meaning;
use super::recovery::UNRESOLVED;
use super::size::Sorts;
use super::{Checker, Owner, termination};
use crate::core::{Def, DefId, ExprId, Global, GlobalId, MapId, Type, TypeId};
use crate::syntax::Syntax;
use crate::syntax::ast::{self, AttributeKind, Damage, ItemKind, WrittenFuel};
use crate::tree::{Noted, SymbolKind};
use crate::{Diagnostic, Result};
use cranelift_entity::packed_option::ReservedValue;

/// A definition or a global whose body is yet to be checked.
pub(super) struct Declared<'a> {
    kind: DeclaredKind<'a>,
    item: &'a ast::Item,
    /// Whether its name and its signature can be relied on.
    is_sound: bool,
}

enum DeclaredKind<'a> {
    Def(DefId, &'a ast::Def),
    Global(GlobalId, &'a ast::Global),
    Map(MapId, TypeId, &'a ast::Global),
}

impl<'a> Checker<'a> {
    pub(super) fn declare_values(&mut self) -> Vec<Declared<'a>> {
        let mut declared = Vec::new();
        for item in self.modules[self.module].file.items_by_trust() {
            let is_guess = item.damage == Damage::Throughout;
            let (name, (kind, is_valid)) = match &item.kind {
                _ if self.has_given_up() => break,
                ItemKind::Def(def) => {
                    (&def.name, self.muted_if(is_guess, |this| this.declare_def(def)))
                }
                ItemKind::Global(global) => (
                    &global.name,
                    self.muted_if(is_guess, |this| this.declare_global(global, item.damage)),
                ),
                ItemKind::Import(_) | ItemKind::Type(_) => continue,
            };
            let is_sound = is_valid && !is_guess;
            if !is_sound {
                self.namespaces[self.module].values.shadow(name, Meaning::Broken);
            }
            declared.push(Declared { kind, item, is_sound });
        }
        declared.sort_by_key(|declared| declared.item.span);
        declared
    }

    /// Only the root file has entry points.
    fn in_root(&self) -> bool {
        self.modules.keys().next_back() == Some(self.module)
    }

    /// What is left to check, and whether the declaration is valid. A valid map is no global of the
    /// core.
    fn declare_global(
        &mut self,
        global: &'a ast::Global,
        damage: Damage,
    ) -> (DeclaredKind<'a>, bool) {
        let (id, map) = (self.program.globals.next_key(), self.program.maps.next_key());
        let failures = self.failures;
        let ty = self.written_type(&global.ty, Variables::None);
        let is_map = matches!(self.program.types[ty], Type::Map(..));
        let symbol = if is_map { SymbolKind::Map } else { SymbolKind::Global };
        self.note(global.name.span, Noted::Binder(symbol), Some(ty));
        // An unknown type may have been meant as a map, so the first value cannot be judged.
        let is_unknown = self.is_unresolved(ty);
        let outcome = self.check_sorts([&global.ty], &mut Sorts::default()).and_then(|()| {
            let meaning = match self.program.types[ty] {
                Type::Map(kind, key, value) => return self.declare_map(global, kind, key, value),
                _ if is_unknown => Meaning::Broken,
                _ => Meaning::Global(id),
            };
            self.namespaces[self.module].values.define(&global.name, meaning)
        });
        let is_valid = outcome.is_ok() && !is_unknown;
        if let Err(error) = outcome {
            // A map's first value is a part of its declaration, and may be a guess.
            let follows = self.failures > failures || is_map && damage != Damage::None;
            self.muted_if(follows, |this| this.report(error));
        }
        if is_map && is_valid {
            return (DeclaredKind::Map(map, ty, global), true);
        }
        self.program.globals.push(Global {
            name: self.qualified(&global.name),
            span: global.name.span,
            kind: global.kind,
            ty,
            initial: ExprId::reserved_value(),
        });
        (DeclaredKind::Global(id, global), is_valid)
    }

    /// What is left to check, and whether the declaration is valid.
    fn declare_def(&mut self, def: &'a ast::Def) -> (DeclaredKind<'a>, bool) {
        let id = self.program.defs.next_key();
        let outcome = self.attempt(|this| {
            let ty = this.def_type(def);
            this.note(def.name.span, Noted::Binder(SymbolKind::Def), Some(ty));
            if let Some(again) = def.name_again {
                this.note(again, Noted::BinderAgain(def.name.span), Some(ty));
            }
            this.note_attributes(&def.attributes, &def.parameters);
            this.program.defs.push(Def {
                name: this.qualified(&def.name),
                span: def.name.span,
                ty,
                body: None,
                public: def.public,
                group: None,
            });
            this.register_def(id, def)
        });
        (DeclaredKind::Def(id, def), outcome.is_some())
    }

    fn def_type(&mut self, def: &ast::Def) -> TypeId {
        let result = self.written_type(&def.result, Variables::Any);
        def.parameters.iter().rfold(result, |result, parameter| {
            let parameter = match parameter.annotation() {
                Some(written) => self.written_type(written, Variables::Any),
                None if parameter.states_type() => self.intern(Type::Tuple(Vec::new())),
                None => self.intern(Type::Variable(UNRESOLVED.into())),
            };
            self.intern(Type::Function(parameter, result))
        })
    }

    /// Gives a definition its name, and what its attributes ask for.
    fn register_def(&mut self, id: DefId, def: &'a ast::Def) -> Result<()> {
        self.check_sorts(def.types(), &mut Sorts::default())?;
        self.note_wrapper(id, def);
        if let ([], Some(body)) = (&def.parameters[..], &def.body) {
            self.constants.add(id, self.module, body);
        }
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
        Ok(())
    }

    pub(super) fn check_bodies(&mut self, declared: &[Declared<'a>]) {
        // Ringell evaluates every definition before `main`; a lambda's evaluation cannot be seen.
        let mut evaluated = Vec::new();
        let ringell = self.syntax() == Syntax::Ringell;
        for &Declared { ref kind, item, is_sound } in declared {
            let is_guess = !is_sound || item.damage != Damage::None;
            match *kind {
                _ if self.has_given_up() => break,
                DeclaredKind::Global(id, global) => {
                    let checked = self.muted_if(is_guess, |this| {
                        this.check_body(Owner::Global(id), |body| body.global(global))
                    });
                    checked.into_iter().for_each(|it| self.program.globals[id].initial = it);
                }
                DeclaredKind::Map(id, ty, global) => {
                    self.note_map_creation(&global.initial, ty);
                    self.muted_if(is_guess, |this| {
                        this.attempt(|this| this.set_capacity(id, &global.initial))
                    });
                }
                DeclaredKind::Def(id, def) => {
                    let Some(written) = &def.body else {
                        self.note_extern_parameters(id, def);
                        continue;
                    };
                    if ringell {
                        let meaning = if is_sound { Meaning::Def(id) } else { Meaning::Broken };
                        self.namespaces[self.module].values.shadow(&def.name, meaning);
                    }
                    let first = if def.name.text == "main" { &evaluated[..] } else { &[] };
                    self.program.defs[id].body = self.muted_if(is_guess, |this| {
                        this.check_body(Owner::Def(id), |body| body.def(id, def, written, first))
                    });
                    evaluated.extend((ringell && is_sound && !written.is_lambda()).then_some(id));
                }
            }
        }
    }

    /// Infers a body with `infer`, and then does what waits for all its types.
    pub(super) fn check_body(
        &mut self,
        owner: Owner,
        infer: impl FnOnce(&mut Body<'_, 'a>) -> Result<ExprId>,
    ) -> Option<ExprId> {
        self.attempt(|this| {
            let mut body = Body::new(this, owner);
            body.solver.is_incomplete = body.checker.is_muted;
            let outcome = infer(&mut body).and_then(|root| body.finish(root));
            body.solver.is_incomplete |= outcome.is_err();
            body.type_notes();
            outcome
        })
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
