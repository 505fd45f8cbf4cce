//! `sysr verify` on `main` and on hooks.

use crate::support::{finish, kernel_is_allowed, only_if, trial};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use serde_json::{Value, json};
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        options_never_outlast_their_fuel,
        one_fuel_less_is_too_little,
        each_place_is_reported_once_with_the_least_input,
        the_sequence_is_the_shortest_and_safety_names_its_bound,
        the_opponent_sets_params_and_fills_maps,
        maps_keep_their_meaning,
        each_cpu_has_its_own_values,
        inferred_fuel_does_not_run_out,
        the_kernel_answers_a_tracing_hook,
        text_that_is_only_copied_costs_nothing,
        the_clock_never_goes_back,
        a_trace_names_all_that_was_asked,
        a_remainder_is_below_its_divisor,
        a_capture_says_what_it_leaves_out,
        what_is_not_settled_is_undecided,
        verdicts_equal_exhaustive_runs,
    ];
    for (on, can_run) in [("vm", true), ("kernel", kernel_is_allowed())] {
        let name = format!("a_chain_of_headers_runs_out_of_fuel::{on}");
        all.push(only_if(can_run, trial(name, move || a_chain_of_headers_runs_out_of_fuel(on))));
    }
    let has_z3 = Command::new("z3").arg("-version").output().is_ok();
    all.extend(trials![the_two_solvers_agree].into_iter().map(|trial| only_if(has_z3, trial)));
    all.into_iter().map(|trial| trial.with_kind("search")).collect()
}

const IPV6_CHAIN: &str = include_str!("../../benches/race/ipv6_chain.sr");
const TCP_OPTIONS: &str = include_str!("../../benches/race/tcp_options.sr");

#[track_caller]
fn verify(text: &str, flags: &str, status: i32) -> Value {
    Folder::with("t.sr", text).sysr(&format!("verify t.sr --json {flags}")).exits(status).json()
}

/// These fields of each fault.
fn faults(report: &Value, fields: &[&str]) -> Value {
    let pick = |fault: &Value| Value::from_iter(fields.iter().map(|&field| fault[field].clone()));
    report["faults"].as_array().unwrap().iter().map(pick).collect()
}

fn a_chain_of_headers_runs_out_of_fuel(on: &str) {
    let folder = Folder::with("t.sr", IPV6_CHAIN);
    let found = folder.sysr("verify t.sr --only fuel --pcap t.pcap --json").exits(3).json();
    assert_eq!(faults(&found, &["line"]), json!([[8], [16], [17], [18]]));
    folder.sysr("build t.sr -o t.o").exits(0);
    let replay = format!("replay t.o t.pcap --each --on {on}");
    let done = finish(&mut folder.command(env!("CARGO_BIN_EXE_sysr-load"), &replay));
    assert_eq!(done.stdout.matches("Drop (fault: out of fuel").count(), 4, "{done:?}");
}

fn options_never_outlast_their_fuel() {
    assert_eq!(verify(TCP_OPTIONS, "--only fuel", 0)["entries"]["proved"], true);
}

fn one_fuel_less_is_too_little() {
    let report = verify(TCP_OPTIONS, "--only fuel --fuel timestamp=39", 3);
    assert_eq!(
        faults(&report, &["kind", "line"]),
        json!([["out of fuel", 10], ["out of fuel", 14]])
    );
}

const ARITHMETIC: &str = "def share (n : nat) : nat = 100 / n
def main (x : nat) (y : bool) : nat =
  assert (!y || x != 77);
  if y then share x else share (x - 3)";

fn each_place_is_reported_once_with_the_least_input() {
    let report = verify(ARITHMETIC, "", 3);
    let expected = json!([
        [1, "-- expect: 0 true => division by zero"],
        [3, "-- expect: 77 true => assertion failed"],
        [4, "-- expect: 0 false => overflow"],
    ]);
    assert_eq!(faults(&report, &["line", "expect"]), expected);
    assert_eq!(faults(&verify(ARITHMETIC, "--only assert", 3), &["line"]), json!([[3]]));
    verify(ARITHMETIC, "--only bounds,fuel", 0);
}

const DOOR: &str = "var stage : u8 = 0
@xdp(on_fault = Drop)
def knock (p : packet) : Verdict =
  (if Packet.matches p 0 \"open\" then stage := stage + 1 else ()); Pass
def main (x : u8) : unit = assert (stage < 2 || x != 5)";

fn the_sequence_is_the_shortest_and_safety_names_its_bound() {
    let safe = verify(DOOR, "--calls 2", 0);
    assert_eq!(safe["entries"]["proved"], false);
    assert_eq!(safe["entries"]["bounded"][0]["line"], 5);
    let knock = "knock packet 6f70656e00000000000000000000";
    let expected =
        json!([[[knock, knock, "main 5"], "-- expect: stage = 2; 5 => assertion failed"]]);
    assert_eq!(faults(&verify(DOOR, "--calls 5", 3), &["trace", "expect"]), expected);
}

const SETTINGS: &str = "param scale : u8 = 1
param unused : u8 = 9
var limits : Hash u8 u8 = Map.create 4
def main : u8 =
  match Map.get limits 7 with
  | Some limit -> assert (limit != 3); 0
  | None -> 1 / scale
  end";

fn the_opponent_sets_params_and_fills_maps() {
    let expected = json!([
        ["-- expect: limits = {7: 3}; => assertion failed"],
        ["-- expect: scale = 0; => division by zero"],
    ]);
    assert_eq!(faults(&verify(SETTINGS, "", 3), &["expect"]), expected);
}

const FULL_MAP: &str = "var seen : Hash u8 bool = Map.create 2
def main (x : u8) : unit = Map.set seen x true; assert (Map.get seen x == Some true)";

fn maps_keep_their_meaning() {
    verify(FULL_MAP, "--calls 2", 0);
    let report = verify(FULL_MAP, "--calls 4", 3);
    assert_eq!(faults(&report, &["trace"]), json!([[["main 0", "main 1", "main 2"]]]));
    // The kernel may forget an entry at any time, which the interpreter cannot show.
    verify(&FULL_MAP.replace("Hash", "Lru"), "", 4);
}

fn each_cpu_has_its_own_values() {
    let text = "var ready : bool = false
var slot : PerCpuArray u64 = Map.create 1
def main : unit =
  if ready then assert (Map.get slot 0 == Some 1) else (Map.set slot 0 1; ready := true)";
    assert!(verify(text, "", 4)["undecided"][0]["why"].as_str().unwrap().contains("two CPUs"));
    verify(&text.replace("PerCpuArray", "Array"), "", 0);
    verify(&text.replace("Some 1", "Some 0"), "", 3);
}

fn inferred_fuel_does_not_run_out() {
    let text = "def gcd (a : u64) (b : u64) : u64 = if b == 0 then a else gcd b (a % b)
def main (a : u64) (b : u64) : u64 = gcd a b";
    assert_eq!(verify(text, "", 0)["entries"]["proved"], true);
    let starved = format!("{text} + @fuel(2) gcd a b");
    assert_eq!(faults(&verify(&starved, "", 3), &["kind"]), json!([["out of fuel"]]));
}

const TRACING: &str = "@kernel(\"task_struct\")
type Process = { tgid : u32, comm : Str 16 }
type Openat = { flags : u32, filename : u64 }
@tracepoint(\"syscalls/sys_enter_openat\")
def opening (call : Openat) : unit =
  assert (call.flags != 66 || Task.uid () != 1000 || Task.comm () != \"sh\");
  assert ((User.str call.filename : Option (Str 8)) != Some \"/etc\")
@kprobe(\"vfs_read\")
def reading (c : Probe) : unit =
  match Kernel.read (Task.current ()) with
  | Some (Process { tgid, comm }) -> assert (tgid != 7 || comm != \"init\")
  | None -> error
  end";

fn the_kernel_answers_a_tracing_hook() {
    let report = verify(TRACING, "", 3);
    assert_eq!(faults(&report, &["line"]), json!([[6], [7], [11], [12]]));
    let parts = ["uid 1000, command \"sh\"", "\"/etc\"", "\"init\"", "a read that fails"];
    for (position, part) in parts.into_iter().enumerate() {
        let event = report["faults"][position]["trace"][0].as_str().unwrap();
        assert!(event.contains(part), "{event}");
    }
    let folder = Folder::with("t.sr", TRACING);
    folder.sysr("verify t.sr --append").exits(3).says("added to `t.sr`: 4");
    folder.sysr("test t.sr").exits(0).prints("t.sr: ok, 4 of 4 lines hold (interpreter, vm)\n");
}

fn text_that_is_only_copied_costs_nothing() {
    let report = verify(include_str!("../../examples/full_path.sr"), "", 3);
    assert_eq!(faults(&report, &["line"]), json!([[21], [35], [36]]));
    assert_eq!(report["undecided"], json!([]));
}

fn a_trace_names_all_that_was_asked() {
    let zeros = "@kprobe(\"vfs_read\") def f (c : Probe) : unit = assert (Probe.arg2 c != 0)";
    assert_eq!(verify(zeros, "", 3)["faults"][0]["trace"][0], "f with argument 2 = 0");
    let fields = "type Open = { flags : u32 }
@tracepoint(\"syscalls/sys_enter_openat\") def f (e : Open) : unit = assert (e.flags != 2)";
    assert_eq!(verify(fields, "", 3)["faults"][0]["trace"][0], "f with flags = 2");
}

fn a_remainder_is_below_its_divisor() {
    let main = |body| format!("def main (a : nat) (b : nat) : nat = if b == 0 then 0 else {body}");
    verify(&main("(assert (a % b < b); a - a % b)"), "", 0);
    verify(&main("(assert (a % b < b - 1); 0)"), "", 3);
}

fn a_capture_says_what_it_leaves_out() {
    let text = "param port : u16 = 53
@xdp(on_fault = Drop) def f (_p : packet) : Verdict = assert (port == 53); Pass";
    let folder = Folder::with("t.sr", text);
    folder.sysr("verify t.sr --pcap t.pcap").exits(3).says("a `--set` for");
    folder.sysr("verify t.sr --pcap t.sr").exits(1);
    assert_eq!(folder.read("t.sr"), text.as_bytes());
}

fn the_clock_never_goes_back() {
    let text =
        |test| format!("def main : unit = let t = Time.now () in assert (Time.now () {test} t)");
    verify(&text(">="), "", 0);
    let report = verify(&text("=="), "", 3);
    assert_eq!(faults(&report, &["trace"]), json!([[["main with time 0, time 1"]]]));
    assert_eq!(report["faults"][0]["expect"], "-- expect: with time 0 1 => assertion failed");
}

fn what_is_not_settled_is_undecided() {
    verify(TCP_OPTIONS, "--only fuel --timeout 0", 4);
    let tree = "@fuel(60) def f (n : u64) : u64 = if n == 0 then 1 else f (n / 3) + f (n - 7)
def main (n : u64) : u64 = f n";
    assert!(verify(tree, "", 4)["undecided"][0]["why"].as_str().unwrap().contains("too large"));
}

fn verdicts_equal_exhaustive_runs() {
    // Program 62 takes the solver seconds, so on a busy machine it would be undecided.
    let report =
        Folder::new().sysr("fuzz --verify --seed 1 --start 63 --count 150 --json").exits(0).json();
    let count = |what: &str| report["summary"]["verdicts"][what].as_u64().unwrap_or(0);
    assert!(count("agreed safe") >= 15 && count("agreed faulty") >= 50, "{report}");
    assert_eq!(count("undecided for time"), 0);
}

fn the_two_solvers_agree() {
    let generated =
        Folder::new().sysr("fuzz --print --seed 1 --start 13 --count 16 --large 0 --json").json();
    let generated = generated["programs"].as_array().unwrap().iter().flat_map(Value::as_str);
    // A chain of copies between long `Buf`s can take a solver more than its time.
    let generated = Vec::from_iter(generated.filter(|text| !text.contains("Buf ")).take(4));
    assert_eq!(generated.len(), 4);
    for text in [ARITHMETIC, DOOR, SETTINGS, FULL_MAP, TRACING].into_iter().chain(generated) {
        let [built_in, z3] = ["builtin", "z3"].map(|solver| {
            let command = format!("verify t.sr --json --calls 3 --solver {solver}");
            let report = Folder::with("t.sr", text).sysr(&command).json();
            assert_eq!(report["undecided"], json!([]), "{solver}:\n{text}");
            faults(&report, &["kind", "line", "column"])
        });
        assert_eq!(built_in, z3, "{text}");
    }
}
