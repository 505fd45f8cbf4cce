//! The program as graphs, and the state that a sequence of events leaves.

use super::memory::{Blank, Memory, any_value};
use super::run::{Choices, run};
use super::table::Table;
use crate::solver::{Operator, Solver, Term, Terms};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use sysr_frontend::core::{DefId, GlobalId, GlobalKind, Hook, HookKind, MapId, Program, Type};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_lower::graph::{
    Area, Condition, Dominators, End, Function, Helper, HelperArgument, Op, Region, Site, TableId,
};
use sysr_lower::storage::Stores;
use sysr_lower::{Entry, Lowering};

/// An entry point with every call inlined.
pub(super) struct Graph {
    pub(super) def: DefId,
    pub(super) hook: Option<HookKind>,
    pub(super) function: Function,
    pub(super) dominators: Dominators,
    pub(super) tables: PrimaryMap<TableId, Vec<u8>>,
    pub(super) trace_fields: Vec<sysr_lower::layout::TraceField>,
    pub(super) kernel_fields: Vec<sysr_lower::layout::KernelField>,
}

pub(super) struct Subject<'a> {
    pub(super) program: &'a Program,
    pub(super) fuel: &'a FuelPlan,
    pub(super) storage: &'a Stores,
    pub(super) graphs: Vec<Graph>,
    /// The entry points that have no graph.
    pub(super) too_large: Vec<DefId>,
    /// Each global's first bytes.
    pub(super) initial: PrimaryMap<GlobalId, Vec<u8>>,
}

impl<'a> Subject<'a> {
    pub(super) fn new(lowering: &'a Lowering, fuel: &'a FuelPlan) -> Result<Self, Diagnostic> {
        let (program, storage) = (lowering.program(), lowering.storage());
        let initial = lowering.globals(fuel)?.into_iter().map(|(_, bytes)| bytes).collect();
        let (graphs, too_large) = Default::default();
        let mut subject = Self { program, fuel, storage, graphs, too_large, initial };
        if let Some(main) = program.main {
            check_parameters(program, main)?;
            subject.add(lowering, main, None)?;
        }
        program.hooks.iter().try_for_each(|hook| subject.add(lowering, hook.def, Some(hook)))?;
        Ok(subject)
    }

    fn add(
        &mut self,
        lowering: &Lowering,
        def: DefId,
        hook: Option<&Hook>,
    ) -> Result<(), Diagnostic> {
        let program = self.program;
        let kind = hook.map(|hook| hook.kind);
        // Only which verdicts are offered matters, and not their codes.
        let verdicts = hook.and_then(|hook| hook.on_fault).into_iter().flat_map(|verdict| {
            program.data[program.constructors[verdict].data].constructors.iter().map(|&id| (id, 0))
        });
        let offered: Vec<_> = verdicts
            .filter(|(id, _)| {
                kind.is_some_and(|kind| {
                    kind.verdict_code(&program.constructors[*id].name).is_some()
                })
            })
            .collect();
        // Packet hooks all mean the same by their packet, and XDP alone needs no helper for it.
        let hook = kind.map(|kind| if kind.takes_packet() { HookKind::Xdp } else { kind });
        match lowering.inlined(Entry { def, hook, verdict_codes: &offered }, self.fuel)? {
            None => self.too_large.push(def),
            Some(module) => {
                let (_, function) =
                    module.functions.into_iter().next_back().expect("the entry is last");
                let dominators = Dominators::of(&function, &function.predecessors());
                let (trace_fields, kernel_fields) = (module.trace_fields, module.kernel_fields);
                self.graphs.push(Graph {
                    def,
                    hook,
                    function,
                    dominators,
                    trace_fields,
                    kernel_fields,
                    tables: module.tables,
                });
            }
        }
        Ok(())
    }

    fn operations(&self) -> impl Iterator<Item = &Op> {
        self.graphs.iter().flat_map(|graph| graph.function.operations())
    }

    fn changes(&self, map: MapId) -> bool {
        self.operations().any(|op| match op {
            Op::CountLoss(changed) => *changed == map,
            Op::Helper(Helper::MapDelete, arguments) => arguments[0] == HelperArgument::Map(map),
            _ => false,
        })
    }

    /// Whether one event can learn anything of another.
    pub(super) fn has_state(&self) -> bool {
        let mut blocks = self.graphs.iter().flat_map(|graph| graph.function.blocks.values());
        let is_variable = |area| match area {
            Area::Global(id) | Area::Within(Region::Global(id, _), _) => {
                self.program.globals[id].kind == GlobalKind::Var
            }
            _ => false,
        };
        blocks.any(|block| matches!(block.end, End::Branch { condition: Condition::MapHas(_), .. }))
            || self
                .operations()
                .any(|op| matches!(op, Op::Load(place) if is_variable(place.address.area)))
    }
}

fn check_parameters(program: &Program, main: DefId) -> Result<(), Diagnostic> {
    let is_plain = |ty| match &program.types[ty] {
        Type::Tuple(items) => items.is_empty(),
        other => matches!(other, Type::Number(_) | Type::Bool),
    };
    let (parameters, _) = program.signature(program.defs[main].ty);
    let Some(ty) = parameters.into_iter().find(|&ty| !is_plain(ty)) else { return Ok(()) };
    Err(Diagnostic::new(format!("`main` cannot be given a `{}`", program.show_type(ty)))
        .label(program.defs[main].span, "it takes numbers and `bool`"))
}

/// How much of the first state the opponent chooses.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Freedom {
    /// Nor does it move events between CPUs.
    Nothing,
    /// The params, and the maps that the program only reads.
    Settings,
    Everything,
}

/// One event, which runs any one of the entry points.
pub(super) struct Step {
    pub(super) cpu: Term,
    /// Why its later parts are missing. It can then show a fault, but rule out none.
    pub(super) cut_short: Option<&'static str>,
    /// For each entry point, whether it is the one, and its input.
    pub(super) runs: Vec<(Term, Choices)>,
    /// For each copy of a site, in order: whether the event faults there or at an earlier copy.
    pub(super) faults: FxHashMap<Site, Vec<Term>>,
}

pub(super) struct World<'a> {
    pub(super) subject: &'a Subject<'a>,
    pub(super) globals: PrimaryMap<GlobalId, Memory>,
    /// The first bytes of those that the opponent chose.
    pub(super) chosen_globals: Vec<(GlobalId, Vec<Term>)>,
    pub(super) tables: PrimaryMap<MapId, Table<'a>>,
    freedom: Freedom,
    /// Where the latest event runs.
    pub(super) cpu: Term,
    /// The latest result of each helper that never goes back.
    pub(super) clocks: FxHashMap<Helper, Term>,
    /// Where the kernel keeps the fields that were asked about. The interpreter has them all at zero.
    pub(super) offsets: Vec<Term>,
    pub(super) runs: u32,
    pub(super) steps: Vec<Step>,
}

impl<'a> World<'a> {
    pub(super) fn new(terms: &mut Terms, subject: &'a Subject, freedom: Freedom) -> Self {
        let Subject { program, storage, initial, .. } = subject;
        let is_free = |is_setting| {
            freedom == Freedom::Everything || freedom == Freedom::Settings && is_setting
        };
        let (mut globals, mut chosen_globals) = (PrimaryMap::new(), Vec::new());
        for (id, global) in &program.globals {
            let mut bytes: Vec<_> =
                initial[id].iter().map(|&byte| terms.constant(byte.into())).collect();
            if is_free(global.kind == GlobalKind::Param) {
                bytes = any_value(terms, &storage.globals[id]);
                chosen_globals.push((id, bytes.clone()));
            }
            globals.push(Memory::new(Blank::These(bytes)));
        }
        let table =
            |(id, map)| Table::new(terms, map, &storage.maps[id], is_free(!subject.changes(id)));
        let tables = program.maps.iter().map(table).collect();
        let (offsets, runs, steps) = Default::default();
        let (cpu, clocks) = (Term::ZERO, FxHashMap::default());
        Self {
            subject,
            globals,
            chosen_globals,
            tables,
            freedom,
            cpu,
            clocks,
            offsets,
            runs,
            steps,
        }
    }

    /// Adds an event. A fault does not end the sequence.
    pub(super) fn step(&mut self, terms: &mut Terms, solver: &Solver) -> &Step {
        if self.freedom != Freedom::Nothing {
            self.cpu = terms.unknown(32);
        }
        self.tables.values_mut().for_each(|table| table.move_to(self.cpu));
        let (graphs, which) = (
            &self.subject.graphs,
            terms.unknown(usize::BITS - self.subject.graphs.len().leading_zeros()),
        );
        let (cut_short, runs, faults) = Default::default();
        let mut step = Step { cpu: self.cpu, cut_short, runs, faults };
        let mut none_yet = Term::TRUE;
        for (position, graph) in graphs.iter().enumerate() {
            let chosen = match position + 1 == graphs.len() {
                true => none_yet,
                false => terms.apply_by(Operator::Equal, which, position as u64),
            };
            let not_this = terms.not(chosen);
            none_yet = terms.and(none_yet, not_this);
            self.runs += 1;
            let choices = run(terms, self, graph, chosen, &mut step, solver);
            step.runs.push((chosen, choices));
        }
        self.steps.push(step);
        &self.steps[self.steps.len() - 1]
    }
}
