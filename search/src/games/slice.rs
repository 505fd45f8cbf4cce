//! The part of a library that matters to one site.

use super::game::public;
use super::machine::position;
use std::collections::BTreeSet;
use sysr_analysis::each_reachable;
use sysr_frontend::Span;
use sysr_frontend::core::{DefId, ExprKind, GlobalId, Program};

/// Some globals, with every function that can write one of them or reach the site.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slice {
    pub functions: BTreeSet<DefId>,
    /// Those that the functions read and that are not among the slice's globals.
    pub untracked: BTreeSet<GlobalId>,
}

/// What a call by the client, and the closures that it makes, can touch.
#[derive(Default)]
struct Footprint {
    reads: BTreeSet<GlobalId>,
    writes: BTreeSet<GlobalId>,
    positions: BTreeSet<Span>,
}

pub(super) struct Slicer<'a> {
    program: &'a Program,
    footprints: Vec<(DefId, Footprint)>,
}

impl<'a> Slicer<'a> {
    pub(super) fn new(program: &'a Program, main: Option<DefId>) -> Self {
        let footprint = |def: DefId| {
            let (mut own, mut code) = (Footprint::default(), vec![program.defs[def].body]);
            while let Some(root) = code.pop() {
                each_reachable(program, root, |expr, _| {
                    own.positions.insert(position(expr.span));
                    match expr.kind {
                        // Its first value may hold closures.
                        ExprKind::Read(global) if own.reads.insert(global) => {
                            code.push(Some(program.globals[global].initial))
                        }
                        ExprKind::Write(global, _) => _ = own.writes.insert(global),
                        _ => {}
                    }
                });
            }
            (def, own)
        };
        Self { program, footprints: public(program).chain(main).map(footprint).collect() }
    }

    pub(super) fn whole(&self) -> Slice {
        Slice {
            functions: self.footprints.iter().map(|(def, _)| *def).collect(),
            ..Slice::default()
        }
    }

    /// Ever larger slices, up to one that has nothing untracked.
    pub(super) fn around(&self, site: Span) -> Vec<Slice> {
        let (mut globals, mut slices) = (self.named_near(site), Vec::new());
        loop {
            let slice = self.tracking(site, &mut globals);
            globals.extend(&slice.untracked);
            let is_last = slice.untracked.is_empty();
            slices.push(slice);
            if is_last {
                return slices;
            }
        }
    }

    /// The globals that are read in the definition that holds the site.
    fn named_near(&self, site: Span) -> BTreeSet<GlobalId> {
        let bodies = self.program.defs.values().filter(|def| def.span.file == site.file);
        let nearest = bodies.filter(|def| def.span.start <= site.start).max_by_key(|def| def.span);
        let mut globals = BTreeSet::new();
        each_reachable(self.program, nearest.and_then(|def| def.body), |expr, is_direct| {
            if let (ExprKind::Read(global), true) = (&expr.kind, is_direct) {
                globals.insert(*global);
            }
        });
        globals
    }

    /// A stored closure runs in whatever reads it, so such a global brings in its readers too.
    fn tracking(&self, site: Span, globals: &mut BTreeSet<GlobalId>) -> Slice {
        let holds_code =
            |global: &&GlobalId| self.program.holds_function(self.program.globals[**global].ty);
        loop {
            let (mut slice, count) = (Slice::default(), globals.len());
            for (def, Footprint { reads, writes, positions }) in &self.footprints {
                if positions.contains(&site)
                    || !writes.is_disjoint(globals)
                    || reads.intersection(globals).any(|global| holds_code(&global))
                {
                    slice.functions.insert(*def);
                    slice.untracked.extend(reads);
                    globals.extend(reads.union(writes).filter(holds_code));
                }
            }
            if globals.len() == count {
                let is_written =
                    |it: &_| self.footprints.iter().any(|(_, own)| own.writes.contains(it));
                slice.untracked.retain(|global| !globals.contains(global) && is_written(global));
                return slice;
            }
        }
    }
}
