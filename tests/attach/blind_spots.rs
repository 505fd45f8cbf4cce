//! The loader says what a program will not see.

use crate::bench::*;
use crate::subjects::*;

crate::tests![
    x86_32_system_call_tracepoints_are_refused,
    x86_32_programs_that_start_later_are_pointed_out,
    x86_32_raw_system_calls_are_seen_with_their_own_numbers,
    children_that_do_the_work_are_pointed_out,
    events_in_other_tasks_are_pointed_out,
    x86_skipped_runs_are_pointed_out,
];

fn build_32_bit_program() {
    compile("gcc -m32 -nostdlib -static \"$SRC/getppid32.s\" -o old");
}

fn x86_32_system_call_tracepoints_are_refused(bench: &Bench) {
    build_32_bit_program();
    let subject = Spawned::waiting("exec ./old");
    for (source, cure) in
        [(MARKS, "raw_tracepoint"), (&argument_probe("libc:getppid"), "64-bit build")]
    {
        bench.build(source);
        for whom in ["-- ./old", &format!("--pid {}", subject.0.id())] {
            refused(&format!("attach a.o {whom}"), &["32-bit", cure]);
        }
    }
    bench.build(MARKS);
    let warning = load("attach a.o --dry-run").exits(0).stderr;
    assert!(warning.contains("sees nothing of 32-bit processes"), "{warning}");
}

fn x86_32_programs_that_start_later_are_pointed_out(bench: &Bench) {
    build_32_bit_program();
    bench.build(MARKS);
    let phrases = ["sees nothing of the 32-bit program", "raw_tracepoint"];
    assert_eq!(Report::of("attach a.o -- env ./old").warns(&phrases).var("marks"), 0);
    trace(Spawned::waiting("echo; read line; exec ./old > /dev/null"), "").warns(&phrases);
}

fn x86_32_raw_system_calls_are_seen_with_their_own_numbers(bench: &Bench) {
    build_32_bit_program();
    bench.build(
        r#"var numbers : Ring u64 = Map.create 4096
           @raw_tracepoint("sys_enter") def f (c : Probe) : unit = Ring.send numbers (Probe.arg1 c)"#,
    );
    let report = Report::of("attach a.o -- ./old").warns(&["other numbers", "unistd_32.h"]);
    assert_eq!(report.events(), [4, 3, 64, 1]);
}

fn children_that_do_the_work_are_pointed_out(bench: &Bench) {
    bench.build(MARKS);
    let command = |line| format!("attach a.o -- sh -c '{line}'");
    Report::of(&command("$WORK mark 1; $WORK mark 1; exit")).warns(&["started 2 children", "exec"]);
    // Nothing waits for this one.
    Report::of(&command("/bin/true & exit")).warns(&["started a child"]);
    Report::of(&command("exec $WORK mark 1")).without_warnings();
    let text = load(&command("/bin/true; exit")).exits(0).stderr;
    assert!(
        text.contains("\nwarning: the process started a child, which was not traced\nhelp: "),
        "{text}"
    );

    trace(Spawned::waiting("echo; read line; /bin/true; exit"), "").warns(&["started a child"]);
    trace(Spawned::waiting("sh -c 'echo; read line'; exit 0"), "").warns(&["has a child"]);
}

fn events_in_other_tasks_are_pointed_out(bench: &Bench) {
    let warning = |hook: &str, parameter: &str| {
        bench.build(&format!("{hook} def f (c : {parameter}) : unit = ()"));
        load("attach a.o --dry-run -- true").exits(0).stderr
    };
    for warning in [
        warning(r#"@tracepoint("sched/sched_wakeup")"#, "unit"),
        warning(r#"@raw_tracepoint("sched_switch")"#, "Probe"),
        warning(r#"@raw_tracepoint("block_rq_complete")"#, "Probe"),
    ] {
        assert!(
            warning.contains("in another task") && warning.contains("trace every"),
            "{warning}"
        );
    }
    assert_eq!(warning(r#"@tracepoint("sched/sched_process_exit")"#, "unit"), "");
}

fn x86_skipped_runs_are_pointed_out(bench: &Bench) {
    // The read faults, which would start the program again inside itself.
    bench.build(
        r#"var byte : Option u8 = None
           @raw_tracepoint("page_fault_kernel") def f (c : Probe) : unit = byte := User.u8 4096"#,
    );
    // The kernel faults as it writes into a page that the command has not touched.
    Report::of("attach a.o -- dd if=/dev/zero of=/dev/null bs=1M count=1")
        .warns(&["skipped", "`f`"]);
}
