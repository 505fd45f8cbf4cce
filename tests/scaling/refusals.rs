//! A refusal names the costliest function, and a fuel that does fit.

use crate::support::trial;
use crate::{build, compile, scratch_source};
use libtest_mimic::Trial;
use sysr_ebpf_emit::Options;

const HUGE: u64 = 4_000_000_000;

pub(crate) fn trials() -> Vec<Trial> {
    let cases = [
        ("tests/cases/ackermann.sr", "ack", 5_000, "unrolls to more code"),
        ("tests/cases/fib.sr", "fib", 30, "could run for"),
        ("tests/cases/deep.sr", "walk", HUGE, "could run for"),
        ("tests/cases/frames.sr", "mix", HUGE, "unrolls to more code"),
        ("tests/shapes/records.sr", "skip_name", HUGE, "could run for"),
    ];
    let refusals = cases.map(|(path, name, fuel, cause)| {
        trial(format!("{path}::refused"), move || names_the_largest_fuel(path, name, fuel, cause))
    });
    let others = [
        trial("the_run_limit_is_exact", the_run_limit_is_exact),
        trial("nested_recursions_share_a_fuel", nested_recursions_share_a_fuel),
        trial("a_fuel_that_only_faults_is_not_offered", a_fuel_that_only_faults_is_not_offered),
        trial("a_wide_tree_of_calls_is_refused", a_wide_tree_of_calls_is_refused),
    ];
    refusals.into_iter().chain(others).collect()
}

fn refusal(path: &str, fuels: &[(&str, u64)]) -> String {
    compile(path, fuels, &Options::default()).map(drop).unwrap_err()
}

fn largest_fuel(message: &str, whom: &str) -> u64 {
    let (_, rest) =
        message.split_once(&format!("the largest fuel that fits {whom} is ")).expect(message);
    rest.split(';').next().unwrap().trim().parse().unwrap()
}

fn names_the_largest_fuel(path: &str, name: &str, fuel: u64, cause: &str) {
    let refuse = |fuel| refusal(path, &[(name, fuel)]);
    let message = refuse(fuel);
    assert!(message.contains(cause), "{message}");
    assert!(message.contains(&format!("`{name}` costs most, at fuel {fuel}")), "{message}");
    let largest = largest_fuel(&message, &format!("`{name}`"));
    build(path, &[(name, largest)]);
    refuse(largest + 1);
}

fn nested_recursions_share_a_fuel() {
    let (path, both) = ("tests/shapes/nested.sr", |fuel| [("inner", fuel), ("outer", fuel)]);
    let largest = largest_fuel(&refusal(path, &both(HUGE)), "every function");
    build(path, &both(largest));
    refusal(path, &both(largest + 1));
}

fn a_fuel_that_only_faults_is_not_offered() {
    let text = std::fs::read_to_string("tests/fit/times.sr").unwrap();
    let file = scratch_source(&text.replace("times 1000", "times 100000"));
    let message = refusal(file.path().to_str().unwrap(), &[]);
    assert!(message.contains("less fuel does not help"), "{message}");
    assert!(!message.contains("the largest fuel"), "{message}");
}

/// A run takes one arm at each level, but the kernel would walk them all.
fn a_wide_tree_of_calls_is_refused() {
    let mut text = "def f0 (x : u64) : u64 = x * x + 1\n".to_owned();
    for level in 1..=6 {
        text += &format!("def f{level} (x : u64) : u64 = match x & 31 with\n");
        for arm in 0..20 {
            let calls: Vec<_> =
                (0..6).map(|at| format!("f{} (x + {})", level - 1, 6 * arm + at)).collect();
            text += &format!("| {arm} -> {}\n", calls.join(" ^ "));
        }
        text += "| _ -> x end\n";
    }
    let file = scratch_source(&(text + "def main (x : u64) : u64 = f6 x\n"));
    let message = refusal(file.path().to_str().unwrap(), &[]);
    assert!(message.contains("`main` would load too slowly: its tree of calls has"), "{message}");
}

fn the_run_limit_is_exact() {
    let path = "tests/cases/sum.sr";
    let longest = build(path, &[]).reports[0].longest_run;
    let with_limit = |run_limit| compile(path, &[], &Options { run_limit, ..Options::default() });
    assert!(with_limit(longest).is_ok());
    let message = with_limit(longest - 1).unwrap_err();
    assert!(
        message.contains("the largest fuel that fits `sum` is 99; `--run-limit` raises"),
        "{message}"
    );
}
