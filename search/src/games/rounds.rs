//! Goes over the sites with ever longer plays, and then again with more effort where that is needed.

use super::game::{Game, Rules};
use super::induction;
use super::machine::{Ending, Machine, Site, UNLIMITED};
use super::search::{Outcome, Search, describe};
use super::slice::Slicer;
use super::{Counterexample, Limited, Question, Report, Undecided};
use crate::solver::{Effort, Solver};
use std::collections::{BTreeMap, BTreeSet};
use sysr_frontend::core::{DefId, Program};
use sysr_frontend::{Diagnostic, FuelOptions, FuelPlan};

/// Induction only saves work, so it gets one part in this many of the time.
const INDUCTION_SHARE: u32 = 4;
/// A longer play may be easy to find where the shorter ones are hard to rule out, so a round
/// leaves a site only after so many lengths were too hard.
const MAX_HARD_LENGTHS: u32 = 2;

/// What is known of a site.
#[derive(Default)]
struct Standing {
    /// No play of up to this many moves reaches it.
    cleared: usize,
    found: Option<Counterexample>,
    doubt: Option<String>,
    is_settled: bool,
    /// How many tries this round has used up.
    tries: u32,
}

impl Standing {
    fn is_due(&self) -> bool {
        !self.is_settled && self.tries < MAX_HARD_LENGTHS
    }

    /// `moves` is unset if the search was of all plays.
    fn record(&mut self, outcome: Outcome, moves: Option<usize>) {
        match (outcome, moves) {
            (Outcome::Clear, Some(moves)) => (self.cleared, self.tries) = (moves, 0),
            (Outcome::Clear, None) => (self.doubt, self.is_settled) = (None, true),
            (Outcome::Found(found), _) => {
                (self.is_settled, self.tries) = (found.is_shortest, MAX_HARD_LENGTHS);
                let shorter = self.found.take().filter(|it| it.trace.len() < found.trace.len());
                self.found = shorter.or(Some(found));
            }
            (Outcome::Unfinished(why), _) => {
                if self.tries == 0 {
                    self.doubt = Some(why);
                }
                self.tries += 1;
            }
            (Outcome::Undecided(why), _) => (self.doubt, self.is_settled) = (Some(why), true),
        }
    }
}

struct Rounds<'a> {
    program: &'a Program,
    question: &'a Question<'a>,
    plan: &'a FuelPlan,
    main: Option<DefId>,
    /// The sites that induction has left, unless it has left all.
    open: Option<BTreeSet<Site>>,
    standings: BTreeMap<Site, Standing>,
    limited: Limited,
}

/// Searches until the solver's deadline.
pub fn find_clients(
    program: &Program,
    question: &Question,
    solver: &mut Solver,
    progress: &mut dyn FnMut(&str),
) -> Result<Report, Diagnostic> {
    let fuel = &question.fuel;
    let options = FuelOptions { default: fuel.default.or(Some(UNLIMITED)), ..fuel.clone() };
    let plan = &FuelPlan::stated(program, &options)?;
    let main = program.main.filter(|_| question.calls_main);
    let (open, standings, limited) = Default::default();
    let mut rounds = Rounds { program, question, plan, main, open, standings, limited };
    let mut gave_up = None;
    for effort in Effort::rising() {
        progress("looking for an invariant");
        let may_clear_more = solver.with_share(INDUCTION_SHARE, |it| rounds.induce(effort, it));
        gave_up = rounds.play(effort, solver, progress).err();
        let is_hard = |it: &Standing| !it.is_settled && it.tries > 0;
        let goes_on = rounds.standings.values().any(is_hard) || gave_up.is_some() && may_clear_more;
        if !goes_on || solver.is_out_of_time() {
            break;
        }
    }
    Ok(rounds.report(gave_up))
}

impl<'a> Rounds<'a> {
    fn machine(&self, solver: &Solver) -> Machine<'a> {
        Machine::new(self.program, self.plan, self.question.bounds, solver.deadline)
    }

    fn is_open(&self, site: &Site) -> bool {
        let is_wanted = match site.1 {
            Ending::Fault(kind) => self.question.kinds.contains(&kind),
            Ending::Unmodelled(_) => true,
        };
        is_wanted && self.open.as_ref().is_none_or(|open| open.contains(site))
    }

    fn is_due(&self, site: &Site) -> bool {
        self.is_open(site) && self.standings.get(site).is_none_or(Standing::is_due)
    }

    /// Returns whether more effort might clear more sites.
    fn induce(&mut self, effort: Effort, solver: &mut Solver) -> bool {
        let (machine, is_open) = (self.machine(solver), |site: &Site| self.is_open(site));
        let open = induction::open_sites(machine, self.main, is_open, effort, solver);
        self.limited.include(open.limited);
        if let Some(sites) = open.sites {
            self.standings.retain(|site, _| sites.contains(site));
            self.open = Some(sites);
        }
        open.is_unfinished
    }

    /// An `Err` says why some plays were not built.
    fn play(
        &mut self,
        effort: Effort,
        solver: &mut Solver,
        progress: &mut dyn FnMut(&str),
    ) -> Result<(), String> {
        let Self { program, plan, main, .. } = *self;
        let (slicer, bounds, deadline) =
            (Slicer::new(program, main), self.question.bounds, solver.deadline);
        self.standings.values_mut().for_each(|standing| standing.tries = 0);
        let mut longest = 1;
        while self.open.as_ref().is_none_or(|open| open.iter().any(|site| self.is_due(site))) {
            progress(&format!("building the plays of up to {longest} moves"));
            let build =
                |rules| Game::new(Machine::new(program, plan, bounds, deadline), rules, longest);
            let mut whole = build(Rules { slice: slicer.whole(), main, spare_turns: 0 });
            self.limited.include(whole.machine.limited);
            if let Some(why) = whole.machine.gave_up {
                return Err(format!("{why} before all plays were searched"));
            }
            let moves = whole.is_partial.then_some(longest);
            let sites = whole.machine.endings.keys().copied();
            let sites = Vec::from_iter(sites.filter(|site| self.is_due(site)));
            for (number, &site) in (1..).zip(&sites) {
                let standing = self.standings.entry(site).or_default();
                if moves.is_some_and(|moves| moves <= standing.cleared) {
                    continue;
                }
                let (at, count) = (program.sources.position(site.0), sites.len());
                let plays = describe(moves);
                progress(&format!("{plays}: site {number} of {count}, {}:{}", at.file, at.line));
                let slices = slicer.around(site.0).into_iter().filter(|it| *it != slicer.whole());
                let rules =
                    slices.map(|slice| Rules { slice, main, spare_turns: whole.most_turns });
                let mut search = Search { site, moves, plan, effort, solver };
                let outcome = search.in_slices(rules, build);
                standing.record(outcome.unwrap_or_else(|| search.in_whole(&mut whole)), moves);
            }
            if !whole.is_partial {
                break;
            }
            // A game grows very fast with its length, so a long step could hide an easy play.
            longest += 2 * (longest / 5).max(1);
        }
        Ok(())
    }

    fn report(self, gave_up: Option<String>) -> Report {
        let mut report = Report { limited: self.limited, ..Report::default() };
        for ((span, ending), Standing { found, doubt, .. }) in self.standings {
            let doubt = doubt.map(|why| match ending {
                Ending::Fault(kind) => format!("`{}`: {why}", kind.name()),
                Ending::Unmodelled(_) => why,
            });
            match found {
                Some(found) => report.counterexamples.push(found),
                None => {
                    report.undecided.extend(doubt.map(|why| Undecided { span: Some(span), why }))
                }
            }
        }
        report.undecided.extend(gave_up.map(|why| Undecided { span: None, why }));
        report.counterexamples.sort_by_key(|found| (found.span, found.kind));
        report
    }
}
