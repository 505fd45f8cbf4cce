//! The cuts that change a module's declarations.

use super::expression::{bind_all, uses};
use super::repair::named;
use crate::observe::Call;
use crate::syntax::{Def, Expr, Form, Module, Pattern, Ty};
use std::collections::BTreeSet;

/// Each with the call, changed to fit it.
pub(super) fn cuts(module: &Module, call: Option<&Call>) -> Vec<(Module, Option<Call>)> {
    let edited = |edit: &dyn Fn(&mut Module)| {
        let mut cut = module.clone();
        edit(&mut cut);
        cut
    };
    let mut found = Vec::new();
    // The members of a group have one fuel, so equal amounts fall together.
    for &fuel in BTreeSet::from_iter(module.fuels.values()).into_iter().rev() {
        for less in BTreeSet::from([0, fuel / 8, fuel / 2, fuel - fuel / 8, fuel.saturating_sub(1)])
        {
            found.push(edited(&|cut| {
                cut.fuels
                    .values_mut()
                    .filter(|amount| **amount == fuel)
                    .for_each(|amount| *amount = less)
            }));
        }
    }
    found.extend(
        (0..module.globals.len()).map(|index| edited(&|cut| drop(cut.globals.remove(index)))),
    );
    found.extend((0..module.defs.len()).map(|index| edited(&|cut| drop(cut.defs.remove(index)))));
    found.extend(module.defs.iter().filter_map(|def| inlined(module, def)));
    let mut found: Vec<_> = found.into_iter().map(|cut| (cut, call.cloned())).collect();

    for (index, def) in module.defs.iter().enumerate().filter(|(_, def)| def.hook.is_none()) {
        // The first parameter of `main` stays, since fresh inputs put the depth there.
        for position in usize::from(def.is_entry())..def.parameters.len() {
            let mut call = call.cloned();
            if let Some(Call::Main(arguments)) = call.as_mut().filter(|_| def.is_entry()) {
                arguments.remove(position);
            }
            found.extend(without_parameter(module, index, position).map(|cut| (cut, call)));
        }
        if def.is_entry() && def.body.form == Form::Convert {
            found.push((
                edited(&|cut| cut.defs[index].body = def.body.parts[0].clone()),
                call.cloned(),
            ));
        }
    }
    found
}

fn is_call_of(expr: &Expr, def: &Def, arguments: usize) -> bool {
    expr.form == Form::Apply && named(expr) == Some(&def.name) && expr.parts.len() > arguments
}

fn total_uses(module: &Module, def: &Def) -> usize {
    module.bodies().map(|body| uses(body, &def.name)).sum()
}

/// Only if every use of the definition gives that argument.
fn without_parameter(module: &Module, index: usize, position: usize) -> Option<Module> {
    let (def, mut cut, mut calls) = (&module.defs[index], module.clone(), 0);
    cut.defs[index].parameters.remove(position);
    let ty = Ty::function(
        cut.defs[index].parameters.iter().map(|(_, ty)| ty.clone()),
        def.body.ty.clone(),
    );
    cut.bodies_mut().for_each(|body| {
        body.rewrite(&mut |expr| {
            if is_call_of(expr, def, position + 1) {
                calls += 1;
                expr.parts.remove(position + 1);
                *expr = Expr { ty: ty.clone(), ..expr.parts[0].clone() }.apply(&expr.parts[1..]);
            }
        })
    });
    (calls == total_uses(module, def)).then_some(cut)
}

/// Only if the definition has one use, which is not in its own body.
fn inlined(module: &Module, def: &Def) -> Option<Module> {
    if total_uses(module, def) != 1 || uses(&def.body, &def.name) > 0 {
        return None;
    }
    let (mut cut, count) = (module.clone(), def.parameters.len());
    cut.bodies_mut().for_each(|body| {
        body.rewrite(&mut |expr| {
            if count == 0 && expr.form == Form::Name(def.name.clone()) {
                *expr = def.body.clone();
            } else if is_call_of(expr, def, count) {
                let patterns = def.parameters.iter().map(|(name, _)| Pattern::Bind(name.clone()));
                *expr = bind_all(patterns, &expr.parts[1..], def.body.clone())
                    .apply(&expr.parts[1 + count..]);
            }
        })
    });
    Some(cut)
}
