//! Each hook and each example, attached by `sysr-load` and made to fire.
//!
//! Tracing is limited to this program's own processes, and packet programs go on interfaces in
//! network namespaces of its own. `.ci/guest KERNEL --hooks` runs it on other kernels.

mod attach;
mod loading;
mod machine;
mod network;
mod packet_examples;
mod packets;
#[path = "../support/mod.rs"]
mod support;
mod tracing;
mod tracing_examples;
mod workload;

use libtest_mimic::Arguments;

fn main() {
    workload::run_if_asked();
    let mut arguments = Arguments::from_iter(machine::enter_private_mounts());
    if machine::is_guest() {
        // One thread emulates all of a guest's CPUs, so more tests at once gain nothing.
        arguments.test_threads.get_or_insert(1);
    }
    let trials = [
        tracing::trials(),
        packets::trials(),
        tracing_examples::trials(),
        packet_examples::trials(),
        loading::trials(),
    ];
    libtest_mimic::run(&arguments, trials.into_iter().flatten().collect()).exit()
}
