//! Where the kernel runs a tracing program less often than its user would think, or hands it
//! numbers that mean something else.

use sysr_kernel::{FOREIGN_TASK_IDS, TargetForm};

use super::error::{AttachError, Result};
use super::namespace::PidNamespace;
use super::process::Process;
use super::{Warning, procfs};
use crate::{Hook, Object, Program};

pub(super) const TRACE_CHILDREN: &str = "trace the process that does the work, which a script can \
    start with `exec`; or trace every process, and choose by `Task.comm ()`";

/// Starts of the names of tracepoints and functions that run in an interrupt, in a kernel thread
/// or in another task than the one that they are about.
const IN_OTHER_TASKS: &[&str] = &[
    "sched_switch",
    "sched_wak",
    "sched_migrate_task",
    "sched_stat_",
    "sched_process_free",
    "try_to_wake_up",
    "ttwu_",
    "wake_up_new_task",
    "signal_generate",
    "block_",
    "blk_",
    "bio_endio",
    "nvme_",
    "scsi_",
    "writeback_",
    "irq_handler_",
    "softirq_",
    "workqueue_execute_",
    "timer_expire_",
    "hrtimer_expire_",
    "netif_receive_skb",
    "napi_",
    "kfree_skb",
    "ip_rcv",
    "tcp_v4_rcv",
    "tcp_v6_rcv",
    "tcp_rcv_",
    "tcp_retransmit_",
    "tcp_probe",
    "tcp_receive_reset",
    "tcp_set_state",
    "inet_sock_set_state",
];

/// What becomes of a hook in a 32-bit process.
pub(super) enum In32Bits {
    Works,
    /// With the cure.
    Blind(String),
    OtherNumbers,
}

impl In32Bits {
    pub(super) fn of(hook: &Hook) -> Self {
        let target = hook.target.as_deref().unwrap_or_default();
        match hook.kind.facts().target {
            Some(TargetForm::Tracepoint) if target.starts_with("syscalls/") => Self::Blind(
                "use `@raw_tracepoint(\"sys_enter\")` or `\"sys_exit\"`, which the kernel runs there too".into(),
            ),
            Some(TargetForm::Tracepoint) if target.starts_with("raw_syscalls/") => Self::OtherNumbers,
            Some(TargetForm::RawTracepoint) if matches!(target, "sys_enter" | "sys_exit") => Self::OtherNumbers,
            Some(TargetForm::KernelFunction) => match target.strip_prefix("__x64_sys_") {
                Some(call) => Self::Blind(format!(
                    "probe `__ia32_compat_sys_{call}`, or `__ia32_sys_{call}` if there is none"
                )),
                None if target == "do_syscall_64" => Self::Blind("probe the function that does the work".into()),
                None => Self::Works,
            },
            Some(TargetForm::UserFunction) => Self::Blind("probe a 64-bit build of the program".into()),
            Some(TargetForm::Tracepoint | TargetForm::RawTracepoint) | None => Self::Works,
        }
    }

    /// `whom` is a 32-bit process.
    pub(super) fn warning(&self, program: &str, whom: &str) -> Option<Warning> {
        match self {
            Self::Works => None,
            Self::Blind(cure) => {
                Some(Warning::new(format!("`{program}` sees nothing of {whom}"), cure))
            }
            Self::OtherNumbers => Some(Warning::new(
                format!(
                    "`{program}` gets other numbers and registers for the system calls of {whom}"
                ),
                "read them as the 32-bit interface has them; on x86, see `asm/unistd_32.h`",
            )),
        }
    }
}

/// Refuses a tracing program that could see nothing at all.
pub(super) fn of_program(
    object: &Object,
    (program, hook): (&Program, &Hook),
    process: Option<&Process>,
) -> Result<Vec<Warning>> {
    let mut warnings = Vec::from_iter(word_size(&program.name, hook, process)?);
    if process.is_some() {
        warnings.extend(other_tasks(&program.name, hook));
    }
    if let Some(own) = PidNamespace::own_if_nested() {
        let is_deeper = process.map(Process::namespace).transpose()?.is_some_and(|its| its != own);
        warnings.extend(task_ids(object, program, is_deeper));
        warnings.extend(id_fields(object, hook));
    }
    Ok(warnings)
}

/// The children that it starts later are left to the witness.
pub(super) fn of_process(process: &Process) -> Option<Warning> {
    let children = match procfs::count_children(process.folder()) {
        0 => return None,
        1 => "a child, which is".into(),
        count => format!("{count} children, which are"),
    };
    Some(Warning::new(format!("the process has {children} not traced"), TRACE_CHILDREN))
}

fn word_size(program: &str, hook: &Hook, process: Option<&Process>) -> Result<Option<Warning>> {
    match (In32Bits::of(hook), process) {
        (In32Bits::Works, _) => Ok(None),
        (_, Some(process)) if !procfs::is_32_bit(process.folder()) => Ok(None),
        (In32Bits::Blind(cure), Some(_)) => Err(AttachError::new(
            "the process is a 32-bit one, of which it would see nothing",
            cure,
        )),
        (effect, Some(_)) => Ok(effect.warning(program, "this 32-bit process")),
        // No 32-bit process runs the file that a user probe names.
        (_, None) if hook.kind.facts().target == Some(TargetForm::UserFunction) => Ok(None),
        (effect, None) => Ok(procfs::processes().find(|it| procfs::is_32_bit(it)).and_then(|it| {
            effect.warning(
                program,
                &format!("32-bit processes, such as {}", it.file_name()?.display()),
            )
        })),
    }
}

fn other_tasks(program: &str, hook: &Hook) -> Option<Warning> {
    let target = hook.target.as_deref()?;
    let name = match hook.kind.facts().target? {
        TargetForm::Tracepoint => target.split_once('/')?.1,
        TargetForm::RawTracepoint | TargetForm::KernelFunction => target.trim_start_matches('_'),
        TargetForm::UserFunction => return None,
    };
    IN_OTHER_TASKS.iter().any(|start| name.starts_with(start)).then(|| {
        Warning::new(
            format!(
                "`{program}` runs only while the traced process is on the CPU, and `{target}` \
                 often fires on its behalf in an interrupt or in another task"
            ),
            "to see those too, trace every process, and choose by the event's own fields",
        )
    })
}

fn task_ids(object: &Object, program: &Program, is_deeper: bool) -> Option<Warning> {
    let name = &program.name;
    match object.pid_namespace_symbol() {
        _ if !object.reads_task_ids(program) => None,
        None => Some(Warning::new(
            format!("`{name}` gets the ids of the first PID namespace, which mean nothing in this one"),
            "build the object again with this release",
        )),
        Some(_) => is_deeper.then(|| {
            Warning::new(
                format!(
                    "the process lives in a deeper PID namespace, so `{name}` gets its ids in \
                     the first one, plus {FOREIGN_TASK_IDS}"
                ),
                "run the loader in the process's namespace, with `nsenter --pid`, or in the first one",
            )
        }),
    }
}

fn id_fields(object: &Object, hook: &Hook) -> Option<Warning> {
    // A system call's arguments are as its caller wrote them.
    let is_call = hook.target.as_deref().is_some_and(|target| target.starts_with("syscalls/"));
    let of_event = hook.fields.iter().filter(|_| !is_call).map(|field| field.name.clone());
    let of_task = object.kernel_fields().into_iter().filter(|it| it.starts_with("task_struct."));
    let is_id = |name: &String| matches!(name.rsplit(['_', '.']).next(), Some("pid" | "tgid"));
    let field =
        of_event.chain(of_task).find(|name| is_id(name) && !name.ends_with("thread_pid"))?;
    Some(Warning::new(
        format!(
            "`{field}` holds an id of the first PID namespace, and `Task.pid ()` and `ps` give \
             those of this one"
        ),
        "compare it only with other fields, or run the loader in the first namespace",
    ))
}
