//! A backend that is slow or down does not take the cache's keys with it.

mod deadlines;
mod patience;
mod refreshes;
mod stale;
mod statistics;

use std::cell::Cell;

use sharded_mfu::ManualClock;

use crate::support::SECOND;

/// Calls `request` each second for this long, with a loader that fails. Gives the seconds at which it ran.
fn failing_loads(
    clock: &ManualClock,
    seconds: u32,
    mut request: impl FnMut(&dyn Fn() -> Result<u64, ()>),
) -> Vec<u32> {
    let is_tried = |_: &u32| {
        let has_run = Cell::new(false);
        request(&|| {
            has_run.set(true);
            Err(())
        });
        clock.advance(SECOND);
        has_run.get()
    };
    (0..seconds).filter(is_tried).collect()
}
