//! Unused names and unreachable arms.

use crate::{accept, accept_files};
use sysr_frontend::core::Program;

fn shown(program: &Program) -> String {
    let all = program.warnings.iter().map(|it| it.render_warning(&program.sources, false));
    all.collect::<Vec<_>>().join("\n\n")
}

macro_rules! warnings {
    ($($name:ident: $source:expr;)*) => {$(
        #[test]
        fn $name() {
            let shown = shown(&accept_files(&[("test.sr", $source), ("net.sr", "")]));
            insta::with_settings!({ omit_expression => true }, { insta::assert_snapshot!(shown) });
        }
    )*};
}

warnings! {
    unused_locals: "def f (a : nat) (o : Option nat) : nat =\n  let b = 1 in\n  \
        match o with Some c -> 1 | None -> 0 end";
    unused_field: "type R = { a : nat, b : nat }\ndef f (r : R) : nat = let { a, b } = r in a";
    unstated_pass: "@tc(on_fault = Pass) def f (_p : packet) : Verdict = Pass\n\
        @tc(pass = Accept, on_fault = Pass) def g (_p : packet) : Verdict = Pass";
    used_only_by_itself: "def f : nat = let rec go n = go n in 0";
    unused_declarations: "import \"net.sr\"\ntype T = T\nvar seen : u64 = 0\n\
        def spin : u64 = seen + spin\ndef main : nat = 0";
    arm_after_a_wildcard: "def f (a : nat) : nat = match a with _ -> 0 | 1 -> 1 end";
    arm_after_a_name: "def f (a : nat) : nat = match a with limit -> limit | _ -> 1 end";
    repeated_string: r#"def f (s : string) : nat = match s with "a" | "b" | "a" -> 0 | _ -> 1 end"#;
    arm_after_all_cases: "def f (a : bool) : nat = match a with true -> 0 | false -> 1 | _ -> 2 end";
    semicolon_in_a_list: "def f : List nat = [1; 2]";
    dropped_function: "var m : Hash u32 u64 = Map.create 8\ndef f : unit = Map.add m 1; ()";
    dropped_verdict: "def f (b : bool) : Verdict = if b then Drop else Pass; Pass";
    dropped_number: "def f (n : nat) : nat = n + 1; n";
    cut_literal: r#"def f (b : Buf 4) : bool = b == Buf.of_str "too long" || b == Buf.of_str "fits""#;
    mixed_line_endings: "def f : nat = 1\n-- one\rdef g : nat = 2\n";
}

#[test]
fn what_is_meant_gets_no_warning() {
    let root = "import \"net.sr\"  import \"ringell.rl\"
        var seen : u64 = 0
        def _spare : nat = helper  def helper : nat = 1
        pub def offered (_x : nat) (u : unit) : nat = let _y = List.length [Ringell.main] in 0
        def _drops (f : unit -> 'a) : unit = let _ = 1 in f (); assert true; error; ()
        def port : unit = let _get r = r.port in seen := 1
        @xdp(on_fault = Drop) def hook (p : packet) : Verdict = port; Pass";
    let net = "type Flow = { port : u16 }  def spare : nat = 1";
    let ringell = "f : nat -> nat  f = \\x : nat 0  main : nat  main = 1";
    let program = accept_files(&[("a.sr", root), ("net.sr", net), ("ringell.rl", ringell)]);
    assert_eq!(shown(&program), "");
}

#[test]
fn there_is_a_most() {
    let program = accept(&format!("def f : nat = {} 0", "let x = 1 in ".repeat(100)));
    assert_eq!(program.warnings.len(), 21);
    assert_eq!(program.warnings[20].title, "only 20 of the warnings are shown");
}

/// Random matches on `(nat, Option bool, bool)`, against trying every value.
#[test]
fn exactly_the_unreachable_arms_are_found() {
    // Each pattern has a bit for every value that it matches; the numbers above 3 are all alike.
    const COLUMNS: [&[(&str, u8)]; 3] = [
        &[
            ("_", 31),
            ("0", 1),
            ("1", 2),
            ("3", 8),
            ("suc _", 30),
            ("suc (suc _)", 28),
            ("suc 1", 4),
        ],
        &[("_", 7), ("None", 1), ("Some _", 6), ("Some true", 2), ("Some false", 4)],
        &[("_", 3), ("true", 1), ("false", 2)],
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let mut row = |_| COLUMNS.map(|column| column[random.usize(..column.len())]);
        let mut rows: Vec<_> = (0..12).map(&mut row).collect();
        rows.push(COLUMNS.map(|column| column[0]));
        let mut unreached: Vec<_> = (0..rows.len()).collect();
        for value in (0..30).map(|at| [at % 5, at / 5 % 3, at / 15]) {
            let takes =
                |row: &[(_, u8); 3]| row.iter().zip(value).all(|(it, bit)| it.1 >> bit & 1 == 1);
            let first = rows.iter().position(takes);
            unreached.retain(|&row| Some(row) != first);
        }
        let arms = rows.iter().map(|row| format!("| ({}) -> 0\n", row.map(|it| it.0).join(", ")));
        let arms: String = arms.collect();
        let program = accept(&format!(
            "def f (v : (nat, Option bool, bool)) : nat = match v with\n{arms}end"
        ));
        let lines =
            program.warnings.iter().map(|it| program.sources.position(it.labels[0].span).line);
        assert_eq!(Vec::from_iter(lines.map(|line| line as usize - 2)), unreached, "{arms}");
    }
}
