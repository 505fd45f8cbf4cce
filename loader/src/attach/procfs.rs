//! What `/proc` says of a process, given its folder there. One that has ended, or that this user
//! may not examine, has nothing.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use goblin::elf::header::{EI_CLASS, ELFCLASS32};

/// A file whose code is in a process's memory.
pub(super) struct Mapping {
    /// Where the file is, or was.
    pub(super) path: PathBuf,
    pub(super) is_deleted: bool,
    pub(super) inode: u64,
    /// Leads to the very file, deleted or not. Following it takes `CAP_SYS_ADMIN`.
    pub(super) link: PathBuf,
}

/// The folders of all processes.
pub(super) fn processes() -> impl Iterator<Item = PathBuf> {
    numbered(Path::new("/proc"))
}

/// Each under `/proc` itself, where a thread has all that a process has.
pub(super) fn threads(process: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    numbered(&process.join("task")).filter_map(|it| Some(Path::new("/proc").join(it.file_name()?)))
}

fn numbered(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let is_number =
        |entry: &fs::DirEntry| entry.file_name().to_string_lossy().parse::<u32>().is_ok();
    entries.filter(is_number).map(|entry| entry.path())
}

pub(super) fn text(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

fn status(task: &Path, label: &str) -> Option<String> {
    let status = text(&task.join("status"));
    status.lines().find_map(|line| Some(line.strip_prefix(label)?.trim().to_owned()))
}

/// The folder of a thread that is still running, since only that shows the process's files. It is
/// the process's own while the main thread runs.
pub(super) fn live_thread(process: &Path) -> PathBuf {
    let other = || threads(process).find(|thread| is_alive(thread));
    (!is_alive(process)).then(other).flatten().unwrap_or_else(|| process.into())
}

/// A thread gives its memory up as it ends.
fn is_alive(thread: &Path) -> bool {
    status(thread, "VmSize:").is_some()
}

pub(super) fn count_children(process: &Path) -> usize {
    let id = status(process, "Tgid:");
    processes()
        .filter(|other| status(other, "PPid:") == id && is_alive(&live_thread(other)))
        .count()
}

pub(super) fn is_32_bit(process: &Path) -> bool {
    let mut start = [0; EI_CLASS + 1];
    let read = fs::File::open(live_thread(process).join("exe"))
        .and_then(|mut it| it.read_exact(&mut start));
    read.is_ok() && start[EI_CLASS] == ELFCLASS32
}

/// One for each file.
pub(super) fn mappings(process: &Path) -> Vec<Mapping> {
    let process = live_thread(process);
    let parse = |line: &str| {
        let columns: Vec<_> = line.splitn(6, ' ').collect();
        let [range, access, _offset, _device, inode, path] = columns.try_into().ok()?;
        let path =
            Some(path.trim_start()).filter(|it| it.starts_with('/') && access.contains('x'))?;
        let former = path.strip_suffix(" (deleted)");
        let (start, end) = range.split_once('-')?;
        let [start, end] = [start, end].map(|address| address.trim_start_matches('0'));
        Some(Mapping {
            path: former.unwrap_or(path).into(),
            is_deleted: former.is_some(),
            inode: inode.parse().ok()?,
            link: process.join(format!("map_files/{start}-{end}")),
        })
    };
    let mut mappings: Vec<_> = text(&process.join("maps")).lines().filter_map(parse).collect();
    let mut seen = std::collections::HashSet::new();
    mappings.retain(|mapping| seen.insert((mapping.inode, mapping.path.clone())));
    mappings
}
