//! Inferred fuel, and what `sysr check` says of fuel.

use super::{group, sysr, without_lines};
use crate::trials;
use libtest_mimic::Trial;
use std::fs::read_to_string;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        annotations_can_be_removed,
        each_kind_of_bound_is_inferred_exactly,
        stated_fuel_wins_over_inference,
        missing_fuel_says_why_and_what_to_do,
        library_folds_go_past_their_defaults,
        library_limits_and_written_fuel_stay,
        too_little_fuel_is_shown_with_an_input,
        the_library_infers_fuel_and_checks_orders,
    ]
}

const COUNT: &str = "def count (n : nat) : nat = if n == 0 then 0 else 1 + count (n - 1)\n";

#[track_caller]
pub(crate) fn assert_fuel(flags: &str, text: &str, name: &str, amount: u64, source: &str) {
    let fuel = &group(flags, text, name)["fuel"];
    assert!(fuel["amount"] == amount && fuel["source"] == source, "{fuel}");
}

fn hook(body: &str) -> String {
    format!(
        "var result : u64 = 0\n@xdp(on_fault = Drop)\ndef hook (p : packet) : Verdict = {body}\n"
    )
}

fn annotations_can_be_removed() {
    let modpow = without_lines(&read_to_string("tests/cases/modpow.sr").unwrap(), "@fuel");
    assert_fuel("", &modpow, "modpow", 64, "inferred");
    sysr("test", &modpow).exits(0);

    let written = read_to_string("benches/race/tcp_options.sr").unwrap();
    let options = without_lines(&written, "@fuel");
    assert_fuel("", &options, "timestamp", 40, "inferred");
    sysr("unroll", &options).exits(0).prints(&sysr("unroll", &written).stdout);
    let header = format!("{}45{}f0{}", "00".repeat(14), "00".repeat(31), "00".repeat(7));
    let lines = format!(
        "-- expect: packet {header}{} => Pass; result = 0\n\
         -- expect: packet {header}0101080a0000002a => Pass; result = 42\n",
        "01".repeat(40)
    );
    sysr("test", &(options + &lines)).exits(0);

    let host = without_lines(&read_to_string("benches/race/http_host.sr").unwrap(), "@fuel(512)");
    assert_fuel("", &host, "search", 512, "inferred");
    sysr("build", &host).exits(0);
}

/// Each expect line needs all of the fuel.
fn each_kind_of_bound_is_inferred_exactly() {
    let step = |ty: &str, end: &str, next: &str, main: &str| {
        format!("def f (x : {ty}) : nat = if {end} then 0 else 1 + f ({next})\ndef main {main}\n")
    };
    let most = u64::MAX;
    let to_the_end = "def f (p : packet) (at : nat) : u64 =
        if at >= Packet.len p then 0 else Packet.u8 p at as u64 + f p (at + 1)\n";
    let stated = hook("if Packet.len p > 100 then Drop else (result := f p 14; Pass)");
    let length = "def f (xs : List nat) : nat = match xs with [] -> 0 | _ :: r -> 1 + f r end\n";
    let build = "def upto (n : nat) : List nat = if n == 0 then [] else n :: upto (n - 1)\n";
    let words: Vec<_> = (0..16).map(|at| format!("w{at}")).collect();
    let rotating = format!(
        "def f (n : u8) ({} : u32) : u32 = if n == 0 then w0 else f (n - 1) {} (w0 ^ w5)\ndef main (x : u32) : u32 = f 64 {}\n",
        words.join(" : u32) ("),
        words[1..].join(" "),
        ["x"; 16].join(" ")
    );
    let cases = [
        (rotating, "0 => 0".to_owned(), 64),
        (step("u8", "x == 0", "x - 1", "(n : u8) : nat = f n"), "255 => 255".to_owned(), 255),
        (step("u64", "x == 0", "x >> 1", "(n : u64) : nat = f n"), format!("{most} => 64"), 64),
        (step("u64", "x == 0", "x / 2", "(n : u64) : nat = f n"), format!("{most} => 64"), 64),
        (step("u64", "x == 0", "x >> 8", "(n : u64) : nat = f n"), format!("{most} => 8"), 8),
        (step("u64", "x == 0", "x << 1", "(n : u64) : nat = f n"), "1 => 64".into(), 64),
        (step("u32", "x == 0", "x << 5", "(n : u32) : nat = f n"), "1 => 7".into(), 7),
        (step("u16", "x == 0", "x * 12", "(n : u16) : nat = f n"), "1 => 8".into(), 8),
        (
            step("u64", "x == 0", "x & (x - 1)", "(n : u64) : nat = f n"),
            format!("{most} => 64"),
            64,
        ),
        (
            step("int", "x == 0", "x / 10", "(n : int) : nat = f n"),
            format!("{} => 19", i64::MIN),
            19,
        ),
        (
            step("nat", "x <= 1", "(x + 1) / 2", "(n : u32) : nat = f (n as nat)"),
            format!("{} => 32", u32::MAX),
            32,
        ),
        (
            format!(
                "{length}def table : List nat = [{}]\ndef main (n : nat) : nat = f table\n",
                ["7"; 1000].join(", ")
            ),
            "1 => 1000".into(),
            1000,
        ),
        (step("nat", "x >= 90", "x + 3", "(n : nat) : nat = f n"), "0 => 30".into(), 30),
        (
            step("nat", "x == 0", "x - 1", "(n : nat) : nat = assert (n <= 100); f n"),
            "100 => 100".into(),
            100,
        ),
        (
            to_the_end.to_owned() + &stated,
            format!("packet {} => Pass; result = 86", "01".repeat(100)),
            86,
        ),
        (format!("{length}def main (n : nat) : nat = f [n, 2, 3]\n"), "1 => 3".into(), 3),
        (
            format!("{length}{build}def main (n : nat) : nat = f (upto (n % 10))\n"),
            "9 => 9".into(),
            9,
        ),
    ];
    for (text, line, fuel) in cases {
        let text = format!("{text}-- expect: {line}\n");
        assert_fuel("", &text, "f", fuel, "inferred");
        sysr("test", &text).exits(0);
        let short = sysr(&format!("test --on vm --fuel f={}", fuel - 1), &text).exits(3);
        assert!(short.stdout.contains("out of fuel"), "{short:?}");
    }
}

fn stated_fuel_wins_over_inference() {
    let text = format!("{COUNT}def main (n : u8) : nat = count (n as nat)");
    assert_fuel("", &text, "count", 255, "inferred");
    assert_fuel("--fuel 7", &text, "count", 7, "flag");
    assert_fuel("--fuel 7", &format!("@fuel(5) {text}"), "count", 5, "written");
    sysr("run 8 --fuel 7", &text).exits(3).says("out of fuel");
    // A use with its own fuel needs no bound, and does not spoil that of the others.
    let mixed = format!("{COUNT}def main (n : nat) : nat = count (n % 9) + (@fuel(3) count n)");
    assert_fuel("", &mixed, "count", 8, "inferred");
    sysr("run 3", &mixed).exits(0).prints("6\n");
    sysr("run 4", &mixed).exits(3).says("out of fuel");
}

fn missing_fuel_says_why_and_what_to_do() {
    let text = format!("{COUNT}def main (n : nat) : nat = count n");
    for (command, status, heading) in [("build", 1, "error"), ("check", 0, "warning")] {
        sysr(command, &text)
            .exits(status)
            .says(&format!("{heading}: `count` is recursive and has no fuel"))
            .says("the best bound is 18446744073709551615")
            .says("assert (n <= 100)")
            .says("if Packet.len p > 1514 then Drop else");
    }
    assert_eq!(group("", &text, "count")["fuel"]["source"], "missing");
}

fn library_folds_go_past_their_defaults() {
    let items = vec!["n"; 300].join(", ");
    let list = format!("def main (n : nat) : nat = List.length (List.map suc [{items}])");
    sysr("run 1", &list).exits(0).prints("300\n");
    let half = vec!["n"; 200].join(", ");
    let joined = format!("def main (n : nat) : nat = List.length (List.append [{half}] [{half}])");
    sysr("run 1", &joined).exits(0).prints("400\n");
    let built = "def upto (n : nat) : List nat = if n == 0 then [] else n :: upto (n - 1)
        def main (n : nat) : nat = assert (n <= 400); List.length (upto n)";
    assert_fuel("", built, "List.fold", 400, "raised");
    sysr("eval --unrolled 400", built).exits(0).prints("400\n");

    let fold =
        "result := Bytes.fold (fun sum byte -> sum + byte as u64) 0 p 0 (Packet.len p); Pass";
    let stated = hook(&format!("if Packet.len p > 12000 then Drop else ({fold})"));
    assert_fuel("", &stated, "Bytes.fold", 12000, "raised");
    let line = format!("-- expect: packet {} => Pass; result = 12000", "01".repeat(12000));
    sysr("test --on vm", &(stated + &line)).exits(0);
    assert_fuel("", &hook(fold), "Bytes.fold", 9216, "library");
}

fn library_limits_and_written_fuel_stay() {
    let items = vec!["n"; 300].join(", ");
    let list = format!("def main (n : nat) : nat = @fuel(299) List.length [{items}]");
    sysr("run 1", &list).exits(3).says("out of fuel");
    let tags = hook("if Packet.len p > 1514 || Vlan.skip p 12 == None then Drop else Pass");
    assert_fuel("", &tags, "Vlan.skip", 4, "library");
}

fn too_little_fuel_is_shown_with_an_input() {
    let text = format!("@fuel(10)\n{COUNT}def main (n : nat) : nat = count (n % 50)");
    let warning = "`count` has fuel 10, but goes 11 deep on `main 11`";
    sysr("check", &text).exits(0).says(&format!("warning: {warning}"));
    assert_eq!(sysr("check --json", &text).json()["warnings"][0]["message"], warning);
    assert_eq!(sysr("check", &text.replace("50", "11")).exits(0).stderr, "");

    let at_use = format!("{COUNT}def main (n : nat) : nat =\n  @fuel(2) count n");
    sysr("check", &at_use).exits(0).says("has fuel 2, but goes 3 deep").says("t.sr:3:");
    let hidden = format!(
        "@fuel(10) {COUNT}def main (n : nat) : nat = if n * 7 % 9973 == 8638 then count 20 else 0
        -- expect: 1234 => out of fuel"
    );
    sysr("check", &hidden).exits(0).says("goes 20 deep on `main 1234`");
}

fn the_library_infers_fuel_and_checks_orders() {
    let compile = |text: &str| sysr::Compiler::new().compile_source("t.sr", text);
    compile(&format!("{COUNT}def main (n : u8) : nat = count (n as nat)")).unwrap();
    let wrong = "@fuel(3) @terminates(n) def main (n : nat) : nat = main n";
    assert!(compile(wrong).unwrap_err().to_string().contains("does not follow the declared order"));
}
