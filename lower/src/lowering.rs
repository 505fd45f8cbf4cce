//! The way in: one program, lowered an entry point at a time.

use crate::layout::Layout;
use crate::sharing::{Lowered, Plan, Tuning, WORK_LIMIT, specialise_entry};
use crate::specialise::{Entry, Halt, Inputs, Shared};
use crate::storage::Storage;
use cranelift_entity::PrimaryMap;
use sysr_analysis::Functions;
use sysr_frontend::core::{GlobalId, Program};
use sysr_frontend::{Diagnostic, FuelPlan};

pub struct Lowering<'p> {
    program: &'p Program,
    functions: Functions,
    storage: PrimaryMap<GlobalId, Storage>,
}

impl<'p> Lowering<'p> {
    /// Fails if a global has no layout.
    pub fn new(program: &'p Program) -> Result<Self, Diagnostic> {
        let storage = program.globals.values().map(|global| Storage::of(program, global));
        Ok(Self {
            program,
            functions: Functions::of(program),
            storage: storage.collect::<Result<_, _>>()?,
        })
    }

    fn inputs<'a>(&'a self, fuel: &'a FuelPlan, verdict_codes: Option<&'a [u64]>) -> Inputs<'a> {
        Inputs {
            program: self.program,
            functions: &self.functions,
            storage: &self.storage,
            fuel,
            verdict_codes,
        }
    }

    /// Each global's layout and first bytes.
    pub fn globals(&self, fuel: &FuelPlan) -> Result<Vec<(Layout, Vec<u8>)>, Diagnostic> {
        let plan = Plan::default();
        let mut shared = Shared::new(self.inputs(fuel, None), &plan, WORK_LIMIT, &|_, _| None);
        let globals =
            self.program.globals.iter().map(|(id, global)| match shared.initial_bytes(id) {
                Ok(bytes) => Ok((self.storage[id].layout(self.program), bytes)),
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

    pub fn specialise(
        &self,
        entry: Entry,
        fuel: &FuelPlan,
        tuning: Tuning,
    ) -> Result<Lowered, Diagnostic> {
        specialise_entry(self.inputs(fuel, entry.verdict_codes), entry.def, tuning)
    }
}
