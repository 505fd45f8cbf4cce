//! `sysr verify` on libraries, and what it does for any file.

use crate::support::{Finished, SYSR, finish, only_if, trial};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use serde_json::json;
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        the_papers_examples_give_its_traces,
        the_papers_examples_are_safe_when_fixed,
        a_large_library_has_its_three_faults,
        the_large_library_is_safe_when_fixed,
        depth_and_calls_are_the_papers_bounds,
        each_callback_gives_the_client_new_calls,
        every_kind_is_found_once_and_only_picks,
        the_client_supplies_data_up_to_the_bounds,
        the_size_is_of_each_list,
        hard_arithmetic_hides_no_easy_fault,
        strings_are_symbolic,
        a_checked_amount_keeps_its_whole_range,
        a_lock_guards_only_what_respects_it,
        functions_pass_both_ways,
        a_client_can_act_between_two_arguments,
        induction_does_not_hide_what_closures_do,
        what_has_no_model_is_undecided,
        a_time_out_is_undecided,
        a_file_may_have_main_and_a_library,
        a_main_that_cannot_be_compiled_is_played,
        expect_lines_are_printed_and_appended_once,
        a_file_without_a_way_in_is_an_error,
    ];
    let has_z3 = Command::new("z3").arg("--version").output().is_ok();
    all.push(only_if(has_z3, trial("z3_agrees_on_libraries", z3_agrees_on_libraries)));
    all
}

const PAPER: [&str; 4] = ["dao", "file_lock", "double_free", "flat_combiner"];

fn example(name: &str, flags: &str) -> Finished {
    let mut command = Command::new(SYSR);
    command.args(["verify", &format!("examples/verify/{name}.sr")]);
    finish(command.args(flags.split_whitespace()))
}

fn verify(text: &str, flags: &str) -> Finished {
    Folder::with("it.sr", text).sysr(&format!("verify it.sr --json {flags}"))
}

/// Each fault as its kind, its line and its trace.
fn faults(done: Finished) -> Vec<(String, u64, Vec<String>)> {
    let report = done.exits(3).json();
    assert_eq!(report["undecided"], json!([]));
    let read = |fault: &serde_json::Value| {
        assert_eq!(fault["shortest"], true);
        serde_json::from_value(json!([fault["kind"], fault["line"], fault["trace"]])).unwrap()
    };
    report["faults"].as_array().unwrap().iter().map(read).collect()
}

fn only_trace(done: Finished) -> String {
    let [(_, _, trace)] = &faults(done)[..] else { panic!("there is not just one fault") };
    trace.join("; ")
}

fn the_papers_examples_give_its_traces() {
    example("dao", "").exits(3).prints(
        "fault: assertion failed at examples/verify/dao.sr:12:5
   12 |     assert (balance >= 0))
  client calls withdraw 1
    library calls send 1
      client calls withdraw 100
        library calls send 100
        client returns () from send
      library returns () from withdraw
    client returns () from send

no other fault for any client, to depth 4 with 2 calls in a row
",
    );
    assert_eq!(
        only_trace(example("file_lock", "--json")),
        "client calls open_file (); library calls user_exec library#1; \
         client returns () from user_exec; library returns () from open_file; \
         client calls library#1 ()"
    );
    assert_eq!(
        only_trace(example("double_free", "--json")),
        "client calls run (); library calls get_input (); client calls run (); \
         library calls get_input (); client returns 0 from get_input; \
         library returns () from run; client returns 0 from get_input"
    );
    assert_eq!(
        only_trace(example("flat_combiner", "--json")),
        "client calls enlist client#1; library returns () from enlist; client calls run (); \
         library calls client#1 (); client calls run (); library calls client#1 (); \
         client returns () from client#1; library returns () from run; \
         client returns () from client#1"
    );
}

fn the_papers_examples_are_safe_when_fixed() {
    for name in PAPER {
        let done = example(&format!("{name}_fixed"), "").exits(0);
        assert!(done.stdout.starts_with("safe: no fault for any client, to depth 4 with 2 calls"));
    }
}

fn lengths(done: Finished) -> Vec<(String, usize)> {
    faults(done).into_iter().map(|(kind, _, trace)| (kind, trace.len())).collect()
}

fn z3_agrees_on_libraries() {
    for name in PAPER {
        assert_eq!(lengths(example(name, "--json --solver z3")), lengths(example(name, "--json")));
        example(&format!("{name}_fixed"), "--solver z3").exits(0);
    }
}

fn a_large_library_has_its_three_faults() {
    let found = lengths(example("market", "--depth 3 --calls 2 --timeout 600 --json"));
    assert_eq!(
        json!(found),
        json!([["assertion failed", 11], ["overflow", 5], ["division by zero", 3]])
    );
}

fn the_large_library_is_safe_when_fixed() {
    let fixed = (std::fs::read_to_string("examples/verify/market.sr").unwrap())
        .replace("let _ = pay (number_of top_bidder) top_bid in", "")
        .replace(
            "  busy := 0;\n  idle := pool_size",
            "  if busy == 0 then idle := pool_size else ()",
        )
        .replace("pot / shares", "if shares == 0 then 0 else pot / shares");
    assert_eq!(verify(&fixed, "--depth 3 --timeout 600").exits(0).json()["verdict"], "safe");
}

fn depth_and_calls_are_the_papers_bounds() {
    example("dao", "--depth 1 --calls 5").exits(0);
    example("dao", "--depth 2 --calls 1").exits(3);
    example("file_lock", "--calls 1").exits(0);
    example("flat_combiner", "--depth 3").exits(0);
    let nested =
        "def inner (n : nat) : unit = assert (n != 7)\npub def outer (n : nat) : unit = inner n";
    assert_eq!(verify(nested, "--depth 1").exits(0).json()["library"]["too_deep"]["line"], 2);
    assert_eq!(only_trace(verify(nested, "--depth 2")), "client calls outer 7");
}

fn each_callback_gives_the_client_new_calls() {
    let text = "extern def rest : unit -> unit
        var count : nat = 0
        pub def pause (u : unit) : unit = rest (); rest ()
        pub def step (u : unit) : unit = count := count + 1; assert (count < 2)";
    verify(text, "--depth 1 --calls 1").exits(0);
    assert_eq!(lengths(verify(text, "--depth 2 --calls 1"))[0].1, 7);
}

fn every_kind_is_found_once_and_only_picks() {
    let text = "def check (n : nat) : unit = assert (n != 3)
        pub def once (n : nat) : unit = check n
        pub def twice (n : nat) : unit = check n; check n
        pub def less (n : nat) : nat = n - 1
        pub def share (n : u8) : u8 = 100 / n
        pub def refuse (b : bool) : unit = if b then error else ()
        @fuel(2) pub def down (n : nat) : nat = match n with zero -> 0 | suc m -> down m end";
    let kinds = |flags| Vec::from_iter(faults(verify(text, flags)).into_iter().map(|it| it.0));
    assert_eq!(
        kinds(""),
        ["assertion failed", "overflow", "division by zero", "error", "out of fuel"]
    );
    assert_eq!(kinds("--only error,overflow"), ["overflow", "error"]);
    assert_eq!(only_trace(verify(text, "--only fuel")), "client calls down 3");
    verify(text, "--only bounds").exits(0);
}

fn the_client_supplies_data_up_to_the_bounds() {
    let text = "pub def take (items : List (Option (u8, bool))) : unit =
          match items with [None, Some (9, true), None] -> error | _ -> () end";
    assert_eq!(only_trace(verify(text, "")), "client calls take [None, Some (9, true), None]");
    assert_eq!(verify(text, "--size 2").exits(0).json()["library"]["size"], 2);
}

fn the_size_is_of_each_list() {
    let text =
        "pub def take (rows : List (List u8)) : unit = assert (rows != [[], [4], [1, 2, 3]])";
    assert_eq!(only_trace(verify(text, "")), "client calls take [[], [4], [1, 2, 3]]");
}

fn hard_arithmetic_hides_no_easy_fault() {
    let text = "type Expr = Num int | Add Expr Expr | Div Expr Expr
        pub def eval (e : Expr) : int =
          match e with Num n -> n | Add a b -> eval a + eval b | Div a b -> eval a / eval b end";
    let found = lengths(verify(text, "--size 2"));
    assert_eq!(json!(found), json!([["overflow", 1], ["division by zero", 1], ["overflow", 1]]));
}

fn a_checked_amount_keeps_its_whole_range() {
    let text = "var total : nat = 0
        pub def add (n : nat) : unit = if n > 1024 then () else total := total + n
        pub def check (u : unit) : unit = assert (total - 1 != 2047)";
    let found = faults(verify(text, "--calls 3 --only assert"));
    assert_eq!(
        found[0].2[..3],
        ["client calls add 1024", "library returns () from add", "client calls add 1024"]
    );
}

fn a_lock_guards_only_what_respects_it() {
    let text = "extern def pay : nat -> unit
        var locked : bool = false
        var held : nat = 9
        pub def take (n : nat) : unit =
          if locked || n > held then () else (locked := true; pay n; held := held - n; locked := false)\n";
    verify(text, "").exits(0);
    for (leak, moves) in [("held := 0", 5), ("locked := false", 9)] {
        let text = format!("{text}pub def leak (u : unit) : unit = {leak}");
        assert_eq!(lengths(verify(&text, "")), [("overflow".into(), moves)]);
    }
}

fn strings_are_symbolic() {
    let text = r#"var path : Str 8 = "/"
        pub def enter (name : Str 4) : unit =
          path := Str.append path name;
          assert !(Str.matches path 1 "etc/" && Str.len path == 6 && Str.byte path 5 == 'x' && name == "c/x")"#;
    assert_eq!(
        only_trace(verify(text, "")),
        r#"client calls enter "et"; library returns () from enter; client calls enter "c/x""#
    );
    assert_eq!(verify(text, "--bytes 2").exits(0).json()["library"]["bytes"], 2);
}

fn functions_pass_both_ways() {
    let text = "pub def serve (ask : nat -> Option ((nat -> unit) -> unit)) : unit =
        match ask 1 with Some use -> use (fun n -> assert (n != 5)) | None -> () end";
    assert_eq!(
        only_trace(verify(text, "")),
        "client calls serve client#1; library calls client#1 1; \
         client returns Some client#2 from client#1; library calls client#2 library#3; \
         client calls library#3 5"
    );
}

fn a_client_can_act_between_two_arguments() {
    let text = "extern def tell : nat -> nat -> unit
        var ready : bool = true
        pub def spoil (u : unit) : unit = ready := false
        pub def go (u : unit) : unit = ready := true; tell 1 2; ready := true; tell 3 (assert ready; 4)";
    assert_eq!(
        only_trace(verify(text, "")),
        "client calls go (); library calls tell 1 2; client returns () from tell; \
         library calls tell 3; client calls spoil (); library returns () from spoil; \
         client returns client#1 from tell"
    );
}

fn induction_does_not_hide_what_closures_do() {
    let shared = "var level : nat = 0\npub def check (u : unit) : unit = assert (level <= 1)\n";
    for way in [
        "pub def get (u : unit) : Option (unit -> unit) = Some (fun _ -> level := 2)",
        "var later : unit -> unit = fun _ -> ()
         pub def set (u : unit) : unit = later := (fun _ -> level := 2)
         pub def run (u : unit) : unit = later ()",
        "var fixed : unit -> unit = fun _ -> level := 2
         pub def get (u : unit) : Option (unit -> unit) = Some (fun _ -> fixed ())",
        "var items : List nat = []
         pub def add (u : unit) : unit = items := 2 :: items
         pub def run (u : unit) : unit = match items with n :: _ -> level := n | [] -> () end",
    ] {
        assert_eq!(lengths(verify(&format!("{shared}{way}"), "--calls 3"))[0].1, 5, "{way}");
    }
}

fn what_has_no_model_is_undecided() {
    for text in [
        "var seen : Hash u32 u32 = Map.create 4\npub def note (k : u32) : unit = Map.set seen k 1",
        "pub def now (u : unit) : u64 = Time.now ()",
        "pub def size (p : packet) : nat = Packet.len p",
        "extern def make : unit -> 'a\npub def get (u : unit) : nat = make ()",
    ] {
        assert_eq!(verify(text, "").exits(4).json()["verdict"], "undecided");
    }
}

fn a_time_out_is_undecided() {
    let done = example("dao_fixed", "--timeout 0").exits(4);
    assert!(done.stdout.starts_with("undecided: the time ran out"), "{}", done.stdout);
}

fn a_file_may_have_main_and_a_library() {
    let text = "def main (n : nat) : nat = 6 / n\npub def less (n : nat) : nat = n - 1";
    let traces = faults(verify(text, "")).into_iter().flat_map(|(_, _, trace)| trace);
    assert_eq!(Vec::from_iter(traces), ["main 0", "client calls less 0"]);
}

fn a_main_that_cannot_be_compiled_is_played() {
    let text = "var step : nat -> nat = fun n -> n
        def main (n : nat) : nat = let result = step 4 in step := (fun m -> m / n); result";
    assert_eq!(
        only_trace(verify(text, "")),
        "client calls main 0; library returns 4 from main; client calls main 0"
    );
    let never_reentered = "extern def rest : unit -> unit\nvar inside : bool = false
        def main (n : nat) : nat = assert !inside; inside := true; rest (); inside := false; n";
    verify(never_reentered, "").exits(0);
}

fn expect_lines_are_printed_and_appended_once() {
    let (text, line) = ("def main (n : nat) : nat = 6 / n", "-- expect: 0 => division by zero\n");
    let folder = Folder::with("it.sr", text);
    folder.sysr("verify it.sr --expect").exits(3).prints(line);
    for _ in 0..2 {
        folder.sysr("verify it.sr --append").exits(3);
        assert_eq!(folder.read("it.sr"), format!("{text}\n{line}").as_bytes());
    }
    folder.sysr("test it.sr --on vm").exits(0);
}

fn a_file_without_a_way_in_is_an_error() {
    verify("def hidden (n : nat) : nat = n - 1", "").exits(1).says("has nothing to verify");
    example("dao", "--only typo").exits(2);
    example("dao", "--depth 0").exits(2);
}
