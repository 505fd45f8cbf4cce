//! One snapshot for each habit from another language, and for each kind of "did you mean".

mod from_c {
    errors! { "test.sr":
        returning: "def f (x : nat) : nat = return x";
        returning_in_a_branch: "def f (x : nat) : nat =\n  if x == 0 then return 1;\n  x";
        for_loop: "def f (n : nat) : nat =\n  for (i = 0; i < n; i++) { g i }";
        while_loop: "def f (n : nat) : nat =\n  while (n > 0) { n }";
        line_comment: "// It's one.\ndef f : nat = 1";
        block_comment: "def f : nat = 1 /* one */ + 2";
        include: "#include <linux/bpf.h>\ndef f : nat = 1";
        define: "#define LIMIT 8";
        function: "int add(int a, int b) {\n  return a + b;\n}";
        section: "SEC(\"xdp\")\ndef f (p : packet) : Verdict = Pass";
        structure: "struct flow { u16 port; };";
        braces_in_if: "def f (x : nat) : nat = if (x > 0) { 1 } else { 2 }";
        call: "def add (a : nat) (b : nat) : nat = a + b\ndef f : nat = add(1, 2)";
        call_of_a_generic: "def first (a : 'a) (b : 'a) : 'a = a\ndef f : nat = first(1, 2)";
        call_of_a_constant: "def limit : nat = 8\ndef f : nat = limit()";
        indexing: "def f (p : packet) : u8 = p[0]";
        assignment: "var seen : u64 = 0\ndef f : unit = seen = 1";
        compound_assignment: "var seen : u64 = 0\ndef f : unit = seen += 1";
        increment: "var seen : u64 = 0\ndef f : unit = seen++";
        ternary: "def f (b : bool) : nat = b ? 1 : 2";
        member_arrow: "def f (r : R) : nat = r->port\ntype R = { port : nat }";
        switch: "def f (x : nat) : nat = switch (x) { case 0: 1 }";
        type_name: "def f (x : uint32_t) : void = ()";
        verdict: "def f : Verdict = XDP_PASS";
        cast: "def f (n : nat) : u32 = (u32) n";
        dotted_address: "def f (a : u32) : bool = a == 10.0.0.1";
        negated_argument: "def f (b : bool) : bool = f !b";
    }
}

mod from_rust {
    errors! { "test.sr":
        function: "fn f(x: nat) -> nat { x }";
        function_after_another: "def a : nat = 1\n\nfn f(x: nat) -> nat { x }";
        public_function: "pub fn f() {}";
        parameters: "def f(a: nat, b: nat) : nat = a + b";
        result_arrow: "def f (a : nat) -> nat = a";
        body_in_braces: "def f (a : nat) : nat {\n  a\n}";
        names_in_braces: "def f (a : nat) : nat = if a > 0 { a } else { a }";
        match_in_braces: "def f (a : nat) : nat = match a { 0 => 1, _ => 2 }";
        let_with_semicolon: "def f : nat =\n  let x = 1;\n  x + 1";
        let_mut: "def f : nat = let mut x = 1 in x";
        closure: "def f : nat -> nat = |x| x + 1";
        reference: "def f (x : nat) : nat = g (&x)";
        generics: "def f (x : Option<u8>) : nat = 0";
        range: "def f (x : nat) : nat = match x with 1..=5 -> 1 | _ -> 0 end";
        range_as_a_value: "def f (n : nat) : nat = List.length (0..n)";
        attribute: "#[xdp]\ndef f (p : packet) : Verdict = Pass";
        enumeration: "enum Shape { Dot }";
        method: "def f (items : List nat) : nat = items.len()";
        path: "def f (items : List nat) : nat = List::length items";
    }
}

mod from_ocaml {
    errors! { "test.sr":
        comment: "(* One. *)\ndef f : nat = 1";
        comment_in_a_body: "def f : nat = (* one *) 1";
        double_semicolon: "def f : nat = 1;;";
        not_equal: "def f (a : nat) : bool = a <> 1";
        equal: "def f (a : nat) : unit = assert (a = 1)";
        top_level_let: "def f : nat = 1\nlet g x = x";
        constructor_of: "type T = A of nat";
        tuple_type: "def f (p : nat * nat) : nat = 0";
        postfix_type: "def f (p : nat list) : nat = 0";
        function: "def f : nat -> nat = function | 0 -> 1 | _ -> 2";
        guard: "def f (a : nat) : nat = match a with n when n > 1 -> 1 end";
        remainder: "def f (a : nat) : nat = a mod 2";
        begin: "def f : nat = begin 1 end";
        append: "def f : nat = List.length ([1] @ [2])";
        append_of_names: "def f (a : List u8) : List u8 = a @ a";
    }
}

mod from_haskell {
    errors! { "test.sr":
        comment: "{- One. -}\ndef f : nat = 1";
        signature: "f :: nat -> nat\nf x = x";
        data: "data Shape = Dot";
        lambda: r"def f : nat -> nat = \x -> x";
        case_of: "def f (a : nat) : nat = case a of 0 -> 1";
        where_clause: "def f : nat = x where x = 1";
        not_equal: "def f (a : nat) : bool = a /= 1";
        dollar: "def f : nat = suc $ 1";
        maybe: "def f : Maybe nat = Nothing";
    }
}

mod from_python {
    errors! { "test.sr":
        comment: "# One.\ndef f : nat = 1";
        and: "def f (a : bool) (b : bool) : bool = a and b";
        or_between_comparisons: "def f (a : nat) : bool = a < 1 or a > 2";
        not: "def f (a : bool) : bool = not a";
        elif: "def f (a : nat) : nat = if a == 0 then 1 elif a == 1 then 2 else 3";
        colon_after_if: "def f (a : nat) : nat =\n  if a == 0:\n    1\n  else:\n    2";
        for_in: "def f (items : List nat) : unit =\n  for x in items:\n    g x";
        capital_true: "def f : bool = True";
        lambda: "def f : nat -> nat = lambda x: x";
        power: "def f : nat = 2 ** 8";
        floor_division: "def f (n : nat) : nat = n // 2";
        conditional: "def f (n : nat) : nat = 1 if n > 0 else 2";
        len: "def f : nat = len([1])";
        import: "import net";
        print: "def f : unit = print(1)";
    }
}

mod missing {
    errors! { "test.sr":
        then: "def f (a : bool) : nat = if a 1 else 2";
        inner_end: "def f (a : nat) : nat =\n  match a with\n  | 0 ->\n    match a with\n    \
            | _ -> 1\n  | _ -> 2\n  end\n\ndef g : nat = 1";
        unwrapping: "def f (a : Option nat) : nat = a + 1";
        wrapping: "def f (a : nat) : Option nat = a";
        extension: "main : nat\nmain = 1";
    }
}

mod did_you_mean {
    errors! { "test.sr":
        local: "def f (total : nat) : nat = totl";
        definition: "def checksum : nat = 1\ndef f : nat = chekcsum";
        assigned: "var seen : u64 = 0\ndef f : unit = sene := 1";
        constructor: "def f : Verdict = Pas";
        constructor_in_a_pattern: "def f (o : Option nat) : nat = match o with Som x -> x end";
        lower_case_constructor: "def f : Option nat = none";
        type_name: "type Flow = { port : u16 }\ndef f (a : Flwo) (b : Nat) : nat = 0";
        type_variable: "type T 'key = T 'kye";
        conversion: "def f : u16 = 1 as u61";
        record: "type Flow = { port : u16 }\ndef f : Flow = Flw { port = 1 }";
        field: "type Flow = { port : u16 }\ndef f (r : Flow) : u16 = r.prot";
        field_of_any_record: "type Flow = { port : u16 }\ndef f : unit = let g r = r.prot in ()";
        module: "def f (p : packet) : u8 = Pakcet.u8 p 0";
        member: "def f : List nat = List.revrse []";
        in_the_library: "def f : List nat = reverse []";
        attribute: "@fule(8) def f : nat = 1";
        verdict: "@xdp(on_fault = DROP) def f (p : packet) : Verdict = Pass";
        keyword: "def f (a : bool) : nat = if a then 1 esle 2";
        declaration: "dfe f : nat = 1";
    }
}

mod pasted {
    errors! { "test.sr":
        curly_apostrophe: "def f : u8 = ‘a’";
        en_dash: "– One.\ndef f : nat = 1";
        minus_sign: "def f : int = 2 − 1";
        zero_width_space: "def f : nat = to\u{200b}tal";
        accent: "def café : nat = 1";
        after_tabs: "def f : nat =\n\t\t1 +\ttrue";
    }
}

#[test]
fn a_program_may_define_the_words_of_other_languages() {
    let defined = "def not (b : bool) : bool = !b  def f (loop : bool) : bool = not loop";
    crate::accept(defined);
    let shown = crate::reject(&format!("{defined} && * 2"));
    assert!(shown.starts_with("error: expected an expression, found `*`"), "{shown}");
}

#[test]
fn the_hint_for_powers_works_on_a_nat() {
    crate::accept("def square (n : nat) : nat = n * n  def power (n : nat) : u64 = 1 << n as u64");
}
