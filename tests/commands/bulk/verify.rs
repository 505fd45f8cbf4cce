//! `sysr verify`, on libraries and on entry points.

use super::{DEFINITIONS, EXPRESSIONS, sampler};
use crate::termination::sysr;
use crate::trials;
use libtest_mimic::Trial;
use serde_json::json;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        an_index_past_the_end_is_found,
        a_list_of_the_wrong_length_faults_at_its_call,
        a_checked_index_is_safe,
        a_witness_has_only_the_bytes_that_were_read,
        one_event_leaves_an_item_for_the_next,
        both_searches_compute_what_the_interpreter_does,
        a_function_in_a_vector_reaches_the_client,
        a_long_vector_is_undecided_at_its_place,
    ]
}

const STATE: &str = r#"var counts : Vec 32 u16 = Vec.fill 0
def table : Vec 200 u32 = Vec.init (fun i -> (i * i) as u32)
def word : Buf 9 = Buf.of_str "Hello"
"#;

/// Each with the least index that is past the end.
const USES: [(&str, u64); 5] = [
    ("Vec.get counts i as u64", 32),
    ("(counts := Vec.set counts i 1; 0)", 32),
    ("Vec.get table i as u64", 200),
    ("Buf.byte word i as u64", 5),
    ("Packet.be16 (Packet.of_buf word) i as u64", 4),
];

/// The head of a function, and how a trace calls it.
const WAYS_IN: [(&str, &str); 2] = [("def main", "main"), ("pub def f", "client calls f")];

fn only_trace(text: &str, flags: &str) -> serde_json::Value {
    let report = sysr(&format!("verify --json {flags}"), text).exits(3).json();
    assert!(report["undecided"] == json!([]) && report["faults"][1].is_null(), "{text}\n{report}");
    report["faults"][0]["trace"].clone()
}

fn an_index_past_the_end_is_found() {
    for (head, call) in WAYS_IN {
        for (body, end) in USES {
            let text = format!("{STATE}{head} (i : nat) : u64 = if i <= {end} then {body} else 0");
            assert_eq!(only_trace(&text, ""), json!([format!("{call} {end}")]), "{text}");
        }
    }
    let text = "pub def f (v : Vec 2 u8) (b : Buf 9) : u8 =
        if Buf.len b == 2 && Vec.get v 1 == 7 then Buf.byte b (Vec.get v 0 as nat) else 0";
    assert_eq!(only_trace(text, ""), json!([r#"client calls f [2, 7] "\x00\x00""#]));
}

fn a_list_of_the_wrong_length_faults_at_its_call() {
    for items in ["[]", "[n]", "[n, n, n]"] {
        let text = format!(
            "def pair (n : nat) : Vec 2 nat = Vec.of_list {items}
             def main : nat = Vec.get (pair 1) 0"
        );
        for command in ["eval", "run --on vm", "verify"] {
            let done = sysr(command, &text);
            let said = done.stdout + &done.stderr;
            assert!(said.contains("out of bounds") && said.contains(".sr:1:34"), "{said}");
        }
    }
}

fn a_checked_index_is_safe() {
    for (head, _) in WAYS_IN {
        for (body, end) in USES {
            let text = format!("{STATE}{head} (i : nat) : u64 = if i < {end} then {body} else 0");
            sysr("verify", &text).exits(0);
        }
    }
}

fn a_witness_has_only_the_bytes_that_were_read() {
    let text = r#"@uprobe("/bin/true:main")
        def f (probe : Probe) : unit =
          match (User.bytes 0 (Probe.arg0 probe as nat) : Option (Buf 64)) with
          | Some b -> if Buf.len b >= 2 && Buf.byte b 0 == 22 then let _ = Buf.byte b 2 in () else ()
          | None -> ()
          end"#;
    assert_eq!(only_trace(text, ""), json!(["f with argument 0 = 2, a read of the bytes 1600"]));
}

fn one_event_leaves_an_item_for_the_next() {
    let text = "var seen : Vec 64 u8 = Vec.fill 0
        def main (i : nat) : unit =
          if i < 64 then (assert (Vec.get seen i == 0); seen := Vec.set seen i 1) else ()";
    assert_eq!(only_trace(text, ""), json!(["main 0", "main 0"]));
}

/// The index is symbolic, and the search must find that it gives this answer and no other.
fn both_searches_compute_what_the_interpreter_does() {
    for (which, expression) in EXPRESSIONS.iter().enumerate() {
        let answers = (0..7).filter_map(|n| {
            let answer = sysr(&format!("eval {which} {n}"), &sampler()).stdout;
            Some((n, answer.trim().parse::<u64>().ok()?))
        });
        let answers = Vec::from_iter(answers);
        let cases = Vec::from_iter(answers.iter().map(|(n, _)| format!("n == {n}"))).join(" || ");
        let right = answers.iter().map(|(n, answer)| format!("n == {n} && r == {answer}"));
        let right = Vec::from_iter(right).join(" || ");
        for (head, call) in WAYS_IN {
            let last = answers.last().unwrap().0;
            let text = format!(
                "{DEFINITIONS}{head} (n : nat) : unit = if {cases} then
                   (let r : u64 = {expression} in assert ({right}); assert (n != {last})) else ()"
            );
            assert_eq!(only_trace(&text, "--depth 16"), json!([format!("{call} {last}")]));
        }
    }
}

fn a_function_in_a_vector_reaches_the_client() {
    let text = "pub def steps (u : unit) : Vec 2 (nat -> nat) =
        Vec.of_list [fun n -> n, fun n -> 6 / n]";
    assert_eq!(only_trace(text, "")[2], "client calls library#2 0");
}

fn a_long_vector_is_undecided_at_its_place() {
    for text in [
        "pub def f (v : Vec 2000 u8) : u8 = Vec.get v 0",
        "pub def f (x : u8) : u8 = Vec.get (Vec.fill x : Vec 2000 u8) 0",
    ] {
        let report = sysr("verify", text).exits(4).stdout;
        assert!(report.contains("more than 1,024 items") && report.contains("t.sr:1:"), "{report}");
    }
}
