//! Searches for the events that make `main` or a hook fault.
//!
//! An entry point's specialised graph has no loop and no call, and its paths are merged already.
//! So one pass over it gives, for each place that can fault, the condition under which it does.

mod finding;
mod firing;
mod kernel;
mod memory;
mod run;
mod table;
mod witness;
mod world;

pub use finding::{Event, Finding, Input};
pub use sysr_lower::graph::Site;

use crate::solver::{Answer, Effort, Model, Solver, Term, Terms};
use rustc_hash::FxHashMap;
use sysr_frontend::core::{ExprKind, FaultKind, GroupId, Program, Use};
use sysr_frontend::{Diagnostic, FuelPlan, Span};
use sysr_lower::Lowering;
use witness::Witness;
use world::{Freedom, Step, Subject, World};

const ANY_STATE: &str = "any state";
const NOT_REPLAYED: &str = "the events that were found do not fault on the interpreter; they may \
                            need an `Lru` to forget an entry, a map to be over its capacity, \
                            or a per-CPU map on two CPUs";
/// The bounded answer stands without a proof, which so gets one part in this many of the time.
const PROOF_SHARE: u32 = 4;
/// An event that is too large to encode leaves time to search the part that was.
const BUILDING_SHARE: u32 = 2;

#[derive(Clone, Debug)]
pub struct Options {
    /// The longest sequence to try. One event is always tried.
    pub events: usize,
    pub kinds: Vec<FaultKind>,
    /// The groups whose fuel has been proved to suffice at every use.
    pub well_fuelled: Vec<GroupId>,
    /// Whether the opponent sets the params, fills the maps that the program only reads, and picks
    /// each event's CPU.
    pub settings: bool,
    /// Whether to go on, once the verdict is known, to smaller inputs and to hard proofs.
    pub thorough: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (kinds, well_fuelled) = (FaultKind::ALL.into(), Vec::new());
        Self { events: 1, kinds, well_fuelled, settings: true, thorough: true }
    }
}

/// A place where a fault was neither found nor ruled out.
#[derive(Clone, Debug)]
pub struct UndecidedSite {
    /// Unset for a whole entry point.
    pub kind: Option<FaultKind>,
    pub span: Span,
    pub why: String,
}

/// Each list is in source order. At any other place no event faults, whatever state it starts in.
#[derive(Default)]
pub struct Report {
    pub findings: Vec<Finding>,
    pub undecided: Vec<UndecidedSite>,
    /// No sequence within the bound faults at these, but a longer one or another first state may.
    pub bounded: Vec<Site>,
}

/// The solver is reset first. It is an error if the entry points cannot be specialised.
pub fn find_faults(
    program: &Program,
    fuel: &FuelPlan,
    options: &Options,
    solver: &mut Solver,
    progress: &mut dyn FnMut(&str),
) -> Result<Report, Diagnostic> {
    if program.entries().next().is_none() {
        return Ok(Report::default());
    }
    let lowering = Lowering::new(program)?;
    let subject = &Subject::new(&lowering, fuel)?;
    solver.reset();
    let (terms, report, why_undecided) = Default::default();
    let mut search = Search { subject, options, solver, progress, terms, report, why_undecided };
    let mut open = search.sites();
    if !open.is_empty() {
        open = search.sequences(open);
    }
    let Search { mut report, mut why_undecided, .. } = search;
    for site in open {
        let Site { kind, span } = site;
        match why_undecided.remove(&site) {
            _ if report.findings.iter().any(|found| (found.kind, found.span) == (kind, span)) => {}
            Some(why) => report.undecided.push(UndecidedSite { kind: Some(kind), span, why }),
            None => report.bounded.push(site),
        }
    }
    report.undecided.extend(subject.too_large.iter().map(|&def| UndecidedSite {
        kind: None,
        span: program.defs[def].span,
        why: format!(
            "`{}` is too large with every call inlined; try less fuel",
            program.defs[def].name
        ),
    }));
    report.findings.sort_by_key(|finding| (finding.span, finding.kind));
    report.undecided.sort_by_key(|doubt| (doubt.span, doubt.kind));
    Ok(report)
}

/// Whether an event can fault at a site.
struct Question {
    site: Site,
    condition: Term,
    /// Why the condition leaves some ways to the site out.
    cut_short: Option<&'static str>,
    answer: Answer,
    is_worth_more: bool,
}

impl Question {
    fn ask(&mut self, solver: &mut Solver, terms: &Terms, effort: Effort) {
        let answer = solver.check_with(terms, &[self.condition], effort);
        self.is_worth_more = answer.is_unfinished();
        self.answer = match (answer, self.cut_short) {
            (Answer::Impossible, Some(why)) => Answer::Undecided(why.into()),
            (answer, _) => answer,
        };
    }
}

fn unproved(questions: &[Question]) -> Vec<Site> {
    let open = questions.iter().filter(|question| !matches!(question.answer, Answer::Impossible));
    open.map(|question| question.site).collect()
}

struct Search<'a> {
    subject: &'a Subject<'a>,
    options: &'a Options,
    solver: &'a mut Solver,
    progress: &'a mut dyn FnMut(&str),
    terms: Terms,
    report: Report,
    /// Why a site could not be ruled out at some length.
    why_undecided: FxHashMap<Site, String>,
}

impl Search<'_> {
    fn sites(&self) -> Vec<Site> {
        let blocks = self.subject.graphs.iter().flat_map(|graph| graph.function.blocks.values());
        let sites = blocks.filter_map(|block| match block.end {
            sysr_lower::graph::End::Fault(kind) => Some(Site { kind, span: block.span }),
            _ => None,
        });
        let mut sites: Vec<_> =
            sites.filter(|site| self.options.kinds.contains(&site.kind)).collect();
        for expr in self.subject.program.exprs.values() {
            let group = match expr.kind {
                ExprKind::RecursiveDef(def, Use::Inner) => self.subject.program.defs[def].group,
                ExprKind::RecursiveLocal(_, group, Use::Inner) => Some(group),
                _ => continue,
            };
            if group.is_some_and(|group| self.options.well_fuelled.contains(&group)) {
                sites.retain(|site| *site != Site { kind: FaultKind::OutOfFuel, span: expr.span });
            }
        }
        sites.sort_by_key(|site| (site.span, site.kind));
        sites.dedup();
        sites
    }

    /// Tries ever longer sequences. Returns the sites with no finding and no proof.
    fn sequences(&mut self, mut open: Vec<Site>) -> Vec<Site> {
        let freedom = if self.options.settings { Freedom::Settings } else { Freedom::Nothing };
        let mut world = World::new(&mut self.terms, self.subject, freedom);
        let mut proofs = Vec::new();
        let events = if self.subject.has_state() { self.options.events.max(1) } else { 1 };
        for length in 1..=events {
            let stage = format!("event {length}");
            let mut questions = self.ask_briefly(&mut world, &open, &stage);
            // A hard question leaves time for the longer sequences.
            self.retry_undecided(&mut questions, &stage, if length < events { 2 } else { 1 });
            open = questions.into_iter().filter_map(|it| self.left_open(&world, it)).collect();
            if !self.subject.has_state() {
                open.retain(|site| self.why_undecided.contains_key(site));
                return open;
            } else if length == 1 && !open.is_empty() {
                let mut any = World::new(&mut self.terms, self.subject, Freedom::Everything);
                proofs = self.ask_briefly(&mut any, &open, ANY_STATE);
                open = unproved(&proofs);
            }
            if open.is_empty() || world.steps[length - 1].cut_short.is_some() {
                return open;
            }
        }
        proofs.retain(|question| open.contains(&question.site));
        if self.options.thorough {
            self.retry_undecided(&mut proofs, ANY_STATE, PROOF_SHARE);
        }
        unproved(&proofs)
    }

    /// Records an answer, and returns its site unless that gave a finding.
    fn left_open(&mut self, world: &World, question: Question) -> Option<Site> {
        let Question { site, condition, answer, .. } = question;
        let why = match answer {
            Answer::Impossible => return Some(site),
            Answer::Undecided(why) => why,
            Answer::Possible(model) => {
                (!self.confirm(world, site, condition, model)).then_some(NOT_REPLAYED)?.into()
            }
        };
        self.why_undecided.insert(site, why);
        Some(site)
    }

    /// Adds an event, and asks of each site whether that event can fault there.
    fn ask_briefly(&mut self, world: &mut World, sites: &[Site], stage: &str) -> Vec<Question> {
        let step @ &Step { cut_short, .. } =
            self.solver.with_share(BUILDING_SHARE, |solver| world.step(&mut self.terms, solver));
        let mut questions = Vec::new();
        for (done, &site) in sites.iter().enumerate() {
            (self.progress)(&format!("{stage}: place {} of {}", done + 1, sites.len()));
            let mut ask = |condition| {
                let mut question = Question {
                    site,
                    condition,
                    cut_short,
                    answer: Answer::Impossible,
                    is_worth_more: false,
                };
                question.ask(self.solver, &self.terms, Effort::BRIEF);
                question
            };
            // The first few copies have much smaller formulas, and often fault as well.
            let copies = step.faults.get(&site).map_or(&[][..], |copies| copies);
            let counts = std::iter::successors(Some(1), |count| Some(count * 4));
            let mut early = counts
                .take_while(|count| 4 * count <= copies.len())
                .map(|count| ask(copies[count - 1]));
            let found = early.find(|question| matches!(question.answer, Answer::Possible(_)));
            questions
                .push(found.unwrap_or_else(|| ask(copies.last().copied().unwrap_or(Term::FALSE))));
        }
        questions
    }

    /// Spends one part in so many of the time on the questions that are still undecided.
    fn retry_undecided(&mut self, questions: &mut [Question], stage: &str, parts: u32) {
        self.solver.with_share(parts, |solver| {
            for effort in Effort::rising() {
                let hard = questions.iter_mut().filter(|it| it.is_worth_more);
                let hard: Vec<_> = hard.collect();
                if hard.is_empty() || solver.is_out_of_time() {
                    return;
                }
                for question in hard {
                    let Site { kind, span } = question.site;
                    let at = self.subject.program.sources.position(span);
                    (self.progress)(&format!(
                        "{stage}: {} at {}:{}",
                        kind.name(),
                        at.file,
                        at.line
                    ));
                    question.ask(solver, &self.terms, effort);
                }
            }
        })
    }

    /// Reports the model's events, if they fault on the interpreter too.
    fn confirm(&mut self, world: &World, site: Site, condition: Term, model: Model) -> bool {
        let (terms, solver) = (&mut self.terms, &mut *self.solver);
        let mut witness = Witness { terms, solver, world, conditions: vec![condition], model };
        let replay = |witness: &Witness| {
            Finding::replay(self.subject, site.kind, &witness.givens(), witness.events())
        };
        witness.make_replayable();
        let mut found = replay(&witness);
        if self.options.thorough {
            witness.tidy();
            found =
                replay(&witness).map(|tidy| tidy.pared(self.subject, &witness.givens())).or(found);
        }
        let Some(mut found) = found else { return false };
        if self.why_undecided.contains_key(&site) {
            found = found.shortened(self.subject, &witness.givens());
            found.is_shortest = found.events.len() == 1;
        }
        let findings = &mut self.report.findings;
        if !findings.iter().any(|other| (other.kind, other.span) == (found.kind, found.span)) {
            findings.push(found);
        }
        true
    }
}
