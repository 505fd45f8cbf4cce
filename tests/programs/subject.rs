//! A program with its known answers, and the interpreter's own.

use std::fs;
use std::path::{Path, PathBuf};
use sysr_frontend::core::{Program, Type};
use sysr_frontend::{FuelOptions, FuelPlan};
use sysr_interp::expectation::{self, Answer, Expectation, Input, parse_number};
use sysr_interp::{Interpreter, Limits, Semantics, Stop, Value};

pub(crate) struct Subject {
    pub path: PathBuf,
    pub program: Program,
    /// With the fuel that the source gives.
    pub plan: FuelPlan,
    pub expectations: Vec<Expectation>,
}

/// An entry of `packets.json`.
#[derive(serde::Deserialize)]
struct RacePacket {
    hex: String,
    verdict: usize,
    result: u64,
}

impl Subject {
    pub(crate) fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let program = check(path.to_str().unwrap(), &text);
        let plan = FuelPlan::resolve(&program, &FuelOptions::default()).unwrap();
        let mut subject = Self { path: path.into(), program, plan, expectations: parse(&text) };
        if subject.is_race() {
            subject.expectations = subject.race_expectations();
        }
        assert!(!subject.expectations.is_empty());
        subject
    }

    pub(crate) fn is_race(&self) -> bool {
        self.path.starts_with("benches/race")
    }

    /// The table gives verdicts. Where one is `on_fault`'s, the interpreter supplies the fault.
    fn race_expectations(&self) -> Vec<Expectation> {
        let table = fs::read_to_string(self.path.with_file_name("packets.json")).unwrap();
        let mut table: std::collections::HashMap<String, Vec<RacePacket>> =
            serde_json::from_str(&table).unwrap();
        let packets = table.remove(self.path.file_stem().unwrap().to_str().unwrap()).unwrap();
        let on_fault = &self.program.constructors[self.program.hooks[0].on_fault].name;
        let expectation = |RacePacket { hex, verdict, result }| {
            let verdict = ["Aborted", "Drop", "Pass", "Tx"][verdict];
            let line = format!("-- expect: packet {hex} => {verdict}; result = {result}");
            let mut expected = parse(&line).remove(0);
            let found = observe(&self.program, Semantics::SystemL(&self.plan), &expected.input);
            if verdict == on_fault && matches!(found.answer, Answer::Fault(_)) {
                expected.answer = found.answer;
            }
            expected
        };
        packets.into_iter().map(expectation).collect()
    }

    pub(crate) fn check_on_interpreter(&self) {
        for expected in &self.expectations {
            let mut found = observe(&self.program, Semantics::SystemL(&self.plan), &expected.input);
            found.globals = (expected.globals.iter())
                .flat_map(|(name, _)| {
                    found.globals.iter().find(|global| global.0 == *name).cloned()
                })
                .collect();
            assert_eq!(found.to_string(), expected.to_string());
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

/// The true expect line for an input, with every global.
pub(crate) fn observe(program: &Program, semantics: Semantics, input: &Input) -> Expectation {
    let mut interpreter = Interpreter::new(program, semantics, Limits::default()).unwrap();
    let outcome = match input {
        Input::Arguments(words) => {
            let main = program.main.unwrap();
            let (types, _) = program.signature(program.defs[main].ty);
            let value = |(ty, word): (_, &String)| match program.types[ty] {
                Type::Number(ty) => Value::number(ty, parse_number(word).unwrap()).unwrap(),
                _ => Value::Bool(word.parse().unwrap()),
            };
            interpreter.call(main, &types.into_iter().zip(words).map(value).collect::<Vec<_>>())
        }
        Input::Packet { hook, bytes } => {
            let mut defs = program.hooks.iter().map(|hook| hook.def);
            let def = defs.find(|&def| hook.iter().all(|name| program.defs[def].name == *name));
            interpreter.call_on_packet(def.unwrap(), bytes)
        }
    };
    let answer = match outcome {
        Ok(value) => Answer::Value(value.show(program).to_string()),
        Err(Stop::Fault(kind, _)) => Answer::Fault(kind),
        Err(stop) => panic!("{stop:?}"),
    };
    let globals = (program.globals.iter()).map(|(id, global)| {
        (global.name.clone(), interpreter.global(id).show(program).to_string())
    });
    Expectation { input: input.clone(), answer, globals: globals.collect() }
}
