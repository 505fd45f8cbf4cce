//! Hands events over as they come, until something ends the watch.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::process::ExitStatus;
use std::thread;
use std::time::{Duration, Instant};

use super::Warning;
use super::error::{AttachError, cannot};
use super::link::Link;
use super::process::Process;
use super::sys::{self, Awaited, EndSignals};
use crate::{Event, State};

/// What ends a watch, besides `SIGINT`, `SIGTERM`, `SIGHUP` and the end of the traced process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Until<'a> {
    pub duration: Option<Duration>,
    /// Where the events are going. There is no point in watching once its reader has left.
    pub output: Option<BorrowedFd<'a>>,
}

/// How a watch went.
#[derive(Clone, Debug)]
pub struct Watched {
    /// How many were handed over.
    pub events: u64,
    /// How the traced process ended, if it was started here.
    pub exit: Option<ExitStatus>,
    /// What the programs turned out to miss.
    pub warnings: Vec<Warning>,
}

pub(super) struct Watch<'a> {
    pub(super) state: &'a State,
    pub(super) links: Vec<Link>,
    pub(super) signals: EndSignals,
    pub(super) process: Option<Process>,
}

impl Watch<'_> {
    /// Detaching is left to a second thread, since `deliver` may block for as long as it likes.
    pub(super) fn run<E: From<AttachError>>(
        self,
        until: Until<'_>,
        mut deliver: impl FnMut(&[Event<'_>]) -> Result<(), E>,
    ) -> Result<Watched, E> {
        let Self { state, links, signals, process } = self;
        let pipe = || io::pipe().map_err(cannot("make a pipe"));
        // Each thread tells the other by closing its end.
        let ((reading_over, reading), (detached, attached)) = (pipe()?, pipe()?);
        let reading_over = Awaited::Readable(reading_over.as_fd());
        let mut endings = vec![reading_over, Awaited::Readable(signals.as_fd())];
        endings.extend(process.as_ref().map(|process| Awaited::Readable(process.handle())));
        endings.extend(until.output.map(Awaited::Closed));
        let deadline = until.duration.and_then(|duration| Instant::now().checked_add(duration));
        let detach = || {
            let waited = sys::poll(&endings, deadline);
            drop(links);
            sys::await_running_programs();
            signals.release();
            drop(attached);
            // A second signal can end the process only while this thread is there to take it.
            waited.and(sys::poll(&[reading_over], None))
        };

        let mut events = 0;
        let mut hand_over = || -> Result<(), E> {
            let batch = state.drain_events().map_err(AttachError::from)?;
            events += batch.len() as u64;
            if batch.is_empty() { Ok(()) } else { deliver(&batch) }
        };
        let mut news = vec![Awaited::Readable(detached.as_fd())];
        news.extend(state.ring_descriptors().into_iter().map(Awaited::Readable));
        thread::scope(|scope| -> Result<(), E> {
            let detacher = thread::Builder::new().spawn_scoped(scope, detach);
            let detacher = detacher.map_err(cannot("start a thread"))?;
            let reading = reading;
            process.as_ref().map_or(Ok(()), Process::let_run)?;
            while sys::poll(&news, None).map_err(cannot("wait for events"))? != Some(0) {
                hand_over()?;
            }
            // One ringful is all that can be left, and pinned programs would never stop sending.
            hand_over()?;
            drop(reading);
            let waited = detacher.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            Ok(waited.map(drop).map_err(cannot("wait for the end"))?)
        })?;
        let exit = process.map_or(Ok(None), Process::finish)?;
        Ok(Watched { events, exit, warnings: Vec::new() })
    }
}
