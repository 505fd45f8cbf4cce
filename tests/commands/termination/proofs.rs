//! Static proofs, and declared orders.

use super::{group, sysr};
use crate::trials;
use libtest_mimic::Trial;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        words_that_wrap_are_not_proved,
        a_proof_has_a_reason_and_a_failure_a_cycle,
        a_function_in_a_var_is_not_total,
        too_many_paths_are_not_proved,
        declared_orders_hold_or_are_errors,
        a_wrong_order_is_an_error_at_the_call,
        the_prover_is_sound_on_generated_programs,
    ]
}

fn words_that_wrap_are_not_proved() {
    let cases = [
        ("u8", "x == 0", "x - 2", false),
        ("u8", "x < 2", "x - 2", true),
        ("u8", "x > limit", "x + 1", false),
        ("u8", "x >= limit", "x + 1", true),
        ("u8", "x >= limit", "x + 2", false),
        ("nat", "x >= limit", "x + 2", true),
        ("u32", "x < 0", "x - 1", false),
        ("u64", "x == 0", "x >> 64", false),
        ("u64", "x == 0", "x >> 63", true),
        ("u8", "x >= limit", "x * 2", false),
        ("u16", "x == 1", "x / 2 - 1", false),
    ];
    for (ty, end, next, proved) in cases {
        let text = format!(
            "def f (x : {ty}) (limit : {ty}) : nat = if {end} then 0 else f ({next}) limit"
        );
        assert_eq!(group("", &text, "f")["termination"]["proved"], proved, "{text}");
    }
}

fn a_proof_has_a_reason_and_a_failure_a_cycle() {
    let text = "def up (at : nat) (stop : nat) : nat = if at >= stop then 0 else up (at + 1) stop
def ping (n : nat) : nat = if n == 0 then 0 else pong (n - 1)
def pong (n : nat) : nat = ping (n + 1)
def main : nat = up 0 5";
    sysr("check", text).exits(0).prints(
        "t.sr: well typed

up at t.sr:1:5
  terminates: every cycle of calls lowers `stop - at`
  fuel 5: inferred, since `5 - at` falls by at least 1 over a range of 5

ping, pong at t.sr:2:5
  not proved: nothing was seen to get smaller in this cycle of calls
    `pong` at t.sr:2:50 | def ping (n : nat) : nat = if n == 0 then 0 else pong (n - 1)
    `ping` at t.sr:3:28 | def pong (n : nat) : nat = ping (n + 1)
  no fuel: no entry point reaches a use that needs it
",
    );
    let error = &sysr("check --total --json", text).exits(1).json()["errors"][0];
    assert_eq!(error["message"], "`ping` is not proved to terminate");
}

fn a_function_in_a_var_is_not_total() {
    let text = "var k : nat -> nat = suc\ndef main : nat = k := (fun n -> k n); k 0";
    sysr("check", text).exits(0);
    sysr("check --total", text).exits(1).says("`k` holds a function");
}

fn too_many_paths_are_not_proved() {
    let level = |n: u32| format!("def g{n} (x : nat) : nat = g{0} (g{0} x)\n", n - 1);
    let text = "def g0 (x : nat) : nat = if x == 0 then 0 else g0 (x - 1)\n".to_owned()
        + &(1..40).map(level).collect::<String>()
        + "def f (n : nat) : nat = if n == 0 then 0 else g39 n + f (n - 1)";
    let termination = &group("", &text, "f")["termination"];
    assert_eq!(termination["proved"], false);
    assert!(termination["reason"].as_str().unwrap().contains("gave up"), "{termination}");
}

fn declared_orders_hold_or_are_errors() {
    let list = "@terminates(ORDER) def f (xs : List nat) (n : nat) : nat =
        match xs with [] -> n | x :: rest -> f rest (n + x) end";
    let ackermann = "@terminates(ORDER) def f (m : nat) (n : nat) : nat =
        if m == 0 then n + 1 else if n == 0 then f (m - 1) 1 else f (m - 1) (f m (n - 1))";
    let either = "@terminates(ORDER) def f (a : nat) (b : nat) : nat =
        if a == 0 || b == 0 then 0 else f (a - 1) b + f a (b - 1)";
    let nested = "@terminates(ORDER) def f (c : nat) (a : nat) (b : nat) : nat =
        if a == 0 || b == 0 || c == 0 then 0 else f c (a - 1) b + f c a (b - 1) + f (c - 1) 9 9";
    let local = "def g (k : nat) : nat =
        @terminates(ORDER) @fuel(9) let rec f (a, b) n m = if n == 0 then a + b else f (b, a) (n - 1) m
        in f (1, 2) k k";
    let cases = [
        (list, "xs", "n"),
        (ackermann, "{m n}", "{n m}"),
        (ackermann, "{m n}", "[m n]"),
        (either, "[a b]", "a"),
        (nested, "{c [a b]}", "{[a b] c}"),
        (local, "n", "m"),
    ];
    for (text, right, wrong) in cases {
        let termination = &group("", &text.replace("ORDER", right), "f")["termination"];
        assert_eq!(termination["reason"], "every call follows the declared order");
        sysr("check", &text.replace("ORDER", wrong)).exits(1).says("does not follow the declared");
    }
    // Only an earlier function may pass its arguments on as they are.
    let first = "@terminates(n) def f (n : nat) : nat = g 0 n\n";
    let second =
        "@terminates(m) def g (k : nat) (m : nat) : nat = if m == 0 then k else f (m - 1)\n";
    sysr("check --total", &format!("{first}{second}")).exits(0);
    sysr("check", &format!("{second}{first}")).exits(1).says("this call of `g` does not follow");
}

fn a_wrong_order_is_an_error_at_the_call() {
    let text = "@fuel(3) @terminates(n)
def main (n : nat) : nat =
  if n > 9 then main (n - 1) else main (n + 1)
-- expect: 0 => out of fuel";
    for command in ["check", "build", "run 1", "unroll", "test", "eval --unrolled 1", "fuzz"] {
        sysr(command, text).exits(1).says("does not follow the declared order").says("t.sr:3:35");
    }
}

fn the_prover_is_sound_on_generated_programs() {
    let done = crate::Folder::new().sysr("fuzz --termination --json --seed 1 --count 600");
    let counts = &done.exits(0).json()["summary"]["termination"];
    for what in ["groups proved", "groups not proved", "groups with inferred fuel"] {
        assert!(counts[what].as_u64().unwrap() > 100, "{counts}");
    }
}
