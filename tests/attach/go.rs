//! Probes on Go's functions.

use crate::bench::*;
use crate::subjects::*;
use serde_json::json;

crate::tests![
    go_arguments_are_read_from_gos_registers,
    go_calls_are_seen_once_although_stacks_grow,
    go_returns_are_refused_with_a_cure_that_works,
    go_and_c_in_one_file_keep_their_own_registers,
];

const ARGUMENTS: &str = r#"
var six : Ring (u64, u64, u64, u64, u64, u64) = Map.create 4096
@uprobe("./calls:main.six") def on_six (c : Probe) : unit =
  Ring.send six (Probe.arg0 c, Probe.arg1 c, Probe.arg2 c, Probe.arg3 c, Probe.arg4 c, Probe.arg5 c)
var first : u8 = 0
var length : u64 = 0
@uprobe("./calls:main.greet") def on_greet (c : Probe) : unit =
  length := Probe.arg1 c;
  match User.u8 (Probe.arg0 c) with
  | Some letter -> first := letter
  | None -> ()
  end
"#;

fn build_calls() {
    compile("go build -o calls \"$SRC/calls.go\"");
}

/// The addresses of the instructions that the disassembler shows with this text.
fn addresses(file: &str, function: &str, text: &str) -> Vec<String> {
    let listing = shell(&format!("objdump -d --disassemble={function} {file}"));
    let lines = listing.lines().filter(|line| line.contains(text));
    let address = |line: &str| format!("0x{}", line.trim_start().split([':', ' ']).next().unwrap());
    lines.map(address).collect()
}

fn go_arguments_are_read_from_gos_registers(bench: &Bench) {
    build_calls();
    bench.build(ARGUMENTS);
    let report = Report::of("attach a.o -- ./calls").without_warnings();
    assert_eq!(report.events(), [json!([11, 22, 33, 44, 55, 66])]);
    assert_eq!([report.var("first"), report.var("length")], [b'g', 6]);

    bench.build(&argument_probe("./calls:runtime.write1.abi0"));
    refused("attach a.o -- ./calls", &["arguments on the stack", "assembly"]);

    bench.build(&argument_probe(&format!("./calls:{}", addresses("calls", "main.six", ">:")[0])));
    shell("strip calls");
    assert_eq!(Report::of("attach a.o -- ./calls").events(), [11]);
}

fn go_calls_are_seen_once_although_stacks_grow(bench: &Bench) {
    build_calls();
    let sizes = ["small", "medium", "large"];
    let probe = |size| {
        format!(
            r#"var {size} : (u64, u64) = (0, 0)
@uprobe("./calls:main.{size}") def on_{size} (c : Probe) : unit =
  let (calls, sum) = {size} in {size} := (calls + 1, sum + Probe.arg0 c)
"#
        )
    };
    bench.build(&sizes.map(probe).concat());
    let report = Report::of("attach a.o -- ./calls");
    for size in sizes {
        assert_eq!(report.var(size), json!([500, (0..500).sum::<u64>()]), "{size}");
    }
}

fn return_probe(target: &str) -> String {
    argument_probe(target).replace("@uprobe", "@uretprobe").replace("arg0 c", "result c as u64")
}

fn go_returns_are_refused_with_a_cure_that_works(bench: &Bench) {
    build_calls();
    bench.build(&return_probe("./calls:main.small"));
    for flags in ["-- ./calls", "--dry-run"] {
        refused(&format!("attach a.o {flags}"), &["`main.small` is Go code", "`RET`"]);
    }
    let [address] = addresses("calls", "main.six", "\tret").try_into().unwrap();
    bench.build(&argument_probe(&format!("./calls:{address}")));
    assert_eq!(Report::of("attach a.o -- ./calls").events(), [11 + 22 + 33 + 44 + 55 + 66]);
}

fn go_and_c_in_one_file_keep_their_own_registers(bench: &Bench) {
    compile("go build -o mixed \"$SRC/mixed.go\"");
    for (probe, expected) in [
        (argument_probe("./mixed:in_c"), 9),
        (return_probe("./mixed:in_c"), 7),
        (argument_probe("./mixed:main.inGo"), 30),
    ] {
        bench.build(&probe);
        assert_eq!(Report::of("attach a.o -- ./mixed").events(), [expected], "{probe}");
    }
    bench.build(&argument_probe(&format!("./mixed:{}", addresses("mixed", "in_c", ">:")[0])));
    shell("strip mixed");
    refused("attach a.o -- ./mixed", &["could be Go or C", "symbols"]);
}
