//! Programs that fit only if the right code is shared, and that must not be slow to load.

use crate::support::{SYSR, finish, kernel_is_allowed, only_if, trial};
use crate::{build, scratch_source};
use libtest_mimic::Trial;
use std::fmt::Write;
use std::path::Path;
use std::process::Command;

/// Those with expect lines.
const PROGRAMS: [&str; 7] =
    ["combinators", "constant_tree", "many_lookups", "many_words", "pairs", "query", "times"];

/// Each fits at this fuel.
const SERIES: [(&str, &str, u64); 8] = [
    ("tests/fit/long_strings.sr", "scan", 4_096),
    ("tests/fit/constant_tree.sr", "decode", 400),
    ("tests/fit/combinators.sr", "go", 200),
    ("tests/fit/pairs.sr", "Bytes.fold", 2_000),
    ("tests/cases/diamonds.sr", "walk", 100_000),
    ("tests/cases/fib.sr", "fib", 24),
    ("tests/cases/frames.sr", "mix", 3_000),
    ("tests/shapes/records.sr", "records", 1_000),
];

const ETHERNET: &str = "02000000000202000000000188b5";

pub(crate) fn trials() -> Vec<Trial> {
    let mut trials = vec![
        trial("fit::a_slow_load_is_warned_of", a_slow_load_is_warned_of),
        trial("fit::a_nested_recursion_costs_the_sum", a_nested_recursion_costs_the_sum),
    ];
    for (path, name, fuel) in SERIES {
        let check = move || less_fuel_fits(path, name, fuel);
        trials.push(trial(format!("fit::{path}::less_fuel"), check));
    }
    for (on, can_run) in [("vm", true), ("kernel", kernel_is_allowed())] {
        let mut add = |trial: Trial| trials.push(only_if(can_run, trial));
        for name in PROGRAMS {
            let check = move || holds(Path::new(&format!("tests/fit/{name}.sr")), on);
            add(trial(format!("fit::{name}::{on}"), check));
        }
        add(trial(format!("fit::parts::{on}"), move || parts_fit_behind_one_match(on)));
        add(trial(format!("fit::increments::{on}"), move || many_increments_fit(on)));
        add(trial(format!("fit::words::{on}"), move || hundreds_of_words_fit(on)));
    }
    trials
}

/// Its expect lines hold, and it gets no warning of a slow load.
fn holds(path: &Path, on: &str) {
    let done = finish(Command::new(SYSR).args(["test", "--on", on]).arg(path)).exits(0);
    assert!(!done.stderr.contains("to load"), "{}", done.stderr);
}

/// The fuel falls by a seeded share at each step, so it meets the ends of bands and layers unevenly.
fn less_fuel_fits(path: &str, name: &str, mut fuel: u64) {
    let mut seed = fuel;
    while fuel > 0 {
        build(path, &[(name, fuel)]);
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        fuel = fuel * (40 + (seed >> 33) % 50) / 100;
    }
}

/// A level takes more than ten instructions, so the product of any two of its three recursions would
/// take ten times the square of the fuel.
fn a_nested_recursion_costs_the_sum() {
    let fuel = 160;
    let size = build("tests/fit/query.sr", &[("go", fuel)]).reports[0].instructions;
    assert!(size < 2 * fuel * fuel, "{size} instructions");
}

/// The first byte of the packet's destination chooses one of many whole programs.
fn parts_fit_behind_one_match(on: &str) {
    let folder = tempfile::tempdir().unwrap();
    let race = std::fs::read_dir("benches/race").unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = race.filter(|path| path.extension() == Some("sr".as_ref())).collect();
    paths.sort();
    let others =
        ["examples/dns_deny", "examples/signatures", "tests/fit/many_words", "tests/fit/pairs"];
    paths.extend(others.map(|name| format!("{name}.sr").into()));
    let (mut imports, mut arms) = (String::new(), String::new());
    for (number, path) in paths.iter().enumerate() {
        let text = std::fs::read_to_string(path).unwrap();
        let (before, hook) = text.split_once("\n@xdp").unwrap();
        let (_, hook) = hook.split_once("\ndef ").unwrap();
        let part = format!("{before}\ndef {}", hook.split("-- expect").next().unwrap());
        std::fs::write(folder.path().join(format!("part{number}.sr")), part).unwrap();
        writeln!(imports, "import \"part{number}.sr\"").unwrap();
        writeln!(arms, "| {number} -> Part{number}.{} p", hook.split(' ').next().unwrap()).unwrap();
    }
    let (words, rest) = (paths.len() - 2, &ETHERNET[2..]);
    let text = format!(
        "{imports}@xdp(on_fault = Aborted)
         def all (p : packet) : Verdict = match Packet.u8 p 0 with {arms} | _ -> Tx end
-- expect: packet {words:02x}{rest}{} => Drop
-- expect: packet {words:02x}{rest}{} => Pass
-- expect: packet ff{rest} => Tx\n",
        hex("a union"),
        hex("an onion"),
    );
    let path = folder.path().join("all.sr");
    std::fs::write(&path, text).unwrap();
    holds(&path, on);
}

fn hex(text: &str) -> String {
    text.bytes().map(|byte| format!("{byte:02x}")).collect()
}

fn many_increments_fit(on: &str) {
    let steps: String =
        (0..10_000).map(|at| format!("Map.add m (x + {}) {at};\n", at % 100)).collect();
    let sum: u64 = (7..10_000).step_by(100).sum();
    let file = scratch_source(&format!(
        "var m : Hash u64 u64 = Map.create 128
         def main (x : u64) : u64 = {steps} Option.default 0 (Map.get m 10)
-- expect: 3 => {sum}\n"
    ));
    holds(file.path(), on);
}

fn hundreds_of_words_fit(on: &str) {
    let stems = ["a", "select", "cmd.exe", "drop table"];
    let words: Vec<_> = (0..200).map(|at| format!("\"{}{at};\"", stems[at % 4])).collect();
    let file = scratch_source(&format!(
        "def words : List (Str 16) = [{}]
         @xdp(on_fault = Aborted)
         def filter (p : packet) : Verdict =
           let occurs word = Option.is_some (Bytes.search word p 14 (Packet.len p - 14)) in
           if List.any occurs words then Drop else Pass
-- expect: packet {ETHERNET}{} => Drop
-- expect: packet {ETHERNET}{} => Drop
-- expect: packet {ETHERNET}{} => Pass\n",
        words.join(", "),
        hex("a0;"),
        hex("so drop table199;"),
        hex("so drop table198; select197"),
    ));
    holds(file.path(), on);
}

/// The functions of updates differ, and run under a lock, so the updates cannot be shared.
fn a_slow_load_is_warned_of() {
    let update = |at| format!("let x = Map.update m x 0 (fun old -> old * x + {at}) in\n");
    let steps: String = (0..1_500).map(update).collect();
    let file = scratch_source(&format!(
        "var m : Hash u64 u64 = Map.create 128\ndef main (x : u64) : u64 = {steps} x"
    ));
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(SYSR);
    command.arg("build").arg(file.path()).arg("-o").arg(folder.path().join("slow.o"));
    let warning = finish(&mut command).exits(0).stderr;
    assert!(warning.contains("warning: `main` may take up to"), "{warning}");
    assert!(warning.contains("map look-ups and divisions"), "{warning}");
}
