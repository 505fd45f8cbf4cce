//! What unrolling and specialising make of the programs in `snapshots/`.

use crate::graph::Module;
use crate::unroll::{Form, unroll};
use crate::{Entry, Lowering, Tuning};
use sysr_snapshots::{check, program};

/// The graph of `main`, or else of the first hook, in which a verdict's code is its position.
pub(crate) fn specialised(source: &str, tuning: Tuning) -> Module {
    let (program, fuel) = program(source);
    let hook = program.hooks.first().filter(|_| program.main.is_none());
    let on_fault = hook.and_then(|hook| hook.on_fault).map(|it| &program.constructors[it]);
    let verdicts = on_fault.into_iter().flat_map(|it| &program.data[it.data].constructors);
    let codes: Vec<_> = verdicts.copied().zip(0..).collect();
    let def = program.entries().next().unwrap();
    let entry = Entry { def, hook: hook.map(|hook| hook.kind), verdict_codes: &codes };
    let lowered = Lowering::new(&program).unwrap().specialise(entry, &fuel, tuning).unwrap();
    let module = lowered.module.unwrap();
    module.check().unwrap();
    module
}

#[test]
fn unrolling() {
    check("unroll", |source| {
        let (program, fuel) = program(source);
        let print = |form| sysr_frontend::print::source(&unroll(&program, &fuel, form).unwrap());
        format!("-- Shared\n{}\n-- Literal\n{}", print(Form::Shared), print(Form::Literal))
    });
}

#[test]
fn specialising() {
    check("specialise", |source| specialised(source, Tuning::NORMAL).to_string());
}

#[test]
fn sharing() {
    check("sharing", |source| specialised(source, Tuning::CRAMPED).to_string());
}
