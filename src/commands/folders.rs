//! The source files under a folder.

use std::path::{Path, PathBuf};
use std::{fs, io};
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, files};

/// The files with one of the `extensions`, in order, or `None` if `path` is no folder.
pub(super) fn sources(path: &Path, extensions: &[&str]) -> Result<Option<Vec<PathBuf>>, Failure> {
    if files::is_stream(path) || !path.is_dir() {
        return Ok(None);
    }
    let mut found = Vec::new();
    search(path, extensions, &mut found)?;
    Ok(Some(found))
}

/// Leaves out hidden folders, build caches such as Cargo's `target`, and links to folders.
fn search(folder: &Path, extensions: &[&str], found: &mut Vec<PathBuf>) -> Result<(), Failure> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(cannot(Access::Read, folder))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries.iter().filter(|it| !it.file_name().as_encoded_bytes().starts_with(b".")) {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            if !path.join("CACHEDIR.TAG").exists() {
                search(&path, extensions, found)?;
            }
        } else if path
            .extension()
            .is_some_and(|own| extensions.iter().any(|it| own.eq_ignore_ascii_case(it)))
        {
            found.push(path);
        }
    }
    Ok(())
}
