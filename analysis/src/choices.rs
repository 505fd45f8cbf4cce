//! The `if`s and `match`es that only compute, and how many tests each of them makes.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;
use sysr_frontend::core::{
    Arm, ExprId, ExprKind, LocalId, Pattern, PatternId, Primitive, Program, TypeId, Use,
};

/// A `match` with this many tests of its own is a choice even where it lies inside another.
const TESTS_OF_A_LARGE_MATCH: u32 = 6;

#[derive(Clone, Copy, Default)]
struct Facts {
    /// Its comparisons and refutable patterns, with those of the definitions that it names.
    tests: u32,
    /// Whether it, or a definition that it names, reads or changes anything.
    has_effect: bool,
    /// Whether it names the level below the one that it lies in.
    recurses: bool,
}

impl Facts {
    fn and(self, other: Self) -> Self {
        Self {
            tests: self.tests.saturating_add(other.tests),
            has_effect: self.has_effect || other.has_effect,
            recurses: self.recurses || other.recurses,
        }
    }

    fn only_computes(self) -> bool {
        !self.has_effect && !self.recurses
    }
}

/// An `if` or a `match` whose value depends on nothing but its variables and its subject.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub tests: u32,
    /// Whether it is the arms of a `match` alone, with the subject's value given to it.
    pub takes_subject: bool,
}

pub struct Choices {
    facts: SecondaryMap<ExprId, Facts>,
    choices: SecondaryMap<ExprId, Option<Choice>>,
}

fn tests_in(program: &Program, pattern: PatternId) -> u32 {
    match &program.patterns[pattern] {
        Pattern::Wildcard | Pattern::Bind(_) => 0,
        Pattern::Tuple(items) => items.iter().map(|&item| tests_in(program, item)).sum(),
        _ => 1,
    }
}

fn tests_of_arms(program: &Program, arms: &[Arm]) -> u32 {
    arms.iter().flat_map(|arm| &arm.patterns).map(|&pattern| tests_in(program, pattern)).sum()
}

impl Choices {
    pub fn of(program: &Program) -> Self {
        let mut found = Self { facts: SecondaryMap::new(), choices: SecondaryMap::new() };
        for body in program.order.iter().filter_map(|&def| program.defs[def].body) {
            found.walk(program, body);
        }
        found
    }

    /// Only the first `if` of a chain is a choice, since it holds the others.
    pub fn choice(&self, expr: ExprId) -> Option<Choice> {
        self.choices[expr]
    }

    /// Whether a function has no effect of its own. One that it is given, or another member of its
    /// group, may still have one.
    pub fn is_pure(&self, function: ExprId) -> bool {
        !self.facts[function].has_effect
    }

    fn walk(&mut self, program: &Program, id: ExprId) -> Facts {
        let (kind, none) = (&program.exprs[id].kind, Facts::default());
        let mut facts = match *kind {
            ExprKind::RecursiveDef(_, Use::Inner) | ExprKind::RecursiveLocal(..) => {
                Facts { recurses: true, ..none }
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => match program.defs[def].body {
                Some(body) => Facts { recurses: false, ..self.facts[body] },
                None => Facts { has_effect: true, ..none },
            },
            ExprKind::Map(_) | ExprKind::Read(_) | ExprKind::Write(..) => {
                Facts { has_effect: true, ..none }
            }
            ExprKind::Primitive(Primitive::Equal | Primitive::Order(..), _) => {
                Facts { tests: 1, ..none }
            }
            ExprKind::Primitive(primitive, _) => {
                Facts { has_effect: !primitive.effects().is_pure(), ..none }
            }
            ExprKind::Match { ref arms, .. } => {
                Facts { tests: tests_of_arms(program, arms), ..none }
            }
            _ => none,
        };
        let own = facts;
        kind.each_child(|child| facts = facts.and(self.walk(program, child)));
        self.facts[id] = facts;

        let whole =
            facts.only_computes().then_some(Choice { tests: facts.tests, takes_subject: false });
        self.choices[id] = match kind {
            ExprKind::If { .. } => whole,
            ExprKind::Match { subject, .. }
                if self.facts[*subject].tests > 0 && whole.is_some() =>
            {
                whole
            }
            ExprKind::Match { arms, .. } => {
                let arms = arms.iter().map(|arm| self.facts[arm.body]).fold(own, Facts::and);
                arms.only_computes().then_some(Choice { tests: arms.tests, takes_subject: true })
            }
            _ => None,
        };
        if self.choices[id].is_some() {
            kind.each_child(|child| match &program.exprs[child].kind {
                ExprKind::Match { arms, .. }
                    if tests_of_arms(program, arms) >= TESTS_OF_A_LARGE_MATCH => {}
                _ => self.choices[child] = None,
            });
        }
        facts
    }
}

impl Choice {
    /// The variables that it takes from outside, each with its type.
    pub fn variables(self, program: &Program, expr: ExprId) -> Vec<(LocalId, TypeId)> {
        let (mut variables, mut seen) = (Vec::new(), FxHashSet::default());
        let mut pending = vec![expr];
        while let Some(id) = pending.pop() {
            let (kind, mut patterns) = (&program.exprs[id].kind, Vec::new());
            match kind {
                ExprKind::Local(local) if seen.insert(*local) => {
                    variables.push((*local, program.exprs[id].ty))
                }
                ExprKind::Lambda(local, _) | ExprKind::LetRec { name: local, .. } => {
                    _ = seen.insert(*local)
                }
                ExprKind::Let { pattern, .. } => patterns.push(*pattern),
                ExprKind::Match { arms, .. } => {
                    patterns.extend(arms.iter().flat_map(|arm| &arm.patterns))
                }
                _ => {}
            }
            patterns.into_iter().for_each(|pattern| {
                program.each_binding(pattern, &mut |local| _ = seen.insert(local))
            });
            match kind {
                ExprKind::Match { arms, .. } if id == expr && self.takes_subject => {
                    pending.extend(arms.iter().map(|arm| arm.body))
                }
                _ => kind.each_child(|child| pending.push(child)),
            }
        }
        variables
    }
}
