//! The interpreters at their limits. Each test runs on the test harness's small stack.

use sysr_frontend::core::{FaultKind, Fuel, Program};
use sysr_frontend::{FuelOptions, FuelPlan};
use sysr_interp::{Interpreter, Limits, Semantics, Stop};

const UPTO: &str = "def upto (n : nat) : List nat = if n == 0 then [] else n :: upto (n - 1)\n";
const ONE_MIB: Limits = Limits { steps: None, memory_bytes: 1 << 20 };

fn check(text: &str) -> Program {
    sysr_frontend::compile("test.sr", text, &mut |_| unreachable!("nothing is imported")).unwrap()
}

fn run(program: &Program, semantics: Semantics, limits: Limits) -> Result<String, Stop> {
    let value = Interpreter::new(program, semantics, limits)?.call(program.main.unwrap(), &[])?;
    Ok(value.show(program).to_string())
}

fn eval(text: &str) -> String {
    run(&check(text), Semantics::SystemR, Limits::default()).unwrap()
}

#[test]
fn recursion_goes_a_million_deep_and_fuel_is_exact() {
    let program = check(
        "def count (n : nat) : nat = if n == 0 then 0 else 1 + count (n - 1)
         def main : nat = count 1_000_000",
    );
    let with_fuel = |fuel| {
        let options = FuelOptions { default: Some(Fuel(fuel)), named: Vec::new() };
        let plan = FuelPlan::stated(&program, &options).unwrap();
        run(&program, Semantics::SystemL(&plan), Limits::default())
    };
    assert_eq!(run(&program, Semantics::SystemR, Limits::default()).unwrap(), "1000000");
    assert_eq!(with_fuel(1_000_000).unwrap(), "1000000");
    assert!(matches!(with_fuel(999_999), Err(Stop::Fault(FaultKind::OutOfFuel, _))));
}

#[test]
fn long_lists_are_compared_printed_and_freed() {
    assert_eq!(eval(&format!("{UPTO} def main : bool = upto 1_000_000 == upto 1_000_000")), "true");
    let shown = eval(&format!("{UPTO} def main : List nat = upto 1_000_000"));
    assert!(shown.starts_with("[1000000, 999999, ") && shown.ends_with(", 2, 1]"));
}

#[test]
fn deep_variants_are_printed() {
    let shown = eval(
        "type Peano = Z | S Peano
         def peano (n : nat) : Peano = if n == 0 then Z else S (peano (n - 1))
         def main : Peano = peano 1_000_000",
    );
    assert_eq!(shown, format!("{}S Z{}", "S (".repeat(999_999), ")".repeat(999_999)));
}

#[test]
fn chains_of_closures_are_called_and_freed() {
    let chain = "def chain (n : nat) (k : nat -> nat) : nat -> nat =
        if n == 0 then k else chain (n - 1) (fun x -> k (x + 1))\n";
    assert_eq!(eval(&format!("{chain} def main : nat = chain 1_000_000 suc 0")), "1000001");
    assert_eq!(eval(&format!("{chain} def main : nat = let _ = chain 1_000_000 suc in 1")), "1");
}

#[test]
fn tail_calls_take_no_space() {
    let program = check(
        "def ping (n : nat) : nat = match n with | zero -> 7 | suc m -> let k = [m] in pong m end
         def pong (n : nat) : nat = ping n
         def main : nat =
           let rec spin (n : nat) : nat = if n == 0 then ping 200_000 else spin (n - 1) in
           spin 200_000",
    );
    assert_eq!(run(&program, Semantics::SystemR, ONE_MIB).unwrap(), "7");
}

#[test]
fn endless_runs_stop_at_a_limit() {
    let stop = |body: &str, limits| {
        let text = format!("def grow (xs : List nat) : nat = {body}\ndef main : nat = grow []");
        run(&check(&text), Semantics::SystemR, limits).unwrap_err()
    };
    assert_eq!(stop("grow xs", Limits { steps: Some(10_000), ..ONE_MIB }), Stop::StepLimit);
    assert_eq!(stop("1 + grow xs", ONE_MIB), Stop::MemoryLimit);
    assert_eq!(stop("grow (1 :: xs)", ONE_MIB), Stop::MemoryLimit);
}

#[test]
fn statistics_count_calls_and_depth() {
    let program = check(
        "def fib (n : nat) : nat = if n < 2 then n else fib (n - 1) + fib (n - 2)
         def main : nat = fib 5",
    );
    let mut interpreter =
        Interpreter::new(&program, Semantics::SystemR, Limits::default()).unwrap();
    for _ in 0..2 {
        interpreter.call(program.main.unwrap(), &[]).unwrap();
        let statistics = interpreter.statistics();
        let depths: Vec<_> =
            program.groups.keys().map(|id| statistics.greatest_depth[id]).collect();
        assert_eq!((statistics.recursive_calls, depths), (14, vec![4]));
    }
}

#[test]
fn globals_last_and_a_hook_sees_only_the_window() {
    let program = check(
        "var total : nat = 1
         @xdp(on_fault = Drop)
         def measure (p : packet) : Verdict = total := total + Packet.len p; Pass",
    );
    let mut interpreter =
        Interpreter::new(&program, Semantics::SystemR, Limits::default()).unwrap();
    for length in [20, 70_000] {
        let verdict = interpreter.call_on_packet(program.hooks[0].def, &vec![0; length]).unwrap();
        assert_eq!(verdict.show(&program).to_string(), "Pass");
    }
    let total = interpreter.global(program.globals.keys().next().unwrap());
    assert_eq!(total.show(&program).to_string(), (1 + 20 + 0xffff).to_string());
}

#[test]
fn values_print_as_they_are_written() {
    let value = r#"(Some (Flow { port = 1, hops = [[-1], []] }), Some (Some (-2)), "a\"\n", ())"#;
    let text = format!(
        "type Flow = {{ port : u16, hops : List (List int) }}
         def main : (Option Flow, Option (Option int), string, unit) = {value}"
    );
    assert_eq!(eval(&text), value);
}

#[test]
fn monitored_tail_calls_take_no_space() {
    // Each turn goes through a new closure, a new use of a group, and a contract.
    let program = check(
        "@terminating def down (n : nat) : nat =
           let rec go k = if k == 0 then (fun m -> down m) (n - 1) else go (k - 1) in
           if n == 0 then 7 else go 1
         def main : nat = down 100_000",
    );
    let limits = Limits { memory_bytes: 1 << 16, ..Limits::default() };
    let monitored = Semantics::Monitored(sysr_interp::Coverage::Everything);
    assert_eq!(run(&program, monitored, limits), Ok("7".into()));
}
