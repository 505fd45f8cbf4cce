//! Texts and numbers that a kernel keeps in awkward ways.

use crate::attach::{Built, Report, items};
use crate::machine::trials;
use crate::support::finish;
use libtest_mimic::Trial;
use serde_json::json;

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: empty_and_flexible_texts_are_read, no_number_is_cut, bytes_are_not_read_as_text;
    }
}

fn build(name: &str) -> Built {
    Built::from(format!("tests/hooks/programs/{name}.sr").as_str())
}

fn empty_and_flexible_texts_are_read() {
    let report = build("texts").trace("", &["open", "/", ""]);
    assert_eq!(report.global("empty"), 1);
    let program = std::env::current_exe().unwrap();
    assert_eq!(report.global("program"), program.file_name().unwrap().to_str().unwrap());
}

fn no_number_is_cut() {
    let built = build("narrow");
    let report = Report::of(&mut built.tracing_command("", &["tracepoints"]), 3);
    assert_eq!(report.events("threads"), json!([]));
    let faults = report.faults();
    let sites: Vec<_> = items(&faults).iter().map(|fault| json!([fault[0], fault[1]])).collect();
    assert_eq!(sites, [json!([11, "overflow"]), json!([14, "overflow"])]);

    let done = finish(&mut built.command("--dry-run")).exits(0);
    let said = done.stdout + &done.stderr;
    for field in ["`task_struct.se.load.weight` has 64 bits", "sys_enter_mmap.addr` has 64 bits"] {
        assert!(said.contains(field), "{said}");
    }
}

fn bytes_are_not_read_as_text() {
    for (program, complaints) in [
        ("bytes_of_event", ["`saddr_v6`", "may hold zeros"]),
        ("bytes_of_structure", ["an array of 6 bytes", "declare it as `Vec 6 u8`"]),
    ] {
        let done = finish(&mut build(program).command("--dry-run")).exits(1);
        let said = done.stdout + &done.stderr;
        assert!(complaints.iter().all(|complaint| said.contains(complaint)), "{said}");
    }
}
