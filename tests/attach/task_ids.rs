//! `Task.pid ()` and `Task.tid ()` with the loader in a PID namespace.

use crate::bench::*;
use serde_json::{Value, json};

crate::tests![
    ids_are_those_of_the_loaders_namespace,
    ids_of_a_deeper_namespace_stay_distinct_and_are_pointed_out,
    fields_with_the_first_namespaces_ids_are_pointed_out,
    an_object_that_cannot_follow_the_namespace_is_pointed_out,
];

const IDS: &str = r#"
var ids : Ring (u32, u32) = Map.create 4096
@tracepoint("syscalls/sys_enter_getppid")
def f (e : unit) : unit = Ring.send ids (Task.pid (), Task.tid ())
"#;

/// Runs a line of shell in a new PID namespace, where it writes the loader's report.
fn contained(line: &str) -> Report {
    Report(shell(&format!("unshare -p -f --mount-proc sh -c '{line}'")))
}

fn ids_are_those_of_the_loaders_namespace(bench: &Bench) {
    bench.build(IDS);
    let report = contained(r#""$LOAD" --json attach a.o -- $WORK mark-in-thread 2> own"#);
    let own: Value = serde_json::from_str(&shell("cat own")).unwrap();
    assert_ne!(own[0], own[1]);
    assert_eq!(report.without_warnings().events(), [own]);
}

fn ids_of_a_deeper_namespace_stay_distinct_and_are_pointed_out(bench: &Bench) {
    bench.build(IDS);
    // The innermost process reads its ids from a `/proc` of the namespace that the test lives in.
    shell("mkdir outer; mount --bind /proc outer; mkfifo started go");
    let report = contained(
        r#"unshare -p -f sh -c "read id rest < outer/self/stat; echo \$id > outermost
                                read id rest < /proc/self/stat; echo \$id > started
                                exec $WORK mark-after-input 1 < go" &
           read id < started
           "$LOAD" --json attach a.o --pid $id | { read -r ready; echo "$ready"; : > go; cat; }"#,
    );
    shell("umount -l outer");
    let id = 1_000_000_000 + shell("cat outermost").trim().parse::<u64>().unwrap();
    let events = report.warns(&["deeper PID namespace", "nsenter"]).events();
    let is_first_namespace = shell("readlink /proc/self/ns/pid") == "pid:[4026531836]\n";
    match is_first_namespace {
        true => assert_eq!(events, [json!([id, id])]),
        // Nothing here knows the id in the first one.
        false => assert!(events[0][0].as_u64().unwrap() > 1_000_000_000, "{events:?}"),
    }
}

fn fields_with_the_first_namespaces_ids_are_pointed_out(bench: &Bench) {
    bench.build(
        r#"type Exit = { pid : u32 }
           var last : u32 = 0
           @tracepoint("sched/sched_process_exit") def f (e : Exit) : unit = last := e.pid"#,
    );
    contained(r#""$LOAD" --json attach a.o -- true"#).warns(&["`pid` holds an id of the first"]);
}

fn an_object_that_cannot_follow_the_namespace_is_pointed_out(bench: &Bench) {
    bench.build(IDS);
    // Earlier releases wrote no such field, and a reader ignores one that it does not know.
    const SEAL_BYTES: usize = 16;
    let (mut object, field) = (std::fs::read("a.o").unwrap(), b"\"pid_namespace\"");
    let at = object.windows(field.len()).position(|bytes| bytes == field).unwrap();
    object[at + 1] = b'_';
    std::fs::write("a.o", &object[..object.len() - SEAL_BYTES]).unwrap();
    contained(r#""$LOAD" --json attach a.o -- true"#).warns(&["mean nothing", "build the object"]);
}
