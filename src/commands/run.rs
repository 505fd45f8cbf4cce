//! `sysr run`

use super::eval::main_arguments;
use super::flags::CompileFlags;
use super::source::Source;
use std::path::PathBuf;
use sysr_cli::run::{RunArgs, run_main};
use sysr_cli::{Failure, Status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    compile: CompileFlags,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    source.main()?;
    let object = source.object(&args.compile)?;
    // The loader would refuse them too, but it cannot show the parameters.
    main_arguments(&source, &args.run.arguments)?;
    run_main(&object, &args.run, json)
}
