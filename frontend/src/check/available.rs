//! Checks that each hook uses only the built-in functions that its kind allows.
//!
//! A hook *reaches* everything in its body, and in the definitions that those name. A forbidden
//! function that it reaches is an error, with one exception. The compiler drops a branch that
//! constants rule out and a function that is never called, so one definition can serve two kinds
//! of hook behind a flag. Whether it does is known only once fuel has been spent, so such a use
//! gets a warning here, and the compiler refuses it if it remains.
//!
//! The first phase lists what is reached, which settles nearly every program. The second finds the
//! *varying* expressions: those that input can affect. The third walks from the hook again, but
//! only into branches whose condition varies and into functions that are not stored in data.

use crate::Diagnostic;
use crate::core::{DefId, ExprId, ExprKind, HookKind, LocalId, Pattern, PatternId, Program};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub(super) struct Misuses {
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

pub(super) fn check(program: &Program) -> Misuses {
    let mut misuses = Misuses::default();
    let hooks = program.hooks.iter().map(|hook| (hook.def, Some(hook.kind)));
    for (def, hook) in program.main.map(|main| (main, None)).into_iter().chain(hooks) {
        misuses.check_entry(program, def, hook);
    }
    misuses
}

impl Misuses {
    fn check_entry(&mut self, program: &Program, def: DefId, hook: Option<HookKind>) {
        let Some(body) = program.defs[def].body else { return };
        let misuse = |id: ExprId| match program.exprs[id].kind {
            ExprKind::Primitive(primitive, _) => Some(
                primitive
                    .misuse_in(hook)?
                    .diagnostic(program.exprs[id].span, program.defs[def].span),
            ),
            _ => None,
        };
        let reached = closure([body], |id, next| leads_to(program, id, next));
        let Some(possible) = reached.iter().copied().find_map(misuse) else { return };
        // `main` can still be interpreted, as long as the run does not get that far.
        let certain = hook.and_then(|_| {
            let mut flow = Flow::of(program, &reached);
            let compiled = closure([body], |id, next| flow.surely_leads_to(id, next));
            compiled.into_iter().find_map(misuse)
        });
        match certain {
            Some(error) => self.errors.push(error),
            None => self.warnings.push(possible),
        }
    }
}

/// The roots and all that follows from them, each once, and in source order where they nest.
fn closure(
    roots: impl IntoIterator<Item = ExprId>,
    mut follow: impl FnMut(ExprId, &mut Vec<ExprId>),
) -> Vec<ExprId> {
    let (mut pending, mut seen, mut all) =
        (Vec::from_iter(roots), FxHashSet::default(), Vec::new());
    while let Some(id) = pending.pop() {
        if seen.insert(id) {
            all.push(id);
            let earlier = pending.len();
            follow(id, &mut pending);
            pending[earlier..].reverse();
        }
    }
    all
}

fn leads_to(program: &Program, id: ExprId, next: &mut Vec<ExprId>) {
    next.extend(named_body(program, id));
    program.exprs[id].kind.each_child(|child| next.push(child));
}

fn named_body(program: &Program, id: ExprId) -> Option<ExprId> {
    match program.exprs[id].kind {
        ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => program.defs[def].body,
        _ => None,
    }
}

/// Where the values of variables come from, over all the calls that one hook reaches.
struct Flow<'p> {
    program: &'p Program,
    /// The expressions that a variable may be bound to, or to a part of.
    sources: FxHashMap<LocalId, Vec<ExprId>>,
    /// The functions among those. Each runs only once it is both bound and used.
    named_functions: FxHashMap<ExprId, Progress>,
    varying: FxHashSet<ExprId>,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    is_bound: bool,
    is_used: bool,
}

impl<'p> Flow<'p> {
    fn of(program: &'p Program, reached: &[ExprId]) -> Self {
        let (sources, named_functions, varying) = Default::default();
        let mut flow = Self { program, sources, named_functions, varying };
        let mut let_functions = FxHashMap::default();
        for &id in reached {
            match program.exprs[id].kind {
                ExprKind::Let { pattern, value, .. } => {
                    flow.bind_pattern(pattern, value);
                    if let Pattern::Bind(name) = program.patterns[pattern] {
                        let_functions.insert(name, value);
                    }
                }
                ExprKind::LetRec { name, value, .. } => {
                    flow.bind(name, value);
                    let_functions.insert(name, value);
                }
                ExprKind::Match { subject, ref arms } => {
                    let patterns = arms.iter().flat_map(|arm| &arm.patterns);
                    patterns.for_each(|&pattern| flow.bind_pattern(pattern, subject));
                }
                ExprKind::Apply(function, argument) => {
                    if let Some(parameter) = next_parameter(program, function, &let_functions) {
                        flow.bind(parameter, argument);
                    }
                }
                _ => {}
            }
        }
        flow.find_varying(reached);
        flow
    }

    fn bind(&mut self, local: LocalId, source: ExprId) {
        self.sources.entry(local).or_default().push(source);
        if self.is_function(source) {
            self.named_functions.insert(source, Progress::default());
        }
    }

    fn bind_pattern(&mut self, pattern: PatternId, source: ExprId) {
        match &self.program.patterns[pattern] {
            Pattern::Bind(local) => self.bind(*local, source),
            Pattern::Suc(inner) => self.bind_pattern(*inner, source),
            Pattern::Tuple(parts) | Pattern::Construct(_, parts) => {
                parts.iter().for_each(|&part| self.bind_pattern(part, source))
            }
            Pattern::Wildcard | Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) => {}
        }
    }

    /// Whether the expression is a function that runs nothing until it is called.
    fn is_function(&self, id: ExprId) -> bool {
        let code = named_body(self.program, id).unwrap_or(id);
        matches!(self.program.exprs[code].kind, ExprKind::Lambda(..))
    }

    fn find_varying(&mut self, reached: &[ExprId]) {
        let (mut inputs, mut dependants) = (Vec::new(), FxHashMap::<_, Vec<_>>::default());
        for &id in reached {
            let mut needs = Vec::new();
            leads_to(self.program, id, &mut needs);
            match self.program.exprs[id].kind {
                ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..) => {
                    match self.sources.get(&local) {
                        Some(sources) => needs.extend(sources),
                        None => inputs.push(id),
                    }
                }
                ExprKind::Read(_) => inputs.push(id),
                ExprKind::Primitive(primitive, _) if !primitive.effects().is_pure() => {
                    inputs.push(id)
                }
                _ => {}
            }
            needs.into_iter().for_each(|need| dependants.entry(need).or_default().push(id));
        }
        let follow = |id, next: &mut Vec<_>| next.extend(dependants.get(&id).into_iter().flatten());
        self.varying = closure(inputs, follow).into_iter().collect();
    }

    fn surely_leads_to(&mut self, id: ExprId, next: &mut Vec<ExprId>) {
        match self.program.exprs[id].kind {
            ExprKind::If { condition: tested, .. } | ExprKind::Match { subject: tested, .. }
                if !self.varying.contains(&tested) =>
            {
                next.push(tested)
            }
            ExprKind::Tuple(ref items) | ExprKind::Construct(_, ref items) => {
                next.extend(items.iter().filter(|&&item| !self.is_function(item)))
            }
            ExprKind::Local(local) | ExprKind::RecursiveLocal(local, ..) => {
                for source in self.sources.get(&local).into_iter().flatten() {
                    if let Some(function) = self.named_functions.get_mut(source) {
                        function.is_used = true;
                        next.extend(function.is_bound.then_some(source));
                    }
                }
            }
            ref other => {
                next.extend(named_body(self.program, id));
                other.each_child(|child| match self.named_functions.get_mut(&child) {
                    Some(function) => {
                        function.is_bound = true;
                        next.extend(function.is_used.then_some(child));
                    }
                    None => next.push(child),
                })
            }
        }
    }
}

/// The parameter that one more argument would bind, if the function's code is known.
fn next_parameter(
    program: &Program,
    mut function: ExprId,
    let_functions: &FxHashMap<LocalId, ExprId>,
) -> Option<LocalId> {
    let mut given = 0;
    while let ExprKind::Apply(inner, _) = program.exprs[function].kind {
        (function, given) = (inner, given + 1);
    }
    let code = match program.exprs[function].kind {
        ExprKind::Local(name) | ExprKind::RecursiveLocal(name, ..) => *let_functions.get(&name)?,
        _ => named_body(program, function).unwrap_or(function),
    };
    program.parameters_and_body(code).0.get(given).copied()
}
