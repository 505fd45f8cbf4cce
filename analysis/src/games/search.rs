//! Asks the solver for a shortest play to each site, and replays it.

use super::game::{Game, Rules};
use super::induction;
use super::machine::{Ending, Machine, Site, UNLIMITED, position};
use super::slice::{Slice, Slicer};
use super::{Counterexample, Question, Report, Undecided, trace};
use crate::solver::{Answer, Model, Solver, Term};
use std::collections::BTreeSet;
use std::time::Instant;
use sysr_frontend::core::Program;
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
    let options = FuelOptions { default: fuel.default.or(Some(UNLIMITED)), ..fuel.clone() };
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
    let slicer = Slicer::new(program, main);
    let (mut settled, mut longest) = (BTreeSet::new(), 1);
    while !open.is_empty() {
        progress(&format!("building the plays of up to {longest} moves"));
        let build =
            |rules| Game::new(Machine::new(program, &plan, bounds, deadline), rules, longest);
        let mut whole = build(Rules { slice: slicer.whole(), main, spare_turns: 0 });
        report.limited.size |= whole.machine.limited.size;
        report.limited.bytes |= whole.machine.limited.bytes;
        if let Some(why) = whole.machine.gave_up {
            let why = format!("{why}, at plays of up to {longest} moves");
            report.undecided.push(Undecided { span: None, why });
            break;
        }
        let mut sites = Vec::from_iter(whole.machine.endings.keys().copied());
        sites.retain(|site| is_wanted(site) && open.has(site) && !settled.contains(site));
        let moves = whole.is_partial.then_some(longest);
        for (number, &site) in (1..).zip(&sites) {
            let (at, count) = (program.sources.position(site.0), sites.len());
            progress(&format!(
                "{}: site {number} of {count}, {}:{}",
                describe(moves),
                at.file,
                at.line
            ));
            let rules = slicer.around(site.0).into_iter().filter(|slice| *slice != slicer.whole());
            let rules = rules.map(|slice| Rules { slice, main, spare_turns: whole.most_turns });
            let mut search = Search { site, moves, plan: &plan, solver };
            let outcome =
                search.in_slices(rules, build).map_or_else(|| search.settle(&mut whole), Ok);
            match outcome {
                Ok(None) => continue,
                Ok(Some(found)) => report.counterexamples.push(found),
                Err(why) => report.undecided.push(Undecided { span: Some(site.0), why }),
            }
            settled.insert(site);
        }
        if !whole.is_partial {
            break;
        }
        longest = 2 * longest + 1;
    }
    report.counterexamples.sort_by_key(|found| (found.span, found.kind));
    Ok(report)
}

fn describe(moves: Option<usize>) -> String {
    moves.map_or("all plays".into(), |moves| format!("plays of up to {moves} moves"))
}

/// The search for one site.
struct Search<'s> {
    site: Site,
    /// Longer plays are left for later.
    moves: Option<usize>,
    plan: &'s FuelPlan,
    solver: &'s mut Solver,
}

/// That the play reaches the site, in at most so many moves.
fn reaches(game: &mut Game, site: &Site, moves: Option<usize>) -> Vec<Term> {
    let (length, machine) = (game.length(), &mut game.machine);
    let reached = machine.terms.any(machine.endings.get(site).into_iter().flatten().copied());
    let most = machine.terms.constant(moves.map_or(u64::MAX, |moves| moves as u64));
    vec![reached, machine.terms.at_most(length, most)]
}

impl Search<'_> {
    fn reach(&mut self, game: &mut Game, moves: Option<usize>) -> Answer {
        let conditions = reaches(game, &self.site, moves);
        self.solver.check(&game.machine.terms, &conditions)
    }

    /// A play with the fewest moves, their number, and whether it is shown that none has fewer.
    fn shorten(&mut self, game: &mut Game, mut model: Model) -> (Model, usize, bool) {
        let length = game.length();
        loop {
            let moves = model.value(&game.machine.terms, length) as usize;
            // The library faults after a move of the client's, and the players take turns.
            match moves
                .checked_sub(2)
                .map_or(Answer::Impossible, |fewer| self.reach(game, Some(fewer)))
            {
                Answer::Possible(shorter) => model = shorter,
                answer => return (model, moves, matches!(answer, Answer::Impossible)),
            }
        }
    }

    /// A slice has a play as short as each real one, so it can clear the site, or show that a real
    /// play of its own functions is a shortest. `None` if no slice does either.
    fn in_slices<'a>(
        &mut self,
        slices: impl Iterator<Item = Rules>,
        build: impl Fn(Rules) -> Game<'a>,
    ) -> Option<Option<Counterexample>> {
        for rules in slices {
            let mut loose = build(rules.clone());
            if loose.machine.gave_up.is_some() {
                return None;
            }
            self.solver.reset();
            let (_, fewest, is_shown) = match self.reach(&mut loose, self.moves) {
                Answer::Impossible => return Some(None),
                Answer::Undecided(_) => return None,
                Answer::Possible(model) => self.shorten(&mut loose, model),
            };
            let slice = Slice { functions: rules.slice.functions, ..Slice::default() };
            let mut real = build(Rules { slice, spare_turns: 0, ..rules });
            self.solver.reset();
            if let Answer::Possible(model) = self.reach(&mut real, Some(fewest)) {
                return self.confirm(&mut real, model, is_shown).ok().map(Some);
            }
        }
        None
    }

    /// An `Err` says why the site is undecided.
    fn settle(&mut self, game: &mut Game) -> Result<Option<Counterexample>, String> {
        self.solver.reset();
        match self.reach(game, self.moves) {
            Answer::Impossible => Ok(None),
            Answer::Undecided(why) => Err(format!("{why}, at {}", describe(self.moves))),
            Answer::Possible(model) => {
                let (model, _, is_shortest) = self.shorten(game, model);
                self.confirm(game, model, is_shortest).map(Some)
            }
        }
    }

    fn confirm(
        &mut self,
        game: &mut Game,
        model: Model,
        is_shortest: bool,
    ) -> Result<Counterexample, String> {
        let kind = match self.site.1 {
            Ending::Fault(kind) => kind,
            Ending::Unmodelled(what) => {
                return Err(format!("a client can lead here, and the game has no model of {what}"));
            }
        };
        let trace = self.with_small_values(game, model);
        let replay = Interpreter::new(
            game.machine.program,
            Semantics::SystemL(self.plan),
            Limits::default(),
        )
        .and_then(|mut interpreter| interpreter.play(&trace));
        match replay {
            Err(Stop::Fault(found, span)) if (found, position(span)) == (kind, self.site.0) => {
                Ok(Counterexample { kind, span, trace, is_shortest })
            }
            _ => Err(format!(
                "a trace to `{}` did not replay on the interpreter, which is a bug in sysr",
                kind.name()
            )),
        }
    }

    /// The same moves, with values that are easier to read.
    fn with_small_values(&mut self, game: &mut Game, mut model: Model) -> Vec<Move> {
        let play = trace::read(game, &model);
        let mut conditions =
            [play.course, reaches(game, &self.site, Some(play.moves.len()))].concat();
        for choice in play.choices {
            model = self.solver.minimise(&mut game.machine.terms, &mut conditions, choice, model);
        }
        trace::read(game, &model).moves
    }
}
