//! What no kernel would load, or could make atomic, is refused when it is compiled.

use crate::support::{kernel_is_allowed, only_if};
use crate::{assert_refused, build, trials};
use libtest_mimic::Trial;
use sysr_loader::Engine;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        the_compilers_maps_count_towards_the_64,
        each_kind_has_a_largest_capacity,
        the_function_of_an_update_only_computes,
        a_hook_without_locks_cannot_write_what_is_updated,
        the_object_says_which_maps_are_inserted_into,
    ];
    let loading = trials![sixty_four_maps_load, a_probe_reads_what_is_updated];
    all.extend(loading.into_iter().map(|trial| only_if(kernel_is_allowed(), trial)));
    all
}

/// A `main` that counts in so many maps, and then gives `last`.
fn using_maps(count: usize, last: &str) -> String {
    let maps: String =
        (0..count).map(|at| format!("var m{at} : Hash u32 u64 = Map.create 1\n")).collect();
    let uses: String = (0..count).map(|at| format!("  Map.add m{at} 0 x;\n")).collect();
    format!(
        "{maps}var v : u64 = 0\nparam p : u64 = 0\ndef main (x : u64) : u64 =\n{uses}  {last}\n"
    )
}

/// It needs every kind of map that the compiler adds. Its string is too large for the stack.
const DEMANDING: &str = "let name : Str 600 = Str.append (if x == 0 then \"a\" else \"b\") \"c\" in
  let n = Map.update m0 0 v (fun n -> n + p) + Str.byte name (x as nat) as u64 in
  Option.default n (Map.take m1 0)";

fn the_compilers_maps_count_towards_the_64() {
    let title = "`main` uses 65 maps, and the kernel allows a program 64";
    assert_refused(&using_maps(64, "x + 1 / x"), &[title, "var m63", "faults and losses"]);
    let purposes = ["`var`s", "`param`s", "scratch space", "`Map.update`", "`Map.take` on `m1`"];
    assert_refused(&using_maps(59, DEMANDING), &[&[title], &purposes[..]].concat());
}

fn sixty_four_maps_load() {
    // The limit is on each program, and not on the object.
    let other = "var more : Array u64 = Map.create 1
        @xdp(on_fault = Drop) def f (q : packet) : Verdict = Map.add more 0 1; Pass";
    for text in [using_maps(63, "x + 1 / x"), using_maps(58, DEMANDING)] {
        build(&(text + other)).load(Engine::Kernel).unwrap();
    }
}

fn each_kind_has_a_largest_capacity() {
    let largest: [(&str, u64); 8] = [
        ("Hash u32 u32", 134_217_728),
        ("Lru u32 u32", 134_217_728),
        ("PerCpuHash u32 u32", 134_217_728),
        ("Histogram u32", 134_217_728),
        ("Array u8", 2_147_483_647),
        ("PerCpuArray u8", 2_147_483_647),
        ("Prefix u32 u32", 4_294_967_295),
        ("Ring u32", 2_147_483_648),
    ];
    for (ty, most) in largest {
        let with = |capacity| format!("var m : {ty} = Map.create {capacity}\ndef main : u8 = 0");
        build(&with(most));
        assert_refused(&with(most + 1), &["cannot have this capacity", &format!("to {most},")]);
    }
}

/// The loader tries the kernel's tries for those.
fn the_object_says_which_maps_are_inserted_into() {
    let object = build(
        "var replaced : Prefix u32 u64 = Map.create 2
         var summed : Prefix u32 u64 = Map.create 2
         var claimed : Prefix u32 u64 = Map.create 2
         def main (x : u64) : unit = Map.set replaced (8, 0) x; Map.add summed (8, 0) x
         @xdp(on_fault = Drop)
         def f (p : packet) : Verdict = if Map.insert claimed (8, 0) 1 then Pass else Drop",
    );
    let inserted = object.maps().iter().filter(|map| map.is_inserted_into);
    assert_eq!(Vec::from_iter(inserted.map(|map| &*map.name)), ["summed", "claimed"]);
}

fn the_function_of_an_update_only_computes() {
    let effects = [
        "n + Time.now ()",
        "v := n; n",
        "v := v + 1; n",
        "Option.default n (Map.get m 1)",
        "Map.update m 1 0 (fun k -> k)",
        "Packet.set_u8 p 0 1; n",
    ];
    for effect in effects {
        let text = format!(
            "var m : Array u64 = Map.create 2
             var v : u64 = 0
             def change (p : packet) (n : u64) : u64 = {effect}
             @xdp(on_fault = Drop)
             def f (p : packet) : Verdict = let _ = Map.update m 0 0 (change p) in Pass"
        );
        assert_refused(&text, &["may only compute", "t.sr:3:"]);
    }
}

/// `main` updates `m`, which it passes to a function. `other` has the same type.
fn beside_an_update(hook: &str) -> String {
    format!(
        "var m : Hash u32 (u64, u64) = Map.create 2
         var other : Hash u32 (u64, u64) = Map.create 2
         def swap (map : Hash 'k ('a, 'a)) (key : 'k) (first : 'a) : 'a =
           let (a, _) = Map.update map key (first, first) (fun (a, b) -> (b, a)) in a
         def main (x : u64) : u64 = swap m 0 x
         {hook}"
    )
}

const PROBE: &str = "@raw_tracepoint(\"sys_enter\") def f (c : Probe) : unit =";

fn a_hook_without_locks_cannot_write_what_is_updated() {
    let socket = "@socket(on_fault = Drop) def f (p : packet) : Verdict =";
    for hook in
        [format!("{PROBE} Map.add m 0 (1, 1)"), format!("{socket} Map.set m 0 (1, 1); Pass")]
    {
        assert_refused(&beside_an_update(&hook), &["a `Map.update` of `m` could undo this write"]);
    }
    assert_refused(
        &beside_an_update(&format!("{socket} if swap m 0 1 == 0 then Drop else Pass")),
        &["`Map.update` cannot be atomic in this hook", "no spin lock"],
    );
}

fn a_probe_reads_what_is_updated() {
    let both = "Option.default (0, 0) (if Task.pid () == 0 then Map.get m 0 else Map.take m 0)";
    let object = build(&beside_an_update(&format!("{PROBE} Map.set other 0 ({both})")));
    assert!(object.verify("f").unwrap().is_some());
}
