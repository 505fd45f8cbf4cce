//! Tracing is limited to one process.

use crate::bench::*;
use serde_json::json;

crate::tests![
    a_command_is_traced_but_not_its_children,
    the_loaders_own_set_up_is_not_traced,
    a_command_keeps_its_arguments_and_output,
    a_pid_is_traced_alone_until_it_ends,
    the_limit_holds_across_pid_namespaces,
];

fn a_command_is_traced_but_not_its_children(bench: &Bench) {
    bench.build(MARKS);
    assert_eq!(Report::of("attach a.o -- $WORK mark 7").var("marks"), 7);
    // A shell may ask for its own parent.
    let marks = |line| Report::of(&format!("attach a.o -- sh -c '{line}'")).var("marks");
    assert_eq!(marks("$WORK mark 50; exec $WORK mark 2"), marks("exec $WORK mark 2"));
}

fn the_loaders_own_set_up_is_not_traced(bench: &Bench) {
    bench.build(
        r#"var names : Hash (Str 16) bool = Map.create 8
           var balance : int = 0
           @raw_tracepoint("sys_enter") def enter (c : Probe) : unit =
             Map.set names (Task.comm ()) true; balance := balance + 1
           @raw_tracepoint("sys_exit") def leave (c : Probe) : unit =
             Map.set names (Task.comm ()) true; balance := balance - 1"#,
    );
    let report = Report::of("attach a.o -- true");
    assert_eq!(report.entries("names"), json!([["true", true]]));
    // Only the last call never returns, and none returns that was not seen to begin.
    assert_eq!(report.var("balance"), 1);
}

fn a_command_keeps_its_arguments_and_output(bench: &Bench) {
    bench.build(MARKS);
    let command = "-- sh -c 'echo $*; exit 7' sh -0x10 --json -007";
    let text = load(&format!("attach a.o {command}")).exits(0);
    assert!(text.stdout.contains("-0x10 --json -007\n"), "{text:?}");
    assert_eq!(text.stderr, "ready: 1 program attached\nthe command ended with exit status: 7\n");
    let json = load(&format!("attach a.o --json {command}")).exits(0);
    assert_eq!(json.stderr, "-0x10 --json -007\n");
    assert_eq!(Report(json.stdout).only("exit")["status"], 7);
}

fn a_pid_is_traced_alone_until_it_ends(bench: &Bench) {
    bench.build(MARKS);
    let (mut traced, mut other) = (Spawned::marker(5), Spawned::marker(100));
    await_input(traced.0.id());
    let running = Running::start(&format!("attach a.o --pid {}", traced.0.id()));
    other.go();
    traced.go();
    let (status, report) = running.finish();
    assert_eq!((status.code(), report.var("marks")), (Some(0), 5.into()));
}

fn the_limit_holds_across_pid_namespaces(bench: &Bench) {
    bench.build(MARKS);
    // The loader is inside, with the outer `/proc` and with its own.
    for mount in ["", "mount -t proc proc /proc;"] {
        let inside = format!("{mount} \"$LOAD\" --json attach a.o -- $WORK mark 4");
        assert_eq!(Report(shell(&format!("unshare -m -p -f sh -c '{inside}'"))).var("marks"), 4);
    }
    // The loader is outside, and two processes have the id 1, each in its own namespace.
    let contained =
        |count| Spawned::shell(&format!("exec unshare -p -f $WORK mark-after-input {count}"));
    let (mut traced, mut other) = (contained(6), contained(100));
    eventually("it has started", || !children_of(traced.0.id()).is_empty());
    let pid = children_of(traced.0.id())[0];
    await_input(pid);
    let running = Running::start(&format!("attach a.o --pid {pid}"));
    other.go();
    traced.go();
    assert_eq!(running.finish().1.var("marks"), 6);
}
