//! Finds the file that a user probe names, as the traced process knows it.

use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use goblin::elf::{Elf, header};
use rustix::fs::{Mode, OFlags, ResolveFlags};

use crate::attach::error::{AttachError, Result};
use crate::attach::process::Process;
use crate::attach::procfs::{self, Mapping};

pub(super) const OTHER_BINARY: &str = "name the right file with `--binary PATH`";
pub(super) const HOST_MACHINE: u16 =
    if cfg!(target_arch = "aarch64") { header::EM_AARCH64 } else { header::EM_X86_64 };
const AS_HANDLE: OFlags = OFlags::PATH.union(OFlags::CLOEXEC);

/// One file. The kernel probes an inode, whatever names it has or has lost.
pub(in crate::attach) struct Binary {
    /// For people.
    pub(in crate::attach) name: PathBuf,
    /// What the loader can open it by.
    pub(in crate::attach) path: PathBuf,
    device: u64,
    pub(in crate::attach) inode: u64,
    /// What `path` goes through, if the loader has no other way to the file.
    _handle: Option<OwnedFd>,
}

impl Binary {
    fn at(path: &Path) -> Option<Self> {
        // Aya would look a bare name up again.
        Self::new(path.into(), Path::new(".").join(path), None)
    }

    fn held(name: PathBuf, handle: OwnedFd) -> Option<Self> {
        Self::new(name, path_through(&handle), Some(handle))
    }

    fn new(name: PathBuf, path: PathBuf, _handle: Option<OwnedFd>) -> Option<Self> {
        let facts = fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
        Some(Self { name, path, device: facts.dev(), inode: facts.ino(), _handle })
    }

    /// An absolute path is the traced process's, which may be in a container.
    fn named(path: &Path, process: Option<&Process>) -> Option<Self> {
        let inside = process.and_then(|process| {
            let name = process.live_folder().join("root").join(path.strip_prefix("/").ok()?);
            Self::held(name, open_inside(process, path)?)
        });
        match (inside, Self::at(path)) {
            (Some(inside), Some(own))
                if (inside.device, inside.inode) == (own.device, own.inode) =>
            {
                Some(own)
            }
            (inside, own) => inside.or(own),
        }
    }

    pub(super) fn mapped(mapping: &Mapping, process: &Process) -> Option<Self> {
        let by_name = Self::named(&mapping.path, Some(process));
        by_name.filter(|binary| binary.is(mapping)).or_else(|| {
            let mark = if mapping.is_deleted { " (deleted)" } else { "" };
            let handle = rustix::fs::open(&mapping.link, AS_HANDLE, Mode::empty()).ok()?;
            Self::held(format!("{}{mark}", mapping.path.display()).into(), handle)
        })
    }

    pub(super) fn is(&self, mapping: &Mapping) -> bool {
        match fs::metadata(&mapping.link) {
            Ok(facts) => (facts.dev(), facts.ino()) == (self.device, self.inode),
            // On some file systems a mapping's device is not the one that `stat` gives.
            Err(_) => mapping.inode == self.inode,
        }
    }

    pub(in crate::attach) fn is_loaded_by(&self, process: &Process) -> bool {
        procfs::mappings(process.folder()).iter().any(|mapping| self.is(mapping))
    }

    /// Its path as a list of mappings would give it.
    pub(in crate::attach) fn real_path(&self) -> Option<PathBuf> {
        real_path(&rustix::fs::open(&self.path, AS_HANDLE, Mode::empty()).ok()?)
    }

    /// Libraries for other machines may share a name.
    fn is_for_this_machine(&self) -> bool {
        let mut start = [0; header::header64::SIZEOF_EHDR];
        fs::File::open(&self.path)
            .and_then(|mut file| std::io::Read::read_exact(&mut file, &mut start))
            .is_ok()
            && Elf::parse_header(&start).is_ok_and(|header| header.e_machine == HOST_MACHINE)
    }
}

fn path_through(handle: &OwnedFd) -> PathBuf {
    format!("/proc/self/fd/{}", handle.as_raw_fd()).into()
}

fn real_path(handle: &OwnedFd) -> Option<PathBuf> {
    fs::read_link(path_through(handle)).ok()
}

/// Under `/proc/PID/root`, an absolute symbolic link would lead back to the loader's own root.
fn open_inside(process: &Process, path: &Path) -> Option<OwnedFd> {
    let root =
        rustix::fs::open(process.live_folder().join("root"), AS_HANDLE, Mode::empty()).ok()?;
    // The kernel gives up on a `..` if anything is renamed or mounted meanwhile.
    const ATTEMPTS: usize = 8;
    let open = || rustix::fs::openat2(&root, path, AS_HANDLE, Mode::empty(), ResolveFlags::IN_ROOT);
    (0..ATTEMPTS).find_map(|_| open().ok())
}

/// There are several if the process has loaded several files under the name.
pub(super) fn find(name: &Path, process: Option<&Process>) -> Result<Vec<Binary>> {
    let is_bare = name.file_name() == Some(name.as_os_str());
    let on_disk = match is_bare {
        true => (candidates(name, process).filter_map(|path| Binary::named(&path, process)))
            .find(Binary::is_for_this_machine),
        false => Binary::named(name, process),
    };
    if let Some(process) = process {
        let mut mappings = procfs::mappings(process.folder());
        if is_bare {
            mappings.retain(|mapping| answers_to(name, &mapping.path));
        } else if process.is_held()
            || mappings.iter().any(|it| on_disk.iter().any(|file| file.is(it)))
        {
            mappings.clear();
        } else {
            let places = [place_of(name, process), on_disk.as_ref().and_then(Binary::real_path)];
            mappings.retain(|it| places.iter().flatten().any(|place| stood_at(place, &it.path)));
        }
        if !mappings.is_empty() {
            let open =
                |mapping| Binary::mapped(mapping, process).ok_or_else(|| unreachable(mapping));
            return mappings.iter().map(open).collect();
        }
    }
    on_disk.map(|binary| vec![binary]).ok_or_else(|| {
        AttachError::new(format!("there is no binary `{}`", name.display()), OTHER_BINARY)
    })
}

fn unreachable(mapping: &Mapping) -> AttachError {
    AttachError::new(
        format!("the process runs a copy of `{}` that is no longer there", mapping.path.display()),
        "run as root, or with CAP_SYS_ADMIN, to probe that copy; or restart the process",
    )
}

/// The path with the links in its folders followed. The file need not exist.
fn place_of(path: &Path, process: &Process) -> Option<PathBuf> {
    let folder = path.parent()?;
    let inside = path.is_absolute().then(|| real_path(&open_inside(process, folder)?)).flatten();
    Some(inside.or_else(|| folder.canonicalize().ok())?.join(path.file_name()?))
}

/// Whether a mapped file is one that an upgrade has replaced at `place`: by writing over it, by
/// moving it aside, or by turning a link such as `libz.so.1` away from `libz.so.1.2`.
fn stood_at(place: &Path, mapped: &Path) -> bool {
    let [place, mapped] = [place, mapped].map(|path| path.as_os_str().as_encoded_bytes());
    match mapped.strip_prefix(place) {
        Some([]) => true,
        Some([b'.' | b'~', rest @ ..]) => !rest.contains(&b'/'),
        _ => false,
    }
}

/// Whether a bare name, such as `libc` or `libc.so`, means this file.
fn answers_to(name: &Path, path: &Path) -> bool {
    let (name, file) = (name.to_string_lossy(), path.file_name().unwrap_or_default());
    file.to_string_lossy().strip_prefix(&*name).is_some_and(|rest| {
        rest.is_empty() || rest.starts_with(".so") || name.contains(".so") && rest.starts_with('.')
    })
}

/// Where on disk a bare name may lead, most likely first.
fn candidates(name: &Path, process: Option<&Process>) -> impl Iterator<Item = PathBuf> {
    let folders = env::var_os("PATH").unwrap_or_default();
    let mut found: Vec<_> = env::split_paths(&folders).map(|folder| folder.join(name)).collect();
    // Every version of the cache ends in a table of terminated paths.
    let cache = Binary::named(Path::new("/etc/ld.so.cache"), process);
    let cache = cache.map(|cache| procfs::text(&cache.path)).unwrap_or_default();
    let libraries = cache.split('\0').filter(|path| path.starts_with('/')).map(PathBuf::from);
    found.extend(libraries.filter(|path| answers_to(name, path)));
    found.push(name.into());
    found.into_iter()
}
