//! However the loader ends, nothing stays attached.

use crate::bench::*;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::time::{Duration, Instant};

crate::tests![
    a_request_to_end_detaches_and_reports,
    an_ignored_hang_up_does_not_end_it,
    a_fatal_signal_leaves_nothing_attached,
    a_killed_watcher_leaves_no_filter,
    a_failure_part_way_leaves_nothing_attached,
    a_signal_detaches_while_the_output_is_stalled,
    a_closed_pipe_ends_it_quietly,
    the_duration_ends_it_and_its_command,
    a_dry_run_attaches_and_runs_nothing,
];

const TC_MODES: [&str; 2] = ["auto", "netlink"];

fn start_everything(tc_mode: &str) -> Running {
    Running::start(&format!("attach a.o --iface near --tc-mode {tc_mode} -- sleep 600"))
}

fn has_ended(pid: &serde_json::Value) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z "))
}

fn a_request_to_end_detaches_and_reports(bench: &Bench) {
    bench.build(&[MARKS, PACKETS, SOCKET].concat());
    for (signal, tc_mode) in [("INT", "auto"), ("TERM", "netlink"), ("HUP", "auto")] {
        let running = start_everything(tc_mode);
        assert_eq!(bench.loaded(), 5);
        bench.send(3);
        running.signal(signal);
        let (status, report) = running.finish();
        assert_eq!((status.code(), report.var("sent")), (Some(0), 3.into()), "{signal}");
        bench.assert_nothing_is_left();
    }
}

fn an_ignored_hang_up_does_not_end_it(bench: &Bench) {
    bench.build(PACKETS);
    let started = Instant::now();
    let running = Running::start_ignoring_hang_ups("attach a.o --iface near --duration 2s");
    running.signal("HUP");
    assert!(running.finish().0.success());
    assert!(started.elapsed() >= Duration::from_secs(2));
}

fn a_fatal_signal_leaves_nothing_attached(bench: &Bench) {
    bench.build(&[MARKS, PACKETS, SOCKET].concat());
    for tc_mode in TC_MODES {
        // A minus sends it to the loader's whole process group, as a shell does to a job.
        for (signal, whom) in [("KILL", ""), ("KILL", "-"), ("USR1", "")] {
            let running = start_everything(tc_mode);
            let command = running.first["pid"].clone();
            assert_eq!(bench.loaded(), 5);
            shell(&format!("kill -{signal} {whom}{}", running.loader.0.id()));
            assert!(running.finish().0.signal().is_some());
            bench.assert_nothing_is_left();
            eventually("the command has ended", || has_ended(&command));
        }
    }
}

fn a_killed_watcher_leaves_no_filter(bench: &Bench) {
    bench.build(PACKETS);
    let running = Running::start("attach a.o --iface near --tc-mode netlink");
    let watchers = children_of(running.loader.0.id());
    assert_eq!(watchers.len(), 2);
    shell(&format!("kill -KILL {} {}", watchers[0], watchers[1]));
    running.signal("TERM");
    assert!(running.finish().0.success());
    bench.assert_nothing_is_left();
}

fn a_failure_part_way_leaves_nothing_attached(bench: &Bench) {
    let last = "@raw_tracepoint(\"sys_entre\") def OWN_last (c : Probe) : unit = ()";
    bench.build(&[MARKS, PACKETS, SOCKET, last].concat());
    for tc_mode in TC_MODES {
        let arguments = format!("attach a.o --iface near --tc-mode {tc_mode} -- touch ran");
        refused(&arguments, &["no raw tracepoint `sys_entre`", "similar: sys_enter"]);
        bench.assert_nothing_is_left();
        assert!(!Path::new("ran").exists());
    }
}

fn a_signal_detaches_while_the_output_is_stalled(bench: &Bench) {
    bench.build(&[MARKS, PACKETS].concat());
    let running = Running::start("attach a.o --iface near -- $WORK mark 4000000000");
    let waits_in = format!("/proc/{}/wchan", running.loader.0.id());
    eventually("the pipe is full", || shell(&format!("cat {waits_in}")).contains("pipe_write"));
    let has_xdp = || shell("$IP link show near").contains("xdp");
    assert!(has_xdp());
    running.signal("TERM");
    eventually("XDP is detached", || !has_xdp());
    let (status, report) = running.finish();
    assert!(status.success());
    assert_eq!(report.var("marks"), report.events().len() as u64 + report.lost());
}

fn a_closed_pipe_ends_it_quietly(bench: &Bench) {
    bench.build(MARKS);
    for command in ["sleep 600", "$WORK mark 4000000000"] {
        let Running { mut loader, stdout, .. } =
            Running::start(&format!("attach a.o -- {command}"));
        drop(stdout);
        loader.go();
        assert_eq!(shell("cat stderr"), "");
        bench.assert_nothing_is_left();
    }
}

fn the_duration_ends_it_and_its_command(bench: &Bench) {
    bench.build(MARKS);
    let report = Report::of("attach a.o --duration 100ms -- sleep 600");
    assert_eq!(report.only("exit")["signal"], 15);
    let running =
        Running::start("attach a.o -- sh -c 'trap \"\" TERM; touch deaf; exec sleep 600'");
    eventually("the command ignores SIGTERM", || Path::new("deaf").exists());
    running.signal("INT");
    assert_eq!(running.finish().1.only("exit")["signal"], 9);
}

fn a_dry_run_attaches_and_runs_nothing(bench: &Bench) {
    bench.build(&[MARKS, PACKETS].concat());
    // A second XDP program could not be attached here.
    let _first = Running::start("attach a.o --iface near -- sleep 600");
    let text = load("attach a.o --iface near --dry-run -- touch ran").exits(0).stdout;
    assert_eq!(text.lines().filter(|line| line.starts_with("would attach ")).count(), 4);
    assert!(text.contains("_mark: tracepoint on syscalls/sys_enter_getppid\n"), "{text}");
    assert!(!Path::new("ran").exists());

    bench.build(PACKETS);
    let line = Report::of("attach a.o --iface near --iface far --dry-run --pin p").only("dry_run");
    assert_eq!(line["programs"].as_array().unwrap().len(), 6);
    assert!(!Path::new("/sys/fs/bpf/sysr").exists());

    bench.build("@raw_tracepoint(\"sys_entre\") def f (c : Probe) : unit = ()");
    refused("attach a.o --dry-run -- true", &["no raw tracepoint `sys_entre`"]);
}
