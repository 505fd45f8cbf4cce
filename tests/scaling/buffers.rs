//! What strings, `Buf`s and vectors cost, and how large they may be.

use crate::support::trial;
use crate::{build, compile, scratch_source};
use libtest_mimic::Trial;
use sysr_ebpf_emit::Options;

pub(crate) fn trials() -> Vec<Trial> {
    let recursions = [
        ("tests/hooks/programs/command_line.sr", "join"),
        ("tests/hooks/programs/environment.sr", "scan"),
        ("tests/hooks/programs/long_path.sr", "climb"),
        ("examples/full_path.sr", "climb"),
    ];
    let recursions = recursions.map(|(path, name)| {
        trial(format!("{path}::in_place"), move || fuel_costs_no_space_and_no_copy(path, name))
    });
    let others = [
        trial("an_old_value_that_is_kept_is_copied", an_old_value_that_is_kept_is_copied),
        trial("a_size_past_a_limit_names_it", a_size_past_a_limit_names_it),
    ];
    recursions.into_iter().chain(others).collect()
}

fn fuel_costs_no_space_and_no_copy(path: &str, name: &str) {
    let [few, many] = [48, 1000].map(|fuel| build(path, &[(name, fuel)]).reports.remove(0));
    assert!(few.forced_copies.is_empty() && many.forced_copies.is_empty());
    // Each shared function has a word that says where its buffer lies, and a few for its values.
    assert!(many.scratch_bytes < few.scratch_bytes + 128, "{few:?} {many:?}");
}

fn an_old_value_that_is_kept_is_copied() {
    let copies = |other: &str| {
        let file = scratch_source(&format!(
            "def main (i : nat) (x : u8) : u8 =
               let old : Vec 100 u8 = Vec.fill x in
               let new = Vec.set old i 7 in
               Vec.get new (x as nat) + Vec.get {other} (i + 1)"
        ));
        build(file.path().to_str().unwrap(), &[]).reports[0].forced_copies.len()
    };
    assert_eq!([copies("new"), copies("old")], [0, 1]);
}

fn a_size_past_a_limit_names_it() {
    let changed =
        "def main (i : nat) : u64 = Vec.get (Vec.set (Vec.fill 0 : Vec 4096 u64) i 1) (i / 2)";
    let table = "def t : Vec 65536 (Vec 10 u64) = Vec.fill (Vec.fill 1)
                 def main (i : nat) : u64 = Vec.get (Vec.get t i) (i % 10)";
    let live = "def fill (x : nat) : Vec 2000 nat = Vec.fill x
                def main (i : nat) : nat =
                  let (a, b, c) = (fill i, fill (i + 1), fill (i + 2)) in Vec.get a i + Vec.get b i + Vec.get c i";
    let stored = "var v : Vec 16385 u8 = Vec.fill 0 def main : u8 = Vec.get v 0";
    for (text, limit) in
        [(changed, "32768"), (table, "4194304"), (live, "32768"), (stored, "16 KiB")]
    {
        let file = scratch_source(text);
        let refusal =
            compile(file.path().to_str().unwrap(), &[], &Options::default()).map(drop).unwrap_err();
        assert!(refusal.contains(limit), "{refusal}");
    }
}
