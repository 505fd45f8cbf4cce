//! Tests of the loader alone, on a stored object and on variations of it.

mod damage;
mod instructions;
mod kernel_fields;
mod running;
mod sample;
mod traps;

use libtest_mimic::{Arguments, Trial};
use sysr_loader::{Engine, check_privileges};

type Test = (&'static str, fn());
type EngineTest = (&'static str, fn(Engine));

fn main() {
    let required = std::env::var_os("SYSR_REQUIRE_KERNEL").is_some_and(|value| value == "1");
    let no_kernel = !required && check_privileges().is_err();
    let trial = |name: String, needs_kernel: bool, test: Box<dyn FnOnce() + Send>| {
        let run = move || {
            test();
            Ok(())
        };
        Trial::test(name, run).with_ignored_flag(needs_kernel && no_kernel)
    };
    let mut trials = Vec::new();
    for (tests, needs_kernel) in [
        (damage::TESTS, false),
        (traps::TESTS, false),
        (kernel_fields::TESTS, false),
        (kernel_fields::KERNEL_TESTS, true),
        (instructions::KERNEL_TESTS, true),
        (running::KERNEL_TESTS, true),
    ] {
        trials.extend(
            tests.iter().map(|&(name, test)| trial(name.into(), needs_kernel, Box::new(test))),
        );
    }
    for (prefix, engine) in [("vm", Engine::Vm), ("kernel", Engine::Kernel)] {
        trials.extend(running::ENGINE_TESTS.iter().map(|&(name, test)| {
            trial(
                format!("{prefix}::{name}"),
                engine == Engine::Kernel,
                Box::new(move || test(engine)),
            )
        }));
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

/// Lists functions with their names.
macro_rules! named {
    ($($test:ident),+ $(,)?) => { &[$((stringify!($test), $test)),+] };
}
use named;
