//! The way in: one program, lowered an entry point at a time.

use crate::build::SHORT_COPY;
use crate::graph::{End, Module};
use crate::layout::Layout;
use crate::sharing::{Lowered, Plan, Tuning, WORK_LIMIT, specialise_entry};
use crate::specialise::{Attempt, Entry, Halt, Inputs, Unit};
use crate::storage::Stores;
use cranelift_entity::EntitySet;
use sysr_analysis::{Choices, Counters, Functions, updated_maps};
use sysr_frontend::core::{
    Effects, Expr, ExprKind, FaultKind, GroupId, MapId, MapOp, Primitive, Program, Type,
};
use sysr_frontend::{Diagnostic, FuelPlan};

pub struct Lowering<'p> {
    program: &'p Program,
    functions: Functions,
    choices: Choices,
    counters: Counters<'p>,
    updated_maps: EntitySet<MapId>,
    storage: Stores,
    writes_packet: bool,
    may_copy_by_call: bool,
    only_sets_create: bool,
}

/// Whether the runs of an entry point run out of fuel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Starvation {
    /// Every run does, or every run that reaches one of the recursions.
    Certain,
    /// One of the recursions goes equally deep on every run, and too deep to follow.
    IfNeeded,
    Unseen,
}

fn creates_without_setting(expr: &Expr) -> bool {
    use MapOp::{Add, Insert, Update};
    matches!(expr.kind, ExprKind::Primitive(Primitive::Map(Add | Insert | Update), _))
}

impl<'p> Lowering<'p> {
    /// Fails if a global or a map has no layout.
    pub fn new(program: &'p Program) -> Result<Self, Diagnostic> {
        let writes_packet = program.has_primitive(Effects::changes_packet);
        let may_copy_by_call = program.types.values().any(|ty| {
            matches!(ty, Type::Buf(_)) || matches!(ty, Type::Size(size) if *size > SHORT_COPY)
        });
        Ok(Self {
            may_copy_by_call,
            only_sets_create: !program.exprs.values().any(creates_without_setting),
            program,
            functions: Functions::of(program),
            choices: Choices::of(program),
            counters: Counters::of(program),
            updated_maps: updated_maps(program),
            storage: Stores::of(program)?,
            writes_packet,
        })
    }

    pub fn program(&self) -> &'p Program {
        self.program
    }

    pub fn storage(&self) -> &Stores {
        &self.storage
    }

    fn inputs<'a>(&'a self, fuel: &'a FuelPlan, entry: Entry<'a>) -> Inputs<'a> {
        Inputs {
            program: self.program,
            functions: &self.functions,
            choices: &self.choices,
            counters: &self.counters,
            updated_maps: &self.updated_maps,
            storage: &self.storage,
            writes_packet: self.writes_packet,
            may_copy_by_call: self.may_copy_by_call,
            only_sets_create: self.only_sets_create,
            keeps_headroom: true,
            least_tabulated: None,
            fuel,
            entry,
        }
    }

    /// Those of its key and of its value.
    pub fn map_layouts(&self, map: MapId) -> [Layout; 2] {
        let storage = &self.storage.maps[map];
        [&storage.key, &storage.value].map(|part| part.layout(self.program))
    }

    /// Each global's layout and first bytes.
    pub fn globals(&self, fuel: &FuelPlan) -> Result<Vec<(Layout, Vec<u8>)>, Diagnostic> {
        let Some(def) = self.program.entries().next() else { return Ok(Vec::new()) };
        let (plan, entry) = (Plan::default(), Entry { def, hook: None, verdict_codes: &[] });
        let mut attempt =
            Attempt::new(self.inputs(fuel, entry), &plan, WORK_LIMIT, &|_, _, _| None);
        let globals =
            self.program.globals.iter().map(|(id, global)| match attempt.initial_bytes(id) {
                Ok(bytes) => Ok((self.storage.globals[id].layout(self.program), bytes)),
                Err(Halt::Refused(error)) => Err(error),
                Err(_) => Err(Diagnostic::new(format!(
                    "the first value of `{}` takes too long to compute",
                    global.name
                ))
                .label(global.span, "the compiler evaluates this")
                .hint("write the value itself")),
            });
        globals.collect()
    }

    /// The entry point as one function, with every call inlined. `None` past the work limit.
    pub fn inlined(&self, entry: Entry, fuel: &FuelPlan) -> Result<Option<Module>, Diagnostic> {
        let plan = Plan::default();
        let mut attempt =
            Attempt::new(self.inputs(fuel, entry), &plan, WORK_LIMIT, &|_, _, _| None);
        match attempt.entry_point() {
            Ok(()) => {
                let (mut module, ..) = attempt.finish();
                crate::passes::place_buffers(&mut module);
                Ok(Some(module))
            }
            Err(Halt::Refused(error)) => Err(error),
            Err(Halt::OverBudget | Halt::Unshareable(_) | Halt::NeverReused) => Ok(None),
        }
    }

    /// Whether the fuel is seen to be too little for the program, whatever its input is.
    pub fn starves(&self, entry: Entry, fuel: &FuelPlan, groups: &[GroupId]) -> Starvation {
        let plan = Plan::default();
        let mut attempt =
            Attempt::new(self.inputs(fuel, entry), &plan, WORK_LIMIT / 4, &|_, _, _| None);
        let is_complete = attempt.entry_point().is_ok();
        let (module, _, profile) = attempt.finish();
        let ends = || module.functions.values().flat_map(|it| it.blocks.values()).map(|it| &it.end);
        let runs_out = ends().any(|end| matches!(end, End::Fault(FaultKind::OutOfFuel)));
        let returns = ends().any(|end| matches!(end, End::Return(_)));
        let costs = profile.costs();
        let mut fixed = costs.iter().filter(|(unit, cost)| {
            matches!(unit, Unit::Group(group, _) if groups.contains(group)) && !cost.has_open_test
        });
        if is_complete
            && runs_out
            && (!returns || fixed.clone().any(|(_, it)| it.depth == it.highest))
        {
            Starvation::Certain
        } else if !is_complete && fixed.next().is_some() {
            Starvation::IfNeeded
        } else {
            Starvation::Unseen
        }
    }

    /// The entry point with as much of its code shared as its size calls for.
    pub fn specialise(
        &self,
        entry: Entry,
        fuel: &FuelPlan,
        tuning: Tuning,
    ) -> Result<Lowered, Diagnostic> {
        specialise_entry(
            Inputs {
                keeps_headroom: tuning.keeps_headroom,
                least_tabulated: Some(tuning.least_tabulated),
                ..self.inputs(fuel, entry)
            },
            tuning,
        )
    }
}
