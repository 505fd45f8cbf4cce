//! Asks the solver for a shortest play to each site, and replays it.

use super::game::Game;
use super::induction;
use super::machine::{Ending, Machine, Site, position};
use super::{Counterexample, Question, Report, Undecided, trace};
use crate::solver::{Answer, Model, Solver, Term};
use std::collections::BTreeSet;
use std::time::Instant;
use sysr_frontend::core::{Fuel, Program};
use sysr_frontend::{Diagnostic, FuelOptions, FuelPlan};
use sysr_interp::{Interpreter, Limits, Move, Semantics, Stop};

/// Induction only saves work, so it gets one part in this many of the time.
const INDUCTION_SHARE: u32 = 4;

/// Searches until the solver's deadline.
pub fn find_clients(
    program: &Program,
    question: &Question,
    solver: &mut Solver,
    progress: &mut dyn FnMut(&str),
) -> Result<Report, Diagnostic> {
    let &Question { bounds, kinds, ref fuel, calls_main } = question;
    let main = program.main.filter(|_| calls_main);
    let options = FuelOptions { default: fuel.default.or(Some(Fuel(u64::MAX))), ..fuel.clone() };
    let plan = FuelPlan::stated(program, &options)?;
    let is_wanted = |(_, ending): &Site| match ending {
        Ending::Fault(kind) => kinds.contains(kind),
        Ending::Unmodelled(_) => true,
    };

    progress("looking for an invariant");
    let (deadline, now) = (solver.deadline, Instant::now());
    solver.deadline = deadline.map(|end| now + end.duration_since(now) / INDUCTION_SHARE);
    let machine = Machine::new(program, &plan, bounds, solver.deadline);
    let open = induction::open_sites(machine, main, is_wanted, solver);
    solver.deadline = deadline;

    let mut report = Report { limited: open.limited, ..Report::default() };
    let (mut settled, mut longest) = (BTreeSet::new(), 1);
    while !open.is_empty() {
        progress(&format!("building the plays of up to {longest} moves"));
        let mut game = Game::new(Machine::new(program, &plan, bounds, deadline), main, longest);
        report.limited.size |= game.machine.limited.size;
        report.limited.bytes |= game.machine.limited.bytes;
        if let Some(why) = game.machine.gave_up {
            let why = format!("{why}, at plays of up to {longest} moves");
            report.undecided.push(Undecided { span: None, why });
            break;
        }
        let mut endings = std::mem::take(&mut game.machine.endings);
        endings.retain(|site, _| is_wanted(site) && open.has(site) && !settled.contains(site));
        solver.reset();
        let mut search = Search::new(game, solver, longest);
        let (count, plays) = (endings.len(), search.describe());
        for (number, (site, guards)) in (1..).zip(endings) {
            let at = program.sources.position(site.0);
            progress(&format!("{plays}: site {number} of {count}, {}:{}", at.file, at.line));
            match search.settle(site, &guards, &plan) {
                Ok(None) => continue,
                Ok(Some(found)) => report.counterexamples.push(found),
                Err(why) => report.undecided.push(Undecided { span: Some(site.0), why }),
            }
            settled.insert(site);
        }
        if !search.game.is_partial {
            break;
        }
        longest = 2 * longest + 1;
    }
    report.counterexamples.sort_by_key(|found| (found.span, found.kind));
    Ok(report)
}

struct Search<'s, 'a> {
    game: Game<'a>,
    solver: &'s mut Solver,
    length: Term,
    /// The game has every play of up to this many moves, but not every longer one.
    longest: Option<usize>,
}

impl<'s, 'a> Search<'s, 'a> {
    fn new(mut game: Game<'a>, solver: &'s mut Solver, longest: usize) -> Self {
        Self { length: game.length(), longest: game.is_partial.then_some(longest), game, solver }
    }

    fn describe(&self) -> String {
        self.longest.map_or("all plays".into(), |moves| format!("plays of up to {moves} moves"))
    }

    fn at_most(&mut self, term: Term, most: u64) -> Term {
        let most = self.game.machine.terms.constant(most);
        self.game.machine.terms.at_most(term, most)
    }

    fn reach(&mut self, reached: Term, moves: Option<usize>) -> Answer {
        let is_short = moves.map_or(Term::TRUE, |moves| self.at_most(self.length, moves as u64));
        self.solver.check(&self.game.machine.terms, &[reached, is_short])
    }

    /// An `Err` says why the site is undecided.
    fn settle(
        &mut self,
        (span, ending): Site,
        guards: &[Term],
        plan: &FuelPlan,
    ) -> Result<Option<Counterexample>, String> {
        let reached = self.game.machine.terms.any(guards.iter().copied());
        let (mut model, kind) = match (self.reach(reached, self.longest), ending) {
            (Answer::Impossible, _) => return Ok(None),
            (Answer::Undecided(why), Ending::Fault(kind)) => {
                return Err(format!("`{}`: {why}, at {}", kind.name(), self.describe()));
            }
            (_, Ending::Unmodelled(what)) => {
                return Err(format!("a client may lead here, and the game has no model of {what}"));
            }
            (Answer::Possible(model), Ending::Fault(kind)) => (model, kind),
        };
        let is_shortest = loop {
            let moves = model.value(&self.game.machine.terms, self.length) as usize;
            // The library faults after a move of the client's, and the players take turns.
            let Some(fewer) = moves.checked_sub(2) else { break true };
            match self.reach(reached, Some(fewer)) {
                Answer::Possible(shorter) => model = shorter,
                answer => break matches!(answer, Answer::Impossible),
            }
        };
        let trace = self.with_small_values(reached, model);
        let program = self.game.machine.program;
        let replay = Interpreter::new(program, Semantics::SystemL(plan), Limits::default())
            .and_then(|mut interpreter| interpreter.play(&trace));
        match replay {
            Err(Stop::Fault(found, at)) if (found, position(at)) == (kind, span) => {
                Ok(Some(Counterexample { kind, span: at, trace, is_shortest }))
            }
            _ => Err(format!(
                "a trace to `{}` did not replay on the interpreter, which is a bug in sysr",
                kind.name()
            )),
        }
    }

    /// The same moves, with values that are easier to read.
    fn with_small_values(&mut self, reached: Term, mut model: Model) -> Vec<Move> {
        let play = trace::read(&self.game, &model);
        let is_as_long = self.at_most(self.length, play.moves.len() as u64);
        let mut conditions = [&play.course[..], &[reached, is_as_long]].concat();
        for choice in play.choices {
            let terms = &mut self.game.machine.terms;
            model = self.solver.minimise(terms, &mut conditions, choice, model);
        }
        trace::read(&self.game, &model).moves
    }
}
