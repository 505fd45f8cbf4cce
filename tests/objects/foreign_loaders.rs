//! Objects through libbpf and Aya, and the kernel fields that they and `sysr-load` find.
//! Programs are loaded, and never attached.

use crate::support::kernel_is_allowed;
use crate::{Built, HOOKS, Test, assert_has, named};
use aya::programs::{RawTracePoint, RawTracePointRunOptions, TestRun};
use serde_json::{Value, json};
use std::process::Command;

pub(crate) const TESTS: &[Test] = named![
    bpftool_loads_every_hook_and_shows_field_names,
    aya_relocates_kernel_fields,
    a_number_may_be_an_enum_in_the_kernel,
    a_wrong_kernel_field_is_named,
    a_small_key_takes_scratch_space_only_in_a_uprobe,
];

pub(crate) fn can_run() -> bool {
    let tools = Command::new("unshare").args(["-m", "bpftool", "version"]).output();
    kernel_is_allowed() && tools.is_ok_and(|done| done.status.success())
}

fn bpftool_loads_every_hook_and_shows_field_names() {
    // The pins are on a file system that goes away with the shell's mount namespace.
    let script = "mkdir pins && mount -t bpf bpf pins \
        && bpftool prog loadall a.o pins/programs pinmaps pins/maps \
        && bpftool prog run pinned pins/programs/early data_in in >&2 \
        && bpftool map dump pinned pins/maps/named";
    let built = Built::from(HOOKS);
    built.write("in", [0; 20]);
    let dump = built.run("unshare", &["-m", "sh", "-c", script]).exits(0).stdout;
    let entry = json!({"key": {"port": 80, "name": "web"}, "value": {"tag": "Some", "Some_0": -3}});
    assert_eq!(serde_json::from_str::<Value>(&dump).unwrap(), json!([entry]));
    let object = built.object();
    for program in object.programs() {
        object.verify(&program.name).unwrap();
    }
}

fn reader(structure: &str, member: &str, ty: &str) -> Built {
    Built::from(&format!(
        r#"@kernel("{structure}") type Wanted = {{ {member} : {ty} }}
        var found : Array (Option ({ty})) = Map.create 1
        @raw_tracepoint("sys_enter") def probe (c : Probe) : unit =
          Map.set found 0 (Option.map (fun (it : Wanted) -> it.{member}) (Kernel.read (Task.current ())))"#
    ))
}

fn aya_relocates_kernel_fields() {
    let mut ebpf =
        aya::Ebpf::load(&reader("task_struct", "tgid", "u32").read("a.o").unwrap()).unwrap();
    let probe: &mut RawTracePoint = ebpf.program_mut("probe").unwrap().try_into().unwrap();
    probe.load().unwrap();
    probe.test_run(RawTracePointRunOptions::default()).unwrap();
    let found = aya::maps::Array::<_, [u32; 2]>::try_from(ebpf.map("found").unwrap()).unwrap();
    let [is_some, tgid] = found.get(&0, 0).unwrap();
    // The kernel's number for this process is another one inside a PID namespace.
    let is_nested =
        std::fs::read_link("/proc/self/ns/pid").unwrap().as_os_str() != "pid:[4026531836]";
    assert!(is_some == 1 && (tgid == std::process::id() || is_nested && tgid > 1), "{tgid}");
}

fn a_small_key_takes_scratch_space_only_in_a_uprobe() {
    for (hook, has_scratch) in
        [(r#"raw_tracepoint("sys_enter")"#, false), (r#"uprobe("a:b")"#, true)]
    {
        let built = Built::from(&format!(
            "var counts : Hash (u32, Str 16) u64 = Map.create 8
            @{hook} def count (c : Probe) : unit = Map.add counts (Task.pid (), Task.comm ()) 1"
        ));
        let ebpf = aya::Ebpf::load(&built.read("a.o").unwrap()).unwrap();
        assert_eq!(ebpf.map("sysr_scratch").is_some(), has_scratch, "{hook}");
        built.object().verify("count").unwrap();
    }
}

fn a_number_may_be_an_enum_in_the_kernel() {
    reader("bpf_map", "map_type", "u32").object().verify("probe").unwrap();
}

fn a_wrong_kernel_field_is_named() {
    for (structure, member, ty, reason) in [
        ("task_struct", "tgidd", "u32", "this kernel's `task_struct` has no member `tgidd`"),
        ("task_strukt", "tgid", "u32", "this kernel has no structure `task_strukt`"),
        (
            "task_struct",
            "comm",
            "u32",
            "it is declared as a number, and in this kernel is an array",
        ),
        (
            "task_struct",
            "mm",
            "Str 8",
            "it is declared as an array of `char`, and in this kernel is a pointer",
        ),
    ] {
        let error = reader(structure, member, ty).object().verify("probe").unwrap_err().to_string();
        assert_has(
            &error,
            &format!("cannot read the kernel field `{structure}.{member}`: {reason}"),
        );
    }
}
