//! The embedded object, on test runs. Nothing is attached.

use aya::programs::{TestRun, TestRunOptions};
use libtest_mimic::{Arguments, Failed, Trial};
use sysr_aya_example::{Filter, OBJECT};
use sysr_loader::{Engine, Object, Verdict};

const CASES: [(u8, Verdict); 3] = [(53, Verdict::Drop), (54, Verdict::Pass), (53, Verdict::Drop)];

fn main() {
    let required = std::env::var_os("SYSR_REQUIRE_KERNEL").is_some_and(|value| value == "1");
    let cannot_run = !required && sysr_loader::check_privileges().is_err();
    let trials = vec![
        Trial::test("the_object_runs_in_the_vm", in_the_vm),
        Trial::test("aya_loads_sets_and_reads_it", with_aya).with_ignored_flag(cannot_run),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

/// From port 7.
fn udp_to(port: u8) -> Vec<u8> {
    let ip = [0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
    [&[0; 12][..], &[8, 0], &ip, &[0, 7, 0, port, 0, 8, 0, 0]].concat()
}

fn in_the_vm() -> Result<(), Failed> {
    let object = Object::parse(OBJECT)?;
    let loaded = object.load_with(Engine::Vm, &[object.setting("port=53")?])?;
    for (port, verdict) in CASES {
        assert_eq!(loaded.run_packet("filter", &udp_to(port))?.verdict, verdict);
    }
    Ok(())
}

fn with_aya() -> Result<(), Failed> {
    let mut filter = Filter::load(53)?;
    for (port, verdict) in CASES {
        let packet = udp_to(port);
        let options = TestRunOptions { data_in: Some(&packet), ..Default::default() };
        assert_eq!(filter.program()?.test_run(options)?.return_value, verdict as u32);
    }
    assert_eq!(filter.dropped()?, [(7, 2)]);
    Ok(())
}
