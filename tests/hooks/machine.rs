//! What the running kernel allows, and mounts that end with the tests.

use crate::support::probe::load_empty_program;
use crate::support::{finish, kernel_is_allowed, only_if, trial};
use aya_obj::btf::{Btf, BtfKind};
use aya_obj::generated::{bpf_attach_type, bpf_prog_type};
use libtest_mimic::Trial;
use rustix::io::Errno;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub(crate) enum Needs {
    Root,
    Kprobes,
    Fentry,
    /// Test runs that check the sum of a device.
    CompleteChecksums,
    /// Bridges and VXLAN, whose modules a guest lacks.
    VirtualLinks,
}

static HAS_ROOT: LazyLock<bool> = LazyLock::new(|| {
    let succeeds = |words: &[&str]| {
        Command::new(words[0]).args(&words[1..]).output().is_ok_and(|done| done.status.success())
    };
    kernel_is_allowed()
        && succeeds(&["unshare", "-mn", "ip", "link"])
        && succeeds(&["bpftool", "version"])
});

/// Nothing but a load tells whether a kernel takes these programs.
static HAS_FENTRY: LazyLock<bool> = LazyLock::new(|| {
    /// The kernel's own `ENOTSUPP`.
    const NOT_SUPPORTED: Errno = Errno::from_raw_os_error(524);
    if !Path::new("/sys/kernel/btf/vmlinux").exists() {
        return false;
    }
    let function = Btf::from_sys_fs().unwrap().id_by_type_name_kind("vfs_read", BtfKind::Func);
    let target = (bpf_attach_type::BPF_TRACE_FENTRY, function.unwrap());
    let loaded = load_empty_program(bpf_prog_type::BPF_PROG_TYPE_TRACING, Some(target));
    // After any other refusal the tests run, and show it.
    !loaded.is_err_and(|error| {
        matches!(Errno::from_io_error(&error), Some(Errno::PERM | Errno::OPNOTSUPP | NOT_SUPPORTED))
    })
});

/// The kernel's major and minor numbers.
fn release() -> Vec<u32> {
    let text = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    text.split(|it: char| !it.is_ascii_digit()).take(2).map(|it| it.parse().unwrap()).collect()
}

fn can_add_link(kind: &str) -> bool {
    let mut add = Command::new("unshare");
    finish(add.args(["-n", "ip", "link", "add", "type"]).args(kind.split(' '))).status == Some(0)
}

/// A guest's kernel has every hook, so none may be skipped there.
pub(crate) fn is_guest() -> bool {
    std::env::var_os("SYSR_IN_GUEST").is_some()
}

pub(crate) fn needing(
    needs: Needs,
    name: impl Into<String>,
    test: impl FnOnce() + Send + 'static,
) -> Trial {
    let has_hook = || match needs {
        Needs::Root | Needs::CompleteChecksums | Needs::VirtualLinks => true,
        Needs::Kprobes => Path::new("/sys/bus/event_source/devices/kprobe").exists(),
        Needs::Fentry => *HAS_FENTRY,
    };
    let guarded = || {
        // Without these there is no private mount namespace to work in.
        assert!(*HAS_ROOT, "this needs root, `unshare`, `ip` and `bpftool`");
        test()
    };
    let trial = only_if(*HAS_ROOT, trial(name, guarded));
    let has_feature = || match needs {
        Needs::CompleteChecksums => release() >= vec![6, 11],
        Needs::VirtualLinks => ["bridge", "vxlan id 1"].into_iter().all(can_add_link),
        Needs::Root | Needs::Kprobes | Needs::Fentry => true,
    };
    if *HAS_ROOT && (!is_guest() && !has_hook() || !has_feature()) {
        trial.with_ignored_flag(true)
    } else {
        trial
    }
}

/// A trial for each function, under its module's name and its own.
macro_rules! trials {
    ($($needs:ident: $($test:ident),+;)+) => {
        vec![$($(crate::machine::needing(
            crate::machine::Needs::$needs,
            format!("{}::{}", module_path!().trim_start_matches("hooks::"), stringify!($test)),
            $test,
        )),+),+]
    };
}
pub(crate) use trials;

/// Starts again in a mount namespace with tracefs, and gives the command line.
pub(crate) fn enter_private_mounts() -> Vec<String> {
    const INSIDE: &str = "--in-private-mounts";
    let mut words: Vec<_> = std::env::args().collect();
    if words.get(1).is_some_and(|word| word == INSIDE) {
        words.remove(1);
        if !Path::new("/sys/kernel/tracing/events").exists() {
            mount("tracefs", "/sys/kernel/tracing".as_ref());
        }
    } else if *HAS_ROOT {
        let mut again = Command::new("unshare");
        again.arg("-m").arg(std::env::current_exe().unwrap()).arg(INSIDE).args(&words[1..]);
        panic!("cannot run unshare: {}", again.exec());
    }
    words
}

fn mount(kind: &str, place: &Path) {
    finish(Command::new("mount").args(["-t", kind, kind]).arg(place)).exits(0);
}

/// A new file system on a temporary folder.
pub(crate) struct Mounted(tempfile::TempDir);

impl Mounted {
    pub(crate) fn new(kind: &str, within: &Path) -> Self {
        let folder = tempfile::tempdir_in(within).unwrap();
        mount(kind, folder.path());
        Self(folder)
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        finish(Command::new("umount").arg("-l").arg(self.path()));
    }
}
