//! Long programs compile, and those past a limit are refused. Quadratic work here would not end.

use crate::compile_files;

const LONG: usize = 100_000;
const DEEP: usize = 19_900;

/// The number of expressions in the core, or the first error's title.
fn outcome(text: String) -> Result<usize, String> {
    let compile = move || match compile_files(&[("test.sr", &text)]) {
        Ok(program) => Ok(program.exprs.len()),
        Err(rejection) => Err(rejection.diagnostics[0].title.clone()),
    };
    // The size that the documentation of `compile` asks for.
    std::thread::Builder::new().stack_size(256 << 20).spawn(compile).unwrap().join().unwrap()
}

fn main_of(parts: &[(&str, usize)]) -> Result<usize, String> {
    let body: String = parts.iter().map(|&(text, count)| text.repeat(count)).collect();
    outcome(format!("def main (x : nat) : nat = {body}"))
}

#[test]
fn many_definitions() {
    let defs: String =
        (0..LONG).map(|at| format!("def f{at} (x : 'a) : bool = f{} x\n", at + 1)).collect();
    let text = format!("{defs} def f{LONG} (x : 'a) : bool = x == x");
    assert_eq!(outcome(text), Ok(4 * LONG + 4));
}

#[test]
fn long_chains_and_lists() {
    assert_eq!(main_of(&[("let x = x + 1 in x; ", LONG), ("x", 1)]), Ok(6 * LONG + 2));
    assert_eq!(main_of(&[("let x = (x, x) in ", LONG), ("x == x; 0", 1)]), Ok(4 * LONG + 6));
    assert_eq!(main_of(&[("[", 1), ("1, ", LONG), ("]; x", 1)]), Ok(2 * LONG + 4));
}

#[test]
fn many_constructors_and_arms() {
    let constructors: String = (0..LONG).map(|at| format!("| C{at} ")).collect();
    let arms: String = (0..LONG).map(|at| format!("| C{at} -> 0 ")).collect();
    let text = format!("type T = {constructors} def f (t : T) : nat = match t with {arms} end");
    assert_eq!(outcome(text), Ok(LONG + 3));
}

#[test]
fn nesting_is_accepted_up_to_the_limit() {
    for (before, after) in [
        ("(", ")"),
        ("", " + 1"),
        ("", " |> suc"),
        ("if true then 0 else ", ""),
        ("let y = ", " in y"),
        ("match 0 with _ -> ", " end"),
    ] {
        let nested = |depth| main_of(&[(before, depth), ("x", 1), (after, depth)]).err();
        assert_eq!(nested(DEEP), None);
        assert_eq!(nested(2 * DEEP).as_deref(), Some("this is nested too deeply"));
    }
}

#[test]
fn a_chain_has_a_limit_too() {
    let refusal = main_of(&[("[", 1), ("x,", 5 * LONG), ("]; x", 1)]);
    assert_eq!(refusal, Err("this definition is too long".to_owned()));
}

#[test]
fn a_size_is_found_through_many_types() {
    let types: String =
        (0..DEEP).map(|at| format!("type A{at} 'n = A{at} (A{} 'n)\n", at + 1)).collect();
    let text = format!("{types} type A{DEEP} 'n = Last (Str 'n)  def f (a : A0 8) : nat = 0");
    assert_eq!(outcome(text), Ok(2));
}

#[test]
fn a_stored_type_that_explodes_is_refused() {
    let stored = |depth, field: &str| {
        let level = |at| {
            format!("type T{} 'a = {{ a : {field}, b : {field} }}\n", at + 1)
                .replace('#', &format!("{at}"))
        };
        let types: String = (0..depth).map(level).collect();
        outcome(format!(
            "type T0 'a = {{ a : 'a }} {types} var m : Array (T{depth} unit) = Map.create 1"
        ))
    };
    for field in ["T# 'a", "T# ('a, 'a)"] {
        assert_eq!(stored(5, field), Ok(0));
        assert_eq!(stored(60, field), Err("this type is too large to store".to_owned()));
    }
}

#[test]
fn imports_have_a_depth() {
    let chain = |length: usize| {
        let text =
            |at| if at < length { format!("import \"f{}.sr\"", at + 1) } else { String::new() };
        let files: Vec<_> = (1..=length).map(|at| (format!("f{at}.sr"), text(at))).collect();
        let files: Vec<_> = files.iter().map(|(name, text)| (&name[..], &text[..])).collect();
        compile_files(&files).err().map(|rejection| rejection.diagnostics[0].title.clone())
    };
    assert_eq!(chain(200), None);
    assert_eq!(chain(201).as_deref(), Some("imports are nested too deeply"));
}

#[test]
fn types_that_explode_are_refused() {
    let too_large = Err("the types in this definition are too large".to_owned());
    let doubling = [("let f y = (y, y) in ", 1), ("let f y = f (f y) in ", 40), ("x", 1)];
    assert_eq!(main_of(&doubling), too_large);
    let growing = [("let y = None in let s y = [y] in ", 1), ("let y = s y in ", LONG), ("x", 1)];
    assert_eq!(main_of(&growing), too_large);
    let deep = [("let f y = [y] in ", 1), ("let f y = f (f y) in ", 12), ("let x = f x in ", 125)];
    assert_eq!(main_of(&[&deep[..], &[("0", 1)]].concat()), too_large);
}

#[test]
fn formatting_counts_tokens_and_comments() {
    let text = format!("def f : string = \"--\" -- a -- b\n{}", "--\n".repeat(1_999_994));
    let Err(refusal) = sysr_frontend::format("a.sr", &text) else { panic!("it was formatted") };
    let title = "`a.sr` is too long to format: it has 2000001 tokens and comments";
    assert_eq!(refusal.diagnostics[0].title, title);
}
