//! The values that each tracing hook sees.

use crate::attach::{Built, Report, items};
use crate::machine::trials;
use crate::workload::{LONG_RESULT, MAPPING, SIX, WORD, long_path};
use libtest_mimic::Trial;
use serde_json::json;

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: uprobes, tracepoints, identity, reads, hooks_share_maps, faults_are_counted_by_line;
        Kprobes: kprobes;
        Fentry: fentry_and_fexit;
    }
}

fn build(name: &str) -> Built {
    Built::from(format!("tests/hooks/programs/{name}.sr").as_str())
}

fn uprobes() {
    let options = "--binary SELF --program uprobe --program uretprobe --program uretprobe32";
    let report = build("calls").trace(options, &["calls"]);
    assert_eq!(report.events("calls"), json!([{"hook": "uprobe", "arguments": SIX}]));
    assert_eq!(report.events("results"), json!([["long", LONG_RESULT], ["int", -libc::EINVAL]]));
}

/// The probed function takes `mmap`'s offset in pages.
fn kernel_functions(programs: [&str; 3], with_arguments: &[&str]) {
    let options = programs.map(|name| format!("--program {name}")).join(" ");
    let report = build("calls").trace(&options, &["calls"]);
    let mut arguments = MAPPING;
    arguments[5] /= 4096;
    let calls = with_arguments.iter().map(|hook| json!({"hook": hook, "arguments": arguments}));
    assert_eq!(items(&report.events("calls")), calls.collect::<Vec<_>>());
    assert_eq!(report.events("results"), json!([["long", -libc::EBADF], ["int", -libc::ENOENT]]));
}

fn kprobes() {
    kernel_functions(["kprobe", "kretprobe", "kretprobe32"], &["kprobe"]);
}

fn fentry_and_fexit() {
    kernel_functions(["fentry", "fexit", "fexit32"], &["fentry", "fexit"]);
}

fn tracepoints() {
    let report = build("tracepoints").trace("", &["tracepoints"]);
    let [addr, len, prot, flags, fd, off] = MAPPING;
    let mapping =
        json!({"addr": addr, "len": len, "prot": prot, "flags": flags, "fd": fd, "off": off});
    assert_eq!(report.events("mappings"), json!([mapping]));
    assert_eq!(report.events("failures"), json!([-libc::EBADF]));
    let signal =
        json!({"sig": libc::SIGURG, "code": libc::SI_TKILL, "comm": "workload", "group": false});
    assert_eq!(report.events("signals"), json!([signal]));
    assert_eq!(report.events("cut"), json!([{"comm": "wor"}]));

    let by_name = report.events("by_name");
    assert_eq!(by_name, report.events("by_position"));
    let allocation = items(&by_name).last().expect("no allocation was seen");
    assert_eq!([&allocation["bytes_alloc"], &allocation["node"]], [1024, -1]);
    for kernel_address in [&allocation["call_site"], &allocation["ptr"]] {
        assert!(kernel_address.as_u64().unwrap() >> 63 == 1, "{allocation}");
    }

    assert_eq!(report.events("programs"), json!([{"filename": "/bin/sh"}]));
}

fn identity() {
    let report = build("identity").trace("--binary SELF", &["identity"]);
    let (facts, identities) = (&report.facts, report.events("identities"));
    let time = &identities[0]["time"];
    assert!(
        (facts["before"].as_u64()..=facts["after"].as_u64()).contains(&time.as_u64()),
        "{time}"
    );
    let identity = json!({
        "pid": facts["pid"], "tid": facts["tid"], "uid": 1234, "gid": 5678,
        "command": "fifteen-letters", "cpu": facts["cpu"], "time": time,
    });
    assert_eq!(identities, json!([identity]));

    // The scheduler's weight and priority for a niceness of 19. Only a thread has no exit signal.
    let entity = json!({"load": {"weight": 15 << 10}});
    let thread = json!({
        "comm": "fifteen-letters", "static_prio": 139, "exit_signal": -1,
        "sched_reset_on_fork": 1, "in_execve": false, "se": entity,
    });
    assert_eq!(report.events("threads"), json!([thread]));
    assert_eq!(report.events("members"), json!([entity]));
    assert_eq!(report.events("containers"), json!([true]));
}

fn reads() {
    let report = build("reads").trace("--binary SELF", &["pointers"]);
    assert_eq!(report.events("words"), json!([[WORD as u8, WORD as u16, WORD as u32, WORD]]));
    let whole = long_path();
    let path = json!({
        "whole": whole, "cut": whole[..1023], "length": 1024,
        "starts": true, "ends": true, "inside": true, "absent": false,
    });
    assert_eq!(report.events("paths"), json!([path]));
    assert_eq!(report.events("failed"), json!([vec![true; 6]]));

    let kernel = report.events("kernel");
    let name = kernel[0][0].as_str().unwrap();
    let mounts = std::fs::read_to_string("/proc/self/mounts").unwrap();
    assert!(mounts.lines().any(|mount| mount.split(' ').nth(2) == Some(name)), "{name}");
    let first_two = u16::from_le_bytes(*name.as_bytes().first_chunk().unwrap());
    assert_eq!(kernel, json!([[name, first_two as u8, first_two]]));
}

fn hooks_share_maps() {
    let report = build("sharing").trace("--binary SELF", &["ten"]);
    let seen =
        json!([["any", 40], ["raw", 10], ["tracepoint", 10], ["uprobe", 10], ["uretprobe", 10]]);
    assert_eq!(report.entries("seen"), seen);
    assert_eq!(report.global("total"), 40);
}

fn faults_are_counted_by_line() {
    let report = Report::of(&mut build("faults").tracing_command("--binary SELF", &["ten"]), 3);
    let faults =
        json!([[6, "out of fuel", 3], [12, "division by zero", 1], [13, "assertion failed", 2]]);
    assert_eq!(report.faults(), faults);
    assert_eq!([report.global("begun"), report.global("finished")], [10, 3 + 4 + 5 + 6]);
}
