//! `sysr fmt`

mod files;
mod properties;
mod style;

use libtest_mimic::Trial;
use std::path::{Path, PathBuf};

pub(crate) fn trials() -> Vec<Trial> {
    [files::trials(), properties::trials(), style::trials()].into_iter().flatten().collect()
}

#[track_caller]
fn format(text: &str) -> String {
    match sysr_frontend::format("test.sr", text) {
        Ok(formatted) => formatted.unwrap(),
        Err(it) => panic!("{}\n{text}", it.diagnostics[0].render(&it.sources, false)),
    }
}

/// Every `.sr` file of the project. Those in a folder named `unformatted` are left out: that is
/// the place for a file that is meant not to parse, or whose very bytes are the test.
fn project_files(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_string_lossy();
        if path.is_dir() && !name.starts_with('.') && name != "target" && name != "unformatted" {
            found.extend(project_files(&path));
        } else if name.ends_with(".sr") {
            found.push(path);
        }
    }
    found.sort();
    found
}
