//! One snapshot for each kind of error.

macro_rules! errors {
    ($file:literal: $($name:ident: $source:expr;)*) => {$(
        #[test]
        fn $name() {
            let shown = crate::reject_files(&[($file, $source)]);
            insta::with_settings!({ omit_expression => true }, { insta::assert_snapshot!(shown) });
        }
    )*};
}

mod lexical {
    errors! { "test.sr":
        stray_character: "def main : nat = 1 # one";
        curly_quote: "def main : string = “a”";
        open_string: "def main : string = \"abc\ndef f : nat = 1";
        unknown_escape: r#"def main : string = "a\qb""#;
        long_character: "def main : u8 = 'ab'";
        number_suffix: "def main : u8 = 12u8";
        number_too_large: "def main : nat = 18446744073709551616";
    }
}

mod syntax {
    errors! { "test.sr":
        bar_in_arm: "def f (a : u8) : u8 =\n  match a with\n  | 0 -> 1\n  | _ -> a | 1\n  end";
        bar_in_arm_read_as_alternative:
            "def f (a : u8) (b : u8) : u8 =\n  match a with\n  | 0 -> a | b\n  | _ -> 0\n  end";
        bar_in_arm_before_parentheses: "def f (a : u8) : u8 = match a with n -> a | (1 << n) end";
        chained_comparison: "def f (a : nat) : bool = 1 < a <= 3";
        missing_end: "def f (a : nat) : nat =\n  match a with\n  | _ -> 0\n\ndef g : nat = 1";
        missing_in: "def f : nat =\n  let x = 1\n  let y = 2 in x";
        missing_else: "def f : unit = if true then ()";
        semicolon_in_branch: "def f : nat = if true then (); 1 else 2";
        single_equals: "def f (a : nat) : nat = if a = 1 then 1 else 2";
        open_parenthesis: "def f : nat = (1 + 2";
        missing_operand: "def f : nat = 1;";
        foreign_comment: "def f : nat = 1 // one";
        fat_arrow: "def f : nat = match 1 with _ => 1 end";
        guard: "def f : nat = match 1 with n if n > 1 -> 1 end";
        nested_alternative: "def f : nat = match None with Some (1 | 2) -> 1 end";
        bare_lambda_argument: "def f : nat = g fun x -> x";
        reserved_word: "def end : nat = 1";
        wrong_case: "type shape = Dot";
        untyped_parameter: "def f x : nat = x";
        no_result_type: "def f (x : nat) = x";
        not_a_definition: "let x = 1";
        extern_with_body: "extern def f : nat = 1";
        assigning_an_expression: "def f : unit = r.port := 1";
    }
}

mod attributes {
    errors! { "test.sr":
        unknown: "@inline def f : nat = 1";
        unsupported: "@kprobe(\"do_unlinkat\") def f (c : Probe) : unit = ()";
        hook_without_on_fault: "@xdp def f (p : packet) : Verdict = Pass";
        hook_with_unknown_verdict: "@xdp(on_fault = Allow) def f (p : packet) : Verdict = Pass";
        hook_of_wrong_type: "@xdp(on_fault = Drop)\ndef f (p : packet) : nat = 1";
        extern_entry: "extern def main : nat";
        fuel_on_plain_let: "def f : nat = @fuel(3) let x = 1 in x";
        fuel_on_parameter: "def f (k : nat -> nat) : nat = @fuel(3) k 1";
        fuel_inside_group: "def f (n : nat) : nat = g n\ndef g (n : nat) : nat = @fuel(3) f n";
        fuel_inside_let_rec: "def f : nat = let rec g x = @fuel(3) g x in g 1";
        two_fuels: "@fuel(1) def f : nat = g\n@fuel(2) def g : nat = f";
    }
}

mod names {
    errors! { "test.sr":
        unknown_names_in_several_definitions: "def f : nat = x\ndef g : nat = Just 1";
        unknown_built_in: "def f (p : packet) : u16 = Packet.u16 p 0";
        unknown_type: "def f : i32 = 1";
        unknown_type_variable: "type T = A 'a";
        type_arguments: "def f : List = []";
        defined_twice: "def f : nat = 1\nvar f : nat = 2";
        bound_twice: "def f : nat = let (x, x) = (1, 2) in x";
        uneven_alternatives: "def f : nat = match Some 1 with Some x | None -> x end";
        let_rec_without_parameter: "def f : nat = let rec x = x + 1 in x";
    }
}

mod types {
    errors! { "test.sr":
        mixed_numbers: "def f (a : u8) (b : u16) : u16 = b + a";
        number_as_condition: "def f (a : nat) : nat = if a then 1 else 0";
        word_operator: "def f (a : nat) : nat = a & 1";
        rigid_variable: "def f (a : 'a) : 'a = a + 1";
        infinite: "def f : unit = let g x = x x in ()";
        missing_argument: "def g (a : nat) (b : nat) : nat = a\ndef f : nat = g 1";
        extra_argument: "def f : Option nat = Some 1 2";
        not_a_function: "def f (a : nat) : nat = a 1";
        extra_parameter: "def f : nat -> nat = fun a b -> a";
        bare_assert: "def f (a : nat) : unit = assert a > 0";
        conversion_target: "def f : bool = 1 as bool";
        literal_too_large: "def f : u8 = 256";
        literal_too_small: "def f : int = -9223372036854775809";
        pattern_too_large: "def f (a : u8) : nat = match a with 300 -> 1 | _ -> 0 end";
        constructor_fields: "def f : nat = match None with Some -> 1 | None -> 0 end";
        missing_case: "def f (a : Option bool) : nat =\n  match a with\n  | None | Some true -> 0\n  end";
        refutable_let: "def f (a : List nat) : nat = let x :: _ = a in x";
        refutable_parameter: "def f : Option nat -> nat = fun (Some x) -> x";
        comparing_functions: "def f : bool = [suc] == []";
        comparing_functions_through_a_definition:
            "def same (a : 'a) : bool = a == a\ndef f : bool = same suc";
        left_of_an_arrow: "type T = Roll (T -> nat)";
        left_of_an_arrow_through_another: "type T = T (U -> nat)\ntype U = U T";
    }
}

mod records {
    errors! { "test.sr":
        missing_field: "type R = { a : nat, b : nat }\ndef f : R = R { a = 1 }";
        unknown_field: "type R = { a : nat, b : nat }\ndef f (r : R) : nat = r.c";
        field_of_no_record: "def f : unit = let g r = r.c in ()";
        field_of_a_tuple: "def f : nat = (1, 2).first";
        ambiguous_field: "type R = { a : nat }\ntype S = { a : nat }\ndef f : unit = let g r = r.a in ()";
        constructor_with_braces: "def f : Option nat = Some { a = 1 }";
    }
}

mod globals {
    errors! { "test.sr":
        assigning_a_param: "param p : nat = 1\ndef f : unit = p := 2";
        assigning_a_local: "def f (x : nat) : unit = x := 2";
        polymorphic: "var v : List 'a = []";
        first_value_reads_a_global: "param p : nat = 1\ndef get : nat = p\nvar v : nat = get + 1";
        first_value_calls_an_extern: "extern def get : nat\nvar v : nat = get";
    }
}

mod ringell {
    errors! { "test.rl":
        no_main: "x : nat\nx = 1";
        juxtaposition: "main : nat\nmain = f 1";
        names_differ: "f : nat\ng = 1";
        later_definition: "f : nat\nf = g\ng : nat\ng = 1\nmain : nat\nmain = f";
        incomplete_match: "main : nat\nmain = match 1 zero -> 0";
        mismatch: "main : nat\nmain = suc \\x : nat x";
    }
}
