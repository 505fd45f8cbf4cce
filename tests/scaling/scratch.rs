//! Scratch space belongs to one run at a time.

use crate::build;
use crate::support::{kernel_is_allowed, only_if, trial};
use aya::Ebpf;
use aya::maps::{PerCpuArray, PerCpuValues};
use aya::programs::{SchedClassifier, TestRun, TestRunOptions};
use libtest_mimic::Trial;
use sysr_loader::{Engine, Object, Outcome, ScalarValue};

const FRAMES: &str = "tests/cases/frames.sr";
/// From that file's expect lines: a seed, a depth and the answer.
const DEEP: [u64; 3] = [99, 500, 11311710046858088300];
const SHALLOW: [u64; 3] = [1, 3, 4855927291486237432];
const ENTRIES: u32 = 8;
/// The size of an entry for that file, which a typed map needs to know beforehand.
const WORDS: usize = 493;

pub(crate) fn trials() -> Vec<Trial> {
    let all = [
        trial("threads_do_not_share_scratch", threads_do_not_share_scratch),
        trial("a_run_leaves_held_entries_alone", a_run_leaves_held_entries_alone),
    ];
    all.into_iter().map(|trial| only_if(kernel_is_allowed(), trial)).collect()
}

fn threads_do_not_share_scratch() {
    let loaded = Object::parse(&build(FRAMES, &[]).object).unwrap().load(Engine::Kernel).unwrap();
    let number = |number: u64| ScalarValue::Number(number.into());
    let run = |seed, depth| loaded.run_main(&[number(seed), number(depth)]).unwrap();
    let other = run(7, 500);
    std::thread::scope(|scope| {
        for [seed, depth, answer] in [DEEP, SHALLOW] {
            scope.spawn(move || {
                (0..20_000)
                    .for_each(|_| assert_eq!(run(seed, depth), Outcome::Value(number(answer))))
            });
        }
        scope.spawn(|| (0..20_000).for_each(|_| assert_eq!(run(7, 500), other)));
        // A fault gives its entry back too, or the others would soon find none.
        scope.spawn(|| (0..20_000).for_each(|_| assert!(matches!(run(7, 501), Outcome::Fault(_)))));
    });
}

/// A test run cannot be preempted, so the map is put in the state that preempted runs leave it in.
fn a_run_leaves_held_entries_alone() {
    let output = build(FRAMES, &[]);
    assert_eq!(output.reports[0].scratch_bytes as usize, 8 * WORDS);
    let mut ebpf = Ebpf::load(&output.object).unwrap();
    let mut scratch =
        PerCpuArray::<_, [u64; WORDS]>::try_from(ebpf.take_map("sysr_scratch").unwrap()).unwrap();
    let main: &mut SchedClassifier = ebpf.program_mut("main").unwrap().try_into().unwrap();
    main.load().unwrap();
    let run = || {
        let packet = [0, 0, DEEP[0], DEEP[1], 0].map(u64::to_le_bytes).concat();
        let mut after = packet.clone();
        let options = TestRunOptions {
            data_in: Some(&packet),
            data_out: Some(&mut after),
            ..Default::default()
        };
        (
            main.test_run(options).unwrap().return_value,
            u64::from_le_bytes(after[32..].try_into().unwrap()),
        )
    };
    let held = |entry: u32| std::array::from_fn(|word| u64::from(entry) + 1 + word as u64);
    for entry in 0..ENTRIES {
        assert_eq!(run(), (0, DEEP[2]));
        let cpus = aya::util::nr_cpus().unwrap();
        scratch.set(entry, PerCpuValues::try_from(vec![held(entry); cpus]).unwrap(), 0).unwrap();
    }
    let object = Object::parse(&output.object).unwrap();
    assert_eq!(object.fault_sites()[run().0 as usize - 1].kind, "scratch space busy");
    for entry in 0..ENTRIES {
        assert!(scratch.get(&entry, 0).unwrap().iter().all(|words| *words == held(entry)));
    }
}
