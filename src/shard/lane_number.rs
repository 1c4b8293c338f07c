//! Gives each thread a small number that no other live thread has. It names the thread's lane in
//! every shard of every cache, and passes to another thread when this one ends.

use std::cell::Cell;

use crate::sync::{const_thread_local, with_lanes_in_use};

// All are beyond every lane, so the fast path needs no test for them.
const NOT_ASKED: u32 = u32::MAX;
const NO_LANE: u32 = u32::MAX - 1;
const GIVEN_BACK: u32 = u32::MAX - 2;

const_thread_local! {
    /// Has no destructor, so reading it is one load, even while the thread is ending.
    static NUMBER: Cell<u32> = Cell::new(NOT_ASKED);
}

const_thread_local! {
    static LEASE: Lease = Lease(Cell::new(None));
}

/// Gives the number back when the thread ends.
struct Lease(Cell<Option<usize>>);

impl Drop for Lease {
    fn drop(&mut self) {
        // Destructors that run after this one may still read, and must not use the lane.
        let _ = NUMBER.try_with(|number| number.set(GIVEN_BACK));
        if let Some(number) = self.0.get() {
            // The registry's mutex orders our use of the lanes before that of their next owner.
            with_lanes_in_use(|in_use| in_use[number] = false);
        }
    }
}

/// This thread's number, or one beyond every lane if it has none.
#[inline]
pub fn current() -> u32 {
    NUMBER.try_with(Cell::get).unwrap_or(NO_LANE)
}

/// Whether this thread is ending, and may have left hits in rings that are no longer its own.
pub fn is_given_back() -> bool {
    current() == GIVEN_BACK
}

/// Lets a thread that found every number taken try again with its next read.
pub fn ask_again() {
    if current() == NO_LANE {
        let _ = NUMBER.try_with(|number| number.set(NOT_ASKED));
    }
}

/// Like [`current`], but a thread that has never asked takes the lowest free number.
#[inline]
pub fn claim() -> u32 {
    if current() == NOT_ASKED {
        let number = LEASE.try_with(|lease| {
            lease.0.set(with_lanes_in_use(|in_use| {
                let free = in_use.iter().position(|&taken| !taken)?;
                in_use[free] = true;
                Some(free)
            }));
            lease.0.get()
        });
        NUMBER.with(|cell| cell.set(number.ok().flatten().map_or(NO_LANE, |number| number as u32)));
    }
    current()
}
