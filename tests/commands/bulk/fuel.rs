//! Proofs of termination, inferred fuel and the monitor.

use crate::termination::{assert_fuel, group, sysr};
use crate::trials;
use libtest_mimic::Trial;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        a_size_bounds_a_walk,
        each_packet_has_its_own_length,
        a_function_in_a_vector_is_followed,
        a_size_raises_the_fuel_of_a_fold,
        the_monitor_sees_items_and_lengths,
    ]
}

const TO_THE_END: &str = "def f (p : packet) (i : nat) : nat =
    if i >= Packet.len p then 0 else Packet.u8 p i as nat + f p (i + 1)\n";

/// Each run needs all of the fuel.
fn a_size_bounds_a_walk() {
    let walk = |ty: &str, module: &str, item: &str| {
        format!(
            "def f (v : {ty}) (i : nat) : nat =
               if i >= {module}.len v then 0 else {module}.{item} v i as nat + f v (i + 1)\n"
        )
    };
    let ones = r#"var ones : Vec 64 u8 = Vec.fill 1
        var text : Str 6 = "\x01\x01\x01\x01\x01"
        var bytes : Buf 4 = Buf.of_str "\x01\x01\x01\x01"
    "#;
    let until_zero = "def f (v : Vec 64 u8) (i : nat) : nat =
        if Vec.get v i == 0 then 0 else 1 + f v (i + 1)\n";
    let clearing = "def f (v : Vec 'n u8) (i : nat) : nat =
        if i >= Vec.len v then 0 else 1 + f (Vec.set v i 0) (i + 1)\n";
    let shrinking =
        "def f (b : Buf 4) : nat = if Buf.len b == 0 then 0 else 1 + f (Buf.sub b 1 9)\n";
    let growing = "def f (b : Buf 9) : nat = if Buf.len b == 9 then 0 else 1 + f (Buf.push b 0)\n";
    for (function, call, fuel, result) in [
        (walk("Vec 64 u8", "Vec", "get"), "f ones 0", 64, 64),
        (walk("Vec 'n u8", "Vec", "get"), "f ones 0", 64, 64),
        (walk("Vec 'n u8", "Vec", "get"), "f (Vec.init (fun _ -> 1) : Vec 7 u8) 0", 7, 7),
        (walk("Buf 4", "Buf", "byte"), "f bytes 0", 4, 4),
        (walk("Buf 'n", "Buf", "byte"), "f bytes 0", 4, 4),
        (walk("Str 'n", "Str", "byte"), "f text 0", 5, 5),
        (TO_THE_END.to_owned(), "f (Packet.of_buf bytes) 0", 4, 4),
        (until_zero.to_owned(), "f (Vec.set ones 63 0) 0", 64, 63),
        (clearing.to_owned(), "f ones 0", 64, 64),
        (shrinking.to_owned(), "f bytes", 4, 4),
        (growing.to_owned(), "f Buf.empty", 9, 9),
    ] {
        let text = format!("{ones}{function}def main : nat = {call}");
        assert_fuel("", &text, "f", fuel, "inferred");
        sysr("check --total", &text).exits(0);
        sysr("run --on vm", &text).exits(0).prints(&format!("{result}\n"));
    }
}

fn each_packet_has_its_own_length() {
    let text = format!(
        "var bytes : Buf 90 = Buf.empty\nvar sum : nat = 0\n{TO_THE_END}@xdp(on_fault = Drop)
         def hook (p : packet) : Verdict =
           if Packet.len p > 20 then Drop else (sum := f p 0 + f (Packet.of_buf bytes) 0; Pass)"
    );
    assert_fuel("", &text, "f", 90, "inferred");

    let endless = r#"@fuel(5) def f (p : packet) (q : packet) : nat =
          if Packet.len p == Packet.len q then 0 else f q p
        def main : nat = f (Packet.of_buf (Buf.of_str "a" : Buf 2)) (Packet.of_buf (Buf.empty : Buf 2))"#;
    sysr("check --total", endless).exits(1).says("nothing was seen to get smaller");
}

fn a_function_in_a_vector_is_followed() {
    for stored in ["Vec.fill again", "Vec.set (Vec.fill (fun m -> m)) 0 again"] {
        let endless = format!(
            "@fuel(5) def f (n : nat) : nat =
               let again (m : nat) = f m in Vec.get ({stored} : Vec 2 (nat -> nat)) 0 n
             def main : nat = f 1"
        );
        sysr("check --total", &endless).exits(1).says("nothing was seen to get smaller");
    }
    let text = "def count (n : u8) : nat = if n == 0 then 0 else 1 + count (n - 1)
        def main (n : u8) : nat = count 3 + Vec.get (Vec.fill count : Vec 2 (u8 -> nat)) 1 n";
    assert_fuel("", text, "count", 255, "inferred");
}

fn a_size_raises_the_fuel_of_a_fold() {
    let text = "var ones : Vec 300 u8 = Vec.fill 1
        def main : nat = List.fold (fun sum x -> sum + x as nat) 0 (Vec.to_list ones)";
    assert_eq!(group("", text, "List.fold")["fuel"]["amount"], 300);
}

fn the_monitor_sees_items_and_lengths() {
    let monitor = |text: &str| sysr("eval --monitor --max-steps 1000000", text);
    let lowering = |next: &str| {
        format!(
            "def f (v : Vec 200 nat) : nat = if Vec.get v 150 == 0 then 7 else f ({next})
             def main : nat = f (Vec.fill 100)"
        )
    };
    monitor(&lowering("Vec.set v 150 (Vec.get v 150 - 1)")).exits(0).prints("7\n");
    monitor(&lowering("Vec.set v 150 (Vec.get v 150 + 1)")).exits(3).says("size-change");
    let moving = "def f (v : Vec 2 nat) : nat =
          if Vec.get v 0 == 0 then Vec.get v 1 else f (Vec.of_list [Vec.get v 0 - 1, Vec.get v 1 + 2])
        def main : nat = f (Vec.of_list [50, 0])";
    monitor(moving).exits(0).prints("100\n");
    let shrinking = r#"def f (b : Buf 40) : nat = if Buf.len b == 0 then 0 else 1 + f (Buf.sub b 1 40)
        def main : nat = f (Buf.of_str "twenty bytes of text")"#;
    monitor(shrinking).exits(0).prints("20\n");
}
