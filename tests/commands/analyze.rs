//! `sysr analyze`, `sysr eval --demand`, and the fuel that the analysis gives.

use crate::support::{Finished, only_if, trial};
use crate::termination::{assert_fuel, sysr};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use serde_json::{Value, json};
use std::fs::read_to_string;
use std::process::Command;

/// Each program of `tests/analysis`, with its value, what is inferred of that, and what is inferred
/// with `--no-unfold`.
const BENCHMARKS: [(&str, &str, &str, &str); 14] = [
    ("eta", "false", "false", "false"),
    ("blur", "true", "true", "true"),
    ("kcfa2", "false", "false", "false | true"),
    ("kcfa3", "false", "false", "false | true"),
    ("mj09", "2", "2", "2"),
    ("loop2", "550", "550", "any nat"),
    ("map", "true", "true", "false | true"),
    ("factorial", "30", "30", "18 or more in steps of 12"),
    ("sat4", "true", "true", "false | true"),
    ("sat7", "true", "true", "false | true"),
    ("identity", "10", "10", "2 or more"),
    ("ackermann", "125", "4 or more", "4 or more"),
    ("tak", "7", "6 to 17", "6 to 17"),
    ("cpstak", "7", "6 to 17", "6 to 17"),
];

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        the_report_is_in_the_sources_terms,
        longer_stacks_tell_more_calls_apart,
        true_assertions_are_proved,
        false_assertions_are_not,
        effects_give_unknown_values,
        functions_that_escape_are_called_with_anything,
        data_is_described,
        one_place_can_be_asked_about,
        many_stacks_stay_polynomial,
        deep_programs_are_analysed,
        fuel_comes_from_ranges,
        the_demand_interpreter_is_call_by_value,
        the_demand_interpreter_goes_deep,
        the_demand_interpreter_refuses_effects,
        generated_programs_stay_within_the_analysis,
    ];
    all.extend(BENCHMARKS.map(|row| trial(row.0, move || benchmark(row))));
    let has_z3 = Command::new("z3").arg("--version").output().is_ok();
    all.extend(
        trials![z3_finds_relations, the_clauses_are_smt_lib]
            .into_iter()
            .map(|it| only_if(has_z3, it)),
    );
    all.into_iter().map(|trial| trial.with_kind("analyze")).collect()
}

fn benchmark_text(name: &str) -> String {
    read_to_string(format!("tests/analysis/{name}.sr")).unwrap()
}

fn function<'a>(report: &'a Value, name: &str) -> &'a Value {
    report["functions"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()
}

fn result(flags: &str, text: &str, name: &str) -> Value {
    let report = sysr(&format!("analyze --json {flags}"), text).exits(0).json();
    function(&report, name)["result"]["values"].clone()
}

fn statuses(done: Finished) -> Vec<bool> {
    let report = done.json();
    let proved: Vec<_> = report["assertions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["status"] == "proved")
        .collect();
    done.exits(if proved.contains(&false) { 4 } else { 0 });
    proved
}

fn benchmark((name, value, inferred, cut): (&str, &str, &str, &str)) {
    let text = benchmark_text(name);
    sysr("eval", &text).exits(0).prints(&format!("{value}\n"));
    sysr("eval --demand", &text).exits(0).prints(&format!("{value}\n"));
    assert_eq!(result("", &text, "main"), inferred);
    assert_eq!(result("--no-unfold", &text, "main"), cut);
    sysr("fuzz --demand --count 0", &text).exits(0);
}

fn the_report_is_in_the_sources_terms() {
    let text = "def id (n : int) : int = if n == 0 then 0 else 1 + id (n - 1)\n\
                def unused (x : u8) : unit = assert (x < 3)\n\
                def main (pick : bool) : int =\n\
                let f = if pick then id else fun x -> x / 5 in\n\
                let r = f 10 in\n\
                assert (r >= 0); assert (r == 2);\n\
                if r < 0 then error else r\n";
    sysr("analyze --no-unfold", text).exits(4).prints(
        "id at t.sr:1:5
  n: 0 to 10
    n = 10 | n - 1 when n != 0
  result: 0 or more
    id = 0 when n == 0 | id + 1 when n != 0
unused at t.sr:2:5
  never reached
main at t.sr:3:5
  pick: false | true
  result: 2

calls
  t.sr:1:52 `id (n - 1)`: id
  t.sr:5:9 `f 10`: id, fun at 4:30

branches never taken
  t.sr:7:15 `error`

assertions
  t.sr:2:30 `assert (x < 3)`: proved (never reached)
  t.sr:6:1 `assert (r >= 0)`: proved
  t.sr:6:18 `assert (r == 2)`: undecided

2 of 3 assertions proved
",
    );
    let report = sysr("analyze --json", &benchmark_text("identity")).exits(0).json();
    assert_eq!(
        function(&report, "id")["parameters"][0]["range"],
        json!({ "min": 0, "max": 10, "step": 1 })
    );
}

fn longer_stacks_tell_more_calls_apart() {
    let text = "def a (x : nat) : nat = x\ndef b (x : nat) : nat = a x\ndef c (x : nat) : nat = b x\n\
                def one : nat = a 1 * 0 + a 2\ndef two : nat = b 3 * 0 + b 4\n\
                def three : nat = c 5 * 0 + c 6\n\
                def main : nat = one + two + three\n";
    let results = |flags| ["one", "two", "three"].map(|name| result(flags, text, name));
    assert_eq!(results("--k 0"), ["1 to 6", "1 to 6", "1 to 6"]);
    assert_eq!(results("--k 1"), ["2", "3 to 6", "3 to 6"]);
    assert_eq!(results("--no-unfold"), ["2", "4", "5 | 6"]);
    assert_eq!(results("--k 3 --no-unfold"), ["2", "4", "6"]);
    assert_eq!(results(""), ["2", "4", "6"]);
}

const LIBRARY: &str = "
type Tree = Leaf | Node Tree nat Tree
type Span = { low : nat, high : nat }
def double (n : nat) : nat = if n == 0 then 0 else 2 + double (n - 1)
def ones (n : nat) : List nat = match n with zero -> [] | suc m -> 1 :: ones m end
def grow (n : nat) : Tree = if n == 0 then Leaf else Node (grow (n - 1)) (n % 5) (grow (n / 2))
def max (a : nat) (b : nat) : nat = if a < b then b else a
def top (t : Tree) : nat = match t with Leaf -> 0 | Node l v r -> max v (max (top l) (top r)) end
def is_small (n : nat) : bool = n < 10
def clamp (s : Span) (x : nat) : nat = if x < s.low then s.low else if x > s.high then s.high else x
def triple (n : nat) (k : nat -> nat) : nat = if n == 0 then k 0 else triple (n - 1) (fun r -> k (r + 3))
def up (i : nat) (stop : nat) : nat = if i == stop then i else up (i + 1) stop
def mc (n : int) : int = if n > 100 then n - 10 else mc (mc (n + 11))
def wrap (w : u8) (n : nat) : u8 = if n == 0 then w else wrap (w + 12) (n - 1)
";

/// Each claim comes with one that is just false.
const CLAIMS: [(&str, &str); 20] = [
    (
        "List.all (fun x -> x > 5) (List.filter (fun x -> x > 5) [n, 7])",
        "List.all (fun x -> x > 6) (List.filter (fun x -> x > 5) [n, 7])",
    ),
    (
        "let p = fun x -> x % 4 == 1 in !(p i) || i % 2 != 0",
        "let p = fun x -> x % 4 == 1 in p i || i % 2 == 0",
    ),
    ("double n % 2 == 0", "double n % 4 == 0"),
    ("double n != 7", "double n < 1000000"),
    ("List.all (fun x -> x == 1) (ones n)", "List.any (fun x -> x == 1) (ones n)"),
    ("top (grow n) < 5", "top (grow n) < 4"),
    ("!(is_small n) || n <= 9", "!(is_small n) || n <= 8"),
    ("clamp (Span { low = 3, high = 8 }) n >= 3", "clamp (Span { low = 3, high = 8 }) n < 8"),
    ("triple n (fun r -> r + 1) % 3 == 1", "triple n (fun r -> r + 1) % 2 == 1"),
    ("up 0 100000 == 100000", "up 0 100000 != 100000"),
    ("mc i >= 91", "mc i > 91"),
    ("i > 101 || mc i == 91", "i > 102 || mc i == 91"),
    ("wrap 1 n % 4 == 1", "wrap 1 n % 3 == 1"),
    ("(w & 0xf0) % 16 == 0 && w >> 4 < 16", "w + 1 > w"),
    ("w as nat >= n || n - w as nat >= 1", "w as nat > n || n - w as nat >= 1"),
    ("i % 3 > -3 && (i % 2 != 0 || (i + 1) % 2 != 0)", "i % 3 >= 0"),
    (
        "match (n, w) with (0, _) | (_, 0) -> true | _ -> n > 0 && w > 0 end",
        "match (n, w) with (0, 0) -> true | _ -> n > 0 end",
    ),
    (
        "let x = if w < 9 then 1 else if w < 99 then 2 else 7 in x != 3",
        "(if w < 9 then 1 else 3) != 3",
    ),
    ("List.map (fun x -> x + 1) [1, 2] == [2, 3]", "List.map (fun x -> x + 1) [1, n] == [2, 3]"),
    (
        "Str.len (if w < 9 then \"ab\" else \"abc\") >= 2",
        "(if w < 9 then \"ab\" else \"abc\") == \"ab\"",
    ),
];

/// Each claim is in a branch of its own, so that none is assumed by the next.
fn claiming(claims: impl Iterator<Item = &'static str>) -> String {
    let arms: String =
        (0..).zip(claims).map(|(at, it)| format!("| {at} -> assert ({it})\n")).collect();
    format!(
        "{LIBRARY}def main (pick : u8) (n : nat) (w : u8) (i : int) : unit =\nmatch pick with\n{arms}| _ -> () end"
    )
}

fn true_assertions_are_proved() {
    let text = claiming(CLAIMS.into_iter().map(|pair| pair.0));
    assert_eq!(statuses(sysr("analyze --json", &text)), [true; CLAIMS.len()]);
}

fn false_assertions_are_not() {
    let text = claiming(CLAIMS.into_iter().map(|pair| pair.1));
    for flags in ["", "--k 0", "--k 1", "--k 5"] {
        assert_eq!(
            statuses(sysr(&format!("analyze --json {flags}"), &text)),
            [false; CLAIMS.len()]
        );
    }
}

fn effects_give_unknown_values() {
    let text = "var seen : u8 = 0\nparam port : u16 = 53\nvar hits : Hash u8 u8 = Map.create 4\n\
        @xdp(on_fault = Drop)\ndef hook (p : packet) : Verdict =\n\
        seen := 1; assert (seen == 1);\n\
        assert (port == 53);\n\
        (match Map.get hits 1 with Some x -> assert (x < 200) | None -> () end);\n\
        assert (Packet.u8 p 20 < 200);\n\
        assert (Packet.len p > 20);\n\
        (if Packet.has p 30 4 then assert (Packet.len p >= 34) else ());\n\
        assert (Packet.be16 p 2 >> 8 < 256);\n\
        Pass";
    assert_eq!(
        statuses(sysr("analyze --json", text)),
        [false, false, false, false, true, true, true]
    );
    for example in std::fs::read_dir("examples").unwrap().map(|it| it.unwrap().file_name()) {
        let name = example.to_str().unwrap();
        if name.contains('.') {
            let report = Folder::new().sysr(&format!("analyze --json {name}")).json();
            assert_eq!(report["out_of_allowance"], false, "{name}");
        }
    }
}

fn functions_that_escape_are_called_with_anything() {
    let checked = "(fun x -> assert (x < 5))";
    for (text, holds) in [
        (format!("def main : unit = {checked} 1"), true),
        (
            format!("var f : nat -> unit = fun _ -> ()\ndef main : unit = f := {checked}; f 7"),
            false,
        ),
        (format!("var f : Option (nat -> unit) = Some {checked}\ndef main : unit = ()"), false),
        (
            format!(
                "extern def give : List (nat -> unit) -> unit\npub def go (_ : unit) : unit = give [{checked}]"
            ),
            false,
        ),
        (
            format!(
                "var m : Hash u8 (nat -> unit) = Map.create 4\ndef main : unit = Map.set m 1 {checked}"
            ),
            false,
        ),
        (format!("pub def go (_ : unit) : (nat, nat -> unit) = (1, {checked})"), false),
        (format!("def only_a_library : nat -> unit = {checked}"), false),
    ] {
        assert_eq!(statuses(sysr("analyze --json", &text)), [holds], "{text}");
    }
}

fn data_is_described() {
    let described = |ty: &str, body: &str| {
        result("", &format!("{LIBRARY}pub def it (n : nat) : {ty} = {body}"), "it")
    };
    assert_eq!(described("List nat", "ones n"), "a list of 0 or more items, each 1");
    assert_eq!(described("List nat", "[1, n % 3]"), "[1, 0 to 2]");
    assert_eq!(described("Tree", "grow n"), "tree where tree = Leaf | Node tree (0 to 4) tree");
    assert_eq!(
        described("Span", "Span { low = 1, high = double n }"),
        "Span { low = 1, high = 0 or more in steps of 2 }"
    );
    assert_eq!(
        described("Option (nat, bool)", "if n < 3 then Some (n, true) else None"),
        "None | Some (0 to 2, true)"
    );
    assert_eq!(described("nat", "let rec spin (x : nat) : nat = spin x in spin n"), "no value");
}

fn one_place_can_be_asked_about() {
    let text = benchmark_text("identity");
    let at = |place: &str| sysr(&format!("analyze --at {place}"), &text);
    at("3:9").exits(0).prints("t.sr:3:9 `n`\n  n: 0 to 10\n    n = 10 | n - 1 when n != 0\n");
    at("3:58").exits(0).prints("t.sr:3:56 `n - 1`\n  value: 0 to 9\n");
    at("3:52").exits(0).prints(
        "t.sr:3:52 `id (n - 1)`\n  value: 0 to 9\n    id = 0 when n == 0 | id + 1 when n != 0\n  calls: id\n",
    );
    assert_eq!(at("3:56 --json").exits(0).json()["values"], "1 to 10");
    at("1:1").exits(1).says("there is no expression at t.sr:1:1");
    at("99:1").exits(1).says("there is no expression");
    at("0:1").exits(2).says("not a line and a column");
}

/// k-CFA would need 2^40 environments.
fn many_stacks_stay_polynomial() {
    let names: Vec<_> = (0..40).map(|level| format!("x{level}")).collect();
    let core = format!("(fun z -> z {0}) (fun {0} -> x0)", names.join(" "));
    let nested = names.iter().rev().fold(core, |inner, name| {
        format!("(fun f -> let _ = f true in f false) (fun {name} -> {inner})")
    });
    let report = sysr("analyze --json", &format!("def main : bool = {nested}")).exits(0).json();
    assert_eq!(report["out_of_allowance"], false);
    assert_eq!(function(&report, "main")["result"]["values"], "false | true");

    let calls: String = (1..30)
        .map(|at| format!("def f{at} (x : nat) : nat = f{0} x + f{0} (x + 1)\n", at - 1))
        .collect();
    let text = format!("def f0 (x : nat) : nat = x\n{calls}def main : unit = assert (f29 0 < 5)");
    let done = sysr("analyze --json --k 30", &text).says("used up its allowance");
    assert_eq!(statuses(done), [false]);
}

fn deep_programs_are_analysed() {
    let calls: String =
        (1..3000).map(|at| format!("def f{at} (x : nat) : nat = f{} x + 1\n", at - 1)).collect();
    let lets = "let x = x + 1 in ".repeat(5000);
    let text = format!("def f0 (x : nat) : nat = {lets} x\n{calls}def main : nat = f2999 1");
    assert_eq!(result("", &text, "main"), "8000");
    sysr("eval --demand", &text).exits(0).prints("8000\n");
}

fn fuel_comes_from_ranges() {
    let count = "def count (n : nat) : nat = if n == 0 then 0 else 1 + count (n - 1)\n";
    for (rest, argument, fuel) in [
        // Through the items of a list that a recursion builds.
        (
            "@fuel(9) def sizes (n : nat) : List nat = if n == 0 then [] else n % 7 :: sizes (n - 1)\n\
             def main (n : nat) : nat = match List.reverse (List.reverse (sizes n)) with [] -> 0 | x :: _ -> count x end",
            6,
            6,
        ),
        // Through a function that a recursion hands on.
        (
            "@fuel(9) def pass (n : nat) (f : nat -> nat) : nat -> nat =\n\
             if n == 0 then f else pass (n - 1) (fun x -> f x)\n\
             def main (n : nat) : nat = pass (n % 2) count (n % 40)",
            39,
            39,
        ),
        // Through a continuation.
        (
            "@fuel(9) def most (n : nat) (k : nat -> nat) : nat =\n\
             if n == 0 then k 0 else most (n - 1) (fun r -> k (if r < 5 then r + 1 else r))\n\
             def main (n : nat) : nat = most n count",
            9,
            5,
        ),
    ] {
        let text = format!("{count}{rest}");
        assert_fuel("", &text, "count", fuel, "inferred");
        sysr(&format!("run --on vm {argument}"), &text).exits(0).prints(&format!("{fuel}\n"));
    }
    let text = format!(
        "{count}var most : nat = 3\ndef main : nat = List.fold (fun _ x -> count x) 0 [1, most]"
    );
    sysr("build", &text).exits(1).says("`count` is recursive and has no fuel");
}

fn the_demand_interpreter_is_call_by_value() {
    for (body, fault) in [
        ("(fun _ -> 1) (n - 1)", "overflow"),
        ("let unused = 1 / n in 2", "division by zero"),
        ("match (1, error) with (x, _) -> x end", "error"),
        ("(assert (n > 0); fun x -> x) (1 / n)", "assertion failed"),
    ] {
        let text = format!("def main (n : nat) : nat = {body}");
        let expected = sysr("eval 0", &text).exits(3).says(&format!("fault: {fault}")).stderr;
        assert_eq!(sysr("eval --demand 0", &text).exits(3).stderr, expected);
    }
    let text =
        "param step : nat = 2\ndef main (n : nat) : (List nat, nat -> nat) = ([n, step], suc)";
    sysr("eval --demand 1", text).exits(0).prints(&sysr("eval 1", text).stdout);
}

fn the_demand_interpreter_goes_deep() {
    let text = "def upto (n : nat) : List nat = if n == 0 then [] else n :: upto (n - 1)\n\
        def sum (xs : List nat) (k : nat -> nat) : nat =\n\
        match xs with [] -> k 0 | x :: rest -> sum rest (fun r -> k (r + x)) end\n\
        def main (n : nat) : nat = assert (upto n == upto n); sum (upto n) (fun r -> r)";
    sysr("eval --demand 100000", text).exits(0).prints("5000050000\n");
    sysr("eval --demand --max-steps 99 100", text).exits(1).says("no answer after 99 steps");
}

fn the_demand_interpreter_refuses_effects() {
    for (text, why) in [
        ("var x : nat = 0\ndef main : nat = x", "this reads the `var` `x`"),
        (
            "var x : nat = 0\ndef set (n : nat) : unit = x := n\ndef main : unit = set 1",
            "this writes the `var` `x`",
        ),
        (
            "var m : Hash u8 u8 = Map.create 4\ndef main : unit = Map.set m 1 2",
            "this uses the map `m`",
        ),
        ("def main : u64 = Time.now ()", "this asks the running system"),
        ("extern def f : nat -> nat\ndef main : nat = f 1", "`f` is `extern`"),
    ] {
        sysr("eval --demand", text).exits(1).says("covers only pure programs").says(why);
    }
    sysr("eval --demand --fuel 3", "def main : nat = 1").exits(2);
}

fn generated_programs_stay_within_the_analysis() {
    for generator in ["full --large 0", "paper", "loops"] {
        let command = format!("fuzz --demand --json --seed 1 --count 100 --generator {generator}");
        let counts = &Folder::new().sysr(&command).exits(0).json()["summary"]["demand"];
        assert!(counts["programs that the interpreters agree on"].as_u64() > Some(10), "{counts}");
        assert!(counts["values within the analysis"].as_u64() > Some(10_000), "{counts}");
    }
}

fn z3_finds_relations() {
    for (claim, holds) in
        [("double n == 2 * n", true), ("up 0 n == n", true), ("double n != 6", false)]
    {
        let text = claiming([claim].into_iter());
        assert_eq!(statuses(sysr("analyze --json", &text)), [false]);
        assert_eq!(statuses(sysr("analyze --json --solver z3 --timeout 600", &text)), [holds]);
    }
}

fn the_clauses_are_smt_lib() {
    for (claim, answer) in [("top (grow n) < 5", "sat\n"), ("wrap w 1 > w", "unsat\n")] {
        let clauses = sysr("analyze --emit chc", &claiming([claim].into_iter())).exits(0).stdout;
        let folder = Folder::with("t.smt2", &clauses);
        crate::support::finish(&mut folder.command("z3", "t.smt2")).exits(0).prints(answer);
    }
}
