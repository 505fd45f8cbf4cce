//! Each hook and each example, attached by `sysr-load` and made to fire.
//!
//! Tracing is limited to this program's own processes, and packet programs go on interfaces in
//! network namespaces of its own. `.ci/guest KERNEL --hooks` runs it on other kernels.

mod attach;
mod bulk;
mod chains;
mod fields;
mod fuzzing;
mod loading;
mod machine;
mod network;
mod offloads;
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
    let examples = [tracing_examples::trials(), packet_examples::trials(), bulk::trials()];
    let names = examples.iter().flatten().map(|trial| trial.name().to_owned()).collect();
    let complete = support::trial("every_example_is_fired", || every_example_is_fired(names));
    let others = [
        tracing::trials(),
        fuzzing::trials(),
        fields::trials(),
        packets::trials(),
        chains::trials(),
        offloads::trials(),
        loading::trials(),
        vec![complete],
    ];
    libtest_mimic::run(&arguments, examples.into_iter().chain(others).flatten().collect()).exit()
}

/// An example with no `main` has hooks, and needs a test of its own name.
fn every_example_is_fired(tests: Vec<String>) {
    let paths = std::fs::read_dir("examples").unwrap().map(|file| file.unwrap().path());
    for path in paths.filter(|path| path.is_file()) {
        let text = std::fs::read_to_string(&path).unwrap();
        let has_main = text.contains("\ndef main ") || text.contains("\nmain :");
        let name = format!("::{}", path.file_stem().unwrap().display());
        assert!(has_main || tests.iter().any(|test| test.ends_with(&name)), "{path:?} has no test");
    }
}
