//! A whole program to an object: every entry point, the globals, and the image that holds them.

use crate::convention::Kind;
use crate::encode::encode;
use crate::limits::Limit;
use crate::object::{self, Image, Role, Scalar};
use crate::pipeline::{Fitted, Job};
use crate::sites::Sites;
use crate::{Error, Options, Output, Report, refusal};
use sysr_frontend::core::{ConstructorId, DefId, HookKind, Program, Type, TypeId};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_lower::{Entry, Lowering};

/// `main`'s packet then stays within what a test run accepts.
const MAX_MAIN_PARAMETERS: usize = 256;

/// The number that a hook returns for a verdict (`enum xdp_action`).
fn verdict_code(program: &Program, kind: HookKind, verdict: ConstructorId) -> Result<u64, Error> {
    match (kind, program.constructors[verdict].name.as_str()) {
        (HookKind::Xdp, "Aborted") => Ok(0),
        (HookKind::Xdp, "Drop") => Ok(1),
        (HookKind::Xdp, "Pass") => Ok(2),
        (HookKind::Xdp, "Tx") => Ok(3),
        (_, name) => Err(Error::Bug(format!("the verdict `{name}` has no code"))),
    }
}

fn main_role(program: &Program, main: DefId) -> Result<Role, Diagnostic> {
    let def = &program.defs[main];
    let scalar = |ty: TypeId| match &program.types[ty] {
        Type::Number(number) => Ok(Scalar::Number(*number)),
        Type::Bool => Ok(Scalar::Bool),
        Type::Tuple(items) if items.is_empty() => Ok(Scalar::Unit),
        _ => Err(Diagnostic::new(
            "a compiled `main` takes and returns only numbers, `bool` and `unit`",
        )
        .label(def.span, format!("this one has `{}`", program.show_type(ty)))
        .hint("`sysr eval` can return any value")),
    };
    let (parameters, result) = program.signature(def.ty);
    if parameters.len() > MAX_MAIN_PARAMETERS {
        let error =
            Diagnostic::new(format!("`main` has more than {MAX_MAIN_PARAMETERS} parameters"));
        return Err(error.label(def.span, format!("it has {}", parameters.len())));
    }
    Ok(Role::Main {
        parameters: parameters.into_iter().map(scalar).collect::<Result<_, _>>()?,
        result: scalar(result)?,
    })
}

struct Compiler<'a> {
    program: &'a Program,
    fuel: &'a FuelPlan,
    options: &'a Options,
    lowering: &'a Lowering<'a>,
    image: Image,
    sites: Sites,
    reports: Vec<Report>,
    listing: String,
}

impl Compiler<'_> {
    fn entry_point(&mut self, entry: Entry, kind: Kind, role: Role) -> Result<(), Error> {
        let Self { program, lowering, options, .. } = *self;
        let job = Job {
            program,
            lowering,
            options,
            entry,
            kind,
            first_function: self.image.functions.len(),
        };
        let mut outcome = job.run(self.fuel, &self.sites)?;
        let Some(Fitted { module, convention, code, stack_bytes, sites }) = outcome.fitted.take()
        else {
            return Err(Error::Refused(refusal::explain(&job, self.fuel, &outcome)?));
        };
        self.reports.push(Report {
            name: program.defs[entry.def].name.clone(),
            instructions: code.values().map(|code| code.words()).sum(),
            stack_bytes,
            scratch_bytes: convention.scratch_bytes().unwrap_or(0),
            verifier_steps: outcome.usage[Limit::VerifierSteps],
            longest_run: outcome.usage[Limit::Run],
        });
        let mut role = Some(role);
        for (id, function) in &module.functions {
            let encoded = encode(&code[id]).map_err(Error::Bug)?;
            let subprogram =
                || Role::Subprogram { parameters: convention.parameters(id, function) };
            self.image.functions.push(object::Function {
                name: function.name.clone(),
                role: role.take_if(|_| convention.is_entry(id)).unwrap_or_else(subprogram),
                code: encoded.bytes,
                references: encoded.references,
                lines: encoded.lines,
            });
        }
        self.image.scratch_bytes = self.image.scratch_bytes.max(convention.scratch_bytes());
        self.listing += &outcome.listing;
        self.sites = sites;
        Ok(())
    }
}

/// Compiles `main`, if there is one, and every hook.
pub fn compile(program: &Program, fuel: &FuelPlan, options: &Options) -> Result<Output, Error> {
    if program.entries().next().is_none() {
        let error = Diagnostic::new("there is nothing to compile")
            .hint("define `main`, or mark a function with a hook such as `@xdp(on_fault = Drop)`");
        return Err(Error::Refused(error));
    }
    let lowering = &Lowering::new(program).map_err(Error::Refused)?;
    let (image, sites, reports, listing) = Default::default();
    let mut compiler =
        Compiler { program, fuel, options, lowering, image, sites, reports, listing };
    for (global, (layout, initial)) in
        program.globals.values().zip(lowering.globals(fuel).map_err(Error::Refused)?)
    {
        compiler.image.globals.push(object::Global {
            name: global.name.clone(),
            kind: global.kind,
            layout,
            initial,
        });
    }
    if let Some(def) = program.main {
        let role = main_role(program, def).map_err(Error::Refused)?;
        compiler.entry_point(Entry { def, verdict_codes: None }, Kind::Main, role)?;
    }
    for hook in &program.hooks {
        let on_fault = &program.constructors[hook.on_fault];
        let verdicts = program.data[on_fault.data].constructors.iter();
        let codes: Vec<_> = verdicts
            .map(|&verdict| verdict_code(program, hook.kind, verdict))
            .collect::<Result<_, _>>()?;
        let kind = Kind::Hook {
            kind: hook.kind,
            on_fault: verdict_code(program, hook.kind, hook.on_fault)?,
        };
        let role = Role::Hook { kind: hook.kind, on_fault: on_fault.name.clone() };
        compiler.entry_point(Entry { def: hook.def, verdict_codes: Some(&codes) }, kind, role)?;
    }
    let Compiler { mut image, sites, reports, listing, .. } = compiler;
    image.fault_sites = sites.into_list();
    let object = object::write(&image, &program.sources).map_err(Error::Bug)?;
    Ok(Output { object, listing: options.stage.map(|_| listing), reports })
}
