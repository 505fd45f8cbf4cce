//! `sysr check`

use super::source::Source;
use crate::cli::{Failure, Status, output};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A `.sr` or `.rl` file
    file: PathBuf,
}

pub(crate) fn run(args: &Args, json: bool) -> Result<Status, Failure> {
    let source = Source::read_until_exit(&args.file)?;
    let program = &source.program;
    if json {
        let definitions = program.defs.values().filter(|def| source.holds(def.span)).map(|def| {
            json!({ "name": def.name, "type": program.show_type(def.ty), "recursive": def.group.is_some() })
        });
        output::json(&json!({ "errors": [], "definitions": definitions.collect::<Vec<_>>() }))?;
    } else {
        output::print(format_args!("{}: well typed\n", args.file.display()))?;
    }
    Ok(Status::Success)
}
