//! The examples that trace, each made to fire.

use crate::attach::{Built, Report, items};
use crate::machine::{Mounted, trials};
use crate::workload::{self, long_path};
use libtest_mimic::Trial;
use serde_json::{Value, json};
use std::fs;

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: syscall_count, opened_paths, user_function, ancestors, full_path;
        Kprobes: read_latency;
    }
}

fn syscall_count() {
    let calls = Built::from("examples/syscall_count.sr").trace("", &["ten"]).entries("calls");
    for number in [libc::SYS_getppid, libc::SYS_tgkill] {
        let entry = json!([{"command": "workload", "number": number}, 10]);
        assert!(items(&calls).contains(&entry), "no {entry} in {calls}");
    }
}

fn read_latency() {
    let report = Built::from("examples/read_latency.sr").trace("", &["slow_reads"]);
    let buckets = report.buckets("microseconds", "napper");
    let total = |weight: fn(&Value) -> Option<u64>| -> u64 {
        buckets
            .iter()
            .map(|bucket| bucket["count"].as_u64().unwrap() * weight(bucket).unwrap())
            .sum()
    };
    assert_eq!(total(|_| Some(1)), 3);
    // The reads are most of what the workload timed: a wrong unit would be off by a thousand.
    let timed = report.facts["microseconds"].as_u64().unwrap();
    let (least, most) =
        (total(|bucket| bucket["from"].as_u64()), total(|bucket| bucket["to"].as_u64()));
    assert!(least <= timed && timed < 100 * most, "{least} to {most}, against {timed}");
    assert_eq!(report.entries("started"), json!([]));
}

fn opened_paths() {
    let long = long_path();
    let workload = ["open", "/proc", "needle", "need/le", "/a/needl", &long, "a \"needle\"\n"];
    let report = Built::from("examples/opened_paths.sr").trace("--set word=needle", &workload);
    let opened = |path| json!({"pid": report.facts["pid"], "command": "workload", "path": path});
    assert_eq!(report.events("opened"), json!(["needle", &long, "a \"needle\"\n"].map(opened)));
    // The workload passes one bad pointer. A path in a page that is not yet mapped counts too.
    assert!(report.global("unreadable").as_u64() >= Some(1));
}

fn user_function() {
    let report = Built::from("examples/user_function.sr").trace("--binary SELF", &["requests"]);
    let requests =
        [("/index", 12), ("/say \"hi\"\n", 0), ("/upload", 1u64 << 40), ("(unreadable)", 1)];
    let requests = requests.map(|(path, size)| json!({"path": path, "size": size}));
    assert_eq!(report.events("requests"), json!(requests));
    assert_eq!(report.entries("results"), json!([[-libc::EINVAL, 2], [200, 2]]));
}

/// The chain stops at a process of the test's own.
fn ancestors() {
    let built = Built::from("examples/ancestors.sr");
    let mut command = built.tracing_command("--set oldest=grandmother", &["run_shell"]);
    for name in ["mother", "grandmother"] {
        let mut parent = workload::command(&["parent", name]);
        parent.arg(command.get_program()).args(command.get_args());
        command = parent;
    }
    let report = Report::of(&mut command, 0);
    let chain = report.events("ancestors");
    let column = |name| items(&chain).iter().map(|event| event[name].clone()).collect::<Value>();
    assert_eq!(column("command"), json!(["sh", "sysr-load", "mother", "grandmother"]));
    assert_eq!(column("generation"), json!([0, 1, 2, 3]));
    assert_eq!(column("of"), json!(vec![&chain[0]["pid"]; 4]));
    assert_eq!(chain[0]["pid"], report.facts["pid"]);
    assert_eq!(chain[1]["pid"], report.facts["parent"]);
}

fn full_path() {
    let outer = Mounted::new("tmpfs", &std::env::temp_dir());
    let inner = Mounted::new("tmpfs", outer.path());
    let root = fs::canonicalize(inner.path()).unwrap().display().to_string();
    let deep = format!("{root}/{}/", vec!["d".repeat(70); 55].join("/"));
    let longest = format!("{deep}{}", "f".repeat(4095 - deep.len()));
    fs::create_dir_all(&deep).unwrap();
    fs::write(&longest, "").unwrap();
    fs::write(format!("{root}/file"), "").unwrap();
    std::os::unix::fs::symlink(&longest, format!("{root}/link")).unwrap();

    let workload = ["open", &root, "file", "missing", "link", ".", "..", "/", "/proc/version"];
    let report = Built::from("examples/full_path.sr").trace("", &workload);
    let (file, above) = (format!("{root}/file"), root.rsplit_once('/').unwrap().0);
    let paths = [&file, &longest, &root, above, "/", "/proc/version"];
    let descriptors = items(&report.facts["descriptors"]).iter();
    let expected: Vec<_> =
        descriptors.zip(paths).map(|(fd, path)| json!({"fd": fd, "path": path})).collect();
    let opened = report.events("opened");
    assert_eq!(items(&opened).last_chunk::<6>().unwrap()[..], expected);
}
