//! Long jobs, which report and drop what has left after each batch, so that it does not pile up.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::cleanup::Cleanup;
use super::config::Config;
use crate::slots::merge_freed_blocks;
use crate::sync::const_thread_local;

/// The most entries that a long job removes between two reports, or in one hold of a shard.
pub const BATCH: usize = 256;

/// Whether a job that works in batches has more to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Unfinished,
    Finished,
}

const_thread_local! {
    static IS_REPORTING: Cell<bool> = Cell::new(false);
}

/// Whether this is a listener or a `Drop` that a batch has called. Were it to start a batch of its own,
/// the stack would grow with the number of entries.
pub fn is_reporting_batch() -> bool {
    IS_REPORTING.with(Cell::get)
}

/// Runs `batch` until the job is finished. A panic in a listener or a `Drop` waits until then.
pub fn in_batches<K, V>(config: &Config<K, V>, batch: &mut dyn FnMut(&mut Cleanup<'_, K, V>) -> Progress) {
    if is_reporting_batch() {
        let mut cleanup = Cleanup::new(config);
        while batch(&mut cleanup) == Progress::Unfinished {}
        return;
    }
    let (mut progress, mut first_panic) = (Progress::Unfinished, None);
    while progress == Progress::Unfinished {
        let mut cleanup = Cleanup::new(config);
        progress = batch(&mut cleanup);
        IS_REPORTING.with(|flag| flag.set(true));
        let panic = catch_unwind(AssertUnwindSafe(|| drop(cleanup))).err();
        IS_REPORTING.with(|flag| flag.set(false));
        first_panic = first_panic.or(panic);
        if progress == Progress::Unfinished {
            merge_freed_blocks();
        }
    }
    if let Some(panic) = first_panic {
        resume_unwind(panic);
    }
}
