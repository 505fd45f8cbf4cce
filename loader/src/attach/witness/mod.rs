//! Follows the traced process, to say at the end what its programs could not see.

mod journal;
mod record;

use std::path::Path;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::blind_spots::{In32Bits, TRACE_CHILDREN};
use super::plan::{Site, Step};
use super::process::Process;
use super::uprobe::{self, Binary, Reach};
use super::{Warning, procfs};
use journal::Journal;
use record::Record;

pub(super) struct Witness<'a> {
    journal: Journal,
    steps: &'a [Step],
    /// The probed files that a command has yet to load.
    awaited: Vec<&'a Binary>,
    /// How many the process had at the start.
    threads: usize,
    was_32_bit: bool,
    may_end_main_thread: bool,
}

impl<'a> Witness<'a> {
    /// An error says that there will be no findings.
    pub(super) fn start(process: &Process, steps: &'a [Step]) -> Result<Self, Warning> {
        let journal = Journal::open(process.live_thread_id()).map_err(|error| {
            Warning::new(
                format!("it is not known whether the process started others or loaded the probed files (perf_event_open: {error})"),
                "run as root, or with CAP_PERFMON and CAP_IPC_LOCK",
            )
        })?;
        let binaries = steps.iter().filter_map(|step| match &step.site {
            Site::Uprobe(breakpoint) if process.is_held() => Some(&*breakpoint.binary),
            _ => None,
        });
        Ok(Self {
            journal,
            steps,
            awaited: binaries.filter(|binary| !binary.is_loaded_by(process)).collect(),
            threads: procfs::threads(process.folder()).count(),
            was_32_bit: procfs::is_32_bit(process.folder()),
            may_end_main_thread: steps.iter().any(needs_main_thread)
                && uprobe::may_end_main_thread(process),
        })
    }

    pub(super) fn findings(&self) -> Vec<Warning> {
        let records: Vec<_> = self.journal.contents().flat_map(record::parse_all).collect();
        let mut findings = Vec::from_iter(self.children(&records));
        findings.extend(self.change_of_word_size(&records));
        findings.extend(self.end_of_main_thread(&records));
        if self.journal.is_complete() {
            findings
                .extend(self.awaited.iter().filter_map(|binary| never_loaded(binary, &records)));
        }
        findings
    }

    fn children(&self, records: &[Record<'_>]) -> Option<Warning> {
        let children = match records.iter().filter(|it| matches!(it, Record::NewProcess)).count() {
            0 => return None,
            _ if !self.journal.is_complete() => "children, which were".into(),
            1 => "a child, which was".into(),
            count => format!("{count} children, which were"),
        };
        Some(Warning::new(format!("the process started {children} not traced"), TRACE_CHILDREN))
    }

    fn change_of_word_size(&self, records: &[Record<'_>]) -> Vec<Warning> {
        // The kernel maps this into each program as it starts, near the top of its addresses.
        let is_32_bit_start = |record: &Record<'_>| {
            matches!(*record, Record::Code { address, path, .. }
                if path == Path::new("[vdso]") && u32::try_from(address).is_ok())
        };
        if self.was_32_bit || !records.iter().any(is_32_bit_start) {
            return Vec::new();
        }
        let warning = |Step { program, .. }: &Step| {
            In32Bits::of(program.hook()?)
                .warning(&program.name, "the 32-bit program that the process went on to run")
        };
        self.steps.iter().filter_map(warning).collect()
    }

    fn end_of_main_thread(&self, records: &[Record<'_>]) -> Option<Warning> {
        let step = self.steps.iter().find(|step| needs_main_thread(step))?;
        let ends = records.iter().filter_map(|record| match *record {
            Record::EndOfThread { is_main, time } => Some((time, is_main)),
            _ => None,
        });
        let (main_end, _) = ends.clone().filter(|&(_, is_main)| is_main).min()?;
        let started = records.iter().filter(|it| matches!(it, Record::NewThread)).count();
        let saw_every_end = ends.clone().count() == self.threads + started;
        let last_end = match saw_every_end {
            true => ends.max()?.0,
            false => clock_gettime(ClockId::Monotonic).try_into().ok()?,
        };
        // When a whole process ends, its threads go in any order, and not at one instant.
        let is_suspect = saw_every_end && self.may_end_main_thread;
        let usual_gap = Duration::from_millis(if is_suspect { 1 } else { 1000 });
        (last_end.saturating_sub(main_end) > usual_gap).then(|| {
            Warning::new(
                format!(
                    "the main thread ended before the others, and `{}` saw nothing after that",
                    step.program.name
                ),
                "pass `--uprobe-mode global`",
            )
        })
    }
}

fn needs_main_thread(step: &Step) -> bool {
    matches!(&step.site, Site::Uprobe(breakpoint) if breakpoint.reach == Reach::TracedProcess)
}

fn never_loaded(binary: &Binary, records: &[Record<'_>]) -> Option<Warning> {
    let mut loaded = records.iter().filter_map(|record| match *record {
        Record::Code { inode, path, .. } => Some((inode, path)),
        _ => None,
    });
    if loaded.clone().any(|(inode, _)| inode == binary.inode) {
        return None;
    }
    let own = binary.real_path()?;
    let namesake = loaded.find(|(_, path)| path.file_prefix() == own.file_prefix());
    let cure = match namesake {
        // A file system that is stacked on another may give the inode of either.
        Some((_, path)) if path == own => return None,
        Some((_, path)) => {
            format!("it loaded another file of that name: pass `--binary {}`", path.display())
        }
        None => "name a file that it runs or loads, with `--binary PATH`".into(),
    };
    let cause =
        format!("the command never loaded `{}`, so no call in it was seen", binary.name.display());
    Some(Warning::new(cause, cure))
}
