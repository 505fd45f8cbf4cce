//! Each error names its cause and its cure.

use crate::bench::*;
use crate::support::finish;
use std::os::unix::process::CommandExt;
use std::process::Command;

crate::tests![
    missing_privileges_are_explained,
    interface_mistakes_are_explained,
    an_interface_without_ethernet_is_refused,
    program_mistakes_are_explained,
    an_oversized_map_is_explained,
    process_mistakes_are_explained,
    tracepoint_mistakes_are_explained,
    a_wrong_embedded_structure_is_named,
    user_probe_mistakes_are_explained,
    missing_kernel_functions_and_hooks_are_explained,
    another_architectures_probes_are_refused,
];

fn probe(hook: &str, target: &str) -> String {
    format!("@{hook}(\"{target}\") def f (c : Probe) : unit = ()")
}

fn missing_privileges_are_explained(bench: &Bench) {
    const NOBODY: u32 = 65534;
    bench.build(PACKETS);
    shell("cp \"$LOAD\" loader; chmod -R a+rX .");
    let mut command = Command::new("./loader");
    command.args(["attach", "a.o", "--iface", "near", "--json"]).uid(NOBODY).gid(NOBODY);
    let report: serde_json::Value =
        serde_json::from_str(&finish(&mut command).exits(1).stdout).unwrap();
    assert!(report["errors"][0]["message"].as_str().unwrap().contains("CAP_BPF"), "{report}");
    assert_eq!(report["errors"][0]["hint"], "run as root, for example with `sudo`");
}

fn interface_mistakes_are_explained(bench: &Bench) {
    bench.build(PACKETS);
    refused("attach a.o", &["needs an interface", "--iface", "near"]);
    refused("attach a.o --iface nera", &["no interface `nera`", "near"]);
    refused("attach a.o --iface lo --xdp-mode native", &["`lo`", "--xdp-mode generic"]);
    shell("$TC qdisc add dev far ingress");
    refused("attach a.o --iface far --tc-mode netlink --duration 0", &["no egress side"]);
    bench.assert_nothing_is_left();
    bench.build(MARKS);
    refused("attach a.o --iface near -- true", &["`--iface` is for packet programs"]);
}

fn program_mistakes_are_explained(bench: &Bench) {
    bench.build("def main (n : nat) : nat = n");
    refused("attach a.o", &["no program to attach", "sysr-load run"]);
    bench.build(
        &["one", "two"]
            .map(|f| format!("@tc(on_fault = Pass) def {f} (p : packet) : Verdict = Pass\n"))
            .concat(),
    );
    refused("attach a.o --iface near", &["one tc_ingress program", "`--program` one of: one, two"]);
    refused("attach a.o --iface near --program three", &["`three`", "one, two"]);
    refused("attach a.o --iface near --program one --binary x", &["`--binary` is for uprobes"]);
    refused("attach a.sr", &["not a sysr object"]);
}

fn process_mistakes_are_explained(bench: &Bench) {
    bench.build(MARKS);
    refused("attach a.o --pid 2147483647", &["no process 2147483647", "--pid"]);
    refused("attach a.o -- ./absent", &["cannot run `./absent`", "PATH"]);
    for arguments in ["--pid 0", "--pid 2147483647 -- true", "--duration soon -- true"] {
        load(&format!("attach a.o {arguments}")).exits(2);
    }
}

fn tracepoint_mistakes_are_explained(bench: &Bench) {
    let refused_with = |name: &str, fields: &str, phrases: &[&str]| {
        let hook =
            format!("@tracepoint(\"syscalls/{name}\") def f (e : Fields) : unit = last := e");
        let (field, ty) = fields.split_once(" : ").unwrap();
        let zero = if ty == "u64" { "0" } else { "\"\"" };
        bench.build(&format!("type Fields = {{ {fields} }}\nvar last : Fields = Fields {{ {field} = {zero} }}\n{hook}"));
        refused("attach a.o -- true", phrases);
    };
    refused_with(
        "sys_enter_opnat",
        "dfd : u64",
        &["no tracepoint", "similar: syscalls/sys_enter_openat"],
    );
    refused_with(
        "sys_enter_openat",
        "path : u64",
        &["no field `path`", "dfd (int), filename (const char *)"],
    );
    refused_with("sys_enter_openat", "filename : Str 8", &["not a string", "User.str"]);
    shell(
        "mount -t tmpfs none /sys/kernel/tracing; [ ! -d /sys/kernel/debug ] || mount -t tmpfs none /sys/kernel/debug",
    );
    refused_with(
        "sys_enter_openat",
        "dfd : u64",
        &["tracefs, which is not mounted", "mount -t tracefs"],
    );
}

fn user_probe_mistakes_are_explained(bench: &Bench) {
    std::fs::copy(this_binary(), "work").unwrap();
    for (target, phrases) in [
        ("./absent:main", ["no binary `./absent`", "--binary"]),
        ("absent:main", ["no binary `absent`", "--binary"]),
        ("./a.sr:main", ["not an ELF binary", "--binary"]),
        ("./work:mian", ["no function `mian`", "similar: main"]),
        ("./work:0xffffffffff", ["not in the code", "name a function"]),
    ] {
        bench.build(&probe("uprobe", target));
        refused("attach a.o -- true", &phrases);
    }
}

fn missing_kernel_functions_and_hooks_are_explained(bench: &Bench) {
    let sources = "/sys/bus/event_source/devices";
    let has_kprobes = std::path::Path::new(sources).join("kprobe").exists();
    for hook in ["fentry", "fexit"].into_iter().chain(has_kprobes.then_some("kprobe")) {
        bench.build(&probe(hook, "do_unlinkta"));
        for flags in ["", "--dry-run"] {
            let phrases = ["no function `do_unlinkta`", "similar: do_unlinkat"];
            refused(&format!("attach a.o {flags} -- true"), &phrases);
        }
    }
    shell(&format!("mount -t tmpfs none {sources}"));
    bench.build(&probe("kprobe", "do_unlinkat"));
    refused("attach a.o -- true", &["this kernel has no kprobes", "CONFIG_KPROBE_EVENTS"]);
}

fn another_architectures_probes_are_refused(bench: &Bench) {
    let (host, other) =
        if cfg!(target_arch = "aarch64") { ("arm64", "x86_64") } else { ("x86_64", "arm64") };
    let user_probe = "@uprobe(\"./app:main\") def f (c : Probe) : unit = marks := Probe.arg0 c";
    bench.build_with(&[&MARKS.replace("OWN_", ""), user_probe].concat(), &["--target", other]);
    refused("attach a.o -- true", &[&format!("registers of {other}"), &format!("--target {host}")]);
    assert_eq!(Report::of("attach a.o --program mark -- $WORK mark 1").var("marks"), 1);
}

fn an_interface_without_ethernet_is_refused(bench: &Bench) {
    shell("$IP tuntap add tunnel mode tun; $IP tuntap add tap mode tap");
    bench.build(&[PACKETS, SOCKET].concat());
    for flags in ["--duration 0", "--dry-run"] {
        let phrases = ["`tunnel` have no Ethernet header", "link/ether"];
        refused(&format!("attach a.o --iface near --iface tunnel {flags}"), &phrases);
    }
    load("attach a.o --iface lo --iface tap --duration 0").exits(0);
    bench.assert_nothing_is_left();
}

fn a_wrong_embedded_structure_is_named(bench: &Bench) {
    for (member, inner, phrase) in [
        (
            "se",
            "load_weight",
            "`task_struct.se` is declared as `load_weight`, and in this kernel is `sched_entity`",
        ),
        (
            "pid",
            "load_weight",
            "`task_struct.pid` is declared as `load_weight`, and in this kernel is a number",
        ),
        ("se", "sched_entity", "`sched_entity` has no member `weight`"),
    ] {
        bench.build(&format!(
            r#"@kernel("task_struct") type Outer = {{ {member} : Inner }}
               @kernel("{inner}") type Inner = {{ weight : u64 }}
               var seen : Option Outer = None
               @raw_tracepoint("sys_exit")
               def f (c : Probe) : unit = seen := Kernel.read (Task.current ())"#
        ));
        refused("attach a.o -- true", &[phrase]);
    }
}

fn an_oversized_map_is_explained(bench: &Bench) {
    // Nearly 32 TiB, which is more than the kernel has addresses for.
    let value = "(Str 4096, Str 4096, Str 4096, Str 4096)";
    bench.build(&format!("{PACKETS}var huge : Array {value} = Map.create 0x7fffffff"));
    refused("attach a.o --iface near", &["map `huge` is too large", "lower the capacity"]);
}
