//! The runs that the kernel skips, because it does not let tracing programs interrupt one another.

use std::os::fd::{AsFd, AsRawFd};

use aya::Ebpf;

use super::plan::Step;
use super::{Warning, procfs};

/// Older kernels keep no count for tracepoints and kprobes.
pub(super) fn runs(ebpf: &Ebpf, step: &Step) -> Option<Warning> {
    let descriptor = ebpf.program(&step.program.symbol)?.fd().ok()?.as_fd().as_raw_fd();
    let facts = procfs::text(format!("/proc/self/fdinfo/{descriptor}").as_ref());
    let count = facts.lines().find_map(|line| line.strip_prefix("recursion_misses:"))?;
    let runs = match count.trim().parse::<u64>().ok()? {
        0 => return None,
        1 => "one run".into(),
        count => format!("{count} runs"),
    };
    Some(Warning::new(
        format!(
            "the kernel skipped {runs} of `{}`, in any process, since a tracing program was \
             already running on that CPU",
            step.program.name
        ),
        "a raw tracepoint or fentry is skipped only when it would interrupt itself",
    ))
}
