//! The demand analysis, its Horn clauses and the demand interpreter.

use super::{EXPRESSIONS, sampler};
use crate::support::{only_if, trial};
use crate::termination::{assert_fuel, sysr};
use crate::trials;
use libtest_mimic::Trial;
use std::process::Command;

pub(super) fn trials() -> Vec<Trial> {
    let mut all = trials![
        lengths_and_items_prove_assertions,
        equal_lengths_prove_no_equality,
        vectors_and_bufs_are_described,
        the_demand_interpreter_agrees,
        the_demand_interpreter_makes_a_long_vector,
    ];
    let has_z3 = Command::new("z3").arg("--version").output().is_ok();
    all.push(only_if(has_z3, trial("z3_relates_lengths", z3_relates_lengths)));
    all
}

const STATE: &str = "var v : Vec 8 u8 = Vec.fill 0\nvar b : Buf 8 = Buf.empty
    def size (v : Vec 'n 'a) : nat = Vec.len v\n";

fn status(flags: &str, body: &str) -> String {
    let text = format!("{STATE}def main (i : nat) (x : u8) : unit = {body}");
    let report = sysr(&format!("analyze --json {flags}"), &text).json();
    report["assertions"][0]["status"].as_str().unwrap().to_owned()
}

fn lengths_and_items_prove_assertions() {
    for body in [
        "assert (size v == 8)",
        "assert (Buf.len b <= 8)",
        "assert (Packet.len (Packet.of_buf b) <= 8)",
        "assert (Buf.len (Buf.push b x) >= 1)",
        "assert (Buf.len (Buf.sub b i 3) <= 3)",
        "let _ = Vec.get v i in assert (i < 8)",
        "let _ = Vec.set v i x in assert (i < 8)",
        "let _ = Buf.byte b i in assert (i < 8)",
        "let w = v in if Vec.get w i < 5 then assert (Vec.get w i < 6) else ()",
        "assert (Vec.get (Vec.init (fun at -> at * 2) : Vec 50 nat) i % 2 == 0)",
    ] {
        assert_eq!(status("", body), "proved", "{body}");
    }
    let text = "def count (n : nat) : nat = if n == 0 then 0 else 1 + count (n - 1)
        def main (i : nat) : nat = count (Vec.get (Vec.of_list [3, 20, 5] : Vec 3 nat) i)";
    assert_fuel("", text, "count", 20, "inferred");
}

fn equal_lengths_prove_no_equality() {
    let one = |byte: &str| format!("(Buf.push Buf.empty {byte} : Buf 4)");
    let (own, zero) = (one("x"), one("0"));
    for body in [
        format!("assert ({own} == {zero})"),
        format!("assert (Packet.of_buf {own} == Packet.of_buf {zero})"),
        format!("if {own} != {zero} then assert (i == 0) else ()"),
        "assert (Vec.get (Vec.set (Vec.fill 0 : Vec 4 nat) 1 9) i == 0)".to_owned(),
        "assert (Vec.set (Vec.fill 0 : Vec 4 nat) i 9 == Vec.set (Vec.fill 0) 1 9)".to_owned(),
        "Vec.get (Vec.fill (fun n -> assert (n < 3)) : Vec 2 (nat -> unit)) 0 i".to_owned(),
        "assert (Str.len (Str.of_nat i) < 2)".to_owned(),
    ] {
        assert_eq!(status("", &body), "undecided", "{body}");
    }
}

fn vectors_and_bufs_are_described() {
    let text = "def main (i : nat) : (Vec 4 nat, Buf 9) =
        (Vec.set (Vec.fill 1) i 5, Buf.push (if i == 0 then Buf.push Buf.empty 1 else Buf.empty : Buf 9) 2)";
    let report = sysr("analyze --json", text).exits(0).json();
    assert_eq!(
        report["functions"][0]["result"]["values"],
        "(a vector of 4 items, each (1 | 5), a `Buf` of 1 | 2 bytes)"
    );
}

fn the_demand_interpreter_agrees() {
    let text = sampler();
    for (which, n) in (0..EXPRESSIONS.len()).flat_map(|which| [1, 4, 6].map(|n| (which, n))) {
        let [plain, demanded] =
            ["", "--demand"].map(|flag| sysr(&format!("eval {flag} {which} {n}"), &text));
        assert!(
            !plain.stdout.is_empty() || plain.stderr.contains("out of bounds"),
            "{}",
            plain.stderr
        );
        assert_eq!((plain.stdout, plain.stderr), (demanded.stdout, demanded.stderr));
    }
    sysr("fuzz --demand --count 0", &text).exits(0);
}

fn the_demand_interpreter_makes_a_long_vector() {
    let text = "def main : (nat, Vec 3 (Buf 2)) =
        (Vec.get (Vec.init (fun i -> i) : Vec 20000 nat) 19999, Vec.init (fun i -> Buf.push Buf.empty (i as u8 + 65)))";
    let in_loop = "def table : Vec 1000 nat = Vec.init (fun i -> i)
        def sum (n : nat) : nat = if n == 0 then 0 else Vec.get table (n - 1) + sum (n - 1)
        def main : nat = sum 1000";
    sysr("eval --demand --max-steps 200000", in_loop).exits(0).prints("499500\n");
    sysr("eval --demand", text).exits(0).prints("(19999, [\"A\", \"B\", \"C\"])\n");
}

fn z3_relates_lengths() {
    let after_read = |claim| format!("let c = b in let _ = Buf.byte c i in assert ({claim})");
    assert_eq!(status("", &after_read("i < Buf.len c")), "undecided");
    assert_eq!(status("--solver z3", &after_read("i < Buf.len c")), "proved");
    assert_eq!(status("--solver z3", &after_read("i + 1 < Buf.len c")), "undecided");
}
