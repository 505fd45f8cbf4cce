//! What inference and the checks across definitions let through, and where they stop.

use crate::{accept, compile_files, reject};

/// The type of the last variable named `it`.
#[track_caller]
fn type_of_it(text: &str) -> String {
    let program = accept(text);
    program.show_type(program.locals.values().rfind(|local| local.name == "it").unwrap().ty)
}

#[track_caller]
fn refused(text: &str, cause: &str) {
    let error = reject(text);
    assert!(error.contains(cause), "{error}");
}

#[test]
fn let_is_polymorphic_over_values() {
    let program = |lets| format!("def main : unit = {lets} in let it = (id true, id 'x') in ()");
    for id in [
        "let id x = x",
        "let id = fun x -> x",
        "let id (x : 'b) : 'b = x",
        "let id = fun (x : 'b) -> x",
        "let (id, _) = (fun x -> x, [None])",
        "let rec id x = if true then x else id x",
    ] {
        assert_eq!(type_of_it(&program(id)), "(bool, u8)");
    }
    refused(&program("let id = (fun x -> x) (fun x -> x)"), "expected `bool`, found `u8`");
}

#[test]
fn what_a_let_shares_with_its_surroundings_is_not_generalised() {
    let text = "def main : unit = let g y = let h _ = y in (!(h 0), h 0 + 1) in ()";
    refused(text, "expected a number, found `bool`");
    refused("def f (x : 'a) : nat = let g (y : 'a) = y in g 1", "expected `'a`");
    refused("def f : unit = let g y = let h (x : 'b) : 'b = y in () in ()", "outside its `let`");
}

#[test]
fn types_print_as_they_are_written() {
    for ty in ["('a -> 'b) -> List (Option 'a) -> (unit, string, packet)", "List (u8 -> int)"] {
        assert_eq!(type_of_it(&format!("def f (it : {ty}) : unit = ()")), ty);
    }
}

#[test]
fn a_definition_may_recurse_at_another_type() {
    let text = "def f (x : 'a) : bool = let it = (x, x) in f it";
    assert_eq!(type_of_it(text), "('a, 'a)");
}

#[test]
fn a_shared_field_name_is_resolved_by_the_type() {
    let context = "type A = { x : u8 }  type B 'a = { x : 'a, only : nat }
        extern def map : ('a -> 'b) -> List 'a -> List 'b  def main (bs : List (B int)) : unit =";
    let it = |value| type_of_it(&format!("{context} let it = {value} in ()"));
    assert_eq!(it("map (fun r -> r.x) bs"), "List int");
    assert_eq!(it("bs |> map (fun r -> { r with x = r.x + 1 })"), "List (B int)");
    assert_eq!(it("fun r -> r.only"), "B 't -> nat");
}

#[test]
fn the_prelude_can_be_shadowed() {
    let text =
        "type List = Some | Nil  def main (nat : nat) : unit = let it = (Some, None :: []) in ()";
    assert_eq!(type_of_it(text), "(List, List (Option 't))");
}

#[test]
fn equality_is_required_only_of_the_variables_that_are_compared() {
    let context = "def outer (x : 'p) (y : 'q) : bool = inner [x] y
        def inner (x : 'a) (y : 'b) : bool = let same u v = u == v in same x x
        type Box 'a = Box 'a  type Holder = Holder (Option (nat -> nat))  def main : bool =";
    assert!(accept(&format!("{context} outer (Box \"a\") suc")).main.is_some());
    for body in [
        "outer suc 1",
        "outer (1, Box suc) 1",
        "outer (Holder None) 1",
        "let differ x = x != x in let again y = differ y in again suc",
    ] {
        refused(&format!("{context} {body}"), "functions cannot be compared");
    }
}

#[test]
fn recursive_types_may_hold_functions_that_do_not_take_them() {
    let text = "type Stream 'a = More 'a (unit -> Stream 'a)  type Test 'a = Test ('a -> bool)
        type T = T (Test (Stream nat)) (Stream T)  def f (it : T) : unit = ()";
    assert_eq!(type_of_it(text), "T");
    for types in [
        "type T = T ((T -> nat) -> nat)",
        "type T = { run : List (nat, T) -> nat }",
        "type A 'a = A (B 'a)  type B 'b = B (List 'b -> nat)  type T = T (A (Option T))",
    ] {
        refused(types, "`T` mentions itself left of an arrow");
    }
}

#[test]
fn a_first_value_may_store_a_function_that_uses_globals() {
    let text = "var n : nat = twice 2  def twice (x : nat) : nat = x + x  def get () : nat = n
        var stored : (unit -> nat, Option (unit -> unit)) = (get, Some (fun _ -> n := 0))";
    assert_eq!(accept(text).globals.len(), 2);
    refused(&format!("{text} var called : nat = (fun g -> g ()) get"), "uses the global `n`");
}

/// The case that a match on `ty` misses, if any.
fn missing(ty: &str, patterns: &str) -> Option<String> {
    let arms: String = patterns.split(';').map(|pattern| format!("| {pattern} -> 0 ")).collect();
    let text = format!(
        "type R = {{ a : bool, b : nat }} def f (x : {ty}) : nat = match x with {arms} end"
    );
    let rejection = compile_files(&[("test.sr", &text)]).err()?;
    let label = &rejection.diagnostics[0].labels[0].text;
    Some(label.strip_prefix("no arm matches ").expect(label).trim_matches('`').to_owned())
}

#[test]
fn coverage_finds_the_missing_case() {
    let bytes = |count| (0..count).map(|byte| format!("{byte}")).collect::<Vec<_>>().join(";");
    for (ty, patterns, case) in [
        ("nat", "0; 1; suc (suc _)", None),
        ("nat", "zero; suc zero; 2 | 3; suc (suc (suc (suc n)))", None),
        ("nat", "zero", Some("suc _")),
        ("nat", "suc _", Some("zero")),
        ("nat", "0; suc (suc _)", Some("1")),
        ("nat", "0; suc 18446744073709551615", Some("suc _")),
        ("(nat, bool)", "(0, _); (suc _, true); (1, false)", Some("(2, false)")),
        ("(nat, bool)", "(0, _); (1, true); (suc (suc _), _)", Some("(1, false)")),
        ("int", "-1; 0; 1", Some("2")),
        ("u8", &bytes(256), None),
        ("u8", &bytes(255), Some("255")),
        ("string", "\"a\"", Some("_")),
        ("unit", "()", None),
        ("(bool, bool)", "(true, _); (_, true); (false, false)", None),
        ("List nat", "[]; [_]", Some("_ :: _ :: _")),
        ("List (List nat)", "[]; [] :: _", Some("(_ :: _) :: _")),
        ("Option (Option nat)", "None; Some None", Some("Some (Some _)")),
        ("Option R", "None; Some (R { a = true })", Some("Some R { a = false }")),
        ("Verdict", "Aborted | Pass; Tx", Some("Drop")),
    ] {
        assert_eq!(missing(ty, patterns).as_deref(), case, "{patterns}");
    }
}

#[test]
fn files_as_editors_save_them_are_read() {
    assert_eq!(type_of_it("\u{feff}def f\t(it : u8)\r\n : u8 = it -- é"), "u8");
    assert!(accept("").defs.is_empty());
}

/// Whatever is cut from a program, the answer is a program or an error that can be shown.
#[test]
fn damaged_programs_never_panic() {
    let sysr = r#"type R 'a = { a : 'a } type T = A | B nat T var v : u8 = '\x41' @fuel(2)
        def f (x : T) (r : R 'a) : string = @fuel(3) let rec g (n, _) = g (n, [-1]) in
        match x with | B (suc n) A | B n _ -> v := ~v | _ -> assert ({ r with a = r.a } == r) end;
        "é\n" @xdp(on_fault = Drop) def h (p : packet) : Verdict = Packet.len p |> fun _ -> Tx"#;
    let ringell =
        "f : (nat -> nat) f = \\x : nat match x zero -> 1 suc y -> f . y main : nat main = 0";
    for (name, text) in [("test.sr", sysr), ("test.rl", ringell)] {
        crate::accept_files(&[(name, text)]);
        let cuts: Vec<_> = text.char_indices().map(|(at, _)| at).chain([text.len()]).collect();
        for (index, &start) in cuts.iter().enumerate() {
            for &end in cuts[index..].iter().take(12).chain(cuts.last()) {
                let damaged = [&text[..start], &text[end..]].concat();
                if let Err(rejection) = compile_files(&[(name, &damaged)]) {
                    assert!(crate::render(&rejection).contains(name), "{damaged}");
                }
            }
        }
    }
}

#[test]
fn the_printer_keeps_orders_and_contracts() {
    let text = "@terminates({c [a b]}) @terminating((c, a + b))
        def f (c : nat) (a : nat) (b : nat) : nat = f c a b
        def main : nat =
          @terminates(n) @fuel(3) @terminating(x - n) let rec go (x, _) n = go (x, 1) n in
          @terminating let rec once y = y + 1 in
          once (go (1, 2) 3)";
    let reprint = |text: &str| {
        let program = sysr_frontend::compile("t.sr", text, &mut |_| unreachable!()).unwrap();
        sysr_frontend::print::source(&program)
    };
    let printed = reprint(&reprint(text));
    for kept in [
        "@terminates({c [a b]})\n@terminating((c, a + b))\ndef f",
        "@fuel(3) @terminates(n) @terminating(let (x",
        "@terminating let rec once",
    ] {
        assert!(printed.contains(kept), "no `{kept}` in:\n{printed}");
    }
}
