//! Programs that outlive the loader.

use crate::bench::*;
use serde_json::json;
use std::path::Path;

crate::tests![
    a_pin_works_and_is_dumped_without_its_object,
    a_pinned_tracer_keeps_its_events_for_dump,
    a_failure_pins_nothing,
    a_damaged_pin_is_listed_and_removed,
    programs_on_a_deleted_interface_are_listed_as_detached,
    a_pinned_filter_is_removed_only_from_its_namespace,
    pin_mistakes_are_explained,
];

fn a_pin_works_and_is_dumped_without_its_object(bench: &Bench) {
    for (tc_mode, name) in [("auto", "wall"), ("netlink", "/sys/fs/bpf/sysr/wall")] {
        bench.build(&format!("{PACKETS}var notes : Hash u32 u32 = Map.create 2"));
        let flags = format!("--iface near --tc-mode {tc_mode} --set 'notes[1]=2' --pin {name}");
        load(&format!("attach a.o {flags}")).exits(0);
        shell("rm a.o a.sr");
        bench.send(4);
        assert!(load("list").exits(0).stdout.contains("_out: tc_egress on near\n"));
        let listed = Report::of("list").only("pin");
        assert_eq!(
            [&listed["path"], &listed["complete"]],
            [&json!("/sys/fs/bpf/sysr/wall"), &json!(true)]
        );
        let dumped = Report::of("dump wall");
        assert_eq!([dumped.var("sent"), dumped.entries("notes")], [json!(4), json!([[1, 2]])]);

        load(&format!("remove {name}")).exits(0);
        assert!(!shell("$IP link show near").contains("xdp"));
        assert_eq!(load("list").exits(0).stdout, "");
        bench.assert_nothing_is_left();
    }
}

fn a_pinned_tracer_keeps_its_events_for_dump(bench: &Bench) {
    bench.build(MARKS);
    let mut traced = Spawned::marker(3);
    await_input(traced.0.id());
    load(&format!("attach a.o --pid {} --pin marks", traced.0.id())).exits(0);
    traced.go();
    let following = Running::start("dump marks --follow");
    assert_eq!(following.first["value"], 1);
    refused("dump marks", &["another process is reading"]);
    following.signal("INT");
    assert_eq!(following.finish().1.events(), [2, 3]);
    let again = Report::of("dump marks");
    assert_eq!((again.events().len(), again.var("marks")), (0, 3.into()));
    load("remove marks").exits(0);
    bench.assert_nothing_is_left();
}

fn a_failure_pins_nothing(bench: &Bench) {
    bench.build(PACKETS);
    load("attach a.o --iface far --pin first").exits(0);
    refused(
        "attach a.o --iface near --iface far --pin second",
        &["`far` already has an XDP program"],
    );
    assert_eq!(shell("ls /sys/fs/bpf/sysr"), "first\n");
    load("remove first").exits(0);
    bench.assert_nothing_is_left();
}

fn a_damaged_pin_is_listed_and_removed(bench: &Bench) {
    bench.build(PACKETS);
    load("attach a.o --iface near --pin p").exits(0);
    shell("cd /sys/fs/bpf/sysr; rm -r p/links/0 p/maps; mkdir empty");
    assert_eq!(Report::of("list").only("pin")["complete"], false);
    refused("dump p", &["/sys/fs/bpf/sysr/p/maps/"]);
    load("remove p").exits(0);
    load("remove empty").exits(0);
    assert_eq!(shell("ls /sys/fs/bpf/sysr"), "");
    bench.assert_nothing_is_left();
}

fn a_pinned_filter_is_removed_only_from_its_namespace(bench: &Bench) {
    bench.build(PACKETS);
    load("attach a.o --iface near --tc-mode netlink --pin p").exits(0);
    let elsewhere = shell("! unshare -n \"$LOAD\" remove p 2>&1");
    assert!(elsewhere.contains("another network namespace"), "{elsewhere}");
    assert_eq!(bench.loaded(), 3);
    shell("$IP link set near down; $IP link set near name renamed");
    load("remove p").exits(0);
    bench.assert_nothing_is_left();
}

fn pin_mistakes_are_explained(bench: &Bench) {
    bench.build(SOCKET);
    refused("attach a.o --iface near --pin p", &["cannot be pinned", "--program"]);
    bench.build(PACKETS);
    refused("attach a.o --iface near --pin a.b", &["no `.`"]);
    refused("attach a.o --iface near --pin ./p", &["not on a bpffs"]);
    load("attach a.o --iface near --pin p --duration 1").exits(2);

    shell("mkdir -p /sys/fs/bpf/sysr/other/maps");
    refused("attach a.o --iface near --pin other", &["exists already", "sysr-load remove"]);
    for command in ["dump absent", "remove absent", "remove other", "remove /sys/fs/bpf"] {
        refused(command, &["pinned nothing", "sysr-load list"]);
    }
    assert!(Path::new("/sys/fs/bpf/sysr/other/maps").exists());

    shell("mount -t tmpfs none /sys/fs/bpf");
    for command in ["attach a.o --iface near --pin p", "list", "dump p", "remove p"] {
        refused(command, &["none is mounted", "mount -t bpf bpf /sys/fs/bpf"]);
    }
    bench.assert_nothing_is_left();
}

fn programs_on_a_deleted_interface_are_listed_as_detached(bench: &Bench) {
    bench.build(PACKETS);
    for tc_mode in ["auto", "netlink"] {
        shell("$IP link add brief type veth peer name peer");
        load(&format!("attach a.o --iface near --iface brief --tc-mode {tc_mode} --pin p"))
            .exits(0);
        shell("$IP link delete brief");
        let listed = Report::of("list").only("pin");
        let targets = |list: &str| -> Vec<_> {
            listed[list].as_array().unwrap().iter().map(|one| one["target"].clone()).collect()
        };
        assert_eq!([targets("programs"), targets("detached")], [["near"; 3], ["brief"; 3]]);
        assert_eq!(listed["complete"], false);
        assert!(load("list").exits(0).stdout.contains("xdp on brief (detached)\n"));
        load("remove p").exits(0);
        bench.assert_nothing_is_left();
    }
}
