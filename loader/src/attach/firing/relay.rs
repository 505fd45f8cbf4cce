//! A program that stays on one perf event, and passes control to another that can be replaced.

use std::ffi::CString;
use std::fs;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use aya_obj::generated::bpf_prog_type::{BPF_PROG_TYPE_KPROBE, BPF_PROG_TYPE_TRACEPOINT};
use aya_obj::generated::perf_type_id::PERF_TYPE_TRACEPOINT;
use sysr_kernel::TargetForm;

use super::sys::{self, PerfEvent};
use super::{CallerFacts, MAPPING};
use crate::Hook;
use crate::attach::error::{AttachError, Result, cannot};
use crate::attach::tracepoint;

/// Dropping it takes it off its event.
pub(super) struct Relay {
    _event: OwnedFd,
    slot: OwnedFd,
}

impl Relay {
    pub(super) fn new(hook: &Hook, caller: &CallerFacts) -> Result<Self> {
        let facts = hook.kind.facts();
        let probe = |source: &str, name: &str, offset| -> Result<_> {
            let kind =
                number_in(&Path::new("/sys/bus/event_source/devices").join(source).join("type"))?;
            let name = CString::new(name).ok();
            // The lowest bit asks for the function's return.
            Ok((
                BPF_PROG_TYPE_KPROBE,
                PerfEvent { kind, config: facts.sees.result.into(), name, offset },
            ))
        };
        let (program_type, event) = match facts.target {
            Some(TargetForm::UserFunction) => probe(
                "uprobe",
                &format!("/proc/{}/exe", caller.listed_pid),
                caller.function_offset,
            )?,
            Some(TargetForm::KernelFunction) => probe("kprobe", MAPPING, 0)?,
            _ => {
                let folder =
                    tracepoint::events_folder()?.join(hook.target.as_deref().unwrap_or_default());
                let (kind, config) =
                    (PERF_TYPE_TRACEPOINT as u32, number_in(&folder.join("id"))?.into());
                (BPF_PROG_TYPE_TRACEPOINT, PerfEvent { kind, config, name: None, offset: 0 })
            }
        };
        let slot = sys::program_slot().map_err(cannot("make a program array"))?;
        let program =
            sys::load_relay(program_type, slot.as_fd()).map_err(cannot("load a relay"))?;
        let event = sys::attach(&event, caller.tid, program.as_fd());
        Ok(Self {
            _event: event.map_err(cannot(format!("attach a relay as a {}", hook.kind)))?,
            slot,
        })
    }

    pub(super) fn pass_to(&self, program: BorrowedFd<'_>) -> Result<()> {
        sys::fill_slot(self.slot.as_fd(), program).map_err(cannot("hand a program to its relay"))
    }
}

fn number_in(path: &Path) -> Result<u32> {
    let text = fs::read_to_string(path).map_err(cannot(format!("read `{}`", path.display())))?;
    let number = text.trim().parse();
    number.map_err(|_| AttachError::plain(format!("`{}` holds no number", path.display())))
}
