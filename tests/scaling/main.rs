//! The compiler's promises about size, limits and scratch space.

mod buffers;
mod fit;
mod refusals;
mod scratch;
mod sizes;
#[allow(dead_code, reason = "these tests run few commands")]
#[path = "../support/mod.rs"]
mod support;

use libtest_mimic::{Arguments, Trial};
use sysr_ebpf_emit::{Error, Options, Output};
use sysr_frontend::FuelOptions;
use sysr_frontend::core::Fuel;

fn main() {
    let trials: [Vec<Trial>; 5] =
        [buffers::trials(), fit::trials(), sizes::trials(), refusals::trials(), scratch::trials()];
    libtest_mimic::run(&Arguments::from_args(), trials.into_iter().flatten().collect()).exit()
}

/// The output, or the refusal as the user sees it.
fn compile(path: &str, fuels: &[(&str, u64)], options: &Options) -> Result<Output, String> {
    let work = || {
        let text = std::fs::read_to_string(path).unwrap();
        let program =
            sysr_frontend::compile(path, &text, &mut |path| std::fs::read_to_string(path)).unwrap();
        let named = fuels.iter().map(|&(name, fuel)| (name.to_owned(), Fuel(fuel))).collect();
        let plan =
            sysr_analysis::plan_fuel(&program, &FuelOptions { default: None, named }).unwrap();
        sysr_ebpf_emit::compile(&program, &plan, options).map_err(|error| match error {
            Error::TooLarge(refusal) | Error::Refused(refusal) => {
                refusal.render(&program.sources, false)
            }
            other => panic!("{other:?}"),
        })
    };
    // The compiler's crates leave the size of the stack to their caller.
    let worker = std::thread::Builder::new().stack_size(1 << 30);
    std::thread::scope(|scope| worker.spawn_scoped(scope, work).unwrap().join().unwrap())
}

/// A source file that lasts as long as this does.
fn scratch_source(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::Builder::new().suffix(".sr").tempfile().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn build(path: &str, fuels: &[(&str, u64)]) -> Output {
    compile(path, fuels, &Options::default()).unwrap_or_else(|refusal| panic!("{refusal}"))
}
