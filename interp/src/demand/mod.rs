//! The pure demand semantics. There are no environments: the only state is the call stack, and a
//! variable is found by asking what the call that bound it was given.
//!
//! It has its own values and arithmetic, so that its agreement with System R proves something.

mod bulk;
mod machine;
mod operations;
mod scopes;
mod store;
mod vectors;

use crate::{Limits, Stop, Value};
use cranelift_entity::EntitySet;
use machine::Machine;
use scopes::Scopes;
use sysr_frontend::core::{DefId, ExprId, ExprKind, GlobalKind, Primitive, Program, Type};
use sysr_frontend::{Diagnostic, Span};

/// A definition that can reach no effect, ready to be called.
pub struct Demand<'a> {
    program: &'a Program,
    entry: ExprId,
    scopes: Scopes<'a>,
}

impl<'a> Demand<'a> {
    /// It is an error if the definition, or a global's first value, can lead to an effect.
    pub fn new(program: &'a Program, def: DefId) -> Result<Self, Diagnostic> {
        let def = &program.defs[def];
        let entry = def.body.ok_or_else(|| refusal(def.span, "this is `extern`"))?;
        let mut roots: Vec<_> = program.globals.values().map(|global| global.initial).collect();
        roots.push(entry);
        let (mut pending, mut named) = (roots.clone(), EntitySet::new());
        let mut effects = Vec::new();
        let is_packet = |ty| program.type_holds(ty, |part| *part == Type::Packet);
        let takes_packet = program.signature(def.ty).0.into_iter().any(is_packet);
        while let Some(id) = pending.pop() {
            let expr = &program.exprs[id];
            effects.extend(effect(program, &expr.kind, takes_packet).map(|what| (expr.span, what)));
            expr.kind.each_child(|child| pending.push(child));
            if let ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) = expr.kind
                && named.insert(def)
            {
                pending.extend(program.defs[def].body);
                roots.extend(program.defs[def].body);
            }
        }
        // The user's own code is the best place to point at.
        let first = effects.iter().min_by_key(|(span, _)| (span.file != def.span.file, *span));
        match first {
            Some((span, what)) => Err(refusal(*span, what)),
            None => Ok(Self { program, entry, scopes: Scopes::of(program, roots) }),
        }
    }

    /// Applies the definition to numbers, `bool`s or `()`. A function in the result is
    /// [`Value::Foreign`].
    pub fn call(&self, arguments: &[Value], limits: Limits) -> Result<Value, Stop> {
        Machine::new(self.program, &self.scopes, limits).call(self.entry, arguments)
    }
}

/// Unless the entry takes a packet, each one is made of a `Buf`, and reading it is no effect.
fn effect(program: &Program, kind: &ExprKind, takes_packet: bool) -> Option<String> {
    Some(match *kind {
        ExprKind::Def(def) if program.defs[def].body.is_none() => {
            format!("`{}` is `extern`", program.defs[def].name)
        }
        ExprKind::Read(global) if program.globals[global].kind == GlobalKind::Var => {
            format!("this reads the `var` `{}`", program.globals[global].name)
        }
        ExprKind::Write(global, _) => {
            format!("this writes the `var` `{}`", program.globals[global].name)
        }
        ExprKind::Map(map) => format!("this uses the map `{}`", program.maps[map].name),
        ExprKind::Primitive(Primitive::System(_), _) => "this asks the running system".to_owned(),
        // A map operation needs a map, which is refused where it is named.
        ExprKind::Primitive(Primitive::Map(_), _) => return None,
        ExprKind::Primitive(primitive, _)
            if primitive.effects().changes_state()
                || takes_packet && !primitive.effects().is_pure() =>
        {
            "this uses a packet".to_owned()
        }
        _ => return None,
    })
}

fn refusal(span: Span, what: &str) -> Diagnostic {
    Diagnostic::new("the demand semantics covers only pure programs, and this one has an effect")
        .label(span, what)
        .hint("leave out `--demand` to run it")
}
