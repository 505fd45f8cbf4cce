//! One run reports each mistake once, and nothing that only follows from one.

use crate::compile_files;

/// Each error must be on a line that ends in `--!`, and each such line must have just one.
#[track_caller]
fn blames_marked_lines(files: &[(&str, &str)]) {
    let rejection = compile_files(files).expect_err("the program has errors");
    let place = |error: &sysr_frontend::Diagnostic| {
        let position = rejection.sources.position(error.labels[0].span);
        (position.file, position.line)
    };
    let blamed: Vec<_> = rejection.diagnostics.iter().map(place).collect();
    let marked = files.iter().flat_map(|&(name, text)| {
        (1..).zip(text.lines()).filter(|it| it.1.ends_with("--!")).map(move |it| (name, it.0))
    });
    assert_eq!(blamed, marked.collect::<Vec<_>>(), "{}", crate::render(&rejection));
}

#[test]
fn syntax_errors() {
    let text = "\
def a : nat = 1 + * 2 --!
def b (x : nat) : nat =
  let type = 1 in --!
  var y = 2;
  x
@fuel(3)
def c : nat = a
// it's a comment --!
def c2 : nat = a
@xdp(on_fault) --!
def d (p : packet) : Verdict = Pass
type T = { x : nat
def e : nat = 1 --!
def f : nat = 1
def g : nat = “1” --!
";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn syntax_errors_in_ringell() {
    let text =
        "f : nat\nf = (1 . ) --!\ng : nat -> 1 --!\ng = \\x : nat x\nmain : nat\nmain = f # g --!";
    blames_marked_lines(&[("test.rl", text)]);
}

#[test]
fn syntax_errors_in_several_files() {
    let root = "import \"b.sr\"\nimport \"c.sr\"\ndef a : nat = ) --!";
    blames_marked_lines(&[("a.sr", root), ("b.sr", "def 1 --!"), ("c.sr", "\ntype t --!")]);
}

#[test]
fn errors_within_one_definition() {
    let text = "type A = { port : u16 }  type B = { port : u16 }
        def f (x : nat) (b : bool) : nat =
          let y = missing x in --!
          let z = y.port + y.other in
          let w = x + b in --!
          if w then --!
            absent --!
          else
            match b with
            | true -> \"one\" --!
            | false -> \"two\"
            end";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn a_broken_declaration_does_not_spread() {
    let text = "type R = { a : Missing } --!
        var m : Hsah u32 u64 = Map.create 8 --!
        var n : Array u64 = Map.create 0 --!
        def f (x : i32) : Str 4 = --!
          Str.append x x
        def g (r : R) : nat = Map.add m 1 1; Map.add n 1 1; f r.a; r.a.b + 1
        @xdp(on_fault = Drop) def h (p : Packet) : Verdict = Pass --!
        def i : nat = true --!
        def i : bool = true --!
        def j : bool = i";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn errors_that_wait_for_all_the_types() {
    let text = "def f (a : u8) (o : Option u8) : u8 =
          a + 256 --!
          + 300 --!
          + match o with Some x -> x end --!
          + match o with None -> 0 end --!";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn a_syntax_error_hides_no_type_error_elsewhere() {
    let text = "\
def before : bool = 1 --!
def broken (x : nat) : nat = x + * 2 --!
def after : nat = true --!
def by_its_signature : bool = broken 1 --!
def compares : bool = broken == broken --!
var count : u8 = ) --!
def of_a_global : bool = count --!";
    blames_marked_lines(&[("test.sr", text)]);
    let text = "f : nat -> nat\nf = \\x : nat (x . ) --!\nmain : nat\nmain = f --!";
    blames_marked_lines(&[("test.rl", text)]);
}

#[test]
fn what_a_syntax_error_damages_can_still_be_used() {
    let user = "def user (n : nat) : nat = 0";
    for (broken, uses) in [
        ("def f (x : nat) : = x", "f n n"),
        ("def f x y : nat = x", "f n true"),
        ("def f (x : nat) nat = x", "f n"),
        ("fn f(x: u32) -> u32 { x }", "f n"),
        ("let f = 1", "f"),
        ("deff f : nat = 1", "f"),
        ("def g : nat = ) def f : nat = 1", "f + g"),
        ("@xdp(on_fault) def f (p : packet) : Verdict = Pass", "let _ = f in n"),
        ("var v = 0", "v := 1; v"),
        ("var m : Hash u32 u64 = Map.create )", "Map.add m 1 1; n"),
        ("type T = A | | B nat", "match B n with A -> 0 | B k -> k end"),
        ("type T = A, B nat", "match (B n : T) with A -> 0 | B k -> k end"),
        (
            "type T = { a : nat b : nat }",
            "(T { a = 1, b = 2 }).b + (fun r -> r.b) { b = 1, a = 1 }",
        ),
        ("struct T { a: u32 }", "(fun (r : T) -> r.a) (T { a = 1 })"),
        ("enum T { A, B }", "match A with B -> 0 | _ -> 1 end"),
        (
            "@kernel(task) type T = { a : u32 }",
            "let _ = Kernel.read (Task.current () : Ptr T) in n",
        ),
        ("import net", "Net.f n"),
        ("import \"absent.sr\"", "(Absent.f n : Absent.T).port"),
        ("type T = A | A", "match A with A -> 0 end"),
        ("type T = { a : 16 }", "(T { a = \"\" }).a"),
    ] {
        let user = user.replace('0', uses);
        let text = format!("{broken} --!\n{user}\ndef last : nat = true --!");
        blames_marked_lines(&[("test.sr", &text)]);
    }
}

#[test]
fn a_definition_that_ends_too_early_is_not_blamed_for_its_type() {
    let text = "def f (x : nat) : nat =\n  assert (x > 0)\n  let y = x in y --!\ndef g : nat = f 1";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn an_unfinished_definition_leaves_the_next_its_attributes() {
    let text = "def f : nat = 1 +
@kernel(\"task_struct\") --!
type T = { tgid : u32 }
def g (p : Ptr T) : Option T = Kernel.read p";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn a_damaged_import_gives_what_it_can() {
    let root = "import \"b.sr\"\ndef a : nat = B.f 1 + B.g\ndef b : nat = B.h --!\ndef c : bool = B.f 1 --!";
    let import = "fn g() {} --!\ndef f (x : nat) : nat = * --!";
    blames_marked_lines(&[("a.sr", root), ("b.sr", import)]);
}

#[test]
fn a_wrong_pattern_hides_nothing_after_it() {
    let text = "def f (o : Option nat) : nat =
          let (a, b) = 1 in --!
          match o with
          | Sum x -> x + a --!
          | Nun -> b
          | _ -> true --!
          end";
    blames_marked_lines(&[("test.sr", text)]);
}

#[test]
fn there_is_a_most() {
    for line in ["def f# : nat = )\n", "def f# : nat = x\n", "def f# : T = 1\n"] {
        let text: String = (0..100).map(|at| line.replace('#', &at.to_string())).collect();
        assert_eq!(compile_files(&[("test.sr", &text)]).unwrap_err().diagnostics.len(), 20);
    }
}

#[test]
fn labels_far_apart_keep_their_line_numbers() {
    let shown = crate::reject(&format!("def f : nat = 1{}def f : nat = 2", "\n".repeat(5000)));
    assert!(shown.contains("5001 | def f : nat = 2") && shown.contains(" 1 | def f : nat = 1"));
}

#[test]
fn a_huge_line_is_not_quoted() {
    insta::assert_snapshot!(crate::reject(&format!("def f : nat = {}", "x".repeat(1 << 20))));
}
