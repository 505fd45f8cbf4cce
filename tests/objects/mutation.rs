//! Objects and captures with random changes, and objects made to exhaust a reader, through the
//! binaries. `SYSR_MUTATIONS=N` sets how many changes are tried, and `SYSR_SEED` which.

use crate::captures::{ETHERNET, block, packet, pcap, pcapng, words};
use crate::damage::SEAL_SIZE;
use crate::mutator::{Elf, change_bytes};
use crate::support::{Finished, SYSR};
use crate::{Built, FILTER, HOOKS, Test, assert_has, named};
use fastrand::Rng;
use serde_json::{Value, json};
use sysr_loader::Object;

pub(crate) const TESTS: &[Test] = named![
    no_changed_object_crashes_a_command,
    no_changed_capture_crashes_a_replay,
    an_endless_file_is_refused,
    a_small_object_cannot_stand_for_a_huge_one,
    maps_cannot_outgrow_the_vm,
];

const LOAD: &str = env!("CARGO_BIN_EXE_sysr-load");

/// It has subprograms, scratch space, faults, and globals of each kind of type.
const NUMBERS: &str = r#"
type Seen = { name : Str 8, last : Option (u8, int) }
var seen : Seen = Seen { name = "a", last = None }
@fuel(14) def fib (n : nat) : nat = if n < 2 then n else fib (n - 1) + fib (n - 2)
def main (n : nat) : nat =
  seen := Seen { name = Str.append seen.name seen.name, last = Some (1, -2) }; fib n"#;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

impl Built {
    /// With 4 GiB of addresses and a minute of processor time.
    fn confined(&self, program: &str, arguments: &str) -> Finished {
        let script = format!("ulimit -v 4194304 && ulimit -t 60 && exec \"$0\" {arguments}");
        self.run("sh", &["-c", &script, program])
    }

    /// Whether the command took its input. It may refuse it, but must not crash.
    fn survives(&self, program: &str, arguments: &str) -> bool {
        let Finished { status, stderr, .. } = self.confined(program, arguments);
        if !matches!(status, Some(0 | 1 | 3)) {
            let kept = tempfile::tempdir().unwrap().keep();
            std::fs::rename(self.0.path(), &kept).unwrap();
            panic!("`{program} {arguments}` ended with {status:?} in {kept:?}:\n{stderr}");
        }
        status != Some(1)
    }

    fn elf(&self) -> Elf {
        let sealed = self.read("a.o").unwrap();
        Elf(sealed[..sealed.len() - SEAL_SIZE].to_vec())
    }
}

fn packets() -> [Vec<u8>; 3] {
    [packet(1, b"name"), packet(2, b""), vec![0; 15]]
}

fn no_changed_object_crashes_a_command() {
    let mut random = Rng::with_seed(setting("SYSR_SEED", 1));
    for (source, command) in [
        (NUMBERS, "run b.o 9 --set 'seen={name=\"b\", last=Some (1, 2)}'"),
        (FILTER, "replay b.o in --program early --set 'deny[10.0.0.1]=true' --write out"),
        (FILTER, "replay b.o in --program listen --each"),
        (HOOKS, "replay b.o in --program early --set 'routes[::1/8]=1'"),
    ] {
        let built = Built::from(source);
        built.write("in", pcap(ETHERNET, &packets()));
        let (intact, rounds, mut ran) = (built.elf(), setting("SYSR_MUTATIONS", 250), 0);
        for _ in 0..rounds {
            let bytes = intact.mutated(&mut random);
            // Most are refused here, which is far quicker than starting a process.
            if Object::parse(&bytes).is_ok() {
                built.write("b.o", bytes);
                let form = if random.bool() { "--json" } else { "" };
                assert!(built.survives(SYSR, &format!("inspect b.o {form}")));
                ran += u64::from(built.survives(LOAD, &format!("{command} --on vm {form}")));
            }
        }
        assert!(ran > rounds / 20 && ran < rounds / 2, "{ran} of {rounds} ran");
    }
}

/// With every kind of block, and options that scale and shift the times.
fn elaborate_pcapng() -> Vec<u8> {
    let option = |code: u32, length: u32| length << 16 | code;
    let frame = packet(3, b"six...");
    let length = frame.len() as u32;
    let notes = words(&[option(1, 4), 0x6574_6f6e, option(2, 4), 1, 0]);
    [
        pcapng(ETHERNET, &packets()[..1]),
        block(1, &[ETHERNET, 99, option(9, 1), 0x8a, option(14, 8), 5, 0, 0], &[]),
        block(6, &[1, 1, 2, length, length], &[&frame[..], &notes].concat()),
        block(2, &[1, 1, 2, length, length], &frame),
        block(3, &[length], &frame),
        block(4, &[option(1, 6), 0x0100_000a, 0x61, 0], &[]),
        block(5, &[1, 1, 2, option(2, 8), 1, 2, option(4, 8), 3, 0, 0], &[]),
        block(9, &[], b"A=b\n"),
        block(0xbad, &[32473], b"more"),
    ]
    .concat()
}

fn no_changed_capture_crashes_a_replay() {
    let (built, mut random) = (Built::from(FILTER), Rng::with_seed(setting("SYSR_SEED", 1)));
    let command = "replay a.o in --program early --on vm --write out";
    for intact in [pcap(ETHERNET, &packets()), elaborate_pcapng()] {
        built.write("in", &intact);
        assert!(built.survives(LOAD, command));
        let (rounds, mut ran) = (setting("SYSR_MUTATIONS", 250) / 2, 0);
        for _ in 0..rounds {
            let mut bytes = intact.clone();
            for _ in 0..random.u8(1..4) {
                change_bytes(&mut bytes, 0..intact.len(), &mut random);
            }
            if random.u8(..10) == 0 {
                bytes.truncate(random.usize(..bytes.len()));
            }
            built.write("in", bytes);
            ran += u64::from(built.survives(LOAD, command));
        }
        assert!(ran > rounds / 20 && ran < rounds, "{ran} of {rounds} ran");
    }
}

fn an_endless_file_is_refused() {
    let built = Built::from(FILTER);
    assert_has(&built.confined(SYSR, "inspect /dev/zero").exits(1).stderr, "larger than 128 MiB");
    let replayed = built.confined(LOAD, "replay a.o /dev/zero --program early --on vm");
    assert_has(&replayed.exits(1).stderr, "not a pcap or pcapng file");
}

/// Adds `leaf`, and then types that each hold the one before twice, in one place. Gives the last.
fn add_tree(metadata: &mut Value, leaf: Value, size: usize, levels: usize) -> usize {
    let types = metadata["types"].as_array_mut().unwrap();
    types.push(leaf);
    for _ in 0..levels {
        let field = json!({ "offset": 0, "type": types.len() - 1 });
        types.push(json!({ "kind": "tuple", "size": size, "fields": [field, field] }));
    }
    types.len() - 1
}

fn a_small_object_cannot_stand_for_a_huge_one() {
    let built = Built::from("var text : Str 4096 = \"\" def main (n : nat) : nat = n + 1");
    let refused = |change: &dyn Fn(&mut Elf), reason: &str| {
        let mut elf = built.elf();
        change(&mut elf);
        built.write("b.o", elf.0);
        assert_has(&built.confined(SYSR, "inspect b.o").exits(1).stderr, reason);
    };
    let long_name =
        json!({ "kind": "record", "name": "N".repeat(9999), "size": 4096, "fields": [] });
    for leaf in [json!({ "kind": "str", "size": 4096 }), long_name] {
        let retype =
            |it: &mut Value| it["globals"][0]["type"] = add_tree(it, leaf.clone(), 4096, 20).into();
        refused(&|elf| elf.edit_metadata(retype), "is too large");
    }
    let many_globals = |metadata: &mut Value| {
        let ty = add_tree(metadata, json!({ "kind": "scalar", "name": "unit" }), 0, 20);
        metadata["globals"] = vec![json!({ "name": "g", "kind": "var", "type": ty }); 999].into();
    };
    refused(&|elf| elf.edit_metadata(many_globals), "its globals are too large");
    refused(&|elf| elf.place(elf.header_of("license"), 0..elf.0.len()), "its sections overlap");
    refused(&|elf| elf.place(elf.header_of(".bss"), 0..1 << 28), "`.bss` has a bad header");
}

fn maps_cannot_outgrow_the_vm() {
    let built = Built::from(
        r#"var texts : Hash nat (Str 4096) = Map.create 100_000
        @fuel(100_000) def fill (n : nat) : nat =
          if n == 0 then 0 else (Map.set texts n "text"; fill (n - 1))
        def main (n : nat) : nat = fill n"#,
    );
    // With a type that is large to print, the limit is met before much memory is in use.
    let mut elf = built.elf();
    elf.edit_metadata(|metadata| {
        let ty = add_tree(metadata, json!({ "kind": "str", "size": 4096 }), 4096, 10);
        metadata["maps"][0]["value"] = ty.into();
    });
    built.write("b.o", elf.0);
    assert_eq!(built.confined(LOAD, "run b.o 50 --on vm").exits(0).stdout, "0\n");
    let filled = built.confined(LOAD, "run b.o 100000 --on vm");
    assert_has(&filled.exits(1).stderr, "its maps and rings have outgrown the VM's 2 GiB");
}
