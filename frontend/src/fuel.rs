//! Decides how much fuel each use of a recursive group starts with.

use crate::core::{DefId, ExprKind, Fuel, GroupId, Program, Use};
use crate::syntax::Syntax;
use crate::{Diagnostic, Span};
use cranelift_entity::{EntitySet, SecondaryMap};

/// Fuel given from outside the source.
#[derive(Clone, Debug, Default)]
pub struct FuelOptions {
    /// `--fuel N`: for groups that have no other.
    pub default: Option<Fuel>,
    /// `--fuel NAME=N`: wins over the source. A later entry wins over an earlier one.
    pub named: Vec<(String, Fuel)>,
}

/// The fuel of every group that an entry point can reach.
#[derive(Clone, Debug)]
pub struct FuelPlan {
    forced: SecondaryMap<GroupId, Option<Fuel>>,
    fallback: SecondaryMap<GroupId, Option<Fuel>>,
}

impl FuelPlan {
    pub fn resolve(program: &Program, options: &FuelOptions) -> Result<Self, Diagnostic> {
        let mut plan = Self { forced: SecondaryMap::new(), fallback: SecondaryMap::new() };
        for (id, group) in &program.groups {
            plan.fallback[id] = group.fuel.or(options.default);
        }
        for (name, fuel) in &options.named {
            let mut named = (program.groups.iter())
                .filter(|(_, group)| group.members.iter().any(|member| member.name == *name))
                .peekable();
            if named.peek().is_none() {
                return Err(unknown_name(program, name));
            }
            named.for_each(|(id, _)| plan.force(id, *fuel));
        }
        plan.check_reachable_uses(program)?;
        Ok(plan)
    }

    /// Gives a group this fuel at every use, as `--fuel NAME=N` does.
    pub fn force(&mut self, group: GroupId, fuel: Fuel) {
        self.forced[group] = Some(fuel);
    }

    /// The fuel that a use from outside the group starts with; `written` is from [`Use::Outer`].
    /// It is `None` only for a use that no entry point reaches.
    pub fn fuel(&self, group: GroupId, written: Option<Fuel>) -> Option<Fuel> {
        self.forced[group].or(written).or(self.fallback[group])
    }

    fn check_reachable_uses(&self, program: &Program) -> Result<(), Diagnostic> {
        let check = |group, written, place| match self.fuel(group, written) {
            Some(_) => Ok(()),
            None => Err(missing_fuel(program, group, place)),
        };
        let mut reached = EntitySet::<DefId>::new();
        let mut pending: Vec<_> = program.globals.values().map(|global| global.initial).collect();
        for entry in program.entries() {
            reached.insert(entry);
            pending.extend(program.defs[entry].body);
            if let Some(group) = program.defs[entry].group {
                check(group, None, None)?;
            }
        }
        while let Some(id) = pending.pop() {
            let expr = &program.exprs[id];
            expr.kind.each_child(|child| pending.push(child));
            let (def, used) = match expr.kind {
                ExprKind::Def(def) => (Some(def), None),
                ExprKind::RecursiveDef(def, how) => {
                    (Some(def), program.defs[def].group.zip(Some(how)))
                }
                ExprKind::RecursiveLocal(_, group, how) => (None, Some((group, how))),
                _ => continue,
            };
            if let Some((group, Use::Outer(written))) = used {
                check(group, written, Some(expr.span))?;
            }
            if let Some(def) = def.filter(|&def| reached.insert(def)) {
                pending.extend(program.defs[def].body);
            }
        }
        Ok(())
    }
}

fn missing_fuel(program: &Program, group: GroupId, used_at: Option<Span>) -> Diagnostic {
    let member = &program.groups[group].members[0];
    let name = &member.name;
    let mut error = Diagnostic::new(format!("`{name}` is recursive and has no fuel"))
        .label(member.span, "fuel says how deep this may recurse");
    if let Some(span) = used_at {
        error = error.label(span, "used here");
    }
    let flags = format!("pass `--fuel 64` or `--fuel {name}=64`");
    let file = &program.sources.file(member.span.file).name;
    if Syntax::of_file(file) == Syntax::Ringell {
        error.hint(flags)
    } else {
        error.hint(format!("write `@fuel(64)` before the definition of `{name}`, or {flags}"))
    }
}

fn unknown_name(program: &Program, name: &str) -> Diagnostic {
    let members = program.groups.values().flat_map(|group| &group.members);
    let known: Vec<_> = members.map(|member| format!("`{}`", member.name)).collect();
    let error =
        Diagnostic::new(format!("`--fuel` names `{name}`, which is not a recursive function"));
    match known.is_empty() {
        true => error.hint("this program has no recursive functions"),
        false => error.hint(format!("the recursive functions are {}", known.join(", "))),
    }
}
