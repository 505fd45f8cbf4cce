//! What the traced children do. `getppid` is the marker, since nothing else here calls it.

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::parent_id;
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
        ["mark-in-thread"] => {
            let thread = std::thread::spawn(|| {
                mark("1");
                rustix::thread::gettid().as_raw_nonzero()
            });
            eprintln!("[{}, {}]", std::process::id(), thread.join().unwrap());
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

pub(crate) fn allowed_cpus() -> Vec<usize> {
    let allowed = sched_getaffinity(None).unwrap();
    (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).collect()
}

fn move_to(cpu: usize) {
    let mut only = CpuSet::new();
    only.set(cpu);
    sched_setaffinity(None, &only).unwrap();
}
