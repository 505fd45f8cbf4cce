//! What the test binaries share.

pub(crate) mod probe;

use aya_obj::generated::bpf_prog_type::{BPF_PROG_TYPE_RAW_TRACEPOINT, BPF_PROG_TYPE_SCHED_CLS};
use libtest_mimic::Trial;
use std::io::ErrorKind::PermissionDenied;
use std::process::Command;

pub(crate) const SYSR: &str = env!("CARGO_BIN_EXE_sysr");

/// What a command printed, and its exit status.
#[derive(Debug)]
pub(crate) struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub(crate) fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Finished {
        status: output.status.code(),
        stdout: text(&output.stdout),
        stderr: text(&output.stderr),
    }
}

impl Finished {
    #[track_caller]
    pub(crate) fn exits(self, status: i32) -> Self {
        let Self { stdout, stderr, .. } = &self;
        assert_eq!(self.status, Some(status), "stdout:\n{stdout}\nstderr:\n{stderr}");
        self
    }
}

pub(crate) fn trial(name: impl Into<String>, test: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, || {
        test();
        Ok(())
    })
}

/// Compiled programs need `CAP_BPF`, `CAP_NET_ADMIN` and `CAP_PERFMON`, as these two do together.
pub(crate) fn kernel_is_allowed() -> bool {
    let load = |kind| probe::load_empty_program(kind, None);
    // A kernel with no tracing does not know the second, and still runs the packet programs.
    load(BPF_PROG_TYPE_SCHED_CLS).is_ok()
        && !load(BPF_PROG_TYPE_RAW_TRACEPOINT).is_err_and(|error| error.kind() == PermissionDenied)
}

/// A test that cannot run here is ignored, unless `SYSR_REQUIRE_KERNEL=1` lets it fail.
pub(crate) fn only_if(can_run: bool, trial: Trial) -> Trial {
    let required = std::env::var_os("SYSR_REQUIRE_KERNEL").is_some_and(|value| value == "1");
    trial.with_ignored_flag(!can_run && !required)
}
