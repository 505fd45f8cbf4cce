//! The compiler recurses as deep as a program nests, so it gets a stack of its own.

use std::{panic, thread};

/// Only the pages that are touched take memory. The smaller sizes are for limited address spaces.
const STACK_BYTES: [usize; 3] = [1 << 30, 1 << 28, 1 << 25];

pub fn on_large_stack<T: Send>(work: impl Fn() -> T + Sync) -> T {
    thread::scope(|scope| {
        let start =
            |bytes| thread::Builder::new().stack_size(bytes).spawn_scoped(scope, &work).ok();
        match STACK_BYTES.into_iter().find_map(start) {
            Some(worker) => worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload)),
            None => work(),
        }
    })
}
