//! Decides whether conditions on 64-bit numbers can hold together.
//!
//! Simplification and ranges settle what they can as terms are made. The rest goes to a SAT
//! solver as a circuit, or to another process as SMT-LIB.

mod blast;
mod circuit;
mod guess;
mod language;
mod model;
mod simplify;
mod smt;
mod term;
#[cfg(test)]
mod tests;

pub use language::Checked;
pub use model::Model;
pub(crate) use term::Node;
pub use term::{Bytes, Operator, Term, Terms};

use blast::Blaster;
use std::time::Instant;
use sysr_analysis::SmtProcess;

/// The reason for whatever more effort or more time might decide.
pub const OUT_OF_TIME: &str = "the time ran out";

/// How hard to try, as a number of conflicts. It is no time, so that answers do not depend on the
/// machine.
#[derive(Clone, Copy)]
pub struct Effort(u64);

impl Effort {
    pub const BRIEF: Self = Self(2_000);

    /// Ever more, for rounds over several questions, so that a hard one holds up no easier one.
    pub fn rising() -> impl Iterator<Item = Self> {
        (1..).map(|round| Self(Self::BRIEF.0.saturating_mul(5u64.saturating_pow(round))))
    }
}

#[derive(Debug)]
pub enum Answer {
    /// The conditions have been evaluated in this model, and hold.
    Possible(Model),
    Impossible,
    /// With the reason.
    Undecided(String),
}

impl Answer {
    fn out_of_time() -> Self {
        Self::Undecided(OUT_OF_TIME.into())
    }

    pub fn is_unfinished(&self) -> bool {
        matches!(self, Self::Undecided(why) if why == OUT_OF_TIME)
    }
}

#[derive(Clone, Copy, Default)]
struct Budget {
    deadline: Option<Instant>,
    conflicts: Option<u64>,
}

impl Budget {
    fn is_spent(&self) -> bool {
        self.conflicts == Some(0) || self.deadline.is_some_and(|end| Instant::now() >= end)
    }

    /// How many brief efforts it is worth.
    fn multiple(&self) -> u64 {
        self.conflicts.map_or(1, |conflicts| (conflicts / Effort::BRIEF.0).max(1))
    }

    fn divided_by(self, parts: u64) -> Self {
        Self { conflicts: self.conflicts.map(|conflicts| conflicts.div_ceil(parts)), ..self }
    }
}

enum Engine {
    BuiltIn(Box<Blaster>),
    External(Box<dyn SmtProcess>),
}

/// It keeps what it learns from one question for the next, so all must be about one [`Terms`].
pub struct Solver {
    /// After this, all that is not plain is undecided.
    pub deadline: Option<Instant>,
    engine: Engine,
    /// The last that was found, which often answers the next question too.
    latest: Model,
}

impl Solver {
    pub fn built_in() -> Self {
        Self::with(Engine::BuiltIn(Box::new(Blaster::new())))
    }

    pub fn external(process: Box<dyn SmtProcess>) -> Self {
        Self::with(Engine::External(process))
    }

    fn with(engine: Engine) -> Self {
        Self { deadline: None, engine, latest: Model::default() }
    }

    /// Makes it ready for other [`Terms`].
    pub fn reset(&mut self) {
        self.latest = Model::default();
        if let Engine::BuiltIn(blaster) = &mut self.engine {
            **blaster = Blaster::new();
        }
    }

    pub fn is_out_of_time(&self) -> bool {
        Budget { deadline: self.deadline, conflicts: None }.is_spent()
    }

    pub fn check(&mut self, terms: &Terms, conditions: &[Term]) -> Answer {
        self.check_within(terms, conditions, None)
    }

    pub fn check_with(&mut self, terms: &Terms, conditions: &[Term], effort: Effort) -> Answer {
        self.check_within(terms, conditions, Some(effort.0))
    }

    /// Gives up soon, so that easy questions need not wait for hard ones.
    pub(crate) fn check_briefly(&mut self, terms: &Terms, conditions: &[Term]) -> Answer {
        self.check_with(terms, conditions, Effort::BRIEF)
    }

    /// Does some work with only one part in so many of the time that is left.
    pub fn with_share<T>(&mut self, parts: u32, work: impl FnOnce(&mut Self) -> T) -> T {
        let (deadline, now) = (self.deadline, Instant::now());
        self.deadline = deadline.map(|end| now + end.saturating_duration_since(now) / parts);
        let result = work(self);
        self.deadline = deadline;
        result
    }

    fn check_within(
        &mut self,
        terms: &Terms,
        conditions: &[Term],
        conflicts: Option<u64>,
    ) -> Answer {
        let satisfies = |model: &Model| conditions.iter().all(|&term| model.holds(terms, term));
        let budget = Budget { deadline: self.deadline, conflicts };
        if conditions.contains(&Term::FALSE) {
            return Answer::Impossible;
        } else if satisfies(&self.latest) {
            return Answer::Possible(self.latest.clone());
        } else if budget.is_spent() {
            return Answer::out_of_time();
        }
        let answer = match &mut self.engine {
            Engine::BuiltIn(blaster) => blaster.check(terms, conditions, budget),
            Engine::External(process) => smt::check(&mut **process, terms, conditions, budget)
                .unwrap_or_else(|cause| Answer::Undecided(format!("the solver failed: {cause}"))),
        };
        if let Answer::Possible(model) = &answer {
            if !satisfies(model) {
                return Answer::Undecided("the solver's values do not fit its question".into());
            }
            self.latest = model.clone();
        }
        answer
    }

    /// Adds a wish to the conditions of a model, if a model of them all is easily found.
    pub fn prefer(
        &mut self,
        terms: &Terms,
        conditions: &mut Vec<Term>,
        wish: Term,
        model: Model,
    ) -> Model {
        conditions.push(wish);
        if model.holds(terms, wish) {
            return model;
        }
        match self.check_briefly(terms, conditions) {
            Answer::Possible(better) => better,
            _ => {
                conditions.pop();
                model
            }
        }
    }

    /// Makes a term as small, unsigned, as is easily possible, and adds that to the conditions.
    pub fn minimise(
        &mut self,
        terms: &mut Terms,
        conditions: &mut Vec<Term>,
        term: Term,
        mut model: Model,
    ) -> Model {
        let (mut low, count) = (terms.range(term).min(), conditions.len());
        loop {
            let high = model.value(terms, term);
            // Most answers are small, so the steps up from below start small too.
            let aim = low + (high.saturating_sub(low) / 2).min(low.saturating_mul(low));
            let limit = terms.constant(aim.min(high));
            let wish = terms.at_most(term, limit);
            model = self.prefer(terms, conditions, wish, model);
            if low >= high {
                return model;
            } else if conditions.len() == count {
                low = aim + 1;
            }
            conditions.truncate(count);
        }
    }
}
