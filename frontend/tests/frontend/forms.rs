//! The forms that are written out in the core: short `if`, `let` with `else`, guards, ranges, nested
//! alternatives, aliases and the functions on numbers.

use crate::{accept, accept_files, def, examine_files, reject};
use sysr_frontend::print::source;

errors! { "test.sr":
    short_if_with_a_value: "def f (c : bool) : nat = if c then 1";
    else_after_a_semicolon: "def f (c : bool) : unit = if c then (); () else ()";
    else_on_a_function: "def f : nat = let g x = x else 0 in g 1";
    else_of_another_type: "def f (o : Option nat) : nat = let Some x = o else true in x";
    else_sees_no_names: "def f (o : Option nat) : nat = let Some x = o else x in x";
    guard_is_no_bool: "def f (n : nat) : nat = match n with m if m -> 1 | _ -> 0 end";
    guard_covers_nothing: "def f (b : bool) : nat = match b with true -> 1 | _ if !b -> 0 end";
    guard_without_arrow: "def f (n : nat) : nat = match n with m if m > 1 then 1 | _ -> 0 end";
    gap_between_ranges: "def f (n : u8) : nat = match n with 0..9 -> 0 | 11..255 -> 1 end";
    gap_below_zero: "def f (n : Option int) : nat =\n  \
        match n with None | Some 0..9223372036854775807 | Some (-9223372036854775808..-2) -> 0 end";
    gap_in_alternatives: "def f (o : Option Verdict) : nat = match o with None | Some (Aborted | Drop | Tx) -> 0 end";
    range_in_a_parameter: "def f (1..9 : u8) : nat = 0";
    empty_range: "def f (n : u8) : nat = match n with 'z'..'a' -> 0 | _ -> 1 end";
    range_too_wide: "def f (n : u8) : nat = match n with 1..256 -> 0 | _ -> 1 end";
    range_below_a_word: "def f (n : u8) : nat = match n with -1..5 -> 0 | _ -> 1 end";
    range_of_strings: r#"def f (s : string) : nat = match s with "a".."z" -> 0 | _ -> 1 end"#;
    range_without_end: "def f (n : u8) : nat = match n with 1.. -> 0 | _ -> 1 end";
    uneven_inner_alternatives: "def f (o : Option (Option nat)) : nat = match o with Some (Some x | None) -> x | _ -> 0 end";
    name_in_and_beside_alternatives: "def f (p : (nat, Result nat nat)) : nat = match p with (x, Ok x | Err x) -> x end";
    name_after_alternatives: "def f (p : (Result nat nat, nat)) : nat = match p with (Ok x | Err x, x) -> x end";
    circular_aliases: "type alias A = List B\ntype alias B = (A, nat)\ndef f (a : A) : B = a";
    alias_without_argument: "type alias Pair 'a = ('a, 'a)\ndef f (p : Pair) : nat = 0";
    alias_of_a_free_variable: "type alias Pair = ('a, 'a)";
    alias_of_braces: "type alias Flow = { port : u16 }";
    alias_given_twice: "type Port = Port\ntype alias Port = u16";
    alias_as_a_value: "type alias Port = u16\ndef f : Port = Port";
    alias_with_a_type_for_a_size: "type alias Name 'n = Str 'n\ndef f (s : Name u8) : nat = 0";
    alias_fixes_a_record: "type Box 'a = { item : 'a }\ntype alias Byte = Box u8\ndef f : u8 = (Byte { item = true }).item";
    alias_hides_no_negative_type: "type alias F = T -> nat\ntype T = Roll F";
    capacity_from_a_param: "param n : nat = 8\nvar m : Array u64 = Map.create n";
    capacity_that_wraps: "def n : u8 = 200 + 100\nvar m : Array u64 = Map.create n";
    circular_capacity: "def a : nat = b\ndef b : nat = a + 1\nvar m : Array u64 = Map.create a";
    rotation_of_a_nat: "def f (n : nat) : nat = rotl n 1";
    least_of_two_types: "def f (a : u8) (b : u16) : u8 = min a b";
}

fn warnings(text: &str) -> Vec<String> {
    let program = accept(text);
    let shown = program.warnings.iter().map(|warning| {
        let span = warning.labels[0].span;
        format!("{}: {}", warning.title, &text[span.start as usize..span.end as usize])
    });
    shown.collect()
}

#[test]
fn warnings_follow_what_was_written() {
    let ranges = "def f (n : u8) : nat = match n with 0..9 | 10..19 -> 0 | 5..15 -> 1 | _ -> 2 end";
    assert_eq!(warnings(ranges), ["this pattern is never reached: 5..15"]);
    let guards =
        "def f (n : u8) : nat = match n with m if m > 1 -> 0 | _ -> 1 | 2 if true -> 2 end";
    assert_eq!(warnings(guards), ["this pattern is never reached: 2"]);
    let total = "def f (p : (nat, nat)) : nat = let (a, _) = p else 7 in a";
    assert_eq!(warnings(total), ["this `else` is never reached: 7"]);
    let aliases = "type alias A = nat\ntype alias B = nat\ndef main : A = 0";
    assert_eq!(warnings(aliases), ["`B` is never used: B"]);
}

#[test]
fn a_bar_in_a_branch_is_an_operator_unless_an_arm_follows() {
    let core = |body: &str| {
        source(&accept(&format!(
            "var v : u8 = 0\ndef f (a : u8) : unit = match a with 0 -> {body} end"
        )))
    };
    for (short, spelt_out) in [
        (
            "if a > 1 then v := a | 2 else () | _ -> ()",
            "if a > 1 then v := (a | 2) else () | _ -> ()",
        ),
        ("if a > 1 then v := a | 2 | _ -> ()", "(if a > 1 then v := a else ()) | 2 | _ -> ()"),
        (
            "if a > 1 then () | b if b > 1 -> () | _ -> ()",
            "(if a > 1 then () else ()) | b if b > 1 -> () | _ -> ()",
        ),
        (
            "if a > 1 then v := a | if a > 2 then 1 else 2 else () | _ -> ()",
            "if a > 1 then v := (a | (if a > 2 then 1 else 2)) else () | _ -> ()",
        ),
        (
            "if a > 1 then if a > 2 then v := 1 else v := 2 | _ -> ()",
            "if a > 1 then (if a > 2 then v := 1 else v := 2) else () | _ -> ()",
        ),
    ] {
        assert_eq!(core(short), core(spelt_out));
    }
}

#[test]
fn an_alias_is_the_type_that_it_stands_for() {
    let text = "import \"net.sr\"\ntype alias Option = Net.Parser (Name 8)\n\
        type alias Name 'n = Str 'n\nextern def f : Option";
    let net = "type alias Parser 'a = packet -> nat -> Option ('a, nat)";
    let program = accept_files(&[("test.sr", text), ("net.sr", net)]);
    assert_eq!(program.show_type(def(&program, "f").ty), "packet -> nat -> Option (Str 8, nat)");
}

#[test]
fn a_capacity_names_constants_of_any_file() {
    let text = "import \"net.sr\"\nvar m : Array u64 = Map.create (limit + 1)\n\
        def limit : u32 = Net.limit * 3\ndef main : bool = Map.get m 0 == None";
    let net = "def limit : u32 = 1 << bits\ndef bits : u32 = 4";
    let program = accept_files(&[("test.sr", text), ("net.sr", net)]);
    assert_eq!(program.maps.values().map(|map| map.capacity).collect::<Vec<_>>(), [49]);
    assert!(program.warnings.is_empty());
}

#[test]
fn aliases_cannot_make_a_huge_type() {
    let doubled = (1..64).map(|n| format!("type alias A{n} 'a = A{0} (A{0} 'a)\n", n - 1));
    let shown = reject(&format!("type alias A0 'a = List 'a\n{}", doubled.collect::<String>()));
    assert_eq!(shown.matches("this type is too large to write out").count(), 1, "{shown}");
}

#[test]
fn the_core_grows_with_the_text() {
    let size = |count: usize| {
        let pattern = vec!["(1..2, _) | (_, 4 | 6..7)"; count].join(", ");
        let ty = vec!["(u8, u8)"; count].join(", ");
        let arms = format!("| (x, {pattern}) if x > 1 -> x\n").repeat(4);
        accept(&format!("def f (t : (nat, {ty})) : nat = match t with {arms} | _ -> 0 end"))
            .exprs
            .len()
    };
    assert!(size(40) <= 2 * size(20));
}

#[test]
fn a_programs_own_names_come_first() {
    let own = "type Result = Err | Ok nat\ndef min (alias : nat) : Result = Ok alias\n\
        def f : bool = min 1 == Err";
    assert!(source(&accept(own)).starts_with("type Result = Err | Ok nat\n"));
    let both = format!("{own}\ndef g : bool = Result.is_ok (Result.of_option () (Some 1))");
    assert!(source(&accept(&both)).starts_with("type Result = Err | Ok nat\n"));
    let importing = "import \"result.sr\"\ndef f : nat = Result.map";
    accept_files(&[("test.sr", importing), ("result.sr", "def map : nat = 1")]);
}

#[test]
fn comments_with_three_dashes_document_what_is_below() {
    let text = "--- Two\n---\n---   lines.\n@fuel(2)\ndef f (x : nat) : nat = x\n\
        --- Too far.\n\nvar far : u8 = 0 --- Trailing.\nvar plain : u8 = 0\n\
        ------\ntype alias Ruled = u8\n-- Private.\n--- A type.\n\
        type T =\n  --- First.\n  | A | B\n\
        type R = {\n  --- A field.\n  port : u16\n}";
    let tree = examine_files(&[("test.sr", text)]).tree;
    let symbols = tree.nodes().filter(|node| Some(node.span.file) == tree.root());
    let documented = symbols.filter_map(|node| {
        let symbol = tree.symbol(node.symbol()?);
        Some((symbol.name.as_str(), symbol.documentation.as_deref()?))
    });
    let expected =
        [("f", "Two\n\n  lines."), ("T", "A type."), ("A", "First."), ("port", "A field.")];
    assert_eq!(documented.collect::<Vec<_>>(), expected);
}

#[test]
fn the_tree_links_names_in_guards_alternatives_and_aliases() {
    let text = "type alias Pair = (u8, u8)\n\
        def f (p : Pair) : u8 = match p with ((x, 1..2) | (3, x)) if x > 1 -> x | _ -> 0 end";
    let tree = examine_files(&[("test.sr", text)]).tree;
    for (name, count, ty) in [("x", 4, "u8"), ("Pair", 2, "(u8, u8)")] {
        let symbol = tree.symbol_at(tree.root().unwrap(), text.find(name).unwrap() as u32).unwrap();
        assert_eq!(tree.references(symbol).count(), count);
        assert_eq!(tree.show_type(tree.symbol(symbol).ty.unwrap()), ty);
    }
}
