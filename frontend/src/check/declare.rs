//! Declares a file's definitions, globals and entry points, and then checks their bodies.

use super::annotation::Variables;
use super::body::Body;
use super::names::{Value, twice};
use super::{Checker, Owner, listed};
use crate::core::{Def, DefId, ExprId, Global, GlobalId, Hook, HookKind, Type};
use crate::syntax::Syntax;
use crate::syntax::ast::{self, AttributeKind, ItemKind, Name, WrittenFuel};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::packed_option::ReservedValue;

pub(super) enum Declared<'a> {
    Def(DefId, &'a ast::Def),
    Global(GlobalId, &'a ast::Global),
}

impl<'a> Checker<'a> {
    pub(super) fn declare_values(&mut self) -> Result<Vec<Declared<'a>>> {
        let mut declared = Vec::new();
        for item in &self.modules[self.module].file.items {
            match &item.kind {
                ItemKind::Def(def) => declared.push(Declared::Def(self.declare_def(def)?, def)),
                ItemKind::Global(global) => {
                    declared.push(Declared::Global(self.declare_global(global)?, global))
                }
                ItemKind::Import(_) | ItemKind::Type(_) => {}
            }
        }
        Ok(declared)
    }

    /// Only the root file has entry points.
    fn in_root(&self) -> bool {
        self.modules.keys().next_back() == Some(self.module)
    }

    fn declare_global(&mut self, global: &'a ast::Global) -> Result<GlobalId> {
        let ty = self.written_type(&global.ty, Variables::None)?;
        let id = self.program.globals.push(Global {
            name: self.qualified(&global.name),
            span: global.name.span,
            kind: global.kind,
            ty,
            initial: ExprId::reserved_value(),
        });
        self.namespaces[self.module].values.define(&global.name, Value::Global(id))?;
        Ok(id)
    }

    fn declare_def(&mut self, def: &'a ast::Def) -> Result<DefId> {
        let mut ty = self.written_type(&def.result, Variables::Any)?;
        for parameter in def.parameters.iter().rev() {
            let parameter = match parameter.annotation() {
                Some(written) => self.written_type(written, Variables::Any)?,
                None => self.intern(Type::Tuple(Vec::new())),
            };
            ty = self.intern(Type::Function(parameter, ty));
        }
        let id = self.program.defs.push(Def {
            name: self.qualified(&def.name),
            span: def.name.span,
            ty,
            body: None,
            public: def.public,
            group: None,
        });
        if self.syntax() == Syntax::Sysr {
            self.namespaces[self.module].values.define(&def.name, Value::Def(id))?;
        }
        if def.name.text == "main" && self.in_root() {
            needs_body(def)?;
            self.program.main = Some(id);
        }
        let mut hook = None;
        for &ast::Attribute { ref kind, span } in &def.attributes {
            match kind {
                &AttributeKind::Fuel(fuel) => self.recursion.give(id, WrittenFuel { fuel, span }),
                AttributeKind::Xdp { on_fault } => {
                    if let Some(first) = hook.replace(span) {
                        return Err(twice("@xdp", span, first));
                    }
                    needs_body(def)?;
                    self.declare_hook(id, on_fault, span)?;
                }
            }
        }
        Ok(id)
    }

    fn declare_hook(&mut self, def: DefId, on_fault: &Name, attribute: Span) -> Result<()> {
        let verdict = self.prelude_type("Verdict");
        let packet = self.intern(Type::Packet);
        let result = self.intern(Type::Data(verdict, Vec::new()));
        let Def { ty, span, .. } = self.program.defs[def];
        if ty != self.intern(Type::Function(packet, result)) {
            return Err(Diagnostic::new("an XDP hook must have the type `packet -> Verdict`")
                .label(span, format!("this has the type `{}`", self.program.show_type(ty)))
                .label(attribute, "it is made a hook here")
                .hint("write `def name (p : packet) : Verdict`, with the prelude's `Verdict`"));
        }
        let verdicts = self.program.data[verdict].constructors.iter().copied();
        let name = |id| &self.program.constructors[id].name;
        let Some(on_fault) = verdicts.clone().find(|&id| *name(id) == on_fault.text) else {
            return Err(Diagnostic::new(format!("`{}` is not a verdict", on_fault.text))
                .label(on_fault.span, "a fault would return this")
                .hint(format!("the verdicts are {}", listed(verdicts.map(name)))));
        };
        if self.in_root() {
            self.program.hooks.push(Hook { def, kind: HookKind::Xdp, target: None, on_fault: Some(on_fault) });
        }
        Ok(())
    }

    pub(super) fn check_bodies(&mut self, declared: &[Declared<'a>]) {
        // Ringell evaluates every definition before `main`; a lambda's evaluation cannot be seen.
        let mut evaluated = Vec::new();
        let ringell = self.syntax() == Syntax::Ringell;
        for item in declared {
            let outcome = match *item {
                Declared::Global(id, global) => (Body::new(self, Owner::Global(id)).global(global))
                    .map(|initial| self.program.globals[id].initial = initial),
                Declared::Def(id, def) => {
                    let Some(body) = &def.body else { continue };
                    if ringell {
                        self.namespaces[self.module].values.shadow(&def.name, Value::Def(id));
                    }
                    let first = if def.name.text == "main" { &evaluated[..] } else { &[] };
                    let checked = Body::new(self, Owner::Def(id)).def(id, def, body, first);
                    evaluated.extend((ringell && !body.is_lambda()).then_some(id));
                    checked.map(|body| self.program.defs[id].body = Some(body))
                }
            };
            self.report(outcome);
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
