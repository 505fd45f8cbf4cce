//! The core that each form of the source becomes.

use crate::{accept, accept_files, def, sketch};
use sysr_frontend::core::{ExprKind, Fuel, GlobalKind, Primitive};

const CONTEXT: &str = "
    type Flow = { src : u32, port : u16 }
    type Two 'a = Pair 'a 'a
    var v : u8 = 0
    extern def a : u8
    extern def b : u8
    extern def c : bool
    extern def p : packet
    extern def f : u8 -> u8
    extern def flow : Flow";

/// Checks the core of `source`, in a place that takes any type.
#[track_caller]
fn becomes(source: &str, core: &str) {
    let program = accept(&format!("{CONTEXT} def it : unit = let _ = {source} in ()"));
    assert_eq!(sketch::body(&program, "it"), format!("(let _ {core} tuple)"));
}

#[test]
fn operators_bind_as_the_table_says() {
    becomes(
        "a | b ^ a & b << a + b * a",
        "(Or a (Xor b (And a (ShiftLeft b (Add a (Multiply b a))))))",
    );
    becomes("a - b - a / b % a", "(Subtract (Subtract a b) (Remainder (Divide a b) a))");
    becomes("a & 1 == 0", "(Equal (And a 1u8) 0u8)");
    becomes("a | b :: b :: [] != []", "(Not (Equal (:: (Or a b) (:: b [])) []))");
    becomes("c || !c && a < b", "(if c true (if (Not c) (Order(Less, U8) a b) false))");
    becomes(
        "-f a as u16 * 2",
        "(Multiply (Convert { from: U8, to: U16 } (Negate(U8) (apply f a))) 2u16)",
    );
    becomes("v := a |> f", "(write v (let value a (apply f value)))");
    becomes("suc (flow.port as nat)", "(Add (Convert { from: U16, to: Nat } (field1 flow)) 1nat)");
}

#[test]
fn let_and_fun_take_in_a_semicolon_and_if_does_not() {
    becomes("let x = a in x; x", "(let x a (let _ x x))");
    becomes("fun x -> x; a", "(fun x (let _ x a))");
    becomes("if c then v := 1 else v := 2; a", "(let _ (if c (write v 1u8) (write v 2u8)) a)");
    becomes("a + if c then a else b + b", "(Add a (if c a (Add b b)))");
}

#[test]
fn a_bar_is_an_operator_wherever_an_arm_cannot_start() {
    becomes(
        "match a | b with 0 | 1 -> let x = a | b in (x | b) | _ -> if c then a | b else b end",
        "(match<Number(U8, 0) Number(U8, 1)><_> (Or a b) (let x (Or a b) (Or x b)) (if c (Or a b) b))",
    );
}

#[test]
fn literals_take_their_type_from_the_context() {
    becomes("1_000", "1000nat");
    becomes("(0x86dd : u16)", "34525u16");
    becomes("0b101 + 0o17 + a", "(Add (Add 5u8 15u8) a)");
    becomes("-9223372036854775808", "-9223372036854775808int");
    becomes("- -5", "(Negate(Int) -5int)");
    becomes("(-1 : u8)", "(Negate(U8) 1u8)");
    becomes("1 << 40", "(ShiftLeft 1u64 40u64)");
    becomes("let one = 1 in one + a", "(let one 1u8 (Add one a))");
    becomes(r"('a', '\n', '\'', '\xff', '-')", "(tuple 97u8 10u8 39u8 255u8 45u8)");
    becomes(r#""a\"--\x01é""#, "[97, 34, 45, 45, 1, 195, 169]");
}

#[test]
fn operations_given_too_few_arguments_become_lambdas() {
    becomes("Pair a b", "(Pair a b)");
    becomes("Pair (f a)", "(let value (apply f a) (fun x (Pair value x)))");
    becomes("suc", "(fun x (Add x 1nat))");
    becomes("Packet.le32 p 4", "(PacketRead(U32, Little) p 4nat)");
    becomes("Packet.has p", "(let value p (fun x (fun x (PacketHas value x x))))");
    becomes("b |> Pair a", "(let value b (Pair a value))");
    becomes("Fuel.error a", "(apply OutOfFuel a)");
}

#[test]
fn record_fields_are_evaluated_as_written() {
    becomes("Flow { src = 1, port = 2 }", "(Flow 1u32 2u16)");
    becomes("Flow { port = 2, src = 1 }", "(let value 2u16 (let value 1u32 (Flow value value)))");
    becomes("Some { flow with port = 1 }", "(Some (let value flow (Flow (field0 value) 1u16)))");
    becomes("fun (Flow { port }) -> port", "(fun argument (let Flow<_ port> argument port))");
    becomes("fun src port -> { src, port }", "(fun src (fun port (Flow src port)))");
}

#[test]
fn patterns_nest() {
    becomes(
        "match (1, [a]) with | (suc (suc n), [x, _]) | (n, x :: []) -> x | _ -> 0 end",
        "(match<<suc<suc<n>> ::<x ::<_ []<>>>> <n ::<x []<>>>><_> (tuple 1nat (:: a [])) x 0u8)",
    );
    becomes(
        "match -1 with -1 -> a | _ -> b end",
        "(match<Number(Int, 18446744073709551615)><_> -1int a b)",
    );
}

#[test]
fn a_let_rec_is_a_group_only_if_it_mentions_itself() {
    becomes("let rec g x = x in @fuel(2) g a", "(let g (fun x x) (apply g a))");
    let program = accept("def it : nat = @fuel(9) let rec g x = g x in @fuel(2) g (g 1)");
    assert_eq!(
        sketch::body(&program, "it"),
        "(rec g (fun x (apply g@Inner x)) (apply g@Outer(Some(Fuel(2))) (apply g@Outer(None) 1nat)))"
    );
    let groups: Vec<_> = program.groups.values().collect();
    assert_eq!((groups.len(), groups[0].fuel), (1, Some(Fuel(9))));
}

#[test]
fn cycles_of_definitions_are_groups() {
    let program = accept(
        "def main : bool = @fuel(3) even (@fuel(4) one)
         def even (n : nat) : bool = odd n
         @fuel(7) def odd (n : nat) : bool = even one
         @fuel(5) def one : nat = 1",
    );
    assert_eq!(sketch::body(&program, "main"), "(apply even@Outer(Some(Fuel(3))) one)");
    assert_eq!(sketch::body(&program, "odd"), "(fun n (apply even@Inner one))");
    assert_eq!(def(&program, "one").group, None);
    let group = &program.groups[def(&program, "even").group.unwrap()];
    let members: Vec<_> = group.members.iter().map(|member| &member.name).collect();
    assert_eq!(members, ["even", "odd"]);
    assert_eq!(group.fuel, Some(Fuel(7)));
    let order: Vec<_> = program.order.iter().map(|&id| &program.defs[id].name).collect();
    assert_eq!(order, ["one", "even", "odd", "main"]);
}

#[test]
fn entry_points_and_globals_are_recorded() {
    let program = accept(
        "param port : u16 = 53
         extern def send : int -> unit
         @xdp(on_fault = Tx) pub def filter (p : packet) : Verdict = Pass",
    );
    let hook = &program.hooks[0];
    assert_eq!(program.constructors[hook.on_fault.unwrap()].name, "Tx");
    assert!(program.defs[hook.def].public && program.main.is_none());
    assert!(def(&program, "send").body.is_none());
    assert_eq!(program.globals.values().next().unwrap().kind, GlobalKind::Param);
}

#[test]
fn a_primitive_knows_the_type_that_is_inferred_after_it() {
    let program = accept("def it (y : u16) : u16 = let double x = x + x in double y");
    let types = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Primitive(Primitive::Arithmetic(_, number), _) => Some(number.name()),
        _ => None,
    });
    assert_eq!(types.collect::<Vec<_>>(), ["u16"]);
}

#[test]
fn ringell_forms_reach_to_the_right() {
    let program = accept_files(&[(
        "TEST.RL",
        "true : nat  true = 0
         If : nat -> nat -> nat
         If = \\x : nat \\y : nat match x zero -> y suc w -> If . w . suc If . y . true
         main : nat -> nat  main = If.2 -- a comment",
    )]);
    assert_eq!(
        sketch::body(&program, "If"),
        "(fun x (fun y (match<Number(Nat, 0)><suc<w>> x y \
         (apply (apply If@Inner w) (Add (apply (apply If@Inner y) true) 1nat)))))"
    );
    assert_eq!(sketch::body(&program, "main"), "(let _ true (apply If@Outer(None) 2nat))");
}

#[test]
fn ringell_evaluates_every_definition_before_main() {
    let text = "x : nat x = x   x : nat x = 1   main : nat main = suc main";
    let program = accept_files(&[("test.rl", text)]);
    let main = "(let _ x@Outer(None) (let _ x (Add main@Inner 1nat)))";
    assert_eq!(sketch::body(&program, "main"), main);
}
