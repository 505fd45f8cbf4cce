//! Sources in, and objects out.

use std::fmt::Display;
use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use sysr_frontend::core::Program;
use sysr_frontend::{Diagnostic, MAX_SOURCE_BYTES, Rejection, Sources, decode};

/// What was to be done with a file.
#[derive(Clone, Copy, Debug)]
pub enum Access {
    Read,
    Write,
}

impl Access {
    /// The message for when that could not be done to `what`.
    pub fn failed(self, what: impl Display, cause: impl Display) -> String {
        let verb = match self {
            Self::Read => "read",
            Self::Write => "write",
        };
        format!("cannot {verb} {what}: {cause}")
    }
}

/// The text of a source that need not be a file. `name` is for errors.
pub fn read_text(name: &str, stream: io::Result<impl Read>) -> Result<String, Rejection> {
    let bytes = stream.and_then(read_bytes).map_err(|cause| Rejection {
        sources: Sources::default(),
        diagnostics: vec![Diagnostic::new(Access::Read.failed(format_args!("`{name}`"), cause))],
    })?;
    decode(name, &bytes)
}

/// Stops just past the limit, since a device or a pipe may never end.
fn read_bytes(stream: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Checks the text of `path`, with its imports, which are added to `imports` as they are read.
pub fn read_program(
    path: &Path,
    text: &str,
    imports: &mut Vec<PathBuf>,
) -> Result<Program, Rejection> {
    // The error in such a file says more than the one at its `import`.
    let mut undecodable = None;
    let program = sysr_frontend::compile(&path.to_string_lossy(), text, &mut |import| {
        imports.push(import.to_owned());
        let bytes = read_bytes(fs::File::open(import)?)?;
        decode(&import.to_string_lossy(), &bytes).map_err(|rejection| {
            undecodable.get_or_insert(rejection);
            io::ErrorKind::InvalidData.into()
        })
    });
    undecodable.map_or(program, Err)
}

/// Whoever reads `path` sees the old contents or the new, never a part.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // A rename would replace a link or a device, such as `/dev/stdout`, instead of writing to it.
    let target = match fs::metadata(path) {
        Ok(existing) if !existing.is_file() => return fs::write(path, bytes),
        Ok(_) => fs::canonicalize(path)?,
        Err(_) => path.to_owned(),
    };
    // Unlike `tempfile`'s own way to open it, this gives the permissions of any new file.
    let mut file = tempfile::Builder::new()
        .make_in(target.parent().unwrap_or(Path::new(".")), |name| fs::File::create_new(name))?;
    if let Ok(old) = fs::metadata(&target) {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, and only root's would be out of its owner's reach.
        let _ = fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
        file.as_file().set_permissions(old.permissions())?;
    }
    file.as_file_mut().write_all(bytes)?;
    file.persist(target).map(drop).map_err(|failure| failure.error)
}
