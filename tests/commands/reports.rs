//! What each command prints when all is well, and the library's answers.

use crate::support::{finish, kernel_is_allowed, only_if, trial};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use serde_json::json;
use sysr_ebpf_emit::Stage;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        fuel_bounds_depth,
        named_fuel_wins_over_the_source,
        arguments_may_be_negative_or_hexadecimal,
        eval_prints_any_value,
        outcomes_as_json,
        unrolled_ringell_runs_again,
        build_reports_and_the_loader_runs_it,
        every_stage_prints,
        inspect_shows_source_lines,
        test_reports_each_wrong_line,
        test_reports_wrong_maps_events_and_packets,
        library_matches_the_command,
        library_errors_show_the_source,
    ];
    all.push(only_if(kernel_is_allowed(), trial("auto_uses_the_kernel", auto_uses_the_kernel)));
    let lenient =
        trial("test_says_what_it_leaves_to_the_kernel", test_says_what_it_leaves_to_the_kernel);
    all.push(only_if(kernel_is_allowed(), lenient));
    all
}

fn auto_uses_the_kernel() {
    let folder = Folder::new();
    folder.sysr("run sum.rl --fuel 3").exits(0).prints("7\n").says("ran in the kernel");
    folder
        .sysr("run sum.rl --fuel 2")
        .exits(3)
        .prints("")
        .says("\nfault: out of fuel at sum.rl:5:");
}

fn fuel_bounds_depth() {
    let folder = Folder::new();
    folder.sysr("eval sum.rl").exits(0).prints("7\n");
    for command in ["eval", "run --on vm"] {
        folder.sysr(&format!("{command} sum.rl --fuel 3")).exits(0).prints("7\n");
        let short = folder.sysr(&format!("{command} --fuel 2 sum.rl")).exits(3).prints("");
        assert!(short.stderr.starts_with("fault: out of fuel at sum.rl:5:14\n"), "{short:?}");
    }
}

fn named_fuel_wins_over_the_source() {
    let folder = Folder::new();
    folder.sysr("eval gcd.sr 1071 462 --fuel 1").exits(0).prints("21\n");
    folder.sysr("eval gcd.sr 1071 462 --fuel gcd=1").exits(3).says("fault: out of fuel");
}

fn arguments_may_be_negative_or_hexadecimal() {
    let folder = Folder::with("add.sr", "def main (a : int) (b : int) (c : int) : int = a + b + c");
    folder.sysr("eval add.sr -0x10 -1_000 0xff --unrolled").exits(0).prints("-761\n");
    folder.sysr("run add.sr -0x10 -1_000 0xff --on vm").exits(0).prints("-761\n");
}

fn eval_prints_any_value() {
    let text = "def main (n : int) : (List (Option int), unit) = ([Some n, None], ())";
    Folder::with("any.sr", text)
        .sysr("eval any.sr -2")
        .exits(0)
        .prints("([Some (-2), None], ())\n");
}

fn outcomes_as_json() {
    let folder = Folder::new();
    let largest = folder.sysr("run --json --on vm gcd.sr 0xffffffffffffffff 0").exits(0);
    assert_eq!(largest.json(), json!({ "value": u64::MAX, "on": "vm" }));
    let fault = json!({ "kind": "out of fuel", "file": "sum.rl", "line": 5, "column": 14 });
    let short = folder.sysr("eval sum.rl --fuel 2 --json").exits(3);
    assert_eq!(short.json(), json!({ "fault": fault, "on": "interpreter" }));
    let checked = folder.sysr("check --json sum.rl").exits(0).json();
    let sum = json!({ "name": "sum", "type": "nat -> nat -> nat", "recursive": true });
    assert_eq!(checked["definitions"][0], sum);
}

fn unrolled_ringell_runs_again() {
    // Every name here is a keyword of `.sr`.
    let text = "let : nat -> nat -> nat
        let = \\if : nat \\end : nat match if zero -> end suc fun -> let . fun . suc end
        main : nat
        main = let . 3 . 4";
    let folder = Folder::with("keywords.rl", text);
    for form in ["", "--literal"] {
        let again = |fuel| {
            let unrolled =
                folder.sysr(&format!("unroll {form} --fuel {fuel} keywords.rl")).exits(0);
            folder.write("again.sr", unrolled.stdout);
            folder.sysr("run --on vm again.sr")
        };
        again(3).exits(0).prints("7\n");
        again(2).exits(3).says("fault: out of fuel");
    }
}

fn build_reports_and_the_loader_runs_it() {
    let folder = Folder::new();
    folder.sysr("build gcd.sr").exits(0).prints("").says("main: ").says("verifier steps");
    let report = folder.sysr("build gcd.sr -o other.o --json").exits(0).json();
    assert_eq!(report["programs"][0]["name"], "main");
    assert!(report["programs"][0]["instructions"].as_u64() > Some(0));
    assert_eq!(folder.read("gcd.o"), folder.read("other.o"));
    let mut load = folder.command(env!("CARGO_BIN_EXE_sysr-load"), "run gcd.o 1071 462");
    finish(&mut load).exits(0).prints("21\n");
    folder.sysr("build gcd.sr --run-limit 10").exits(1).says("--run-limit");
}

/// Each stage has something to do in this program, so a listing of the wrong one shows.
fn every_stage_prints() {
    let folder = Folder::new();
    let mut before = String::new();
    for stage in ["core", "unrolled"].into_iter().chain(Stage::ALL.map(Stage::name)) {
        // What this stage is the first to print, or else the first to leave out.
        let (sign, is_added) = match stage {
            "core" => ("def digits (n : nat)", true),
            "unrolled" => ("def digits_6 (n : nat)", true),
            "specialised" => ("  b0():", true),
            "optimised" => ("v1 = v0 == 0", false),
            "confined" => ("scratch", true),
            "selected" => ("load32 v1, [v0+76]", true),
            "allocated" => ("[r1+76]", true),
            "final" => ("&OpaqueZero", true),
            _ => panic!("say how to recognise `{stage}`"),
        };
        let listing =
            folder.sysr(&format!("build digits.sr --cramped --emit {stage}")).exits(0).stdout;
        assert!(listing.contains("main"), "{stage}: {listing}");
        let has_sign = [&before, &listing].map(|text| text.contains(sign));
        assert_eq!(has_sign, [!is_added, is_added], "`{sign}` in {stage}:\n{listing}");
        before = listing;
    }
    assert!(!folder.path("digits.o").exists());
}

fn inspect_shows_source_lines() {
    let folder = Folder::new();
    folder.sysr("build vlan_filter.sr").exits(0);
    let listing = folder.sysr("inspect vlan_filter.o").exits(0).stdout;
    for part in
        ["@xdp(on_fault = Drop)", "param blocked = 34525", "match Packet.be16 p at with", "exit"]
    {
        assert!(listing.contains(part), "no `{part}` in:\n{listing}");
    }
    let report = folder.sysr("inspect --json vlan_filter.o").exits(0).json();
    assert_eq!(report["functions"][0]["section"], "xdp");
}

fn test_reports_wrong_maps_events_and_packets() {
    let text = "var m : Hash u8 u8 = Map.create 1\nvar r : Ring u8 = Map.create 4096
        @xdp(on_fault = Drop) def f (p : packet) : Verdict =
          Map.set m 1 2; Ring.send r 3; Packet.set_u8 p 0 4; Pass
        -- expect: m = {9: 9}; packet 00 => Pass; m = {}; lost m = 0; r = []; packet 00";
    let printed = Folder::with("wrong.sr", text).sysr("test --on vm wrong.sr").exits(3).stdout;
    for on in ["interpreter", "vm"] {
        let found = format!("the {on} gave `Pass; m = {{9: 9}}; lost m = 1; r = [3]; packet 04`");
        assert!(printed.contains(&found), "{printed}");
    }
}

fn test_says_what_it_leaves_to_the_kernel() {
    let folder = Folder::with("clock.sr", "def main : bool = Time.now () == 0\n-- expect: => true");
    let lenient = folder.sysr("test clock.sr").exits(0).stdout;
    assert!(lenient.contains("the kernel, which gave `false`: the run reads the clock"));
    folder.sysr("test --on kernel clock.sr").exits(3);
}

fn test_reports_each_wrong_line() {
    let text = "var seen : nat = 0\ndef main (n : nat) : nat = seen := seen + 1; n - 1
        -- expect: 1 => 0; seen = 1\n-- expect: 0 => 0\n-- expect: 1 => 0; seen = 2";
    let folder = Folder::with("wrong.sr", text);
    folder.sysr("test --on vm wrong.sr gcd.sr").exits(3).prints(
        "wrong.sr:4: expected `0`, but the interpreter gave `overflow`\n\
         wrong.sr:4: expected `0`, but the vm gave `overflow`\n\
         wrong.sr:5: expected `0; seen = 2`, but the interpreter gave `0; seen = 1`\n\
         wrong.sr:5: expected `0; seen = 2`, but the vm gave `0; seen = 1`\n\
         wrong.sr: FAILED, 1 of 3 lines hold (interpreter, vm)\n\
         gcd.sr: ok, 4 of 4 lines hold (interpreter, vm)\n",
    );
    let report = folder.sysr("test --on vm --json wrong.sr").exits(3).json();
    assert_eq!(
        (&report["passed"], &report["files"][0]["mismatches"][0]["line"]),
        (&false.into(), &4.into())
    );
}

fn library_matches_the_command() {
    let folder =
        Folder::with("uses.sr", "import \"down.sr\"\ndef main (n : nat) : nat = Down.count n");
    folder.write("down.sr", "def count (n : nat) : nat = if n == 0 then 0 else 1 + count (n - 1)");
    let path = folder.path("uses.sr");
    let object =
        sysr::Compiler::new().default_fuel(1).fuel("Down.count", 5).compile_file(&path).unwrap();
    assert_eq!(object.source_files().collect::<Vec<_>>(), [&path, &folder.path("down.sr")]);
    object.write_to(folder.path("library.o")).unwrap();
    finish(folder.command(crate::SYSR, "build --fuel 5").arg(&path)).exits(0);
    assert_eq!(folder.read("library.o"), folder.read("uses.o"));
}

fn library_errors_show_the_source() {
    let compiler = sysr::Compiler::new();
    let error = compiler.compile_source("bad.sr", "def main : nat = true").unwrap_err().to_string();
    assert!(error.contains("bad.sr:1:18") && error.contains("def main : nat = true"), "{error}");
    let error = compiler.compile_file("absent.sr").unwrap_err().to_string();
    assert!(error.contains("cannot read `absent.sr`"), "{error}");
}
