//! What `sysr inspect` shows, and objects that are cut, corrupt, foreign or too new.

use crate::captures::{ETHERNET, pcap};
use crate::support::SYSR;
use crate::{Built, FILTER, HOOKS, Test, assert_has, json_lines, named};
use sysr_loader::{Engine, Object};

pub(crate) const TESTS: &[Test] = named![
    inspect_shows_hooks_maps_and_kernel_fields,
    every_command_refuses_a_bad_object,
    no_damage_to_an_unsealed_object_panics,
];

pub(crate) const SEAL_SIZE: usize = 16;

fn inspect_shows_hooks_maps_and_kernel_fields() {
    let built = Built::from(HOOKS);
    let listing = built.run(SYSR, &["inspect", "a.o"]).exits(0).stdout;
    for line in [
        "@tc(on_fault = Drop, pass = Next, direction = Egress) def outward : packet -> Verdict",
        "@uretprobe(\"./app:work\") def worked : Probe -> unit",
        "@tracepoint(\"sched/sched_process_exit\") def ended : { pid, comm } -> unit",
        "var routes : Prefix (u64, u64) u8 = Map.create 8",
        "var sizes : Histogram (Str 4) = Map.create 8",
        "var exits : Ring Exit = Map.create 8192",
        "kernel field dentry.d_name.len",
        "slots in raw_tracepoint/sys_enter",
        "call bpf_ringbuf_submit",
    ] {
        assert_has(&listing, &format!("{line}\n"));
    }
    let report = &json_lines(&built.run(SYSR, &["inspect", "--json", "a.o"]).exits(0))[0];
    assert_eq!(report["maps"][2]["kind"], "per_cpu_hash");
}

fn every_command_refuses_a_bad_object() {
    let built = Built::from(FILTER);
    built.write("in", pcap(ETHERNET, &[]));
    let whole = built.read("a.o").unwrap();
    let mut flipped = whole.clone();
    flipped[100] ^= 1;
    let mut newer = whole[..whole.len() - SEAL_SIZE].to_vec();
    let format = br#"{"format":"#;
    let at = newer.windows(format.len()).position(|here| here == format).unwrap();
    newer[at + format.len()] = b'9';
    for (bytes, reason) in [
        (&whole[..whole.len() / 2], "the object is cut short"),
        (&flipped, "the object is corrupt: its checksum does not match"),
        (FILTER.as_bytes(), "not a sysr object"),
        (&newer, "the object has format 9"),
    ] {
        built.write("b.o", bytes);
        let inspected = built.run(SYSR, &["inspect", "b.o"]);
        for done in [inspected, built.load("run b.o"), built.load("replay b.o in")] {
            assert_has(&done.exits(1).stderr, &format!("error: cannot read `b.o`: {reason}"));
        }
    }
}

fn no_damage_to_an_unsealed_object_panics() {
    let sealed = Built::from(HOOKS).read("a.o").unwrap();
    let intact = &sealed[..sealed.len() - SEAL_SIZE];
    let (mut refused, mut taken) = (0, 0);
    for at in 0..intact.len() {
        let mut bytes = intact.to_vec();
        bytes[at] ^= [1, 0x80, 2, 1, 4][at % 5];
        let Some(loaded) = Object::parse(&bytes).ok().and_then(|it| it.load(Engine::Vm).ok())
        else {
            refused += 1;
            continue;
        };
        taken += 1;
        let _may_trap = loaded.run_packet("early", &[1; 20]);
        let _may_not_fit =
            loaded.object().setting("routes[::1/8]=1").and_then(|it| loaded.set(&it));
        for map in loaded.object().maps() {
            loaded.entries(map).unwrap();
        }
        loaded.reset().unwrap();
    }
    assert!(refused > 1000 && taken > 1000, "{refused} refused, {taken} taken");
}
