//! Whether this kernel has the hooks and functions that programs name.

use std::fs;
use std::path::Path;

use super::error::{AttachError, Result, suggest};

/// `kind` is `kprobe` or `uprobe`.
pub(super) fn require_probes(kind: &str, alternative: &str) -> Result<()> {
    let sources = Path::new("/sys/bus/event_source/devices");
    if !sources.exists() {
        let cause = format!("a {kind} needs sysfs, which is not mounted");
        return Err(AttachError::new(cause, "mount it: `mount -t sysfs sysfs /sys`"));
    }
    sources.join(kind).exists().then_some(()).ok_or_else(|| {
        let option = kind.to_uppercase();
        AttachError::new(
            format!("this kernel has no {kind}s"),
            format!("use a kernel built with CONFIG_{option}_EVENTS{alternative}"),
        )
    })
}

pub(super) fn require_function(name: &str) -> Result<()> {
    require("", name, "function", "`/proc/kallsyms` lists its functions; an inlined one is gone")
}

/// Says why the kernel's BTF gave nothing for a function.
pub(super) fn undescribed_function(name: &str) -> AttachError {
    if !Path::new("/sys/kernel/btf/vmlinux").exists() {
        return AttachError::new(
            "fentry and fexit need the kernel's BTF, and `/sys/kernel/btf/vmlinux` is missing",
            "use a kernel built with CONFIG_DEBUG_INFO_BTF, or a kprobe instead",
        );
    }
    require_function(name).err().unwrap_or_else(|| {
        let cause = format!("the kernel's own BTF does not describe `{name}`");
        AttachError::new(cause, "use a kprobe, which reaches a module's functions too")
    })
}

pub(super) fn require_raw_tracepoint(name: &str) -> Result<()> {
    let otherwise = "name it without its category; `sys_enter` and `sys_exit` cover system calls";
    require("__traceiter_", name, "raw tracepoint", otherwise)
}

/// This is slow, so it is for dry runs and for explaining a failure. A kernel that hides its
/// symbols gets the benefit of the doubt.
fn require(prefix: &str, name: &str, what: &str, otherwise: &str) -> Result<()> {
    let symbols = fs::read_to_string("/proc/kallsyms").unwrap_or_default();
    let functions = symbols.lines().filter_map(|line| {
        let mut columns = line.split_ascii_whitespace().skip(1);
        matches!(columns.next()?, "t" | "T" | "w" | "W").then_some(())?;
        columns.next()?.strip_prefix(prefix).filter(|name| !name.starts_with("__pfx_"))
    });
    let functions: Vec<_> = functions.collect();
    if functions.is_empty() || functions.contains(&name) {
        return Ok(());
    }
    let cause = format!("this kernel has no {what} `{name}`");
    Err(AttachError::new(cause, suggest(name, functions, otherwise)))
}
