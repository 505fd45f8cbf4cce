//! Searches for the events that make `main` or a hook fault.
//!
//! An entry point's specialised graph has no loop and no call, and its paths are merged already.
//! So one pass over it gives, for each place that can fault, the condition under which it does.

mod finding;
mod kernel;
mod memory;
mod run;
mod table;
mod witness;
mod world;

pub use crate::graph::Site;
pub use finding::{Event, Finding, Input};

use crate::Lowering;
use rustc_hash::FxHashMap;
use std::time::Instant;
use sysr_analysis::solver::{Answer, Model, Solver, Term, Terms};
use sysr_frontend::core::{FaultKind, Program};
use sysr_frontend::{Diagnostic, FuelPlan, Span};
use witness::Witness;
use world::{Freedom, Subject, World};

const ANY_STATE: &str = "any state";
const NOT_REPLAYED: &str = "the events that were found do not fault on the interpreter; they may \
                            need a kernel that forgets entries of an `Lru`";

#[derive(Clone, Debug)]
pub struct Options {
    /// The longest sequence to try. One event is always tried.
    pub events: usize,
    pub kinds: Vec<FaultKind>,
    /// Whether the opponent sets the params, and fills the maps that the program only reads.
    pub settings: bool,
    /// Whether to go on, once the verdict is known, to smaller inputs and to hard proofs.
    pub thorough: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { events: 1, kinds: FaultKind::ALL.into(), settings: true, thorough: true }
    }
}

/// A place where a fault was neither found nor ruled out.
#[derive(Clone, Debug)]
pub struct Doubt {
    /// Unset for a whole entry point.
    pub kind: Option<FaultKind>,
    pub span: Span,
    pub why: String,
}

/// Each list is in source order. At any other place no event faults, whatever state it starts in.
#[derive(Default)]
pub struct Report {
    /// Each has the fewest events that lead to its place.
    pub findings: Vec<Finding>,
    pub undecided: Vec<Doubt>,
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
    let Some(first) = program.entries().next() else { return Ok(Report::default()) };
    let lowering = Lowering::new(program)?;
    let subject = &Subject::new(&lowering, fuel, first)?;
    solver.reset();
    let (terms, report, doubts) = Default::default();
    let mut search = Search { subject, options, solver, progress, terms, report, doubts };
    let mut open = search.sites();
    if !open.is_empty() {
        open = search.sequences(open);
    }
    let Search { mut report, mut doubts, .. } = search;
    for site in open {
        let Site { kind, span } = site;
        match doubts.remove(&site) {
            _ if report.findings.iter().any(|found| (found.kind, found.span) == (kind, span)) => {}
            Some(why) => report.undecided.push(Doubt { kind: Some(kind), span, why }),
            None => report.bounded.push(site),
        }
    }
    report.undecided.extend(subject.too_large.iter().map(|&def| Doubt {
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
    /// Plainly true if the event could not be encoded.
    condition: Term,
    answer: Answer,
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
    doubts: FxHashMap<Site, String>,
}

impl Search<'_> {
    fn sites(&self) -> Vec<Site> {
        let blocks = self.subject.graphs.iter().flat_map(|graph| graph.function.blocks.values());
        let sites = blocks.filter_map(|block| match block.end {
            crate::graph::End::Fault(kind) => Some(Site { kind, span: block.span }),
            _ => None,
        });
        let mut sites: Vec<_> =
            sites.filter(|site| self.options.kinds.contains(&site.kind)).collect();
        sites.sort_by_key(|site| (site.span, site.kind));
        sites.dedup();
        sites
    }

    /// Tries ever longer sequences. Returns the sites with no finding and no proof.
    fn sequences(&mut self, mut open: Vec<Site>) -> Vec<Site> {
        let freedom = if self.options.settings { Freedom::Settings } else { Freedom::Nothing };
        let mut world = World::new(&mut self.terms, self.subject, freedom);
        let mut proofs = Vec::new();
        for length in 1..=self.options.events.max(1) {
            let stage = format!("event {length}");
            let mut questions = self.ask_briefly(&mut world, &open, &stage);
            self.insist(&mut questions, &stage);
            open = questions.into_iter().filter_map(|it| self.left_open(&world, it)).collect();
            if !self.subject.has_state() {
                open.retain(|site| self.doubts.contains_key(site));
                return open;
            } else if length == 1 && !open.is_empty() {
                let mut any = World::new(&mut self.terms, self.subject, Freedom::Everything);
                proofs = self.ask_briefly(&mut any, &open, ANY_STATE);
                open = unproved(&proofs);
            }
            if open.is_empty() || world.steps.len() < length {
                return open;
            }
        }
        proofs.retain(|question| open.contains(&question.site));
        if self.options.thorough {
            // The bounded answer stands without these, so they do not get all the time.
            let (deadline, now) = (self.solver.deadline, Instant::now());
            self.solver.deadline = deadline.map(|end| now + end.saturating_duration_since(now) / 4);
            self.insist(&mut proofs, ANY_STATE);
            self.solver.deadline = deadline;
        }
        unproved(&proofs)
    }

    /// Records an answer, and returns its site unless that gave a finding.
    fn left_open(&mut self, world: &World, question: Question) -> Option<Site> {
        let Question { site, condition, answer } = question;
        let why = match answer {
            Answer::Impossible => return Some(site),
            Answer::Undecided(why) => why,
            Answer::Possible(model) => {
                (!self.confirm(world, site, condition, model)).then_some(NOT_REPLAYED)?.into()
            }
        };
        self.doubts.insert(site, why);
        Some(site)
    }

    /// Adds an event, and asks of each site whether that event can fault there.
    fn ask_briefly(&mut self, world: &mut World, sites: &[Site], stage: &str) -> Vec<Question> {
        let step = match world.step(&mut self.terms, self.solver) {
            Ok(step) => step,
            Err(why) => {
                let answer = || Answer::Undecided(why.into());
                let unasked = |&site| Question { site, condition: Term::TRUE, answer: answer() };
                return sites.iter().map(unasked).collect();
            }
        };
        let mut questions = Vec::new();
        for (done, &site) in sites.iter().enumerate() {
            (self.progress)(&format!("{stage}: place {} of {}", done + 1, sites.len()));
            let mut ask = |condition| Question {
                site,
                condition,
                answer: self.solver.check_briefly(&self.terms, &[condition]),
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

    /// Spends the solver's time on the questions that are still undecided.
    fn insist(&mut self, questions: &mut [Question], stage: &str) {
        for Question { site, condition, answer } in questions {
            if matches!(answer, Answer::Undecided(_)) && *condition != Term::TRUE {
                let at = self.subject.program.sources.position(site.span);
                (self.progress)(&format!(
                    "{stage}: {} at {}:{}",
                    site.kind.name(),
                    at.file,
                    at.line
                ));
                *answer = self.solver.check(&self.terms, &[*condition]);
            }
        }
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
        let Some(found) = found else { return false };
        let findings = &mut self.report.findings;
        if !findings.iter().any(|other| (other.kind, other.span) == (found.kind, found.span)) {
            findings.push(found);
        }
        true
    }
}
