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
        semicolon_in_branch: "def f : nat = if true then (); 1 else 2";
        single_equals: "def f (a : nat) : nat = if a = 1 then 1 else 2";
        open_parenthesis: "def f : nat = (1 + 2";
        missing_operand: "def f : nat = 1;";
        foreign_comment: "def f : nat = 1 // one";
        fat_arrow: "def f : nat = match 1 with _ => 1 end";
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
        order_of_unknown_name: "@terminates(k) def f (n : nat) (m : nat) : nat = f n m";
        order_with_repeated_name: "@terminates({n [m n]}) def f (n : nat) (m : nat) : nat = f n m";
        empty_order: "@terminates({}) def f (n : nat) : nat = f n";
        two_orders: "@terminates(n) @terminates(n) def f (n : nat) : nat = f n";
        member_without_order: "@terminates(n) def f (n : nat) : nat = g n\ndef g (n : nat) : nat = f n";
        orders_of_two_shapes: "@terminates(n) def f (n : nat) : nat = g n\n@terminates({n}) def g (n : nat) : nat = f n";
        order_on_plain_let: "def f : nat = @terminates(n) let g n = n in g 1";
        contract_on_a_use: "def f (n : nat) : nat = 1 + @terminating f n";
        measure_of_unknown_name: "@terminating(stop - at) def f (at : nat) : nat = f at";
        recursive_measure: "@terminating(let rec g k = g k in g n) def f (n : nat) : nat = n";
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
        unknown_in_the_library: "def f : nat = Str.length \"a\"";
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

mod hooks {
    errors! { "test.sr":
        no_target: "@kprobe def f (c : Probe) : unit = ()";
        wildcard_target: r#"@kprobe("vfs_*") def f (c : Probe) : unit = ()"#;
        unprintable_target: r#"@uprobe("a\0:b") def f (c : Probe) : unit = ()"#;
        tracepoint_without_category: r#"@tracepoint("sched_switch") def f (e : unit) : unit = ()"#;
        raw_tracepoint_with_category: r#"@raw_tracepoint("sched/sched_switch") def f (c : Probe) : unit = ()"#;
        uprobe_without_symbol: r#"@uprobe("./app") def f (c : Probe) : unit = ()"#;
        probe_of_wrong_type: "@fentry(\"vfs_read\")\ndef f (c : Probe) : nat = 0";
        tracepoint_with_probe: "@tracepoint(\"a/b\")\ndef f (c : Probe) : unit = ()";
        tracepoint_field: "type E = { id : Option u8 }\n@tracepoint(\"a/b\") def f (e : E) : unit = ()";
        direction_alone: "@tc(direction = Egress) def f (p : packet) : Verdict = Pass";
        unknown_pass: "@tc(on_fault = Pass, pass = Drop) def f (p : packet) : Verdict = Pass";
        pass_at_xdp: "@xdp(on_fault = Pass, pass = Next) def f (p : packet) : Verdict = Pass";
        unknown_direction: "@tc(on_fault = Pass, direction = Out) def f (p : packet) : Verdict = Pass";
        direction_of_xdp: "@xdp(on_fault = Pass, direction = Egress) def f (p : packet) : Verdict = Pass";
        verdict_not_offered: "@socket(on_fault = Tx) def f (p : packet) : Verdict = Pass";
        two_hooks: "@kprobe(\"a\")\n@kprobe(\"b\")\ndef f (c : Probe) : unit = ()";
        comparing_probes: "def f (c : Probe) : bool = c == c";
        time_in_a_first_value: "var start : u64 = Time.now ()";
    }
}

mod strings {
    errors! { "test.sr":
        too_long: r#"def f : Str 4 = "four""#;
        pattern_too_long: r#"def f (s : Str 2) : nat = match s with "ab" -> 1 | _ -> 0 end"#;
        zero_byte: r#"def f : string = "a\0""#;
        literal_of_any_size: r#"def f (s : Str 'n) : bool = s == "a""#;
        result_of_any_size: "def f (s : Str 'n) : Str 'n = Str.append s s";
        result_sized_by_a_literal_only: r#"def f (a : u64) : bool = User.str a == Some "a""#;
        different_sizes: "def f (a : Str 16) (b : string) : bool = a == b";
        number_for_a_string: "def f : nat = Str.len 1";
        no_size: "def f (a : Str) : nat = 0";
        size_out_of_range: "def f (a : Str 4097) : nat = 0";
        type_for_a_size: "type A 'n = A (B 'n)\ntype B 'n = B (Str 'n)\ndef f (a : A u8) : nat = 0";
        size_for_a_type: "def f (a : List 4) : nat = 0";
        both_size_and_type: "def f (a : Str 'n) : nat = let b : 'n = error in 0";
    }
}

mod maps {
    errors! { "test.sr":
        without_create: "var m : Hash u32 u64 = 0";
        created_in_a_function: "def f : Hash u32 u64 = Map.create 8";
        as_param: "param m : Array u64 = Map.create 8";
        no_capacity: "var m : Array u64 = Map.create 0";
        huge_capacity: "var m : Array u64 = Map.create (1 << 99)";
        huge_ring: "var m : Ring u64 = Map.create (3 << 30)";
        computed_capacity: "def n : nat = List.length [8]\nvar m : Array u64 = Map.create n";
        type_arguments: "var m : Array u32 u64 = Map.create 8";
        prefix_address: "var m : Prefix bool u64 = Map.create 8";
        function_as_key: "var m : Hash (nat -> nat) u64 = Map.create 8";
        assigned: "var m : Array u64 = Map.create 8\ndef f : unit = m := m";
        compared: "def f (m : Array u64) : bool = [m] == []";
        in_a_first_value: "var m : Array u64 = Map.create 8\nvar v : Option u64 = Map.get m 0";
        get_from_a_ring: "def f (m : Ring u64) : Option u64 = Map.get m 1";
        send_to_a_hash: "def f (m : Hash u32 u64) : unit = Ring.send m 1";
        remove_from_an_array: "def f (m : Array u64) : unit = Map.remove m 1";
        remove_through_a_let: "def f (m : Array u64) : unit = let drop = Map.remove in drop m 1";
        add_to_a_nat: "def f (m : Hash u32 nat) : unit = Map.add m 1 1";
        add_through_a_let: "def f (m : Array u8) : unit = let add = Map.add in add m 1 1";
        add_to_a_narrow_field: "type R 'a = { n : u64, m : 'a }\ndef f (m : Array (R u16)) (r : R u16) : unit = Map.add m 1 r";
        add_to_a_variant: "def f (m : Array (Option u64)) : unit = Map.add m 1 None";
        add_to_any_pair: "def f (m : Array (u64, 'a)) (n : 'a) : unit = Map.add m 1 (1, n)";
        take_from_an_array: "def f (m : Array u64) : Option u64 = Map.take m 1";
        update_a_prefix: "def f (m : Prefix u32 u64) : u64 = Map.update m (8, 0) 0 (fun n -> n)";
        update_in_a_probe: "var m : Array u64 = Map.create 8\n@raw_tracepoint(\"sys_enter\")\ndef f (c : Probe) : unit = let _ = Map.update m 0 0 (fun n -> n) in ()";
        not_a_map: "def f (m : u64) : Option u64 = Map.get m 1";
    }
}

mod kernel_records {
    errors! { "test.sr":
        before_a_def: r#"@kernel("file") def f : nat = 1"#;
        with_struct: r#"@kernel("struct file") type F = { f_flags : u32 }"#;
        variant: r#"@kernel("file") type F = A | B"#;
        field_type: r#"@kernel("file") type F = { f_path : (u64, u64) }"#;
        embedded_in_itself: r#"@kernel("dentry") type D = { d_parent : D }"#;
        plain_record: "type R = { a : u8 }\ndef f (p : Ptr R) : Option R = Kernel.read p";
        unknown_target: "def f : unit = Kernel.read (Task.current ()); ()";
        no_member: "@kernel(\"a\") type A = { b : Ptr B }\n@kernel(\"b\") type B = {}\n\
            def f (p : Ptr A) : Ptr B = Kernel.member p";
        two_members: "@kernel(\"a\") type A = { b : B, c : B }\n@kernel(\"b\") type B = {}\n\
            def f (p : Ptr B) : Ptr A = Kernel.container p";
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
