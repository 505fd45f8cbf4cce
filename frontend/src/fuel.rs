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

/// The fuel of each group. Compiling needs some at every use that an entry point can reach.
#[derive(Clone, Debug)]
pub struct FuelPlan {
    forced: SecondaryMap<GroupId, Option<Fuel>>,
    fallback: SecondaryMap<GroupId, Option<Fuel>>,
    inferred: SecondaryMap<GroupId, bool>,
}

/// A use of a group from outside it.
#[derive(Clone, Copy, Debug)]
pub struct OuterUse {
    pub group: GroupId,
    pub written: Option<Fuel>,
    /// An entry point is used by the outside world, and has none.
    pub place: Option<Span>,
}

impl FuelPlan {
    /// What the source and the options say, with nothing inferred.
    pub fn stated(program: &Program, options: &FuelOptions) -> Result<Self, Diagnostic> {
        let mut plan = Self {
            forced: SecondaryMap::new(),
            fallback: SecondaryMap::new(),
            inferred: SecondaryMap::new(),
        };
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
        Ok(plan)
    }

    /// Gives a group this fuel at every use, as `--fuel NAME=N` does.
    pub fn force(&mut self, group: GroupId, fuel: Fuel) {
        self.forced[group] = Some(fuel);
    }

    pub fn is_forced(&self, group: GroupId) -> bool {
        self.forced[group].is_some()
    }

    /// Gives a group this fuel at the uses that have none written.
    pub fn supply(&mut self, group: GroupId, fuel: Fuel) {
        self.fallback[group] = Some(fuel);
        self.inferred[group] = true;
    }

    /// Whether the group's fuel was [supplied](Self::supply), and not stated.
    pub fn is_inferred(&self, group: GroupId) -> bool {
        self.inferred[group] && !self.is_forced(group)
    }

    /// The fuel that a use from outside the group starts with; `written` is from [`Use::Outer`].
    /// In a complete plan it is `None` only for a use that no entry point reaches.
    pub fn fuel(&self, group: GroupId, written: Option<Fuel>) -> Option<Fuel> {
        self.forced[group].or(written).or(self.fallback[group])
    }
}

impl OuterUse {
    /// Those that an entry point or a global's first value can reach.
    pub fn reachable(program: &Program) -> Vec<Self> {
        let mut uses = Vec::new();
        let mut reached = EntitySet::<DefId>::new();
        let mut pending: Vec<_> = program.globals.values().map(|global| global.initial).collect();
        for entry in program.entries() {
            reached.insert(entry);
            pending.extend(program.defs[entry].body);
            if let Some(group) = program.defs[entry].group {
                uses.push(Self { group, written: None, place: None });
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
                uses.push(Self { group, written, place: Some(expr.span) });
            }
            if let Some(def) = def.filter(|&def| reached.insert(def)) {
                pending.extend(program.defs[def].body);
            }
        }
        uses
    }

    /// The error for a use that has no fuel, given why none could be inferred.
    pub fn lacks_fuel(&self, program: &Program, why: &str) -> Diagnostic {
        let member = &program.groups[self.group].members[0];
        let name = &member.name;
        let mut error = Diagnostic::new(format!("`{name}` is recursive and has no fuel"))
            .label(member.span, format!("none could be inferred: {why}"));
        if let Some(span) = self.place {
            error = error.label(span, "used here");
        }
        let flags = format!("pass `--fuel 64` or `--fuel {name}=64`");
        let file = &program.sources.file(member.span.file).name;
        if Syntax::of_file(file) == Syntax::Ringell {
            return error.hint(flags);
        }
        error.hint(format!(
            "state a bound before the call, such as `assert (n <= 100)` or \
             `if Packet.len p > 1514 then Drop else ...`,\n\
             or write `@fuel(64)` before the definition of `{name}`, or {flags}"
        ))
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
