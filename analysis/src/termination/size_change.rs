//! The size-change principle (Lee, Jones and Ben-Amram): there is no endless run of calls if every
//! cycle of them, repeated, makes some measure fall for ever.

use super::execute::{Executor, GaveUp};
use super::linear::{Linear, Maximum};
use super::system::{MAX_PAIRED, System, Transition};
use super::value::Norm;
use rustc_hash::FxHashSet;
use sysr_frontend::Span;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Change {
    Unknown,
    NoRise,
    /// It falls, and was not negative before, so it cannot fall for ever.
    Fall,
}

/// How each measure after some calls compares with each before them.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Graph {
    from: usize,
    to: usize,
    changes: Vec<Vec<Change>>,
}

impl Graph {
    fn then(&self, next: &Self, width: usize) -> Self {
        let through = |row: &[Change], column: usize| {
            let steps =
                row.iter().zip(&next.changes).map(|(&first, onward)| (first, onward[column]));
            let known = steps.filter(|&(first, second)| first.min(second) > Change::Unknown);
            known.map(|(first, second)| first.max(second)).max().unwrap_or(Change::Unknown)
        };
        let changes =
            self.changes.iter().map(|row| (0..width).map(|column| through(row, column)).collect());
        Self { from: self.from, to: next.to, changes: changes.collect() }
    }
}

pub(super) enum Descent {
    /// Every cycle lowers one of these.
    By(Vec<Linear>),
    /// A cycle of calls, each with its callee, in which nothing was seen to fall.
    Cycle(Vec<(Span, usize)>),
}

/// A transition between two nodes, which need not be the members.
type Edge = (usize, usize, Transition);

impl Executor<'_> {
    fn graph(
        &mut self,
        system: &System,
        measures: &[Vec<Linear>],
        (from, to, transition): &Edge,
    ) -> Result<Graph, GaveUp> {
        let mut changes = Vec::new();
        for before in &measures[transition.from] {
            self.spend()?;
            let bounded = transition.facts.imply(before, &mut self.work);
            let change = |after: &Linear| {
                let comparable =
                    system.norm_of(transition.from, before) == system.norm_of(transition.to, after);
                let after = system.after(transition, after).filter(|_| comparable);
                match after
                    .map(|after| transition.facts.maximum(&after.minus(before), &mut self.work))
                {
                    Some(rise) if rise < Maximum::At(0) && bounded => Change::Fall,
                    Some(rise) if rise <= Maximum::At(0) => Change::NoRise,
                    _ => Change::Unknown,
                }
            };
            changes.push(measures[transition.to].iter().map(change).collect());
        }
        Ok(Graph { from: *from, to: *to, changes })
    }

    fn descent_over(
        &mut self,
        system: &System,
        measures: &[Vec<Linear>],
        edges: &[Edge],
    ) -> Result<Descent, GaveUp> {
        let steps: Vec<_> = edges
            .iter()
            .map(|edge| self.graph(system, measures, edge))
            .collect::<Result<_, _>>()?;
        // Each graph with the edge that ends it and the graph that it extends, shortest first.
        let mut found: Vec<_> =
            steps.iter().cloned().zip(0..).map(|(graph, edge)| (graph, edge, None)).collect();
        let mut seen: FxHashSet<_> = steps.iter().cloned().collect();
        let mut falling: Vec<Linear> = Vec::new();
        let mut next = 0;
        while let Some((graph, last, _)) = found.get(next).cloned() {
            let own = &measures[edges[last].2.to];
            if graph.from == graph.to && graph.then(&graph, own.len()) == graph {
                let fallen: Vec<_> = own
                    .iter()
                    .enumerate()
                    .filter(|&(at, _)| graph.changes[at][at] == Change::Fall)
                    .map(|(_, measure)| measure)
                    .collect();
                let Some(&first) = fallen.first() else {
                    let mut path: Vec<_> =
                        std::iter::successors(Some(next), |&at| found[at].2).collect();
                    path.reverse();
                    return Ok(Descent::Cycle(
                        path.into_iter()
                            .flat_map(|at| edges[found[at].1].2.calls.clone())
                            .collect(),
                    ));
                };
                if !fallen.iter().any(|measure| falling.contains(measure)) {
                    falling.push(first.clone());
                }
            }
            for (edge, step) in steps.iter().enumerate().filter(|(_, step)| step.from == graph.to) {
                self.work += (own.len() * own.len()) as u64 / 8;
                self.spend()?;
                let longer = graph.then(step, measures[edges[edge].2.to].len());
                if seen.insert(longer.clone()) {
                    found.push((longer, edge, Some(next)));
                }
            }
            next += 1;
        }
        Ok(Descent::By(falling))
    }

    /// Between the members; and if that fails, between the calls, by which can follow which.
    fn refined_descent(&mut self, system: &System) -> Result<Descent, GaveUp> {
        let measures: Vec<_> =
            (0..system.variables.len()).map(|member| system.measures(member, Norm::Size)).collect();
        let calls: Vec<_> =
            system.transitions.iter().map(|call| (call.from, call.to, call.clone())).collect();
        let plain = self.descent_over(system, &measures, &calls)?;
        if matches!(plain, Descent::By(_)) || system.transitions.len() > MAX_PAIRED {
            return Ok(plain);
        }
        let mut successions = Vec::new();
        for (from, first) in system.transitions.iter().enumerate() {
            for (to, second) in system.transitions.iter().enumerate() {
                let both = self.compose(system, first, second);
                successions.extend(
                    both.map(|both| (from, to, Transition { facts: both.facts, ..first.clone() })),
                );
            }
        }
        self.descent_over(system, &measures, &successions)
    }

    /// Tries single calls, and then pairs of them, since a measure may rise on the way down.
    pub(super) fn descent(&mut self, system: &System) -> Result<Descent, GaveUp> {
        let single = self.refined_descent(system)?;
        if let Descent::Cycle(_) = single
            && let Ok(Some(pairs)) = self.squared(system)
            && let Ok(proved @ Descent::By(_)) = self.refined_descent(&pairs)
        {
            return Ok(proved);
        }
        Ok(single)
    }
}
