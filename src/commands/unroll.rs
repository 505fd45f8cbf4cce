//! `sysr unroll`

use super::flags::FuelFlags;
use super::source::Source;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use sysr_cli::{Failure, Status, output};
use sysr_lower::unroll::{Form, unroll};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
    /// Inline every level, as the paper does, instead of writing one definition for each
    #[arg(long)]
    literal: bool,
    #[command(flatten)]
    fuel: FuelFlags,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let form = if args.literal { Form::Literal } else { Form::Shared };
    print_listing(&unrolled_text(&source, &args.fuel, form)?, json)
}

pub(super) fn unrolled_text(
    source: &Source,
    fuel: &FuelFlags,
    form: Form,
) -> Result<String, Failure> {
    // Only what an entry point reaches is unrolled, so there must be one.
    if source.program.hooks.is_empty() {
        source.main()?;
    }
    let unrolled = unroll(&source.program, &source.plan(fuel)?, form);
    let unrolled = ManuallyDrop::new(unrolled.map_err(|error| source.failure(error))?);
    Ok(sysr_frontend::print::source(&unrolled))
}

pub(super) fn print_listing(listing: &str, json: bool) -> Result<Status, Failure> {
    match json {
        true => output::json(&serde_json::json!({ "listing": listing }))?,
        false => output::print(listing)?,
    }
    Ok(Status::Success)
}
