//! `sysr eval --monitor`, and `@terminating`.

use super::sysr;
use crate::trials;
use libtest_mimic::Trial;
use serde_json::json;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        a_violation_shows_its_calls,
        closures_and_uses_are_kept_apart,
        every_way_to_loop_is_stopped,
        a_contract_holds_in_plain_eval_and_takes_the_blame,
        a_contract_changes_no_compiled_code,
        a_measure_replaces_the_arguments,
    ]
}

const MONITOR: &str = "eval --monitor --max-steps 1000000";

fn a_violation_shows_its_calls() {
    let text = "def f (n : int) (xs : List int) : int =
  if n == 0 then 0 else f (n - 1) xs
def main (n : int) : int = f n [1, 2]";
    sysr("eval --monitor 1000", text).exits(0).prints("0\n");
    let done = sysr("eval --monitor --json -1", text).exits(3);
    assert_eq!(
        done.stderr,
        "fault: size-change violation at t.sr:2:25
    2 |   if n == 0 then 0 else f (n - 1) xs
nothing gets smaller over these nested calls of `f`:
  call 1: f (n = -1) (xs = [1, 2]), at t.sr:3:28
  call 4: f (n = -4) (xs = [1, 2]), at t.sr:2:25
blame: `f`
help: if it does end, say what falls, as in `@terminating(stop - at)`
"
    );
    let fault = &done.json()["fault"];
    assert_eq!((&fault["kind"], &fault["blame"]), (&json!("size-change violation"), &json!("f")));
    assert_eq!(fault["calls"][1]["arguments"][0], json!({ "name": "n", "value": "-4" }));
    sysr("eval --monitor --fuel 3 1", text).exits(2);
}

fn closures_and_uses_are_kept_apart() {
    let cases = [
        // Each continuation is called with more than the one before.
        "def len (n : nat) (k : nat -> nat) : nat = if n == 0 then k 0 else len (n - 1) (fun m -> k (m + 1))
         def main : nat = len 5000 (fun m -> m)",
        "def times (n : nat) (f : nat -> nat) (x : nat) : nat = if n == 0 then x else times (n - 1) f (f x)
         def main : nat = times 5 (times 10 (times 10 (times 10 suc))) 0",
        "def apply (f : nat -> nat) (x : nat) : nat = f x
         def f (n : nat) (sum : nat) : nat = if n == 0 then sum else apply (f (n - 1)) (sum + 1)
         def main : nat = f 5000 0",
        "def f ((n, sum) : (nat, nat)) (step : nat) : nat = if n == 0 then sum else f (n - 1, sum + step) step
         def main : nat = f (1000, 0) 5",
        r#"def main : nat = if Str.contains "a long way to go" "go" then 5000 else 0"#,
    ];
    for text in cases {
        sysr(MONITOR, text).exits(0).prints("5000\n");
    }
}

fn every_way_to_loop_is_stopped() {
    let cases = [
        "def main : nat = main",
        "def main : nat = let rec go n = go (n + 1) in go 0",
        "def f (n : nat) : unit = List.each f [n]\ndef main : unit = f 0",
        "def f (n : u8) : nat = f (n - 1)\ndef main : nat = f 200",
        // Every call of `f` returns, and no closure is called twice.
        "def f (n : nat) : unit -> nat = let m = n + 1 in fun () -> f m ()\ndef main : nat = f 0 ()",
        "var k : nat -> nat = suc\ndef main : nat = k := (fun n -> k n); k 0",
        "var k : nat -> unit = fun _ -> ()\ndef main : unit = k := (fun n -> List.each k [n]); k 0",
    ];
    for text in cases {
        sysr(MONITOR, text).exits(3).says("fault: size-change violation");
    }
}

const CLIMB: &str = "def climb (at : nat) : nat = if at == 50 then at else climb (at + 1)\n";

fn a_contract_holds_in_plain_eval_and_takes_the_blame() {
    let text = format!(
        "{CLIMB}@terminating def outer (n : nat) : nat = if n == 0 then 0 else 1 + inner n
         def inner (n : nat) : nat = climb n
         def main (n : nat) : nat = outer n + climb 0"
    );
    sysr("eval 0", &text).exits(0).prints("50\n");
    sysr("eval 1", &text).exits(3).says("calls of `climb`").says("blame: `outer`");
    sysr("eval 1", &text.replace("def inner", "@terminating def inner")).says("blame: `inner`");
    sysr("eval --monitor 0", &text).exits(3).says("blame: `climb`");
    let local = "def main : nat = @terminating let rec go n = go (n + 1) in go 0";
    sysr("eval", local).exits(3).says("blame: `go`");
}

fn a_contract_changes_no_compiled_code() {
    let plain = format!("@fuel(50) {CLIMB}def main (n : nat) : nat = climb n");
    let promised = format!("@terminating(climb at) {plain}");
    sysr("unroll", &promised).exits(0).prints(&sysr("unroll", &plain).stdout);
    for command in ["run 0", "eval --unrolled 0"] {
        sysr(command, &promised).exits(0).prints("50\n");
    }
    sysr("eval 0", &promised).exits(1).says("a measure calls the function that it measures");
}

fn a_measure_replaces_the_arguments() {
    let text = "var calls : nat = 0
        def main (stop : nat) : nat =
          @terminating(MEASURE) let rec go at = if at >= stop then at else go (at + 3) in go 0";
    let with = |measure| sysr("eval 20", &text.replace("MEASURE", measure));
    with("stop - at").exits(0).prints("21\n");
    with("(stop, 100 - at)").exits(0).prints("21\n");
    with("stop + at").exits(3).says("(at = 9), measuring 29");
    with("calls := 1; 100 - at").exits(1).says("a measure must not change anything");
}
