//! Programs that stay attached with no loader: a folder on a bpffs.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use aya::Ebpf;
use aya::maps::MapData;
use aya::programs::links::{FdLink, PinnedLink};

use super::Attachment;
use super::error::{AttachError, Result, cannot};
use super::link::Link;
use super::manifest::{Manifest, PinnedAttachment};
use super::sys::{self, EndSignals};
use super::watch::{Until, Watch, Watched};
use crate::{Error, Event, Object, State, kernel};

const BPFFS: &str = "/sys/fs/bpf";
const DEFAULT_FOLDER: &str = "/sys/fs/bpf/sysr";
/// The kernel lets an unpinned link go in the background.
const LONGEST_RELEASE: Duration = Duration::from_secs(5);

/// Where a pin is, or is to be.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pin {
    path: PathBuf,
}

/// What a pin holds.
#[derive(Debug, Default)]
pub struct PinContents {
    pub attachments: Vec<Attachment>,
    /// Its loader was killed before pinning these, or their links or interfaces have been deleted.
    pub detached: Vec<Attachment>,
}

/// A pin's maps, whose events no other reader can take meanwhile.
pub struct OpenPin {
    state: State,
    _lock: File,
}

impl Pin {
    /// A name with no `/` is in the default folder.
    pub fn named(name: &Path) -> Self {
        let is_path = name.as_os_str().as_encoded_bytes().contains(&b'/');
        Self { path: if is_path { name.into() } else { Path::new(DEFAULT_FOLDER).join(name) } }
    }

    /// The pins in a folder, or in the default one.
    pub fn list(folder: Option<&Path>) -> Result<Vec<Self>> {
        let path = folder.unwrap_or(Path::new(DEFAULT_FOLDER));
        require_bpffs(path)?;
        let entries = match fs::read_dir(path) {
            Err(error) if error.kind() == ErrorKind::NotFound && folder.is_none() => {
                return Ok(vec![]);
            }
            entries => entries.map_err(cannot(format!("read `{}`", path.display())))?,
        };
        let pins = entries.flatten().map(|entry| Self { path: entry.path() });
        // A folder that this user may not enter is kept, so that reading it says why.
        let is_pin =
            |pin: &Self| pin.path.is_dir() && pin.manifest_path().try_exists().unwrap_or(true);
        let mut pins: Vec<_> = pins.filter(is_pin).collect();
        pins.sort();
        Ok(pins)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn contents(&self) -> Result<PinContents> {
        let pinned = self.manifest()?.attachments;
        let mut contents = PinContents::default();
        for (index, PinnedAttachment { attachment, filter }) in pinned.into_iter().enumerate() {
            let is_gone = match filter {
                Some(filter) => filter.is_gone()?,
                None => match kernel::link_lost_its_interface(&self.link_path(index)) {
                    Err(error) if error.kind() == ErrorKind::NotFound => true,
                    lost => lost.map_err(cannot(self.action("read the links of")))?,
                },
            };
            let list = if is_gone { &mut contents.detached } else { &mut contents.attachments };
            list.push(attachment);
        }
        Ok(contents)
    }

    pub fn open(&self) -> Result<OpenPin> {
        let object = Object::parse(&self.manifest()?.object).map_err(Error::from)?;
        let lock = File::open(&self.path).map_err(cannot(self.action("open")))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => AttachError::new(
                format!("another process is reading the events of `{}`", self.path.display()),
                "end the other `sysr-load dump` first",
            ),
            TryLockError::Error(error) => cannot(self.action("lock"))(error),
        })?;
        let state = State::of_kernel_maps(&object, |name| {
            let path = self.map_path(name);
            let unreadable = cannot(format!("open `{}`", path.display()));
            MapData::from_pin(&path).map_err(|error| Error::Unloadable(unreadable(error).cause))
        })?;
        Ok(OpenPin { state, _lock: lock })
    }

    /// Returns once the programs are detached. Only what a loader put there is deleted.
    pub fn remove(&self) -> Result<()> {
        // A loader that was killed at the very start leaves an empty folder.
        if self.path.file_name().is_some()
            && sys::is_bpffs(&self.path)
            && fs::remove_dir(&self.path).is_ok()
        {
            return Ok(());
        }
        let pinned = self.manifest()?.attachments;
        for filter in pinned.iter().filter_map(|pinned| pinned.filter.as_ref()) {
            filter.remove()?;
        }
        let id =
            |index| FdLink::from(PinnedLink::from_pin(self.link_path(index)).ok()?).info().ok();
        let ids: Vec<_> = (0..pinned.len()).filter_map(id).map(|link| link.id()).collect();
        self.delete().map_err(cannot(self.action("remove")))?;

        let deadline = Instant::now() + LONGEST_RELEASE;
        loop {
            let remains =
                aya::programs::loaded_links().flatten().any(|link| ids.contains(&link.id()));
            sys::await_running_programs();
            if !remains {
                return Ok(());
            } else if Instant::now() > deadline {
                return Err(AttachError::new(
                    format!(
                        "`{}` is removed, but something else holds its links",
                        self.path.display()
                    ),
                    "`bpftool link show --bpffs` says what",
                ));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Says whether a pin could be made here.
    pub(super) fn check_free(&self) -> Result<()> {
        require_bpffs(&self.path)?;
        if self.path.exists() {
            return Err(self.taken());
        }
        let mut new = self.path.ancestors().take_while(|path| !path.exists());
        let has_dot = |path: &Path| {
            path.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'.'))
        };
        if new.any(has_dot) {
            let cause = format!("a bpffs allows no `.` in a name, as in `{}`", self.path.display());
            return Err(AttachError::new(cause, "choose another name"));
        }
        Ok(())
    }

    /// After a failure, nothing is pinned and the links are dropped.
    pub(super) fn create(
        &self,
        object: &Object,
        ebpf: &Ebpf,
        links: Vec<(Attachment, Link)>,
    ) -> Result<()> {
        // Maps hold what was traced, which is not for every user to read.
        let folder = |path: &Path| DirBuilder::new().mode(0o700).create(path);
        let parent = self.path.parent().map_or(Ok(()), fs::create_dir_all);
        parent.and_then(|()| folder(&self.path)).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => self.taken(),
            _ => cannot(self.action("make"))(error),
        })?;
        self.fill(object, ebpf, links).inspect_err(|_| drop(self.delete()))
    }

    /// The manifest goes first, so that whatever a `SIGKILL` leaves can be listed and removed.
    fn fill(&self, object: &Object, ebpf: &Ebpf, links: Vec<(Attachment, Link)>) -> Result<()> {
        let describe = |(attachment, link): &(Attachment, Link)| PinnedAttachment {
            attachment: attachment.clone(),
            filter: if let Link::Filter(filter) = link { Some(filter.id.clone()) } else { None },
        };
        Manifest::new(object.bytes(), links.iter().map(describe).collect())
            .write(&self.manifest_path())?;
        for folder in self.folders() {
            fs::create_dir(folder).map_err(cannot(self.action("fill")))?;
        }
        for name in object.kernel_maps() {
            let map =
                ebpf.map(name).ok_or_else(|| AttachError::plain(format!("no map `{name}`")))?;
            map.pin(self.map_path(name)).map_err(cannot(format!("pin map `{name}`")))?;
        }
        let mut filters = Vec::new();
        for (index, (Attachment { name, .. }, link)) in links.into_iter().enumerate() {
            match link {
                Link::Descriptor(link) => {
                    link.pin(self.link_path(index)).map_err(cannot(format!("pin `{name}`")))?;
                }
                Link::Filter(filter) => filters.push(filter),
                Link::Socket { .. } => return Err(unpinnable_socket(&name)),
            }
        }
        filters.iter_mut().for_each(super::tc::Filter::leave_attached);
        Ok(())
    }

    fn delete(&self) -> std::io::Result<()> {
        for folder in self.folders().into_iter().filter(|folder| folder.exists()) {
            fs::remove_dir_all(folder)?;
        }
        if self.manifest_path().exists() {
            fs::remove_file(self.manifest_path())?;
        }
        fs::remove_dir(&self.path)
    }

    fn manifest(&self) -> Result<Manifest> {
        require_bpffs(&self.path)?;
        if !self.manifest_path().try_exists().map_err(cannot(self.action("read")))? {
            let cause = format!("sysr has pinned nothing at `{}`", self.path.display());
            return Err(AttachError::new(cause, "`sysr-load list` shows what is pinned"));
        }
        Manifest::read(&self.manifest_path())
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join("manifest")
    }

    fn folders(&self) -> [PathBuf; 2] {
        ["links", "maps"].map(|name| self.path.join(name))
    }

    fn link_path(&self, index: usize) -> PathBuf {
        self.path.join("links").join(index.to_string())
    }

    /// A bpffs allows no dots, and no symbol has a dash.
    fn map_path(&self, name: &str) -> PathBuf {
        self.path.join("maps").join(name.replace(['.', '/'], "-"))
    }

    fn action(&self, verb: &str) -> String {
        format!("{verb} `{}`", self.path.display())
    }

    fn taken(&self) -> AttachError {
        let path = self.path.display();
        AttachError::new(
            format!("`{path}` exists already"),
            format!("choose another name, or run `sysr-load remove {path}`"),
        )
    }
}

impl OpenPin {
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Hands over the events that were waiting and those that come. The programs stay attached.
    pub fn watch<E: From<AttachError>>(
        &self,
        until: Until<'_>,
        deliver: impl FnMut(&[Event<'_>]) -> std::result::Result<(), E>,
    ) -> std::result::Result<Watched, E> {
        let signals = EndSignals::catch().map_err(cannot("catch signals"))?;
        Watch { state: &self.state, links: Vec::new(), signals, process: None }.run(until, deliver)
    }
}

pub(super) fn unpinnable_socket(program: &str) -> AttachError {
    AttachError::new(
        format!("`{program}` cannot be pinned: a socket filter ends with the loader's socket"),
        "leave out `--pin`, or choose the other programs with `--program`",
    )
}

/// The path need not exist yet.
fn require_bpffs(path: &Path) -> Result<()> {
    let absolute =
        std::path::absolute(path).map_err(cannot(format!("find `{}`", path.display())))?;
    if absolute.ancestors().find(|path| path.exists()).is_some_and(sys::is_bpffs) {
        return Ok(());
    }
    let mount = format!("`mount -t bpf bpf {BPFFS}`");
    Err(match absolute.starts_with(BPFFS) {
        true => AttachError::new(
            format!("pins need a bpffs, and none is mounted at `{BPFFS}`"),
            format!("mount it: {mount}"),
        ),
        false => AttachError::new(
            format!("`{}` is not on a bpffs", path.display()),
            format!("give a name with no `/`, after {mount} if need be"),
        ),
    })
}
