//! System R to System L as a program of its own: one with no recursive groups.
//!
//! The back end does not build this program. It reads the levels straight off System R.
//!
//! # Terms
//!
//! - A *level* is a copy of a recursive group's member that has a given amount of fuel left.
//! - The *origin* of a definition in the result is a definition of the source, with its level if it
//!   is recursive.
//!
//! # Phases
//!
//! 1. The first values of the globals are copied, and the entry points are named.
//! 2. Naming an origin for the first time declares it, and puts it on a list. Copying the bodies on
//!    that list names further origins, so the result holds only what can be reached. The [`Form`]
//!    decides whether a level names the one below it or inlines it.
//! 3. The definitions are put in order.

mod copy;
mod instantiate;
mod literal;

use cranelift_entity::SecondaryMap;
use instantiate::Substitution;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use sysr_frontend::core::{
    Def, DefId, Expr, ExprId, ExprKind, Fuel, GroupId, Hook, LocalId, Program, Use,
};
use sysr_frontend::{Diagnostic, FuelPlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// One definition a level, so the size is linear in the fuel.
    Shared,
    /// The paper's `transform`, which inlines, so the size can be exponential in the fuel.
    Literal,
}

impl Form {
    /// The most expressions that an unrolled program may have.
    fn size_limit(self) -> usize {
        match self {
            Self::Shared => 4_000_000,
            Self::Literal => 200_000,
        }
    }
}

/// Of text in an unrolled program. Long names, strings and patterns are copied with each level.
const MOST_BYTES: usize = 512 << 20;

/// About what one part of a pattern takes.
const PATTERN_BYTES: usize = 32;

/// The System L program that `program` means with this fuel.
pub fn unroll(program: &Program, plan: &FuelPlan, form: Form) -> Result<Program, Diagnostic> {
    let mut unroller = Unroller::new(program, plan, form);
    unroller.translate_program()?;
    Ok(unroller.target)
}

/// A definition of the source, and its level if it is recursive.
type Origin = (DefId, Option<Fuel>);

struct Unroller<'a> {
    source: &'a Program,
    plan: &'a FuelPlan,
    form: Form,
    target: Program,
    defs: FxHashMap<Origin, DefId>,
    /// Definitions that are named in the target, and have no body there yet.
    pending: Vec<(Origin, DefId)>,
    /// The latest copy of each variable. It is the one in scope, since copying goes in order.
    locals: SecondaryMap<LocalId, Option<LocalId>>,
    /// The fuels that each `let rec` is used with.
    local_fuels: SecondaryMap<GroupId, BTreeSet<Fuel>>,
    /// The variables that hold the levels of the latest copy of each `let rec`.
    local_levels: FxHashMap<(GroupId, Fuel), LocalId>,
    /// The level that each group's body is being copied for.
    current_level: SecondaryMap<GroupId, u64>,
    substitution: Substitution,
    /// Expressions made for each group, to name the one that passes the limit.
    sizes: SecondaryMap<GroupId, usize>,
    current_group: Option<GroupId>,
    /// Each expression is taken to hold a name this long.
    longest_name: usize,
    bytes: usize,
}

impl<'a> Unroller<'a> {
    fn new(source: &'a Program, plan: &'a FuelPlan, form: Form) -> Self {
        let mut local_fuels = SecondaryMap::<_, BTreeSet<_>>::new();
        for expr in source.exprs.values() {
            if let ExprKind::RecursiveLocal(_, group, Use::Outer(written)) = expr.kind {
                local_fuels[group].extend(plan.fuel(group, written));
            }
        }
        let target = Program {
            sources: source.sources.clone(),
            globals: source.globals.clone(),
            maps: source.maps.clone(),
            automata: source.automata.clone(),
            prelude: source.prelude,
            types: source.types.clone(),
            data: source.data.clone(),
            constructors: source.constructors.clone(),
            ..Program::default()
        };
        Self {
            source,
            plan,
            form,
            target,
            defs: FxHashMap::default(),
            pending: Vec::new(),
            locals: SecondaryMap::new(),
            local_fuels,
            local_levels: FxHashMap::default(),
            current_level: SecondaryMap::new(),
            substitution: Substitution::default(),
            sizes: SecondaryMap::new(),
            current_group: None,
            longest_name: longest_name(source),
            bytes: 0,
        }
    }

    fn translate_program(&mut self) -> Result<(), Diagnostic> {
        let source = self.source;
        for (id, global) in &source.globals {
            self.target.globals[id].initial = self.copy(global.initial)?;
        }
        self.target.main = source.main.map(|main| self.entry(main));
        for hook in &source.hooks {
            let def = self.entry(hook.def);
            self.target.hooks.push(Hook { def, ..hook.clone() });
        }
        while let Some(((def, level), made)) = self.pending.pop() {
            let Def { body: Some(body), group, .. } = source.defs[def] else { continue };
            self.target.defs[made].body = Some(match group.zip(level) {
                Some((group, level)) => self.level(group, body, level)?,
                None => self.copy(body)?,
            });
        }
        self.order_definitions();
        Ok(())
    }

    /// An entry point keeps its name, even as a level of a group.
    fn entry(&mut self, def: DefId) -> DefId {
        let source = &self.source.defs[def];
        let made = self.definition((def, source.group.map(|group| self.fuel(group, None))));
        self.target.defs[made].name.clone_from(&source.name);
        made
    }

    fn fuel(&self, group: GroupId, written: Option<Fuel>) -> Fuel {
        self.plan.fuel(group, written).expect("the plan covers what the entry points reach")
    }

    fn definition(&mut self, origin: Origin) -> DefId {
        *self.defs.entry(origin).or_insert_with(|| {
            let source = &self.source.defs[origin.0];
            let name =
                origin.1.map_or(source.name.clone(), |level| level_name(&source.name, level));
            let made = self.target.defs.push(Def { name, body: None, group: None, ..*source });
            self.pending.push((origin, made));
            made
        })
    }

    /// A group's body at one level.
    fn level(&mut self, group: GroupId, body: ExprId, level: Fuel) -> Result<ExprId, Diagnostic> {
        let enclosing = self.current_group.replace(group);
        self.current_level[group] = level.0;
        let made = match self.form {
            Form::Shared => self.copy(body),
            Form::Literal => self.transform(group, body, level),
        };
        self.current_group = enclosing;
        made
    }

    /// The source's order, with each group's levels together and from the bottom up.
    fn order_definitions(&mut self) {
        let mut group_starts = FxHashMap::default();
        let mut ranks = SecondaryMap::new();
        for (rank, &def) in self.source.order.iter().enumerate() {
            let group = self.source.defs[def].group;
            ranks[def] = group.map_or(rank, |group| *group_starts.entry(group).or_insert(rank));
        }
        let mut made: Vec<_> =
            self.defs.iter().map(|(&(def, level), &made)| (ranks[def], level, def, made)).collect();
        made.sort_unstable();
        self.target.order = made.into_iter().map(|(.., made)| made).collect();
    }

    fn push(&mut self, expr: Expr) -> Result<ExprId, Diagnostic> {
        if self.target.exprs.len() >= self.form.size_limit() {
            return Err(self.too_large());
        }
        self.bytes += match &expr.kind {
            ExprKind::Text(text) => text.len(),
            _ => self.longest_name,
        };
        if self.bytes > MOST_BYTES {
            let title =
                format!("the unrolled program could take more than {} MiB", MOST_BYTES >> 20);
            return Err(self.refusal(title, self.current_group));
        }
        if let Some(group) = self.current_group {
            self.sizes[group] += 1;
        }
        Ok(self.target.exprs.push(expr))
    }

    fn too_large(&self) -> Diagnostic {
        let limit = self.form.size_limit();
        let largest = self.sizes.iter().max_by_key(|&(_, size)| size).map(|(group, _)| group);
        self.refusal(format!("the unrolled program has more than {limit} expressions"), largest)
    }

    fn refusal(&self, title: String, cause: Option<GroupId>) -> Diagnostic {
        let mut error = Diagnostic::new(title);
        if let Some(group) = cause {
            let member = &self.source.groups[group].members[0];
            error = error.label(member.span, format!("`{}` grows the most", member.name));
        }
        error.hint(match self.form {
            Form::Shared => "give it less fuel",
            Form::Literal => "give it less fuel, or leave out `--literal` to share the levels",
        })
    }
}

fn longest_name(program: &Program) -> usize {
    let names = (program.defs.values().map(|def| &def.name))
        .chain(program.locals.values().map(|local| &local.name))
        .chain(program.globals.values().map(|global| &global.name))
        .chain(program.maps.values().map(|map| &map.name))
        .chain(program.constructors.values().map(|constructor| &constructor.name))
        .chain(program.data.values().flat_map(|data| data.field_names.iter().flatten()));
    names.map(String::len).max().unwrap_or(0)
}

fn level_name(name: &str, level: Fuel) -> String {
    format!("{name}_{}", level.0)
}
