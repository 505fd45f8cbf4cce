//! The printer and both unrollers against the System L interpreter.

use crate::subject::{Subject, check, observe};
use sysr_frontend::core::{Fuel, Program};
use sysr_frontend::{FuelOptions, FuelPlan, print};
use sysr_interp::Semantics;
use sysr_lower::unroll::{Form, unroll};

pub(crate) fn printed_core_agrees(subject: &Subject) {
    let printed = check("printed.sr", &print::source(&subject.program));
    let plan = sysr_analysis::plan_fuel(&printed, &FuelOptions::default()).unwrap();
    assert_agrees(subject, &subject.plan, &printed, Semantics::SystemL(&plan));
}

pub(crate) fn shared_form_agrees(subject: &Subject) {
    unrolled_agrees(subject, &subject.plan, Form::Shared);
}

/// At its own fuel, the literal form of most programs is too large to exist.
pub(crate) fn both_forms_agree_at_small_fuels(subject: &Subject) {
    for fuel in [0, 1, 2, 4] {
        let mut plan = subject.plan.clone();
        subject.program.groups.keys().for_each(|group| plan.force(group, Fuel(fuel)));
        unrolled_agrees(subject, &plan, Form::Literal);
        unrolled_agrees(subject, &plan, Form::Shared);
    }
}

fn unrolled_agrees(subject: &Subject, plan: &FuelPlan, form: Form) {
    let unrolled = unroll(&subject.program, plan, form).unwrap();
    assert_agrees(subject, plan, &unrolled, Semantics::SystemR);
    let printed = check("unrolled.sr", &print::source(&unrolled));
    assert!(printed.groups.is_empty(), "System L has no recursion");
    assert_agrees(subject, plan, &printed, Semantics::SystemR);
}

fn assert_agrees(subject: &Subject, plan: &FuelPlan, other: &Program, semantics: Semantics) {
    let mut other = other.clone();
    sysr_difftest::restore_names(&mut other, &subject.program);
    for line in &subject.expectations {
        let expected = observe(&subject.program, Semantics::SystemL(plan), line);
        assert_eq!(observe(&other, semantics, line).to_string(), expected.to_string());
    }
}
