//! Asks the solver for a shortest play to one site, and replays it.

use super::game::{Game, Rules};
use super::machine::{Ending, Site, position};
use super::slice::Slice;
use super::{Counterexample, trace};
use crate::solver::{Answer, Effort, Model, Solver, Term};
use sysr_frontend::FuelPlan;
use sysr_interp::{Interpreter, Limits, Move, Semantics, Stop};

/// Each is a question to the solver.
const MOST_SIMPLIFICATIONS: usize = 32;

pub(super) enum Outcome {
    Clear,
    Found(Counterexample),
    /// With the reason. More effort may decide it.
    Unfinished(String),
    /// With the reason.
    Undecided(String),
}

pub(super) fn describe(moves: Option<usize>) -> String {
    moves.map_or("all plays".into(), |moves| format!("plays of up to {moves} moves"))
}

/// The search for one site.
pub(super) struct Search<'s> {
    pub site: Site,
    /// Longer plays are left for later.
    pub moves: Option<usize>,
    pub plan: &'s FuelPlan,
    pub effort: Effort,
    pub solver: &'s mut Solver,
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
        self.solver.check_with(&game.machine.terms, &conditions, self.effort)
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
    pub(super) fn in_slices<'a>(
        &mut self,
        slices: impl Iterator<Item = Rules>,
        build: impl Fn(Rules) -> Game<'a>,
    ) -> Option<Outcome> {
        for rules in slices {
            let mut loose = build(rules.clone());
            if loose.machine.gave_up.is_some() {
                return None;
            }
            self.solver.reset();
            let (_, fewest, is_shown) = match self.reach(&mut loose, self.moves) {
                Answer::Impossible => return Some(Outcome::Clear),
                Answer::Undecided(_) => return None,
                Answer::Possible(model) => self.shorten(&mut loose, model),
            };
            let slice = Slice { functions: rules.slice.functions, ..Slice::default() };
            let mut real = build(Rules { slice, spare_turns: 0, ..rules });
            self.solver.reset();
            if let Answer::Possible(model) = self.reach(&mut real, Some(fewest)) {
                return self.confirm(&mut real, model, is_shown).ok().map(Outcome::Found);
            }
        }
        None
    }

    pub(super) fn in_whole(&mut self, game: &mut Game) -> Outcome {
        self.solver.reset();
        let answer = self.reach(game, self.moves);
        let doubt = if answer.is_unfinished() { Outcome::Unfinished } else { Outcome::Undecided };
        match answer {
            Answer::Impossible => Outcome::Clear,
            Answer::Undecided(why) => doubt(format!("{why}, at {}", describe(self.moves))),
            Answer::Possible(model) => {
                let (model, _, is_shortest) = self.shorten(game, model);
                self.confirm(game, model, is_shortest).map_or_else(doubt, Outcome::Found)
            }
        }
    }

    /// An `Err` says why the site is undecided.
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

    /// As many moves, with values that are easier to read.
    fn with_small_values(&mut self, game: &mut Game, mut model: Model) -> Vec<Move> {
        let (mut play, mut tried) = (trace::read(game, &model), Vec::new());
        let mut conditions = reaches(game, &self.site, Some(play.moves.len()));
        while let Some(&wish) = play.plainer.iter().find(|wish| !tried.contains(*wish))
            && tried.len() < MOST_SIMPLIFICATIONS
        {
            tried.push(wish);
            model = self.solver.prefer(&game.machine.terms, &mut conditions, wish, model);
            play = trace::read(game, &model);
        }
        conditions.extend(play.course);
        for choice in play.choices {
            model = self.solver.minimise(&mut game.machine.terms, &mut conditions, choice, model);
        }
        trace::read(game, &model).moves
    }
}
