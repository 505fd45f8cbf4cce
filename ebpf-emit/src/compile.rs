//! A whole program to an object: every entry point, the globals, and the image that holds them.

use crate::convention::Kind;
use crate::encode::encode;
use crate::limits::Limit;
use crate::load_time::LoadTime;
use crate::object::{self, Image, Role, Scalar};
use crate::pipeline::{Fitted, Job};
use crate::select::FirstIndices;
use crate::sites::Sites;
use crate::{Error, Options, Output, Report, packet_uses, refusal, used_maps};
use sysr_frontend::core::{DefId, Hook, MapKind, Program, Type, TypeId};
use sysr_frontend::{Diagnostic, FuelPlan};
use sysr_kernel::Verdict;
use sysr_lower::{Entry, Lowering};

/// `main`'s packet then stays within what a test run accepts.
const MAX_MAIN_PARAMETERS: usize = 256;

fn main_role(program: &Program, main: DefId) -> Result<Role, Diagnostic> {
    let def = &program.defs[main];
    let scalar = |ty: TypeId| match &program.types[ty] {
        Type::Number(number) => Ok(object::scalar(*number)),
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
    fn hook(&mut self, hook: &Hook) -> Result<(), Error> {
        let program = self.program;
        let on_fault = hook.on_fault.map(|verdict| &program.constructors[verdict]);
        let verdicts =
            on_fault.into_iter().flat_map(|verdict| &program.data[verdict.data].constructors);
        let code =
            |name: &str| hook.pass.unwrap_or_default().code(hook.kind, Verdict::named(name)?);
        let codes: Vec<_> = verdicts
            .filter_map(|&id| Some((id, code(&program.constructors[id].name)?.into())))
            .collect();
        let fault_code = on_fault.and_then(|verdict| code(&verdict.name));
        let kind = Kind::Hook { kind: hook.kind, on_fault: fault_code.unwrap_or(0).into() };
        let role = Role::Hook {
            kind: hook.kind,
            target: hook.target.clone(),
            on_fault: on_fault.and_then(|verdict| Verdict::named(&verdict.name)),
            pass: hook.pass,
            uses: packet_uses::of(program, hook),
        };
        self.entry_point(
            Entry { def: hook.def, hook: Some(hook.kind), verdict_codes: &codes },
            kind,
            role,
        )
    }

    fn entry_point(&mut self, entry: Entry, kind: Kind, role: Role) -> Result<(), Error> {
        let Self { program, lowering, options, .. } = *self;
        let first = FirstIndices {
            function: self.image.functions.len(),
            kernel_field: self.image.kernel_fields.len(),
            trace_field: self.image.trace_fields.len(),
            table: self.image.tables.len(),
        };
        let job = Job { program, lowering, options, entry, kind, first };
        let mut outcome = job.run(self.fuel, &self.sites)?;
        let load_time = outcome.fitted.as_ref().map(|fitted| LoadTime::of(fitted, &outcome.usage));
        let Some(Fitted { module, convention, code, stack_bytes, sites }) = outcome.fitted.take()
        else {
            return Err(Error::TooLarge(refusal::explain(&job, self.fuel, &outcome)?));
        };
        self.reports.push(Report {
            name: program.defs[entry.def].name.clone(),
            instructions: code.values().map(|code| code.words()).sum(),
            stack_bytes,
            scratch_bytes: convention.scratch_bytes().unwrap_or(0),
            verifier_steps: outcome.usage[Limit::VerifierSteps],
            forced_copies: module.forced_copies.clone(),
            slow_load: load_time.and_then(|time| time.warning(&program.defs[entry.def])),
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
        used_maps::check(program, entry.def, &self.image.functions[first.function..])
            .map_err(Error::TooLarge)?;
        self.image.inserted_maps.extend(used_maps::inserted(&module));
        self.image.scratch_bytes = self.image.scratch_bytes.max(convention.scratch_bytes());
        self.image.kernel_fields.extend(module.kernel_fields);
        self.image.tables.extend(module.tables.into_iter().map(|(_, bytes)| bytes));
        let own = self.image.functions.len() - 1;
        self.image.trace_fields.extend(module.trace_fields.into_iter().map(|field| (own, field)));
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
        compiler.entry_point(Entry { def, hook: None, verdict_codes: &[] }, Kind::Main, role)?;
    }
    for (id, map) in &program.maps {
        let [key, value] = lowering.map_layouts(id);
        let key = (map.kind != MapKind::Ring).then_some(key);
        compiler.image.maps.push(object::Map {
            name: map.name.clone(),
            kind: map.kind,
            key,
            value,
            capacity: map.capacity,
        });
    }
    program.hooks.iter().try_for_each(|hook| compiler.hook(hook))?;
    let Compiler { mut image, sites, reports, listing, .. } = compiler;
    image.architecture = options.architecture;
    image.fault_sites = sites.into_list();
    let object = object::write(&image, &program.sources).map_err(Error::Bug)?;
    Ok(Output { object, listing: options.stage.map(|_| listing), reports })
}
