//! The pure demand analysis: what each expression can be in System R, however deep recursion goes.
//!
//! It is the demand semantics with stacks cut short, so that there are finitely many look-ups.
//! Those that depend on themselves are recurrences, and are solved over ranges with congruences.
//! Globals, maps, packets, the system and `extern` functions may give anything.

mod admits;
mod bulk;
mod cache;
mod conditions;
mod describe;
mod evaluate;
mod findings;
mod horn;
mod lambdas;
mod operations;
mod path;
mod recurrence;
mod scalars;
mod solver;
mod stacks;
mod terms;
mod value;

pub use admits::Computed;
pub use describe::{Numbers, Values};
pub use findings::{Assertion, Call, Callee, Function, Probe, Quantity, Verdict};
pub use horn::Clauses;

use crate::range::Bounds;
use cache::Cache;
use cranelift_entity::{EntitySet, SecondaryMap};
use lambdas::Lambdas;
use scalars::Sort;
use solver::{Policy, Solver};
use sysr_frontend::core::{DefId, ExprId, LocalId, Program, TypeId};
use terms::Terms;
use value::{Object, Shape, ValueSet};

/// What an analysis may cost before it gets coarser. It is counted in work, so the answer is the
/// same on every machine.
const ALLOWANCE: u64 = 1_500_000;
const ALLOWANCE_FOR_EACH_EXPRESSION: u64 = 100;
/// The facts about a program with more expressions could fill the memory.
const MOST_EXPRESSIONS: usize = 500_000;
/// Unfolding gets this share of it.
const UNFOLDING_SHARE: u64 = 4;
/// Less where a build waits for the answer.
const BRIEF_UNFOLDING_SHARE: u64 = 16;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How many frames of a stack are kept.
    pub k: usize,
    /// Whether to sharpen the answer with a second analysis, which keeps the first stacks of each
    /// function whole.
    pub unfold: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { k: 2, unfold: true }
    }
}

/// What the text alone says.
struct Code<'p> {
    program: &'p Program,
    terms: Terms<'p>,
    lambdas: Lambdas,
}

impl Code<'_> {
    /// How many fields a shape has.
    fn arity(&self, shape: Shape) -> usize {
        match shape {
            Shape::Tuple(size) => size as usize,
            Shape::Data(constructor) => self.program.constructors[constructor].fields.len(),
            Shape::Vector(_) => 1,
            Shape::Text(_) | Shape::Function(_) => 0,
        }
    }
}

/// The expressions that are in no other, each after those that it names from outside its group.
fn roots(program: &Program) -> impl Iterator<Item = ExprId> {
    let bodies = program.order.iter().filter_map(|&def| program.defs[def].body);
    bodies.chain(program.globals.values().map(|global| global.initial))
}

/// What one analysis found, over all stacks.
#[derive(Default)]
struct Solution {
    cache: Cache,
    reached: EntitySet<ExprId>,
    values: SecondaryMap<ExprId, ValueSet>,
    locals: SecondaryMap<LocalId, ValueSet>,
    /// The lambdas that the outside world can call.
    escaped: EntitySet<ExprId>,
    /// Whether two calls have one stack.
    merges_calls: bool,
    was_hurried: bool,
}

/// An expression, or a variable wherever it is bound.
#[derive(Clone, Copy)]
enum Subject {
    Expr(ExprId),
    Local(LocalId),
}

impl Subject {
    fn ty(self, program: &Program) -> TypeId {
        match self {
            Self::Expr(id) => program.exprs[id].ty,
            Self::Local(local) => program.locals[local].ty,
        }
    }
}

impl Solution {
    /// A lambda is evaluated wherever its definition or its `let rec` is named.
    fn note_function(&mut self, lambda: ExprId, function: Object) {
        self.reached.insert(lambda);
        self.values[lambda].add(&function.into());
    }

    fn value(&self, subject: Subject) -> &ValueSet {
        match subject {
            Subject::Expr(id) => &self.values[id],
            Subject::Local(local) => &self.locals[local],
        }
    }
}

/// What holds in every run that starts at one of the entry points.
pub struct Facts<'p> {
    code: Code<'p>,
    /// Each is sound alone, and the last is the finest. With none, nothing is known.
    solutions: Vec<Solution>,
    is_coarse: bool,
}

impl<'p> Facts<'p> {
    /// The outside world calls the entries, with any arguments.
    pub fn of(
        program: &'p Program,
        entries: impl IntoIterator<Item = DefId>,
        options: Options,
    ) -> Self {
        Self::with_share(program, entries, options, UNFOLDING_SHARE)
    }

    /// From the program's own entry points.
    pub(crate) fn briefly(program: &'p Program) -> Self {
        Self::with_share(program, program.entries(), Options::default(), BRIEF_UNFOLDING_SHARE)
    }

    fn with_share(
        program: &'p Program,
        entries: impl IntoIterator<Item = DefId>,
        options: Options,
        unfolding_share: u64,
    ) -> Self {
        let code = Code { program, terms: Terms::of(program), lambdas: Lambdas::of(program) };
        let bodies = entries.into_iter().filter_map(|def| program.defs[def].body);
        let entries: Vec<_> = program.globals.values().map(|it| it.initial).chain(bodies).collect();
        let allowance = ALLOWANCE + ALLOWANCE_FOR_EACH_EXPRESSION * program.exprs.len() as u64;
        let policy = Policy { k: options.k, unfolds: false, allowance, limit: 3 * allowance };
        let fits = program.exprs.len() <= MOST_EXPRESSIONS;
        let cut = fits.then(|| Solver::solve(&code, &entries, policy)).flatten();
        let is_coarse = cut.as_ref().is_none_or(|cut| cut.was_hurried);
        let unfolds = options.unfold && !is_coarse && cut.iter().any(|cut| cut.merges_calls);
        let allowance = allowance / unfolding_share;
        let policy = Policy { unfolds, allowance, limit: allowance, ..policy };
        let unfolded = unfolds.then(|| Solver::solve(&code, &entries, policy)).flatten();
        let solutions = cut.into_iter().chain(unfolded).collect();
        Self { code, solutions, is_coarse }
    }

    /// Whether the allowance of work ran out, so that the facts are weaker than they might be.
    pub fn is_coarse(&self) -> bool {
        self.is_coarse
    }

    /// Whether it gave up altogether, so that the facts are only what the types say.
    pub fn is_void(&self) -> bool {
        self.solutions.is_empty()
    }

    /// Whether a run may begin to evaluate an expression.
    pub fn reaches(&self, id: ExprId) -> bool {
        self.solutions.iter().all(|solution| solution.reached.contains(id))
    }

    fn escapes(&self, lambda: ExprId) -> bool {
        self.solutions.iter().all(|solution| solution.escaped.contains(lambda))
    }

    /// The scalars and the outermost shapes that every solution allows.
    fn outline(&self, subject: Subject) -> ValueSet {
        let program = self.code.program;
        let all = self.solutions.iter().map(|solution| solution.value(subject).outline());
        let all = all.reduce(|all, one| all.intersect(&one));
        all.unwrap_or_else(|| ValueSet::unknown().typed(program, subject.ty(program)))
    }

    fn bounds(&self, subject: Subject) -> Option<(Bounds, Bounds)> {
        let outline = self.outline(subject);
        let numbers = outline.only_scalars().filter(|it| matches!(it.sort, Sort::Number(_)))?;
        Some((numbers.bounds(), numbers.sort.limits()))
    }

    /// If an expression is always a number: its bounds, and then those of its type.
    pub(crate) fn bounds_of_expr(&self, id: ExprId) -> Option<(Bounds, Bounds)> {
        self.bounds(Subject::Expr(id))
    }

    pub(crate) fn bounds_of_local(&self, local: LocalId) -> Option<(Bounds, Bounds)> {
        self.bounds(Subject::Local(local))
    }
}
