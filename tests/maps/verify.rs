//! `sysr verify` knows what each operation on a map does.

use crate::{sysr, trials};
use libtest_mimic::Trial;
use serde_json::Value;

pub(crate) fn trials() -> Vec<Trial> {
    trials![true_claims_hold, false_claims_are_refuted]
}

fn verify(body: &str, status: i32) -> Value {
    let text = format!(
        "var m : Hash u32 u64 = Map.create 2
         var pairs : Array (u32, u64) = Map.create 2
         var choices : Hash u32 (Option u64) = Map.create 1
         var routes : Prefix u32 u64 = Map.create 2
         def main (k : u32) (x : u64) : unit = {body}"
    );
    serde_json::from_str(&sysr("verify t.sr --json --calls 3", &text).0.exits(status).stdout)
        .unwrap()
}

fn true_claims_hold() {
    for body in [
        "if Map.insert m k x then assert (!(Map.insert m k 0) && Map.get m k == Some x) else ()",
        "let old = Map.get m k in Map.add m 1 0; if k == 1 then () else assert (Map.take m k == old && Map.get m k == None)",
        "let new = Map.update m 1 x (fun n -> n ^ 5) in assert (Map.take m 1 == Some new || Map.get m 1 == None)",
        "Map.set pairs 1 (k, x); Map.add pairs 1 (1, 2); assert (Map.get pairs 1 == Some (k + 1, x + 2))",
    ] {
        verify(body, 0);
    }
}

/// With how many calls each takes. The interpreter confirms every counterexample.
fn false_claims_are_refuted() {
    for (body, calls) in [
        ("assert (Map.insert m 1 x)", 2),
        ("assert (Map.take m k != Some 77); Map.set m 5 x", 2),
        ("assert (Map.update m 1 0 (fun n -> n + 1) < 3)", 3),
        ("Map.add pairs 0 (1, 2); assert (Map.get pairs 0 != Some (2, 4))", 2),
        (
            "let old = Map.get choices 0 in Map.set choices 0 (if old == None then None else Some x); assert (old != Some (Some 9))",
            3,
        ),
        (
            "Map.add routes (8, 0) 1; Map.add routes (16, 0) 2; assert (Map.get routes (32, 0) != Some 2)",
            1,
        ),
    ] {
        let report = verify(body, 3);
        assert_eq!(
            report["faults"][0]["trace"].as_array().map(Vec::len),
            Some(calls),
            "{report:#}"
        );
    }
}
