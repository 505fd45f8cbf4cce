//! A program with its known answers, and the interpreter's own.

use crate::packets::{Packet, packets_of};
use std::fs;
use std::path::{Path, PathBuf};
use sysr_difftest::{Call, Observation, interpret};
use sysr_frontend::core::Program;
use sysr_frontend::{FuelOptions, FuelPlan};
use sysr_interp::expectation::{self, Answer, Expectation, Input, parse_number};
use sysr_interp::{Given, Limits, Semantics};
use sysr_loader::ScalarValue;

pub(crate) struct Subject {
    pub path: PathBuf,
    pub program: Program,
    /// With the fuel that the source gives.
    pub plan: FuelPlan,
    pub expectations: Vec<Expectation>,
}

impl Subject {
    pub(crate) fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let program = check(path.to_str().unwrap(), &text);
        let plan = sysr_analysis::plan_fuel(&program, &FuelOptions::default()).unwrap();
        let mut subject = Self { path: path.into(), program, plan, expectations: parse(&text) };
        if subject.is_race() {
            subject.expectations = subject.race_expectations();
        }
        let takes_packets = subject.program.hooks.iter().any(|hook| hook.kind.takes_packet());
        let needs_lines =
            takes_packets || subject.program.main.is_some() || path.starts_with("examples");
        assert!(!needs_lines || !subject.expectations.is_empty(), "it needs expect lines");
        subject
    }

    pub(crate) fn is_race(&self) -> bool {
        self.path.starts_with("benches/race")
    }

    /// The table gives verdicts. Where one is `on_fault`'s, the interpreter supplies the fault.
    fn race_expectations(&self) -> Vec<Expectation> {
        let on_fault = &self.program.constructors[self.program.hooks[0].on_fault.unwrap()].name;
        let expectation = |Packet { hex, verdict, result }| {
            let verdict = ["Aborted", "Drop", "Pass", "Tx"][verdict];
            let line = format!("-- expect: packet {hex} => {verdict}; result = {result}");
            let mut expected = parse(&line).remove(0);
            let found = observe(&self.program, Semantics::SystemL(&self.plan), &expected);
            if verdict == on_fault && matches!(found.answer, Answer::Fault(_)) {
                expected.answer = found.answer;
            }
            expected
        };
        packets_of(&self.path).into_iter().map(expectation).collect()
    }

    pub(crate) fn check_on_interpreter(&self) {
        for expected in &self.expectations {
            let claims =
                expected.claims.iter().map(|claim| claim.normalised(&self.program).unwrap());
            let stated = Observation { answer: expected.answer.clone(), claims: claims.collect() };
            let found = observe(&self.program, Semantics::SystemL(&self.plan), expected);
            assert_eq!(found.about(&stated.claims).to_string(), stated.to_string(), "{expected}");
        }
    }
}

fn parse(text: &str) -> Vec<Expectation> {
    expectation::find(text).map(|(_, line)| line.unwrap()).collect()
}

pub(crate) fn check(name: &str, text: &str) -> Program {
    let checked = sysr_frontend::compile(name, text, &mut |path| fs::read_to_string(path));
    checked.unwrap_or_else(|rejection| {
        panic!("{}", rejection.diagnostics[0].render(&rejection.sources, false))
    })
}

/// All that there is to see after running a line's input.
pub(crate) fn observe(program: &Program, semantics: Semantics, line: &Expectation) -> Observation {
    let call = match &line.input {
        Input::Arguments(words) => {
            let value = |word: &String| {
                parse_number(word)
                    .map_or_else(|| ScalarValue::Bool(word.parse().unwrap()), ScalarValue::Number)
            };
            Call::Main(words.iter().map(value).collect())
        }
        Input::Packet { hook, bytes } => {
            let first = program.hooks.iter().find(|hook| hook.kind.takes_packet()).unwrap();
            let hook = hook.as_ref().unwrap_or(&program.defs[first.def].name).clone();
            Call::Hook { hook, packet: bytes.clone() }
        }
        Input::Firing { hook } => {
            let first = program.hooks.iter().find(|hook| !hook.kind.takes_packet()).unwrap();
            let hook = hook.as_ref().unwrap_or(&program.defs[first.def].name).clone();
            Call::Probe { hook, world: line.world.clone().into() }
        }
    };
    let given = Given::of_line(program, line).unwrap();
    interpret(program, semantics, Limits::default(), &given, &call).unwrap().0
}
