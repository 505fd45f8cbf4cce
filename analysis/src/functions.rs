//! The functions of a program: what each captures, and how each group calls itself.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};
use sysr_frontend::Span;
use sysr_frontend::core::{DefId, ExprId, ExprKind, GroupId, LocalId, PatternId, Program, Use};

/// Orders functions so that each ranks above those that it names, its own group apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(u32);

impl Rank {
    pub const HIGHEST: Self = Self(u32::MAX);
}

/// A run of nested lambdas, or a definition's body that is no lambda and so has no parameters.
#[derive(Debug)]
pub struct FunctionFacts {
    /// Its own name, or that of the definition around it.
    pub name: String,
    pub span: Span,
    pub parameters: Vec<LocalId>,
    pub body: ExprId,
    /// Its free variables, without `own_name`.
    pub captured: Vec<LocalId>,
    /// The group that it is a member of.
    pub group: Option<GroupId>,
    /// Set for the function of a `let rec`.
    pub own_name: Option<LocalId>,
    /// Whether it lies inside a recursive definition and names that definition's group.
    pub names_enclosing_group: bool,
    pub rank: Rank,
    /// Its expressions, with those of every definition that it names outside recursion inlined.
    pub size: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GroupFacts {
    pub rank: Rank,
    /// Whether its bodies use its names in any way but as a tail call with all its arguments.
    pub works_after_calls: bool,
}

/// Each function is known by its outermost expression.
#[derive(Debug, Default)]
pub struct Functions {
    functions: FxHashMap<ExprId, FunctionFacts>,
    groups: SecondaryMap<GroupId, GroupFacts>,
}

impl Functions {
    pub fn of(program: &Program) -> Self {
        let mut walk = Walk {
            program,
            found: Self::default(),
            open: Vec::new(),
            bound_at_depth: SecondaryMap::new(),
        };
        for &def in &program.order {
            let def = &program.defs[def];
            if let Some(body) = def.body {
                walk.function(body, def.name.clone(), def.span, def.group, None);
            }
        }
        for global in program.globals.values() {
            walk.function(global.initial, global.name.clone(), global.span, None, None);
        }
        walk.found
    }

    pub fn function(&self, head: ExprId) -> &FunctionFacts {
        &self.functions[&head]
    }

    pub fn group(&self, group: GroupId) -> GroupFacts {
        self.groups[group]
    }
}

struct Walk<'a> {
    program: &'a Program,
    found: Functions,
    /// The functions around the current expression, outermost first, with their captures as a set.
    open: Vec<(FunctionFacts, FxHashSet<LocalId>)>,
    bound_at_depth: SecondaryMap<LocalId, usize>,
}

/// How an expression's value is used by the function that it stands in.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is applied to this many arguments, and that is the function's result.
    Tail(usize),
    Operand,
}

impl Walk<'_> {
    fn function(
        &mut self,
        head: ExprId,
        name: String,
        span: Span,
        group: Option<GroupId>,
        own_name: Option<LocalId>,
    ) {
        let (parameters, body) = self.program.parameters_and_body(head);
        for &local in parameters.iter().chain(&own_name) {
            self.bound_at_depth[local] = self.open.len() + 1;
        }
        let facts = FunctionFacts {
            name,
            span,
            parameters,
            body,
            captured: Vec::new(),
            group,
            own_name,
            names_enclosing_group: false,
            rank: Rank::default(),
            size: 0,
        };
        self.open.push((facts, FxHashSet::default()));
        self.expr(body, Role::Tail(0));
        let (mut facts, _) = self.open.pop().expect("it was pushed above");
        facts.rank = Rank(self.found.functions.len() as u32 + 1);
        if let Some(group) = group {
            self.found.groups[group].rank = facts.rank;
        }
        self.found.functions.insert(head, facts);
    }

    fn bind(&mut self, pattern: PatternId) {
        let depth = self.open.len();
        self.program.each_binding(pattern, &mut |local| self.bound_at_depth[local] = depth);
    }

    fn capture(&mut self, local: LocalId) {
        for (facts, seen) in self.open[self.bound_at_depth[local]..].iter_mut().rev() {
            if !seen.insert(local) {
                break;
            }
            facts.captured.push(local);
        }
    }

    fn innermost(&self) -> &FunctionFacts {
        &self.open.last().expect("every expression is in a function").0
    }

    fn inner_use(&mut self, group: GroupId, callee: ExprId, role: Role) {
        let arity = self.program.parameters_and_body(callee).0.len();
        let is_jump =
            role == Role::Tail(arity) && arity > 0 && self.innermost().group == Some(group);
        self.found.groups[group].works_after_calls |= !is_jump;
    }

    fn inner_def(&mut self, def: DefId, role: Role) {
        let def = &self.program.defs[def];
        for (facts, _) in &mut self.open[1..] {
            facts.names_enclosing_group = true;
        }
        if let (Some(group), Some(body)) = (def.group, def.body) {
            self.inner_use(group, body, role);
        }
    }

    fn expr(&mut self, id: ExprId, role: Role) {
        let expr = &self.program.exprs[id];
        let named =
            if let ExprKind::Def(def) = expr.kind { self.program.defs[def].body } else { None };
        let size = named.map_or(1, |body| self.found.function(body).size);
        if let Some((facts, _)) = self.open.last_mut() {
            facts.size = facts.size.saturating_add(size);
        }
        let result = if role == Role::Tail(0) { role } else { Role::Operand };
        match &expr.kind {
            ExprKind::Local(local) => self.capture(*local),
            ExprKind::RecursiveDef(def, Use::Inner) => self.inner_def(*def, role),
            ExprKind::RecursiveLocal(local, group, how) => {
                self.capture(*local);
                if *how == Use::Inner {
                    self.inner_use(*group, self.program.groups[*group].members[0].body, role);
                }
            }
            ExprKind::Lambda(..) => {
                self.function(id, self.innermost().name.clone(), expr.span, None, None)
            }
            ExprKind::Apply(function, argument) => {
                let applied = match role {
                    Role::Tail(arguments) => Role::Tail(arguments + 1),
                    Role::Operand => Role::Operand,
                };
                self.expr(*function, applied);
                self.expr(*argument, Role::Operand);
            }
            ExprKind::Let { pattern, value, body } => {
                self.expr(*value, Role::Operand);
                self.bind(*pattern);
                self.expr(*body, result);
            }
            ExprKind::LetRec { name, group, value, body } => {
                let member = &self.program.groups[*group].members[0];
                self.function(*value, member.name.clone(), member.span, Some(*group), Some(*name));
                self.bound_at_depth[*name] = self.open.len();
                self.expr(*body, result);
            }
            ExprKind::If { condition, then, otherwise } => {
                self.expr(*condition, Role::Operand);
                self.expr(*then, result);
                self.expr(*otherwise, result);
            }
            ExprKind::Match { subject, arms } => {
                self.expr(*subject, Role::Operand);
                for arm in arms {
                    arm.patterns.iter().for_each(|&pattern| self.bind(pattern));
                    self.expr(arm.body, result);
                }
            }
            other => other.each_child(|child| self.expr(child, Role::Operand)),
        }
    }
}
