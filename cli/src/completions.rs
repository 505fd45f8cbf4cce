//! The `completions` command of both binaries.

use crate::{Failure, Status, output};
use clap_complete::Shell;

#[derive(clap::Args)]
pub struct Args {
    /// The shell to write the script for
    shell: Shell,
}

pub fn run(args: &Args, mut binary: clap::Command, json: bool) -> Result<Status, Failure> {
    let (name, mut script) = (binary.get_name().to_owned(), Vec::new());
    clap_complete::generate(args.shell, &mut binary, &name, &mut script);
    // For bash, `clap_complete` spells a hyphen in the binary's name in two ways that must agree.
    let script = String::from_utf8_lossy(&script)
        .replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
    match json {
        true => output::json(&serde_json::json!({ "script": script }))?,
        false => output::print(script)?,
    }
    Ok(Status::Success)
}
