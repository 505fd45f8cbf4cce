//! The paths on a command line, where `-` is a standard stream.

use crate::Failure;
use std::fmt::Display;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

pub use sysr_driver::Access;

const STANDARD_INPUT: &str = "<stdin>";

pub fn is_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call an input.
pub fn name(path: &Path) -> &Path {
    if is_stream(path) { Path::new(STANDARD_INPUT) } else { path }
}

/// Turns the cause into a failure that names the file.
pub fn cannot<Cause: Display>(access: Access, path: &Path) -> impl Fn(Cause) -> Failure {
    move |cause| Failure::new(access.failed(format_args!("`{}`", path.display()), cause))
}

pub fn open(path: &Path) -> io::Result<File> {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    match is_stream(path) {
        false => File::open(path),
        // A second reader would take it for an empty file.
        true if IS_TAKEN.swap(true, Ordering::Relaxed) => {
            Err(io::Error::other("`-` can stand for only one file"))
        }
        true => standard_input(),
    }
}

fn standard_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// Fails if `output`, which `flag` gave, is one of the `inputs` under any name.
pub fn refuse_overwrite(
    output: &Path,
    flag: &str,
    inputs: &[impl AsRef<Path>],
) -> Result<(), Failure> {
    let identity = |path: &Path| {
        let file = match name(path) == STANDARD_INPUT {
            true => standard_input().and_then(|file| file.metadata()),
            false => path.metadata(),
        };
        file.ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
    };
    let Some(existing) = identity(output) else { return Ok(()) };
    let Some(input) = inputs.iter().find(|input| identity(input.as_ref()) == Some(existing)) else {
        return Ok(());
    };
    let cause = format!("that would destroy the input `{}`", name(input.as_ref()).display());
    Err(cannot(Access::Write, output)(cause).hint(format!("give `{flag}` another path")))
}
