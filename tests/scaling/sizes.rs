//! Size follows the fuel, the verifier stays within the prediction, and builds repeat.

use crate::build;
use crate::support::{kernel_is_allowed, only_if, trial};
use libtest_mimic::Trial;
use sysr_loader::{Engine, Object};

/// Each is built at this fuel, and at ten times as much.
const SERIES: [(&str, &str, u64); 9] = [
    ("tests/shapes/chain.sr", "build", 100),
    ("tests/cases/continuation.sr", "squares", 100),
    ("tests/cases/deep.sr", "walk", 100_000),
    ("tests/cases/diamonds.sr", "walk", 1_000),
    ("tests/cases/factorial.sr", "factorial", 100),
    ("tests/cases/frames.sr", "mix", 100),
    ("tests/cases/power.sr", "mult", 100),
    ("tests/shapes/arms.sr", "walk", 100),
    ("tests/shapes/records.sr", "records", 64),
];

pub(crate) fn trials() -> Vec<Trial> {
    let mut trials = Vec::new();
    for (path, name, fuel) in SERIES {
        trials.push(trial(format!("{path}::linear"), move || size_is_linear(path, name, fuel)));
    }
    for folder in ["tests/cases", "tests/shapes", "benches/race"] {
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        for path in
            paths.map(|path| path.display().to_string()).filter(|path| path.ends_with(".sr"))
        {
            let same = path.clone();
            trials.push(trial(format!("{path}::repeats"), move || builds_repeat(&same)));
            let verified = trial(format!("{path}::verifier"), move || verifier_is_predicted(&path));
            trials.push(only_if(kernel_is_allowed(), verified));
        }
    }
    trials
}

fn size_is_linear(path: &str, name: &str, fuel: u64) {
    let [small, large] =
        [fuel, 10 * fuel].map(|fuel| build(path, &[(name, fuel)]).reports[0].instructions);
    assert!(large <= 11 * small, "{small} instructions grew to {large}");
}

fn builds_repeat(path: &str) {
    assert!(build(path, &[]).object == build(path, &[]).object);
}

fn verifier_is_predicted(path: &str) {
    let output = build(path, &[]);
    let report = &output.reports[0];
    let loaded = Object::parse(&output.object).unwrap().load(Engine::Kernel).unwrap();
    let steps = u64::from(loaded.verified_instructions(&report.name).unwrap());
    assert!(steps <= report.verifier_steps, "{steps} steps, against {report:?}");
    assert!(steps <= 4 * report.instructions, "{steps} steps, against {report:?}");
}
