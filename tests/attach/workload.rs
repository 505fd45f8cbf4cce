//! What the traced children do. `getppid` is the marker, since nothing else here calls it.

use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::parent_id;
use std::process::Command;
use std::sync::Barrier;

/// A quote, a line break, a terminal's escape in both its forms, and a byte that is not UTF-8.
pub(crate) const AWKWARD_PATH: &[u8] = b"/none/\"\\\n\x1b[31m\xc2\x9b\xff";

pub(crate) fn run(work: &[&str]) {
    match work {
        ["mark", count] => mark(count),
        ["mark-after-input", count] => {
            std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
            mark(count);
        }
        ["mark-on-two-cpus", count] => {
            let start = Barrier::new(2);
            std::thread::scope(|scope| {
                for cpu in allowed_cpus().into_iter().take(2) {
                    let start = &start;
                    scope.spawn(move || {
                        move_to(cpu);
                        start.wait();
                        mark(count);
                    });
                }
            });
        }
        ["open"] => drop(std::fs::File::open(std::ffi::OsStr::from_bytes(AWKWARD_PATH))),
        _ => panic!("no workload {work:?}"),
    }
}

fn mark(count: &str) {
    for _ in 0..count.parse::<u64>().unwrap() {
        std::hint::black_box(parent_id());
    }
}

pub(crate) fn allowed_cpus() -> Vec<u32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        first.parse().unwrap()..=last.parse().unwrap()
    };
    list.trim().split(',').flat_map(range).collect()
}

fn move_to(cpu: u32) {
    let thread = std::fs::read_link("/proc/thread-self").unwrap();
    let mut taskset = Command::new("taskset");
    taskset.args(["-p", "-c", &cpu.to_string()]).arg(thread.file_name().unwrap());
    crate::support::finish(&mut taskset).exits(0);
}
