//! Programs that run on two CPUs at once, as an XDP program on one and a TC program on the other.
//!
//! A race goes on until its steps are seen to have overlapped often. Its totals are then compared
//! with the number of runs that the threads made.

use crate::support::{kernel_is_allowed, only_if};
use crate::{build, trials};
use libtest_mimic::Trial;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use sysr_loader::{Datum, Engine, Loaded};

/// As in the harness.
const STEPS_A_RUN: i128 = 50;
const OVERLAPS: i128 = 100_000;
/// Far more than two free CPUs need.
const MOST_RUNS: i128 = 2_000_000;

pub(crate) fn trials() -> Vec<Trial> {
    let all = trials![
        a_reader_sees_only_what_was_written_under_its_key,
        sums_that_call_functions_lose_nothing,
        each_field_of_a_sum_loses_nothing,
        one_insert_of_a_key_succeeds,
        each_value_is_taken_once,
        updates_lose_nothing_and_never_tear,
    ];
    let can_run = kernel_is_allowed() && cpus().len() >= 2;
    all.into_iter().map(|trial| only_if(can_run, trial)).collect()
}

fn cpus() -> Vec<usize> {
    let allowed = sched_getaffinity(None).unwrap();
    (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).collect()
}

fn numbers(value: &Datum) -> Vec<i128> {
    match value {
        Datum::Number(number) => vec![*number],
        Datum::Tuple(parts) => parts.iter().flat_map(numbers).collect(),
        Datum::Record { fields, .. } => fields.iter().flat_map(|field| numbers(&field.1)).collect(),
        other => panic!("{other} is not made of numbers"),
    }
}

struct Race {
    loaded: Loaded,
    /// Of both CPUs.
    steps: i128,
}

impl Race {
    fn of(name: &str) -> Self {
        let read = |name| std::fs::read_to_string(format!("tests/maps/races/{name}.part")).unwrap();
        let loaded = build(&(read(name) + &read("harness"))).load(Engine::Kernel).unwrap();
        let mut race = Self { loaded, steps: 0 };
        let runs: i128 = std::thread::scope(|scope| {
            let (race, cpus) = (&race, cpus());
            let sides = [("first", cpus[0]), ("second", cpus[1])];
            let threads =
                sides.map(|(program, cpu)| scope.spawn(move || race.run_on(cpu, program)));
            threads.into_iter().map(|thread| thread.join().unwrap()).sum()
        });
        race.steps = runs * STEPS_A_RUN;
        let state = &race.loaded;
        assert_eq!((state.fault_counts().unwrap(), state.losses().unwrap()), (vec![], vec![]));
        race
    }

    /// Returns how many runs it made.
    fn run_on(&self, cpu: usize, program: &str) -> i128 {
        const BATCH: i128 = 100;
        let mut only = CpuSet::new();
        only.set(cpu);
        sched_setaffinity(None, &only).unwrap();
        let mut runs = 0;
        while self.global("steps") - self.global("control") < OVERLAPS {
            assert!(runs < MOST_RUNS, "the two CPUs hardly ever ran at once");
            (0..BATCH).for_each(|_| drop(self.loaded.run_raw(program, &[0; 64]).unwrap()));
            runs += BATCH;
        }
        runs
    }

    fn global(&self, name: &str) -> i128 {
        let globals = self.loaded.global_data().unwrap();
        numbers(&globals.iter().find(|(global, _)| global.name == name).unwrap().1)[0]
    }

    /// The numbers of each value, in the order of the keys.
    fn values(&self, name: &str) -> Vec<Vec<i128>> {
        let state = &self.loaded;
        let map = state.object().maps().iter().find(|map| map.name == name).unwrap();
        state.entries(map).unwrap().iter().map(|entry| numbers(&entry.value)).collect()
    }

    fn total(&self, name: &str, field: usize) -> i128 {
        self.values(name).iter().map(|value| value[field]).sum()
    }
}

fn a_reader_sees_only_what_was_written_under_its_key() {
    let race = Race::of("recycled_entry");
    assert_eq!((race.global("foreign"), race.global("invented")), (0, 0));
    assert!(race.global("reads") > 0);
}

fn sums_that_call_functions_lose_nothing() {
    let race = Race::of("counter");
    for name in ["direct", "by_local", "by_parameter", "by_field"] {
        assert_eq!(race.global(name), 3 * race.steps, "{name}");
    }
}

fn each_field_of_a_sum_loses_nothing() {
    let race = Race::of("add");
    for name in ["traffic", "routes"] {
        let totals = [0, 1].map(|field| race.total(name, field));
        assert_eq!(totals, [race.steps, 60 * race.steps], "{name}");
    }
}

fn one_insert_of_a_key_succeeds() {
    let race = Race::of("insert");
    let owners = race.values("owners");
    let owned = [0, 1].map(|cpu| [owners.iter().filter(|owner| owner[0] == cpu).count() as i128]);
    assert_eq!(race.values("wins"), owned.into_iter().filter(|it| it[0] > 0).collect::<Vec<_>>());
}

fn each_value_is_taken_once() {
    let race = Race::of("take");
    let left = [race.values("box").len() as i128, race.total("box", 0)];
    for field in [0, 1] {
        assert_eq!(race.total("put", field), race.total("got", field) + left[field]);
    }
    assert!(race.total("got", 0) > race.steps / 10);
}

fn updates_lose_nothing_and_never_tear() {
    let race = Race::of("update");
    assert_eq!(race.global("torn"), 0);
    for (name, field) in [("buckets", 1), ("recent", 0), ("own", 0), ("mixed", 0)] {
        assert_eq!(race.total(name, field), race.steps, "{name}");
    }
}
